//! The stored relations that queries read, answered from the indexes.

mod changes;
mod estimate;
mod families;
mod registers;
mod scan;

pub use changes::Change;
