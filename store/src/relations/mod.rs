//! The stored relations that queries read, answered from the indexes.

mod changes;
mod estimate;
mod scan;

pub use changes::Change;
