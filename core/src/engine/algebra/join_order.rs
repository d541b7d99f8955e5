//! The order of a rule's terms: at each step, whichever term multiplies the rows least.
//!
//! Where the first atom is a free choice, each is tried and the cheapest whole order wins. The order
//! in which the terms were written only breaks ties.

use super::estimate::{Estimates, MOST_ROWS};
use crate::Result;
use crate::builtins::Generator;
use crate::program::{Literal, Origin};

/// A lookup in the store costs about as much as reading this many of its rows in sequence.
pub const STORE_PROBE_COST: f64 = 4.0;
/// Beyond this many terms, trying every first atom costs more than it is likely to save.
const SEARCHED_TERMS: usize = 16;

/// A term in its place.
#[derive(Clone, Copy, Debug)]
pub struct Placed {
    /// Its position in the body.
    pub literal: usize,
    /// The estimated rows after it, for each row that the body starts with.
    pub rows: f64,
}

/// Orders a safe body, given the variables that are `bound` before it.
pub fn order(body: &[Literal], bound: &[bool], estimates: &Estimates<'_>) -> Result<Vec<Placed>> {
    let (mut best, mut least) = greedy(body, bound, None, estimates)?;
    if body.len() <= SEARCHED_TERMS && !bound.contains(&true) {
        for first in (0..body.len()).filter(|first| matches!(body[*first], Literal::Atom(_))) {
            let (placed, cost) = greedy(body, bound, Some(first), estimates)?;
            if cost < least {
                (best, least) = (placed, cost);
            }
        }
    }
    Ok(best)
}

fn greedy(
    body: &[Literal],
    bound: &[bool],
    mut first: Option<usize>,
    estimates: &Estimates<'_>,
) -> Result<(Vec<Placed>, f64)> {
    let mut bound = bound.to_vec();
    let mut waiting: Vec<usize> = (0..body.len()).collect();
    let (mut placed, mut rows, mut cost) = (Vec::new(), 1.0, 0.0);
    while !waiting.is_empty() {
        let mut best: Option<(usize, Weight)> = None;
        for &literal in waiting.iter().filter(|literal| {
            first.is_none_or(|first| first == **literal) && body[**literal].is_ready(&bound)
        }) {
            let weight = weigh(&body[literal], &bound, estimates)?;
            if best
                .as_ref()
                .is_none_or(|(_, best)| weight.priority < best.priority)
            {
                best = Some((literal, weight));
            }
        }
        let (literal, weight) = best.expect("a safe body always has a term that is ready");
        cost += rows * (weight.probe + weight.growth);
        rows = (rows * weight.growth).min(MOST_ROWS);
        body[literal]
            .outputs()
            .into_iter()
            .for_each(|output| bound[output] = true);
        waiting.retain(|other| *other != literal);
        placed.push(Placed { literal, rows });
        first = None;
    }
    Ok((placed, cost))
}

struct Weight {
    /// The term with the least goes next.
    priority: f64,
    /// Rows out for each row in.
    growth: f64,
    /// Cost for each row in.
    probe: f64,
}

fn weigh(literal: &Literal, bound: &[bool], estimates: &Estimates<'_>) -> Result<Weight> {
    let only_tests = literal.outputs().iter().all(|output| bound[*output]);
    let (priority, growth) = match literal {
        Literal::Atom(atom) => {
            let growth = estimates.matches(atom, bound)?;
            // Pairing every row with a relation is cheap if it is small, but not worth a guess.
            let unconnected = !only_tests
                && bound.contains(&true)
                && !atom.variables().any(|variable| bound[variable]);
            (
                if unconnected && estimates.guessed[atom.relation] {
                    growth * MOST_ROWS
                } else {
                    growth
                },
                growth,
            )
        }
        Literal::Not(_) => (0.7, 0.7),
        Literal::Aggregate(_) => {
            if only_tests {
                (0.9, 0.5)
            } else {
                (1.02, 1.0)
            }
        }
        _ if only_tests => (0.0, 0.5),
        Literal::Names(name, _) if bound[*name] => (0.0, 1.0),
        Literal::Equal(..) => (0.1, 1.0),
        Literal::Generate(_, Generator::Parts, _) => (0.6, 0.6),
        Literal::Generate(..) => (10.0, 10.0),
        // Computing waits for the lookups that keep or drop a row, and precedes those that multiply it.
        _ => (1.01, 1.0),
    };
    let origin = literal
        .atom()
        .map(|atom| &estimates.program.relations[atom.relation].origin);
    let probe = match origin {
        Some(Origin::Stored(_)) => STORE_PROBE_COST,
        Some(_) => 0.5,
        None => 0.0,
    };
    Ok(Weight {
        priority,
        growth,
        probe,
    })
}
