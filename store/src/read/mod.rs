//! Reading a space at one moment: values, entities, queries and the past.
//!
//! Everything starts from a `Snapshot`. Its public methods are gathered in `snapshot` and
//! `snapshot_queries`, and hand on to the other files. Two more files add to them from higher
//! layers: `write/what_if.rs` and `exchange/snapshot.rs`.
//!
//! | File | What is in it |
//! |---|---|
//! | `snapshot` | `Snapshot`, and its reads that go straight to the indexes |
//! | `entity` | An entity with all that it holds, and listing entities by one scan |
//! | `cursor` | Positions in lists and text |
//! | `log` | What a space says of itself: commits, void facts, members and sizes |
//! | `devices`, `voided` | Members by name, and what revocations have cost each |
//! | `past` | `AsOf`, and which commits a space had at such a moment |
//! | `timeline` | When each epoch was, by a clock that has not always been right |
//! | `history` | Every write of one slot, in causal order |
//! | `snapshot_queries` | The methods of `Snapshot` that have to do with programs |
//! | `query`, `cancel` | A program with its parameters and limits, and stopping it |
//! | `catalog` | The names that a program can use |
//! | `evaluate` | Compiling a query, finding the spaces that it reads, and running it |
//! | `rows` | A query's result |
//! | `table` | A table's schema |

pub mod cancel;
pub mod catalog;
pub mod cursor;
pub mod devices;
pub mod entity;
pub mod evaluate;
pub mod history;
pub mod log;
pub mod past;
pub mod query;
pub mod rows;
pub mod snapshot;
mod snapshot_queries;
pub mod table;
mod timeline;
pub mod voided;
