//! Arithmetic and comparisons.
//!
//! Arithmetic never wraps around, and never gives an infinity or NaN: each of those is an error.
//! A comparison never fails, whatever the types of its sides.

use std::cmp::Ordering;

use crate::error::quote;
use crate::model::{Value, ValueRef};
use crate::{Error, ErrorKind, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl Operator {
    pub fn symbol(self) -> &'static str {
        match self {
            Operator::Add => "+",
            Operator::Subtract => "-",
            Operator::Multiply => "*",
            Operator::Divide => "/",
            Operator::Remainder => "%",
        }
    }

    /// `None` on an overflow or a division by zero.
    pub fn on_integers(self, x: i64, y: i64) -> Option<i64> {
        match self {
            Operator::Add => x.checked_add(y),
            Operator::Subtract => x.checked_sub(y),
            Operator::Multiply => x.checked_mul(y),
            Operator::Divide => x.checked_div(y),
            Operator::Remainder if y == 0 => None,
            // `checked_rem` would refuse `i64::MIN % -1`, whose result is simply 0.
            Operator::Remainder => Some(x.wrapping_rem(y)),
        }
    }

    /// Two integers give an integer, and division rounds towards zero. Any double gives a double.
    pub fn apply(self, left: ValueRef<'_>, right: ValueRef<'_>) -> Result<Value> {
        let x = number(self.symbol(), left)?;
        let y = number(self.symbol(), right)?;
        if y == 0.0 && matches!(self, Operator::Divide | Operator::Remainder) {
            return Err(ErrorKind::Arithmetic
                .error("division by zero; compare the divisor with 0 in the same rule"));
        }
        if let (ValueRef::Integer(x), ValueRef::Integer(y)) = (left, right) {
            return integer(self.on_integers(x, y));
        }
        double(match self {
            Operator::Add => x + y,
            Operator::Subtract => x - y,
            Operator::Multiply => x * y,
            Operator::Divide => x / y,
            Operator::Remainder => x % y,
        })
    }
}

/// An operand of `operation` as a double.
pub fn number(operation: &str, value: ValueRef<'_>) -> Result<f64> {
    value
        .as_f64()
        .ok_or_else(|| mismatch(operation, "a number", value))
}

/// The outcome of integer arithmetic, where `None` is an overflow.
pub fn integer(outcome: Option<i64>) -> Result<Value> {
    outcome.map(Value::Integer).ok_or_else(|| {
        ErrorKind::Arithmetic.error("integer overflow; use doubles for numbers this large")
    })
}

/// The outcome of arithmetic on doubles.
pub fn double(outcome: f64) -> Result<Value> {
    if !outcome.is_finite() {
        return Err(
            ErrorKind::Arithmetic.error(format!("the result is {outcome}, which is not a value"))
        );
    }
    // `to_value` turns -0.0 into 0.0.
    Ok(ValueRef::Double(outcome).to_value())
}

/// The error for an operand of the wrong type.
pub fn mismatch(operation: &str, wanted: &str, found: ValueRef<'_>) -> Error {
    let shown = match found {
        ValueRef::String(text) => format!(" {}", quote(text)),
        ValueRef::Bytes(_) => String::new(),
        other => format!(" {}", other.to_value()),
    };
    let found = found.type_name();
    ErrorKind::Type.error(format!(
        "`{operation}` needs {wanted}, and got the {found}{shown}; `type(X)` can filter such rows"
    ))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Comparison {
    pub const ALL: [Comparison; 6] = {
        use Comparison::{AtLeast, AtMost, Equal, Greater, Less, NotEqual};
        [Equal, NotEqual, Less, AtMost, Greater, AtLeast]
    };

    pub fn symbol(self) -> &'static str {
        match self {
            Comparison::Equal => "==",
            Comparison::NotEqual => "!=",
            Comparison::Less => "<",
            Comparison::AtMost => "<=",
            Comparison::Greater => ">",
            Comparison::AtLeast => ">=",
        }
    }

    /// The same comparison with its sides swapped.
    pub fn mirrored(self) -> Comparison {
        match self {
            Comparison::Less => Comparison::Greater,
            Comparison::AtMost => Comparison::AtLeast,
            Comparison::Greater => Comparison::Less,
            Comparison::AtLeast => Comparison::AtMost,
            symmetric => symmetric,
        }
    }

    /// Across types, integers and doubles aside, only `!=` holds.
    pub fn holds(self, left: ValueRef<'_>, right: ValueRef<'_>) -> bool {
        let test = match self {
            Comparison::Equal => Ordering::is_eq,
            Comparison::NotEqual => Ordering::is_ne,
            Comparison::Less => Ordering::is_lt,
            Comparison::AtMost => Ordering::is_le,
            Comparison::Greater => Ordering::is_gt,
            Comparison::AtLeast => Ordering::is_ge,
        };
        match left.compare(right) {
            Some(ordering) => test(ordering),
            None => self == Comparison::NotEqual,
        }
    }
}
