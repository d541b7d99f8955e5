//! Evaluating an expression for one row.

use crate::Result;
use crate::builtins::{Comparison, Function};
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
        if let Computed::Owned(value) = self {
            value
        } else {
            self.get().to_value()
        }
    }
}

/// `None` if a variable is absent, or some function has no value for its arguments.
pub fn compute<'a>(
    expression: &'a Expression,
    read: &dyn Fn(Variable) -> ValueRef<'a>,
) -> Result<Option<Computed<'a>>> {
    Ok(match expression {
        Expression::Variable(variable) => Some(read(*variable))
            .filter(|value| !value.is_absent())
            .map(Computed::Borrowed),
        Expression::Constant(constant) => Some(Computed::Borrowed(constant.into())),
        Expression::Binary(operator, operands) => {
            match compute(&operands[0], read)?.zip(compute(&operands[1], read)?) {
                Some((left, right)) => {
                    Some(Computed::Owned(operator.apply(left.get(), right.get())?))
                }
                None => None,
            }
        }
        Expression::Call(Function::Lazy(lazy), operands) => {
            let operand =
                |position: usize| Ok(compute(&operands[position], read)?.map(Computed::into_value));
            (lazy.call)(operands.len(), &operand)?.map(Computed::Owned)
        }
        Expression::Call(function, arguments) => {
            let arguments: Option<Vec<_>> = arguments
                .iter()
                .map(|argument| compute(argument, read))
                .collect::<Result<_>>()?;
            let Some(arguments) = arguments else {
                return Ok(None);
            };
            function
                .call(&arguments.iter().map(Computed::get).collect::<Vec<_>>())?
                .map(Computed::Owned)
        }
    })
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
    (left, comparison, right): (&'a Expression, Comparison, &'a Expression),
    read: &dyn Fn(Variable) -> ValueRef<'a>,
) -> Result<bool> {
    if let Some(right) = integer(right, read)
        && let Some(left) = integer(left, read)
    {
        return Ok(comparison.holds(ValueRef::Integer(left), ValueRef::Integer(right)));
    }
    let (left, right) = (compute(left, read)?, compute(right, read)?);
    Ok(left
        .zip(right)
        .is_some_and(|(left, right)| comparison.holds(left.get(), right.get())))
}
