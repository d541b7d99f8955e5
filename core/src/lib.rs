//! The data model and query engine of PomoDB.
//!
//! This crate has no I/O, clock or randomness of its own: callers pass in times, random bytes and
//! a [`Source`](engine::algebra::Source) of stored tuples.
//!
//! Applications use the `pomodb` crate. Only what that crate re-exports is a stable interface.

pub mod builtins;
pub mod crdt;
pub mod engine;
pub mod error;
pub mod lang;
pub mod limits;
mod lock;
pub mod model;
pub mod program;
pub mod schema;

pub use error::{Error, ErrorKind, Result};
pub use lock::lock;
