//! The columns that a SELECT can name, and what each name is bound to.
//!
//! Each SELECT has a [`Frame`] while it is lowered, and a subquery's frame lies on top of that of
//! the SELECT around it. A name is looked for among the top frame's columns, then among its
//! aliases, and then among the columns of the frames below, from the inside out.

use std::collections::BTreeSet;

use super::Builder;
use super::cell::Cell;
use super::relations::Derivation;
use super::typed::{Typed, lazy};
use crate::error::{quote, suggestion};
use crate::lang::name::Name;
use crate::lang::sql::syntax;
use crate::lang::sql::three_valued_logic::COALESCE;
use crate::program::{Argument, Expression, Literal, Span, Variable};
use crate::schema::ColumnType;
use crate::{Error, ErrorKind, Result};

/// A rule that is being built, and the names that its expressions can use.
#[derive(Debug, Default)]
pub struct Frame<'s> {
    pub columns: Vec<Column>,
    pub body: Vec<Literal>,
    pub aliases: Vec<Alias<'s>>,
    /// After grouping: the keys of GROUP BY and the aggregates, which have one value in each group.
    pub grouped: Vec<Grouped<'s>>,
    /// The variables of this frame that the subquery being lowered has read so far.
    pub lent: BTreeSet<Variable>,
}

/// `value AS name`, in the list of a SELECT.
#[derive(Debug)]
pub struct Alias<'s> {
    pub name: &'s Name,
    pub value: &'s syntax::Expression,
}

/// An expression that grouping has computed. Wherever it is written again, it means this value.
#[derive(Debug)]
pub struct Grouped<'s> {
    pub written: &'s syntax::Expression,
    pub value: Typed,
}

/// A column that FROM brings.
#[derive(Clone, Debug)]
pub struct Column {
    /// The table's alias or name, in lower case. Empty if a join has made this column of two.
    pub table: String,
    pub name: String,
    pub binding: Binding,
    pub column_type: ColumnType,
    /// Whether `*` includes it.
    pub in_star: bool,
    /// Whether `table.*` includes it.
    pub in_table_star: bool,
    /// Whether a join has merged it with another, so that only `table.name` means it alone.
    pub is_merged: bool,
}

impl Column {
    pub fn new(table: &str, name: &str, binding: Binding, column_type: ColumnType) -> Column {
        Column {
            table: table.to_owned(),
            name: name.to_owned(),
            binding,
            column_type,
            in_star: true,
            in_table_star: true,
            is_merged: false,
        }
    }

    /// Has it be read only by its name, as `_id` and `rowid` are.
    pub fn hide(&mut self) {
        self.in_star = false;
        self.in_table_star = false;
    }

    pub fn is_hidden(&self) -> bool {
        // A column that a join has made is in no `table.*` only because it has no table.
        !self.in_table_star && !self.table.is_empty()
    }

    pub fn is_of(&self, table: &Name) -> bool {
        self.table == table.text.to_lowercase()
    }
}

/// Where a column's value comes from.
#[derive(Clone, Debug)]
pub enum Binding {
    /// A variable that the body binds already.
    Variable(Variable),
    /// A table's cell, which is looked up when it is first read.
    Cell(Cell),
    /// The first of these that has a value, for a column that a FULL JOIN has merged.
    FirstOf(Vec<Binding>),
    /// Nowhere, since the rows have been grouped and the column may differ within a group.
    Ungrouped,
}

impl PartialEq for Binding {
    fn eq(&self, other: &Binding) -> bool {
        match (self, other) {
            (Binding::Variable(ours), Binding::Variable(theirs)) => ours == theirs,
            (Binding::Cell(ours), Binding::Cell(theirs)) => {
                ours.entity == theirs.entity && ours.position == theirs.position
            }
            (Binding::FirstOf(ours), Binding::FirstOf(theirs)) => ours == theirs,
            _ => false,
        }
    }
}

impl Binding {
    /// Notes that an outer join may leave out the row that this is read from.
    pub fn allow_absent_row(&mut self) {
        match self {
            Binding::Cell(cell) => cell.row_may_be_absent = true,
            Binding::FirstOf(choices) => {
                for choice in choices {
                    choice.allow_absent_row();
                }
            }
            Binding::Variable(_) | Binding::Ungrouped => {}
        }
    }

    /// Whether this is the first column of a table's key, in a row that is there. Having that
    /// column is what makes an entity a row, so it is never absent.
    pub fn is_row_key(&self) -> bool {
        match self {
            Binding::Cell(cell) => {
                !cell.row_may_be_absent && cell.column().name == cell.table.key[0]
            }
            _ => false,
        }
    }
}

/// The positions of the columns that `name` or `table.name` could mean.
pub fn candidates(columns: &[Column], table: Option<&Name>, name: &str) -> Vec<usize> {
    let fits = |column: &Column| {
        column.name.eq_ignore_ascii_case(name)
            && match table {
                Some(table) => column.is_of(table),
                None => !column.is_merged,
            }
    };
    let mut found: Vec<usize> = (0..columns.len())
        .filter(|position| fits(&columns[*position]))
        .collect();
    // The exact case decides between columns of one table, but never between tables.
    let is_exact = |position: &usize| columns[*position].name == name;
    let is_one_table = found
        .windows(2)
        .all(|pair| columns[pair[0]].table == columns[pair[1]].table);
    if is_one_table && found.iter().any(is_exact) {
        found.retain(is_exact);
    }
    found
}

