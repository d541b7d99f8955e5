//! Reading entities: `get`, `refs` and `history`.

use pomodb::json::member_key;
use pomodb::{Reference, Result};

use crate::arguments::{Format, Moment, Slot};
use crate::context::Context;
use crate::output::Cell;
use crate::results;

pub fn get(
    context: &mut Context,
    entity: &str,
    attribute: Option<String>,
    moment: &Moment,
) -> Result<()> {
    let snapshot = context.snapshot(moment)?;
    let members = match attribute {
        None => results::members(&snapshot, entity)?,
        Some(attribute) => {
            let content = snapshot.read(entity, &attribute)?;
            // A person who asks for one attribute gets only its value.
            if context.out.format == Format::Table {
                return match content {
                    Some(content) => context.out.line(&Cell::from(&content).shown()),
                    None => Ok(()),
                };
            }
            let key = member_key(&attribute.into()).into_owned();
            Vec::from_iter(content.map(|content| (key, content)))
        }
    };
    let fields = members
        .iter()
        .map(|(key, content)| (key.as_str(), content.into()));
    context.out.record(fields.collect())
}

pub fn references(context: &mut Context, entity: &str, moment: &Moment) -> Result<()> {
    let snapshot = context.snapshot(moment)?;
    let row = |direction: &str, reference: Reference| {
        Ok(vec![
            Cell::of(direction),
            Cell::of(reference.entity),
            Cell::of(reference.attribute),
            Cell::of(reference.target),
        ])
    };
    let outgoing = snapshot
        .references_from(entity)?
        .into_iter()
        .map(|reference| row("outgoing", reference));
    let incoming = snapshot
        .references_to(entity)?
        .into_iter()
        .map(|reference| row("incoming", reference));
    context.out.rows(
        &["direction", "entity", "attribute", "target"],
        outgoing.chain(incoming),
    )
}

pub fn history(context: &mut Context, slot: &Slot) -> Result<()> {
    let history = context
        .snapshot(&Moment { as_of: None })?
        .history(&slot.entity, &slot.attribute)?;
    let rows = history.into_iter().map(|revision| {
        Ok(vec![
            Cell::of(revision.fact),
            Cell::maybe(revision.value),
            Cell::of(revision.author.to_string()),
            Cell::Time(revision.time),
        ])
    });
    context.out.rows(&["fact", "value", "author", "time"], rows)
}
