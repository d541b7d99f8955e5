//! GROUP BY and aggregates.
//!
//! Aggregates range over a relation that has each source row's identity as well as its inputs, so that two rows with
//! equal values both count.

use super::expression::{Typed, call};
use super::scope::{Binding, Cell, Frame};
use super::{Builder, keeping};
use crate::builtins::Aggregator;
use crate::lang::sql::syntax::{
    Form, Item, Select, {self},
};
use crate::program::{Aggregate, Atom, Expression, Literal, Span, Variable};
use crate::schema::ColumnType;
use crate::{ErrorKind, Result};

/// A call of an aggregate, with its inputs in variables.
struct Call<'s> {
    written: &'s syntax::Expression,
    aggregator: Aggregator,
    inputs: Vec<Variable>,
    of: ColumnType,
    /// The characters of a separator that `group_concat` has put before its first item too.
    skipped: i64,
}

impl<'s> Builder<'_, '_, 's> {
    pub(super) fn aggregator(&self, written: &syntax::Expression) -> Option<Aggregator> {
        let Form::Call(name, _) = &written.form else {
            return None;
        };
        if let Some(custom) = self.compiler.environment.aggregates.get(&name.text) {
            return Some(Aggregator::Custom(name.text.clone(), custom.clone()));
        }
        match (&*name.text.to_lowercase(), written.operands.len()) {
            ("count", _) => Some(Aggregator::Count),
            ("sum", _) => Some(Aggregator::Sum),
            ("avg", _) => Some(Aggregator::Mean),
            ("min", 1) => Some(Aggregator::Min),
            ("max", 1) => Some(Aggregator::Max),
            ("group_concat" | "string_agg", _) => Some(Aggregator::Concat),
            _ => None,
        }
    }

    /// The value of an expression that the current frame is grouped by, or of one of its aggregates.
    pub(super) fn grouped(&self, written: &syntax::Expression) -> Option<Typed> {
        let grouped = &self.frames.last()?.grouped;
        grouped
            .iter()
            .find(|(other, _)| self.is_same(written, other))
            .map(|(_, typed)| typed.clone())
    }

    fn is_same(&self, left: &syntax::Expression, right: &syntax::Expression) -> bool {
        let forms_agree = match (&left.form, &right.form) {
            _ if left.span == right.span && left.depth == right.depth => return true,
            (Form::Column(our_table, ours), Form::Column(their_table, theirs)) => {
                let find = |table: &Option<_>, name| {
                    self.find(self.frames.len() - 1, table.as_ref(), name)
                        .ok()
                        .flatten()
                };
                find(our_table, ours)
                    .zip(find(their_table, theirs))
                    .is_some_and(|(ours, theirs)| std::ptr::eq(ours, theirs))
            }
            (Form::Constant(ours), Form::Constant(theirs)) => ours == theirs,
            (Form::Parameter(ours), Form::Parameter(theirs)) => ours == theirs,
            (Form::Arithmetic(ours), Form::Arithmetic(theirs)) => ours == theirs,
            (Form::Cast(ours), Form::Cast(theirs)) => ours == theirs,
            (Form::Logic(ours), _) => right.is(ours),
            (Form::Call(ours, distinct), Form::Call(theirs, also)) => {
                ours.text.eq_ignore_ascii_case(&theirs.text) && distinct == also
            }
            _ => false,
        };
        let mut operands = left.operands.iter().zip(&right.operands);
        forms_agree
            && left.operands.len() == right.operands.len()
            && operands.all(|(ours, theirs)| self.is_same(ours, theirs))
    }

    fn collect_calls(
        &self,
        written: &'s syntax::Expression,
        calls: &mut Vec<&'s syntax::Expression>,
    ) {
        if self.aggregator(written).is_none() {
            written
                .operands
                .iter()
                .for_each(|operand| self.collect_calls(operand, calls));
        } else if calls.len() <= crate::limits::BODY_TERMS
            && !calls.iter().any(|known| self.is_same(written, known))
        {
            calls.push(written);
        }
    }

