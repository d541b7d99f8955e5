//! The stored relations that queries read, answered from the indexes.
//!
//! The query engine asks three things of a space: the tuples that match a pattern, about how many
//! those are, and, for a live query, which have changed. No relation is stored as such. Its tuples
//! are made from index entries as they are asked for.
//!
//! | File | Holds |
//! |---|---|
//! | `scan.rs` | The engine's way in, which passes each relation to one of the next five |
//! | `registers.rs` | `current`, `value`, `winner` and `conflict` |
//! | `facts.rs` | `fact`, `ghost`, `link` and `written` |
//! | `commits.rs` | `commit`, `parent`, `epoch` and `member` |
//! | `families.rs` | `element`, `counter`, `item` and `text` |
//! | `tree.rs` | `child` |
//! | `values.rs` | Finding slots by attribute and value |
//! | `columns.rs` | The positions of columns, and CIDs in them |
//! | `estimate.rs` | The planner's estimates |
//! | `changes.rs` | What some commits changed |

mod changes;
mod columns;
mod commits;
mod estimate;
mod facts;
mod families;
mod registers;
mod scan;
mod tree;
mod values;

pub use changes::Change;
pub use scan::Relations;
