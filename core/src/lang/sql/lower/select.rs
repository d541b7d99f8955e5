//! Queries: WITH, set operations, and the list of a SELECT.

use super::scope::{Column, Frame};
use super::{Builder, Derivation, Output, Rows, arguments};
use crate::error::quote;
use crate::lang::datalog::syntax::Name;
use crate::lang::sql::syntax::{
    Body, Direction, Expression, Form, Item, Query, Select, SetOperation, With,
};
use crate::program::{Atom, Literal, RelationId, Span};
use crate::schema::ColumnType;
use crate::{ErrorKind, Result};

impl<'s> Builder<'_, '_, 's> {
    /// The relation of a whole statement's result.
    pub(in crate::lang::sql) fn result(&mut self, query: &'s Query) -> Result<RelationId> {
        let (rows, is_ordered) = self.ordered_query(query, true)?;
        self.compiler.program.ordered = is_ordered;
        Ok(self.relation("result", rows))
    }

    /// The rows of a query within another, where their order means nothing.
    pub(super) fn query(&mut self, query: &'s Query) -> Result<Rows> {
        self.ordered_query(query, false).map(|(rows, _)| rows)
    }

    /// The rows, and whether their first column is their order, which it is only if that is `wanted`.
    fn ordered_query(&mut self, query: &'s Query, wanted: bool) -> Result<(Rows, bool)> {
        self.with(&query.with, &query.span, |builder| {
            let (mut rows, places) = match &query.first {
                Body::Select(select) if query.rest.is_empty() => builder.select(select, &query.order)?,
                first => {
                    let mut rows = builder.body(first)?;
                    for (operation, body) in &query.rest {
                        let other = builder.body(body)?;
                        rows = builder.combine(rows, *operation, other)?;
                    }
                    let place = |(key, _): &(Expression, _)| {
                        let message =
                            "after UNION, EXCEPT or INTERSECT, ORDER BY takes the name or number of a column";
                        builder
                            .place(key, &rows.columns)?
                            .ok_or_else(|| builder.error(ErrorKind::Resolution, &key.span, message))
                    };
                    let places = query.order.iter().map(place).collect::<Result<_>>()?;
                    (rows, places)
                }
            };
            let is_ordered = wanted && !query.order.is_empty();
            rows = builder.arrange(rows, query, &places, is_ordered)?;
            Ok((rows, is_ordered))
        })
    }

    /// Runs `lower` where the queries of `with` can be named.
    pub(super) fn with<T>(
        &mut self,
        with: &'s With,
        span: &Span,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let known = self.named.len();
        let lowered = self.nested(span, |builder| {
            for (name, columns, query) in &with.queries {
                builder.name_query(name, columns, query, with.recursive)?;
            }
            lower(builder)
        });
        self.named.truncate(known);
        lowered
    }

    fn name_query(
        &mut self,
        name: &Name,
        names: &[Name],
        query: &'s Query,
        may_recurse: bool,
    ) -> Result<()> {
        let is_union = !query.rest.is_empty()
            && query
                .rest
                .iter()
                .all(|(operation, _)| *operation == SetOperation::Union);
        if !(may_recurse && is_union) {
            let explain = |error: crate::Error| match error
                .message()
                .starts_with(&format!("there is no relation `{}`", name.text))
            {
                true => error.reworded(
                    "a query can name itself only with WITH RECURSIVE, and after a UNION",
                ),
                false => error,
            };
            let rows = self
                .query(query)
                .map_err(explain)
                .and_then(|rows| self.renamed(rows, names))?;
            let named = (
                name.text.clone(),
                rows.columns.clone(),
                self.relation(&name.text, rows),
            );
            self.named.push((named.0, named.2, named.1));
            return Ok(());
        }
        if let Some(limit) = query.limit.as_ref().or(query.offset.as_ref()) {
            return Err(self.error(
                ErrorKind::Unsupported,
                &limit.span,
                "LIMIT is not supported in a recursive query; bound it with WHERE",
            ));
        }
        let named = self.with(&query.with, &query.span, |builder| {
            // The first part gives the columns, and the others may read the whole.
            let rows = builder
                .body(&query.first)
                .and_then(|rows| builder.renamed(rows, names))?;
            let columns: Vec<_> = rows
                .columns
                .iter()
                .map(|column| Output {
                    of: ColumnType::Any,
                    ..column.clone()
                })
                .collect();
            let relation = builder.relation(&name.text, rows);
            builder
                .named
                .push((name.text.clone(), relation, columns.clone()));
            for (_, body) in &query.rest {
                let rows = builder.body(body)?;
                builder.check_width(&rows, columns.len())?;
                builder.define(relation, rows.derivations);
            }
            Ok((name.text.clone(), relation, columns))
        })?;
        self.named.push(named);
        Ok(())
    }

