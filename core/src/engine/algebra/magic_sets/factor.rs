//! Factoring, for recursion that moves its known columns and passes the others through:
//!
//! ```text
//! reach(from: A, to: C) :- hop(from: A, to: B), reach(from: B, to: C).
//! ```
//!
//! Asked for one `from`, magic sets would derive the answers of every node on the way, which is
//! quadratic. Instead a *walk* relation records the nodes reached from each start, and the
//! non-recursive rules are applied at those. Left and right recursion then cost the same.

use super::pick;
use crate::program::{
    Argument, Atom, Expression, Literal, Program, RelationId, Rule, Strata, bind_all,
};

/// Whether every recursive rule of `relation` has that form.
pub fn applies(program: &Program, strata: &Strata, relation: RelationId, known: &[bool]) -> bool {
    let alone = strata.groups[strata.of[relation]].len() == 1;
    alone
        && strata.recursive[relation]
        && program.relations[relation]
            .rules
            .iter()
            .all(|rule| fits(rule, relation, known))
}

fn split(rule: &Rule, relation: RelationId) -> (Vec<&Atom>, Vec<&Literal>) {
    let is_call = |literal: &&Literal| literal.atom().is_some_and(|atom| atom.relation == relation);
    let (calls, rest): (Vec<_>, _) = rule.body.iter().partition(is_call);
    (calls.into_iter().filter_map(Literal::atom).collect(), rest)
}

fn fits(rule: &Rule, relation: RelationId, known: &[bool]) -> bool {
    let (calls, rest) = split(rule, relation);
    let [call] = calls[..] else {
        return calls.is_empty();
    };

    // The rest runs without the call, so it must be safe alone and unable to fail with an error.
    let simple =
        |side: &Expression| matches!(side, Expression::Variable(_) | Expression::Constant(_));
    let harmless = |literal: &&Literal| match literal {
        Literal::Compare(left, _, right) => simple(left) && simple(right),
        other => {
            matches!(
                other,
                Literal::Atom(_) | Literal::Not(_) | Literal::Names(..) | Literal::Equal(..)
            )
        }
    };
    let mut bound = vec![false; rule.variables.len()];
    pick(&rule.head, known)
        .iter()
        .filter_map(Argument::variable)
        .for_each(|variable| bound[variable] = true);
    let waiting = bind_all(rest.iter().copied(), &mut bound);

    let column_fits = |(column, argument): (usize, &Argument)| match argument {
        Argument::Constant(_) => known[column],
        Argument::Variable(variable) if known[column] => bound[*variable],
        Argument::Variable(variable) => {
            let mentions = rule
                .head
                .iter()
                .chain(&call.arguments)
                .filter(|other| *other == argument)
                .count();
            rule.head[column] == *argument && mentions == 2 && !bound[*variable]
        }
        Argument::Any => false,
    };
    waiting.is_empty()
        && rest.iter().all(harmless)
        && call.arguments.iter().enumerate().all(column_fits)
}

/// Variables for where a walk started.
fn starts(rule: &mut Rule, known: &[bool]) -> Vec<Argument> {
    known
        .iter()
        .filter(|known| **known)
        .map(|_| Argument::Variable(rule.add_variable("Start".to_owned())))
        .collect()
}

/// The rule that starts a walk at each value asked for.
pub fn start(near: &Rule, demand: RelationId, known: &[bool]) -> Rule {
    let mut rule = near.clone();
    let arguments = starts(&mut rule, known);
    rule.with(
        [&arguments[..], &arguments].concat(),
        vec![Literal::Atom(Atom {
            relation: demand,
            arguments,
        })],
    )
}

/// A rule in its factored form, the atom over the walk that it starts from, and whether it derives a
/// further step of the walk instead of an answer.
pub fn rule(
    original: &Rule,
    relation: RelationId,
    known: &[bool],
    walk: RelationId,
) -> (Rule, Atom, bool) {
    let (calls, rest) = split(original, relation);
    let mut rule = original.with(original.head.clone(), rest.into_iter().cloned().collect());
    let starts = starts(&mut rule, known);
    let guard = Atom {
        relation: walk,
        arguments: [&starts[..], &pick(&original.head, known)].concat(),
    };
    match calls.first() {
        Some(call) => rule.head = [starts, pick(&call.arguments, known)].concat(),
        None => {
            let asked = rule.head.iter_mut().zip(known).filter(|(_, known)| **known);
            asked
                .zip(starts)
                .for_each(|((argument, _), start)| *argument = start);
        }
    }
    (rule, guard, !calls.is_empty())
}
