//! An entity position matches a string or bytes by content, while every other join matches on type
//! too. So a variable that is bound both ways is split in two, joined by [`Literal::Names`], and the
//! result does not depend on which atom is read first.

use std::collections::{BTreeMap, BTreeSet};

use crate::program::{Argument, Literal, Program, Rule, Variable};

/// Splits such variables, and returns those that only entity positions bind.
pub fn match_by_content(rule: &mut Rule, program: &Program) -> BTreeSet<Variable> {
    let (mut entities, mut others) = (BTreeSet::new(), BTreeSet::new());
    for literal in &rule.body {
        let Literal::Atom(atom) = literal else {
            others.extend(literal.outputs());
            continue;
        };
        for (column, argument) in atom.arguments.iter().enumerate() {
            let is_entity = program.relations[atom.relation]
                .entity_columns
                .contains(&column);
            (if is_entity {
                &mut entities
            } else {
                &mut others
            })
            .extend(argument.variable());
        }
    }

    let mut twins: BTreeMap<Variable, Variable> = BTreeMap::new();
    let mut body = std::mem::take(&mut rule.body);
    for literal in &mut body {
        let Some(atom) = literal.atom_mut() else {
            continue;
        };
        for &column in &program.relations[atom.relation].entity_columns {
            if let Some(variable) = atom.arguments[column]
                .variable()
                .filter(|variable| others.contains(variable))
            {
                let name = format!("entity({})", rule.variables[variable]);
                atom.arguments[column] = Argument::Variable(
                    *twins
                        .entry(variable)
                        .or_insert_with(|| rule.add_variable(name)),
                );
            }
        }
        if let Literal::Aggregate(aggregate) = literal {
            let outer = |variable: &Variable| {
                aggregate.group.contains(variable) || twins.values().any(|twin| twin == variable)
            };
            aggregate.group = aggregate.atom.variables().filter(outer).collect();
        }
    }
    body.extend(
        twins
            .into_iter()
            .map(|(name, entity)| Literal::Names(name, entity)),
    );
    rule.body = body;
    &entities - &others
}