    /// The rows with these names for their columns, if there are any.
    pub(super) fn renamed(&self, mut rows: Rows, names: &[Name]) -> Result<Rows> {
        if !names.is_empty() {
            self.check_width(&rows, names.len())?;
        }
        for (position, name) in names.iter().enumerate() {
            if names[..position]
                .iter()
                .any(|other| other.text == name.text)
            {
                return Err(self.error(ErrorKind::Arity, &name.span, "this column is named twice"));
            }
            rows.columns[position].name.clone_from(&name.text);
        }
        Ok(rows)
    }

    pub(super) fn check_width(&self, rows: &Rows, wanted: usize) -> Result<()> {
        match rows
            .derivations
            .iter()
            .find(|derivation| derivation.head.len() != wanted)
        {
            Some(Derivation { head, span, .. }) => Err(self.error(
                ErrorKind::Arity,
                span,
                format!("this has {} columns, where {wanted} are needed", head.len()),
            )),
            None => Ok(()),
        }
    }

    pub(super) fn body(&mut self, body: &'s Body) -> Result<Rows> {
        match body {
            Body::Select(select) => self.select(select, &[]).map(|(rows, _)| rows),
            Body::Nested(query) => self.query(query),
            Body::Values(rows) => {
                let mut values = Rows {
                    columns: (1..=rows[0].0.len()).map(Output::numbered).collect(),
                    derivations: Vec::new(),
                };
                for (cells, span) in rows {
                    self.frames.push(Frame::default());
                    let cell = |cell| {
                        self.expression(cell)
                            .map(|typed| self.argument(typed.expression, "value"))
                    };
                    let head = cells.iter().map(cell).collect::<Result<_>>()?;
                    values.derivations.push(self.end_frame(head, span));
                }
                self.check_width(&values, values.columns.len())
                    .map(|()| values)
            }
        }
    }

    pub(super) fn end_frame(
        &mut self,
        head: Vec<crate::program::Argument>,
        span: &Span,
    ) -> Derivation {
        Derivation {
            head,
            body: self.frames.pop().expect("a frame was begun").body,
            span: span.clone(),
        }
    }

    fn combine(&mut self, mut left: Rows, operation: SetOperation, right: Rows) -> Result<Rows> {
        self.check_width(&right, left.columns.len())?;
        if operation == SetOperation::Union {
            let differing = left
                .columns
                .iter_mut()
                .zip(&right.columns)
                .filter(|(ours, theirs)| ours.of != theirs.of);
            differing.for_each(|(column, _)| column.of = ColumnType::Any);
            left.derivations.extend(right.derivations);
            return Ok(left);
        }
        let (columns, span) = (left.columns.clone(), right.derivations[0].span.clone());
        let ((ours, variables), (theirs, _)) = (self.read("left", left), self.read("right", right));
        let theirs = Atom {
            arguments: ours.arguments.clone(),
            ..theirs
        };
        let test = if operation == SetOperation::Except {
            Literal::Not(theirs)
        } else {
            Literal::Atom(theirs)
        };
        let derivation = Derivation {
            head: arguments(&variables),
            body: vec![Literal::Atom(ours), test],
            span,
        };
        Ok(Rows {
            columns,
            derivations: vec![derivation],
        })
    }

    /// The column of the result that a key of ORDER BY names or numbers, if it does.
    fn place(&self, key: &Expression, columns: &[Output]) -> Result<Option<usize>> {
        Ok(match &key.form {
            Form::Column(None, name) => columns
                .iter()
                .position(|column| column.name.eq_ignore_ascii_case(&name.text)),
            _ => self.ordinal(key, columns.len())?,
        })
    }

    /// The position, from 0, that a plain number stands for in ORDER BY or GROUP BY.
    pub(super) fn ordinal(&self, key: &Expression, count: usize) -> Result<Option<usize>> {
        let Form::Constant(crate::model::Value::Integer(number)) = key.form else {
            return Ok(None);
        };
        let position = usize::try_from(number)
            .ok()
            .filter(|number| (1..=count).contains(number));
        let message = format!("there is no column {number}; they are numbered from 1 to {count}");
        position
            .map(|number| Some(number - 1))
            .ok_or_else(|| self.error(ErrorKind::Resolution, &key.span, message))
    }

