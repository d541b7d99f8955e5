//! Checks on a whole program: that its recursion has a meaning, and that it ends.
//!
//! The checks look only at the form of the rules. So they refuse some programs that would have
//! ended, such as one that counts up to a bound.

use super::{
    Argument, Atom, Carried, Expression, Literal, Origin, Program, RelationId, Rule, Strata,
};
use crate::{ErrorKind, Result};

/// Refuses recursion through negation or an aggregate.
///
/// ```text
/// odd(x: X) :- number(x: X), !odd(x: X).
/// ```
///
/// This says that a number is in `odd` if it is not. In general, a negation or an aggregate has an
/// answer only once its relation is complete, so that relation must be in an earlier stratum.
pub fn check_stratified(program: &Program, strata: &Strata) -> Result<()> {
    for (head, relation) in program.relations.iter().enumerate() {
        for rule in &relation.rules {
            for literal in &rule.body {
                let (how, atom) = match literal {
                    Literal::Not(atom) => ("negates", atom),
                    Literal::Aggregate(aggregate) => ("aggregates over", &aggregate.atom),
                    _ => continue,
                };
                if strata.recurses(head, literal) {
                    let message = format!(
                        "this rule for `{}` {how} `{}`, which depends on it in turn; finish the \
                         recursion in one relation, and use `!` or the aggregate in another",
                        relation.name, program.relations[atom.relation].name
                    );
                    return Err(rule.error(ErrorKind::Stratification, message));
                }
            }
        }
    }
    Ok(())
}

/// The gate `unbounded`: refuses a recursive rule whose head may hold a new value in each round.
///
/// Recursion ends if it only combines values from a finite stock. So each variable is traced to
/// where its values come from, and none in the head may be [`Values::New`]:
///
/// ```text
/// walk(to: B, last: L, total: T) :-
///     walk(to: A, total: S),               S is recycled: the recursion has it already
///     road(from: A, to: B, miles: M),      A, B and M are finite: `road` is complete
///     L := M * 2,                          L is finite, since M is
///     T := S + M.                          T is new, so the rule is refused
/// ```
pub fn check_bounded(head: RelationId, rule: &Rule, strata: &Strata) -> Result<()> {
    if !rule
        .body
        .iter()
        .any(|literal| strata.recurses(head, literal))
    {
        return Ok(());
    }
    let values = trace_values(head, rule, strata);
    for variable in rule.head.iter().filter_map(Argument::variable) {
        if values[variable] == Values::New {
            let message = format!(
                "this recursive rule computes new values of `{}`, so it may never end; \
                 if a comparison bounds it, add `#allow unbounded`",
                rule.variables[variable]
            );
            return Err(rule.error(ErrorKind::Unbounded, message));
        }
    }
    Ok(())
}

/// What values a variable of a recursive rule can take, from the least restricted to the most.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Values {
    /// Any: they may be computed from what the last round derived.
    New,
    /// Those that the recursion has already. They are safe to copy, but not to compute with.
    Recycled,
    /// Those of a set that does not depend on the recursion. What is computed from them alone is
    /// finite too.
    Finite,
}

/// For each variable, the strongest restriction that any literal puts on it.
fn trace_values(head: RelationId, rule: &Rule, strata: &Strata) -> Vec<Values> {
    let mut values = vec![Values::New; rule.variables.len()];
    // Literals come in any order, so go over them until nothing more is learnt.
    let mut changed = true;
    while changed {
        changed = false;
        for literal in &rule.body {
            let given = values_of_outputs(literal, strata.recurses(head, literal), &values);
            for output in literal.outputs() {
                if given > values[output] {
                    values[output] = given;
                    changed = true;
                }
            }
        }
    }
    values
}

