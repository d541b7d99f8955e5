//! The columns that a SELECT can name, and reading them.
//!
//! A table's column is first read as an aggregate over its one value, which is absent if the row has none. Where a
//! condition then needs the value, the aggregate becomes a plain atom, from which the planner can start.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Builder;
use super::expression::{Typed, lazy};
use crate::builtins::{Aggregator, Comparison};
use crate::error::{quote, suggestion};
use crate::lang::datalog::syntax::Name;
use crate::lang::sql::syntax;
use crate::lang::sql::three_valued_logic::COALESCE;
use crate::program::{Aggregate, Argument, Expression, Literal, Span, Stored, Variable};
use crate::schema::{ColumnType, Table};
use crate::{Error, ErrorKind, Result};

#[derive(Debug, Default)]
pub struct Frame<'s> {
    pub columns: Vec<Column>,
    pub body: Vec<Literal>,
    /// The names that SELECT gives to expressions.
    pub aliases: Vec<(&'s Name, &'s syntax::Expression)>,
    /// After grouping: the expressions that have one value in each group.
    pub grouped: Vec<(&'s syntax::Expression, Typed)>,
    /// The variables of this frame that the current subquery reads.
    pub lent: BTreeSet<Variable>,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub table: String,
    pub name: String,
    pub binding: Binding,
    pub of: ColumnType,
    /// Whether `table.*` includes it.
    pub is_listed: bool,
    /// Whether `*` does.
    pub is_starred: bool,
    /// Whether a join has merged it with another, so that only `table.name` means it alone.
    pub is_merged: bool,
}

#[derive(Clone, Debug)]
pub enum Binding {
    Variable(Variable),
    Cell(Cell),
    /// The first that has a value.
    Either(Vec<Binding>),
    /// It may have several values in a group.
    Ungrouped,
}

#[derive(Clone, Debug)]
pub struct Cell {
    pub entity: Variable,
    pub space: usize,
    pub table: Arc<Table>,
    pub column: usize,
    /// Whether an outer join may have left the whole row out.
    pub is_outer: bool,
}

impl PartialEq for Binding {
    fn eq(&self, other: &Binding) -> bool {
        match (self, other) {
            (Binding::Variable(ours), Binding::Variable(theirs)) => ours == theirs,
            (Binding::Cell(ours), Binding::Cell(theirs)) => {
                (ours.entity, ours.column) == (theirs.entity, theirs.column)
            }
            (Binding::Either(ours), Binding::Either(theirs)) => ours == theirs,
            _ => false,
        }
    }
}

impl Binding {
    /// Visits the variables and cells that it is made of.
    pub fn each_part(&mut self, visit: &mut dyn FnMut(&mut Binding)) {
        match self {
            Binding::Either(parts) => parts.iter_mut().for_each(|part| part.each_part(visit)),
            part => visit(part),
        }
    }
}

impl Column {
    pub fn new(table: &str, name: &str, binding: Binding, of: ColumnType) -> Column {
        let (table, name) = (table.to_owned(), name.to_owned());
        Column {
            table,
            name,
            binding,
            of,
            is_listed: true,
            is_starred: true,
            is_merged: false,
        }
    }

    pub fn hidden_if(self, is_hidden: bool) -> Column {
        Column {
            is_listed: !is_hidden,
            is_starred: !is_hidden,
            ..self
        }
    }
}

/// The positions of the columns that a name could mean. Case matters only between several.
pub fn candidates(columns: &[Column], table: Option<&Name>, name: &str) -> Vec<usize> {
    let fits = |column: &Column| {
        column.name.eq_ignore_ascii_case(name)
            && table.map_or(!column.is_merged, |table| {
                column.table == table.text.to_lowercase()
            })
    };
    let mut found: Vec<usize> = (0..columns.len())
        .filter(|position| fits(&columns[*position]))
        .collect();
    let is_one_table = found
        .windows(2)
        .all(|pair| columns[pair[0]].table == columns[pair[1]].table);
    if is_one_table && found.iter().any(|position| columns[*position].name == name) {
        found.retain(|position| columns[*position].name == name);
    }
    found
}

/// Has a body drop the rows that lack a variable, and says whether an atom over a table sees to that.
pub fn require(body: &mut [Literal], variable: Variable) -> bool {
    body.iter_mut().any(|literal| match literal {
        Literal::Aggregate(Aggregate {
            result,
            inputs,
            atom,
            ..
        }) if *result == variable && is_cell(inputs, atom) => {
            let mut atom = atom.clone();
            atom.arguments[Stored::VALUE] = Argument::Variable(variable);
            *literal = Literal::Atom(atom);
            true
        }
        Literal::Atom(atom) => is_cell(&[variable], atom),
        _ => false,
    })
}

/// Of the atoms that are made here, only those of cells have a constant attribute between two variables.
fn is_cell(value: &[Variable], atom: &crate::program::Atom) -> bool {
    matches!(atom.arguments[..], [Argument::Variable(_), Argument::Constant(_), Argument::Variable(read)] if [read] == value)
}

/// [`require`], for a variable from anywhere.
pub fn insist(body: &mut Vec<Literal>, variable: Variable) {
    if !require(body, variable) {
        body.push(Literal::Compare(
            Expression::Variable(variable),
            Comparison::Equal,
            Expression::Variable(variable),
        ));
    }
}

