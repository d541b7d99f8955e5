//! Carrying out SQL scripts.
//!
//! `core` turns each statement into an [`Action`]. One that writes comes with a program, whose
//! result says which rows to write and with what. That is evaluated in full first, so a statement
//! never sees its own writes. Then the rows are written as any edit is.
//!
//! A statement is compiled only when its turn comes, since it may use a table that an earlier one
//! has defined.

use std::collections::HashSet;

use pomodb_core::lang::sql::{Action, Script, Write};
use pomodb_core::model::{RESERVED_PREFIX, Value};
use pomodb_core::schema::{Column, Table};
use pomodb_core::{Result, limits};

use super::sql_rows::{self, GivenCell};
use super::transaction::Transaction;
use crate::index::keys;
use crate::read::catalog::{Mode, SpaceCatalog};
use crate::read::evaluate;
use crate::read::query::Query;
use crate::read::rows::Rows;
use crate::read::snapshot::Snapshot;
use crate::types::tables::schema_entity;
use crate::types::{Editor, random_nonce};

/// What a script did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Executed {
    /// The rows that it inserted, updated or deleted.
    pub changed: u64,
    /// The result of each of its queries.
    pub results: Vec<Rows>,
}

/// Runs a script that only reads. `query` has its parameters and limits.
pub fn run_queries(snapshot: &Snapshot, query: &Query, script: &Script) -> Result<Executed> {
    let mut executed = Executed::default();
    for statement in script.statements() {
        let action = snapshot.reading(|own| {
            let catalog = SpaceCatalog::new(query, own, snapshot, Mode::Once);
            script.action(statement, &query.environment, &catalog)
        })?;
        if let Action::Query(program) = action {
            executed
                .results
                .push(evaluate::run(snapshot, query, program)?);
        }
    }
    Ok(executed)
}

/// Runs any script. If it fails after it has written something, the transaction is spoiled.
pub fn run_script(
    transaction: &mut Transaction<'_>,
    query: &Query,
    script: &Script,
) -> Result<Executed> {
    let surroundings = transaction.target.surroundings()?;
    transaction.together(|transaction| {
        let mut executed = Executed::default();
        for statement in script.statements() {
            let catalog =
                SpaceCatalog::new(query, transaction.reading()?, &surroundings, Mode::Once);
            let action = script.action(statement, &query.environment, &catalog)?;
            run_action(transaction, query, action, &mut executed)
                .map_err(|error| script.locate(statement, error))?;
        }
        Ok(executed)
    })
}

fn run_action(
    transaction: &mut Transaction<'_>,
    query: &Query,
    action: Action,
    executed: &mut Executed,
) -> Result<()> {
    match action {
        Action::Nothing => {}
        Action::Query(program) => executed.results.push(transaction.evaluate(query, program)?),
        Action::Define(name, definition) => transaction.edit(|editor| {
            clear_schema(editor, &name)?;
            extend_schema(editor, &name, definition.registers())
        })?,
        Action::AddColumn(table, column) => {
            transaction
                .edit(|editor| extend_schema(editor, &table.name, vec![column.register()]))?;
        }
        Action::Drop(name, None) => transaction.edit(|editor| clear_schema(editor, &name))?,
        Action::Drop(name, Some(program)) => {
            let rows = transaction.evaluate(query, program)?;
            drop_table(transaction, &name, &rows)?;
        }
        Action::Write(write, table, columns, program) => {
            let rows = transaction.evaluate(query, program)?;
            executed.changed += write_rows(transaction, query, &write, &table, &columns, &rows)?;
        }
    }
    Ok(())
}

/// Retracts the definition of a table or view.
fn clear_schema(editor: &mut Editor<'_>, name: &str) -> Result<()> {
    // The draft remembers the schemas that it has looked up.
    editor.draft.tables.remove(name);
    let registers = keys::attribute_prefix(&schema_entity(name), RESERVED_PREFIX);
    editor.draft.retract(editor.view, registers)?;
    Ok(())
}

/// Writes some registers of the definition of a table or view.
fn extend_schema(
    editor: &mut Editor<'_>,
    name: &str,
    registers: Vec<(Value, Value)>,
) -> Result<()> {
    editor.draft.tables.remove(name);
    let entity = schema_entity(name);
    // Another device may have made the same definition, and dropped it again.
    let nonce = Some(random_nonce(editor.host)?);
    for (attribute, value) in registers {
        editor
            .draft
            .set_with_nonce(editor.view, &entity, attribute, value, nonce)?;
    }
    Ok(())
}

/// Removes a table's definition, and the entities that the first column of `rows` names.
fn drop_table(transaction: &mut Transaction<'_>, name: &str, rows: &Rows) -> Result<()> {
    // A large table takes several commits. It is gone with the first, so a peer never sees part of
    // it.
    transaction.edit(|editor| clear_schema(editor, name))?;
    for row in rows {
        let Some(entity) = row.values().next().flatten().and_then(Value::as_bytes) else {
            continue;
        };
        split_if_full(transaction)?;
        transaction.delete(entity)?;
    }
    Ok(())
}

/// Between two rows, stores what no longer fits in one commit, so that memory stays bounded.
fn split_if_full(transaction: &mut Transaction<'_>) -> Result<()> {
    if transaction.size_bytes() > limits::COMMIT_FACT_BYTES {
        transaction.split()?;
    }
    Ok(())
}

/// Carries out an INSERT, UPDATE or DELETE, and returns how many rows it changed.
fn write_rows(
    transaction: &mut Transaction<'_>,
    query: &Query,
    write: &Write,
    table: &Table,
    columns: &[Column],
    rows: &Rows,
) -> Result<u64> {
    let mut inserted = HashSet::new();
    let mut changed = 0;
    for row in rows {
        query.check_cancelled()?;
        split_if_full(transaction)?;
        // The first value says which row to update or delete. The others go with the columns.
        let mut values = row.values();
        let entity = values
            .next()
            .flatten()
            .and_then(Value::as_bytes)
            .unwrap_or_default();
        let cells: Vec<GivenCell<'_>> = columns
            .iter()
            .zip(values)
            .map(|(column, value)| GivenCell { column, value })
            .collect();
        match write {
            Write::Insert(existing) => {
                if !sql_rows::insert(transaction, table, &cells, *existing, &mut inserted)? {
                    continue;
                }
            }
            Write::Update(assignments) => {
                transaction
                    .edit(|editor| sql_rows::update(editor, table, entity, &cells, assignments))?;
            }
            Write::Delete => transaction.delete(entity)?,
        }
        changed += 1;
    }
    Ok(changed)
}
