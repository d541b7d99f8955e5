//! The query languages. Each turns text into the same checked [`Program`].
//!
//! ```text
//! find/where ──▶ edn ──┐
//!                      ├──▶ PomoLogic's syntax tree ──▶ datalog ──┐
//! PomoLogic ───────────┘                                          ├──▶ Program
//! SQL ────────────────────────────────────────────────▶ sql ──────┘
//! ```
//!
//! `sql` makes its rules itself, but uses `datalog`'s compiler to resolve names and to check the
//! whole. So both optional languages import `datalog`, which imports neither.
//!
//! A program is compiled for one [`Environment`] and one [`Catalog`], and holds what they said: it
//! must be compiled again for other parameters, or to see a change of schema.
//!
//! `shape` is a small language of its own, which arranges a query's rows as a document.

mod cursor;
pub(crate) mod datalog;
#[cfg(feature = "edn")]
mod edn;
mod environment;
mod name;
mod shape;
#[cfg(feature = "sql")]
pub mod sql;

pub use datalog::{check_module, public_names};
pub use environment::{Catalog, Environment, Language};
pub use shape::nest;

use crate::Result;
use crate::program::Program;

/// Compiles the program in `text`, in the environment's language. Errors call the text `name`.
pub fn compile(
    name: &str,
    text: &str,
    environment: &Environment,
    catalog: &dyn Catalog,
) -> Result<Program> {
    match environment.language {
        Language::Logic => datalog::compile(name, text, environment, catalog),
        #[cfg(feature = "sql")]
        Language::Sql => sql::Script::parse(name, text)?.query(environment, catalog),
        #[cfg(feature = "edn")]
        Language::Edn => edn::compile(name, text, environment, catalog),
        #[cfg(not(all(feature = "sql", feature = "edn")))]
        language => Err(language.missing_feature()),
    }
}