impl<'s> Builder<'_, '_, 's> {
    pub(super) fn frame(&mut self) -> &mut Frame<'s> {
        self.frames.last_mut().expect("there is always a frame")
    }

    pub(super) fn push(&mut self, literal: Literal) {
        self.frame().body.push(literal);
    }

    /// The column of the frame at `level` with this name.
    pub(super) fn find(
        &self,
        level: usize,
        table: Option<&Name>,
        name: &Name,
    ) -> Result<Option<&Column>> {
        let columns = &self.frames[level].columns;
        match candidates(columns, table, &name.text)[..] {
            [] => Ok(None),
            [only] => Ok(Some(&columns[only])),
            [first, second, ..] => {
                let [first, second] =
                    [first, second].map(|position| columns[position].table.escape_debug());
                let message = format!(
                    "both `{first}` and `{second}` have a column {}; say which, by an alias if need be",
                    quote(&name.text)
                );
                Err(self.error(ErrorKind::Resolution, &name.span, message))
            }
        }
    }

    /// A column of this SELECT, a name that it gives, or a column of a SELECT around it.
    pub(super) fn column(&mut self, table: Option<&Name>, name: &Name) -> Result<Typed> {
        let top = self.frames.len() - 1;
        for level in (0..=top).rev() {
            if let Some(column) = self.find(level, table, name)?.cloned() {
                // It is read where its row is, so that rows with one value share a subquery's work.
                let inner = self.frames.split_off(level + 1);
                let (typed, mut variables) = (self.value_of(&column, &name.span)?, Vec::new());
                typed.expression.variables(&mut variables);
                self.frame()
                    .lent
                    .extend(variables.into_iter().filter(|_| level < top));
                self.frames.extend(inner);
                return Ok(typed);
            }
            if let Some(expression) = self.alias(name).filter(|_| table.is_none() && level == top) {
                let aliases = std::mem::take(&mut self.frame().aliases);
                let lowered = self.expression(expression);
                self.frame().aliases = aliases;
                return lowered;
            }
        }
        Err(self.unknown(table, name))
    }

    pub(super) fn alias(&self, name: &Name) -> Option<&'s syntax::Expression> {
        let mut aliases = self.frames.last()?.aliases.iter();
        aliases
            .find(|(alias, _)| alias.text.eq_ignore_ascii_case(&name.text))
            .map(|(_, expression)| *expression)
    }

    fn unknown(&self, table: Option<&Name>, name: &Name) -> Error {
        let columns = || self.frames.iter().flat_map(|frame| &frame.columns);
        let is_in =
            |column: &&Column| table.is_none_or(|table| column.table == table.text.to_lowercase());
        if let Some(table) = table.filter(|_| !columns().any(|column| is_in(&column))) {
            let hint = suggestion(&table.text, columns().map(|column| column.table.as_str()));
            return self.error(
                ErrorKind::Resolution,
                &table.span,
                format!("FROM has no table {}{hint}", quote(&table.text)),
            );
        }
        let mut hint = suggestion(
            &name.text,
            columns().filter(is_in).map(|column| column.name.as_str()),
        );
        if hint.is_empty() && self.text.text[name.span.clone()].starts_with('"') {
            hint.push_str("; text takes single quotes");
        }
        self.error(
            ErrorKind::Resolution,
            &name.span,
            format!("there is no column {}{hint}", quote(&name.text)),
        )
    }

    pub(super) fn value_of(&mut self, column: &Column, span: &Span) -> Result<Typed> {
        Ok(Typed {
            expression: self.bound(column, &column.binding, span)?,
            of: column.of,
        })
    }

    fn bound(&mut self, column: &Column, binding: &Binding, span: &Span) -> Result<Expression> {
        Ok(match binding {
            Binding::Variable(variable) => Expression::Variable(*variable),
            Binding::Cell(cell) => Expression::Variable(self.fetch(&column.table, cell, span)?),
            Binding::Either(parts) => lazy(
                &COALESCE,
                parts
                    .iter()
                    .map(|part| self.bound(column, part, span))
                    .collect::<Result<_>>()?,
            ),
            Binding::Ungrouped => {
                let message = format!(
                    "{} may differ within a group; add it to GROUP BY, or aggregate it",
                    quote(&column.name)
                );
                return Err(self.error(ErrorKind::Unsafe, span, message));
            }
        })
    }

    /// The variable that holds a cell in the current body.
    fn fetch(&mut self, alias: &str, cell: &Cell, span: &Span) -> Result<Variable> {
        let column = &cell.table.columns[cell.column];
        let (table, entity) = (
            (cell.space, &*cell.table, column),
            Argument::Variable(cell.entity),
        );
        let mut atom = self
            .compiler
            .cell(table, [entity, Argument::Any], (self.text, span));
        let known = self.frame().body.iter().find_map(|literal| {
            let read = literal.atom().filter(|read| {
                read.relation == atom.relation && read.arguments[..2] == atom.arguments[..2]
            })?;
            if let Literal::Aggregate(optional) = literal {
                Some(optional.result)
            } else {
                read.arguments[Stored::VALUE].variable()
            }
        });
        if let Some(variable) = known {
            return Ok(variable);
        }
        let (result, input) = (
            self.variable(&format!("{alias}.{}", column.name)),
            self.variable("value"),
        );
        atom.arguments[Stored::VALUE] = Argument::Variable(input);
        let aggregator = Aggregator::Sparse(Box::new(Aggregator::Only));
        self.push(Literal::Aggregate(Aggregate {
            result,
            aggregator,
            inputs: vec![input],
            group: vec![cell.entity],
            atom,
        }));
        if column.default.is_some() && !cell.is_outer {
            require(&mut self.frame().body, result);
        }
        self.check_size(&self.frames[self.frames.len() - 1].body, span)
            .map(|()| result)
    }
}
