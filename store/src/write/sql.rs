//! Carrying out SQL scripts. Each statement asks a query for the rows to write, and then writes them as any edit does.

use std::collections::HashSet;

use pomodb_core::error::quote;
use pomodb_core::lang::sql::{Action, Assignment, Existing, Script, Write};
use pomodb_core::model::{RESERVED_PREFIX, Value};
use pomodb_core::schema::{Column, ColumnType, Table};
use pomodb_core::{ErrorKind, Result, limits};

use super::transaction::Transaction;
use crate::index::keys;
use crate::read::query::Query;
use crate::read::rows::Rows;
use crate::read::snapshot::Snapshot;
use crate::types::tables::schema_entity;
use crate::types::{Editor, Place};

/// What a script did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Executed {
    /// The rows that it inserted, updated or deleted.
    pub changed: u64,
    /// The result of each of its queries.
    pub results: Vec<Rows>,
}

pub fn run_queries(snapshot: &Snapshot, query: &Query, script: &Script) -> Result<Executed> {
    let mut executed = Executed::default();
    for statement in script.statements() {
        let action = snapshot.reading(|own| {
            script.action(
                statement,
                &query.environment,
                &query.catalog(own, snapshot, false),
            )
        });
        if let Action::Query(program) = action? {
            executed.results.push(snapshot.evaluate(query, program)?);
        }
    }
    Ok(executed)
}

pub fn run_script(
    transaction: &mut Transaction<'_>,
    query: &Query,
    script: &Script,
) -> Result<Executed> {
    transaction.run(query, script)
}

impl Transaction<'_> {
    /// [`Space::execute`](crate::Space::execute) within this transaction. If the script fails after it has written something, the
    /// transaction cannot be committed.
    pub fn execute(&mut self, script: impl Into<Query>) -> Result<Executed> {
        let query = script.into();
        self.run(&query, &Script::parse(&query.name, &query.text)?)
    }

    fn run(&mut self, query: &Query, script: &Script) -> Result<Executed> {
        let (mut executed, snapshot) = (Executed::default(), self.surroundings()?);
        self.together(|tx| {
            script.statements().try_for_each(|statement| {
                let action = script.action(
                    statement,
                    &query.environment,
                    &query.catalog(tx.reading()?, &snapshot, false),
                )?;
                tx.act(query, action, &mut executed)
                    .map_err(|error| script.locate(statement, error))
            })
        })?;
        Ok(executed)
    }

    fn act(&mut self, query: &Query, action: Action, executed: &mut Executed) -> Result<()> {
        match action {
            Action::Nothing => {}
            Action::Query(program) => executed.results.push(self.evaluate(query, program)?),
            Action::Define(name, definition) => {
                self.edit(|editor| editor.define(&name, definition.registers(), true))?
            }
            Action::AddColumn(table, column) => {
                self.edit(|editor| editor.define(&table.name, vec![column.register()], false))?
            }
            Action::Drop(name, rows) => {
                let rows = rows
                    .map(|program| self.evaluate(query, program))
                    .transpose()?;
                self.edit(|editor| editor.define(&name, Vec::new(), true))?;
                for entity in rows
                    .iter()
                    .flatten()
                    .filter_map(|row| row.values().next()??.as_bytes())
                {
                    // The table is gone with the first commit, so a peer never sees part of it.
                    if self.size_bytes() > limits::COMMIT_FACT_BYTES / 4 * 3 {
                        self.split()?;
                    }
                    self.delete(entity)?;
                }
            }
            Action::Write(write, table, columns, program) => {
                let mut inserted = HashSet::new();
                for row in &self.evaluate(query, program)? {
                    query
                        .cancel
                        .iter()
                        .try_for_each(crate::read::cancel::Cancel::check)?;
                    let mut values = row.values();
                    let entity = values
                        .next()
                        .flatten()
                        .and_then(Value::as_bytes)
                        .unwrap_or_default();
                    let cells: Vec<Cell<'_>> = columns.iter().zip(values).collect();
                    executed.changed += u64::from(match &write {
                        Write::Insert(existing) => {
                            self.insert(&table, &cells, *existing, &mut inserted)?
                        }
                        Write::Update(how) => self
                            .edit(|editor| editor.update(&table, entity, &cells, how))
                            .map(|()| true)?,
                        Write::Delete => self.delete(entity).map(|()| true)?,
                    });
                }
            }
        }
        Ok(())
    }

    /// Says whether it wrote the row.
    fn insert(
        &mut self,
        table: &Table,
        given: &[Cell<'_>],
        existing: Existing,
        inserted: &mut HashSet<String>,
    ) -> Result<bool> {
        let mut cells = Vec::new();
        for column in &table.columns {
            match given
                .iter()
                .find(|(other, _)| other.name == column.name)
                .and_then(|(_, value)| *value)
            {
                Some(value) => cells.push((column, table.convert(column, value)?)),
                None if column.of == ColumnType::RowId => {
                    cells.push((column, self.new_id()?.into()))
                }
                None if table.needs(column) => return Err(table.refusal(column, "needs a value")),
                None => {}
            }
        }
        let part = |name: &String| {
            cells
                .iter()
                .find(|(column, _)| column.name == *name)
                .map(|(_, value)| value.clone())
        };
        let entity = table.entity(&table.key.iter().filter_map(part).collect::<Vec<_>>())?;
        let exists =
            !inserted.insert(entity.clone()) || self.get(&entity, table.key[0].as_str())?.is_some();
        match existing {
            Existing::Keep if exists => return Ok(false),
            Existing::Refuse if exists => {
                let (key, row) = (table.key.join(", "), quote(&entity));
                let message = format!(
                    "the row {row} has this key ({}) already; use UPDATE or INSERT OR REPLACE",
                    key.escape_debug()
                );
                return Err(ErrorKind::DuplicateKey.error(message));
            }
            _ => {}
        }
        self.edit(|editor| {
            // An update may have outlived the deletion of an earlier row with this key.
            let left = editor.reading().attributes(entity.as_bytes())?.into_keys();
            let is_given = |attribute: &Value| {
                cells
                    .iter()
                    .any(|(column, _)| attribute.as_str() == Some(&column.name))
            };
            let mut stale = left.filter(|attribute| {
                attribute
                    .as_str()
                    .is_some_and(|name| table.exact(name).is_some())
                    && !is_given(attribute)
            });
            stale.try_for_each(|attribute| {
                editor.clear(Place::new(entity.as_bytes(), &attribute), 0)
            })?;
            cells.iter().try_for_each(|(column, value)| {
                editor.set(
                    entity.as_bytes(),
                    column.name.as_str().into(),
                    value.clone(),
                )
            })
        })?;
        Ok(true)
    }
}

