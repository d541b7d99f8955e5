//! Which variables some terms bind, and turning `not` into negated atoms.

use std::collections::BTreeSet;

use super::clauses::{Item, size};
use super::{Translator, atom, variable};
use crate::builtins::Comparison;
use crate::lang::datalog::syntax::{Atom, Expression, ExpressionKind, Shape, Term, TermKind};
use crate::program::Span;
use crate::{ErrorKind, Result, limits};

/// Variables, each with a place where it is written.
pub type Mentions<'e> = Vec<(&'e str, &'e Span)>;

pub fn mentioned<'e>(expression: &'e Expression, found: &mut Mentions<'e>) {
    match &expression.kind {
        ExpressionKind::Variable(name) => found.push((name, &expression.span)),
        ExpressionKind::Binary(_, operands) => operands
            .iter()
            .for_each(|operand| mentioned(operand, found)),
        ExpressionKind::Call(_, operands) => operands
            .iter()
            .for_each(|operand| mentioned(operand, found)),
        _ => {}
    }
}

fn cells(atom: &Atom) -> Vec<&Expression> {
    match &atom.shape {
        Shape::Relation(_, arguments) => arguments.iter().map(|(_, cell)| cell).collect(),
        Shape::Positional(_, cells) => cells.iter().collect(),
        Shape::Record(entity, fields) => fields
            .iter()
            .flat_map(|(attribute, value)| [attribute, value])
            .chain([entity])
            .collect(),
    }
}

/// The expressions whose variables a term needs, and those whose variables it binds.
pub fn sides(term: &Term) -> [Vec<&Expression>; 2] {
    match &term.kind {
        TermKind::Atom(_, atom) => [Vec::new(), cells(atom)],
        TermKind::Not(atom) | TermKind::Aggregate { atom, .. } => [cells(atom), Vec::new()],
        TermKind::Compare(left, _, right) => [vec![left, right], Vec::new()],
        TermKind::Assign(targets, value) => [vec![value], targets.iter().collect()],
    }
}

/// The variables that a term needs, and those that it binds.
fn flow(term: &Term) -> [Mentions<'_>; 2] {
    let [mut needs, mut binds] = sides(term).map(|expressions| {
        let mut found = Vec::new();
        expressions
            .into_iter()
            .for_each(|expression| mentioned(expression, &mut found));
        found
    });
    if let TermKind::Aggregate { result, inputs, .. } = &term.kind {
        needs.retain(|(name, _)| inputs.iter().all(|input| input.text != *name));
        binds.push((&result.text, &result.span));
    }
    [needs, binds]
}

pub fn terms(items: &[Item]) -> impl Iterator<Item = &Term> {
    items.iter().filter_map(|item| {
        if let Item::Term(term) = item {
            Some(term)
        } else {
            None
        }
    })
}

/// The variables that some order of the terms binds, and a needed one that none does.
pub fn reach(items: &[Item]) -> (BTreeSet<&str>, Option<(&str, &Span)>) {
    let (mut bound, mut waiting): (BTreeSet<&str>, Vec<_>) =
        (BTreeSet::new(), terms(items).map(flow).collect());
    while let Some(ready) = waiting
        .iter()
        .position(|[needs, _]| needs.iter().all(|(name, _)| bound.contains(name)))
    {
        bound.extend(waiting.swap_remove(ready)[1].iter().map(|(name, _)| name));
    }
    let unbound = waiting
        .iter()
        .flat_map(|[needs, _]| needs)
        .find(|(name, _)| !bound.contains(name))
        .copied();
    (bound, unbound)
}

/// Every variable of some items, those under `not` included.
pub fn all_mentions(items: &[Item]) -> Mentions<'_> {
    fn of(item: &Item) -> Mentions<'_> {
        match item {
            Item::Term(term) => flow(term).concat(),
            Item::Not(alternatives, _) => alternatives.iter().flatten().flat_map(of).collect(),
        }
    }
    items.iter().flat_map(of).collect()
}

