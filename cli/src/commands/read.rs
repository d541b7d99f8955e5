//! Reading entities: `get`, `refs`, `history` and `export`.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use pomodb::json::{ENTITY_KEY, attribute_key, member_key};
use pomodb::{Reference, Result, Snapshot, Value};

use crate::arguments::{Format, Moment, Slot};
use crate::context::Context;
use crate::output::{Cell, Output, json_object};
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

pub fn export(context: &mut Context, prefix: &str, moment: &Moment) -> Result<()> {
    let snapshot = context.snapshot(moment)?;
    match context.out.format {
        Format::Json => export_objects(&mut context.out, &snapshot, prefix),
        Format::Table | Format::Csv => export_rows(&mut context.out, &snapshot, prefix),
    }
}

/// Each entity is an object with its own attributes, so one pass will do.
fn export_objects(out: &mut Output, snapshot: &Snapshot, prefix: &str) -> Result<()> {
    for entity in snapshot.entities(prefix)? {
        let entity = entity?;
        let mut fields = vec![(Cow::from(ENTITY_KEY), Cell::from(entity.id()))];
        for (attribute, content) in entity.iter() {
            fields.push((attribute_key(attribute), Cell::from(content)));
        }
        out.line(&json_object(fields.iter().map(|(key, cell)| (key, cell))))?;
    }
    Ok(())
}

/// The columns are every attribute that any of the entities has, which takes a pass of its own.
fn export_rows(out: &mut Output, snapshot: &Snapshot, prefix: &str) -> Result<()> {
    let mut attributes: BTreeSet<Value> = BTreeSet::new();
    for entity in snapshot.entities(prefix)? {
        attributes.extend(entity?.iter().map(|(attribute, _)| attribute.clone()));
    }
    let mut columns = vec![Cow::from(ENTITY_KEY)];
    columns.extend(attributes.iter().map(attribute_key));
    let positions: BTreeMap<&Value, usize> = attributes.iter().zip(1..).collect();

    let rows = snapshot.entities(prefix)?.map(|entity| {
        let entity = entity?;
        let mut row = vec![Cell::Absent; columns.len()];
        row[0] = Cell::of(entity.id());
        for (attribute, content) in entity.iter() {
            row[positions[attribute]] = Cell::from(content).into_owned();
        }
        Ok(row)
    });
    out.rows(&columns, rows)
}
