//! INSERT, UPDATE and DELETE. `lower/writes.rs` builds the queries for their rows.

use super::{Action, Assignment, StatementPlanner, Write};
use crate::lang::name::Name;
use crate::lang::sql::lower::NewValue;
use crate::lang::sql::syntax::{Change, Expression, Form, Insert, SetColumn, SourceKind};
use crate::program::Gate;
use crate::schema::{Column, ColumnType};
use crate::{ErrorKind, Result};

impl StatementPlanner<'_> {
    pub(super) fn insert(mut self, insert: &Insert) -> Result<Action> {
        let table = self.table(&insert.table)?;
        let columns = match &insert.columns {
            Some(names) => self.columns(&table, names)?,
            None => {
                let is_declared = |column: &&Column| column.of != ColumnType::RowId;
                table.columns.iter().filter(is_declared).cloned().collect()
            }
        };
        let program =
            self.program(|builder| builder.rows_to_insert(&insert.rows, columns.len()))?;
        let write = Write::Insert(insert.existing);
        Ok(Action::Write(write, table, columns, program))
    }

    pub(super) fn change(mut self, change: &Change) -> Result<Action> {
        let SourceKind::Named(named) = &change.table.kind else {
            unreachable!("the parser takes only a name")
        };
        let table = self.table(&named.name)?;
        let names = change.assignments.iter().map(|set| &set.column);
        let columns = self.columns(&table, names)?;
        if change.filter.is_none() && !self.allows(Gate::Unfiltered) {
            let message = format!(
                "without WHERE this changes every row of `{}`; if that is meant, start with \
                 `#allow unfiltered`",
                table.name
            );
            let span = &change.table.span;
            return Err(self.text.error(ErrorKind::Unfiltered, span, message));
        }

        let mut values = Vec::new();
        for (column, set) in columns.iter().zip(&change.assignments) {
            if table.key.contains(&column.name) {
                let problem =
                    "is in the key, which names the row; delete the row and insert another";
                return Err(self.refusal(&table, column, &set.column, problem));
            }
            values.push(new_value(column, set));
        }
        let program = self.program(|builder| builder.rows_to_change(change, &values))?;
        let write = if values.is_empty() {
            Write::Delete
        } else {
            Write::Update(values.iter().map(assignment).collect())
        };
        Ok(Action::Write(write, table, columns, program))
    }
}

fn new_value<'s>(column: &Column, set: &'s SetColumn) -> NewValue<'s> {
    match &set.value {
        None => NewValue::Default,
        // `SET n = n + 1` is written as an increment, so that two devices that each run it while
        // apart add 2.
        Some(value) if column.of == ColumnType::Counter && mentions(value, &set.column) => {
            NewValue::Difference {
                value,
                counter: &set.column,
            }
        }
        Some(value) => NewValue::Value(value),
    }
}

fn assignment(value: &NewValue<'_>) -> Assignment {
    match value {
        NewValue::Default => Assignment::Reset,
        NewValue::Value(_) => Assignment::Set,
        NewValue::Difference { .. } => Assignment::Add,
    }
}

/// Whether the expression names the column, outside its subqueries.
fn mentions(expression: &Expression, column: &Name) -> bool {
    if let Form::Column { name, .. } = &expression.form {
        return name.text.eq_ignore_ascii_case(&column.text);
    }
    let mut operands = expression.operands.iter();
    operands.any(|operand| mentions(operand, column))
}
