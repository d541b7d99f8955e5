//! The queries behind INSERT, UPDATE, DELETE and DROP TABLE.
//!
//! Each gives one row for each row to write, in the shape that `Action` describes. The store does
//! the writing.

use std::sync::Arc;

use super::from::row_variables;
use super::relations::{Derivation, Output, Rows};
use super::scope::Frame;
use super::typed::absent;
use super::{Builder, OWN_SPACE};
use crate::Result;
use crate::builtins::Operator;
use crate::lang::name::Name;
use crate::lang::sql::syntax::{self, Body, Change, Query};
use crate::program::{Argument, Expression, RelationId, Span};
use crate::schema::Table;

/// What the query of an UPDATE gives for one column.
pub enum NewValue<'s> {
    /// The absent value, for DEFAULT.
    Default,
    Value(&'s syntax::Expression),
    /// `value - counter`: the amount that brings a counter to its new value.
    Difference {
        value: &'s syntax::Expression,
        counter: &'s Name,
    },
}

impl<'s> Builder<'_, '_, 's> {
    /// The entity of each of the table's rows.
    pub(in crate::lang::sql) fn rows_to_drop(
        &mut self,
        table: &Arc<Table>,
        span: &Span,
    ) -> RelationId {
        let source = self.table_source(OWN_SPACE, table, &table.name, span);
        let entity = row_variables(&source.parts);
        self.project("rows", &entity, source.body, span).relation
    }

    /// The rows to insert, which must have `width` columns, each after a number.
    pub(in crate::lang::sql) fn rows_to_insert(
        &mut self,
        query: &'s Query,
        width: usize,
    ) -> Result<RelationId> {
        let mut rows = self.with(&query.with, &query.span, |builder| {
            builder.body(&query.first)
        })?;
        self.check_width(&rows, width)?;
        // Equal rows of VALUES are each inserted, so they get different numbers. A query's rows are
        // a set, so they all get the same one.
        let is_values = matches!(query.first, Body::Values(_));
        for (position, derivation) in (0_i64..).zip(&mut rows.derivations) {
            let number = if is_values { position } else { 0 };
            derivation.head.insert(0, Argument::Constant(number.into()));
        }
        Ok(self.written_relation(rows.derivations))
    }

    /// The entity of each row that an UPDATE or DELETE applies to, and then its new `values`.
    pub(in crate::lang::sql) fn rows_to_change(
        &mut self,
        change: &'s Change,
        values: &[NewValue<'s>],
    ) -> Result<RelationId> {
        // The table is looked up before WITH, so that no query there can hide it.
        let source = self.source(&change.table)?;
        let entity = row_variables(&source.parts)[0];
        let span = &change.table.span;
        let derivation = self.with(&change.with, span, |builder| {
            builder.frames.push(Frame {
                columns: source.columns,
                body: source.body,
                ..Frame::default()
            });
            if let Some(filter) = &change.filter {
                builder.condition(filter)?;
            }
            let mut head = vec![Argument::Variable(entity)];
            for value in values {
                let value = builder.new_value(value)?;
                head.push(builder.argument(value, "value"));
            }
            Ok(builder.end_frame(head, span))
        })?;
        Ok(self.written_relation(vec![derivation]))
    }

    fn new_value(&mut self, value: &NewValue<'s>) -> Result<Expression> {
        match *value {
            NewValue::Default => Ok(Expression::Constant(absent())),
            NewValue::Value(value) => Ok(self.expression(value)?.expression),
            NewValue::Difference { value, counter } => {
                let new = self.expression(value)?.expression;
                let old = self.column(None, counter)?.expression;
                Ok(Expression::Binary(Operator::Subtract, Box::new([new, old])))
            }
        }
    }

    fn written_relation(&mut self, derivations: Vec<Derivation>) -> RelationId {
        let width = derivations[0].head.len();
        let rows = Rows {
            columns: (0..width).map(Output::numbered).collect(),
            derivations,
        };
        self.relation("written", rows)
    }
}
