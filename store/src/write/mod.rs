//! Transactions: gathering edits, and making commits of them.

mod adopt;
mod edits;
pub mod operation;
mod operation_json;
pub mod rows;
#[cfg(feature = "sql")]
pub mod sql;
mod staging;
pub mod transaction;
pub mod what_if;
