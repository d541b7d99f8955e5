//! Rules, and the literals and expressions that they are made of.
//!
//! A body is a conjunction, so the order of its literals has no meaning. What limits the order of
//! evaluation is that a literal may need some variables to be bound ([`Literal::inputs`]) before it
//! can bind others ([`Literal::outputs`]):
//!
//! ```text
//! literal        inputs  outputs
//! edge(A, B)             A, B
//! !edge(A, B)    A, B
//! A < B          A, B
//! C := A + B     A, B    C
//! ```

use std::sync::Arc;

use super::{RelationId, Span, Text};
use crate::builtins::{Aggregator, Comparison, Function, Generator, Operator};
use crate::model::Value;
use crate::{Error, ErrorKind};

/// A position in [`Rule::variables`].
pub type Variable = usize;

/// `head :- body.` The head is a tuple of the rule's relation wherever the whole body holds.
#[derive(Clone, Debug)]
pub struct Rule {
    /// An argument for each column of the relation.
    pub head: Vec<Argument>,
    pub body: Vec<Literal>,
    /// The name of each variable, for plans and errors.
    pub variables: Vec<String>,
    /// Where the rule was written, for errors.
    pub(crate) text: Arc<Text>,
    pub(crate) span: Span,
    /// Whether the planner made this rule to say which tuples another rule wants. Errors in it are
    /// left for that other rule to report.
    pub is_demand: bool,
}

impl Rule {
    /// A rule with nothing in it yet, whose errors point to `span`.
    pub(crate) fn blank(text: &Arc<Text>, span: &Span) -> Rule {
        Rule {
            head: Vec::new(),
            body: Vec::new(),
            variables: Vec::new(),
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

/// A pattern for the tuples of a relation, with an argument for each of its columns.
#[derive(Clone, Debug, PartialEq)]
pub struct Atom {
    pub relation: RelationId,
    pub arguments: Vec<Argument>,
}

impl Atom {
    /// The variables among the arguments, in order and with repeats.
    pub fn variables(&self) -> impl Iterator<Item = Variable> + '_ {
        self.arguments.iter().filter_map(Argument::variable)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Argument {
    /// `_`, or a column that the atom leaves out. It matches any value.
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

/// One condition of a rule's body.
#[derive(Clone, Debug)]
pub enum Literal {
    /// Holds once for each tuple that matches.
    Atom(Atom),
    /// Holds if no tuple matches.
    Not(Atom),
    Aggregate(Aggregate),
    Compare(Expression, Comparison, Expression),
    /// Binds the variable, or tests it for the same type and value if it is bound.
    Assign(Variable, Expression),
    /// Binds the variables once for each item that the generator makes of its arguments.
    Generate(Vec<Variable>, Generator, Vec<Expression>),
    /// The second variable is the entity that the first names. Either can bind the other.
    Names(Variable, Variable),
    /// The two variables have the same value. Either can bind the other.
    Equal {
        left: Variable,
        right: Variable,
        /// Whether an integer also equals the double for the same number.
        by_number: bool,
    },
}

/// `result := aggregator inputs : atom`, computed once for each value of the group.
#[derive(Clone, Debug)]
pub struct Aggregate {
    pub result: Variable,
    pub aggregator: Aggregator,
    /// The atom's variables whose values the aggregator gets, for each tuple that matches.
    pub inputs: Vec<Variable>,
    /// The atom's variables that the rest of the body binds. Its others are local.
    pub group: Vec<Variable>,
    pub atom: Atom,
}

impl Literal {
    /// The atom that the literal matches, negates or aggregates over.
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

    /// The variables that must be bound before the literal. `Names` and `Equal` list none, though
    /// they need one of their two.
    pub fn inputs(&self) -> Vec<Variable> {
        let mut inputs = Vec::new();
        match self {
            Literal::Atom(_) | Literal::Names(..) | Literal::Equal { .. } => {}
            Literal::Not(atom) => inputs.extend(atom.variables()),
            Literal::Aggregate(aggregate) => inputs.extend(&aggregate.group),
            Literal::Compare(left, _, right) => {
                left.variables(&mut inputs);
                right.variables(&mut inputs);
            }
            Literal::Assign(_, expression) => expression.variables(&mut inputs),
            Literal::Generate(_, _, arguments) => {
                for argument in arguments {
                    argument.variables(&mut inputs);
                }
            }
        }
        inputs
    }

    /// The variables that are bound after the literal.
    pub fn outputs(&self) -> Vec<Variable> {
        match self {
            Literal::Atom(atom) => atom.variables().collect(),
            Literal::Not(_) | Literal::Compare(..) => Vec::new(),
            Literal::Aggregate(aggregate) => vec![aggregate.result],
            Literal::Assign(variable, _) => vec![*variable],
            Literal::Generate(variables, ..) => variables.clone(),
            Literal::Names(left, right) | Literal::Equal { left, right, .. } => vec![*left, *right],
        }
    }

    /// Whether the literal can be evaluated. `bound` has a flag for each variable of the rule.
    pub fn is_ready(&self, bound: &[bool]) -> bool {
        self.is_ready_if(|variable| bound[variable])
    }

    /// Whether the variables that the literal needs all pass a test.
    pub(super) fn is_ready_if(&self, is_bound: impl Fn(Variable) -> bool) -> bool {
        match self {
            Literal::Atom(_) => true,
            Literal::Names(left, right) | Literal::Equal { left, right, .. } => {
                is_bound(*left) || is_bound(*right)
            }
            _ => self.inputs().into_iter().all(is_bound),
        }
    }
}

/// Marks the variables that some order of `body` binds, and returns the literals that no order
/// reaches.
pub fn bind_all<'a>(
    body: impl IntoIterator<Item = &'a Literal>,
    bound: &mut [bool],
) -> Vec<&'a Literal> {
    let mut waiting: Vec<&Literal> = body.into_iter().collect();
    // A literal that is ready stays ready, so it does not matter which is taken first.
    while let Some(ready) = waiting.iter().position(|literal| literal.is_ready(bound)) {
        for output in waiting.remove(ready).outputs() {
            bound[output] = true;
        }
    }
    waiting
}

/// A value that is computed from bound variables.
#[derive(Clone, Debug)]
pub enum Expression {
    Variable(Variable),
    Constant(Value),
    Binary(Operator, Box<[Expression; 2]>),
    Call(Function, Vec<Expression>),
}

impl Expression {
    /// Appends the expression's variables to `found`, in order and with repeats.
    pub fn variables(&self, found: &mut Vec<Variable>) {
        match self {
            Expression::Variable(variable) => found.push(*variable),
            Expression::Constant(_) => {}
            Expression::Binary(_, operands) => {
                for operand in operands.iter() {
                    operand.variables(found);
                }
            }
            Expression::Call(_, arguments) => {
                for argument in arguments {
                    argument.variables(found);
                }
            }
        }
    }
}
