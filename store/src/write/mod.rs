//! Transactions: gathering edits, and making commits of them.

pub mod facts;
mod reads;
#[cfg(feature = "sql")]
pub mod sql;
pub mod transaction;
pub mod what_if;
