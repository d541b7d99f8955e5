//! PomoRA: from a checked program to a relational [`Plan`], and from a plan to rows.
//!
//! Planning pushes constants and ranges into the stored relations (`select`), orders each rule's
//! terms by estimated cardinality (`estimate`, `order`), and rewrites the program to derive only
//! what the query asks about (`demand`). Evaluation is semi-naive (`evaluate`): nested loops over
//! indexes (`join`), on interned values (`interner`, `table`).

mod compute;
mod estimate;
pub(crate) mod evaluate;
mod explain;
pub(crate) mod group;
pub(crate) mod interner;
pub(crate) mod join;
mod join_order;
mod magic_sets;
pub(crate) mod plan;
mod pushdown;
mod source;
mod stored;
pub(crate) mod table;
mod tuples;

pub use evaluate::{Context, QueryStats, evaluate};
pub use plan::Plan;
pub use source::{Emit, Interest, Scan, Source};
pub use tuples::Tuples;
