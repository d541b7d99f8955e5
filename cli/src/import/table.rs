//! `--table`: each record is a row, and the table's schema gives the key and the types.

use pomodb::json::ENTITY_KEY;
use pomodb::{ErrorKind, Result, Space, Table};

use crate::arguments::{ColumnType, Import};
use crate::messages::quote;

/// The table called `name`. `--key` may only repeat the key that the table has.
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

/// Whether the table has such a column, and it holds numbers or booleans.
pub fn takes_no_text(table: &Table, name: &str) -> bool {
    type_under(table, name).is_ok_and(|of| of.is_some_and(|of| of != ColumnType::String))
}

/// Whether the column is part of the table's key.
pub fn is_key(table: &Table, name: &str) -> bool {
    let name = name.to_lowercase();
    table.key().iter().any(|part| part.to_lowercase() == name)
}

/// How to read the cells under this header. `None` leaves that to the cells.
pub fn type_under(table: &Table, header: &str) -> Result<Option<ColumnType>> {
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
