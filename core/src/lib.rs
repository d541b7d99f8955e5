//! The data model and query engine of PomoDB.
//!
//! This crate has no I/O, clock or randomness of its own: callers pass in times, random bytes and
//! a [`Source`](algebra::Source) of stored tuples.
//!
//! Applications use the `pomodb` crate. Only what that crate re-exports is a stable interface.

pub mod algebra;
pub mod crdt;
pub mod error;
pub mod flow;
pub mod limits;
mod lock;
pub mod logic;
pub mod model;
pub mod table;

pub use error::{Error, Kind, Result};
pub use lock::lock;
