//! The query languages. Each turns text into the same checked [`Program`](crate::program::Program).

mod cursor;
pub(crate) mod datalog;
#[cfg(feature = "edn")]
mod edn;
mod environment;
mod shape;
#[cfg(feature = "sql")]
pub mod sql;

pub use datalog::loading::{check_module, compile};
pub use datalog::supply::public_names;
pub use environment::{Catalog, Environment, Language};
pub use shape::nest;
