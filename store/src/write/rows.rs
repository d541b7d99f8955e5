//! Loading records into a table, without SQL.
//!
//! A row is the entity `table/key`, and each cell is one of its attributes. A record is checked as
//! a whole before any of it is written, so one that is refused leaves the transaction as it was.

use pomodb_core::error::quote;
use pomodb_core::model::{Document, Value, json};
use pomodb_core::schema::{self, Column, ColumnType};
use pomodb_core::{ErrorKind, Result};

use super::transaction::Transaction;
use crate::types::Place;

/// What [`Transaction::put_row`] did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RowWritten {
    /// The row's name.
    pub entity: String,
    /// How many columns got a new value.
    pub written: u64,
    /// How many had the given value already.
    pub unchanged: u64,
}

/// A column, and a value of its type.
pub struct Cell<'a> {
    pub column: &'a Column,
    pub value: Value,
}

/// Inserts or updates the row with the key that `cells` give, each a column's name and its content.
pub fn put_row(
    transaction: &mut Transaction<'_>,
    table: &schema::Table,
    stated_name: Option<&str>,
    cells: impl Iterator<Item = (Value, Document)>,
) -> Result<RowWritten> {
    let mut row = Vec::new();
    let mut names = Vec::new();
    for (name, content) in cells {
        let cell = Cell::read(table, &name, &content)?;
        let is_same = |earlier: &&mut Cell<'_>| earlier.column.name == cell.column.name;
        if let Some(earlier) = row.iter_mut().find(is_same) {
            if names.contains(&name) || !earlier.absorb(&cell.value) {
                return Err(table.refusal(cell.column, "is given twice"));
            }
        } else {
            row.push(cell);
        }
        names.push(name);
    }
    let entity = name_row(transaction, table, stated_name, &mut row)?;
    // A needed column may be left out if the row has a value there already.
    for column in table.columns.iter().filter(|column| table.needs(column)) {
        if value_in(&row, column).is_none() && !has_value(transaction, &entity, column)? {
            return Err(table.refusal(column, "needs a value"));
        }
    }

    let given = row.len() as u64;
    let has_one_spelling = |cell: &Cell<'_>| cell.column.other_spellings.is_empty();
    let (plain, clashing): (Vec<_>, Vec<_>) = row.into_iter().partition(has_one_spelling);
    let written = transaction.together(|transaction| {
        let cells = plain
            .into_iter()
            .map(|cell| (&cell.column.name, cell.value));
        let mut written = transaction.put_attributes(&entity, cells)?;
        for cell in clashing {
            written += u64::from(put_clashing_cell(transaction, &entity, cell)?);
        }
        Ok(written)
    })?;
    Ok(RowWritten {
        entity,
        written,
        unchanged: given - written,
    })
}

/// Writes a cell whose column has several spellings, unless it has this value already. Says whether
/// it did.
fn put_clashing_cell(
    transaction: &mut Transaction<'_>,
    entity: &str,
    cell: Cell<'_>,
) -> Result<bool> {
    let Cell { column, value } = cell;
    let held = stored_values(transaction, entity, column)?;
    if column.of != ColumnType::Counter {
        let differs = held.is_empty() || held.iter().any(|old| *old != value);
        if differs {
            transaction.set(entity, &column.name, value)?;
        }
        return Ok(differs);
    }
    if !held.is_empty() && sum(&held).as_ref() == Some(&value) {
        return Ok(false);
    }
    transaction.edit(|editor| {
        let mut others = column.other_spellings.iter().map(Value::from);
        others.try_for_each(|other| editor.clear(Place::new(entity.as_bytes(), &other), 0))
    })?;
    transaction.put_attribute(entity, &column.name, value)?;
    Ok(true)
}

/// What a row holds under each of a column's spellings.
fn stored_values(
    transaction: &Transaction<'_>,
    entity: &str,
    column: &Column,
) -> Result<Vec<Value>> {
    let get = |spelling| transaction.get(entity, spelling).transpose();
    column.spellings().filter_map(get).collect()
}

pub fn has_value(transaction: &Transaction<'_>, entity: &str, column: &Column) -> Result<bool> {
    Ok(!stored_values(transaction, entity, column)?.is_empty())
}

/// `None` unless all are integers, and their sum is one.
fn sum<'a>(values: impl IntoIterator<Item = &'a Value>) -> Option<Value> {
    let add = |total: i64, value: &Value| match value {
        Value::Integer(term) => total.checked_add(*term),
        _ => None,
    };
    values.into_iter().try_fold(0, add).map(Value::Integer)
}

/// The name that the row's key gives it. A generated key is added to the row if it lacks one.
fn name_row<'t>(
    transaction: &Transaction<'_>,
    table: &'t schema::Table,
    stated: Option<&str>,
    row: &mut Vec<Cell<'t>>,
) -> Result<String> {
    let mut key = Vec::new();
    for column in table.key.iter().filter_map(|name| table.exact(name)) {
        if column.of == ColumnType::RowId && value_in(row, column).is_none() {
            let id = match stated.and_then(|entity| entity.strip_prefix(&table.prefix())) {
                Some(id) => id.to_owned(),
                None => transaction.new_id()?,
            };
            row.push(Cell {
                column,
                value: id.into(),
            });
        }
        let part = value_in(row, column).ok_or_else(|| table.refusal(column, "needs a value"))?;
        key.push(part.clone());
    }
    let entity = table.entity(&key)?;
    match stated {
        Some(stated) if stated != entity => Err(ErrorKind::Schema.error(format!(
            "its `_id` is {}, and its key makes it {}",
            quote(stated),
            quote(&entity)
        ))),
        _ => Ok(entity),
    }
}

impl<'a> Cell<'a> {
    /// Finds the column, and converts the content to its type.
    fn read(table: &'a schema::Table, name: &Value, content: &Document) -> Result<Cell<'a>> {
        let column = match name.as_str() {
            Some(name) => table.column(name)?,
            None => table.column(&name.to_string())?,
        };
        let value = match content {
            Document::Value(Value::String(text))
                if column.of == ColumnType::Blob
                    && let Ok(bytes) = json::parse(text) =>
            {
                table.convert(column, &bytes)?
            }
            Document::Value(value) => table.convert(column, value)?,
            _ => return Err(table.refusal(column, "holds only single values")),
        };
        Ok(Cell { column, value })
    }

    /// Takes in what the record has under another spelling of the column, as an exported row may.
    /// Says whether the two make one value.
    fn absorb(&mut self, other: &Value) -> bool {
        if self.column.other_spellings.is_empty() {
            return false;
        }
        if self.column.of != ColumnType::Counter {
            return self.value == *other;
        }
        let Some(total) = sum([&self.value, other]) else {
            return false;
        };
        self.value = total;
        true
    }
}

pub fn value_in<'a>(row: &'a [Cell<'_>], column: &Column) -> Option<&'a Value> {
    let cell = row.iter().find(|cell| cell.column.name == column.name)?;
    Some(&cell.value)
}