    /// The rows, and the place in their head of each key of `order`. Keys that are no columns come after those.
    fn select(
        &mut self,
        select: &'s Select,
        order: &'s [(Expression, Direction)],
    ) -> Result<(Rows, Vec<usize>)> {
        self.frames.push(Frame::default());
        let mut block = select
            .from
            .as_ref()
            .map(|from| self.joined(from))
            .transpose()?
            .unwrap_or_default();
        let named = |item: &'s Item| {
            if let Item::One(value, Some(name)) = item {
                Some((name, value))
            } else {
                None
            }
        };
        let (columns, body) = (
            std::mem::take(&mut block.columns),
            std::mem::take(&mut block.body),
        );
        *self.frame() = Frame {
            columns,
            body,
            aliases: select.items.iter().filter_map(named).collect(),
            ..Frame::default()
        };
        select
            .filter
            .iter()
            .try_for_each(|filter| self.condition(filter))?;
        self.check_connected(&block.parts)?;
        self.group(select, order.iter().map(|(key, _)| key), &block.variables())?;
        select
            .having
            .iter()
            .try_for_each(|having| self.condition(having))?;

        let (mut head, mut columns, mut tables) = (Vec::new(), Vec::new(), Vec::new());
        for item in &select.items {
            for (table, name, typed) in self.item(item)? {
                head.push(self.argument(typed.expression, &name));
                columns.push(Output { name, of: typed.of });
                tables.push(table);
            }
            self.check_size(&self.frames[self.frames.len() - 1].body, &select.span)?;
        }
        let mut places = Vec::new();
        for (key, _) in order {
            let place = self.place(key, &columns)?;
            if place.is_none() {
                let typed = self.expression(key)?;
                head.push(self.argument(typed.expression, "order"));
            }
            places.push(place.unwrap_or(head.len() - 1));
        }
        distinguish(&mut columns, &tables);
        Ok((
            Rows {
                columns,
                derivations: vec![self.end_frame(head, &select.span)],
            },
            places,
        ))
    }

    /// The columns of one item, each with its table if it has one, and its name.
    fn item(&mut self, item: &'s Item) -> Result<Vec<(String, String, super::expression::Typed)>> {
        let top = self.frames.len() - 1;
        let (table, span) = match item {
            Item::All(table, span) => (table, span),
            Item::One(value, alias) => {
                let column = match &value.form {
                    Form::Column(table, name) if alias.is_none() => {
                        let found = self.find(top, table.as_ref(), name)?;
                        Some(found.map_or((String::new(), name.text.clone()), |found| {
                            (found.table.clone(), found.name.clone())
                        }))
                    }
                    _ => None,
                };
                let text = alias
                    .as_ref()
                    .map_or(&self.text.text[value.span.clone()], |alias| &alias.text);
                let (table, name) = column.unwrap_or((String::new(), text.to_owned()));
                return Ok(vec![(table, name, self.expression(value)?)]);
            }
        };
        let is_shown = |column: &&Column| {
            table.as_ref().map_or(column.is_starred, |table| {
                column.is_listed && column.table == table.text.to_lowercase()
            })
        };
        let columns: Vec<Column> = self.frames[top]
            .columns
            .iter()
            .filter(is_shown)
            .cloned()
            .collect();
        if columns.is_empty() {
            let table = table
                .as_ref()
                .map_or("with columns".to_owned(), |table| quote(&table.text));
            return Err(self.error(
                ErrorKind::Resolution,
                span,
                format!("FROM has no table {table}"),
            ));
        }
        let read = |column: Column| {
            self.value_of(&column, span)
                .map(|typed| (column.table, column.name, typed))
        };
        columns.into_iter().map(read).collect()
    }
}

/// Columns of the same name get their table's before it, and if that is not enough, a number after it.
fn distinguish(columns: &mut [Output], tables: &[String]) {
    let mut uses: std::collections::BTreeMap<String, usize> = Default::default();
    columns
        .iter()
        .for_each(|column| *uses.entry(column.name.clone()).or_default() += 1);
    let mut taken = std::collections::BTreeSet::new();
    for (position, (column, table)) in columns.iter_mut().zip(tables).enumerate() {
        if uses[&column.name] > 1 && !table.is_empty() {
            column.name = format!("{table}.{}", column.name);
        }
        while !taken.insert(column.name.clone()) {
            column.name = format!("{}:{}", column.name, position + 1);
        }
    }
}
