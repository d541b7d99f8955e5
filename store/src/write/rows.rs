//! Loading records into a table, without SQL.

use pomodb_core::error::quote;
use pomodb_core::model::{Document, Value, json};
use pomodb_core::schema::{self, Column, ColumnType};
use pomodb_core::{ErrorKind, Result};

use super::transaction::Transaction;
use crate::read::table::Table;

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
struct Cell<'a> {
    column: &'a Column,
    value: Value,
}

impl Transaction<'_> {
    /// Inserts a row, or updates the one with its key, writing only the values that differ. Columns
    /// that are not given keep what they have.
    ///
    /// Each cell is a column's name, in whatever case, and a single value. As files have them, a
    /// boolean may be 0 or 1, a CID its text, and bytes the text of their DAG-JSON.
    ///
    /// `entity` is the row's name, if the record comes with one, as an exported one does. It must
    /// agree with the key. In a table that declares no key it is the key, and without it the row is
    /// a new one.
    pub fn put_row<N: Into<Value>, V: Into<Document>>(
        &mut self,
        table: &Table,
        entity: Option<&str>,
        cells: impl IntoIterator<Item = (N, V)>,
    ) -> Result<RowWritten> {
        let table = &*table.0;
        let mut row = Vec::new();
        for (name, content) in cells {
            let cell = Cell::read(table, &name.into(), &content.into(), &row)?;
            row.push(cell);
        }
        let entity = self.name_row(table, entity, &mut row)?;
        for column in table.columns.iter().filter(|column| table.needs(column)) {
            if value_in(&row, column).is_none() && self.get(&entity, &column.name)?.is_none() {
                return Err(table.refusal(column, "needs a value"));
            }
        }

        let mut outcome = RowWritten {
            entity,
            written: 0,
            unchanged: 0,
        };
        self.together(|tx| {
            for Cell { column, value } in row {
                if tx.put_attribute(&outcome.entity, &column.name, value)? {
                    outcome.written += 1;
                } else {
                    outcome.unchanged += 1;
                }
            }
            Ok(outcome)
        })
    }

    /// The name that the row's key gives it. A generated key is added to the row if it lacks one.
    fn name_row<'t>(
        &self,
        table: &'t schema::Table,
        stated: Option<&str>,
        row: &mut Vec<Cell<'t>>,
    ) -> Result<String> {
        let mut key = Vec::new();
        for column in table.key.iter().filter_map(|name| table.exact(name)) {
            if column.of == ColumnType::RowId && value_in(row, column).is_none() {
                let id = match stated.and_then(|entity| entity.strip_prefix(&table.prefix())) {
                    Some(id) => id.to_owned(),
                    None => self.new_id()?,
                };
                row.push(Cell {
                    column,
                    value: id.into(),
                });
            }
            let part =
                value_in(row, column).ok_or_else(|| table.refusal(column, "needs a value"))?;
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
}

impl<'a> Cell<'a> {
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

fn value_in<'a>(row: &'a [Cell<'_>], column: &Column) -> Option<&'a Value> {
    let cell = row.iter().find(|cell| cell.column.name == column.name)?;
    Some(&cell.value)
}
