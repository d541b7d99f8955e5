//! One SELECT. Its clauses fill the body of a rule, and its list becomes the head.
//!
//! The opening of `lower/mod.rs` follows an example through.

use std::collections::{BTreeMap, BTreeSet};

use super::Builder;
use super::from::{JoinedTables, row_variables};
use super::order_and_limit::Unsorted;
use super::relations::{Output, Rows};
use super::scope::{Alias, Column, Frame};
use super::typed::Typed;
use crate::error::quote;
use crate::lang::name::Name;
use crate::lang::sql::syntax::{Expression, Form, Item, OrderTerm, Select};
use crate::model::Value;
use crate::program::{Argument, Span};
use crate::{ErrorKind, Result};

/// A column that the list of a SELECT asks for.
struct Selected {
    /// Empty unless it is a table's column under that column's own name.
    table: String,
    name: String,
    value: Typed,
}

/// The lowered list of a SELECT.
struct Projection {
    head: Vec<Argument>,
    columns: Vec<Output>,
    /// The [`Selected::table`] of each column.
    tables: Vec<String>,
}

impl<'s> Builder<'_, '_, 's> {
    /// `order` is lowered here too, since it may read columns that the list leaves out.
    pub(super) fn select(
        &mut self,
        select: &'s Select,
        order: &'s [OrderTerm],
    ) -> Result<Unsorted> {
        // The frame is empty while FROM is lowered, so a subquery there cannot read its neighbours.
        self.frames.push(Frame::default());
        let tables = match &select.from {
            Some(from) => self.joined(from)?,
            None => JoinedTables::default(),
        };
        *self.frame_mut() = Frame {
            columns: tables.columns,
            body: tables.body,
            aliases: aliases(select),
            ..Frame::default()
        };
        if let Some(filter) = &select.filter {
            self.condition(filter)?;
        }
        // This waits for WHERE, which may be what connects the tables.
        self.check_connected(&tables.parts)?;
        self.group(select, order, &row_variables(&tables.parts))?;
        if let Some(having) = &select.having {
            self.condition(having)?;
        }

        let mut projection = self.projection(select)?;
        let order_positions = self.order_positions(order, &mut projection)?;
        disambiguate(&mut projection.columns, &projection.tables);
        let rows = Rows {
            columns: projection.columns,
            derivations: vec![self.end_frame(projection.head, &select.span)],
        };
        Ok(Unsorted {
            rows,
            order_positions,
        })
    }

    fn projection(&mut self, select: &'s Select) -> Result<Projection> {
        let mut head = Vec::new();
        let mut columns = Vec::new();
        let mut tables = Vec::new();
        for item in &select.items {
            let selected = match item {
                Item::All { table, span } => self.select_all(table.as_ref(), span)?,
                Item::One { value, alias } => vec![self.select_one(value, alias.as_ref())?],
            };
            for Selected { table, name, value } in selected {
                head.push(self.argument(value.expression, &name));
                columns.push(Output {
                    name,
                    column_type: value.column_type,
                });
                tables.push(table);
            }
            self.check_frame_size(&select.span)?;
        }
        Ok(Projection {
            head,
            columns,
            tables,
        })
    }

    /// `*`, or `table.*`.
    fn select_all(&mut self, table: Option<&Name>, span: &Span) -> Result<Vec<Selected>> {
        let is_included = |column: &&Column| match table {
            Some(table) => column.in_table_star && column.is_of(table),
            None => column.in_star,
        };
        let columns = self.frame().columns.iter();
        let columns: Vec<Column> = columns.filter(is_included).cloned().collect();
        if columns.is_empty() {
            let message = match table {
                Some(table) => format!("FROM has no table {}", quote(&table.text)),
                None => "FROM has no table with columns".to_owned(),
            };
            return Err(self.error(ErrorKind::Resolution, span, message));
        }
        let mut selected = Vec::new();
        for column in columns {
            selected.push(Selected {
                value: self.read_column(&column, span)?,
                table: column.table,
                name: column.name,
            });
        }
        Ok(selected)
    }

    /// Without an alias, a column is named as its table spells it, and anything else by its text.
    fn select_one(&mut self, value: &'s Expression, alias: Option<&Name>) -> Result<Selected> {
        let (table, name) = match (alias, &value.form) {
            (Some(alias), _) => (String::new(), alias.text.clone()),
            (None, Form::Column { table, name }) => match self.own_column(table.as_ref(), name)? {
                Some(column) => (column.table.clone(), column.name.clone()),
                None => (String::new(), name.text.clone()),
            },
            (None, _) => (String::new(), self.text.text[value.span.clone()].to_owned()),
        };
        let value = self.expression(value)?;
        Ok(Selected { table, name, value })
    }

    /// The position in the head of each term of ORDER BY. A term that is no column of the result is
    /// added to the end of the head, which is then longer than the columns.
    fn order_positions(
        &mut self,
        order: &'s [OrderTerm],
        projection: &mut Projection,
    ) -> Result<Vec<usize>> {
        let mut positions = Vec::new();
        for term in order {
            if let Some(position) = self.output_position(&term.value, &projection.columns)? {
                positions.push(position);
                continue;
            }
            let value = self.expression(&term.value)?;
            positions.push(projection.head.len());
            let argument = self.argument(value.expression, "order");
            projection.head.push(argument);
        }
        Ok(positions)
    }

    /// The column of the result that a term of ORDER BY names or numbers, if it does.
    pub(super) fn output_position(
        &self,
        term: &Expression,
        columns: &[Output],
    ) -> Result<Option<usize>> {
        if let Form::Column { table: None, name } = &term.form {
            let is_named = |column: &Output| column.name.eq_ignore_ascii_case(&name.text);
            return Ok(columns.iter().position(is_named));
        }
        self.ordinal(term, columns.len())
    }

    /// The position, from 0, that a term of ORDER BY or GROUP BY stands for if it is an integer.
    pub(super) fn ordinal(&self, term: &Expression, count: usize) -> Result<Option<usize>> {
        let Form::Constant(Value::Integer(number)) = term.form else {
            return Ok(None);
        };
        if let Ok(number) = usize::try_from(number)
            && (1..=count).contains(&number)
        {
            return Ok(Some(number - 1));
        }
        let message = format!("there is no column {number}; they are numbered from 1 to {count}");
        Err(self.error(ErrorKind::Resolution, &term.span, message))
    }
}

fn aliases(select: &Select) -> Vec<Alias<'_>> {
    let mut aliases = Vec::new();
    for item in &select.items {
        if let Item::One { value, alias } = item
            && let Some(name) = alias
        {
            aliases.push(Alias { name, value });
        }
    }
    aliases
}

/// Makes the names of a result's columns differ. Those of the same name get their table's before
/// it, and if that is not enough, their number after it: `SELECT p.name, c.name, c.name` gives
/// `p.name`, `c.name` and `c.name:3`.
fn disambiguate(columns: &mut [Output], tables: &[String]) {
    let mut uses: BTreeMap<String, usize> = BTreeMap::new();
    for column in columns.iter() {
        *uses.entry(column.name.clone()).or_default() += 1;
    }
    let mut taken = BTreeSet::new();
    for (position, (column, table)) in columns.iter_mut().zip(tables).enumerate() {
        if uses[&column.name] > 1 && !table.is_empty() {
            column.name = format!("{table}.{}", column.name);
        }
        while !taken.insert(column.name.clone()) {
            column.name = format!("{}:{}", column.name, position + 1);
        }
    }
}
