//! `--table`: each record is a row, and the table's schema gives the key and the types.

use pomodb::json::ENTITY_KEY;
use pomodb::{Document, ErrorKind, Result, Space, Table, Value};

use super::Importer;
use crate::arguments::{ColumnType, Import};
use crate::messages::quote;

pub fn find(space: &Space, name: &str, options: &Import) -> Result<Table> {
    let Some(table) = space.snapshot()?.table(name)? else {
        return Err(ErrorKind::NotFound.error(format!(
            "there is no table {}; `pomo sql 'CREATE TABLE …'` makes one",
            quote(name)
        )));
    };
    let key = table.key().join(",");
    if !options.key.is_empty() && !options.key.join(",").eq_ignore_ascii_case(&key) {
        return Err(ErrorKind::Schema.error(format!(
            "the table `{}` has the key {}; leave out `--key`",
            table.name(),
            quote(&key)
        )));
    }
    Ok(table)
}

/// How to read the cells under each of these headers. `None` leaves that to the cells.
pub fn types(table: &Table, headers: &[String]) -> Result<Vec<Option<ColumnType>>> {
    headers
        .iter()
        .map(|header| type_under(table, header))
        .collect()
}

fn type_under(table: &Table, header: &str) -> Result<Option<ColumnType>> {
    if header == ENTITY_KEY {
        return Ok(None);
    }
    Ok(match table.column_type(header)? {
        pomodb::ColumnType::Any => None,
        pomodb::ColumnType::Boolean => Some(ColumnType::Boolean),
        pomodb::ColumnType::Integer => Some(ColumnType::Integer),
        pomodb::ColumnType::Real => Some(ColumnType::Double),
        _ => Some(ColumnType::String),
    })
}

impl Importer<'_> {
    pub(super) fn write_row<'a>(
        &mut self,
        table: &Table,
        id: Option<&str>,
        line: u64,
        members: impl Iterator<Item = (&'a Value, Document)>,
    ) -> Result<()> {
        let row = self.transaction.put_row(table, id, members)?;
        // A repeated key fails the whole import, so it does no harm that the row was written first.
        self.keys.name(&[&row.entity], line)?;
        self.written += row.written;
        self.unchanged += row.unchanged;
        Ok(())
    }
}
