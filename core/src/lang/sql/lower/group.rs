//! GROUP BY. `aggregate.rs` has the calls of `sum`, `count` and the others.
//!
//! Grouping ends the rule that FROM and WHERE have built, and starts another over the groups:
//!
//! ```text
//! SELECT inside, sum(grams) FROM parts GROUP BY inside
//!
//! rows(Inside, Grams, Row) :- … the body so far …
//! groups(Inside)           :- rows(Inside, _, _).
//! totals(Inside, Sum)      :- groups(Inside), Sum := sum G : rows(Inside, G, _).
//! result(Inside, Sum)      :- totals(Inside, Sum).
//!
//! rows                            totals
//! absent  9000  parts/bike        absent  9000
//! bike     400  parts/wheel       bike     400
//! wheel    190  parts/hub         wheel    380
//! wheel    190  parts/rim
//! ```
//!
//! A relation is a set, so `rows` carries each row's identity beside its keys and inputs. Without
//! `Row`, the hub and the rim would be one tuple, and their sum would be 190.
//!
//! Without GROUP BY there is no `groups`, so `totals` has one row even if `rows` is empty.
//!
//! HAVING, the list of the SELECT and ORDER BY are lowered afterwards, into the last rule. There an
//! expression that repeats a key or an aggregate means that column of `totals`. Other columns
//! cannot be read, except those of a table whose whole key is grouped by.

use super::Builder;
use super::aggregate::AggregateCall;
use super::cell::Cell;
use super::relations::keeping;
use super::scope::{Binding, Column, Frame, Grouped};
use super::typed::Typed;
use crate::lang::sql::syntax::{Expression, Form, Item, OrderTerm, Select};
use crate::program::{Literal, Variable};
use crate::{ErrorKind, Result, limits};

/// The lowered keys of GROUP BY.
#[derive(Default)]
struct Keys<'s> {
    variables: Vec<Variable>,
    expressions: Vec<Grouped<'s>>,
    /// Those that are just a column.
    columns: Vec<ColumnKey>,
}

struct ColumnKey {
    /// Where the column's value came from before grouping.
    binding: Binding,
    key: Variable,
}

impl<'s> Builder<'_, '_, 's> {
    /// If the SELECT groups, makes the current frame's rows its groups. `identity` is the variables
    /// that tell its rows apart so far.
    pub(super) fn group(
        &mut self,
        select: &'s Select,
        order: &'s [OrderTerm],
        identity: &[Variable],
    ) -> Result<()> {
        let written_calls = self.aggregate_calls(select, order);
        if written_calls.is_empty() && select.group.is_empty() && select.having.is_none() {
            return Ok(());
        }
        // The keys and the aggregates' inputs are computed for each row, in the body so far.
        let keys = self.keys(select)?;
        let calls: Vec<AggregateCall<'s>> = written_calls
            .into_iter()
            .map(|written| self.aggregate_call(written))
            .collect::<Result<_>>()?;
        // Grouping by these entities too changes no group, and lets their columns be read later.
        let determined = determined_rows(&keys.columns);
        let key_variables = [&keys.variables[..], &determined].concat();

        let span = &select.span;
        let ungrouped = std::mem::take(self.frame_mut());
        let mut row = key_variables.clone();
        row.extend(calls.iter().flat_map(|call| &call.inputs));
        row.extend(identity.iter().filter(|part| !determined.contains(part)));
        let rows = self.project("rows", &row, ungrouped.body, span);

        // The frame is empty now, and collects the body of `totals`.
        if !select.group.is_empty() {
            let any_row = Literal::Atom(keeping(&rows, &key_variables));
            let groups = self.project("groups", &key_variables, vec![any_row], span);
            self.push(Literal::Atom(groups));
        }
        let mut total = key_variables.clone();
        let mut grouped = keys.expressions;
        for call in calls {
            let written = call.written;
            let column_type = call.column_type;
            let result = self.aggregate(call, &rows, &key_variables, span);
            total.push(result);
            let value = Typed::variable(result, column_type);
            grouped.push(Grouped { written, value });
        }
        let body = std::mem::take(&mut self.frame_mut().body);
        let totals = self.project("totals", &total, body, span);

        *self.frame_mut() = Frame {
            columns: rebind(ungrouped.columns, &keys.columns, &determined),
            body: vec![Literal::Atom(totals)],
            aliases: ungrouped.aliases,
            grouped,
            ..Frame::default()
        };
        Ok(())
    }

