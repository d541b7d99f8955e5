//! Checks on one rule: that every variable gets a value, and that its atoms are connected.

use super::{Argument, Literal, Rule, Span, Variable, bind_all};
use crate::{ErrorKind, Result};

/// Where the parts of a rule were written.
#[derive(Debug, Default)]
pub struct Places {
    /// The first mention of each variable.
    pub variables: Vec<Span>,
    /// The term that each literal came from.
    pub literals: Vec<Span>,
}

/// Settles which variables of each aggregate are shared with the rest of the body.
pub fn group_aggregates(rule: &mut Rule, places: &Places) -> Result<()> {
    let mut outer = vec![false; rule.variables.len()];
    rule.body
        .iter()
        .flat_map(Literal::outputs)
        .for_each(|variable| outer[variable] = true);
    for (literal, span) in rule.body.iter_mut().zip(&places.literals) {
        let Literal::Aggregate(aggregate) = literal else {
            continue;
        };
        for &input in &aggregate.inputs {
            let name = &rule.variables[input];
            let message = if outer[input] {
                format!(
                    "`{name}` is aggregated here and also bound outside; give one of the two another name"
                )
            } else if !aggregate.atom.variables().any(|variable| variable == input) {
                format!("`{name}` must appear in the atom that it is aggregated over")
            } else {
                continue;
            };
            return Err(rule.text.error(ErrorKind::Unsafe, span, message));
        }
        aggregate.group = aggregate
            .atom
            .variables()
            .filter(|variable| outer[*variable])
            .collect();
        aggregate.group.sort_unstable();
        aggregate.group.dedup();
    }
    Ok(())
}

/// Refuses a rule with a variable that no order of its terms would bind. Returns the bound ones.
pub fn check_bound(rule: &Rule, places: &Places) -> Result<Vec<bool>> {
    let mut bound = vec![false; rule.variables.len()];
    let waiting = bind_all(&rule.body, &mut bound);
    let needed = waiting
        .iter()
        .flat_map(|literal| literal.inputs())
        .chain(rule.head.iter().filter_map(Argument::variable));
    let assigned = |variable: &Variable| {
        waiting
            .iter()
            .any(|literal| literal.outputs().contains(variable))
    };
    // A variable that nothing assigns is the cause, and those computed from it only follow.
    let Some(variable) = needed
        .filter(|variable| !bound[*variable])
        .min_by_key(assigned)
    else {
        return Ok(bound);
    };

    let name = &rule.variables[variable];
    let inside = |literal: &&Literal| {
        literal
            .atom()
            .is_some_and(|atom| atom.variables().any(|other| other == variable))
    };
    let message = match rule.body.iter().find(inside) {
        _ if assigned(&variable) => format!("`{name}` is computed from itself"),
        Some(Literal::Not(_)) => {
            format!("`{name}` appears only under `!`; bind it in another atom, or write `_`")
        }
        Some(_) => {
            format!("`{name}` is local to its aggregate; to group by it, bind it in another atom")
        }
        None => {
            format!("nothing gives `{name}` a value; bind it in an atom, or assign it with `:=`")
        }
    };
    Err(rule
        .text
        .error(ErrorKind::Unsafe, &places.variables[variable], message))
}

/// The gate `cartesian`: refuses atoms with variables that nothing in the body connects.
pub fn check_connected(rule: &Rule, places: &Places) -> Result<()> {
    let mut leaders: Vec<Variable> = (0..rule.variables.len()).collect();
    let leader = |leaders: &[Variable], mut variable: Variable| {
        while leaders[variable] != variable {
            variable = leaders[variable];
        }
        variable
    };
    // The atoms that one `E{…}` stands for belong together, even if `E` is a constant.
    let mut previous: Option<(&Span, Variable)> = None;
    for (literal, span) in rule.body.iter().zip(&places.literals) {
        for variable in literal.inputs().into_iter().chain(literal.outputs()) {
            if let Some((_, other)) = previous.filter(|(term, _)| *term == span) {
                let (left, right) = (leader(&leaders, variable), leader(&leaders, other));
                leaders[left] = right;
            }
            previous = Some((span, variable));
        }
    }
    let named = |variable: &Variable| rule.variables[*variable] != "_";
    let mut atoms = rule
        .body
        .iter()
        .zip(&places.literals)
        .filter_map(|(literal, span)| match literal {
            Literal::Atom(atom) => Some((atom.variables().find(named)?, span)),
            _ => None,
        });
    let Some((first, _)) = atoms.next() else {
        return Ok(());
    };
    match atoms.find(|(variable, _)| leader(&leaders, *variable) != leader(&leaders, first)) {
        None => Ok(()),
        Some((variable, span)) => Err(rule.text.error(
            ErrorKind::Cartesian,
            span,
            format!(
                "nothing connects `{}` with `{}`, so every row would pair with every other; \
                 share a variable, or add `#allow cartesian`",
                rule.variables[variable], rule.variables[first]
            ),
        )),
    }
}
