//! Conditions and choices, in SQL's three-valued logic.
//!
//! A row may lack a column. An expression over that column then has no value, and a condition
//! without a value is neither true nor false but *unknown*, as with NULL in other databases. Here
//! that is `None`. Unknown spreads, unless the other terms settle the answer whatever it is:
//!
//! ```text
//! For a row with grams = 9000 that lacks `inside`:
//!
//! inside = 'bike'                      unknown
//! NOT (inside = 'bike')                unknown
//! inside = 'bike' AND grams > 500      unknown
//! inside = 'bike' AND grams < 500      false
//! inside = 'bike' OR  grams > 500      true
//! inside = 'bike' OR  grams < 500      unknown
//! EXISTS inside                        false
//! ```
//!
//! WHERE keeps a row only if its condition is true, so both of the first two conditions drop this
//! row.
//!
//! An ordinary function has no value as soon as one argument has none, so these operators are
//! [`Lazy`] functions: each asks for its operands from left to right, and stops when it knows the
//! answer. A CASE therefore never meets an error in the expression of a branch that it does not
//! take.
//!
//! These operators cannot use an index. Where a condition is a whole term of WHERE, ON or HAVING,
//! `lower/condition.rs` turns it into literals that can.

use std::ops::Range;

use crate::Result;
use crate::builtins::Comparison;
use crate::builtins::function::{Lazy, Operand, some};
use crate::builtins::operator::mismatch;
use crate::model::Value;

/// True, false, or with `None`, unknown.
type Truth = Option<bool>;

pub static NOT: Lazy = Lazy {
    name: "not",
    strict: 1,
    call: |_, operand| Ok(truth(operand(0)?)?.map(|holds| (!holds).into())),
};

/// Takes any number of terms. With one, it turns a number into a boolean.
pub static AND: Lazy = Lazy {
    name: "and",
    strict: 0,
    call: |count, operand| all((0..count).map(|term| truth(operand(term)?))),
};

pub static OR: Lazy = Lazy {
    name: "or",
    strict: 0,
    call: |count, operand| any((0..count).map(|term| truth(operand(term)?))),
};

/// Whether the operand has a value, as `IS NOT NULL` asks. It is never unknown.
pub static EXISTS: Lazy = Lazy {
    name: "exists",
    strict: 0,
    call: |_, operand| some(operand(0)?.is_some()),
};

/// Equality that also holds if both sides lack a value. It is never unknown.
pub static EQUIV: Lazy = Lazy {
    name: "equiv",
    strict: 0,
    call: |_, operand| {
        let left = operand(0)?;
        let right = operand(1)?;
        some(compare(&left, Comparison::Equal, &right).unwrap_or(left == right))
    },
};

/// The operands are the value, the lower bound and the upper bound.
pub static BETWEEN: Lazy = Lazy {
    name: "between",
    strict: 1,
    call: |_, operand| {
        let value = operand(0)?;
        let bounds = [(1, Comparison::AtLeast), (2, Comparison::AtMost)];
        let is_within = |(bound, comparison)| Ok(compare(&value, comparison, &operand(bound)?));
        all(bounds.into_iter().map(is_within))
    },
};

/// The operands are the value to look for, and then the list.
pub static IN: Lazy = Lazy {
    name: "in",
    strict: 1,
    call: |count, operand| {
        let value = operand(0)?;
        if value.is_none() {
            return Ok(None);
        }
        any((1..count).map(|item| Ok(compare(&value, Comparison::Equal, &operand(item)?))))
    },
};

/// The first operand that has a value.
pub static COALESCE: Lazy = Lazy {
    name: "coalesce",
    strict: 0,
    call: |count, operand| {
        for position in 0..count {
            if let Some(value) = operand(position)? {
                return Ok(Some(value));
            }
        }
        Ok(None)
    },
};

/// The first operand, or no value if it equals the second.
pub static NULLIF: Lazy = Lazy {
    name: "nullif",
    strict: 1,
    call: |_, operand| {
        let value = operand(0)?;
        if compare(&value, Comparison::Equal, &operand(1)?) == Some(true) {
            return Ok(None);
        }
        Ok(value)
    },
};

