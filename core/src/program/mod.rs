//! A checked program: what every query language compiles to, and all that the engine sees.
//!
//! A program is a list of relations. The tuples of each come from the store, from the program's
//! text, from the application, or from Datalog rules over other relations. For example, this text,
//! with `"wheel"` for its parameter,
//!
//! ```text
//! within(part: P, whole: W) :- P{inside: W}.
//! within(part: P, whole: W) :- P{inside: M}, within(part: M, whole: W).
//! ?- within(part: Part, whole: $whole).
//! ```
//!
//! becomes three relations, of which the last is the output. Here `#1` is the relation with the
//! number 1, and `v1` the variable with the number 1 in its rule:
//!
//! ```text
//! #0  within(part, whole)              (v0, v1) :- #1(v0, "inside", v1).
//!                                      (v0, v1) :- #1(v0, "inside", v2), #0(v2, v1).
//! #1  value(entity, attribute, value)  stored
//! #2  ?-(Part)                         (v0) :- #0(v0, "wheel").
//! ```
//!
//! Nothing is left to look up. Names have become numbers, each atom has one argument for every
//! column of its relation, parameters have their values, and shorthands are spelt out. Names remain
//! only for plans and errors.
//!
//! *Checked* means that the engine may rely on the following:
//!
//! - Each rule is safe: some order of its body gives every variable a value before it is needed
//!   (`safety`). Which order is used is the planner's choice.
//! - The relations fall into strata, and none depends on itself through a negation or an aggregate
//!   (`strata`, `recursion`).
//! - Recursion ends, and no rule pairs every row with every other, unless a [`Gate`] allows it.
//!
//! Types are not checked, because a column can hold values of any type. An operand of the wrong
//! type is an error of evaluation.

mod gate;
pub(crate) mod recursion;
mod rule;
pub(crate) mod safety;
mod stored;
mod strata;
mod text;

use std::sync::Arc;

pub use gate::Gate;
pub use rule::{Aggregate, Argument, Atom, Expression, Literal, Rule, Variable, bind_all};
pub use stored::{Selection, Stored};
pub use strata::Strata;
pub use text::{Span, Text};

use crate::model::Value;

/// A position in [`Program::relations`].
pub type RelationId = usize;

/// Relations, and which of them the caller wants.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub relations: Vec<Relation>,
    /// The query's result, then the relations that the caller asked for as sinks.
    pub outputs: Vec<RelationId>,
    /// One for each relation with `@next` rules.
    pub carried: Vec<Carried>,
    /// The relations declared with `#source`.
    pub sources: Vec<RelationId>,
    /// The other spaces and moments that the program reads. Spaces go by number: the query's own
    /// is 0, so the first of these is 1.
    pub spaces: Vec<SpaceName>,
    /// Whether the result's first column only gives the order of its rows, and is not shown.
    pub ordered: bool,
}

/// How a relation's `@next` rules carry tuples from one epoch into the next.
#[derive(Clone, Copy, Debug)]
pub struct Carried {
    /// What those rules derive.
    pub next: RelationId,
    /// The input that receives it an epoch later.
    pub input: RelationId,
}

impl Program {
    /// Adds a relation, and returns its number.
    pub fn add(&mut self, relation: Relation) -> RelationId {
        self.relations.push(relation);
        self.relations.len() - 1
    }
}

/// A space of the replica, at some moment. The default is the query's own, as the query sees it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SpaceName {
    pub name: Option<String>,
    /// An epoch number, a time, or commit CIDs.
    pub as_of: Option<String>,
}

/// A set of tuples with named columns.
#[derive(Clone, Debug)]
pub struct Relation {
    pub name: String,
    pub columns: Vec<String>,
    /// Columns that hold entities, where a string and bytes match by content.
    pub entity_columns: Vec<usize>,
    pub origin: Origin,
    /// The relation is the union of what these derive, if its origin is [`Origin::Rules`].
    pub rules: Vec<Rule>,
}

impl Relation {
    /// A relation with no rules and no entity columns.
    pub fn new(name: impl Into<String>, columns: Vec<String>, origin: Origin) -> Relation {
        Relation {
            name: name.into(),
            columns,
            entity_columns: Vec::new(),
            origin,
            rules: Vec::new(),
        }
    }
}

/// Where the tuples of a relation come from.
#[derive(Clone, Debug, PartialEq)]
#[allow(
    clippy::large_enum_variant,
    reason = "a program has few relations, and joins read this often"
)]
pub enum Origin {
    /// Derived by the relation's rules.
    Rules,
    /// Read from the store.
    Stored(Selection),
    /// Stated in the text.
    Tuples(Arc<Vec<Vec<Value>>>),
    /// Set for each epoch of a live program, and empty otherwise.
    Input,
}