impl<'s> Builder<'_, '_, 's> {
    /// The frame of the innermost SELECT. Its body is "the current body".
    pub(super) fn frame(&self) -> &Frame<'s> {
        self.frames.last().expect("there is always a frame")
    }

    pub(super) fn frame_mut(&mut self) -> &mut Frame<'s> {
        self.frames.last_mut().expect("there is always a frame")
    }

    /// Adds a literal to the current body.
    pub(super) fn push(&mut self, literal: Literal) {
        self.frame_mut().body.push(literal);
    }

    /// Takes off the top frame, and makes its body a rule with this head.
    pub(super) fn end_frame(&mut self, head: Vec<Argument>, span: &Span) -> Derivation {
        Derivation {
            head,
            body: self.frames.pop().expect("a frame was begun").body,
            span: span.clone(),
        }
    }

    /// The value of `name` or `table.name`: a column of this SELECT, one of its aliases, or a
    /// column of a SELECT around it.
    pub(super) fn column(&mut self, table: Option<&Name>, name: &Name) -> Result<Typed> {
        if let Some(column) = self.own_column(table, name)?.cloned() {
            return self.read_column(&column, &name.span);
        }
        if table.is_none()
            && let Some(value) = self.alias(name)
        {
            // The aliases are hidden meanwhile, or `SELECT x + 1 AS x` could expand without end.
            let aliases = std::mem::take(&mut self.frame_mut().aliases);
            let lowered = self.expression(value);
            self.frame_mut().aliases = aliases;
            return lowered;
        }
        for level in (0..self.frames.len() - 1).rev() {
            if let Some(column) = self.column_in(&self.frames[level], table, name)?.cloned() {
                return self.borrow_column(level, &column, &name.span);
            }
        }
        Err(self.unknown_column(table, name))
    }

    /// The column of this name in the innermost SELECT, if it has one.
    pub(super) fn own_column(&self, table: Option<&Name>, name: &Name) -> Result<Option<&Column>> {
        self.column_in(self.frame(), table, name)
    }

    /// A name that could mean several columns is an error.
    fn column_in<'f>(
        &self,
        frame: &'f Frame<'s>,
        table: Option<&Name>,
        name: &Name,
    ) -> Result<Option<&'f Column>> {
        let columns = &frame.columns;
        match candidates(columns, table, &name.text)[..] {
            [] => Ok(None),
            [only] => Ok(Some(&columns[only])),
            [first, second, ..] => {
                let message = format!(
                    "both `{}` and `{}` have a column {}; say which, by an alias if need be",
                    columns[first].table.escape_debug(),
                    columns[second].table.escape_debug(),
                    quote(&name.text)
                );
                Err(self.error(ErrorKind::Resolution, &name.span, message))
            }
        }
    }

    /// The expression to which the innermost SELECT gives this name.
    pub(super) fn alias(&self, name: &Name) -> Option<&'s syntax::Expression> {
        let mut aliases = self.frame().aliases.iter();
        let alias = aliases.find(|alias| alias.name.text.eq_ignore_ascii_case(&name.text))?;
        Some(alias.value)
    }

    /// Reads a column of the outer frame at `level` for a subquery, and notes the loan.
    fn borrow_column(&mut self, level: usize, column: &Column, span: &Span) -> Result<Typed> {
        // The lookup goes into the outer body. So the subquery depends on the value and not on the
        // row, and rows with the same value share its work.
        let inner_frames = self.frames.split_off(level + 1);
        let value = self.read_column(column, span)?;
        let mut variables = Vec::new();
        value.expression.variables(&mut variables);
        self.frame_mut().lent.extend(variables);
        self.frames.extend(inner_frames);
        Ok(value)
    }

    /// The value of a column of the top frame.
    pub(super) fn read_column(&mut self, column: &Column, span: &Span) -> Result<Typed> {
        let expression = self.read_binding(column, &column.binding, span)?;
        Ok(Typed::new(expression, column.column_type))
    }

    fn read_binding(
        &mut self,
        column: &Column,
        binding: &Binding,
        span: &Span,
    ) -> Result<Expression> {
        match binding {
            Binding::Variable(variable) => Ok(Expression::Variable(*variable)),
            Binding::Cell(cell) => {
                let variable = self.read_cell(&column.table, cell, span)?;
                Ok(Expression::Variable(variable))
            }
            Binding::FirstOf(choices) => {
                let operands = choices
                    .iter()
                    .map(|choice| self.read_binding(column, choice, span))
                    .collect::<Result<_>>()?;
                Ok(lazy(&COALESCE, operands))
            }
            Binding::Ungrouped => {
                let message = format!(
                    "{} may differ within a group; add it to GROUP BY, or aggregate it",
                    quote(&column.name)
                );
                Err(self.error(ErrorKind::Unsafe, span, message))
            }
        }
    }

    fn unknown_column(&self, table: Option<&Name>, name: &Name) -> Error {
        let columns = || self.frames.iter().flat_map(|frame| &frame.columns);
        if let Some(table) = table
            && !columns().any(|column| column.is_of(table))
        {
            let hint = suggestion(&table.text, columns().map(|column| column.table.as_str()));
            let message = format!("FROM has no table {}{hint}", quote(&table.text));
            return self.error(ErrorKind::Resolution, &table.span, message);
        }
        let names = columns()
            .filter(|column| table.is_none_or(|table| column.is_of(table)))
            .map(|column| column.name.as_str());
        let mut hint = suggestion(&name.text, names);
        if hint.is_empty() && self.text.text[name.span.clone()].starts_with('"') {
            hint.push_str("; text takes single quotes");
        }
        let message = format!("there is no column {}{hint}", quote(&name.text));
        self.error(ErrorKind::Resolution, &name.span, message)
    }
}
