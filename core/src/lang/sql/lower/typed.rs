//! Lowered expressions, and what is known of their types.
//!
//! Nothing here checks types: a value of the wrong type is an error only when a row has it. What is
//! known serves two ends. A constant takes the type of the column that it is compared with, so that
//! `grams = '190'` finds the hub. And a join of two integer columns need not also look for each
//! number as a double. Where nothing is known, the type is [`ColumnType::Any`].

use crate::builtins::function::Lazy;
use crate::builtins::{Function, text_of};
use crate::lang::datalog::lower::folded;
use crate::lang::sql::functions;
use crate::lang::sql::syntax::{self, Form};
use crate::lang::sql::three_valued_logic::{BETWEEN, CASE, EQUIV, IN, SWITCH, comparison_of};
use crate::model::{Value, ValueRef, json, present};
use crate::program::{Argument, Expression, Variable};
use crate::schema::ColumnType;

#[derive(Clone, Debug)]
pub struct Typed {
    pub expression: Expression,
    pub column_type: ColumnType,
}

impl Typed {
    pub fn new(expression: Expression, column_type: ColumnType) -> Typed {
        Typed {
            expression,
            column_type,
        }
    }

    pub fn variable(variable: Variable, column_type: ColumnType) -> Typed {
        Typed::new(Expression::Variable(variable), column_type)
    }

    pub fn constant(value: Value) -> Typed {
        let column_type = present(&value).map_or(ColumnType::Any, ColumnType::of);
        Typed::new(Expression::Constant(value), column_type)
    }

    /// Gives a constant this type, where it can without loss. Anything else stays as it is.
    fn adapt_to(&mut self, wanted: ColumnType) {
        let Expression::Constant(value) = &self.expression else {
            return;
        };
        let converted = match (wanted, value) {
            (ColumnType::Text, Value::Integer(_) | Value::Double(_)) => {
                text_of(value.into()).ok().map(Value::from)
            }
            (ColumnType::Integer | ColumnType::Real, Value::String(text)) => {
                json::number(text).ok()
            }
            (ColumnType::Boolean, Value::Integer(bit @ (0 | 1))) => Some((*bit == 1).into()),
            (ColumnType::Cid, Value::String(text)) => text.parse().ok().map(Value::Cid),
            _ => None,
        };
        let converted = converted.unwrap_or_else(|| value.clone());
        // A number may still have to go from integer to double, or back.
        *self = Typed::constant(wanted.fit(&converted).unwrap_or(converted));
    }

    /// Whether constants that are compared with this take its type. Columns and conditions do.
    fn dictates_type(&self) -> bool {
        match self.expression {
            Expression::Variable(_) => true,
            Expression::Constant(_) => false,
            _ => self.column_type == ColumnType::Boolean,
        }
    }
}

/// The type of a value that has one of these two.
pub fn common_type(left: ColumnType, right: ColumnType) -> ColumnType {
    if left == right { left } else { ColumnType::Any }
}

/// Whether values of these types could be the same number in different types, as 1 and 1.0 are.
pub fn may_mix_numbers(left: ColumnType, right: ColumnType) -> bool {
    let may_be_number = |column_type| {
        matches!(
            column_type,
            ColumnType::Any | ColumnType::Integer | ColumnType::Real
        )
    };
    may_be_number(left) && may_be_number(right) && common_type(left, right) == ColumnType::Any
}

/// If `written` compares its operands, adapts the constants among them to what they are compared
/// with.
pub fn adapt_compared(written: &syntax::Expression, operands: &mut [Typed]) {
    if written.is(&SWITCH) {
        let subject_type = operands[0].column_type;
        // Each branch is a test and a result. An ELSE is left over, and is no test.
        for branch in operands[1..].chunks_exact_mut(2) {
            branch[0].adapt_to(subject_type);
        }
        return;
    }
    let is_comparison = matches!(written.form, Form::Logic(own) if comparison_of(own).is_some());
    let deciding = if is_comparison || written.is(&EQUIV) {
        &operands[..2]
    } else if written.is(&BETWEEN) || written.is(&IN) {
        &operands[..1]
    } else {
        return;
    };
    if let Some(column) = deciding.iter().find(|operand| operand.dictates_type()) {
        let wanted = column.column_type;
        for operand in operands {
            operand.adapt_to(wanted);
        }
    }
}

/// If `written` is a CASE or `coalesce`, gives the type that all its results have, or else `Any`.
/// Beside a boolean result, the constants 0 and 1 are made booleans too.
pub fn unify_results(written: &syntax::Expression, operands: &mut [Typed]) -> ColumnType {
    let count = operands.len();
    let mut results: Vec<&mut Typed> = Vec::new();
    for (position, operand) in operands.iter_mut().enumerate() {
        if is_result(written, position, count) {
            results.push(operand);
        }
    }
    if results
        .iter()
        .any(|result| result.column_type == ColumnType::Boolean)
    {
        for result in &mut results {
            result.adapt_to(ColumnType::Boolean);
        }
    }
    let types = results.iter().map(|result| result.column_type);
    types.reduce(common_type).unwrap_or(ColumnType::Any)
}

/// Whether a CASE or `coalesce` with `count` operands may give the one at `position` as its value.
fn is_result(written: &syntax::Expression, position: usize, count: usize) -> bool {
    let is_last = position + 1 == count;
    if let Form::Call { name, .. } = &written.form {
        name.text.eq_ignore_ascii_case("coalesce") || name.text.eq_ignore_ascii_case("ifnull")
    } else if written.is(&CASE) {
        // test, result, test, result, …, else
        !position.is_multiple_of(2) || is_last
    } else if written.is(&SWITCH) {
        // subject, test, result, test, result, …, else
        position > 0 && (position.is_multiple_of(2) || is_last)
    } else {
        false
    }
}

/// What a cell holds where its row lacks the column.
pub fn absent() -> Value {
    ValueRef::ABSENT.to_value()
}

pub fn lazy(operator: &'static Lazy, operands: Vec<Expression>) -> Expression {
    Expression::Call(Function::Lazy(operator), operands)
}

/// A call of PomoLogic's function of this name, computed at once if its operands are constants.
pub fn call(name: &str, operands: Vec<Expression>) -> Expression {
    folded(Expression::Call(functions::pomologic(name), operands))
}

/// The value of an argument of a rule's head.
pub fn expression_of(argument: &Argument) -> Expression {
    match argument {
        Argument::Variable(variable) => Expression::Variable(*variable),
        Argument::Constant(value) => Expression::Constant(value.clone()),
        Argument::Any => Expression::Constant(absent()),
    }
}
