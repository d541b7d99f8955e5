//! Compiling a query, finding the spaces that it reads, and running it.
//!
//! A program knows spaces by their place in a list. Place 0 is the space that was asked. The others
//! follow in the order of `Program::spaces`, and one space may be there at several moments.

use pomodb_core::Result;
use pomodb_core::engine::algebra::{self, Plan};
use pomodb_core::model::Cid;
use pomodb_core::program::Program;

use super::catalog::{Mode, SpaceCatalog};
use super::query::Query;
use super::rows::Rows;
use super::snapshot::Snapshot;
use crate::index::View;

/// Checks a query's text against the names that a snapshot defines.
pub fn compile(snapshot: &Snapshot, query: &Query, mode: Mode) -> Result<Program> {
    snapshot.reading(|own| query.compile(&SpaceCatalog::new(query, own, snapshot, mode)))
}

/// Evaluates a program on a snapshot, within the limits of the query that it came from.
pub fn run(snapshot: &Snapshot, query: &Query, program: Program) -> Result<Rows> {
    let spaces = spaces_of(snapshot, &program)?;
    let heads = heads(&spaces, &program)?;
    run_on_views(query, program, views(&spaces), heads)
}

/// Evaluates a program on one view for each of its spaces. The result reports `heads` as its own.
pub fn run_on_views(
    query: &Query,
    program: Program,
    views: Vec<View<'_>>,
    heads: Vec<Cid>,
) -> Result<Rows> {
    let (tuples, stats) = query.within_limits(views, |context| {
        let plan = Plan::one_off(program, context.sources)?;
        algebra::evaluate(&plan, context)
    })?;
    Ok(Rows::new(tuples, heads, stats))
}

/// The plan that [`run`] would use, as text.
pub fn explain(snapshot: &Snapshot, query: &Query) -> Result<String> {
    let program = compile(snapshot, query, Mode::Once)?;
    let spaces = spaces_of(snapshot, &program)?;
    query.within_limits(views(&spaces), |context| {
        Ok(Plan::one_off(program, context.sources)?.to_string())
    })
}

/// All the spaces that a program reads, at the snapshot's moment unless it names another.
pub fn spaces_of(snapshot: &Snapshot, program: &Program) -> Result<Vec<Snapshot>> {
    let mut spaces = vec![snapshot.clone()];
    for name in &program.spaces {
        spaces.push(snapshot.named(name)?);
    }
    Ok(spaces)
}

pub fn views(spaces: &[Snapshot]) -> Vec<View<'_>> {
    spaces.iter().map(Snapshot::view).collect()
}

/// Whether a program reads the space at this place with an AS OF of its own.
pub fn has_own_moment(program: &Program, place: usize) -> bool {
    place > 0 && program.spaces[place - 1].as_of.is_some()
}

/// The heads of a program's spaces together, sorted. Spaces at a moment of their own are left out,
/// since the program itself says which commits it reads there.
pub fn heads(spaces: &[Snapshot], program: &Program) -> Result<Vec<Cid>> {
    let mut heads = Vec::new();
    for (place, space) in spaces.iter().enumerate() {
        if !has_own_moment(program, place) {
            heads.extend(space.heads()?);
        }
    }
    heads.sort_unstable();
    heads.dedup();
    Ok(heads)
}
