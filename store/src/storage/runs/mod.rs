//! A sorted map made of immutable sorted runs: recent ones in memory (the *tail*), older ones in
//! redb, packed into page-sized blocks.
//!
//! Random writes are what make a copy-on-write B-tree slow, so none reach it. Each commit adds one
//! small run to the tail, the tail is written out in key order when it is full, and runs of similar
//! size are merged. An entry is rewritten about log₄(n) times. Because runs never change, a
//! snapshot is a copy of two short lists.
//!
//! Writers say whether a key had a value before. An insertion and its removal then cancel as soon
//! as they meet, so a slot that is overwritten a million times leaves no trail of tombstones.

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

pub use cursor::Cursor;
use entry::Entry;
pub use flush::flush;
pub use key_range::KeyRange;
pub use memory::Edits;
pub use tree::Tree;
