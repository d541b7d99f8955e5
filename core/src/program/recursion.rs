//! Checks on a whole program: that its recursion has a meaning, and that it ends.

use super::{Expression, Literal, Origin, Program, RelationId, Rule, Strata};
use crate::{ErrorKind, Result};

/// Refuses recursion through negation or an aggregate.
pub fn check_stratified(program: &Program, strata: &Strata) -> Result<()> {
    for (head, relation) in program.relations.iter().enumerate() {
        for rule in &relation.rules {
            if let Some(literal) = rule
                .body
                .iter()
                .find(|literal| literal.is_negative() && strata.recurses(head, literal))
            {
                let how = if matches!(literal, Literal::Not(_)) {
                    "negates"
                } else {
                    "aggregates over"
                };
                let read = literal
                    .atom()
                    .map_or("", |atom| &program.relations[atom.relation].name);
                let message = format!(
                    "this rule for `{}` {how} `{read}`, which depends on it in turn; \
                     finish the recursion in one relation, and use `!` or the aggregate in another",
                    relation.name
                );
                return Err(rule.error(ErrorKind::Stratification, message));
            }
        }
    }
    Ok(())
}

/// The gate `unbounded`: refuses a recursive rule whose head may hold a value that is new each round.
pub fn check_bounded(head: RelationId, rule: &Rule, strata: &Strata) -> Result<()> {
    if !rule
        .body
        .iter()
        .any(|literal| strata.recurses(head, literal))
    {
        return Ok(());
    }
    // `fixed` variables take values that do not come from the recursion, so whatever is computed
    // from them alone is finite. `known` ones may also take values that the recursion already has.
    let (mut fixed, mut known) = (
        vec![false; rule.variables.len()],
        vec![false; rule.variables.len()],
    );
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for literal in &rule.body {
            let is_fixed = literal.is_ready(&fixed) && !strata.recurses(head, literal);
            let copies = matches!(
                literal,
                Literal::Atom(_)
                    | Literal::Names(..)
                    | Literal::Equal(..)
                    | Literal::Assign(_, Expression::Variable(_))
            );
            let is_fixed = is_fixed || matches!(literal, Literal::Aggregate(_));
            let is_known = is_fixed || (copies && literal.is_ready(&known));
            for output in literal.outputs() {
                changed |= (is_fixed && !fixed[output]) || (is_known && !known[output]);
                fixed[output] |= is_fixed;
                known[output] |= is_known;
            }
        }
    }
    match rule
        .head
        .iter()
        .filter_map(|argument| argument.variable())
        .find(|variable| !known[*variable])
    {
        None => Ok(()),
        Some(variable) => Err(rule.error(
            ErrorKind::Unbounded,
            format!(
                "this recursive rule computes new values of `{}`, so it may never end; \
                 if a comparison bounds it, add `#allow unbounded`",
                rule.variables[variable]
            ),
        )),
    }
}

/// Refuses `@next` rules that could keep changing while nothing else does.
///
/// A rule is safe if it only keeps tuples that it has, if it needs an event from a source, or if
/// what it derives never flows back into its body.
pub fn check_settles(program: &Program, strata: &Strata) -> Result<()> {
    if program.carried.is_empty() {
        return Ok(());
    }
    let mut reads = Strata::reads(program);
    program
        .carried
        .iter()
        .for_each(|&(next, input)| reads[input].push(next));
    let over_time = Strata::of_graph(&reads);

    // A relation is momentary if it is empty in every epoch in which the sources are.
    let mut momentary = vec![false; program.relations.len()];
    program
        .sources
        .iter()
        .for_each(|source| momentary[*source] = true);
    let needs_event = |rule: &Rule, momentary: &[bool]| {
        rule.body
            .iter()
            .any(|literal| matches!(literal, Literal::Atom(atom) if momentary[atom.relation]))
    };
    for group in strata
        .groups
        .iter()
        .filter(|group| program.relations[group[0]].origin == Origin::Rules)
    {
        group
            .iter()
            .for_each(|relation| momentary[*relation] = true);
        let mut rules = group
            .iter()
            .flat_map(|relation| &program.relations[*relation].rules);
        let all_need_events = rules.all(|rule| needs_event(rule, &momentary));
        group
            .iter()
            .for_each(|relation| momentary[*relation] = all_need_events);
    }

    for &(next, input) in &program.carried {
        let keeps = |rule: &Rule| {
            let own = |relation: RelationId| reads[relation].contains(&input);
            rule.body.iter().any(|literal| matches!(literal, Literal::Atom(atom) if own(atom.relation) && atom.arguments == rule.head))
        };
        for rule in &program.relations[next].rules {
            let feeds_back = rule
                .body
                .iter()
                .any(|literal| over_time.recurses(next, literal));
            if feeds_back && !keeps(rule) && !needs_event(rule, &momentary) {
                let message = "this `@next` rule could change its relation for ever; its body must repeat \
                               its head exactly, or read a `#source`";
                return Err(rule.error(ErrorKind::Unsafe, message.to_owned()));
            }
        }
    }
    Ok(())
}
