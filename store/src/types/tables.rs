//! Reading schemas, and holding local writes to them. What arrives from a peer is never checked.
//!
//! A value is fitted to its column as it is written. Whether a row is whole is checked only when
//! the commit is made, so that a transaction can write its columns in any order.

use std::collections::BTreeMap;
use std::sync::Arc;

use pomodb_core::crdt::layout::{FamilyAttribute, Type};
use pomodb_core::error::quote;
use pomodb_core::model::{Value, ValueRef};
use pomodb_core::schema::{Column, ColumnType, DEFINITION, Definition, SCHEMA_PREFIX, Table};
use pomodb_core::{Result, schema};

use super::{Draft, Editor, Place, Reading};
use crate::index::View;

pub fn schema_entity(name: &str) -> Vec<u8> {
    format!("{SCHEMA_PREFIX}{name}").into_bytes()
}

impl Reading<'_> {
    pub fn definition(self, name: &str) -> Result<Option<Definition>> {
        if !schema::is_name(name) {
            return Ok(None);
        }
        let registers = self.defining_registers(&schema_entity(name))?;
        Ok(Definition::read(name, &registers))
    }

    /// The names of the stored tables and views.
    pub fn tables(self) -> Result<Vec<String>> {
        self.stored_names(SCHEMA_PREFIX, DEFINITION)
    }

    /// Whether an entity holds anything.
    fn has_content(self, entity: &[u8]) -> Result<bool> {
        Ok(!self.object(entity, 0)?.is_empty())
    }
}

impl Editor<'_> {
    /// The table that an entity's name puts it in.
    pub(super) fn table_of(&mut self, entity: &[u8]) -> Result<Option<Arc<Table>>> {
        let Some(name) = schema::owner(entity) else {
            return Ok(None);
        };
        if let Some(known) = self.draft.tables.get(name) {
            return Ok(known.clone());
        }
        let table = match self.reading().definition(name)? {
            Some(Definition::Table(table)) => Some(table),
            _ => None,
        };
        self.draft.tables.insert(name.to_owned(), table.clone());
        Ok(table)
    }

    /// A value as the slot's column holds it, if the slot is one.
    pub fn fit(&mut self, place: Place<'_>, value: Value) -> Result<Value> {
        if let Some(table) = self.table_of(place.entity)?
            && let Some(column) = column_of(&table, place.attribute)
        {
            return table.fit(column, &value);
        }
        Ok(value)
    }

    pub fn is_counter_column(&mut self, place: Place<'_>) -> Result<bool> {
        let Some(table) = self.table_of(place.entity)? else {
            return Ok(false);
        };
        let column = column_of(&table, place.attribute);
        Ok(column.is_some_and(|column| column.of == ColumnType::Counter))
    }

    /// Refuses a set, list, text or counter in a column that is not for one.
    pub fn check_family(&mut self, place: Place<'_>, of: Type) -> Result<()> {
        let Some(table) = self.table_of(place.entity)? else {
            return Ok(());
        };
        let Some(column) = column_of(&table, place.attribute) else {
            return Ok(());
        };
        let what = match of {
            Type::Counter if column.of == ColumnType::Counter => return Ok(()),
            Type::Text => "an editable text".to_owned(),
            _ => format!("a {}", of.name()),
        };
        let problem = format!(
            "has the type {}, so it cannot hold {what}",
            column.of.name()
        );
        Err(table.refusal(column, problem))
    }

    /// Checks each row that the draft writes to, which `before` shows as it was.
    pub fn check_rows(&mut self, before: View<'_>) -> Result<()> {
        // Facts from a file were written elsewhere, as a peer's were.
        if self.draft.is_adopted {
            return Ok(());
        }
        let rows = self.written_rows()?;
        let before = Reading {
            view: before,
            draft: &Draft::default(),
        };
        for (entity, row) in &rows {
            row.check(entity, before, self.reading()).map_err(|error| {
                error.context(format_args!(
                    "in {}",
                    quote(&String::from_utf8_lossy(entity))
                ))
            })?;
        }
        Ok(())
    }

    fn written_rows(&mut self) -> Result<BTreeMap<Vec<u8>, WrittenRow>> {
        let mut rows = BTreeMap::new();
        for position in 0..self.draft.facts.len() {
            let fact = &self.draft.facts[position];
            // Most facts are in no table, and this passes them over without copying anything.
            let Some(name) = schema::owner(fact.entity()) else {
                continue;
            };
            if let Some(None) = self.draft.tables.get(name) {
                continue;
            }
            let entity = fact.entity().to_vec();
            let attribute = match FamilyAttribute::parse(fact.slot_attribute().into()) {
                Some(member) => member.attribute,
                None => fact.slot_attribute().clone(),
            };
            if let Some(table) = self.table_of(&entity)? {
                let attributes = Vec::new();
                let row = rows
                    .entry(entity)
                    .or_insert(WrittenRow { table, attributes });
                row.attributes.push(attribute);
            }
        }
        Ok(rows)
    }
}

