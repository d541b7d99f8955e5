//! The syntax tree: a program as it was written, with the place of each part.

use crate::builtins::{Comparison, Operator};
use crate::model::Value;
use crate::program::Span;

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Debug, Default)]
pub struct Module {
    pub allows: Vec<Name>,
    pub uses: Vec<Name>,
    /// Relations that the application feeds, with their attributes.
    pub sources: Vec<(Name, Vec<Name>)>,
    pub rules: Vec<Rule>,
    pub query: Option<(Span, Vec<Term>)>,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: Name,
    pub arguments: Vec<(Name, Expression)>,
    pub head_span: Span,
    /// Whether the head is marked `@next`.
    pub next: bool,
    pub body: Vec<Term>,
}

#[derive(Clone, Debug)]
pub struct Atom {
    pub space: Option<Name>,
    pub shape: Shape,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Shape {
    /// `relation(attribute: X, …)`
    Relation(Name, Vec<(Name, Expression)>),
    /// `(relation ?x …)` of find/where queries: a value for each attribute, in order.
    #[cfg(feature = "edn")]
    Positional(Name, Vec<Expression>),
    /// `E{attribute: X, …}`
    Record(Expression, Vec<(Expression, Expression)>),
}

#[derive(Clone, Debug)]
pub struct Term {
    pub kind: TermKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum TermKind {
    /// An atom, and the variable for its CID.
    Atom(Option<Name>, Atom),
    Not(Atom),
    /// `Result := function Inputs : atom`
    Aggregate {
        result: Name,
        function: Name,
        inputs: Vec<Name>,
        atom: Atom,
    },
    Compare(Expression, Comparison, Expression),
    /// One variable, or for a generator a pattern of variables and values.
    Assign(Vec<Expression>, Expression),
}

#[derive(Clone, Debug)]
pub struct Expression {
    pub kind: ExpressionKind,
    pub span: Span,
    pub depth: usize,
}

#[derive(Clone, Debug)]
pub enum ExpressionKind {
    Wildcard,
    Variable(String),
    Parameter(String),
    Constant(Value),
    Binary(Operator, Box<[Expression; 2]>),
    Call(Name, Vec<Expression>),
}
