//! Evaluating an expression for one row.
//!
//! An expression has a value, has none, or fails. Having none is no error: the join drops the row.

use super::plan::Condition;
use crate::Result;
use crate::builtins::Function;
use crate::model::{Value, ValueRef};
use crate::program::{Expression, Variable};

/// An expression's value. That of a variable or a constant is not copied.
#[derive(Debug)]
pub enum Computed<'a> {
    Borrowed(ValueRef<'a>),
    Owned(Value),
}

impl Computed<'_> {
    pub fn get(&self) -> ValueRef<'_> {
        match self {
            Computed::Borrowed(value) => *value,
            Computed::Owned(value) => value.into(),
        }
    }

    pub fn into_value(self) -> Value {
        match self {
            Computed::Borrowed(value) => value.to_value(),
            Computed::Owned(value) => value,
        }
    }
}

/// The value of an expression whose variables `read` gives. `None` if a variable is absent, or some
/// function has no value for its arguments.
pub fn compute<'a>(
    expression: &'a Expression,
    read: &dyn Fn(Variable) -> ValueRef<'a>,
) -> Result<Option<Computed<'a>>> {
    match expression {
        Expression::Variable(variable) => {
            let value = read(*variable);
            if value.is_absent() {
                return Ok(None);
            }
            Ok(Some(Computed::Borrowed(value)))
        }
        Expression::Constant(constant) => Ok(Some(Computed::Borrowed(constant.into()))),
        Expression::Binary(operator, operands) => {
            let left = compute(&operands[0], read)?;
            let right = compute(&operands[1], read)?;
            let Some((left, right)) = left.zip(right) else {
                return Ok(None);
            };
            let value = operator.apply(left.get(), right.get())?;
            Ok(Some(Computed::Owned(value)))
        }
        // A lazy function chooses which operands to compute, so the others cannot fail it.
        Expression::Call(Function::Lazy(lazy), operands) => {
            let operand =
                |position: usize| Ok(compute(&operands[position], read)?.map(Computed::into_value));
            let value = (lazy.call)(operands.len(), &operand)?;
            Ok(value.map(Computed::Owned))
        }
        Expression::Call(function, arguments) => {
            let arguments: Option<Vec<_>> = arguments
                .iter()
                .map(|argument| compute(argument, read))
                .collect::<Result<_>>()?;
            let Some(arguments) = arguments else {
                return Ok(None);
            };
            let values: Vec<_> = arguments.iter().map(Computed::get).collect();
            Ok(function.call(&values)?.map(Computed::Owned))
        }
    }
}

/// A short cut through [`compute`] for arithmetic on integers. `None` for all else, errors too.
fn integer<'a>(expression: &'a Expression, read: &dyn Fn(Variable) -> ValueRef<'a>) -> Option<i64> {
    match expression {
        Expression::Variable(variable) if let ValueRef::Integer(value) = read(*variable) => {
            Some(value)
        }
        Expression::Constant(Value::Integer(value)) => Some(*value),
        Expression::Binary(operator, operands) => {
            operator.on_integers(integer(&operands[0], read)?, integer(&operands[1], read)?)
        }
        _ => None,
    }
}

/// Whether a comparison holds. It does not if a side has no value.
pub fn holds<'a>(
    condition: &'a Condition,
    read: &dyn Fn(Variable) -> ValueRef<'a>,
) -> Result<bool> {
    let comparison = condition.comparison;
    if let Some(right) = integer(&condition.right, read)
        && let Some(left) = integer(&condition.left, read)
    {
        return Ok(comparison.holds(ValueRef::Integer(left), ValueRef::Integer(right)));
    }
    let left = compute(&condition.left, read)?;
    let right = compute(&condition.right, read)?;
    Ok(left
        .zip(right)
        .is_some_and(|(left, right)| comparison.holds(left.get(), right.get())))
}