    /// If the SELECT groups, makes the current frame's rows its groups. `identity` tells its rows apart so far.
    pub(super) fn group(
        &mut self,
        select: &'s Select,
        order: impl Iterator<Item = &'s syntax::Expression>,
        identity: &[Variable],
    ) -> Result<()> {
        let values = select.items.iter().map(|item| {
            if let Item::One(value, _) = item {
                Some(value)
            } else {
                None
            }
        });
        let (values, mut calls): (Vec<_>, _) = (values.collect(), Vec::new());
        let shown = values
            .iter()
            .flatten()
            .copied()
            .chain(&select.having)
            .chain(order);
        shown.for_each(|written| self.collect_calls(written, &mut calls));
        if calls.is_empty() && select.group.is_empty() && select.having.is_none() {
            return Ok(());
        }
        let (mut keys, mut grouped, mut bindings) = (Vec::new(), Vec::new(), Vec::new());
        for written in &select.group {
            let written = self.key(written, &values)?;
            let typed = self.expression(written)?;
            let key = self.copy(typed.expression, &self.text.text[written.span.clone()]);
            if let Form::Column(table, name) = &written.form {
                let column = self.find(self.frames.len() - 1, table.as_ref(), name)?;
                bindings.extend(column.map(|column| (column.binding.clone(), key)));
            }
            keys.push(key);
            grouped.push((
                written,
                Typed {
                    expression: Expression::Variable(key),
                    of: typed.of,
                },
            ));
            self.check_size(&self.frames[self.frames.len() - 1].body, &written.span)?;
        }
        let rows = determined_rows(&bindings);
        let calls: Vec<Call<'s>> = calls
            .into_iter()
            .map(|written| self.inputs(written))
            .collect::<Result<_>>()?;
        keys.extend(&rows);

        let Frame {
            mut columns,
            body,
            aliases,
            ..
        } = std::mem::take(self.frame());
        let inputs = calls.iter().flat_map(|call| &call.inputs);
        let others = identity.iter().filter(|variable| !rows.contains(variable));
        let variables: Vec<Variable> = keys.iter().chain(inputs).chain(others).copied().collect();
        let source = self.project("rows", &variables, body, &select.span);
        if !select.group.is_empty() {
            let groups = self.project(
                "groups",
                &keys,
                vec![Literal::Atom(keeping(&source, &keys))],
                &select.span,
            );
            self.push(Literal::Atom(groups));
        }
        let mut results = keys.clone();
        for call in calls {
            let (written, of) = (call.written, call.of);
            let result = self.aggregate(call, &source, &keys, &select.span);
            results.push(result);
            grouped.push((
                written,
                Typed {
                    expression: Expression::Variable(result),
                    of,
                },
            ));
        }
        for column in &mut columns {
            column.binding = match bindings
                .iter()
                .find(|(binding, _)| *binding == column.binding)
            {
                Some((_, key)) => Binding::Variable(*key),
                None if matches!(column.binding, Binding::Variable(entity) | Binding::Cell(Cell { entity, .. }) if rows.contains(&entity)) =>
                {
                    continue;
                }
                None => Binding::Ungrouped,
            };
        }
        let body = std::mem::take(&mut self.frame().body);
        let body = vec![Literal::Atom(self.project(
            "totals",
            &results,
            body,
            &select.span,
        ))];
        *self.frame() = Frame {
            columns,
            body,
            aliases,
            grouped,
            ..Frame::default()
        };
        Ok(())
    }

    /// What a key of GROUP BY stands for: it may number or name an item of the SELECT.
    fn key(
        &self,
        written: &'s syntax::Expression,
        values: &[Option<&'s syntax::Expression>],
    ) -> Result<&'s syntax::Expression> {
        if values.iter().any(Option::is_none) && matches!(written.form, Form::Constant(_)) {
            return Err(self.error(
                ErrorKind::Unsupported,
                &written.span,
                "beside `*`, GROUP BY takes names and no numbers",
            ));
        }
        let numbered = values.len();
        Ok(match &written.form {
            Form::Column(None, name) if self.find(self.frames.len() - 1, None, name)?.is_none() => {
                self.alias(name)
            }
            _ => self
                .ordinal(written, numbered)?
                .and_then(|position| values[position]),
        }
        .unwrap_or(written))
    }

