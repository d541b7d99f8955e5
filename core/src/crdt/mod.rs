//! The CRDTs: registers, and the sets, counters, lists, text and trees that are built from them.
//!
//! The `.dl` files define each as rules over facts. Replicas with the same facts derive the same
//! values, so merging is no more than taking in facts. Start with `register.dl`, on which the
//! others rest.
//!
//! Evaluating those rules for every read would be slow. So [`layout`] reads the same facts for the
//! store's indexes, and [`Sequence`] orders lists and text for editing; property tests hold both
//! equal to the rules. [`diff`] finds the edits that turn one list or text into another.

pub mod diff;
pub mod layout;
mod sequence;

pub use sequence::{Insertion, InsertionId, Sequence};

/// Pairs the name of each file with its text.
macro_rules! files {
    ($($name:literal),*) => { &[$(($name, include_str!($name))),*] };
}

/// Each file's name and text.
pub const FILES: &[(&str, &str)] = files![
    "register.dl",
    "causal.dl",
    "set.dl",
    "counter.dl",
    "sequence.dl",
    "text.dl",
    "list.dl",
    "nested.dl",
    "tree.dl",
    "reference.dl",
    "system.dl"
];

/// The relations that programs can name. The others in the files are private, and free to change.
pub const EXPORTS: &[&str] = &[
    "current",
    "value",
    "conflict",
    "head",
    "genesis",
    "ancestor",
    "concurrent",
    "element",
    "counter",
    "item",
    "text",
    "child",
    "reference",
];

/// The system views: `sys::name` is the relation `sys_name` of `system.dl`.
pub const SYSTEM_VIEWS: &[&str] = &["tables", "columns", "violations", "log", "datoms"];
