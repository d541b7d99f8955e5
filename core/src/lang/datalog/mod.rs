//! PomoLogic, the Datalog that every query language here compiles to.
//!
//! Text becomes a syntax tree (`lexer`, `parser`), and that a checked program (`loading`): names
//! are resolved (`scope`, `supply`) and shorthands expanded (`lower`).

pub(super) mod lexer;
pub(super) mod loading;
pub(super) mod lower;
mod parser;
pub(super) mod scope;
pub(super) mod supply;
pub(crate) mod syntax;
