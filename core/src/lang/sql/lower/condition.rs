//! WHERE, ON and HAVING: conditions that filter rows.
//!
//! Any condition could be computed as a value, and compared with `true`. But the planner sees
//! nothing inside such a test, and would read every row. A filter treats false and unknown alike,
//! so each term of an AND can instead become literals of its own, in forms that use an index:
//!
//! ```text
//! inside = 'wheel'              Inside := "wheel"                    a lookup
//! c.inside = p.name             Inside = Name                        a join, from either side
//! grams BETWEEN 100 AND 500     Grams >= 100, Grams <= 500           a range
//! name IN ('hub', 'rim')        list(Name)                           a join with two tuples
//! NOT EXISTS (SELECT …)         not subquery(…)                      see `subquery.rs`
//! grams < 200 OR name = 'bike'  or(Grams < 200, …) == true           every row is tested
//! ```
//!
//! A term also shows which columns a row must have to pass, and those are then read in the way that
//! an index can serve (`cell.rs`). The first four terms above need their columns. The last needs
//! neither, since one side can be true where the other is unknown.

use std::sync::Arc;

use super::Builder;
use super::cell::{require_cell, require_value};
use super::typed::{Typed, lazy, may_mix_numbers};
use crate::Result;
use crate::builtins::{Comparison, Function};
use crate::lang::sql::syntax::{self, Form, SubqueryKind};
use crate::lang::sql::three_valued_logic::{AND, BETWEEN, EQUIV, EXISTS, IN, NOT, comparison_of};
use crate::model::{Value, ValueRef};
use crate::program::{Expression, Literal, Origin, Variable};
use crate::schema::ColumnType;

impl<'s> Builder<'_, '_, 's> {
    /// Keeps the rows of the current body for which `written` is true.
    pub(super) fn condition(&mut self, written: &'s syntax::Expression) -> Result<()> {
        let is_negated = written.is(&NOT);
        let test = if is_negated {
            &written.operands[0]
        } else {
            written
        };
        if self.grouped_value(written).is_some() || self.grouped_value(test).is_some() {
            // The rows are grouped by this very condition, and its operands may be out of reach.
            self.computed_condition(written)?;
        } else if let Form::Subquery(kind, query) = &test.form
            && *kind != SubqueryKind::Value
        {
            let atom = self.subquery_atom(*kind, query, &test.operands)?;
            if is_negated {
                self.push(Literal::Not(atom));
            } else {
                self.push(Literal::Atom(atom));
            }
        } else {
            self.condition_by_operator(written)?;
        }
        self.check_frame_size(&written.span)
    }

    fn condition_by_operator(&mut self, written: &'s syntax::Expression) -> Result<()> {
        if written.is(&AND) {
            for term in &written.operands {
                self.nested(&term.span, |builder| builder.condition(term))?;
            }
        } else if let Form::Logic(operator) = written.form
            && let Some(comparison) = comparison_of(operator)
        {
            let [left, right] = self.operand_array(written)?;
            self.compare(left, comparison, right);
        } else if written.is(&BETWEEN) {
            let [value, low, high] = self.operand_array(written)?;
            self.compare(value.clone(), Comparison::AtLeast, low);
            self.compare(value, Comparison::AtMost, high);
        } else if written.is(&EQUIV) {
            let [left, right] = self.operand_array(written)?;
            self.equivalent(left.expression, right.expression);
        } else if written.is(&IN) {
            let operands = self.operands(written)?;
            self.in_list(operands);
        } else if written.is(&EXISTS) {
            let [operand] = self.operand_array(written)?;
            self.require_cells_of(&operand.expression);
            self.require_true(lazy(&EXISTS, vec![operand.expression]));
        } else {
            self.computed_condition(written)?;
        }
        Ok(())
    }

    fn operand_array<const COUNT: usize>(
        &mut self,
        written: &'s syntax::Expression,
    ) -> Result<[Typed; COUNT]> {
        let operands = self.operands(written)?;
        Ok(operands.try_into().expect("the parser gives it this many"))
    }

    /// The form that suits any condition: compute its value for each row.
    fn computed_condition(&mut self, written: &'s syntax::Expression) -> Result<()> {
        let value = self.expression(written)?;
        self.require_cells_of(&value.expression);
        if value.column_type == ColumnType::Boolean {
            self.require_true(value.expression);
        } else {
            // AND of one term makes a boolean of a number, and refuses other types.
            self.require_true(lazy(&AND, vec![value.expression]));
        }
        Ok(())
    }

    fn require_true(&mut self, test: Expression) {
        let truth = Expression::Constant(true.into());
        self.push(Literal::Compare(test, Comparison::Equal, truth));
    }

