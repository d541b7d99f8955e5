//! Pushing selections down: each stored atom's constants, and the comparisons on its value, move
//! into its relation, where the store's indexes can serve them.
//!
//! ```text
//! adult(who: E) :- value(entity: E, attribute: "age", value: Age), Age > 17.
//! ```
//!
//! Here the atom gets a relation of its own: the tuples of `value` whose attribute is "age" and
//! whose value is 17 or more. That is a little too much, as a selection includes its bounds. The
//! comparison stays in the rule, and drops the rest.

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
                let literal = &rule.body[position];
                let Some(atom) = literal.atom() else {
                    continue;
                };
                let whole = &program.relations[atom.relation];
                let Origin::Stored(selection) = &whole.origin else {
                    continue;
                };
                let mut selection = selection.clone();
                set_constants(&mut selection, atom);
                // The rule's comparisons do not limit what a negation or an aggregate looks at.
                if !literal.is_negative() {
                    set_bounds(&mut selection, atom, &rule.body);
                }
                let part = Relation {
                    origin: Origin::Stored(selection.clone()),
                    ..whole.clone()
                };
                // Atoms with equal selections share a relation, and so what is read from the store.
                let part = *selections
                    .entry(selection)
                    .or_insert_with(|| program.add(part));
                let atom = rule.body[position].atom_mut().expect("it was just read");
                atom.relation = part;
            }
        }
        program.relations[relation].rules = rules;
    }
}

/// Puts the constant of each `X := constant` in place of `X`, where it can pick an index.
fn spread_constants(body: &mut [Literal]) {
    let assignment = |literal: &Literal| match literal {
        Literal::Assign(variable, Expression::Constant(value)) if present(value).is_some() => {
            Some((*variable, value.clone()))
        }
        _ => None,
    };
    let assignments: Vec<_> = body.iter().filter_map(assignment).collect();
    for (variable, value) in assignments {
        for literal in &mut *body {
            substitute(literal, variable, &value);
        }
    }
}

/// Replaces a variable where it is an argument of an atom, or a whole side of a comparison.
fn substitute(literal: &mut Literal, variable: Variable, value: &Value) {
    match literal {
        Literal::Atom(atom) => {
            for argument in &mut atom.arguments {
                if argument.variable() == Some(variable) {
                    *argument = Argument::Constant(value.clone());
                }
            }
        }
        Literal::Compare(left, _, right) => {
            for side in [left, right] {
                if matches!(side, Expression::Variable(own) if *own == variable) {
                    *side = Expression::Constant(value.clone());
                }
            }
        }
        _ => {}
    }
}

fn set_constants(selection: &mut Selection, atom: &Atom) {
    for (constant, argument) in selection.constants.iter_mut().zip(&atom.arguments) {
        *constant = argument.constant().cloned();
    }
}

/// Bounds the value column by the comparisons that `body` makes of the atom's value.
fn set_bounds(selection: &mut Selection, atom: &Atom, body: &[Literal]) {
    use Comparison::{AtLeast, AtMost, Equal, Greater, Less};

    if !selection.relation.has_values() {
        return;
    }
    let Some(Argument::Variable(value)) = atom.arguments.get(Stored::VALUE) else {
        return;
    };
    for literal in body {
        let Some((comparison, constant)) = comparison_with_constant(literal, *value) else {
            continue;
        };
        if matches!(comparison, Equal | Greater | AtLeast) {
            tighten(&mut selection.low, constant, Greater);
        }
        if matches!(comparison, Equal | Less | AtMost) {
            tighten(&mut selection.high, constant, Less);
        }
    }
}

/// Makes `new` the bound, if there is none yet or `new tighter old` holds.
fn tighten(bound: &mut Option<Value>, new: &Value, tighter: Comparison) {
    if bound
        .as_ref()
        .is_none_or(|old| tighter.holds(ValueRef::from(new), old.into()))
    {
        *bound = Some(new.clone());
    }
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
