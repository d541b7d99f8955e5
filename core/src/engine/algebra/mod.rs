//! PomoRA: from a checked program to a relational [`Plan`], and from a plan to rows.
//!
//! Planning (`planner`) takes these steps:
//!
//! | Module | Step |
//! |---|---|
//! | `pushdown` | Moves constants and ranges into the stored relations, where indexes serve them |
//! | `estimate` | Works out about how many tuples each relation has |
//! | `join_order` | Orders the literals of each rule by those estimates |
//! | `magic_sets` | Rewrites the program to derive only what the query asks about |
//! | `plan` | Describes each rule as nested loops, which `explain` prints |
//!
//! Evaluation (`evaluate`) is semi-naive, and rests on these:
//!
//! | Module | Job |
//! |---|---|
//! | `join` | Runs the nested loops of one rule |
//! | `compute`, `group`, `stored` | Serve a join with expressions, aggregates and stored tuples |
//! | `source` | Says what a store must supply |
//! | `state` | Holds a query's working memory, and enforces its limits |
//! | `table`, `interner` | Keep rows as numbers, and the values that those stand for |
//! | `tuples` | Turns a table into a sorted result |
//!
//! A query runs on one thread, and all that it derives must fit in memory.

mod compute;
mod estimate;
mod evaluate;
mod explain;
mod group;
pub(crate) mod interner;
pub(crate) mod join;
mod join_order;
mod magic_sets;
pub(crate) mod plan;
mod planner;
mod pushdown;
mod source;
pub(crate) mod state;
mod stored;
pub(crate) mod table;
mod tuples;

pub use evaluate::evaluate;
pub use plan::Plan;
pub use source::{Emit, Interest, Scan, Source};
pub use state::{Context, QueryStats};
pub use tuples::Tuples;
