//! The syntax tree: a program as it was written, with the place of each part.
//!
//! Names are still text here, and nothing is checked but the grammar.

use crate::builtins::{Comparison, Operator};
pub use crate::lang::name::Name;
use crate::model::Value;
use crate::program::Span;

/// One text: a program or a module.
#[derive(Debug, Default)]
pub struct Module {
    /// The gates that `#allow` opens.
    pub allows: Vec<Name>,
    /// The modules that `#use` loads.
    pub uses: Vec<Name>,
    pub sources: Vec<Source>,
    pub rules: Vec<Rule>,
    pub query: Option<Query>,
}

/// `#source name(attribute, …)`: a relation that the application feeds.
#[derive(Debug)]
pub struct Source {
    pub name: Name,
    pub attributes: Vec<Name>,
}

/// `?- body.`
#[derive(Debug)]
pub struct Query {
    /// The place of the `?-`.
    pub start: Span,
    pub body: Vec<Term>,
}

/// `name(attribute: X, …) :- body.`
#[derive(Clone, Debug)]
pub struct Rule {
    pub name: Name,
    pub arguments: Vec<(Name, Expression)>,
    pub head_span: Span,
    /// Whether the head is marked `@next`.
    pub is_next: bool,
    pub body: Vec<Term>,
}

impl Rule {
    /// The attributes of the head, in the order written.
    pub fn attributes(&self) -> Vec<&Name> {
        self.arguments.iter().map(|(name, _)| name).collect()
    }
}

#[derive(Clone, Debug)]
pub struct Atom {
    /// The name before `::`.
    pub space: Option<Name>,
    pub kind: AtomKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum AtomKind {
    /// `relation(attribute: X, …)`
    Relation(Name, Vec<(Name, Expression)>),
    /// `(relation ?x …)` of find/where queries: a value for each attribute, in order.
    #[cfg(feature = "edn")]
    Positional(Name, Vec<Expression>),
    /// `E{attribute: X, …}`
    Record(Expression, Vec<(Expression, Expression)>),
}

/// One of the conditions between the commas of a body.
#[derive(Clone, Debug)]
pub struct Term {
    pub kind: TermKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum TermKind {
    /// `atom`, or `Cid := atom`
    Atom {
        cid: Option<Name>,
        atom: Atom,
    },
    /// `!atom`
    Not(Atom),
    Aggregate(Aggregate),
    Compare(Expression, Comparison, Expression),
    /// `X := expression`. Before a generator there may be a pattern of variables and values.
    Assign(Vec<Expression>, Expression),
}

/// `Result := function Inputs : atom`
#[derive(Clone, Debug)]
pub struct Aggregate {
    pub result: Name,
    pub function: Name,
    pub inputs: Vec<Name>,
    pub atom: Atom,
}

#[derive(Clone, Debug)]
pub struct Expression {
    pub kind: ExpressionKind,
    pub span: Span,
    /// The levels of operands below this one. Later steps recurse, so the parsers limit it.
    pub depth: usize,
}

#[derive(Clone, Debug)]
pub enum ExpressionKind {
    /// `_`
    Wildcard,
    Variable(String),
    /// `$name`
    Parameter(String),
    Constant(Value),
    Binary(Operator, Box<[Expression; 2]>),
    Call(Name, Vec<Expression>),
}

impl Expression {
    /// An expression whose depth follows from its operands.
    pub fn new(kind: ExpressionKind, span: &Span) -> Expression {
        let depth = match &kind {
            ExpressionKind::Binary(_, operands) => 1 + Expression::deepest(&**operands),
            ExpressionKind::Call(_, operands) => 1 + Expression::deepest(operands),
            _ => 0,
        };
        Expression {
            kind,
            span: span.clone(),
            depth,
        }
    }

    pub fn constant(value: impl Into<Value>, span: &Span) -> Expression {
        Expression::new(ExpressionKind::Constant(value.into()), span)
    }

    /// The greatest depth among some expressions.
    pub fn deepest(expressions: &[Expression]) -> usize {
        let depths = expressions.iter().map(|expression| expression.depth);
        depths.max().unwrap_or(0)
    }

    pub fn is_wildcard(&self) -> bool {
        matches!(self.kind, ExpressionKind::Wildcard)
    }
}
