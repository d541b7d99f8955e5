//! Subqueries in expressions: EXISTS, IN, and `(SELECT …)` for one value.
//!
//! A subquery becomes a relation. Its columns are its value, which EXISTS does without, and then
//! whatever it *borrows* from the row around it (`decorrelate.rs`). So asking about the subquery
//! for one row is looking up that row's values in the relation, and NOT is a negation:
//!
//! ```text
//! SELECT name FROM parts p WHERE NOT EXISTS (SELECT * FROM parts c WHERE c.inside = p.name)
//!
//! subquery(Name) :- value(C, "name", _), value(C, "inside", Name).      bike, wheel
//! result(Name)   :- value(P, "name", Name), not subquery(Name).         hub, rim
//! ```
//!
//! That form can only drop rows, so it suits only a whole term of a condition. Elsewhere, as under
//! an OR or in the list of a SELECT, each row needs a value, and an aggregate gives one. With `B`
//! for the borrowed variables:
//!
//! ```text
//!                     as a term of a condition    as a value
//! EXISTS (…)          subquery(B)                 N := count : subquery(B), then N > 0
//! x IN (…)            subquery(X, B)              N := count : subquery(X, B), then N > 0
//! (SELECT …)                                      V := only W : subquery(W, B)
//! ```
//!
//! IN ignores the subquery's absent values. It is unknown where `x` is absent, and so is NOT IN.

use super::Builder;
use super::cell::{only_or_absent, require_value};
use super::relations::{Derivation, Rows, arguments};
use super::typed::{Typed, expression_of, lazy, may_mix_numbers};
use crate::Result;
use crate::builtins::{Aggregator, Comparison};
use crate::lang::sql::syntax::{self, Query, SubqueryKind};
use crate::lang::sql::three_valued_logic::{CASE, EXISTS, operator_for};
use crate::program::{Aggregate, Argument, Atom, Expression, Literal, RelationId, Variable};
use crate::schema::ColumnType;

/// A lowered subquery.
struct Subquery {
    relation: RelationId,
    /// The variables of the current frame that it reads. They are its last columns.
    borrowed: Vec<Variable>,
    /// The type of its value.
    column_type: ColumnType,
    /// What IN looks for.
    sought: Option<Expression>,
}

impl Subquery {
    /// The atom that reads it for the current row. `value` is `None` for EXISTS alone.
    fn atom(&self, value: Option<Variable>) -> Atom {
        Atom {
            relation: self.relation,
            arguments: arguments(&[value.as_slice(), &self.borrowed].concat()),
        }
    }
}

impl<'s> Builder<'_, '_, 's> {
    /// EXISTS or IN as a whole term of a condition: the atom that holds where the term is true, and
    /// whose negation holds where it is false.
    pub(super) fn subquery_atom(
        &mut self,
        kind: SubqueryKind,
        query: &'s Query,
        operands: &'s [syntax::Expression],
    ) -> Result<Atom> {
        let mut subquery = self.subquery(kind, query, operands)?;
        // Where the sought value is absent, the term is neither, so those rows are dropped first.
        let sought = subquery.sought.take();
        let sought = sought.map(|sought| self.bind_or_drop(sought));
        Ok(subquery.atom(sought))
    }

    /// A subquery as a value, which drops no row.
    pub(super) fn subquery_value(
        &mut self,
        kind: SubqueryKind,
        query: &'s Query,
        operands: &'s [syntax::Expression],
    ) -> Result<Typed> {
        let subquery = self.subquery(kind, query, operands)?;
        Ok(match kind {
            SubqueryKind::Value => self.only_value(subquery),
            SubqueryKind::Exists | SubqueryKind::In => self.has_match(subquery),
        })
    }

    fn only_value(&mut self, subquery: Subquery) -> Typed {
        let result = self.variable("subquery");
        let input = self.variable("value");
        self.push(Literal::Aggregate(Aggregate {
            result,
            aggregator: only_or_absent(),
            inputs: vec![input],
            atom: subquery.atom(Some(input)),
            group: subquery.borrowed,
        }));
        Typed::variable(result, subquery.column_type)
    }

    fn has_match(&mut self, mut subquery: Subquery) -> Typed {
        let count = self.variable("subquery");
        let sought = subquery.sought.take();
        let sought = sought.map(|sought| self.bind_or_absent(sought, "value"));
        self.push(Literal::Aggregate(Aggregate {
            result: count,
            aggregator: Aggregator::Count,
            inputs: Vec::new(),
            group: [&subquery.borrowed, sought.as_slice()].concat(),
            atom: subquery.atom(sought),
        }));
        let operands = vec![Expression::Variable(count), Expression::Constant(0.into())];
        let mut test = lazy(operator_for(Comparison::Greater), operands);
        if let Some(sought) = sought {
            // A CASE without ELSE is unknown where the sought value is absent.
            let is_present = lazy(&EXISTS, vec![Expression::Variable(sought)]);
            test = lazy(&CASE, vec![is_present, test]);
        }
        Typed::new(test, ColumnType::Boolean)
    }

    /// `operands` has the left side of IN, and is empty for the other kinds.
    fn subquery(
        &mut self,
        kind: SubqueryKind,
        query: &'s Query,
        operands: &'s [syntax::Expression],
    ) -> Result<Subquery> {
        let sought = match operands.first() {
            Some(operand) => Some(self.expression(operand)?),
            None => None,
        };
        let first_rule = self.pending.len();
        let mut rows = self.query(query)?;
        let mut column_type = ColumnType::Any;
        if kind == SubqueryKind::Exists {
            rows.columns.clear();
            for derivation in &mut rows.derivations {
                derivation.head.clear();
            }
        } else {
            self.check_width(&rows, 1)?;
            column_type = rows.columns[0].column_type;
        }
        if let Some(sought) = &sought {
            let by_number = may_mix_numbers(column_type, sought.column_type);
            self.make_members(&mut rows, by_number);
        }
        let relation = self.relation(&self.helper_name("subquery"), rows);

        let lent = std::mem::take(&mut self.frame_mut().lent);
        let borrowed: Vec<Variable> = lent.into_iter().collect();
        if !borrowed.is_empty() {
            self.decorrelate(first_rule, &borrowed, &query.span);
        }
        Ok(Subquery {
            relation,
            borrowed,
            column_type,
            sought: sought.map(|sought| sought.expression),
        })
    }

    /// Makes the rows the values that IN finds. It leaves out the absent ones, and with
    /// `by_number` adds each number in its other type, since an atom tells 1 from 1.0.
    fn make_members(&mut self, rows: &mut Rows, by_number: bool) {
        for Derivation { head, body, .. } in &mut rows.derivations {
            let constant = self.variable("value");
            let member = self.variable("member");
            if let Argument::Variable(value) = head[0] {
                require_value(body, value);
                body.push(Literal::Equal {
                    left: value,
                    right: member,
                    by_number,
                });
            } else {
                body.push(Literal::Assign(constant, expression_of(&head[0])));
                body.push(Literal::Equal {
                    left: constant,
                    right: member,
                    by_number,
                });
            }
            head[0] = Argument::Variable(member);
        }
    }
}
