//! Bytes on disk: the redb file, the log of commits, and the sorted runs that indexes are made of.
//!
//! This layer knows nothing of what the keys and values of an index mean. It stands only on `host`.
//! `docs/format.md` specifies every byte.
//!
//! | Where | What |
//! |---|---|
//! | `directory.rs` | A replica's directory, and the file with its device key |
//! | `disk/` | The redb file: its tables, checksums, readers and writers |
//! | `log.rs` | A row of the log of commits, from which all else can be rebuilt |
//! | `runs/` | A sorted map made of sorted runs; `runs/block.rs` lays out a block |
//! | `salvage/` | Reading what is left of a damaged file, without redb |
//! | `codec.rs` | The encodings of numbers, bytes and values in rows, keys and entries |

pub mod codec;
pub mod directory;
pub mod disk;
pub mod log;
pub mod runs;
pub mod salvage;