    /// The different calls of aggregates in a SELECT's list, HAVING and ORDER BY.
    fn aggregate_calls(&self, select: &'s Select, order: &'s [OrderTerm]) -> Vec<&'s Expression> {
        let mut calls = Vec::new();
        for item in &select.items {
            if let Item::One { value, .. } = item {
                self.collect_calls(value, &mut calls);
            }
        }
        if let Some(having) = &select.having {
            self.collect_calls(having, &mut calls);
        }
        for term in order {
            self.collect_calls(&term.value, &mut calls);
        }
        calls
    }

    fn collect_calls(&self, written: &'s Expression, calls: &mut Vec<&'s Expression>) {
        if self.aggregator(written).is_none() {
            for operand in &written.operands {
                self.collect_calls(operand, calls);
            }
            return;
        }
        // Past the limit the query is refused anyway, so stopping there bounds this search.
        if calls.len() <= limits::BODY_TERMS
            && !calls.iter().any(|known| self.is_same(written, known))
        {
            calls.push(written);
        }
    }

    fn keys(&mut self, select: &'s Select) -> Result<Keys<'s>> {
        let mut keys = Keys::default();
        for written in &select.group {
            let written = self.key_expression(written, &select.items)?;
            let value = self.expression(written)?;
            // The rows that lack a value form a group too.
            let key = self.bind_or_absent(value.expression, &self.text.text[written.span.clone()]);
            if let Form::Column { table, name } = &written.form
                && let Some(column) = self.own_column(table.as_ref(), name)?
            {
                let binding = column.binding.clone();
                keys.columns.push(ColumnKey { binding, key });
            }
            keys.variables.push(key);
            let value = Typed::variable(key, value.column_type);
            keys.expressions.push(Grouped { written, value });
            self.check_frame_size(&written.span)?;
        }
        Ok(keys)
    }

    /// What a key of GROUP BY stands for: it may give the number or the alias of an item.
    fn key_expression(&self, written: &'s Expression, items: &'s [Item]) -> Result<&'s Expression> {
        let has_star = items.iter().any(|item| matches!(item, Item::All { .. }));
        if has_star && matches!(written.form, Form::Constant(_)) {
            let message = "beside `*`, GROUP BY takes names and no numbers";
            return Err(self.error(ErrorKind::Unsupported, &written.span, message));
        }
        // A column of FROM hides an alias.
        if let Form::Column { table: None, name } = &written.form
            && self.own_column(None, name)?.is_none()
            && let Some(value) = self.alias(name)
        {
            return Ok(value);
        }
        if let Some(position) = self.ordinal(written, items.len())?
            && let Item::One { value, .. } = &items[position]
        {
            return Ok(value);
        }
        Ok(written)
    }

    /// The value of an expression that the current frame is grouped by, or of one of its
    /// aggregates.
    pub(super) fn grouped_value(&self, written: &Expression) -> Option<Typed> {
        let mut grouped = self.frame().grouped.iter();
        let found = grouped.find(|known| self.is_same(written, known.written))?;
        Some(found.value.clone())
    }

    /// Whether two expressions say the same, as `sum(grams)` and `SUM(parts.grams)` do.
    fn is_same(&self, left: &Expression, right: &Expression) -> bool {
        // They are one node of the tree. This is the only way for two subqueries to be the same.
        if left.span == right.span && left.depth == right.depth {
            return true;
        }
        let mut operands = left.operands.iter().zip(&right.operands);
        self.is_same_form(&left.form, &right.form)
            && left.operands.len() == right.operands.len()
            && operands.all(|(ours, theirs)| self.is_same(ours, theirs))
    }

    fn is_same_form(&self, left: &Form, right: &Form) -> bool {
        match (left, right) {
            (Form::Column { .. }, Form::Column { .. }) => {
                match (self.column_named_by(left), self.column_named_by(right)) {
                    (Some(ours), Some(theirs)) => std::ptr::eq(ours, theirs),
                    _ => false,
                }
            }
            (Form::Constant(ours), Form::Constant(theirs)) => ours == theirs,
            (Form::Parameter(ours), Form::Parameter(theirs)) => ours == theirs,
            (Form::Arithmetic(ours), Form::Arithmetic(theirs)) => ours == theirs,
            (Form::Cast(ours), Form::Cast(theirs)) => ours == theirs,
            (Form::Logic(ours), Form::Logic(theirs)) => ours.name == theirs.name,
            (
                Form::Call { name, is_distinct },
                Form::Call {
                    name: their_name,
                    is_distinct: theirs_is_distinct,
                },
            ) => {
                name.text.eq_ignore_ascii_case(&their_name.text)
                    && is_distinct == theirs_is_distinct
            }
            _ => false,
        }
    }

    /// An ambiguous name gives `None` here. Its error comes when it is lowered.
    fn column_named_by(&self, form: &Form) -> Option<&Column> {
        let Form::Column { table, name } = form else {
            return None;
        };
        self.own_column(table.as_ref(), name).ok()?
    }
}

/// The entities of the tables whose whole key is grouped by. A group has only one row of such a
/// table, so each of that row's columns has one value in the group.
fn determined_rows(keys: &[ColumnKey]) -> Vec<Variable> {
    let mut cells: Vec<&Cell> = Vec::new();
    for key in keys {
        if let Binding::Cell(cell) = &key.binding {
            cells.push(cell);
        }
    }
    let is_grouped = |entity: Variable, name: &String| {
        let is_it = |cell: &&Cell| cell.entity == entity && cell.column().name == *name;
        cells.iter().any(is_it)
    };
    let mut entities = Vec::new();
    for Cell { entity, table, .. } in &cells {
        if table.key.iter().all(|name| is_grouped(*entity, name)) {
            entities.push(*entity);
        }
    }
    entities.sort_unstable();
    entities.dedup();
    entities
}

/// The columns of FROM as they are after grouping: a key, a column of a `determined` row, or out of
/// reach.
fn rebind(mut columns: Vec<Column>, keys: &[ColumnKey], determined: &[Variable]) -> Vec<Column> {
    for column in &mut columns {
        let is_determined = match &column.binding {
            Binding::Variable(entity) | Binding::Cell(Cell { entity, .. }) => {
                determined.contains(entity)
            }
            Binding::FirstOf(_) | Binding::Ungrouped => false,
        };
        if let Some(found) = keys.iter().find(|key| key.binding == column.binding) {
            column.binding = Binding::Variable(found.key);
        } else if !is_determined {
            column.binding = Binding::Ungrouped;
        }
    }
    columns
}
