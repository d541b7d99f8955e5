//! Joins between entities and the values that name them.
//!
//! An entity position matches a string or bytes by content: the bytes `hex("687562")` name the
//! entity `"hub"`. Every other join matches on type too. So what would `Whole` be here, if the
//! first atom finds those bytes?
//!
//! ```text
//! value(Part, "inside", Whole), value(Whole, "maker", M)
//! ```
//!
//! It would be the bytes or the string, depending on which atom is read first. To keep the result
//! independent of the plan, a variable that is bound both ways is split in two. Its *twin* takes
//! the entity positions, and [`Literal::Names`] joins the two:
//!
//! ```text
//! value(Part, "inside", Whole), value(Twin, "maker", M), Names(Whole, Twin)
//! ```

use std::collections::{BTreeMap, BTreeSet};

use crate::program::{Argument, Literal, Program, Rule, Variable};

/// Splits the variables that need it, and returns those that only entity positions bind.
pub fn match_by_content(rule: &mut Rule, program: &Program) -> BTreeSet<Variable> {
    let bound = Bound::in_rule(rule, program);
    let mut twins: BTreeMap<Variable, Variable> = BTreeMap::new();
    // The body is taken out, so that the rule can get new variables meanwhile.
    let mut body = std::mem::take(&mut rule.body);
    for literal in &mut body {
        let Some(atom) = literal.atom_mut() else {
            continue;
        };
        for &column in &program.relations[atom.relation].entity_columns {
            if let Argument::Variable(variable) = &mut atom.arguments[column]
                && bound.as_values.contains(variable)
            {
                let name = format!("entity({})", rule.variables[*variable]);
                let twin = twins.entry(*variable);
                *variable = *twin.or_insert_with(|| rule.add_variable(name));
            }
        }
        // A twin is bound outside the aggregate, so it belongs to the group.
        if let Literal::Aggregate(aggregate) = literal {
            let is_outer = |variable: &Variable| {
                aggregate.group.contains(variable) || twins.values().any(|twin| twin == variable)
            };
            aggregate.group = aggregate.atom.variables().filter(is_outer).collect();
        }
    }
    for (variable, twin) in twins {
        body.push(Literal::Names(variable, twin));
    }
    rule.body = body;
    &bound.as_entities - &bound.as_values
}

/// The variables of a rule, by how they are bound. One may be in both sets.
#[derive(Default)]
struct Bound {
    /// By an entity position of an atom.
    as_entities: BTreeSet<Variable>,
    /// By any other position or literal.
    as_values: BTreeSet<Variable>,
}

impl Bound {
    fn in_rule(rule: &Rule, program: &Program) -> Bound {
        let mut bound = Bound::default();
        for literal in &rule.body {
            let Literal::Atom(atom) = literal else {
                bound.as_values.extend(literal.outputs());
                continue;
            };
            let entity_columns = &program.relations[atom.relation].entity_columns;
            for (column, argument) in atom.arguments.iter().enumerate() {
                let Some(variable) = argument.variable() else {
                    continue;
                };
                if entity_columns.contains(&column) {
                    bound.as_entities.insert(variable);
                } else {
                    bound.as_values.insert(variable);
                }
            }
        }
        bound
    }
}
