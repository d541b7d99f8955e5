//! A checked program. Names are numbers, atoms give every column, and parameters have their values.

mod gate;
pub(crate) mod recursion;
pub(crate) mod safety;
mod stored;
mod strata;
mod text;

use std::sync::Arc;

pub use gate::Gate;
pub use stored::{Selection, Stored};
pub use strata::Strata;
pub use text::{Span, Text};

use crate::builtins::{Aggregator, Comparison, Function, Generator, Operator};
use crate::model::Value;
use crate::{Error, ErrorKind};

/// A position in [`Program::relations`].
pub type RelationId = usize;
/// A position in [`Rule::variables`].
pub type Variable = usize;

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub relations: Vec<Relation>,
    /// The query's result, then the relations that the caller asked for as sinks.
    pub outputs: Vec<RelationId>,
    /// For each relation with `@next` rules: what they derive, and the input that receives it.
    pub carried: Vec<(RelationId, RelationId)>,
    /// The relations declared with `#source`.
    pub sources: Vec<RelationId>,
    /// The other spaces and moments that the program reads. The first has the number 1, after the query's own.
    pub spaces: Vec<SpaceName>,
    /// Whether the result's first column only gives the order of its rows, and is not shown.
    pub ordered: bool,
}

impl Program {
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

#[derive(Clone, Debug)]
pub struct Relation {
    pub name: String,
    pub columns: Vec<String>,
    /// Columns that hold entities, where a string and bytes match by content.
    pub entity_columns: Vec<usize>,
    pub origin: Origin,
    pub rules: Vec<Rule>,
}

impl Relation {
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
    Rules,
    Stored(Selection),
    /// Stated in the text.
    Tuples(Arc<Vec<Vec<Value>>>),
    /// Set for each epoch of a live program, and empty otherwise.
    Input,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub head: Vec<Argument>,
    pub body: Vec<Literal>,
    pub variables: Vec<String>,
    /// Where the rule was written, for errors.
    pub(crate) text: Arc<Text>,
    pub(crate) span: Span,
    /// Whether the rule only says which tuples are wanted. Its errors are left to the rule it serves.
    pub is_demand: bool,
}

impl Rule {
    /// A rule with nothing in it yet, whose errors point to `span`.
    pub(crate) fn blank(text: &Arc<Text>, span: &Span) -> Rule {
        let (head, body, variables) = Default::default();
        Rule {
            head,
            body,
            variables,
            text: text.clone(),
            span: span.clone(),
            is_demand: false,
        }
    }

    /// Another rule with the same variables, whose errors point to this one.
    pub fn with(&self, head: Vec<Argument>, body: Vec<Literal>) -> Rule {
        Rule {
            head,
            body,
            variables: self.variables.clone(),
            text: self.text.clone(),
            span: self.span.clone(),
            ..*self
        }
    }

    pub fn add_variable(&mut self, name: String) -> Variable {
        self.variables.push(name);
        self.variables.len() - 1
    }

    /// Points an error of evaluation at this rule.
    pub fn locate(&self, error: Error) -> Error {
        self.text.locate(error, &self.span)
    }

