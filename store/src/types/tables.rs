//! Reading schemas, and holding local writes to them. What arrives from a peer is never checked.

use std::collections::BTreeMap;
use std::sync::Arc;

use pomodb_core::crdt::layout::{Member, Type};
use pomodb_core::error::quote;
use pomodb_core::model::{RESERVED_PREFIX, Value, ValueRef};
use pomodb_core::schema::{ColumnType, DEFINITION, Definition, SCHEMA_PREFIX, Table};
use pomodb_core::{Result, schema};

use super::{Draft, Editor, Place, Reading};
use crate::index::{View, keys};
use crate::storage::runs::KeyRange;

pub fn schema_entity(name: &str) -> Vec<u8> {
    format!("{SCHEMA_PREFIX}{name}").into_bytes()
}

impl Reading<'_> {
    pub fn definition(self, name: &str) -> Result<Option<Definition>> {
        if !schema::is_name(name) {
            return Ok(None);
        }
        let mut registers = Vec::new();
        self.slots(
            KeyRange::prefix(keys::attribute_prefix(
                &schema_entity(name),
                RESERVED_PREFIX,
            )),
            |attribute, values| {
                registers.extend(
                    values
                        .first()
                        .map(|winner| (attribute.to_value(), winner.to_value())),
                );
            },
        )?;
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
    fn table_of(&mut self, entity: &[u8]) -> Result<Option<Arc<Table>>> {
        let Some(name) = schema::owner(entity) else {
            return Ok(None);
        };
        if let Some(known) = self.draft.tables.get(name) {
            return Ok(known.clone());
        }
        let table = if let Some(Definition::Table(table)) = self.reading().definition(name)? {
            Some(table)
        } else {
            None
        };
        self.draft.tables.insert(name.to_owned(), table.clone());
        Ok(table)
    }

    /// A value as the slot's column holds it, if the slot is one.
    pub fn fit(&mut self, place: Place<'_>, value: Value) -> Result<Value> {
        let table = self.table_of(place.entity)?;
        match table
            .as_ref()
            .and_then(|table| Some((table, column_of(table, place.attribute)?)))
        {
            Some((table, column)) => table.fit(column, &value),
            None => Ok(value),
        }
    }

    pub fn is_counter_column(&mut self, place: Place<'_>) -> Result<bool> {
        let table = self.table_of(place.entity)?;
        Ok(table
            .as_ref()
            .and_then(|table| column_of(table, place.attribute))
            .is_some_and(|column| column.of == ColumnType::Counter))
    }

    /// Refuses a set, list, text or counter in a column that is not for one.
    pub fn check_family(&mut self, place: Place<'_>, of: Type) -> Result<()> {
        let Some(table) = self.table_of(place.entity)? else {
            return Ok(());
        };
        match column_of(&table, place.attribute) {
            Some(column) if (column.of, of) != (ColumnType::Counter, Type::Counter) => {
                let what = if of == Type::Text {
                    "an editable text".to_owned()
                } else {
                    format!("a {}", of.name())
                };
                Err(table.refusal(
                    column,
                    format_args!(
                        "has the type {}, so it cannot hold {what}",
                        column.of.name()
                    ),
                ))
            }
            _ => Ok(()),
        }
    }

    /// Checks each row that the draft writes to, which `before` shows as it was. A row that a peer has left broken
    /// is held only to what is written here.
    pub fn check_rows(&mut self, before: View<'_>) -> Result<()> {
        // Facts from a file were written elsewhere, as a peer's were.
        let is_adopted = self.draft.is_adopted;
        let mut rows: BTreeMap<Vec<u8>, (Arc<Table>, Vec<Value>)> = BTreeMap::new();
        for position in (0..self.draft.facts.len()).filter(|_| !is_adopted) {
            let fact = &self.draft.facts[position];
            if schema::owner(fact.entity())
                .is_none_or(|name| matches!(self.draft.tables.get(name), Some(None)))
            {
                continue;
            }
            let (entity, attribute) = (fact.entity().to_vec(), fact.slot_attribute());
            let attribute = Member::parse(attribute.into())
                .map_or_else(|| attribute.clone(), |member| member.attribute);
            if let Some(table) = self.table_of(&entity)? {
                rows.entry(entity)
                    .or_insert((table, Vec::new()))
                    .1
                    .push(attribute);
            }
        }
        let before = Reading {
            view: before,
            draft: &Draft::default(),
        };
        rows.iter().try_for_each(|(entity, (table, written))| {
            let row = || quote(&String::from_utf8_lossy(entity));
            check_row([before, self.reading()], table, entity, written)
                .map_err(|error| error.context(format_args!("in {}", row())))
        })
    }
}

fn column_of<'t>(table: &'t Table, attribute: ValueRef<'_>) -> Option<&'t schema::Column> {
    if let ValueRef::String(name) = attribute {
        table.exact(name)
    } else {
        None
    }
}

fn check_row(
    [before, after]: [Reading<'_>; 2],
    table: &Table,
    entity: &[u8],
    written: &[Value],
) -> Result<()> {
    let read = |reading: Reading<'_>, name: &str| {
        reading.register(Place {
            entity,
            attribute: ValueRef::String(name),
        })
    };
    let is_written = |name: &str| {
        written
            .iter()
            .any(|attribute| attribute.as_str() == Some(name))
    };
    let key: Vec<Option<Value>> = table
        .key
        .iter()
        .map(|name| read(after, name))
        .collect::<Result<_>>()?;
    if key[0].is_none() && !after.has_content(entity)? {
        return Ok(());
    }
    let is_new =
        key[0].is_none() || (is_written(&table.key[0]) && read(before, &table.key[0])?.is_none());
    for column in table
        .columns
        .iter()
        .filter(|column| is_written(&column.name) || (is_new && table.needs(column)))
    {
        let place = Place {
            entity,
            attribute: ValueRef::String(&column.name),
        };
        match (after.register(place)?, column.of) {
            (Some(value), of) if !of.takes(&value) => return Err(table.misfit(column, &value)),
            (Some(_), _) | (None, ColumnType::Counter) => {}
            (None, _) if table.needs(column) => return Err(table.refusal(column, "needs a value")),
            (None, _) if after.shown_type(place)?.is_some() => {
                return Err(table.refusal(column, "holds only single values"));
            }
            (None, _) => {}
        }
    }
    let changed = table
        .key
        .iter()
        .find(|name| is_written(name))
        .and_then(|name| table.exact(name));
    match changed.zip(key.into_iter().collect::<Option<Vec<_>>>()) {
        Some((column, key))
            if let name = table.entity(&key)?
                && name.as_bytes() != entity =>
        {
            Err(table.refusal(
                column,
                format_args!(
                    "is in the key, so with this value the row must be named {}",
                    quote(&name)
                ),
            ))
        }
        _ => Ok(()),
    }
}
