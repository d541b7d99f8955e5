//! ORDER BY, LIMIT and OFFSET: what they become, and where that runs.
//!
//! No code counts rows and stops at a limit. The engine evaluates rules over sets, so this file
//! writes all three clauses as rules, and they run wherever rules do. That is why LIMIT works
//! within a subquery, a view or a live query too.
//!
//! # The rules
//!
//! Each row gets a *sort key*: bytes that sort as ORDER BY says (`sql/sort_key.rs`). To be among
//! the first n rows is then to have a key that is at most the nth least, and the nth least is an
//! aggregate:
//!
//! ```text
//! SELECT name, grams FROM parts ORDER BY grams DESC LIMIT 2 OFFSET 1
//!
//! sorted(Key, Name, Grams) :- … the SELECT …, Key := sort_key(Grams DESC, Name, Grams).
//! result(Key, Name, Grams) :- sorted(Key, Name, Grams),
//!     Last    := nth(3) K : sorted(K, _, _),  Key <= Last,        OFFSET + LIMIT = 3
//!     Skipped := nth(1) K : sorted(K, _, _),  Key > Skipped.      OFFSET = 1
//!
//! sorted:   k1  bike   9000     Skipped
//!           k2  wheel   400               in the result
//!           k3  hub     190     Last      in the result
//!           k4  rim     190
//! ```
//!
//! The hub and the rim tie on `grams`, but a cut must fall between two rows. So with a LIMIT or
//! OFFSET, every column of the row follows in its key, and no two rows have the same key.
//!
//! Of fewer than n keys, `nth(n)` gives the greatest. So a LIMIT beyond the end keeps every row,
//! and an OFFSET beyond it keeps none. `nth(0)` has no value, so LIMIT 0 keeps none.
//!
//! # Where they run
//!
//! The paths are within `core/src`.
//!
//! 1. The engine derives all of `sorted`, and calls `SORT_KEY` in `lang/sql/sort_key.rs` for each
//!    row.
//! 2. `engine/algebra/group.rs` feeds the keys to an accumulator. For [`Aggregator::Nth`], in
//!    `builtins/accumulator.rs`, that keeps the n least keys so far, and gives their greatest.
//!    This is where the count in a LIMIT takes effect.
//! 3. The comparisons with those keys drop the other rows. They are ordinary steps of a join, in
//!    `engine/algebra/join/computed.rs`.
//! 4. Every result is sorted by its columns when it is handed out, in `engine/algebra/tuples.rs`.
//!    After a statement's own ORDER BY, the key is the first column, and so decides the order.
//!    [`Program::ordered`](crate::program::Program::ordered) has the engine remove it afterwards.
//!
//! In a live query the accumulator stays. A new key is compared with the greatest that it holds,
//! and only the removal of a key that it holds has it read all keys again.
//! When a cut moves, `engine/flow/` updates the result as for any aggregate that has changed.
//!
//! # Limits
//!
//! LIMIT saves no work: every row is derived before any is cut, even where an index has them in
//! order. It counts distinct rows, since `sorted` is a set. The counts must be constants or
//! parameters.

use super::Builder;
use super::relations::{Derivation, Output, Rows, keeping};
use super::typed::{expression_of, lazy};
use crate::builtins::{Aggregator, Comparison};
use crate::lang::sql::sort_key::{SORT_KEY, flags};
use crate::lang::sql::syntax::{self, Direction, Query};
use crate::program::{Aggregate, Argument, Atom, Expression, Literal, Span, Variable};
use crate::schema::ColumnType;
use crate::{ErrorKind, Result};

/// A query's rows before its ORDER BY.
pub struct Unsorted {
    /// Their heads go on past the columns, with the values that only ORDER BY reads.
    pub rows: Rows,
    /// The position in a head of each term of ORDER BY.
    pub order_positions: Vec<usize>,
}

/// Whether the sort key stays as the first column.
#[derive(Clone, Copy, PartialEq)]
pub enum KeyColumn {
    /// For a statement's result that has an ORDER BY.
    Kept,
    /// For all other rows, whose order means nothing.
    Dropped,
}

/// One value in a sort key.
struct KeyPart {
    /// Its position in a head.
    position: usize,
    direction: Direction,
}

/// The direction of the columns that only break ties.
const ASCENDING: Direction = Direction {
    descending: false,
    absent_first: true,
};

/// A test of each row's key against the key of the nth row, counted from 1.
struct Cut {
    comparison: Comparison,
    nth: usize,
}

impl<'s> Builder<'_, '_, 's> {
    /// Applies a query's ORDER BY, LIMIT and OFFSET to its rows.
    pub(super) fn order_and_limit(
        &mut self,
        unsorted: Unsorted,
        query: &'s Query,
        key_column: KeyColumn,
    ) -> Result<Rows> {
        let Unsorted {
            mut rows,
            order_positions,
        } = unsorted;
        let width = rows.columns.len();
        let cuts = self.cuts(query)?;
        if cuts.is_empty() && key_column == KeyColumn::Dropped {
            // Nothing depends on the order, so no key is needed.
            for derivation in &mut rows.derivations {
                derivation.head.truncate(width);
            }
            return Ok(rows);
        }

        let mut parts = Vec::new();
        for (&position, term) in order_positions.iter().zip(&query.order) {
            let direction = term.direction;
            parts.push(KeyPart {
                position,
                direction,
            });
        }
        if !cuts.is_empty() {
            for position in 0..width {
                let direction = ASCENDING;
                parts.push(KeyPart {
                    position,
                    direction,
                });
            }
        }
        self.add_sort_key(&mut rows, &parts);

        let sorts_by_hidden_value = order_positions.iter().any(|position| *position >= width);
        if sorts_by_hidden_value {
            rows = self.keep_least_key(rows, &query.span);
        }
        if !cuts.is_empty() {
            rows = self.keep_within(rows, &cuts, &query.span);
        }
        if key_column == KeyColumn::Dropped {
            rows.columns.remove(0);
            for derivation in &mut rows.derivations {
                derivation.head.remove(0);
            }
        }
        Ok(rows)
    }