    /// Keeps the rows in which the comparison holds.
    pub(super) fn compare(&mut self, left: Typed, comparison: Comparison, right: Typed) {
        self.require_cells_of(&left.expression);
        self.require_cells_of(&right.expression);
        if comparison == Comparison::Equal {
            self.equate(left, right);
        } else {
            self.push(Literal::Compare(
                left.expression,
                comparison,
                right.expression,
            ));
        }
    }

    /// `left = right`. Where it can, this uses literals that bind one side from the other, since a
    /// comparison can only test what is bound already.
    fn equate(&mut self, left: Typed, right: Typed) {
        let by_number = may_mix_numbers(left.column_type, right.column_type);
        match (left.expression, right.expression) {
            // An assignment matches the type too, so it would miss 1.0 where the constant is 1.
            (Expression::Variable(variable), constant @ Expression::Constant(_))
            | (constant @ Expression::Constant(_), Expression::Variable(variable))
                if !by_number =>
            {
                self.push(Literal::Assign(variable, constant));
            }
            (left @ Expression::Variable(_), right) | (left, right @ Expression::Variable(_)) => {
                let ours = self.bind_or_drop(left.clone());
                let theirs = self.bind_or_drop(right.clone());
                self.push(Literal::Equal {
                    left: ours,
                    right: theirs,
                    by_number,
                });
                // This repeats the test, in the form that the planner takes as a range of an index.
                if constant_of(&left).is_some() || constant_of(&right).is_some() {
                    self.push(Literal::Compare(left, Comparison::Equal, right));
                }
            }
            (left, right) => self.push(Literal::Compare(left, Comparison::Equal, right)),
        }
    }

    /// Keeps the rows in which both sides are equal, or both are absent.
    pub(super) fn equivalent(&mut self, left: Expression, right: Expression) {
        match (&left, &right) {
            // `Equal` takes the absent value as it does any other, so this can be a join.
            (Expression::Variable(ours), Expression::Variable(theirs)) => {
                self.push(Literal::Equal {
                    left: *ours,
                    right: *theirs,
                    by_number: true,
                });
            }
            _ => self.require_true(lazy(&EQUIV, vec![left, right])),
        }
    }

    /// `x IN (a, b, …)`. If `x` is a column and the items are constants, they become a relation.
    fn in_list(&mut self, operands: Vec<Typed>) {
        let operands: Vec<Expression> = operands
            .into_iter()
            .map(|operand| operand.expression)
            .collect();
        self.require_cells_of(&operands[0]);
        let constants: Option<Vec<&Value>> = operands[1..].iter().map(constant_of).collect();
        if let Expression::Variable(variable) = operands[0]
            && let Some(constants) = constants
        {
            let list = self.helper("list", &[variable]);
            let tuples = Arc::new(list_tuples(&constants));
            self.compiler.program.relations[list.relation].origin = Origin::Tuples(tuples);
            self.push(Literal::Atom(list));
        } else {
            self.require_true(lazy(&IN, operands));
        }
    }

    /// The variable that holds the expression's value. Rows in which it has none are dropped.
    pub(super) fn bind_or_drop(&mut self, expression: Expression) -> Variable {
        self.require_cells_of(&expression);
        if let Expression::Variable(variable) = expression {
            require_value(&mut self.frame_mut().body, variable);
            return variable;
        }
        let variable = self.variable("value");
        self.push(Literal::Assign(variable, expression));
        variable
    }

    /// Reads by atoms the cells without which the expression has no value. The caller must be about
    /// to drop the rows in which it has none, so this changes the plan and not the result.
    fn require_cells_of(&mut self, expression: &Expression) {
        let needed_operands = match expression {
            Expression::Variable(variable) => {
                require_cell(&mut self.frame_mut().body, *variable);
                return;
            }
            Expression::Constant(_) => return,
            Expression::Binary(_, operands) => &operands[..],
            Expression::Call(Function::Lazy(lazy), operands) => &operands[..lazy.strict],
            Expression::Call(_, operands) => operands,
        };
        for operand in needed_operands {
            self.require_cells_of(operand);
        }
    }
}

fn constant_of(expression: &Expression) -> Option<&Value> {
    match expression {
        Expression::Constant(value) => Some(value),
        _ => None,
    }
}

/// The items as tuples. An atom tells 1 from 1.0, so each number is also listed in its other type.
fn list_tuples(items: &[&Value]) -> Vec<Vec<Value>> {
    let mut tuples: Vec<Vec<Value>> = items.iter().map(|&item| vec![item.clone()]).collect();
    for &item in items {
        if let Some(twin) = ValueRef::from(item).numeric_twin() {
            tuples.push(vec![twin.to_value()]);
        }
    }
    tuples
}