    fn inputs(&mut self, written: &'s syntax::Expression) -> Result<Call<'s>> {
        let aggregator = self.aggregator(written).expect("it was collected as one");
        let mut operands = self.operands(written)?;
        let mut read = Vec::new();
        operands
            .iter()
            .for_each(|operand| operand.expression.variables(&mut read));
        if !read.is_empty()
            && read.iter().all(|variable| {
                self.frames
                    .iter()
                    .any(|frame| frame.lent.contains(variable))
            })
        {
            let message = "an aggregate over the rows around a subquery is not supported within it; compute it in WITH";
            return Err(self.error(ErrorKind::Unsupported, &written.span, message));
        }
        let (first, mut skipped) = (
            operands.first().map_or(ColumnType::Any, |first| first.of),
            0,
        );
        let of = match (&aggregator, &mut operands[..]) {
            (Aggregator::Custom(..), _) => ColumnType::Any,
            (Aggregator::Count, [] | [_]) => ColumnType::Integer,
            (Aggregator::Min | Aggregator::Max, _) => first,
            (Aggregator::Sum | Aggregator::Mean, [term]) => {
                if first == ColumnType::Boolean {
                    term.expression = call("integer", vec![term.expression.clone()]);
                }
                ColumnType::Any
            }
            (Aggregator::Concat, [item] | [item, _]) => {
                let item = item.clone();
                let separator = written
                    .operands
                    .get(1)
                    .map(|separator| self.constant(separator, "the separator"))
                    .transpose()?;
                let separator =
                    crate::builtins::text_of((&separator.unwrap_or(",".into())).into())?;
                skipped = separator.chars().count() as i64;
                let expression = call(
                    "concat",
                    vec![
                        Expression::Constant(separator.into()),
                        item.expression.clone(),
                    ],
                );
                operands = vec![
                    Typed {
                        expression,
                        of: ColumnType::Text,
                    },
                    item,
                ];
                ColumnType::Text
            }
            _ => {
                return Err(self.error(
                    ErrorKind::Arity,
                    &written.span,
                    format!("this aggregate does not take {} arguments", operands.len()),
                ));
            }
        };
        let inputs = operands
            .into_iter()
            .map(|operand| self.copy(operand.expression, "input"))
            .collect();
        Ok(Call {
            written,
            aggregator,
            inputs,
            of,
            skipped,
        })
    }

    /// Adds an aggregate over `source` to the current body, and gives the variable of its result.
    fn aggregate(
        &mut self,
        Call {
            written,
            aggregator,
            inputs,
            skipped,
            ..
        }: Call<'s>,
        source: &Atom,
        keys: &[Variable],
        span: &Span,
    ) -> Variable {
        let read = [keys, &inputs].concat();
        let mut atom = keeping(source, &read);
        if matches!(written.form, Form::Call(_, true)) {
            atom = self.project("distinct", &read, vec![Literal::Atom(atom)], span);
        }
        let name = &self.text.text[written.span.clone()];
        let (result, aggregator) = (
            self.variable(name),
            Aggregator::Sparse(Box::new(aggregator)),
        );
        self.push(Literal::Aggregate(Aggregate {
            result,
            aggregator,
            inputs,
            group: keys.to_vec(),
            atom,
        }));
        match skipped {
            0 => result,
            _ => self.copy(
                call(
                    "substring",
                    vec![
                        Expression::Variable(result),
                        Expression::Constant(skipped.into()),
                    ],
                ),
                name,
            ),
        }
    }
}

/// The entities of the tables whose whole key is grouped by. Each has one row in a group, so its columns can be read.
fn determined_rows(bindings: &[(Binding, Variable)]) -> Vec<Variable> {
    let cells = || {
        bindings.iter().filter_map(|(binding, _)| {
            if let Binding::Cell(cell) = binding {
                Some(cell)
            } else {
                None
            }
        })
    };
    let is_grouped = |entity: Variable, name: &String| {
        cells().any(|cell| cell.entity == entity && cell.table.columns[cell.column].name == *name)
    };
    let mut entities: Vec<Variable> = cells()
        .filter(|cell| {
            cell.table
                .key
                .iter()
                .all(|name| is_grouped(cell.entity, name))
        })
        .map(|cell| cell.entity)
        .collect();
    entities.sort_unstable();
    entities.dedup();
    entities
}