/// A column, and the value for it unless the row is to lack one.
type Cell<'a> = (&'a Column, Option<&'a Value>);

impl Editor<'_> {
    /// Writes registers of a schema, and perhaps retracts all others first.
    fn define(&mut self, name: &str, registers: Vec<(Value, Value)>, afresh: bool) -> Result<()> {
        let entity = schema_entity(name);
        self.draft.tables.remove(name);
        if afresh {
            self.draft
                .retract(self.view, keys::attribute_prefix(&entity, RESERVED_PREFIX))?;
        }
        registers.into_iter().try_for_each(|(attribute, value)| {
            self.draft
                .set(self.view, &entity, attribute, value)
                .map(drop)
        })
    }

    fn update(
        &mut self,
        table: &Table,
        entity: &[u8],
        cells: &[Cell<'_>],
        how: &[Assignment],
    ) -> Result<()> {
        for ((column, value), how) in cells.iter().zip(how) {
            let attribute = Value::from(&column.name);
            let place = Place::new(entity, &attribute);
            match value
                .map(|value| table.convert(column, value))
                .transpose()?
            {
                Some(Value::Integer(amount)) if *how == Assignment::Add => {
                    self.increment(place, amount)?
                }
                Some(value) => self.set(entity, attribute.clone(), value)?,
                None if table.needs(column) => return Err(table.refusal(column, "needs a value")),
                None if *how != Assignment::Reset
                    && (column.required || column.of == ColumnType::Counter) =>
                {
                    return Err(table.refusal(
                        column,
                        "needs a value, and the expression has none; try `coalesce`",
                    ));
                }
                None => self.clear(place, 0)?,
            }
        }
        Ok(())
    }
}