/// The one term that says the opposite of some items, if there is one.
fn opposite(items: &[Item]) -> Option<TermKind> {
    let [Item::Term(only)] = items else {
        return None;
    };
    match only.kind.clone() {
        TermKind::Atom(None, atom) => Some(TermKind::Not(atom)),
        TermKind::Compare(left, Comparison::Equal, right) => {
            Some(TermKind::Compare(left, Comparison::NotEqual, right))
        }
        TermKind::Compare(left, Comparison::NotEqual, right) => {
            Some(TermKind::Compare(left, Comparison::Equal, right))
        }
        _ => None,
    }
}

/// The variables of `negated` that are `bound` outside it, and whether its [`opposite`] can stand there.
fn shared<'e>(negated: &'e [Item], bound: &BTreeSet<&str>) -> (Vec<&'e str>, bool) {
    let mentions: BTreeSet<&str> = all_mentions(negated)
        .into_iter()
        .map(|(name, _)| name)
        .collect();
    let shared: Vec<&str> = mentions
        .iter()
        .copied()
        .filter(|name| bound.contains(name))
        .collect();
    let is_plain = shared.len() == mentions.len() && opposite(negated).is_some();
    (shared, is_plain)
}

impl Translator<'_> {
    /// The body of a rule for one alternative, which must bind the variables of `head`.
    pub(super) fn body(
        &mut self,
        items: &[Item],
        head: &[Expression],
        span: &Span,
    ) -> Result<Vec<Term>> {
        if items.len() > limits::BODY_TERMS {
            return Err(self.error(
                ErrorKind::ProgramLimit,
                span,
                "a query or rule has at most 500 clauses; move some into a rule",
            ));
        }
        let ((bound, unbound), mut shown) = (reach(items), Vec::new());
        head.iter().for_each(|cell| mentioned(cell, &mut shown));
        if let Some((name, span)) =
            unbound.or(shown.into_iter().find(|(name, _)| !bound.contains(name)))
        {
            let name = name.split(' ').next().unwrap_or(name);
            let message = format!(
                "nothing gives `{name}` a value; bind it in a pattern outside any `not`, and in every branch of an `or`"
            );
            return Err(self.error(ErrorKind::Unsafe, span, message));
        }
        let mut body: Vec<Term> = terms(items).cloned().collect();
        // Those that copy the body come last, so that the copy has the others as guards.
        for may_copy in [false, true] {
            for item in items {
                let Item::Not(alternatives, span) = item else {
                    continue;
                };
                for negated in alternatives {
                    let (shared, is_plain) = shared(negated, &bound);
                    let (inner, unbound) = reach(negated);
                    let copies = !is_plain
                        && (unbound.is_some() || shared.iter().any(|name| !inner.contains(name)));
                    if copies == may_copy {
                        let kind = self.negation(
                            negated,
                            if copies { &body } else { &[] },
                            (&shared, is_plain),
                            span,
                        )?;
                        body.push(Term {
                            kind,
                            span: span.clone(),
                        });
                    }
                }
            }
        }
        Ok(body)
    }

    /// The term that holds if `negated` does not. `around` binds what that cannot bind by itself.
    fn negation(
        &mut self,
        negated: &[Item],
        around: &[Term],
        (shared, is_plain): (&[&str], bool),
        span: &Span,
    ) -> Result<TermKind> {
        if let Some(kind) = opposite(negated).filter(|_| is_plain) {
            return Ok(kind);
        }
        let items: Vec<Item> = negated
            .iter()
            .cloned()
            .chain(around.iter().cloned().map(Item::Term))
            .collect();
        self.spend(size(&vec![items.clone()]), span)?;
        let (name, head): (_, Vec<_>) = (
            self.fresh("not"),
            shared.iter().map(|name| variable(name, span)).collect(),
        );
        let body = self.body(&items, &head, span)?;
        self.define(&name, head.clone(), body, span);
        Ok(TermKind::Not(atom(&name, head, span)))
    }
}