/// `CASE WHEN a THEN b ELSE c END` has the operands `a, b, c`.
pub static CASE: Lazy = Lazy {
    name: "case",
    strict: 0,
    call: |count, operand| choose(0..count, operand, truth),
};

/// `CASE x WHEN a THEN b ELSE c END` has the operands `x, a, b, c`, and compares `x` with `a`.
pub static SWITCH: Lazy = Lazy {
    name: "switch",
    strict: 0,
    call: |count, operand| {
        let value = operand(0)?;
        let is_equal = |test| Ok(compare(&value, Comparison::Equal, &test));
        choose(1..count, operand, is_equal)
    },
};

/// In the order of [`Comparison::ALL`].
static COMPARISONS: [Lazy; 6] = [
    Lazy {
        name: "=",
        strict: 2,
        call: |_, operand| compare_operands(Comparison::Equal, operand),
    },
    Lazy {
        name: "<>",
        strict: 2,
        call: |_, operand| compare_operands(Comparison::NotEqual, operand),
    },
    Lazy {
        name: "<",
        strict: 2,
        call: |_, operand| compare_operands(Comparison::Less, operand),
    },
    Lazy {
        name: "<=",
        strict: 2,
        call: |_, operand| compare_operands(Comparison::AtMost, operand),
    },
    Lazy {
        name: ">",
        strict: 2,
        call: |_, operand| compare_operands(Comparison::Greater, operand),
    },
    Lazy {
        name: ">=",
        strict: 2,
        call: |_, operand| compare_operands(Comparison::AtLeast, operand),
    },
];

/// The operator that makes this comparison. Its name is SQL's symbol for it.
pub fn operator_for(comparison: Comparison) -> &'static Lazy {
    &COMPARISONS[comparison as usize]
}

/// The comparison that an operator makes, if it is one.
pub fn comparison_of(operator: &Lazy) -> Option<Comparison> {
    Comparison::ALL
        .into_iter()
        .find(|comparison| operator_for(*comparison).name == operator.name)
}

/// A value as a condition. A number is true unless it is zero, and other types are an error.
fn truth(value: Option<Value>) -> Result<Truth> {
    let Some(value) = value else {
        return Ok(None);
    };
    if let Some(holds) = value.as_bool() {
        Ok(Some(holds))
    } else if let Some(number) = value.as_f64() {
        Ok(Some(number != 0.0))
    } else {
        Err(mismatch("a condition", "a boolean", (&value).into()))
    }
}

/// Unknown if either side has no value.
fn compare(left: &Option<Value>, comparison: Comparison, right: &Option<Value>) -> Truth {
    Some(comparison.holds(left.as_ref()?.into(), right.as_ref()?.into()))
}

fn compare_operands(comparison: Comparison, operand: Operand<'_>) -> Result<Option<Value>> {
    Ok(compare(&operand(0)?, comparison, &operand(1)?).map(Value::from))
}

fn all(terms: impl Iterator<Item = Result<Truth>>) -> Result<Option<Value>> {
    settle(false, terms)
}

fn any(terms: impl Iterator<Item = Result<Truth>>) -> Result<Option<Value>> {
    settle(true, terms)
}

/// Gives `decisive` as soon as one term is that. Otherwise it gives unknown if any term was
/// unknown, and else the opposite of `decisive`.
fn settle(decisive: bool, terms: impl Iterator<Item = Result<Truth>>) -> Result<Option<Value>> {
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

/// The result of the first branch whose test passes. The operands at `branches` are pairs of a test
/// and a result, and then perhaps the result of ELSE.
fn choose(
    branches: Range<usize>,
    operand: Operand<'_>,
    passes: impl Fn(Option<Value>) -> Result<Truth>,
) -> Result<Option<Value>> {
    let end = branches.end;
    for position in branches.step_by(2) {
        let is_else = position + 1 == end;
        if is_else {
            return operand(position);
        }
        if passes(operand(position)?)? == Some(true) {
            return operand(position + 1);
        }
    }
    Ok(None)
}
