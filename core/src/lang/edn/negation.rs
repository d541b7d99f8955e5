//! Making the body of a rule from an alternative, which comes down to translating each `not`.
//!
//! A `not` holds if none of its alternatives does, so each of those is negated by itself. Its
//! *shared* variables are those that the terms around the `not` bind, and its others are local.
//! There are three cases, shown here beside the clause `[?p :grams ?g]`:
//!
//! 1. One atom or equality, with only shared variables, has an opposite in PomoLogic.
//!
//!    ```text
//!    (not [?p :maker "Rima"])          !?p{maker: "Rima"}
//!    ```
//!
//! 2. Anything else gets a relation of its own, over the shared variables.
//!
//!    ```text
//!    (not [?p :inside ?w])             !not 2(?p)
//!        not 2(?p) :- ?p{inside: ?w}.
//!    ```
//!
//! 3. That relation's rule must be safe by itself. If it cannot bind all its variables, it also
//!    gets a copy of the body around it.
//!
//!    ```text
//!    (not [(> ?g 100)])                !not 2(?g)
//!        not 2(?g) :- ?g > 100, ?p{grams: ?g}.
//!    ```
//!
//! `>` has no opposite, because between a number and a string neither `>` nor `<=` holds.

use super::Translator;
use super::alternatives::{Item, positive_terms, size_of_one};
use super::build::{atom, term, variable};
use super::variables::{Bound, Mention, all_variables, mentions};
use crate::builtins::Comparison;
use crate::lang::datalog::syntax::{Expression, Term, TermKind};
use crate::program::Span;
use crate::{Error, ErrorKind, Result, limits};

/// One alternative of a `not`.
struct Negated<'e> {
    items: &'e [Item],
    /// Its variables that are bound outside the `not`.
    shared: Vec<&'e str>,
    span: &'e Span,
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
            let message = "a query or rule has at most 500 clauses; move some into a rule";
            return Err(self.error(ErrorKind::ProgramLimit, span, message));
        }
        let bound = Bound::by(items);
        let mut wanted = bound.lacking.into_iter().chain(mentions(head));
        if let Some(unbound) = wanted.find(|mention| !bound.contains(mention.name)) {
            return Err(self.never_bound(unbound));
        }

        let mut body: Vec<Term> = positive_terms(items).cloned().collect();
        let mut need_copies = Vec::new();
        for item in items {
            let Item::Not(alternatives, span) = item else {
                continue;
            };
            for items in alternatives {
                let (shared, local): (Vec<&str>, Vec<&str>) = all_variables(items)
                    .into_iter()
                    .partition(|name| bound.contains(name));
                let negated = Negated {
                    items,
                    shared,
                    span,
                };
                if local.is_empty()
                    && let Some(opposite) = opposite(items)
                {
                    body.push(term(opposite, span));
                } else if Bound::by(items).suffices_for(&negated.shared) {
                    body.push(self.negate_as_relation(&negated, &[])?);
                } else {
                    need_copies.push(negated);
                }
            }
        }
        // These come last, so that their copies have the other negations too. One of those may be
        // what guards against an error, as `(not [(= ?n 0)])` does for a division.
        for negated in need_copies {
            let negation = self.negate_as_relation(&negated, &body)?;
            body.push(negation);
        }
        Ok(body)
    }

    /// Defines a relation for where `negated` and the terms `around` it hold, and returns the term
    /// that negates that relation.
    fn negate_as_relation(&mut self, negated: &Negated<'_>, around: &[Term]) -> Result<Term> {
        let span = negated.span;
        let mut items = negated.items.to_vec();
        items.extend(around.iter().cloned().map(Item::Term));
        self.count_terms(size_of_one(&items), span)?;

        let name = self.fresh("not");
        let shared = negated.shared.iter();
        let head: Vec<Expression> = shared.map(|name| variable(name, span)).collect();
        let body = self.body(&items, &head, span)?;
        self.define(&name, head.clone(), body, span);
        Ok(term(TermKind::Not(atom(&name, head, span)), span))
    }

    fn never_bound(&self, variable: Mention<'_>) -> Error {
        // Show the name as it was written, without the suffix that renaming gave it.
        let name = variable.name.split(' ').next().unwrap_or(variable.name);
        let message = format!(
            "nothing gives `{name}` a value; \
             bind it in a pattern outside any `not`, and in every branch of an `or`"
        );
        self.error(ErrorKind::Unsafe, variable.span, message)
    }
}

/// The one term that says the opposite of some items, if there is one.
fn opposite(items: &[Item]) -> Option<TermKind> {
    let [Item::Term(only)] = items else {
        return None;
    };
    match only.kind.clone() {
        TermKind::Atom { cid: None, atom } => Some(TermKind::Not(atom)),
        TermKind::Compare(left, Comparison::Equal, right) => {
            Some(TermKind::Compare(left, Comparison::NotEqual, right))
        }
        TermKind::Compare(left, Comparison::NotEqual, right) => {
            Some(TermKind::Compare(left, Comparison::Equal, right))
        }
        _ => None,
    }
}
