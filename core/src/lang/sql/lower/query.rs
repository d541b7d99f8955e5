//! Whole queries: WITH, VALUES and the set operations.
//!
//! A relation is already the union of its rules, and the other set operations are one rule each:
//!
//! ```text
//! a UNION b        the rules of a, and those of b
//! a EXCEPT b       result(X) :- left(X), not right(X).
//! a INTERSECT b    result(X) :- left(X), right(X).
//! ```
//!
//! A query of WITH is a relation. With RECURSIVE, its name is known from the first UNION on, so
//! that the later rules can read it, and the engine's ordinary recursion does the rest:
//!
//! ```text
//! WITH RECURSIVE within(part) AS (
//!     SELECT 'wheel' UNION SELECT name FROM parts JOIN within ON inside = part)
//!
//! within("wheel").
//! within(Name) :- value(Row, "name", Name), value(Row, "inside", Part), within(Part).
//! ```

use super::Builder;
use super::order_and_limit::{KeyColumn, Unsorted};
use super::relations::{Derivation, Output, Rows};
use super::scope::Frame;
use super::typed::common_type;
use crate::lang::name::Name;
use crate::lang::sql::syntax::{Body, NamedQuery, Query, SetOperation, ValuesRow, With};
use crate::program::{Atom, Literal, RelationId, Span};
use crate::{Error, ErrorKind, Result};

/// A query of WITH, once it is lowered.
#[derive(Clone, Debug)]
pub struct NamedRelation {
    pub name: String,
    pub relation: RelationId,
    pub columns: Vec<Output>,
}

impl<'s> Builder<'_, '_, 's> {
    /// The relation of a whole statement's result.
    pub(in crate::lang::sql) fn result(&mut self, query: &'s Query) -> Result<RelationId> {
        let is_ordered = !query.order.is_empty();
        let key_column = if is_ordered {
            KeyColumn::Kept
        } else {
            KeyColumn::Dropped
        };
        let rows = self.sorted_query(query, key_column)?;
        self.compiler.program.ordered = is_ordered;
        Ok(self.relation("result", rows))
    }

    /// The rows of a query within another. Its ORDER BY matters only to its LIMIT and OFFSET.
    pub(super) fn query(&mut self, query: &'s Query) -> Result<Rows> {
        self.sorted_query(query, KeyColumn::Dropped)
    }

    fn sorted_query(&mut self, query: &'s Query, key_column: KeyColumn) -> Result<Rows> {
        self.with(&query.with, &query.span, |builder| {
            let unsorted = match &query.first {
                // Only a lone SELECT can be sorted by something that it does not show.
                Body::Select(select) if query.rest.is_empty() => {
                    builder.select(select, &query.order)?
                }
                _ => builder.compound(query)?,
            };
            builder.order_and_limit(unsorted, query, key_column)
        })
    }

    /// All bodies of a query, combined by its set operations.
    fn compound(&mut self, query: &'s Query) -> Result<Unsorted> {
        let mut rows = self.body(&query.first)?;
        for (operation, body) in &query.rest {
            let other = self.body(body)?;
            rows = self.combine(rows, *operation, other)?;
        }
        let mut order_positions = Vec::new();
        for term in &query.order {
            let Some(position) = self.output_position(&term.value, &rows.columns)? else {
                let message = "after UNION, EXCEPT or INTERSECT, ORDER BY takes the name or \
                               number of a column";
                return Err(self.error(ErrorKind::Resolution, &term.value.span, message));
            };
            order_positions.push(position);
        }
        Ok(Unsorted {
            rows,
            order_positions,
        })
    }

    pub(super) fn body(&mut self, body: &'s Body) -> Result<Rows> {
        match body {
            Body::Select(select) => Ok(self.select(select, &[])?.rows),
            Body::Nested(query) => self.query(query),
            Body::Values(rows) => self.values(rows),
        }
    }

    /// Each row is a rule of its own, since its cells may be any expressions, subqueries too.
    fn values(&mut self, written: &'s [ValuesRow]) -> Result<Rows> {
        let width = written[0].cells.len();
        let mut rows = Rows {
            columns: (1..=width).map(Output::numbered).collect(),
            derivations: Vec::new(),
        };
        for row in written {
            self.frames.push(Frame::default());
            let mut head = Vec::new();
            for cell in &row.cells {
                let value = self.expression(cell)?;
                head.push(self.argument(value.expression, "value"));
            }
            rows.derivations.push(self.end_frame(head, &row.span));
        }
        self.check_width(&rows, width)?;
        Ok(rows)
    }

