//! PomoLogic, a Datalog with named attributes, and the compiler that all the languages share.
//!
//! | Step | Modules |
//! |---|---|
//! | Text becomes a syntax tree | `lexer`, `parser`, `syntax` |
//! | The modules that it uses are read, and their relations declared | `loading` |
//! | Each rule is brought to its checked form | `lower` |
//! | On the way, each name finds its relation | `resolve` |
//! | Relations that no text defines are made when first named | `supply`, `library` |
//! | So are those that read the cells of tables | `cells`, `spellings` |
//! | The whole is checked | `compile` |
//!
//! The steps share their state in a [`Compiler`](compiler::Compiler). They stop at the first error.

pub(super) mod cells;
mod compile;
pub(super) mod compiler;
pub(super) mod lexer;
mod library;
mod loading;
pub(super) mod lower;
mod parser;
mod resolve;
mod spellings;
mod supply;
pub(crate) mod syntax;

pub use compile::check_module;
pub(super) use compile::compile;
pub use supply::public_names;
