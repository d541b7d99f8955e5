//! PomoLogic, the Datalog that every query language here compiles to.
//!
//! Text becomes a syntax tree (`lexer`, `parser`), and that a checked [`Program`]: names are
//! resolved (`scope`), shorthands expanded (`lower`), and each rule is safe (`safety`). The
//! program's [`Strata`] give the order of evaluation, and show whether recursion is sound
//! (`recursion`).

mod aggregate;
mod calendar;
mod exact_sum;
mod function;
mod generator;
mod lexer;
mod lower;
mod operator;
mod parser;
mod program;
mod recursion;
mod safety;
mod scope;
mod shape;
mod stored;
mod strata;
mod syntax;

pub use aggregate::{Accumulator, Aggregator, CustomAggregate};
pub use calendar::parse_time;
pub use function::{CustomFunction, Function};
pub use generator::Generator;
pub use operator::{Comparison, Operator};
pub use program::{
    Aggregate, Argument, Atom, Expression, Literal, Origin, Program, Relation, RelationId, Rule, Variable,
};
pub use scope::{Environment, Gate, check_module, compile};
pub use shape::nest;
pub use stored::{Selection, Stored};
pub use strata::Strata;
