//! Loading records into a table, without SQL.
//!
//! A row is the entity `table/key`, and each cell is one of its attributes. A record is checked as
//! a whole before any of it is written, so one that is refused leaves the transaction as it was.

use pomodb_core::error::quote;
use pomodb_core::model::{Document, Value, json};
use pomodb_core::schema::{self, Column, ColumnType};
use pomodb_core::{ErrorKind, Result};

use super::transaction::Transaction;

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
    for (name, content) in cells {
        let cell = Cell::read(table, &name, &content, &row)?;
        row.push(cell);
    }
    let entity = name_row(transaction, table, stated_name, &mut row)?;
    // A needed column may be left out if the row has a value there already.
    for column in table.columns.iter().filter(|column| table.needs(column)) {
        if value_in(&row, column).is_none() && transaction.get(&entity, &column.name)?.is_none() {
            return Err(table.refusal(column, "needs a value"));
        }
    }

    let given = row.len() as u64;
    let cells = row.into_iter().map(|cell| (&cell.column.name, cell.value));
    let written = transaction.put_attributes(&entity, cells)?;
    Ok(RowWritten {
        entity,
        written,
        unchanged: given - written,
    })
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
    /// Finds the column, which none of the `earlier` cells may have, and converts the content to
    /// its type.
    fn read(
        table: &'a schema::Table,
        name: &Value,
        content: &Document,
        earlier: &[Cell<'_>],
    ) -> Result<Cell<'a>> {
        let column = match name.as_str() {
            Some(name) => table.column(name)?,
            None => table.column(&name.to_string())?,
        };
        if value_in(earlier, column).is_some() {
            return Err(table.refusal(column, "is given twice"));
        }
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
}

pub fn value_in<'a>(row: &'a [Cell<'_>], column: &Column) -> Option<&'a Value> {
    let cell = row.iter().find(|cell| cell.column.name == column.name)?;
    Some(&cell.value)
}
