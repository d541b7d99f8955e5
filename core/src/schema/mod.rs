//! Tables: optional schemas over entities.
//!
//! A table has no storage of its own. The rows of the table `t` are the entities whose names start
//! with `t/` and that have its key, and their columns are ordinary attributes:
//!
//! ```text
//! CREATE TABLE parts (name TEXT PRIMARY KEY, grams INTEGER);
//! INSERT INTO parts VALUES ('hub', 190);
//!
//! entity       attribute   value
//! parts/hub    name        "hub"
//! parts/hub    grams       190
//! ```
//!
//! The schema is facts too, so it syncs, has a history, and merges as any registers do. It binds
//! only local writes: a fact from a peer is never refused for breaking it.
//!
//! - `table`: tables and columns, and the checks of a value against them.
//! - `column_type`: which values a column takes.
//! - `names`: the names of tables, and of their rows' entities.
//! - `spellings`: columns whose names differ only in case.
//! - `definition`: how a table or view is stored as registers.

mod column_type;
mod definition;
mod names;
mod spellings;
mod table;

pub use column_type::ColumnType;
pub use definition::{DEFINITION, Definition, SCHEMA_PREFIX};
pub use names::{SYSTEM, is_name, join_key, owner};
pub use table::{Column, Table};
