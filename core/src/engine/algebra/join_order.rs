//! Join ordering: which literal of a rule's body is the outermost loop, which the next, and so on.
//! It decides what a query costs, and has no bearing on the order of its result.
//!
//! The choice is greedy. Of the literals whose inputs are bound, the next is the one that
//! multiplies the rows least. Take three stored relations:
//!
//! ```text
//! ?- lives(person: P, city: C), large(city: C), named(person: P, name: "Ada").
//!
//!           matches for each row so far
//! bound     lives    large    named     next     rows after it
//! nothing   10,000   50       2         named    2
//! P         1        50                 lives    2
//! P, C               0.5                large    1
//! ```
//!
//! A step costs a lookup and the reading of its matches, for each row that reaches it. With lookups
//! at 4, this order costs 1 × (4 + 2) + 2 × (4 + 1) + 2 × (4 + 0.5) = 25.
//!
//! The smallest relation is not always the best start. So where nothing is bound beforehand, each
//! atom is tried as the first, and the cheapest whole order wins. Starting from `large` would cost
//! 54 for that step alone. The order in which the literals were written only breaks ties.

use super::estimate::{Estimates, MOST_ROWS};
use crate::Result;
use crate::builtins::Generator;
use crate::program::{Atom, Literal, Origin};

/// A lookup in the store costs about as much as reading this many of its rows in sequence.
pub const STORE_PROBE_COST: f64 = 4.0;
/// The same for a lookup in a table in memory.
const TABLE_PROBE_COST: f64 = 0.5;
/// Beyond this many literals, trying every first atom costs more than it is likely to save.
const MOST_SEARCHED_LITERALS: usize = 16;

/// A literal in its place.
#[derive(Clone, Copy, Debug)]
pub struct Placed {
    /// Its position in the body.
    pub literal: usize,
    /// The estimated rows after it, for each row that the body starts with.
    pub rows: f64,
}

/// One way to order a body.
struct Candidate {
    order: Vec<Placed>,
    cost: f64,
}

/// Orders a safe body, given the variables that are `bound` before it.
pub fn order_body(
    body: &[Literal],
    bound: &[bool],
    estimates: &Estimates<'_>,
) -> Result<Vec<Placed>> {
    let mut best = greedy(body, bound, None, estimates)?;
    if body.len() > MOST_SEARCHED_LITERALS || bound.contains(&true) {
        return Ok(best.order);
    }
    for (first, literal) in body.iter().enumerate() {
        if let Literal::Atom(_) = literal {
            let candidate = greedy(body, bound, Some(first), estimates)?;
            if candidate.cost < best.cost {
                best = candidate;
            }
        }
    }
    Ok(best.order)
}

/// The greedy order, starting with the literal at `first` if that is given.
fn greedy(
    body: &[Literal],
    bound: &[bool],
    mut first: Option<usize>,
    estimates: &Estimates<'_>,
) -> Result<Candidate> {
    let mut bound = bound.to_vec();
    let mut waiting: Vec<usize> = (0..body.len()).collect();
    let mut order = Vec::new();
    let mut rows = 1.0;
    let mut cost = 0.0;
    while !waiting.is_empty() {
        let (literal, weight) = match first.take() {
            Some(first) => lightest(body, &[first], &bound, estimates)?,
            None => lightest(body, &waiting, &bound, estimates)?,
        };
        cost += rows * (probe_cost(&body[literal], estimates) + weight.growth);
        rows = (rows * weight.growth).min(MOST_ROWS);
        for output in body[literal].outputs() {
            bound[output] = true;
        }
        waiting.retain(|other| *other != literal);
        order.push(Placed { literal, rows });
    }
    Ok(Candidate { order, cost })
}

/// Of the literals at `positions` that are ready, the one to go next, and its weight.
fn lightest(
    body: &[Literal],
    positions: &[usize],
    bound: &[bool],
    estimates: &Estimates<'_>,
) -> Result<(usize, Weight)> {
    let mut best: Option<(usize, Weight)> = None;
    for &position in positions {
        if !body[position].is_ready(bound) {
            continue;
        }
        let weight = weigh(&body[position], bound, estimates)?;
        if best.is_none_or(|(_, best)| weight.priority < best.priority) {
            best = Some((position, weight));
        }
    }
    Ok(best.expect("a safe body always has a term that is ready"))
}

#[derive(Clone, Copy)]
struct Weight {
    /// The literal with the least goes next. It is the growth, adjusted for what the literal costs.
    priority: f64,
    /// Rows out for each row in.
    growth: f64,
}

// Only atoms have statistics. The other literals have these fixed weights, lightest first.
impl Weight {
    /// Comparisons, and computations whose results are bound already, are cheap and drop rows.
    const TEST: Weight = Weight::new(0.0, 0.5);
    /// Finding the entity that a value names, or copying a value, gives a key almost for free.
    const ENTITY: Weight = Weight::new(0.0, 1.0);
    const COPY: Weight = Weight::new(0.1, 1.0);
    /// `parts` gives one item at most.
    const PARTS: Weight = Weight::new(0.6, 0.6);
    const NEGATION: Weight = Weight::new(0.7, 0.7);
    const AGGREGATE_TEST: Weight = Weight::new(0.9, 0.5);
    /// Computing waits for lookups that keep or drop a row, and precedes those that multiply it.
    const COMPUTATION: Weight = Weight::new(1.01, 1.0);
    const AGGREGATE: Weight = Weight::new(1.02, 1.0);
    const GENERATOR: Weight = Weight::new(10.0, 10.0);

    const fn new(priority: f64, growth: f64) -> Weight {
        Weight { priority, growth }
    }
}

fn weigh(literal: &Literal, bound: &[bool], estimates: &Estimates<'_>) -> Result<Weight> {
    let only_tests = literal.outputs().iter().all(|output| bound[*output]);
    Ok(match literal {
        Literal::Atom(atom) => {
            let growth = estimates.matches(atom, bound)?;
            // Pairing every row with a relation is cheap if it is small, but not worth a guess.
            if !only_tests && is_unconnected(atom, bound) && estimates.guessed[atom.relation] {
                Weight::new(growth * MOST_ROWS, growth)
            } else {
                Weight::new(growth, growth)
            }
        }
        Literal::Not(_) => Weight::NEGATION,
        Literal::Aggregate(_) if only_tests => Weight::AGGREGATE_TEST,
        Literal::Aggregate(_) => Weight::AGGREGATE,
        _ if only_tests => Weight::TEST,
        Literal::Names(name, _) if bound[*name] => Weight::ENTITY,
        Literal::Equal { .. } => Weight::COPY,
        Literal::Generate(_, Generator::Parts, _) => Weight::PARTS,
        Literal::Generate(..) => Weight::GENERATOR,
        _ => Weight::COMPUTATION,
    })
}

/// Whether some variables are bound, and the atom has none of them.
fn is_unconnected(atom: &Atom, bound: &[bool]) -> bool {
    bound.contains(&true) && !atom.variables().any(|variable| bound[variable])
}

/// What a literal's lookup costs, for each row that reaches it.
fn probe_cost(literal: &Literal, estimates: &Estimates<'_>) -> f64 {
    let Some(atom) = literal.atom() else {
        return 0.0;
    };
    match estimates.program.relations[atom.relation].origin {
        Origin::Stored(_) => STORE_PROBE_COST,
        _ => TABLE_PROBE_COST,
    }
}
