//! Alternatives: the ways in which some clauses can hold, with every `or` multiplied out.
//!
//! An alternative is a list of items that must all hold, and becomes the body of one rule. `or`
//! puts the alternatives of its branches side by side, and `and` pairs each with each:
//!
//! ```text
//! a                    [a]
//! (or b c)             [b] [c]
//! a (or b c)           [a b] [a c]
//! (or a b) (or c d)    [a c] [a d] [b c] [b d]
//! (not (or a b))       [Not([a] [b])]
//! ```
//!
//! So their number can grow exponentially with the length of a query. Terms are counted before they
//! are copied, and a query that needs too many is refused.

use super::Translator;
use crate::lang::datalog::syntax::{Atom, AtomKind, Expression, ExpressionKind, Term, TermKind};
use crate::program::Span;
use crate::{ErrorKind, Result};

/// How many terms one query may make, copies included.
const MOST_TERMS: usize = 50_000;
/// A large term counts once more for each of so many bytes.
const BYTES_PER_TERM: usize = 1024;

/// One condition of an alternative.
#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "nearly all are terms")]
pub enum Item {
    Term(Term),
    /// None of these may hold. It becomes terms once it is known what the other items bind.
    Not(Alternatives, Span),
}

/// Holds if all the items of any one of its lists do.
pub type Alternatives = Vec<Vec<Item>>;

/// The one alternative that all these terms hold. Without terms, it always holds.
pub fn just(terms: impl IntoIterator<Item = Term>) -> Alternatives {
    vec![terms.into_iter().map(Item::Term).collect()]
}

/// The one alternative that none of these hold.
pub fn none_of(alternatives: Alternatives, span: &Span) -> Alternatives {
    vec![vec![Item::Not(alternatives, span.clone())]]
}

/// The items that are not under `not`.
pub fn positive_terms(items: &[Item]) -> impl Iterator<Item = &Term> {
    items.iter().filter_map(|item| match item {
        Item::Term(term) => Some(term),
        Item::Not(..) => None,
    })
}

impl Translator<'_> {
    /// The ways in which one of `left` and one of `right` hold together.
    pub(super) fn both(
        &mut self,
        mut left: Alternatives,
        right: Alternatives,
        span: &Span,
    ) -> Result<Alternatives> {
        // One copy of `left` is counted already. Not measuring it again keeps a long list of
        // simple clauses from taking quadratic time.
        let left_copies = if right.len() > 1 {
            size(&left) * (right.len() - 1)
        } else {
            0
        };
        let right_copies = size(&right) * left.len();
        self.count_terms(left_copies + right_copies, span)?;

        if let [only] = &right[..] {
            for items in &mut left {
                items.extend_from_slice(only);
            }
            return Ok(left);
        }
        let mut pairs = Vec::new();
        for left_items in &left {
            for right_items in &right {
                pairs.push([&left_items[..], right_items].concat());
            }
        }
        Ok(pairs)
    }

    /// Counts terms towards the limit for the query.
    pub(super) fn count_terms(&mut self, terms: usize, span: &Span) -> Result<()> {
        self.terms_made = self.terms_made.saturating_add(terms);
        if self.terms_made > MOST_TERMS {
            let message =
                "this query has too many clauses or alternatives; move some `or` into a rule";
            return Err(self.error(ErrorKind::ProgramLimit, span, message));
        }
        Ok(())
    }
}

/// How many terms a copy of some alternatives counts for.
fn size(alternatives: &Alternatives) -> usize {
    alternatives.iter().map(|items| size_of_one(items)).sum()
}

/// How many terms a copy of one alternative counts for. Even an empty one counts.
pub fn size_of_one(items: &[Item]) -> usize {
    let mut total = 1;
    for item in items {
        total += match item {
            Item::Term(term) => 1 + term_bytes(term) / BYTES_PER_TERM,
            Item::Not(inner, _) => 1 + size(inner),
        };
    }
    total
}

fn term_bytes(term: &Term) -> usize {
    let Sides { read, bound } = Sides::of(term);
    read.into_iter().chain(bound).map(expression_bytes).sum()
}

/// About the memory that a copy takes. A name or a constant takes about as much as its text.
fn expression_bytes(expression: &Expression) -> usize {
    let heap_bytes = match &expression.kind {
        ExpressionKind::Binary(_, operands) => operands.iter().map(expression_bytes).sum(),
        ExpressionKind::Call(_, operands) => operands.iter().map(expression_bytes).sum(),
        _ => expression.span.len(),
    };
    size_of::<Expression>() + heap_bytes
}

/// The expressions of a term, by what it does with their variables.
pub struct Sides<'e> {
    pub read: Vec<&'e Expression>,
    pub bound: Vec<&'e Expression>,
}

impl Sides<'_> {
    pub fn of(term: &Term) -> Sides<'_> {
        let mut read = Vec::new();
        let mut bound = Vec::new();
        match &term.kind {
            TermKind::Atom { atom, .. } => bound = arguments(atom),
            TermKind::Not(atom) => read = arguments(atom),
            TermKind::Aggregate(aggregate) => read = arguments(&aggregate.atom),
            TermKind::Compare(left, _, right) => read = vec![left, right],
            TermKind::Assign(targets, value) => {
                read.push(value);
                bound.extend(targets);
            }
        }
        Sides { read, bound }
    }
}

fn arguments(atom: &Atom) -> Vec<&Expression> {
    match &atom.kind {
        AtomKind::Relation(_, arguments) => arguments.iter().map(|(_, value)| value).collect(),
        AtomKind::Positional(_, arguments) => arguments.iter().collect(),
        AtomKind::Record(entity, fields) => {
            let fields = fields.iter().flat_map(|(name, value)| [name, value]);
            fields.chain([entity]).collect()
        }
    }
}
