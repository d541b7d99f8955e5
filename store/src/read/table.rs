//! A table's schema, as an application sees it.

use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::schema::{self, Definition};

use crate::types::Reading;

/// The schema of a table, from [`Snapshot::table`](crate::Snapshot::table). It is for programs that
/// load rows with [`Transaction::put_row`](crate::Transaction::put_row). The view `sys.columns` has
/// all the details.
#[derive(Clone, Debug)]
pub struct Table(pub(crate) Arc<schema::Table>);

/// The type of the values in a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ColumnType {
    /// A value of any type.
    Any,
    /// A boolean.
    Boolean,
    /// An integer, or a counter's total.
    Integer,
    /// A double.
    Real,
    /// A string.
    Text,
    /// Bytes.
    Blob,
    /// A CID.
    Cid,
}

impl Table {
    /// The table's name. Its rows are the entities named `name/key`.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The names of the columns that make up the key. There is at least one.
    pub fn key(&self) -> &[String] {
        &self.0.key
    }

    /// The type of the column with this name, in whatever case. It is an error if there is none.
    pub fn column_type(&self, name: &str) -> Result<ColumnType> {
        Ok(match self.0.column(name)?.of {
            schema::ColumnType::Any => ColumnType::Any,
            schema::ColumnType::Boolean => ColumnType::Boolean,
            schema::ColumnType::Integer | schema::ColumnType::Counter => ColumnType::Integer,
            schema::ColumnType::Real => ColumnType::Real,
            schema::ColumnType::Text | schema::ColumnType::RowId => ColumnType::Text,
            schema::ColumnType::Blob => ColumnType::Blob,
            schema::ColumnType::Cid => ColumnType::Cid,
        })
    }

    /// A key of several parts as it stands in a row's name: joined by `/`, and escaped so that
    /// different keys stay different.
    pub fn join_key(parts: &[impl AsRef<str>]) -> String {
        schema::join_key(parts)
    }
}

/// The table with this name, in whatever case. A view is no table.
pub fn find_table(reading: Reading<'_>, name: &str) -> Result<Option<Table>> {
    match reading.definition(&name.to_lowercase())? {
        Some(Definition::Table(table)) => Ok(Some(Table(table))),
        _ => Ok(None),
    }
}