fn column_of<'t>(table: &'t Table, attribute: ValueRef<'_>) -> Option<&'t Column> {
    match attribute {
        ValueRef::String(name) => table.exact(name),
        _ => None,
    }
}

fn cell<'a>(entity: &'a [u8], column: &'a str) -> Place<'a> {
    Place {
        entity,
        attribute: ValueRef::String(column),
    }
}

/// What a draft has written to one row.
struct WrittenRow {
    table: Arc<Table>,
    attributes: Vec<Value>,
}

impl WrittenRow {
    fn has(&self, attribute: &str) -> bool {
        self.attributes
            .iter()
            .any(|written| written.as_str() == Some(attribute))
    }

    fn has_column(&self, column: &Column) -> bool {
        column.spellings().any(|spelling| self.has(spelling))
    }

    /// A column's single value. Of its spellings, those that are written here come first.
    fn value(&self, reading: Reading<'_>, entity: &[u8], column: &Column) -> Result<Option<Value>> {
        let written = column.spellings().filter(|spelling| self.has(spelling));
        let others = column.spellings().filter(|spelling| !self.has(spelling));
        let read = |spelling| reading.register(cell(entity, spelling)).transpose();
        written.chain(others).find_map(read).transpose()
    }

    /// A new row must be whole. An older one, which a peer may have left broken, is held only to
    /// what is written here.
    fn check(&self, entity: &[u8], before: Reading<'_>, after: Reading<'_>) -> Result<()> {
        let table = &self.table;
        let key: Vec<Option<Value>> = key_columns(table)
            .map(|column| self.value(after, entity, column))
            .collect::<Result<_>>()?;
        let has_key = key[0].is_some();
        let is_deleted = !has_key && !after.has_content(entity)?;
        if is_deleted {
            return Ok(());
        }
        let first_key = table.first_key();
        let is_new = !has_key
            || (self.has_column(first_key) && self.value(before, entity, first_key)?.is_none());
        for column in &table.columns {
            if self.has_column(column) || (is_new && table.needs(column)) {
                self.check_cell(after, entity, column)?;
            }
        }
        match key.into_iter().collect::<Option<Vec<Value>>>() {
            Some(key) => self.check_name(entity, &key),
            None => Ok(()),
        }
    }

    fn check_cell(&self, after: Reading<'_>, entity: &[u8], column: &Column) -> Result<()> {
        let table = &self.table;
        match self.value(after, entity, column)? {
            Some(value) if column.of.takes(&value) => Ok(()),
            Some(value) => Err(table.misfit(column, &value)),
            // A counter has no register.
            None if column.of == ColumnType::Counter => Ok(()),
            None if table.needs(column) => Err(table.refusal(column, "needs a value")),
            None => {
                for spelling in column.spellings().filter(|spelling| self.has(spelling)) {
                    if after.shown_type(cell(entity, spelling))?.is_some() {
                        return Err(table.refusal(column, "holds only single values"));
                    }
                }
                Ok(())
            }
        }
    }

    /// A write to the key must leave it the one that the row is named for.
    fn check_name(&self, entity: &[u8], key: &[Value]) -> Result<()> {
        let table = &self.table;
        let Some(column) = key_columns(table).find(|column| self.has_column(column)) else {
            return Ok(());
        };
        let name = table.entity(key)?;
        if name.as_bytes() == entity {
            return Ok(());
        }
        let name = quote(&name);
        let problem = format!("is in the key, so with this value the row must be named {name}");
        Err(table.refusal(column, problem))
    }
}

fn key_columns(table: &Table) -> impl Iterator<Item = &Column> {
    table.key.iter().filter_map(|name| table.exact(name))
}
