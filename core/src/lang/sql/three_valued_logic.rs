//! Conditions and choices. A comparison with a column that the row lacks has no value, and so is neither true
//! nor false, as with NULL elsewhere.

use super::sort_key;
use crate::Result;
use crate::builtins::Comparison;
use crate::builtins::function::{Lazy, Operand, some};
use crate::builtins::operator::mismatch;
use crate::model::Value;

/// A number is true unless it is zero.
fn truth(value: Option<Value>) -> Result<Option<bool>> {
    let test = |value: Value| {
        let number = || value.as_f64().map(|number| number != 0.0);
        value
            .as_bool()
            .or_else(number)
            .ok_or_else(|| mismatch("a condition", "a boolean", (&value).into()))
    };
    value.map(test).transpose()
}

fn compare(left: &Option<Value>, comparison: Comparison, right: &Option<Value>) -> Option<bool> {
    Some(comparison.holds(left.as_ref()?.into(), right.as_ref()?.into()))
}

/// AND if `decisive` is false, and OR if it is true.
fn settle(
    decisive: bool,
    terms: impl Iterator<Item = Result<Option<bool>>>,
) -> Result<Option<Value>> {
    let mut outcome = Some(!decisive);
    for term in terms {
        match term? {
            Some(holds) if holds == decisive => return some(decisive),
            Some(_) => {}
            None => outcome = None,
        }
    }
    Ok(outcome.map(Value::from))
}

/// From `first` on, the operands are pairs of a test and a result, and perhaps a last result.
fn choose(
    (first, count): (usize, usize),
    operand: Operand<'_>,
    passes: impl Fn(Option<Value>) -> Result<Option<bool>>,
) -> Result<Option<Value>> {
    for position in (first..count).step_by(2) {
        if position + 1 == count {
            return operand(position);
        } else if passes(operand(position)?)? == Some(true) {
            return operand(position + 1);
        }
    }
    Ok(None)
}

macro_rules! operators {
    ($($(#[$about:meta])* $constant:ident $name:literal $strict:literal => $call:expr,)*) => {
        $($(#[$about])* pub static $constant: Lazy = Lazy { name: $name, strict: $strict, call: $call };)*
    };
}

operators! {
    NOT "not" 1 => |_, operand| Ok(truth(operand(0)?)?.map(|holds| (!holds).into())),
    AND "and" 0 => |count, operand| settle(false, (0..count).map(|term| truth(operand(term)?))),
    OR "or" 0 => |count, operand| settle(true, (0..count).map(|term| truth(operand(term)?))),
    EXISTS "exists" 0 => |_, operand| some(operand(0)?.is_some()),
    EQUIV "equiv" 0 => |_, operand| {
        let (left, right) = (operand(0)?, operand(1)?);
        some(compare(&left, Comparison::Equal, &right).unwrap_or(left == right))
    },
    BETWEEN "between" 1 => |_, operand| {
        let value = operand(0)?;
        let within = |(bound, comparison)| Ok(compare(&value, comparison, &operand(bound)?));
        settle(false, [(1, Comparison::AtLeast), (2, Comparison::AtMost)].into_iter().map(within))
    },
    IN "in" 1 => |count, operand| {
        let value @ Some(_) = operand(0)? else { return Ok(None) };
        settle(true, (1..count).map(|item| Ok(compare(&value, Comparison::Equal, &operand(item)?))))
    },
    COALESCE "coalesce" 0 => |count, operand| (0..count).find_map(|first| operand(first).transpose()).transpose(),
    NULLIF "nullif" 1 => |_, operand| {
        let value = operand(0)?;
        Ok(if compare(&value, Comparison::Equal, &operand(1)?) == Some(true) { None } else { value })
    },
    CASE "case" 0 => |count, operand| choose((0, count), operand, truth),
    /// A CASE that compares its first operand with each test.
    SWITCH "switch" 0 => |count, operand| {
        let value = operand(0)?;
        choose((1, count), operand, |test| Ok(compare(&value, Comparison::Equal, &test)))
    },
    SORT_KEY "sort_key" 0 => sort_key::encode,
}

macro_rules! comparisons {
    ($($comparison:ident $name:literal,)*) => {
        /// In the order of [`Comparison::ALL`].
        pub static COMPARISONS: [Lazy; 6] = [$(Lazy {
            name: $name,
            strict: 2,
            call: |_, operand| Ok(compare(&operand(0)?, Comparison::$comparison, &operand(1)?).map(Value::from)),
        },)*];
    };
}

comparisons! { Equal "=", NotEqual "<>", Less "<", AtMost "<=", Greater ">", AtLeast ">=", }

/// The comparison that an operator is, if it is one.
pub fn comparison(operator: &Lazy) -> Option<Comparison> {
    COMPARISONS
        .iter()
        .zip(Comparison::ALL)
        .find(|(lazy, _)| lazy.name == operator.name)
        .map(|(_, found)| found)
}
