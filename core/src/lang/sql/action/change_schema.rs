//! CREATE TABLE, CREATE VIEW, ALTER TABLE and DROP.

use std::sync::Arc;

use super::{Action, StatementPlanner, in_terms_of_sql};
use crate::error::quote;
use crate::lang::Environment;
use crate::lang::name::Name;
use crate::lang::sql::lower::{self, Builder, OWN_SPACE};
use crate::lang::sql::syntax::{
    AddColumn, ColumnDefinition, CreateTable, CreateView, DropDefinition, Expression,
};
use crate::model::json::ENTITY_KEY;
use crate::model::{RESERVED_PREFIX, Value};
use crate::program::Span;
use crate::schema::{self, Column, ColumnType, Definition, Table};
use crate::{ErrorKind, Result, limits};

/// The hidden key of a table that declares none.
const ROW_ID: &str = "rowid";
const MAX_COLUMN_NAME_BYTES: usize = 255;

impl StatementPlanner<'_> {
    pub(super) fn create_table(mut self, create: &CreateTable) -> Result<Action> {
        if !self.is_free(&create.name, create.if_missing)? {
            return Ok(Action::Nothing);
        }
        let mut table = Table {
            name: create.name.text.clone(),
            key: Vec::new(),
            columns: Vec::new(),
        };
        if create.key.is_empty() {
            table.key.push(ROW_ID.to_owned());
            table.columns.push(Column {
                order: 0,
                name: ROW_ID.to_owned(),
                other_spellings: Vec::new(),
                of: ColumnType::RowId,
                required: false,
                default: None,
            });
        }
        for written in &create.columns {
            let column = self.new_column(&table, written)?;
            table.columns.push(column);
        }
        let key_columns = self.columns(&table, &create.key)?;
        for (column, name) in key_columns.into_iter().zip(&create.key) {
            // This catches counters too, since each has the default 0.
            if column.default.is_some() {
                let problem = "is in the key, so it can have no default and be no counter";
                return Err(self.refusal(&table, &column, name, problem));
            }
            table.key.push(column.name);
        }
        // Being in the key makes a column required already. The flag is left off, since a
        // concurrent definition with another key may win, and its rows may lack this column.
        for column in &mut table.columns {
            if table.key.contains(&column.name) {
                column.required = false;
            }
        }
        let definition = Definition::Table(Arc::new(table));
        Ok(Action::Define(create.name.text.clone(), definition))
    }

    /// A view is stored as its text, which stands at `span`. It is compiled here only to check it.
    pub(super) fn create_view(self, create: &CreateView, span: &Span) -> Result<Action> {
        if !self.is_free(&create.name, create.if_missing)? {
            return Ok(Action::Nothing);
        }
        // The view's readers will not have this script's parameters, so the check goes without.
        let environment = Environment {
            parameters: Default::default(),
            ..self.compiler.environment.clone()
        };
        let mut compiler = self.compiler;
        compiler.environment = &environment;

        let name = &create.name.text;
        let checked = lower::view(&mut compiler, self.text, OWN_SPACE, name, create)
            .and_then(|view| compiler.answer(view));
        match checked {
            Ok(_) => {
                let statement = self.text.text[span.clone()].to_owned();
                Ok(Action::Define(name.clone(), Definition::View(statement)))
            }
            Err(error) if ErrorKind::Parameter.matches(&error) => {
                Err(error.reworded("a view cannot have parameters"))
            }
            Err(error) => Err(in_terms_of_sql(error)),
        }
    }

    pub(super) fn add_column(mut self, add: &AddColumn) -> Result<Action> {
        let table = self.table(&add.table)?;
        let written = &add.column;
        if add.if_missing && table.column(&written.name.text).is_ok() {
            return Ok(Action::Nothing);
        }
        let column = self.new_column(&table, written)?;
        if written.is_key || table.needs(&column) {
            let problem = "is new to rows that exist, so it cannot be in the key, and needs a \
                           DEFAULT to be NOT NULL";
            return Err(self.refusal(&table, &column, &written.name, problem));
        }
        Ok(Action::AddColumn(table, column))
    }

    pub(super) fn drop_definition(self, drop: &DropDefinition) -> Result<Action> {
        let name = &drop.name;
        let rows = match self.definition(name)? {
            None if drop.if_present => return Ok(Action::Nothing),
            Some(Definition::View(_)) if drop.is_view => None,
            Some(Definition::Table(table)) if !drop.is_view => {
                Some(self.program(|builder| Ok(builder.rows_to_drop(&table, &name.span)))?)
            }
            _ => {
                let kind = if drop.is_view { "view" } else { "table" };
                let message = format!("there is no {kind} {}", quote(&name.text));
                return Err(self.text.error(ErrorKind::Resolution, &name.span, message));
            }
        };
        Ok(Action::Drop(name.text.clone(), rows))
    }

    /// Whether a new table or view can have this name. One that is taken is an error, unless the
    /// statement says IF NOT EXISTS.
    fn is_free(&self, name: &Name, if_missing: bool) -> Result<bool> {
        let shown = quote(&name.text);
        let is_taken = self.definition(name)?.is_some();
        if !schema::is_name(&name.text) {
            let message = format!(
                "{shown} cannot name a table; use up to 100 letters, digits and `_`, \
                 but not `pomo` or `sys`"
            );
            return Err(self.text.error(ErrorKind::InvalidName, &name.span, message));
        }
        if is_taken && !if_missing {
            let message = format!("there is a table or view {shown} already");
            return Err(self.text.error(ErrorKind::Exists, &name.span, message));
        }
        Ok(!is_taken)
    }

    /// A column that is to follow those of `table`.
    fn new_column(&mut self, table: &Table, written: &ColumnDefinition) -> Result<Column> {
        let order = match table.columns.last() {
            Some(last) => last.order.saturating_add(1),
            None => 1,
        };
        let mut column = Column {
            order,
            name: written.name.text.clone(),
            other_spellings: Vec::new(),
            of: written.column_type,
            required: written.required,
            default: None,
        };
        if let Some(problem) = obstacle_to_adding(table, &column.name) {
            return Err(self.refusal(table, &column, &written.name, problem));
        }
        if let Some(default) = &written.default {
            column.default = Some(self.default_value(table, &column, default)?);
        }
        if column.of == ColumnType::Counter {
            let start = column.default.get_or_insert(Value::Integer(0));
            if *start != Value::Integer(0) {
                let problem = "is a counter, which starts from 0; give its value in INSERT";
                return Err(self.refusal(table, &column, &written.name, problem));
            }
        }
        Ok(column)
    }

    fn default_value(
        &mut self,
        table: &Table,
        column: &Column,
        written: &Expression,
    ) -> Result<Value> {
        let value = Builder::build(&mut self.compiler, self.text, OWN_SPACE, |builder| {
            builder.constant(written, "DEFAULT")
        })?;
        table
            .convert(column, &value)
            .map_err(|error| self.text.locate(error, &written.span))
    }
}

/// Why the table cannot get a column of this name, if it cannot.
fn obstacle_to_adding(table: &Table, name: &str) -> Option<&'static str> {
    let is_reserved = name == ENTITY_KEY || name.starts_with(RESERVED_PREFIX);
    if is_reserved || !(1..=MAX_COLUMN_NAME_BYTES).contains(&name.len()) {
        Some("needs another name: of 1 to 255 bytes, and neither `_id` nor `pomo/…`")
    } else if table.column(name).is_ok() {
        Some("is there already")
    } else if table.columns.len() >= limits::TABLE_COLUMNS {
        Some("is over the limit of 400 columns")
    } else {
        None
    }
}