/// What values a literal gives its outputs, if its inputs take these `values`.
fn values_of_outputs(literal: &Literal, recurses: bool, values: &[Values]) -> Values {
    let has_inputs = |least: Values| literal.is_ready_if(|input| values[input] >= least);
    let only_copies = matches!(
        literal,
        Literal::Atom(_)
            | Literal::Names(..)
            | Literal::Equal { .. }
            | Literal::Assign(_, Expression::Variable(_))
    );
    // An aggregate reads an earlier stratum, so it has finitely many results whatever its group.
    let is_aggregate = matches!(literal, Literal::Aggregate(_));
    if is_aggregate || (!recurses && has_inputs(Values::Finite)) {
        Values::Finite
    } else if only_copies && has_inputs(Values::Recycled) {
        Values::Recycled
    } else {
        Values::New
    }
}

/// Refuses `@next` rules that could keep changing while nothing else does.
///
/// A live program runs further epochs until its `@next` rules derive the same twice. A rule is
/// accepted if it only keeps tuples that it has, if it needs an event from a source, or if what it
/// derives never flows back into its body:
///
/// ```text
/// #source press(button)
/// lit(button: B)@next :- lit(button: B), !press(button: B).    only keeps
/// lit(button: B)@next :- press(button: B), !lit(button: B).    needs an event
/// was(button: B)@next :- lit(button: B).                       does not flow back
/// lit(button: B)@next :- known(button: B), !lit(button: B).    refused: it would blink for ever
/// ```
pub fn check_settles(program: &Program, strata: &Strata) -> Result<()> {
    if program.carried.is_empty() {
        return Ok(());
    }
    // Across epochs, each input also reads the `@next` rules that fill it.
    let mut reads = Strata::reads(program);
    for &Carried { next, input } in &program.carried {
        reads[input].push(next);
    }
    let across_epochs = Strata::of_graph(&reads);
    let momentary = momentary_relations(program, strata);

    for &Carried { next, input } in &program.carried {
        // Only the relation that the `@next` rules were written for reads their input.
        let is_own = |atom: &Atom| reads[atom.relation].contains(&input);
        for rule in &program.relations[next].rules {
            let flows_back = rule
                .body
                .iter()
                .any(|literal| across_epochs.recurses(next, literal));
            let only_keeps =
                positive_atoms(rule).any(|atom| is_own(atom) && atom.arguments == rule.head);
            if flows_back && !only_keeps && !needs_event(rule, &momentary) {
                let message = "this `@next` rule could change its relation for ever; its body \
                               must repeat its head exactly, or read a `#source`";
                return Err(rule.error(ErrorKind::Unsafe, message.to_owned()));
            }
        }
    }
    Ok(())
}

/// Whether each relation is *momentary*: empty in every epoch in which the sources are.
fn momentary_relations(program: &Program, strata: &Strata) -> Vec<bool> {
    let mut momentary = vec![false; program.relations.len()];
    for &source in &program.sources {
        momentary[source] = true;
    }
    for group in &strata.groups {
        if program.relations[group[0]].origin != Origin::Rules {
            continue;
        }
        // Recursion cannot start from nothing. So suppose that the stratum is momentary, and see
        // whether any of its rules could derive a tuple all the same.
        for &relation in group {
            momentary[relation] = true;
        }
        let mut rules = group
            .iter()
            .flat_map(|relation| &program.relations[*relation].rules);
        if !rules.all(|rule| needs_event(rule, &momentary)) {
            for &relation in group {
                momentary[relation] = false;
            }
        }
    }
    momentary
}

/// Whether a rule derives nothing while the momentary relations are empty.
fn needs_event(rule: &Rule, momentary: &[bool]) -> bool {
    positive_atoms(rule).any(|atom| momentary[atom.relation])
}

/// The atoms of a body that are neither negated nor aggregated over.
fn positive_atoms(rule: &Rule) -> impl Iterator<Item = &Atom> {
    rule.body.iter().filter_map(|literal| match literal {
        Literal::Atom(atom) => Some(atom),
        _ => None,
    })
}
