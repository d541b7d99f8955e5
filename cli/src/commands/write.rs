//! Writing from files: documents, and operations.

use std::collections::BTreeSet;
use std::path::Path;

use pomodb::{Cid, Document, Entity, Result, Transaction, Value};
use pomodb_core::model::ValueRef;

use crate::arguments::Moment;
use crate::context::Context;
use crate::input::{Text, operations};
use crate::output::Cell;

pub fn put(context: &mut Context, entity: &str, mut text: Text) -> Result<Option<Cid>> {
    let document: Document = text
        .whole()?
        .parse()
        .map_err(|error: pomodb::Error| error.context(&text.name))?;
    commit(context, |tx| tx.put(entity, &document))
}

pub fn apply(context: &mut Context, mut text: Text) -> Result<Option<Cid>> {
    let bar = context.progress("Applying", text.bytes);
    commit(context, |tx| {
        operations::apply(&mut text, tx, |_, bytes| bar.inc(bytes))
    })
}

fn commit(
    context: &mut Context,
    edit: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
) -> Result<Option<Cid>> {
    let space = context.space()?;
    let mut transaction = space.transaction()?;
    edit(&mut transaction).and_then(|()| transaction.commit())
}

/// Prints each value that the operations would change.
pub fn dry_run(context: &mut Context, file: &Path) -> Result<()> {
    let mut text = context.read(file)?;
    let before = context.snapshot(&Moment { as_of: None })?;
    let mut entities = BTreeSet::new();
    let after = before
        .what_if(|tx| operations::apply(&mut text, tx, |entity, _| entities.extend(entity)))?;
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
                    Cell::of(ValueRef::entity(&entity).to_value()),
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
