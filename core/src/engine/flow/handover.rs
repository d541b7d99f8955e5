//! Passing the tuples that were fed or carried from a program to the one that replaces it.
//!
//! The two number their relations differently, so inputs go by name. One keeps its tuples if the
//! new program has an input of that name with the same attributes, in whatever order. Any other
//! starts empty.

use super::running::Input;
use crate::program::{Program, Relation};

pub fn sources(program: &Program) -> Vec<&Relation> {
    let ids = program.sources.iter();
    ids.map(|id| &program.relations[*id]).collect()
}

pub fn carried(program: &Program) -> Vec<&Relation> {
    let ids = program.carried.iter().map(|carried| carried.input);
    ids.map(|id| &program.relations[id]).collect()
}

/// The tuples for each of the `new` inputs, given those of the `old` ones.
pub fn hand_over(old: &[&Relation], tuples: Vec<Input>, new: &[&Relation]) -> Vec<Input> {
    // Several modules may use one name. Each old input is given away once, so those pair in order.
    let mut unclaimed: Vec<(&Relation, Input)> = old.iter().copied().zip(tuples).collect();
    let mut claim = |new: &Relation| {
        let mut candidates = unclaimed.iter().enumerate();
        let (position, order) =
            candidates.find_map(|(position, (old, _))| Some((position, reordering(old, new)?)))?;
        let (_, mut tuples) = unclaimed.remove(position);
        for tuple in &mut tuples {
            *tuple = order.iter().map(|column| tuple[*column].clone()).collect();
        }
        // Carried tuples are compared from epoch to epoch as sorted lists.
        tuples.sort_unstable();
        Some(tuples)
    };
    new.iter()
        .map(|new| claim(new).unwrap_or_default())
        .collect()
}

/// Where `old` has each column of `new`, if the two are the same input.
fn reordering(old: &Relation, new: &Relation) -> Option<Vec<usize>> {
    if old.name != new.name || old.columns.len() != new.columns.len() {
        return None;
    }
    let position = |name: &String| old.columns.iter().position(|column| column == name);
    new.columns.iter().map(position).collect()
}
