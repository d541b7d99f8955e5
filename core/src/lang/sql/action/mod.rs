//! What each statement asks the store to do.

use std::sync::Arc;

use super::lower::{
    Builder, {self},
};
use super::syntax::{
    ColumnDefinition, Existing, Expression, Form, Origin, Query, Source, Statement, With,
};
use crate::error::quote;
use crate::lang::Environment;
use crate::lang::datalog::scope::{Compiler, Scope};
use crate::lang::datalog::syntax::Name;
use crate::model::json::ENTITY_KEY;
use crate::model::{RESERVED_PREFIX, Value};
use crate::program::{Gate, Program, RelationId, SpaceName, Span, Text};
use crate::schema::{
    Column, ColumnType, Definition, Table, {self},
};
use crate::{Error, ErrorKind, Result, limits};

#[derive(Debug)]
pub enum Action {
    Nothing,
    Query(Program),
    /// Gives a name this meaning, in place of whatever is left of an earlier one.
    Define(String, Definition),
    AddColumn(Arc<Table>, Column),
    /// Removes a view, or a table and the entities that the program gives.
    Drop(String, Option<Program>),
    /// Writes each row of the program. Its first cell says which row of the table that is, and the others go with
    /// the columns.
    Write(Write, Arc<Table>, Vec<Column>, Program),
}

#[derive(Debug)]
pub enum Write {
    /// The first cell only keeps equal rows apart.
    Insert(Existing),
    Update(Vec<Assignment>),
    Delete,
}

/// What an UPDATE does with one cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assignment {
    Set,
    Add,
    /// The cell is absent, since the statement says DEFAULT.
    Reset,
}

pub(super) fn plan(
    compiler: Compiler<'_>,
    text: &Arc<Text>,
    statement: &Statement,
    span: &Span,
) -> Result<Action> {
    let planner = Planner { compiler, text };
    match statement {
        Statement::Query(query) => planner
            .program(|builder| builder.result(query))
            .map(Action::Query),
        Statement::CreateTable {
            name, if_missing, ..
        }
        | Statement::CreateView {
            name, if_missing, ..
        } if !planner.is_free(name, *if_missing)? => Ok(Action::Nothing),
        Statement::CreateTable {
            name, columns, key, ..
        } => planner.create_table(name, columns, key),
        Statement::CreateView {
            name,
            columns,
            query,
            ..
        } => {
            let environment = Environment {
                parameters: Default::default(),
                ..planner.compiler.environment.clone()
            };
            let mut compiler = planner.compiler;
            compiler.environment = &environment;
            let checked = lower::view(&mut compiler, text, 0, (&name.text, columns, query));
            checked
                .and_then(|view| compiler.answer(view))
                .map_err(|error| {
                    if ErrorKind::Parameter.matches(&error) {
                        error.reworded("a view cannot have parameters")
                    } else {
                        in_sql(error)
                    }
                })?;
            Ok(Action::Define(
                name.text.clone(),
                Definition::View(text.text[span.clone()].to_owned()),
            ))
        }
        Statement::AddColumn {
            table,
            if_missing,
            column,
        } => planner.add_column(table, *if_missing, column),
        Statement::Drop {
            name,
            is_view,
            if_present,
        } => planner.drop(name, *is_view, *if_present),
        Statement::Insert {
            table,
            columns,
            rows,
            existing,
        } => planner.insert(table, columns.as_deref(), rows, *existing),
        Statement::Change {
            with,
            table,
            assignments,
            filter,
        } => planner.change(with, table, assignments, filter.as_ref()),
    }
}

/// The checks of a whole program speak of rules.
fn in_sql(error: Error) -> Error {
    if ErrorKind::Stratification.matches(&error) {
        error.reworded("a recursive query cannot read itself in a subquery, an aggregate, an outer join, EXCEPT or LIMIT, or lend a subquery its columns; move that out of the recursion")
    } else if ErrorKind::Unbounded.matches(&error) {
        error.reworded("this recursion computes new values, so it may never end; if WHERE bounds it, start with `#allow unbounded`")
    } else {
        error
    }
}

struct Planner<'a> {
    compiler: Compiler<'a>,
    text: &'a Arc<Text>,
}

