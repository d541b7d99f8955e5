//! Reading entities.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use pomodb::{Document, Entity, Reference, Result, Value};
use pomodb_core::model::json::{ENTITY_KEY, attribute_key, member_key};

use crate::arguments::{Format, Moment, Slot};
use crate::context::Context;
use crate::output::{Cell, json_object};

pub fn get(
    context: &mut Context,
    entity: &str,
    attribute: Option<String>,
    moment: &Moment,
) -> Result<()> {
    let snapshot = context.snapshot(moment)?;
    let values: Vec<(Value, Document)> = match &attribute {
        Some(attribute) => snapshot
            .read(entity, attribute)?
            .map(|value| (attribute.into(), value))
            .into_iter()
            .collect(),
        None => snapshot
            .entity(entity)?
            .iter()
            .flat_map(Entity::iter)
            .map(|(attribute, value)| (attribute.clone(), value.clone()))
            .collect(),
    };
    if attribute.is_some() && context.out.format == Format::Table {
        return values
            .iter()
            .try_for_each(|(_, value)| context.out.line(&Cell::from(value).shown()));
    }
    let keys: Vec<Cow<'_, str>> = values
        .iter()
        .map(|(attribute, _)| member_key(attribute))
        .collect();
    context.out.record(
        keys.iter()
            .zip(&values)
            .map(|(key, (_, value))| (&**key, value.into()))
            .collect(),
    )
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
    if context.out.format == Format::Json {
        return snapshot.entities(prefix)?.try_for_each(|entity| {
            let entity = entity?;
            let attributes = entity
                .iter()
                .map(|(attribute, value)| (attribute_key(attribute), value.into()));
            let fields: Vec<(Cow<'_, str>, Cell<'_>)> = [(ENTITY_KEY.into(), entity.id().into())]
                .into_iter()
                .chain(attributes)
                .collect();
            context
                .out
                .line(&json_object(fields.iter().map(|(key, cell)| (key, cell))))
        });
    }
    // The columns are every attribute that any of the entities has, which takes a pass of its own.
    let mut attributes: BTreeSet<Value> = BTreeSet::new();
    for entity in snapshot.entities(prefix)? {
        attributes.extend(entity?.iter().map(|(attribute, _)| attribute.clone()));
    }
    let positions: BTreeMap<&Value, usize> = attributes.iter().zip(1..).collect();
    let columns: Vec<Cow<'_, str>> = [ENTITY_KEY.into()]
        .into_iter()
        .chain(attributes.iter().map(attribute_key))
        .collect();
    let rows = snapshot.entities(prefix)?.map(|entity| {
        let (entity, mut row) = (entity?, vec![Cell::Absent; columns.len()]);
        row[0] = Cell::of(entity.id());
        entity.iter().for_each(|(attribute, value)| {
            row[positions[attribute]] = Cell::from(value).into_owned()
        });
        Ok(row)
    });
    context.out.rows(&columns, rows)
}
