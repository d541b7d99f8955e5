//! WHERE, ON and HAVING. Each term of an AND becomes literals of its own, in the forms that can use an index.

use std::sync::Arc;

use super::Builder;
use super::expression::{Typed, lazy};
use super::scope::{insist, require};
use crate::Result;
use crate::builtins::{Comparison, Function};
use crate::lang::sql::syntax::{
    Form, Use, {self},
};
use crate::lang::sql::three_valued_logic::{AND, BETWEEN, EQUIV, EXISTS, IN, NOT, comparison};
use crate::model::{Value, ValueRef};
use crate::program::{Argument, Atom, Expression, Literal, Origin, Variable};
use crate::schema::ColumnType;

/// Whether values of these types could be the same number in different types.
pub fn may_differ_in_type(left: ColumnType, right: ColumnType) -> bool {
    let may_be_number = |of| matches!(of, ColumnType::Any | ColumnType::Integer | ColumnType::Real);
    may_be_number(left) && may_be_number(right) && (left != right || left == ColumnType::Any)
}

/// Adds the variables without which the expression has no value.
fn needed(expression: &Expression, found: &mut Vec<Variable>) {
    let operands = match expression {
        Expression::Variable(variable) => return found.push(*variable),
        Expression::Constant(_) => return,
        Expression::Binary(_, operands) => &operands[..],
        Expression::Call(Function::Lazy(lazy), operands) => &operands[..lazy.strict],
        Expression::Call(_, operands) => operands,
    };
    operands.iter().for_each(|operand| needed(operand, found));
}

impl<'s> Builder<'_, '_, 's> {
    /// Keeps the rows of the current body for which `written` is true.
    pub(super) fn condition(&mut self, written: &'s syntax::Expression) -> Result<()> {
        let (negated, test) = if written.is(&NOT) {
            (true, &written.operands[0])
        } else {
            (false, written)
        };
        match &test.form {
            _ if self.grouped(written).is_some() || self.grouped(test).is_some() => {
                self.holds(written)?
            }
            Form::Subquery(purpose @ (Use::Exists | Use::In), query) => {
                self.subquery_condition(*purpose, query, &test.operands, negated)?;
            }
            _ if negated => self.holds(written)?,
            _ if test.is(&AND) => {
                for term in &test.operands {
                    self.nested(&term.span, |builder| builder.condition(term))?;
                }
            }
            Form::Logic(operator) if let Some(comparison) = comparison(operator) => {
                let [left, right] = self
                    .operands(test)?
                    .try_into()
                    .expect("it has two operands");
                self.compare(left, comparison, right);
            }
            _ if test.is(&BETWEEN) => {
                let [value, low, high] = self
                    .operands(test)?
                    .try_into()
                    .expect("it has three operands");
                self.compare(value.clone(), Comparison::AtLeast, low);
                self.compare(value, Comparison::AtMost, high);
            }
            _ if test.is(&EQUIV) => {
                let [left, right] = self
                    .operands(test)?
                    .try_into()
                    .expect("it has two operands");
                self.equivalent(left.expression, right.expression);
            }
            _ if test.is(&IN) => self.operands(test).map(|operands| self.listed(operands))?,
            _ if test.is(&EXISTS) => {
                let operand = self.expression(&test.operands[0])?;
                self.need(&operand.expression);
                self.is_true(lazy(&EXISTS, vec![operand.expression]));
            }
            _ => self.holds(written)?,
        }
        self.check_size(&self.frames[self.frames.len() - 1].body, &written.span)
    }

    fn holds(&mut self, written: &'s syntax::Expression) -> Result<()> {
        let Typed { expression, of } = self.expression(written)?;
        self.need(&expression);
        self.is_true(if of == ColumnType::Boolean {
            expression
        } else {
            lazy(&AND, vec![expression])
        });
        Ok(())
    }

    pub(super) fn equivalent(&mut self, left: Expression, right: Expression) {
        match (&left, &right) {
            (Expression::Variable(ours), Expression::Variable(theirs)) => {
                self.push(Literal::Equal(*ours, *theirs, true))
            }
            _ => self.is_true(lazy(&EQUIV, vec![left, right])),
        }
    }

    fn is_true(&mut self, test: Expression) {
        self.push(Literal::Compare(
            test,
            Comparison::Equal,
            Expression::Constant(true.into()),
        ));
    }

    /// Notes that only rows for which the expression has a value are kept.
    fn need(&mut self, expression: &Expression) {
        let mut variables = Vec::new();
        needed(expression, &mut variables);
        variables
            .into_iter()
            .for_each(|variable| _ = require(&mut self.frame().body, variable));
    }

    /// The variable that holds the expression, in the rows for which it has a value.
    pub(super) fn held(&mut self, expression: Expression) -> Variable {
        self.need(&expression);
        if let Expression::Variable(variable) = expression {
            insist(&mut self.frame().body, variable);
            return variable;
        }
        let variable = self.variable("value");
        self.push(Literal::Assign(variable, expression));
        variable
    }

    pub(super) fn compare(&mut self, left: Typed, comparison: Comparison, right: Typed) {
        let by_number = may_differ_in_type(left.of, right.of);
        let (left, right) = (left.expression, right.expression);
        [&left, &right].into_iter().for_each(|side| self.need(side));
        match (&left, &right) {
            _ if comparison != Comparison::Equal => {}
            (Expression::Variable(variable), constant @ Expression::Constant(_))
            | (constant @ Expression::Constant(_), Expression::Variable(variable))
                if !by_number =>
            {
                return self.push(Literal::Assign(*variable, constant.clone()));
            }
            (Expression::Variable(_), _) | (_, Expression::Variable(_)) => {
                let [ours, theirs] = [&left, &right].map(|side| self.held(side.clone()));
                self.push(Literal::Equal(ours, theirs, by_number));
                // Beside a constant, the comparison is a range of the index.
                if ![&left, &right]
                    .iter()
                    .any(|side| matches!(side, Expression::Constant(_)))
                {
                    return;
                }
            }
            _ => {}
        }
        self.push(Literal::Compare(left, comparison, right));
    }

    /// `IN (…)`. A column is joined with a list of constants.
    fn listed(&mut self, operands: Vec<Typed>) {
        let operands: Vec<Expression> = operands
            .into_iter()
            .map(|operand| operand.expression)
            .collect();
        self.need(&operands[0]);
        let constant = |item: &Expression| {
            if let Expression::Constant(value) = item {
                Some(value.clone())
            } else {
                None
            }
        };
        let items: Option<Vec<Value>> = operands[1..].iter().map(constant).collect();
        let (&Expression::Variable(variable), Some(items)) = (&operands[0], items) else {
            return self.is_true(lazy(&IN, operands));
        };
        let twins = items
            .iter()
            .filter_map(|item| ValueRef::from(item).numeric_twin())
            .map(ValueRef::to_value);
        let tuples = items
            .iter()
            .cloned()
            .chain(twins)
            .map(|item| vec![item])
            .collect();
        let Atom { relation, .. } = self.over("list", &[variable]);
        self.compiler.program.relations[relation].origin = Origin::Tuples(Arc::new(tuples));
        self.push(Literal::Atom(Atom {
            relation,
            arguments: vec![Argument::Variable(variable)],
        }));
    }
}
