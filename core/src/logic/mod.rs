//! PomoLogic, the Datalog that every query language here compiles to.
//!
//! Text becomes a syntax tree (`lexer`, `parser`), and that a checked [`Program`] (`loading`): names are
//! resolved (`scope`, `supply`), shorthands expanded (`lower`), and each rule is safe (`safety`). The
//! program's [`Strata`] give the order of evaluation, and show whether recursion is sound
//! (`recursion`). Find/where queries become the same syntax tree (`edn`), and SQL the same rules (`sql`).

mod aggregate;
mod calendar;
mod cursor;
#[cfg(feature = "edn")]
mod edn;
mod environment;
mod exact_sum;
mod function;
mod generator;
mod lexer;
mod loading;
mod lower;
mod operator;
mod parser;
mod program;
mod recursion;
mod safety;
mod scope;
mod shape;
#[cfg(feature = "sql")]
pub mod sql;
mod stored;
mod strata;
mod supply;
mod syntax;

pub use aggregate::{Accumulator, Aggregator, CustomAggregate};
pub use calendar::parse_time;
pub use environment::{Catalog, Environment, Gate, Language, SpaceName};
pub use function::{CustomFunction, Function, text_of};
pub use generator::Generator;
pub use loading::{check_module, compile};
pub use operator::{Comparison, Operator};
pub use program::{
    Aggregate, Argument, Atom, Expression, Literal, Origin, Program, Relation, RelationId, Rule,
    Variable, bind_all,
};
pub use shape::nest;
pub use stored::{Selection, Stored};
pub use strata::Strata;
pub use supply::public_names;
