//! Evaluating an expression over a join's slots.

use super::interner::{Id, Interner};
use crate::Result;
use crate::logic::{Expression, Function};
use crate::model::{Value, ValueRef};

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
        if let Computed::Owned(value) = self { value } else { self.get().to_value() }
    }
}

/// `None` if a variable is absent, or some function has no value for its arguments.
pub fn compute<'a>(
    expression: &'a Expression,
    slots: &[Id],
    values: &'a Interner,
) -> Result<Option<Computed<'a>>> {
    Ok(match expression {
        Expression::Variable(variable) => {
            Some(values.get(slots[*variable])).filter(|value| !value.is_absent()).map(Computed::Borrowed)
        }
        Expression::Constant(constant) => Some(Computed::Borrowed(constant.into())),
        Expression::Binary(operator, operands) => {
            match compute(&operands[0], slots, values)?.zip(compute(&operands[1], slots, values)?) {
                Some((left, right)) => Some(Computed::Owned(operator.apply(left.get(), right.get())?)),
                None => None,
            }
        }
        Expression::Call(Function::Lazy(lazy), operands) => {
            let operand =
                |position: usize| Ok(compute(&operands[position], slots, values)?.map(Computed::into_value));
            (lazy.call)(operands.len(), &operand)?.map(Computed::Owned)
        }
        Expression::Call(function, arguments) => {
            let arguments: Option<Vec<_>> =
                arguments.iter().map(|argument| compute(argument, slots, values)).collect::<Result<_>>()?;
            let Some(arguments) = arguments else { return Ok(None) };
            function.call(&arguments.iter().map(Computed::get).collect::<Vec<_>>())?.map(Computed::Owned)
        }
    })
}
