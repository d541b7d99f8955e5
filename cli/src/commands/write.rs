//! Writing from files: documents, and operations.

use std::collections::BTreeSet;
use std::path::Path;

use pomodb::{Document, Entity, Result, Value};

use crate::arguments::Moment;
use crate::context::Context;
use crate::input::operations;
use crate::output::Cell;

pub fn put(context: &mut Context, entity: &str, file: &Path) -> Result<()> {
    let document = context.read(file)?.document()?;
    context.space()?.transact(|tx| tx.put(entity, &document))
}

pub fn apply(context: &mut Context, file: &Path) -> Result<()> {
    let mut text = context.read(file)?;
    let bar = context.progress("Applying", text.bytes);
    context
        .space()?
        .transact(|tx| operations::apply(&mut text, tx, |_, bytes| bar.inc(bytes)))
}

/// Prints each value that the operations would change.
pub fn dry_run(context: &mut Context, file: &Path) -> Result<()> {
    let mut text = context.read(file)?;
    let before = context.snapshot(&Moment { as_of: None })?;
    let mut entities = BTreeSet::new();
    let after = before.what_if(|tx| {
        operations::apply(&mut text, tx, |operation, _| {
            entities.extend(operation.entity().map(<[u8]>::to_vec))
        })
    })?;
    let owned = |content: Option<&Document>| {
        content.map_or(Cell::Absent, |content| Cell::from(content).into_owned())
    };
    let mut rows = Vec::new();
    for entity in entities {
        let states = [before.entity(&entity)?, after.entity(&entity)?];
        let attributes: BTreeSet<&Value> = states
            .iter()
            .flatten()
            .flat_map(Entity::iter)
            .map(|(attribute, _)| attribute)
            .collect();
        for attribute in attributes {
            let [old, new] = states
                .each_ref()
                .map(|state| state.as_ref()?.get(attribute));
            if old != new {
                rows.push(vec![
                    Cell::of(name_of(&entity)),
                    Cell::of(attribute),
                    owned(old),
                    owned(new),
                ]);
            }
        }
    }
    context.out.rows(
        &["entity", "attribute", "before", "after"],
        rows.into_iter().map(Ok),
    )
}

/// An entity is shown as a string, unless it is not UTF-8.
fn name_of(entity: &[u8]) -> Value {
    match str::from_utf8(entity) {
        Ok(name) => name.into(),
        Err(_) => entity.into(),
    }
}
