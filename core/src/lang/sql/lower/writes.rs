//! The queries behind INSERT, UPDATE, DELETE and DROP TABLE.

use std::sync::Arc;

use super::expression::absent;
use super::scope::Frame;
use super::{Builder, Derivation, Output, Rows};
use crate::Result;
use crate::builtins::Operator;
use crate::lang::datalog::syntax::Name;
use crate::lang::sql::syntax::{
    Body, Query, Source, With, {self},
};
use crate::program::{Argument, Expression, RelationId, Span};
use crate::schema::Table;

impl<'s> Builder<'_, '_, 's> {
    fn written(&mut self, derivations: Vec<Derivation>) -> RelationId {
        let columns = (0..derivations[0].head.len())
            .map(Output::numbered)
            .collect();
        self.relation(
            "written",
            Rows {
                columns,
                derivations,
            },
        )
    }

    /// The entity of each row.
    pub(in crate::lang::sql) fn entities(&mut self, table: &Arc<Table>, span: &Span) -> RelationId {
        let block = self.table_block(0, table, &table.name, span);
        self.project("rows", &block.variables(), block.body, span)
            .relation
    }

    /// The rows to insert, each after a number. Equal rows of VALUES have different numbers.
    pub(in crate::lang::sql) fn inserted(
        &mut self,
        query: &'s Query,
        width: usize,
    ) -> Result<RelationId> {
        let mut rows = self.with(&query.with, &query.span, |builder| {
            builder.body(&query.first)
        })?;
        self.check_width(&rows, width)?;
        let step = i64::from(matches!(query.first, Body::Values(_)));
        for (number, derivation) in (0..).zip(&mut rows.derivations) {
            derivation
                .head
                .insert(0, Argument::Constant((number * step).into()));
        }
        Ok(self.written(rows.derivations))
    }

    /// The entity of each row that passes the filter, and its new values. Where a value comes with the name of a
    /// column, it is given as its difference from that.
    pub(in crate::lang::sql) fn changed(
        &mut self,
        with: &'s With,
        table: &'s Source,
        values: &[(Option<&'s syntax::Expression>, Option<&Name>)],
        filter: Option<&'s syntax::Expression>,
    ) -> Result<RelationId> {
        // No query of WITH hides the table.
        let block = self.source(table)?;
        let mut head = vec![Argument::Variable(block.variables()[0])];
        let derivation = self.with(with, &table.span, |builder| {
            builder.frames.push(Frame {
                columns: block.columns,
                body: block.body,
                ..Frame::default()
            });
            filter
                .into_iter()
                .try_for_each(|filter| builder.condition(filter))?;
            for (value, counter) in values {
                let new = value.map(|value| builder.expression(value)).transpose()?;
                let mut new = new.map_or(Expression::Constant(absent()), |new| new.expression);
                if let Some(counter) = counter {
                    new = Expression::Binary(
                        Operator::Subtract,
                        Box::new([new, builder.column(None, counter)?.expression]),
                    );
                }
                head.push(builder.argument(new, "value"));
            }
            Ok(builder.end_frame(head, &table.span))
        })?;
        Ok(self.written(vec![derivation]))
    }
}