impl Planner<'_> {
    fn program<'s>(
        mut self,
        build: impl FnOnce(&mut Builder<'_, '_, 's>) -> Result<RelationId>,
    ) -> Result<Program> {
        let result = Builder::run(&mut self.compiler, self.text, 0, build)?;
        self.compiler.answer(result).map_err(in_sql)
    }

    fn definition(&self, name: &Name) -> Result<Option<Definition>> {
        self.compiler
            .catalog
            .definition(&SpaceName::default(), &name.text)
    }

    fn is_free(&self, name: &Name, if_missing: bool) -> Result<bool> {
        let shown = quote(&name.text);
        match self.definition(name)? {
            _ if !schema::is_name(&name.text) => {
                let message = format!(
                    "{shown} cannot name a table; use up to 100 letters, digits and `_`, but not `pomo` or `sys`"
                );
                Err(self.text.error(ErrorKind::InvalidName, &name.span, message))
            }
            Some(_) if !if_missing => Err(self.text.error(
                ErrorKind::Exists,
                &name.span,
                format!("there is a table or view {shown} already"),
            )),
            defined => Ok(defined.is_none()),
        }
    }

    fn table(&mut self, name: &Name) -> Result<Arc<Table>> {
        if let Some(Definition::Table(table)) = self.definition(name)? {
            return Ok(table);
        }
        self.compiler.resolve_in(0, self.text, name, Vec::new())?;
        Err(self.text.error(
            ErrorKind::Unsupported,
            &name.span,
            format!("`{}` is not a table, so it can only be read", name.text),
        ))
    }

    fn column(&self, table: &Table, name: &Name) -> Result<Column> {
        table
            .column(&name.text)
            .cloned()
            .map_err(|error| self.text.locate(error, &name.span))
    }

    /// The columns with these names, none twice.
    fn columns<'n>(
        &self,
        table: &Table,
        names: impl IntoIterator<Item = &'n Name>,
    ) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        for name in names {
            let column = self.column(table, name)?;
            if columns.contains(&column) {
                return Err(self
                    .text
                    .locate(table.refusal(&column, "is given twice"), &name.span));
            }
            columns.push(column);
        }
        Ok(columns)
    }

    /// A column that is to follow those of `table`.
    fn new_column(&mut self, table: &Table, written: &ColumnDefinition) -> Result<Column> {
        let ColumnDefinition {
            name, of, required, ..
        } = written;
        let order = table
            .columns
            .last()
            .map_or(1, |last| last.order.saturating_add(1));
        let mut column = Column {
            order,
            name: name.text.clone(),
            of: *of,
            required: *required,
            default: None,
        };
        let text = self.text;
        let refuse = |problem: &str| Err(text.locate(table.refusal(&column, problem), &name.span));
        if name.text == ENTITY_KEY
            || name.text.starts_with(RESERVED_PREFIX)
            || !(1..=255).contains(&name.text.len())
        {
            return refuse("needs another name: of 1 to 255 bytes, and neither `_id` nor `pomo/…`");
        } else if table.column(&name.text).is_ok() {
            return refuse("is there already");
        } else if table.columns.len() >= limits::TABLE_COLUMNS {
            return refuse("is over the limit of 400 columns");
        }
        column.default = match &written.default {
            Some(default) => {
                let value = Builder::run(&mut self.compiler, text, 0, |builder| {
                    builder.constant(default, "DEFAULT")
                })?;
                Some(
                    table
                        .convert(&column, &value)
                        .map_err(|error| text.locate(error, &default.span))?,
                )
            }
            None => (*of == ColumnType::Counter).then_some(Value::Integer(0)),
        };
        if *of == ColumnType::Counter && column.default != Some(Value::Integer(0)) {
            return Err(text.locate(
                table.refusal(
                    &column,
                    "is a counter, which starts from 0; give its value in INSERT",
                ),
                &name.span,
            ));
        }
        Ok(column)
    }

    fn create_table(
        mut self,
        name: &Name,
        columns: &[ColumnDefinition],
        key: &[Name],
    ) -> Result<Action> {
        let mut table = Table {
            name: name.text.clone(),
            key: Vec::new(),
            columns: Vec::new(),
        };
        if key.is_empty() {
            table.key.push("rowid".to_owned());
            table.columns.push(Column {
                order: 0,
                name: "rowid".to_owned(),
                of: ColumnType::RowId,
                required: false,
                default: None,
            });
        }
        for written in columns {
            let column = self.new_column(&table, written)?;
            table.columns.push(column);
        }
        for (column, name) in self.columns(&table, key)?.into_iter().zip(key) {
            if column.default.is_some() {
                let refusal = table.refusal(
                    &column,
                    "is in the key, so it can have no default and be no counter",
                );
                return Err(self.text.locate(refusal, &name.span));
            }
            table.key.push(column.name);
        }
        // Being in the key says so already, and a concurrent definition may win with another key.
        table
            .columns
            .iter_mut()
            .for_each(|column| column.required &= !table.key.contains(&column.name));
        Ok(Action::Define(
            name.text.clone(),
            Definition::Table(Arc::new(table)),
        ))
    }

    fn add_column(
        mut self,
        name: &Name,
        if_missing: bool,
        written: &ColumnDefinition,
    ) -> Result<Action> {
        let table = self.table(name)?;
        if if_missing && table.column(&written.name.text).is_ok() {
            return Ok(Action::Nothing);
        }
        let column = self.new_column(&table, written)?;
        if written.is_key || table.needs(&column) {
            let problem = "is new to rows that exist, so it cannot be in the key, and needs a DEFAULT to be NOT NULL";
            return Err(self
                .text
                .locate(table.refusal(&column, problem), &written.name.span));
        }
        Ok(Action::AddColumn(table, column))
    }

    fn drop(self, name: &Name, is_view: bool, if_present: bool) -> Result<Action> {
        let rows = match self.definition(name)? {
            None if if_present => return Ok(Action::Nothing),
            Some(Definition::View(_)) if is_view => None,
            Some(Definition::Table(table)) if !is_view => {
                Some(self.program(|builder| Ok(builder.entities(&table, &name.span)))?)
            }
            _ => {
                let message = format!(
                    "there is no {} {}",
                    if is_view { "view" } else { "table" },
                    quote(&name.text)
                );
                return Err(self.text.error(ErrorKind::Resolution, &name.span, message));
            }
        };
        Ok(Action::Drop(name.text.clone(), rows))
    }

    fn insert(
        mut self,
        name: &Name,
        names: Option<&[Name]>,
        rows: &Query,
        existing: Existing,
    ) -> Result<Action> {
        let table = self.table(name)?;
        let declared = || {
            table
                .columns
                .iter()
                .filter(|column| column.of != ColumnType::RowId)
                .cloned()
                .collect()
        };
        let columns = names.map_or_else(|| Ok(declared()), |names| self.columns(&table, names))?;
        let program = self.program(|builder| builder.inserted(rows, columns.len()))?;
        Ok(Action::Write(
            Write::Insert(existing),
            table,
            columns,
            program,
        ))
    }

    fn change(
        mut self,
        with: &With,
        source: &Source,
        assignments: &[(Name, Option<Expression>)],
        filter: Option<&Expression>,
    ) -> Result<Action> {
        let Origin::Named { name, .. } = &source.origin else {
            unreachable!("the parser takes only a name")
        };
        let table = self.table(name)?;
        let columns = self.columns(&table, assignments.iter().map(|(name, _)| name))?;
        if filter.is_none() && !self.compiler.allows(Scope::Unit(0), Gate::Unfiltered) {
            let message = format!(
                "without WHERE this changes every row of `{}`; if that is meant, start with `#allow unfiltered`",
                table.name
            );
            return Err(self
                .text
                .error(ErrorKind::Unfiltered, &source.span, message));
        }
        let mut values = Vec::new();
        for (column, (name, value)) in columns.iter().zip(assignments) {
            if table.key.contains(&column.name) {
                let refusal = table.refusal(
                    column,
                    "is in the key, which names the row; delete the row and insert another",
                );
                return Err(self.text.locate(refusal, &name.span));
            }
            let is_relative = column.of == ColumnType::Counter
                && value.as_ref().is_some_and(|value| mentions(value, name));
            values.push((value.as_ref(), is_relative.then_some(name)));
        }
        let program = self.program(|builder| builder.changed(with, source, &values, filter))?;
        let how = values.iter().map(|value| match value {
            (None, _) => Assignment::Reset,
            (_, None) => Assignment::Set,
            _ => Assignment::Add,
        });
        Ok(Action::Write(
            if values.is_empty() {
                Write::Delete
            } else {
                Write::Update(how.collect())
            },
            table,
            columns,
            program,
        ))
    }
}

fn mentions(expression: &Expression, column: &Name) -> bool {
    matches!(&expression.form, Form::Column(_, name) if name.text.eq_ignore_ascii_case(&column.text))
        || expression
            .operands
            .iter()
            .any(|operand| mentions(operand, column))
}
