//! Joins.
//!
//! An inner join needs nothing new: its body is the literals of both sides, and then those of its
//! condition. An outer join also keeps the rows that match nothing, and "nothing" is a negation:
//!
//! ```text
//! FROM parts p LEFT JOIN parts c ON c.inside = p.name
//!
//! matched(P, C)     :- value(P, "name", Name), value(C, "name", _), value(C, "inside", Name).
//! joined(P, C)      :- matched(P, C).
//! joined(P, absent) :- value(P, "name", _), not matched(P, _).
//!
//! matched:  (bike, wheel)  (wheel, hub)  (wheel, rim)
//! joined:   those three, and  (hub, absent)  (rim, absent)
//! ```
//!
//! The rest of the query then reads `joined(P, C)`. A RIGHT JOIN has the mirror image of the last
//! rule, and a FULL JOIN has both. Of a table, `joined` holds only the entity, and columns are
//! looked up afterwards. The absent entity has no facts, so all its columns come out absent.

use super::Builder;
use super::from::{JoinedTables, Part, row_variables};
use super::relations::{Derivation, keeping};
use super::scope::{Binding, Column, candidates};
use super::typed::{absent, common_type};
use crate::builtins::Comparison;
use crate::error::quote;
use crate::lang::sql::syntax::{Join, JoinKind, Matching};
use crate::program::{Argument, Literal, Span, Variable};
use crate::{ErrorKind, Result};

/// Two columns that a join matches by their name. The positions are among the columns of both
/// sides, of which the left side's come first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct ColumnPair {
    left: usize,
    right: usize,
}

/// A side of an outer join whose unmatched rows stay, as it was before the join's condition.
struct KeptSide {
    variables: Vec<Variable>,
    body: Vec<Literal>,
}

impl KeptSide {
    fn new(side: &JoinedTables) -> KeptSide {
        KeptSide {
            variables: row_variables(&side.parts),
            body: side.body.clone(),
        }
    }
}

impl<'s> Builder<'_, '_, 's> {
    pub(super) fn join(
        &mut self,
        left: JoinedTables,
        right: JoinedTables,
        join: &'s Join,
    ) -> Result<JoinedTables> {
        let span = &join.source.span;
        let left_width = left.columns.len();
        let pairs = self.column_pairs(&left.columns, &right.columns, join)?;
        let mut kept_sides = Vec::new();
        if join.kind.keeps_left() {
            kept_sides.push(KeptSide::new(&left));
        }
        if join.kind.keeps_right() {
            kept_sides.push(KeptSide::new(&right));
        }

        let mut tables = left;
        tables.columns.extend(right.columns);
        tables.body.extend(right.body);
        tables.parts.extend(right.parts);
        // The condition sees the columns of these two sides, and adds to their body.
        self.swap_with_frame(&mut tables);
        let lowered = self.join_condition(join, &pairs);
        self.swap_with_frame(&mut tables);
        lowered?;

        if join.kind.is_outer() {
            self.keep_unmatched(&mut tables, kept_sides, span);
            let (left_columns, right_columns) = tables.columns.split_at_mut(left_width);
            if join.kind.keeps_left() {
                allow_absent_rows(right_columns);
            }
            if join.kind.keeps_right() {
                allow_absent_rows(left_columns);
            }
        }
        if join.kind.is_outer() || matches!(join.matching, Matching::Cross) {
            tables.parts = vec![Part {
                variables: row_variables(&tables.parts),
                span: span.clone(),
            }];
        }
        merge_columns(&mut tables.columns, pairs, join);
        Ok(tables)
    }

    fn swap_with_frame(&mut self, tables: &mut JoinedTables) {
        let frame = self.frame_mut();
        std::mem::swap(&mut frame.columns, &mut tables.columns);
        std::mem::swap(&mut frame.body, &mut tables.body);
    }

    /// The columns that USING, NATURAL or a JOIN without a condition matches.
    fn column_pairs(
        &self,
        left: &[Column],
        right: &[Column],
        join: &Join,
    ) -> Result<Vec<ColumnPair>> {
        let span = &join.source.span;
        match &join.matching {
            Matching::Comma | Matching::Cross | Matching::On(_) => Ok(Vec::new()),
            Matching::Using(names) => names
                .iter()
                .map(|name| self.column_pair(left, right, &name.text, &name.span))
                .collect(),
            Matching::Natural | Matching::Implied => {
                let names = shared_names(left, right);
                if names.is_empty() {
                    let message =
                        "the two sides have no column name in common; add ON, or write CROSS JOIN";
                    return Err(self.error(ErrorKind::Resolution, span, message));
                }
                names
                    .into_iter()
                    .map(|name| self.column_pair(left, right, name, span))
                    .collect()
            }
        }
    }

