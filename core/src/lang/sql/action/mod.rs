//! What each statement asks the store to do.
//!
//! A statement is checked against the schema here, and nothing is written. One that changes rows
//! becomes a query for those rows, which the store evaluates in full before it edits any:
//!
//! ```text
//! UPDATE parts SET grams = grams * 2 WHERE inside = 'wheel'
//!
//! Write(Update([Set]), parts, [grams], program)
//! where the program is:  SELECT _id, grams * 2 FROM parts WHERE inside = 'wheel'
//! ```
//!
//! The values are known only then, so it is the store that checks them against their columns.

mod change_rows;
mod change_schema;

use std::sync::Arc;

use super::lower::{Builder, OWN_SPACE, OWN_UNIT};
use super::syntax::{Existing, Statement};
use crate::lang::datalog::compiler::Compiler;
use crate::lang::name::Name;
use crate::program::{Gate, Program, RelationId, SpaceName, Span, Text};
use crate::schema::{Column, Definition, Table};
use crate::{Error, ErrorKind, Result};

#[derive(Debug)]
pub enum Action {
    /// IF EXISTS or IF NOT EXISTS has left nothing to do.
    Nothing,
    Query(Program),
    /// Gives a name this meaning, in place of whatever is left of an earlier one.
    Define(String, Definition),
    AddColumn(Arc<Table>, Column),
    /// Removes a view, or a table and the entities that the program gives.
    Drop(String, Option<Program>),
    /// Writes each row of the program. Its first cell is the entity to update or delete, and the
    /// others go with the columns.
    Write(Write, Arc<Table>, Vec<Column>, Program),
}

#[derive(Debug)]
pub enum Write {
    /// The first cell of a row is no entity here, and only keeps equal rows apart.
    Insert(Existing),
    /// There is one assignment for each column.
    Update(Vec<Assignment>),
    Delete,
}

/// What an UPDATE does with one cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assignment {
    Set,
    /// The column is a counter, and the cell is the amount to add.
    Add,
    /// The cell is absent, since the statement says DEFAULT.
    Reset,
}

/// The action of the statement that stands at `span` in `text`.
pub(super) fn plan(
    compiler: Compiler<'_>,
    text: &Arc<Text>,
    statement: &Statement,
    span: &Span,
) -> Result<Action> {
    let planner = StatementPlanner { compiler, text };
    match statement {
        Statement::Query(query) => {
            let program = planner.program(|builder| builder.result(query))?;
            Ok(Action::Query(program))
        }
        Statement::CreateTable(create) => planner.create_table(create),
        Statement::CreateView(create) => planner.create_view(create, span),
        Statement::AddColumn(add) => planner.add_column(add),
        Statement::Drop(drop) => planner.drop_definition(drop),
        Statement::Insert(insert) => planner.insert(insert),
        Statement::Change(change) => planner.change(change),
    }
}

/// Plans one statement.
struct StatementPlanner<'a> {
    compiler: Compiler<'a>,
    text: &'a Arc<Text>,
}

impl StatementPlanner<'_> {
    /// The checked program whose result is the relation that `build` makes.
    fn program<'s>(
        mut self,
        build: impl FnOnce(&mut Builder<'_, '_, 's>) -> Result<RelationId>,
    ) -> Result<Program> {
        let result = Builder::build(&mut self.compiler, self.text, OWN_SPACE, build)?;
        self.compiler.answer(result).map_err(in_terms_of_sql)
    }

    fn allows(&self, gate: Gate) -> bool {
        self.compiler.allows(OWN_UNIT, gate)
    }

    fn definition(&self, name: &Name) -> Result<Option<Definition>> {
        self.compiler
            .catalog
            .definition(&SpaceName::default(), &name.text)
    }

    /// The table that a statement is to change.
    fn table(&mut self, name: &Name) -> Result<Arc<Table>> {
        if let Some(Definition::Table(table)) = self.definition(name)? {
            return Ok(table);
        }
        // If the name means nothing at all, this gives the better error, with a suggestion.
        self.compiler
            .resolve_in(OWN_SPACE, self.text, name, Vec::new())?;
        let message = format!("`{}` is not a table, so it can only be read", name.text);
        Err(self.text.error(ErrorKind::Unsupported, &name.span, message))
    }

    /// The columns with these names, none twice.
    fn columns<'n>(
        &self,
        table: &Table,
        names: impl IntoIterator<Item = &'n Name>,
    ) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        for name in names {
            let column = table
                .column(&name.text)
                .map_err(|error| self.text.locate(error, &name.span))?;
            if columns.contains(column) {
                return Err(self.refusal(table, column, name, "is given twice"));
            }
            columns.push(column.clone());
        }
        Ok(columns)
    }

    /// An error about a column, which points at where the statement names it.
    fn refusal(&self, table: &Table, column: &Column, name: &Name, problem: &str) -> Error {
        self.text.locate(table.refusal(column, problem), &name.span)
    }
}

/// Rewords the errors of the checks of a whole program, which speak of rules.
fn in_terms_of_sql(error: Error) -> Error {
    if ErrorKind::Stratification.matches(&error) {
        error.reworded(
            "a recursive query cannot read itself in a subquery, an aggregate, an outer join, \
             EXCEPT or LIMIT, or lend a subquery its columns; move that out of the recursion",
        )
    } else if ErrorKind::Unbounded.matches(&error) {
        error.reworded(
            "this recursion computes new values, so it may never end; if WHERE bounds it, \
             start with `#allow unbounded`",
        )
    } else {
        error
    }
}
