//! Short ways to build the parts of PomoLogic's syntax tree.

use crate::builtins::{Comparison, Operator};
use crate::lang::datalog::syntax::{
    Aggregate, Atom, AtomKind, Expression, ExpressionKind, Name, Term, TermKind,
};
use crate::model::Value;
use crate::program::Span;

pub fn wildcard(span: &Span) -> Expression {
    Expression::new(ExpressionKind::Wildcard, span)
}

pub fn variable(name: &str, span: &Span) -> Expression {
    Expression::new(ExpressionKind::Variable(name.to_owned()), span)
}

pub fn constant(value: impl Into<Value>, span: &Span) -> Expression {
    Expression::constant(value, span)
}

/// `left operator right`, at the place of `left`.
pub fn binary(operator: Operator, left: Expression, right: Expression) -> Expression {
    let span = left.span.clone();
    let operands = Box::new([left, right]);
    Expression::new(ExpressionKind::Binary(operator, operands), &span)
}

/// A call of the function that PomoLogic knows by this name.
pub fn apply(function: &str, operands: Vec<Expression>, span: &Span) -> Expression {
    let function = Name::new(function, span);
    Expression::new(ExpressionKind::Call(function, operands), span)
}

/// An atom with an argument for each attribute of a relation, in order.
pub fn atom(relation: &str, arguments: Vec<Expression>, span: &Span) -> Atom {
    let kind = AtomKind::Positional(Name::new(relation, span), arguments);
    atom_in(None, kind, span)
}

/// An atom that reads the named space, or else the query's own.
pub fn atom_in(space: Option<&str>, kind: AtomKind, span: &Span) -> Atom {
    Atom {
        space: space.map(|space| Name::new(space, span)),
        kind,
        span: span.clone(),
    }
}

pub fn term(kind: TermKind, span: &Span) -> Term {
    Term {
        kind,
        span: span.clone(),
    }
}

/// The term that holds where an atom matches.
pub fn holds(atom: Atom) -> Term {
    let span = atom.span.clone();
    term(TermKind::Atom { cid: None, atom }, &span)
}

pub fn compare(left: Expression, comparison: Comparison, right: Expression, span: &Span) -> Term {
    term(TermKind::Compare(left, comparison, right), span)
}

/// `target := value`
pub fn assign(target: Expression, value: Expression, span: &Span) -> Term {
    term(TermKind::Assign(vec![target], value), span)
}

pub fn aggregate(aggregate: Aggregate, span: &Span) -> Term {
    term(TermKind::Aggregate(aggregate), span)
}