    fn column_pair(
        &self,
        left: &[Column],
        right: &[Column],
        name: &str,
        span: &Span,
    ) -> Result<ColumnPair> {
        if let [on_left] = candidates(left, None, name)[..]
            && let [on_right] = candidates(right, None, name)[..]
        {
            return Ok(ColumnPair {
                left: on_left,
                right: left.len() + on_right,
            });
        }
        let message = format!(
            "each side must have one column {}; join with ON",
            quote(name)
        );
        Err(self.error(ErrorKind::Resolution, span, message))
    }

    fn join_condition(&mut self, join: &'s Join, pairs: &[ColumnPair]) -> Result<()> {
        if let Matching::On(condition) = &join.matching {
            return self.condition(condition);
        }
        for pair in pairs {
            let left = self.frame().columns[pair.left].clone();
            let right = self.frame().columns[pair.right].clone();
            let left_value = self.read_column(&left, &join.source.span)?;
            let right_value = self.read_column(&right, &join.source.span)?;
            // A JOIN without a condition is for comparing a table with its own past, so a row that
            // lacks a column must match itself. Beside a key, which is never absent, `=` is enough.
            let may_both_be_absent = !left.binding.is_row_key() && !right.binding.is_row_key();
            if matches!(join.matching, Matching::Implied) && may_both_be_absent {
                self.equivalent(left_value.expression, right_value.expression);
            } else {
                self.compare(left_value, Comparison::Equal, right_value);
            }
        }
        Ok(())
    }

    /// Makes an inner join an outer one, with the rules that the module's opening shows.
    fn keep_unmatched(&mut self, tables: &mut JoinedTables, sides: Vec<KeptSide>, span: &Span) {
        let all = row_variables(&tables.parts);
        let inner_join = std::mem::take(&mut tables.body);
        let matched = self.project("matched", &all, inner_join, span);
        let joined = self.project("joined", &all, vec![Literal::Atom(matched.clone())], span);
        for side in sides {
            let mut body = side.body;
            body.push(Literal::Not(keeping(&matched, &side.variables)));
            let mut head = Vec::new();
            for variable in &all {
                if side.variables.contains(variable) {
                    head.push(Argument::Variable(*variable));
                } else {
                    head.push(Argument::Constant(absent()));
                }
            }
            let span = span.clone();
            self.define(joined.relation, [Derivation { head, body, span }]);
        }
        tables.body = vec![Literal::Atom(joined)];
    }
}

/// The names of the columns that both sides show, in the right side's order.
fn shared_names<'c>(left: &[Column], right: &'c [Column]) -> Vec<&'c str> {
    let is_on_the_left = |name: &&str| {
        candidates(left, None, name)
            .iter()
            .any(|position| !left[*position].is_hidden())
    };
    right
        .iter()
        .filter(|column| !column.is_merged && !column.is_hidden())
        .map(|column| column.name.as_str())
        .filter(is_on_the_left)
        .collect()
}

fn allow_absent_rows(columns: &mut [Column]) {
    for column in columns {
        column.binding.allow_absent_row();
    }
}

/// Adds one column for each pair, before the pair's left one. The bare name then means the new
/// column, and the two old ones can be named only with their tables.
fn merge_columns(columns: &mut Vec<Column>, mut pairs: Vec<ColumnPair>, join: &Join) {
    // In an outer JOIN without a condition, `*` shows both sides in place of the merged column, so
    // that a row tells which side it is from.
    let shows_both = matches!(join.matching, Matching::Implied) && join.kind.is_outer();
    pairs.sort_unstable();
    pairs.dedup();
    let mut insertions = Vec::new();
    for ColumnPair { left, right } in pairs {
        let mut merged = merged_column(&columns[left], &columns[right], join.kind);
        merged.in_star = !shows_both;
        merged.in_table_star = false;
        insertions.push((left, merged));
        for position in [left, right] {
            columns[position].is_merged = true;
            columns[position].in_star &= shows_both;
        }
    }
    // Going from the back keeps the earlier positions valid.
    for (position, merged) in insertions.into_iter().rev() {
        columns.insert(position, merged);
    }
}

/// A column that takes its value from a side that every row has, or in a FULL JOIN, from either.
fn merged_column(left: &Column, right: &Column, kind: JoinKind) -> Column {
    let (binding, column_type) = match kind {
        JoinKind::Inner | JoinKind::Left => (left.binding.clone(), left.column_type),
        JoinKind::Right => (right.binding.clone(), right.column_type),
        JoinKind::Full => {
            let mut choices = match left.binding.clone() {
                Binding::FirstOf(choices) => choices,
                only => vec![only],
            };
            choices.push(right.binding.clone());
            let column_type = common_type(left.column_type, right.column_type);
            (Binding::FirstOf(choices), column_type)
        }
    };
    Column::new("", &left.name, binding, column_type)
}