    /// The result has the column names of the left side.
    fn combine(&mut self, left: Rows, operation: SetOperation, right: Rows) -> Result<Rows> {
        self.check_width(&right, left.columns.len())?;
        Ok(match operation {
            SetOperation::Union => union(left, right),
            SetOperation::Except => self.filter_by(left, right, Literal::Not),
            SetOperation::Intersect => self.filter_by(left, right, Literal::Atom),
        })
    }

    /// The rows of `left` that pass a test, which `test` makes from the same row of `right`.
    fn filter_by(&mut self, left: Rows, right: Rows, test: fn(Atom) -> Literal) -> Rows {
        let columns = left.columns.clone();
        let span = right.derivations[0].span.clone();
        let left = self.helper_of_rows("left", left);
        let mut right = self.helper_of_rows("right", right);
        right.arguments.clone_from(&left.arguments);
        let derivation = Derivation {
            head: left.arguments.clone(),
            body: vec![Literal::Atom(left), test(right)],
            span,
        };
        Rows {
            columns,
            derivations: vec![derivation],
        }
    }

    /// Runs `lower` where the queries of `with` can be named. Each can name those before it.
    pub(super) fn with<T>(
        &mut self,
        with: &'s With,
        span: &Span,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer_names = self.named.len();
        let lowered = self.nested(span, |builder| {
            for written in &with.queries {
                let named = if with.recursive && is_union(&written.query) {
                    builder.recursive_query(written)?
                } else {
                    builder.named_query(written)?
                };
                builder.named.push(named);
            }
            lower(builder)
        });
        self.named.truncate(outer_names);
        lowered
    }

    /// A query of WITH that cannot name itself.
    fn named_query(&mut self, written: &'s NamedQuery) -> Result<NamedRelation> {
        let name = &written.name.text;
        let rows = self
            .query(&written.query)
            .map_err(|error| explain_self_reference(error, name))?;
        let rows = self.renamed(rows, &written.columns)?;
        Ok(NamedRelation {
            name: name.clone(),
            columns: rows.columns.clone(),
            relation: self.relation(name, rows),
        })
    }

    /// A union whose first part gives the columns, and whose other parts may read the whole.
    fn recursive_query(&mut self, written: &'s NamedQuery) -> Result<NamedRelation> {
        let query = &written.query;
        if let Some(limit) = query.limit.as_ref().or(query.offset.as_ref()) {
            let message = "LIMIT is not supported in a recursive query; bound it with WHERE";
            return Err(self.error(ErrorKind::Unsupported, &limit.span, message));
        }
        self.with(&query.with, &query.span, |builder| {
            let first = builder.body(&query.first)?;
            let first = builder.renamed(first, &written.columns)?;
            // The later parts may add values of other types, and are lowered before that is known.
            let columns = first
                .columns
                .iter()
                .map(|column| Output::untyped(column.name.clone()))
                .collect();
            let named = NamedRelation {
                name: written.name.text.clone(),
                relation: builder.relation(&written.name.text, first),
                columns,
            };
            builder.named.push(named.clone());
            for (_, body) in &query.rest {
                let rows = builder.body(body)?;
                builder.check_width(&rows, named.columns.len())?;
                builder.define(named.relation, rows.derivations);
            }
            Ok(named)
        })
    }

    /// The rows with these names for their columns. With no names, they keep those that they have.
    pub(super) fn renamed(&self, mut rows: Rows, names: &[Name]) -> Result<Rows> {
        if names.is_empty() {
            return Ok(rows);
        }
        self.check_width(&rows, names.len())?;
        for (position, name) in names.iter().enumerate() {
            let earlier = &names[..position];
            if earlier.iter().any(|other| other.text == name.text) {
                return Err(self.error(ErrorKind::Arity, &name.span, "this column is named twice"));
            }
            rows.columns[position].name.clone_from(&name.text);
        }
        Ok(rows)
    }
}

fn union(mut left: Rows, right: Rows) -> Rows {
    for (ours, theirs) in left.columns.iter_mut().zip(&right.columns) {
        ours.column_type = common_type(ours.column_type, theirs.column_type);
    }
    left.derivations.extend(right.derivations);
    left
}

/// Whether the query has set operations, and all of them are UNION.
fn is_union(query: &Query) -> bool {
    let mut operations = query.rest.iter().map(|(operation, _)| *operation);
    !query.rest.is_empty() && operations.all(|operation| operation == SetOperation::Union)
}

/// Where a query of WITH fails to find its own name, says why it cannot.
fn explain_self_reference(error: Error, name: &str) -> Error {
    let not_found = format!("there is no relation `{name}`");
    if error.message().starts_with(&not_found) {
        error.reworded("a query can name itself only with WITH RECURSIVE, and after a UNION")
    } else {
        error
    }
}
