//! A sorted map, the [`Tree`], made of immutable sorted *runs*: a log-structured merge tree.
//!
//! Random writes are what make a copy-on-write B-tree slow, so none reach redb's. Each commit adds
//! one small run in memory. Those runs, the *tail*, are *flushed* to disk in key order when they
//! have grown too large, and runs of similar size are *merged*. An entry is rewritten about log₄(n)
//! times. Because runs never change, a snapshot is a copy of two short lists.
//!
//! # Reading
//!
//! A run's [`Entry`] gives a key a value or removes it, and the newest run that has an entry for
//! the key decides. Each entry also says whether it *replaces* a value of older runs (`*` below).
//!
//! ```text
//!                    ant     bee     cat     dog         weight
//! run 1, on disk     1       2       .       .           +1 +1    = 2
//! run 2, on disk     .       5*      3       .            0 +1    = 1
//! run 3, the tail    gone*   .       gone*   4           -1 -1 +1 = -1
//!
//! the map            .       5       .       4                      2 keys
//! ```
//!
//! # Weights
//!
//! An entry's *weight* is how it changes the number of keys: +1 for a new key, 0 for an overwrite
//! and -1 for a removal. The weights of all runs add up to the size of the map. Runs store running
//! sums of them, so counting the keys in any range takes two seeks in each run, and no scan.
//!
//! # Merging
//!
//! A merge turns the newest few runs into one. For each key it takes the value from the newest
//! entry and "replaces" from the oldest. Merging runs 2 and 3 gives:
//!
//! ```text
//! run 4              gone*   5*      .       4           -1 0 +1  = 0
//! ```
//!
//! `ant` keeps its removal, which must still hide the value in run 1. `cat` would be a removal that
//! replaces nothing, so it is left out. An insertion and its removal thus cancel as soon as they
//! meet, and a slot that is overwritten a million times leaves no trail of tombstones.
//!
//! # Limits
//!
//! The writer must know whether a key had a value: nothing here checks. Inserting a key twice makes
//! the counts too high, and is safe only for keys that are never removed. Merges are not done in
//! the background, so a large one delays the write that triggers it.
//!
//! | File | Holds |
//! |---|---|
//! | `tree.rs` | The map: lookups, counts, and which runs are merged when |
//! | `entry.rs`, `key_range.rs` | An entry with its weight, and a range of keys |
//! | `memory.rs` | A commit's edits, and a run in memory |
//! | `run.rs` | A run on disk |
//! | `block.rs` | The bytes of a block, the page-sized piece of a run on disk |
//! | `filter.rs` | Bloom filters, by which a lookup skips runs |
//! | `cursor.rs` | Reading several runs as one, for scans and merges |
//! | `flush.rs` | Writing out the tails of several trees |

mod block;
mod cursor;
mod entry;
mod filter;
mod flush;
mod key_range;
mod memory;
mod run;
#[cfg(test)]
mod tests;
mod tree;

pub use block::visit_block;
pub use cursor::Cursor;
pub use flush::flush;
pub use key_range::KeyRange;
pub use memory::Edits;
pub use tree::{MergeScope, Tree};
