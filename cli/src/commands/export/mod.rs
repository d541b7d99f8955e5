//! `pomo export`: one record for each entity, and then a note on what records cannot hold.

mod flattened;
mod left_out;

use std::borrow::Cow;
use std::collections::BTreeMap;

use flattened::Contents;
use left_out::Scope;
use pomodb::json::{ENTITY_KEY, attribute_key};
use pomodb::{Result, Snapshot, Value};

use crate::arguments::{Format, Moment};
use crate::context::Context;
use crate::messages::{list, quote};
use crate::output::{Cell, Output, json_object};

/// A note names no more columns than this.
const MOST_NAMED_COLUMNS: usize = 3;

type Columns = BTreeMap<Value, Contents>;

pub fn run(context: &mut Context, prefix: &str, moment: &Moment) -> Result<()> {
    let snapshot = context.snapshot(moment)?;
    let mut scope = Scope::new(prefix);
    let mut flattened = Vec::new();
    match context.out.format {
        Format::Json => print_objects(&mut context.out, &snapshot, &mut scope)?,
        Format::Table | Format::Csv => {
            let columns = find_columns(&snapshot, &mut scope)?;
            print_rows(&mut context.out, &snapshot, prefix, &columns)?;
            flattened.extend(phrase(
                "the types of values",
                &columns,
                Contents::loses_types,
            ));
            flattened.extend(phrase("the nesting", &columns, |contents| {
                contents.has_nesting
            }));
        }
    }
    // In a terminal, the note belongs below the records.
    context.out.flush()?;

    let mut left_out = scope.left_out(&snapshot);
    let remedy = if left_out.is_empty() {
        "`--format json`"
    } else {
        "`pomo export --car FILE`"
    };
    left_out.extend(flattened);
    if !left_out.is_empty() {
        context.note(&format!(
            "this export leaves out {}; {remedy} keeps all of that, and \
             `pomo bundle create FILE` keeps everything, with authors and times",
            list(&left_out)
        ));
    }
    Ok(())
}

/// Each entity is an object with its own attributes, so one pass will do.
fn print_objects(out: &mut Output, snapshot: &Snapshot, scope: &mut Scope<'_>) -> Result<()> {
    for entity in snapshot.entities(scope.prefix)? {
        let entity = entity?;
        scope.add(&entity);
        let mut fields = vec![(Cow::from(ENTITY_KEY), Cell::from(entity.id()))];
        for (attribute, content) in entity.iter() {
            fields.push((attribute_key(attribute), Cell::from(content)));
        }
        out.line(&json_object(fields.iter().map(|(key, cell)| (key, cell))))?;
    }
    Ok(())
}

/// The columns are every attribute that any of the entities has, which takes a pass of its own.
fn find_columns(snapshot: &Snapshot, scope: &mut Scope<'_>) -> Result<Columns> {
    let mut columns = Columns::new();
    for entity in snapshot.entities(scope.prefix)? {
        let entity = entity?;
        scope.add(&entity);
        for (attribute, content) in entity.iter() {
            columns.entry(attribute.clone()).or_default().add(content);
        }
    }
    Ok(columns)
}

fn print_rows(
    out: &mut Output,
    snapshot: &Snapshot,
    prefix: &str,
    columns: &Columns,
) -> Result<()> {
    let mut names = vec![Cow::from(ENTITY_KEY)];
    names.extend(columns.keys().map(attribute_key));
    let positions: BTreeMap<&Value, usize> = columns.keys().zip(1..).collect();

    let rows = snapshot.entities(prefix)?.map(|entity| {
        let entity = entity?;
        let mut row = vec![Cell::Absent; names.len()];
        row[0] = Cell::of(entity.id());
        for (attribute, content) in entity.iter() {
            row[positions[attribute]] = Cell::from(content).into_owned();
        }
        Ok(row)
    });
    out.rows(&names, rows)
}

/// Says which columns lose `what`, if any does.
fn phrase(what: &str, columns: &Columns, loses: impl Fn(&Contents) -> bool) -> Option<String> {
    let losing = columns.iter().filter(|(_, contents)| loses(contents));
    let mut names: Vec<String> = losing
        .map(|(attribute, _)| quote(&attribute_key(attribute)))
        .take(MOST_NAMED_COLUMNS + 1)
        .collect();
    if let Some(one_more) = names.get_mut(MOST_NAMED_COLUMNS) {
        *one_more = "…".to_owned();
    }
    (!names.is_empty()).then(|| format!("{what} (in {})", names.join(", ")))
}
