//! `--table`: each record is a row, and the table's schema gives the key and the types.

use std::sync::Arc;

use pomodb::{Document, Result, Space, Value};
use pomodb_core::ErrorKind;
use pomodb_core::error::quote;
use pomodb_core::model::json::{
    ENTITY_KEY, {self},
};
use pomodb_core::schema::{
    Definition, Table, {self},
};

use super::Importer;
use crate::arguments::{ColumnType, Import};

pub fn find(space: &Space, name: &str, options: &Import) -> Result<Arc<Table>> {
    let Some(Definition::Table(table)) = space.snapshot()?.definition(&name.to_lowercase())? else {
        return Err(ErrorKind::NotFound.error(format!(
            "there is no table {}; `pomo sql 'CREATE TABLE …'` makes one",
            quote(name)
        )));
    };
    if !options.key.is_empty()
        && !options
            .key
            .join(",")
            .eq_ignore_ascii_case(&table.key.join(","))
    {
        let key = quote(&table.key.join(","));
        return Err(ErrorKind::Schema.error(format!(
            "the table `{}` has the key {key}; leave out `--key`",
            table.name
        )));
    }
    Ok(table)
}

/// How to read the cells under each of these headers. `None` leaves that to the cells.
pub fn types(table: &Table, headers: &[String]) -> Result<Vec<Option<ColumnType>>> {
    let of = |header: &String| {
        Ok(
            match if header == ENTITY_KEY {
                schema::ColumnType::Any
            } else {
                table.column(header)?.of.shown()
            } {
                schema::ColumnType::Any => None,
                schema::ColumnType::Boolean => Some(ColumnType::Boolean),
                schema::ColumnType::Integer => Some(ColumnType::Integer),
                schema::ColumnType::Real => Some(ColumnType::Double),
                _ => Some(ColumnType::String),
            },
        )
    };
    headers.iter().map(of).collect()
}

impl Importer<'_> {
    pub(super) fn write_row<'a>(
        &mut self,
        table: &Table,
        id: Option<&str>,
        line: u64,
        members: impl Iterator<Item = (&'a Value, Document)>,
    ) -> Result<()> {
        let mut cells: Vec<(&schema::Column, Value)> = Vec::new();
        for (attribute, member) in members {
            let column = table.column(
                &attribute
                    .as_str()
                    .map_or(attribute.to_string(), str::to_owned),
            )?;
            if cells.iter().any(|(other, _)| other.name == column.name) {
                return Err(table.refusal(column, "is given twice"));
            }
            let value = member
                .as_value()
                .ok_or_else(|| table.refusal(column, "holds only single values"))?;
            // CSV has bytes only as the text of their JSON.
            let bytes = value
                .as_str()
                .filter(|_| column.of == schema::ColumnType::Blob)
                .and_then(|text| json::parse(text).ok());
            cells.push((
                column,
                table.convert(column, bytes.as_ref().unwrap_or(value))?,
            ));
        }
        let mut key = Vec::new();
        for column in table.key.iter().filter_map(|name| table.exact(name)) {
            if column.of == schema::ColumnType::RowId
                && cells.iter().all(|(given, _)| *given != column)
            {
                let given = id
                    .and_then(|id| id.strip_prefix(&table.prefix()))
                    .map(str::to_owned);
                cells.push((
                    column,
                    given.map_or_else(|| self.transaction.new_id(), Ok)?.into(),
                ));
            }
            let given = cells.iter().find(|(given, _)| *given == column);
            key.push(
                given
                    .ok_or_else(|| table.refusal(column, "needs a value"))?
                    .1
                    .clone(),
            );
        }
        let entity = table.entity(&key)?;
        if let Some(id) = id.filter(|id| *id != entity) {
            return Err(ErrorKind::Schema.error(format!(
                "its `_id` is {}, and its key makes it {}",
                quote(id),
                quote(&entity)
            )));
        }
        self.keys.name(&[&entity], line)?;
        for column in table.columns.iter().filter(|column| table.needs(column)) {
            if cells.iter().all(|(given, _)| *given != column)
                && self.transaction.get(&entity, &column.name)?.is_none()
            {
                return Err(table.refusal(column, "needs a value"));
            }
        }
        self.put(
            &entity,
            cells
                .into_iter()
                .map(|(column, value)| (&column.name, value.into())),
        )
    }
}
