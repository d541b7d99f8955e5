//! Writing from files: documents, and operations.

use std::collections::BTreeSet;
use std::path::Path;

use pomodb::{Document, Entity, Result, Snapshot, Value};

use crate::arguments::Moment;
use crate::context::Context;
use crate::input::operations;
use crate::output::Cell;

pub fn put(context: &mut Context, entity: &str, file: &Path, item_keys: Vec<String>) -> Result<()> {
    let document = context.read(file)?.document()?;
    context.space()?.transact(|tx| {
        tx.identify_items_by(item_keys);
        tx.put(entity, &document)
    })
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
            if let Some(entity) = operation.entity() {
                entities.insert(entity.to_vec());
            }
        })
    })?;
    let mut rows = Vec::new();
    for entity in entities {
        rows.extend(differences(&entity, &before, &after)?);
    }
    context.out.rows(
        &["entity", "attribute", "before", "after"],
        rows.into_iter().map(Ok),
    )
}

/// A row for each attribute of the entity that differs between the two snapshots.
fn differences(
    entity: &[u8],
    before: &Snapshot,
    after: &Snapshot,
) -> Result<Vec<Vec<Cell<'static>>>> {
    let before = before.entity(entity)?;
    let after = after.entity(entity)?;
    let members = before.iter().chain(&after).flat_map(Entity::iter);
    let attributes: BTreeSet<&Value> = members.map(|(attribute, _)| attribute).collect();
    let cell = |content: Option<&Document>| match content {
        Some(content) => Cell::from(content).into_owned(),
        None => Cell::Absent,
    };
    let mut rows = Vec::new();
    for attribute in attributes {
        let old = before.as_ref().and_then(|entity| entity.get(attribute));
        let new = after.as_ref().and_then(|entity| entity.get(attribute));
        if old != new {
            rows.push(vec![
                Cell::of(name_of(entity)),
                Cell::of(attribute),
                cell(old),
                cell(new),
            ]);
        }
    }
    Ok(rows)
}

/// An entity is shown as a string, unless it is not UTF-8.
fn name_of(entity: &[u8]) -> Value {
    match str::from_utf8(entity) {
        Ok(name) => name.into(),
        Err(_) => entity.into(),
    }
}
