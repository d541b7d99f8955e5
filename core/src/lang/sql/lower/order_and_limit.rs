//! ORDER BY, LIMIT and OFFSET.

use super::expression::{lazy, of_argument};
use super::{Builder, Derivation, Output, Rows, arguments, keeping};
use crate::builtins::{Aggregator, Comparison};
use crate::lang::sql::sort_key::flags;
use crate::lang::sql::syntax::{
    Direction, Query, {self},
};
use crate::lang::sql::three_valued_logic::SORT_KEY;
use crate::program::{Aggregate, Argument, Atom, Expression, Literal, Variable};
use crate::schema::ColumnType;
use crate::{ErrorKind, Result};

impl<'s> Builder<'_, '_, 's> {
    /// Applies a query's order and limits. The keys of its order are at `places` in the heads, which may be longer than
    /// the columns. With `keeps_order`, a sort key is the first column of the result.
    pub(super) fn arrange(
        &mut self,
        mut rows: Rows,
        query: &'s Query,
        places: &[usize],
        keeps_order: bool,
    ) -> Result<Rows> {
        let (limit, offset) = (
            self.count(query.limit.as_ref(), "LIMIT")?,
            self.count(query.offset.as_ref(), "OFFSET")?,
        );
        let (width, offset) = (rows.columns.len(), offset.unwrap_or(0));
        let is_cut = limit.is_some() || offset > 0;
        if !is_cut && !keeps_order {
            rows.derivations
                .iter_mut()
                .for_each(|derivation| derivation.head.truncate(width));
            return Ok(rows);
        }
        // A cut must fall between two rows, so the columns themselves break ties.
        let ascending = Direction {
            descending: false,
            absent_first: true,
        };
        let keys = places
            .iter()
            .copied()
            .zip(query.order.iter().map(|(_, direction)| *direction));
        let keys: Vec<(usize, Direction)> = keys
            .chain(
                (0..width)
                    .filter(|_| is_cut)
                    .map(|place| (place, ascending)),
            )
            .collect();
        for Derivation { head, body, .. } in &mut rows.derivations {
            let operands = keys.iter().flat_map(|(place, direction)| {
                [
                    Expression::Constant(flags(*direction)),
                    of_argument(&head[*place]),
                ]
            });
            let key = self.variable("order");
            body.push(Literal::Assign(key, lazy(&SORT_KEY, operands.collect())));
            head.truncate(width);
            head.insert(0, Argument::Variable(key));
        }
        rows.columns.insert(
            0,
            Output {
                name: "order".to_owned(),
                of: ColumnType::Blob,
            },
        );
        if places.iter().any(|place| *place >= width) {
            // Equal rows may have different keys, and stand at the first.
            rows = self.filtered(rows, query, |builder, atom, variables| {
                let least = builder.over_keys(Aggregator::Min, atom, variables[0], &variables[1..]);
                vec![Literal::Atom(keeping(atom, &variables[1..])), least]
            });
        }
        if is_cut {
            rows = self.filtered(rows, query, |builder, atom, variables| {
                let mut body = vec![Literal::Atom(atom.clone())];
                let end = limit.map(|limit| (offset.saturating_add(limit), Comparison::AtMost));
                for (place, comparison) in end
                    .into_iter()
                    .chain((offset > 0).then_some((offset, Comparison::Greater)))
                {
                    let cut = builder.variable("cut");
                    body.push(builder.over_keys(Aggregator::Nth(place), atom, cut, &[]));
                    body.push(Literal::Compare(
                        Expression::Variable(variables[0]),
                        comparison,
                        Expression::Variable(cut),
                    ));
                }
                body
            });
        }
        if !keeps_order {
            rows.columns.remove(0);
            rows.derivations
                .iter_mut()
                .for_each(|derivation| _ = derivation.head.remove(0));
        }
        Ok(rows)
    }

    /// A negative count is as none.
    fn count(
        &mut self,
        written: Option<&'s syntax::Expression>,
        clause: &str,
    ) -> Result<Option<usize>> {
        let Some(written) = written else {
            return Ok(None);
        };
        match self.constant(written, clause)?.as_i64() {
            Some(count) => Ok((count >= 0).then(|| count.try_into().unwrap_or(usize::MAX))),
            None => Err(self.error(
                ErrorKind::Type,
                &written.span,
                format!("{clause} takes an integer"),
            )),
        }
    }

    /// The rows that a body over all of them keeps.
    fn filtered(
        &mut self,
        rows: Rows,
        query: &Query,
        body: impl FnOnce(&mut Self, &Atom, &[Variable]) -> Vec<Literal>,
    ) -> Rows {
        let columns = rows.columns.clone();
        let (atom, variables) = self.read("sorted", rows);
        let derivation = Derivation {
            head: arguments(&variables),
            body: body(self, &atom, &variables),
            span: query.span.clone(),
        };
        Rows {
            columns,
            derivations: vec![derivation],
        }
    }

    /// An aggregate over the first column of `atom`.
    fn over_keys(
        &mut self,
        aggregator: Aggregator,
        atom: &Atom,
        result: Variable,
        group: &[Variable],
    ) -> Literal {
        let (input, mut atom) = (self.variable("key"), keeping(atom, group));
        atom.arguments[0] = Argument::Variable(input);
        Literal::Aggregate(Aggregate {
            result,
            aggregator,
            inputs: vec![input],
            group: group.to_vec(),
            atom,
        })
    }
}