    pub(crate) fn error(&self, kind: ErrorKind, message: String) -> Error {
        self.locate(kind.error(message))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Atom {
    pub relation: RelationId,
    pub arguments: Vec<Argument>,
}

impl Atom {
    pub fn variables(&self) -> impl Iterator<Item = Variable> + '_ {
        self.arguments.iter().filter_map(Argument::variable)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Argument {
    Any,
    Variable(Variable),
    Constant(Value),
}

impl Argument {
    pub fn variable(&self) -> Option<Variable> {
        if let Argument::Variable(variable) = self {
            Some(*variable)
        } else {
            None
        }
    }

    pub fn constant(&self) -> Option<&Value> {
        if let Argument::Constant(value) = self {
            Some(value)
        } else {
            None
        }
    }
}

#[derive(Clone, Debug)]
pub enum Literal {
    Atom(Atom),
    Not(Atom),
    Aggregate(Aggregate),
    Compare(Expression, Comparison, Expression),
    /// Binds the variable, or tests it for the same type and value if it is bound.
    Assign(Variable, Expression),
    Generate(Vec<Variable>, Generator, Vec<Expression>),
    /// The second variable is the entity that the first names. Either can bind the other.
    Names(Variable, Variable),
    /// The two have the same value, or with `true`, perhaps the same number in another type. Either can bind
    /// the other.
    Equal(Variable, Variable, bool),
}

#[derive(Clone, Debug)]
pub struct Aggregate {
    pub result: Variable,
    pub aggregator: Aggregator,
    pub inputs: Vec<Variable>,
    /// The atom's variables that the rest of the body binds. Its others are local.
    pub group: Vec<Variable>,
    pub atom: Atom,
}

impl Literal {
    pub fn atom(&self) -> Option<&Atom> {
        match self {
            Literal::Atom(atom)
            | Literal::Not(atom)
            | Literal::Aggregate(Aggregate { atom, .. }) => Some(atom),
            _ => None,
        }
    }

    pub fn atom_mut(&mut self) -> Option<&mut Atom> {
        match self {
            Literal::Atom(atom)
            | Literal::Not(atom)
            | Literal::Aggregate(Aggregate { atom, .. }) => Some(atom),
            _ => None,
        }
    }

    /// Whether the literal needs its relation complete, and so in an earlier stratum.
    pub fn is_negative(&self) -> bool {
        matches!(self, Literal::Not(_) | Literal::Aggregate(_))
    }

    /// The variables that must be bound before it. `Names` and `Equal` need one of their outputs.
    pub fn inputs(&self) -> Vec<Variable> {
        let mut inputs = Vec::new();
        match self {
            Literal::Atom(_) | Literal::Names(..) | Literal::Equal(..) => {}
            Literal::Not(atom) => inputs.extend(atom.variables()),
            Literal::Aggregate(aggregate) => inputs.extend(&aggregate.group),
            Literal::Compare(left, _, right) => [left, right]
                .iter()
                .for_each(|side| side.variables(&mut inputs)),
            Literal::Assign(_, expression) => expression.variables(&mut inputs),
            Literal::Generate(_, _, arguments) => arguments
                .iter()
                .for_each(|argument| argument.variables(&mut inputs)),
        }
        inputs
    }

    /// The variables that are bound after it.
    pub fn outputs(&self) -> Vec<Variable> {
        match self {
            Literal::Atom(atom) => atom.variables().collect(),
            Literal::Not(_) | Literal::Compare(..) => Vec::new(),
            Literal::Aggregate(Aggregate {
                result: variable, ..
            })
            | Literal::Assign(variable, _) => {
                vec![*variable]
            }
            Literal::Generate(variables, ..) => variables.clone(),
            Literal::Names(left, right) | Literal::Equal(left, right, _) => vec![*left, *right],
        }
    }

    pub fn is_ready(&self, bound: &[bool]) -> bool {
        match self {
            Literal::Atom(_) => true,
            Literal::Names(left, right) | Literal::Equal(left, right, _) => {
                bound[*left] || bound[*right]
            }
            _ => self.inputs().iter().all(|input| bound[*input]),
        }
    }
}

/// Marks the variables that some order of `body` binds, and returns the literals that no order reaches.
pub fn bind_all<'a>(
    body: impl IntoIterator<Item = &'a Literal>,
    bound: &mut [bool],
) -> Vec<&'a Literal> {
    let mut waiting: Vec<&Literal> = body.into_iter().collect();
    while let Some(ready) = waiting.iter().position(|literal| literal.is_ready(bound)) {
        waiting
            .remove(ready)
            .outputs()
            .into_iter()
            .for_each(|output| bound[output] = true);
    }
    waiting
}

#[derive(Clone, Debug)]
pub enum Expression {
    Variable(Variable),
    Constant(Value),
    Binary(Operator, Box<[Expression; 2]>),
    Call(Function, Vec<Expression>),
}

impl Expression {
    pub fn variables(&self, found: &mut Vec<Variable>) {
        match self {
            Expression::Variable(variable) => found.push(*variable),
            Expression::Constant(_) => {}
            Expression::Binary(_, operands) => {
                operands.iter().for_each(|operand| operand.variables(found))
            }
            Expression::Call(_, arguments) => arguments
                .iter()
                .for_each(|argument| argument.variables(found)),
        }
    }
}