    /// What LIMIT and OFFSET ask for: no cut, one or two.
    fn cuts(&mut self, query: &'s Query) -> Result<Vec<Cut>> {
        let limit = self.row_count(query.limit.as_ref(), "LIMIT")?;
        let offset = self.row_count(query.offset.as_ref(), "OFFSET")?;
        let offset = offset.unwrap_or(0);
        let mut cuts = Vec::new();
        if let Some(limit) = limit {
            cuts.push(Cut {
                comparison: Comparison::AtMost,
                nth: offset.saturating_add(limit),
            });
        }
        if offset > 0 {
            cuts.push(Cut {
                comparison: Comparison::Greater,
                nth: offset,
            });
        }
        Ok(cuts)
    }

    /// The number after LIMIT or OFFSET. A negative one is the same as leaving the clause out.
    fn row_count(
        &mut self,
        written: Option<&'s syntax::Expression>,
        clause: &str,
    ) -> Result<Option<usize>> {
        let Some(written) = written else {
            return Ok(None);
        };
        let Some(count) = self.constant(written, clause)?.as_i64() else {
            let message = format!("{clause} takes an integer");
            return Err(self.error(ErrorKind::Type, &written.span, message));
        };
        if count < 0 {
            return Ok(None);
        }
        Ok(Some(count.try_into().unwrap_or(usize::MAX)))
    }

    /// Makes a sort key the first column, and drops from the heads what only the key reads.
    fn add_sort_key(&mut self, rows: &mut Rows, parts: &[KeyPart]) {
        for Derivation { head, body, .. } in &mut rows.derivations {
            let mut operands = Vec::new();
            for part in parts {
                operands.push(Expression::Constant(flags(part.direction)));
                operands.push(expression_of(&head[part.position]));
            }
            let key = self.variable("order");
            body.push(Literal::Assign(key, lazy(&SORT_KEY, operands)));
            head.truncate(rows.columns.len());
            head.insert(0, Argument::Variable(key));
        }
        let key_column = Output {
            name: "order".to_owned(),
            column_type: ColumnType::Blob,
        };
        rows.columns.insert(0, key_column);
    }

    /// Where ORDER BY reads a value that the result does not show, equal rows may have different
    /// keys. The result is a set, so such a row must come once, and it takes its earliest place:
    ///
    /// ```text
    /// kept(Key, Columns) :- sorted(_, Columns), Key := min K : sorted(K, Columns).
    /// ```
    fn keep_least_key(&mut self, rows: Rows, span: &Span) -> Rows {
        self.with_rule_over(rows, span, |builder, sorted| {
            let variables: Vec<Variable> = sorted.variables().collect();
            let key = variables[0];
            let columns = &variables[1..];
            let least = builder.aggregate_of_keys(key, Aggregator::Min, sorted, columns);
            vec![Literal::Atom(keeping(sorted, columns)), least]
        })
    }

    /// LIMIT and OFFSET themselves: the second rule of the module's example.
    fn keep_within(&mut self, rows: Rows, cuts: &[Cut], span: &Span) -> Rows {
        self.with_rule_over(rows, span, |builder, sorted| {
            let mut body = vec![Literal::Atom(sorted.clone())];
            for cut in cuts {
                let nth_key = builder.variable("cut");
                let nth = Aggregator::Nth(cut.nth);
                body.push(builder.aggregate_of_keys(nth_key, nth, sorted, &[]));
                body.push(Literal::Compare(
                    expression_of(&sorted.arguments[0]),
                    cut.comparison,
                    Expression::Variable(nth_key),
                ));
            }
            body
        })
    }

    /// Makes the rows a relation `sorted`, and gives the rows of one rule over it. `body` gets an
    /// atom that reads that relation, and must bind the atom's variables, which are the head.
    fn with_rule_over(
        &mut self,
        rows: Rows,
        span: &Span,
        body: impl FnOnce(&mut Self, &Atom) -> Vec<Literal>,
    ) -> Rows {
        let columns = rows.columns.clone();
        let sorted = self.helper_of_rows("sorted", rows);
        let derivation = Derivation {
            body: body(self, &sorted),
            head: sorted.arguments,
            span: span.clone(),
        };
        Rows {
            columns,
            derivations: vec![derivation],
        }
    }

    /// `result := aggregator K : sorted(K, …)`, over the rows that agree on `group`.
    fn aggregate_of_keys(
        &mut self,
        result: Variable,
        aggregator: Aggregator,
        sorted: &Atom,
        group: &[Variable],
    ) -> Literal {
        let key = self.variable("key");
        let mut atom = keeping(sorted, group);
        atom.arguments[0] = Argument::Variable(key);
        Literal::Aggregate(Aggregate {
            result,
            aggregator,
            inputs: vec![key],
            group: group.to_vec(),
            atom,
        })
    }
}
