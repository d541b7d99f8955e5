//! Pushes each stored atom's constants, and the comparisons on its value, into its relation.

use std::collections::BTreeMap;

use crate::builtins::Comparison;
use crate::model::{Value, ValueRef, present};
use crate::program::{
    Argument, Atom, Expression, Literal, Origin, Program, Relation, RelationId, Selection, Stored,
    Variable,
};

/// Points every stored atom at a relation that holds only the tuples that it could match.
pub fn push_down(program: &mut Program) {
    let mut selections: BTreeMap<Selection, RelationId> = BTreeMap::new();
    for relation in 0..program.relations.len() {
        let mut rules = std::mem::take(&mut program.relations[relation].rules);
        for rule in &mut rules {
            spread_constants(&mut rule.body);
            for position in 0..rule.body.len() {
                let Some(atom) = rule.body[position].atom() else {
                    continue;
                };
                let whole = &program.relations[atom.relation];
                let Origin::Stored(selection) = &whole.origin else {
                    continue;
                };
                let is_positive = !rule.body[position].is_negative();
                let selection = narrow(
                    selection.clone(),
                    atom,
                    if is_positive { &rule.body } else { &[] },
                );
                let part = Relation {
                    origin: Origin::Stored(selection.clone()),
                    ..whole.clone()
                };
                let part = *selections
                    .entry(selection)
                    .or_insert_with(|| program.add(part));
                rule.body[position]
                    .atom_mut()
                    .expect("it was just read")
                    .relation = part;
            }
        }
        program.relations[relation].rules = rules;
    }
}

/// A variable that is assigned a constant is that constant in atoms and comparisons, where it can pick an index.
fn spread_constants(body: &mut [Literal]) {
    let constant = |literal: &Literal| match literal {
        Literal::Assign(variable, Expression::Constant(value)) if present(value).is_some() => {
            Some((*variable, value.clone()))
        }
        _ => None,
    };
    for (variable, value) in body.iter().filter_map(constant).collect::<Vec<_>>() {
        for literal in &mut *body {
            match literal {
                Literal::Atom(atom) => {
                    let mentions = atom
                        .arguments
                        .iter_mut()
                        .filter(|argument| argument.variable() == Some(variable));
                    mentions.for_each(|argument| *argument = Argument::Constant(value.clone()));
                }
                Literal::Compare(left, _, right) => {
                    let sides = [left, right].into_iter().filter(
                        |side| matches!(side, Expression::Variable(own) if *own == variable),
                    );
                    sides.for_each(|side| *side = Expression::Constant(value.clone()));
                }
                _ => {}
            }
        }
    }
}

/// The comparisons stay in the rule, so the bounds need not be exact.
fn narrow(mut selection: Selection, atom: &Atom, body: &[Literal]) -> Selection {
    for (constant, argument) in selection.constants.iter_mut().zip(&atom.arguments) {
        *constant = argument.constant().cloned();
    }
    let value = atom
        .arguments
        .get(Stored::VALUE)
        .and_then(|argument| argument.variable());
    let Some(value) = value.filter(|_| selection.relation.has_values()) else {
        return selection;
    };
    for (comparison, bound) in body
        .iter()
        .filter_map(|literal| comparison_with_constant(literal, value))
    {
        let tighten = |known: &mut Option<Value>, tighter: Comparison| {
            if known
                .as_ref()
                .is_none_or(|known| tighter.holds(ValueRef::from(bound), known.into()))
            {
                *known = Some(bound.clone());
            }
        };
        if matches!(
            comparison,
            Comparison::Equal | Comparison::Greater | Comparison::AtLeast
        ) {
            tighten(&mut selection.low, Comparison::Greater);
        }
        if matches!(
            comparison,
            Comparison::Equal | Comparison::Less | Comparison::AtMost
        ) {
            tighten(&mut selection.high, Comparison::Less);
        }
    }
    selection
}

/// The literal as `variable comparison constant`, if it has that form either way round.
fn comparison_with_constant(literal: &Literal, variable: Variable) -> Option<(Comparison, &Value)> {
    match literal {
        Literal::Compare(Expression::Variable(left), comparison, Expression::Constant(right))
            if *left == variable =>
        {
            Some((*comparison, right))
        }
        Literal::Compare(Expression::Constant(left), comparison, Expression::Variable(right))
            if *right == variable =>
        {
            Some((comparison.mirrored(), left))
        }
        _ => None,
    }
}
