//! Transactions: gathering edits, and making commits of them.

mod data_types;
mod facts;
pub mod operation;
mod operation_json;
mod reads;
pub mod rows;
#[cfg(feature = "sql")]
pub mod sql;
pub mod transaction;
pub mod what_if;
