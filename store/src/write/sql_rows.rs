//! Writing one row for SQL's INSERT or UPDATE.
//!
//! A row is the entity `table/key`, and each cell is one of its attributes. There is no NULL: a row
//! just lacks that attribute. A key is checked only against what this replica sees, so two devices
//! that insert the same key have written to one row.

use std::collections::HashSet;

use pomodb_core::error::quote;
use pomodb_core::lang::sql::{Assignment, Existing};
use pomodb_core::model::{Digest, Value};
use pomodb_core::schema::{Column, ColumnType, Table};
use pomodb_core::{Error, ErrorKind, Result};

use super::rows::{Cell, has_value, value_in};
use super::transaction::Transaction;
use crate::host::Host;
use crate::types::{Editor, Place, random_nonce};

/// A column that a statement names, and the value for it unless the row is to lack one.
pub struct GivenCell<'a> {
    pub column: &'a Column,
    pub value: Option<&'a Value>,
}

/// Says whether it wrote the row. `inserted` has the names of the statement's earlier rows.
pub fn insert(
    transaction: &mut Transaction<'_>,
    table: &Table,
    given: &[GivenCell<'_>],
    existing: Existing,
    inserted: &mut HashSet<String>,
) -> Result<bool> {
    let row = complete_row(transaction, table, given)?;
    let entity = row_name(table, &row)?;
    let is_repeated = !inserted.insert(entity.clone());
    // A row exists for as long as the first column of its key has a value.
    let exists = is_repeated || has_value(transaction, &entity, table.first_key())?;
    match existing {
        Existing::Keep if exists => return Ok(false),
        Existing::Refuse if exists => return Err(duplicate_key(table, &entity)),
        _ => {}
    }
    let nonce = nonce_for(&transaction.target.shared().host, table, &row, existing)?;
    transaction.edit(|editor| replace_row(editor, table, entity.as_bytes(), &row, nonce))?;
    Ok(true)
}

/// What keeps a row apart from one that another device has inserted with its key and deleted again.
///
/// `OR IGNORE` is how devices each insert the same defaults. Those stay one row, so that a device
/// which comes late undoes no update of them. A row that is all key has nothing to update.
fn nonce_for(host: &Host, table: &Table, row: &[Cell<'_>], existing: Existing) -> Result<Digest> {
    if existing != Existing::Keep || table.columns.len() == table.key.len() {
        return random_nonce(host);
    }
    let cells = row.iter().map(|cell| (&cell.column.name, &cell.value));
    Ok(Digest::nonce_of(&Vec::from_iter(cells)))
}

/// Converts the given values to their columns' types, and makes up a row ID if one is missing.
fn complete_row<'t>(
    transaction: &Transaction<'_>,
    table: &'t Table,
    given: &[GivenCell<'_>],
) -> Result<Vec<Cell<'t>>> {
    let mut row = Vec::new();
    for column in &table.columns {
        let cell = given.iter().find(|cell| cell.column.name == column.name);
        let value = match cell.and_then(|cell| cell.value) {
            Some(value) => table.convert(column, value)?,
            None if column.of == ColumnType::RowId => transaction.new_id()?.into(),
            None if table.needs(column) => return Err(table.refusal(column, "needs a value")),
            None => continue,
        };
        row.push(Cell { column, value });
    }
    Ok(row)
}

fn row_name(table: &Table, row: &[Cell<'_>]) -> Result<String> {
    let key_cells = table
        .key
        .iter()
        .filter_map(|name| row.iter().find(|cell| cell.column.name == *name));
    let key: Vec<Value> = key_cells.map(|cell| cell.value.clone()).collect();
    table.entity(&key)
}

fn duplicate_key(table: &Table, entity: &str) -> Error {
    ErrorKind::DuplicateKey.error(format!(
        "the row {} has this key ({}) already; use UPDATE or INSERT OR REPLACE",
        quote(entity),
        table.key.join(", ").escape_debug()
    ))
}

/// Makes the entity's columns equal to `row`. Attributes that are no columns stay.
fn replace_row(
    editor: &mut Editor<'_>,
    table: &Table,
    entity: &[u8],
    row: &[Cell<'_>],
    nonce: Digest,
) -> Result<()> {
    // Even a new row may have cells: an update can outlive the deletion of an earlier one with its
    // key.
    for attribute in editor.reading().attributes(entity)?.into_keys() {
        if let Some(column) = attribute.as_str().and_then(|name| table.exact(name))
            && value_in(row, column).is_none()
        {
            editor.clear(Place::new(entity, &attribute), 0)?;
        }
    }
    for Cell { column, value } in row {
        let attribute = column.name.as_str().into();
        editor.set_cell(entity, attribute, value.clone(), Some(nonce))?;
    }
    Ok(())
}

/// Writes each cell in the way of the assignment that goes with it.
pub fn update(
    editor: &mut Editor<'_>,
    table: &Table,
    entity: &[u8],
    cells: &[GivenCell<'_>],
    assignments: &[Assignment],
) -> Result<()> {
    for (cell, assignment) in cells.iter().zip(assignments) {
        let attribute = Value::from(&cell.column.name);
        let place = Place::new(entity, &attribute);
        let Some(value) = cell.value else {
            check_may_clear(table, cell.column, assignment)?;
            editor.clear_cell(place, 0)?;
            continue;
        };
        match table.convert(cell.column, value)? {
            // A counter is incremented and not overwritten, so that concurrent updates all count.
            Value::Integer(amount) if *assignment == Assignment::Add => {
                editor.increment(place, amount)?
            }
            value => editor.set_cell(entity, attribute.clone(), value, None)?,
        }
    }
    Ok(())
}

fn check_may_clear(table: &Table, column: &Column, assignment: &Assignment) -> Result<()> {
    if table.needs(column) {
        return Err(table.refusal(column, "needs a value"));
    }
    // An empty cell in such a column reads as its default. That must be asked for with DEFAULT, and
    // not come of an expression that happens to have no value.
    let always_has_value = column.required || column.of == ColumnType::Counter;
    if always_has_value && *assignment != Assignment::Reset {
        return Err(table.refusal(
            column,
            "needs a value, and the expression has none; try `coalesce`",
        ));
    }
    Ok(())
}
