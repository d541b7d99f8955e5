//! Computing an aggregate one tuple at a time.
//!
//! A live query keeps an accumulator for each group, and adds and removes tuples as they change. So
//! each aggregate holds the least state from which a tuple can usually be taken out again:
//!
//! ```text
//! aggregate        holds                 can take out
//! count            a count               any tuple
//! sum, mean        exact sums            any tuple
//! concat, custom   all inputs            any tuple
//! min, max, only   one input             any but the one that it holds
//! nth              the n least inputs    any but those that it holds
//! ```
//!
//! For example, `min` over 3, 5 and 8 holds only the 3. Removing the 8 changes nothing. After
//! removing the 3 it cannot know that 5 comes next, so [`Accumulator::remove`] tells the caller to
//! read the group again.

use std::collections::BTreeMap;

use super::Aggregator;
use super::exact_sum::ExactSum;
use super::function::append_text;
use super::operator::{double, integer, mismatch};
use crate::model::{Value, ValueRef};
use crate::{ErrorKind, Result};

/// A sum has fewer than 2⁶⁴ terms, so dividing it by 2 to this power brings it into range.
const OVERFLOW_SCALE: i32 = 64;

/// An aggregate's state for one group. Every call must pass the same aggregator.
#[derive(Clone, Debug, Default)]
pub struct Accumulator {
    /// The number of tuples.
    count: i64,
    /// The sum of the inputs that are integers.
    integers: i128,
    /// How many inputs are doubles. While none is, a sum is an integer.
    double_count: i64,
    /// The sum of the inputs that are doubles.
    doubles: Option<Box<ExactSum>>,
    /// The input that `min`, `max` or `only` holds.
    extreme: Option<Value>,
    /// Inputs, with how often each came: all for `concat` and custom aggregates, and the least for
    /// `nth`. `sum` and `mean` keep those that are not numbers, and fail for as long as any remain.
    kept: BTreeMap<Vec<Value>, usize>,
    kept_bytes: usize,
}

/// Whether a tuple joins its group or leaves it.
#[derive(Clone, Copy, PartialEq)]
enum Change {
    Add,
    Remove,
}

impl Change {
    fn sign(self) -> i8 {
        match self {
            Change::Add => 1,
            Change::Remove => -1,
        }
    }
}

impl Accumulator {
    pub fn add(&mut self, aggregator: &Aggregator, inputs: &[ValueRef<'_>]) {
        self.apply(aggregator, inputs, Change::Add);
    }

    /// Takes out a tuple that was added. Returns `false` if the result is now unknown, so that the
    /// group must be read again.
    pub fn remove(&mut self, aggregator: &Aggregator, inputs: &[ValueRef<'_>]) -> bool {
        if matches!(aggregator, Aggregator::Nth(_))
            && self.kept.contains_key(&[inputs[0].to_value()][..])
        {
            return false;
        }
        self.apply(aggregator, inputs, Change::Remove);
        match &self.extreme {
            Some(extreme) => ValueRef::from(extreme) != inputs[0],
            None => true,
        }
    }

    fn apply(&mut self, aggregator: &Aggregator, inputs: &[ValueRef<'_>], change: Change) {
        if let Aggregator::Sparse(inner) = aggregator {
            // `only` must notice a second row even if that lacks the value.
            let takes_absent = matches!(**inner, Aggregator::Only);
            if takes_absent || !inputs.iter().any(|input| input.is_absent()) {
                self.apply(inner, inputs, change);
            }
            return;
        }
        let sign = change.sign();
        self.count += i64::from(sign);
        match (aggregator, inputs) {
            (Aggregator::Count, _) => {}
            (Aggregator::Sum | Aggregator::Mean, [ValueRef::Integer(term)]) => {
                self.integers += i128::from(*term) * i128::from(sign);
            }
            (Aggregator::Sum | Aggregator::Mean, [ValueRef::Double(term)]) => {
                self.double_count += i64::from(sign);
                let doubles = self.doubles.get_or_insert_default();
                doubles.add_double(term * f64::from(sign));
            }
            (Aggregator::Nth(place), [input]) => {
                if change == Change::Add {
                    self.keep_among_least(*input, *place);
                }
            }
            (Aggregator::Min | Aggregator::Max | Aggregator::Only, [input]) => {
                let wants_least = matches!(aggregator, Aggregator::Min);
                let beats = |extreme: &Value| (*input < extreme.into()) == wants_least;
                if change == Change::Add && self.extreme.as_ref().is_none_or(beats) {
                    self.extreme = Some(input.to_value());
                }
            }
            _ => self.change_kept(inputs, change),
        }
    }

    /// Keeps `input` if it is among the `count` least so far, and drops the one that it displaces.
    fn keep_among_least(&mut self, input: ValueRef<'_>, count: usize) {
        let beats = |greatest: &Vec<Value>| input < (&greatest[0]).into();
        if self.kept.len() < count || self.kept.keys().next_back().is_some_and(beats) {
            self.change_kept(&[input], Change::Add);
        }
        if self.kept.len() > count
            && let Some(greatest) = self.kept.keys().next_back().cloned()
        {
            self.change_kept(&[(&greatest[0]).into()], Change::Remove);
        }
    }

    fn change_kept(&mut self, inputs: &[ValueRef<'_>], change: Change) {
        // An estimate, which allows as much again as each value's own size for the map.
        let bytes: usize = inputs
            .iter()
            .map(|input| 2 * size_of::<Value>() + input.heap_bytes())
            .sum();
        let inputs: Vec<Value> = inputs.iter().map(|input| input.to_value()).collect();
        if change == Change::Add {
            self.kept_bytes += bytes;
            *self.kept.entry(inputs).or_default() += 1;
        } else if let Some(copies) = self.kept.get_mut(&inputs) {
            self.kept_bytes -= bytes;
            *copies -= 1;
            if *copies == 0 {
                self.kept.remove(&inputs);
            }
        }
    }

    /// The kept inputs in order, each as often as it came.
    fn kept_inputs(&self) -> impl Iterator<Item = &Vec<Value>> {
        self.kept
            .iter()
            .flat_map(|(inputs, copies)| std::iter::repeat_n(inputs, *copies))
    }

    /// The memory held.
    pub fn bytes(&self) -> usize {
        let sum_bytes = self.doubles.as_deref().map_or(0, size_of_val);
        size_of::<Accumulator>() + sum_bytes + self.kept_bytes
    }

    /// The aggregate's value. With no tuples, `count` and `sum` give 0, and the other built-in
    /// aggregates nothing.
    pub fn result(&self, aggregator: &Aggregator) -> Result<Option<Value>> {
        match aggregator {
            Aggregator::Count => Ok(Some(self.count.into())),
            Aggregator::Sparse(inner) => {
                let is_empty = self.count == 0 && !matches!(**inner, Aggregator::Count);
                let result = if is_empty { None } else { self.result(inner)? };
                Ok(Some(result.unwrap_or(ValueRef::ABSENT.to_value())))
            }
            Aggregator::Nth(_) => Ok(self.kept.keys().next_back().map(|last| last[0].clone())),
            Aggregator::Only if self.count > 1 => Err(ErrorKind::Type.error(format!(
                "a subquery that stands for one value has {} rows; narrow it, or add LIMIT 1",
                self.count
            ))),
            Aggregator::Custom(_, call) => {
                let inputs: Vec<Vec<Value>> = self.kept_inputs().cloned().collect();
                let result = call(&inputs);
                if let Some(value) = &result {
                    ValueRef::from(value).check()?;
                }
                Ok(result)
            }
            Aggregator::Mean | Aggregator::Min | Aggregator::Max | Aggregator::Concat
                if self.count == 0 =>
            {
                Ok(None)
            }
            Aggregator::Min | Aggregator::Max | Aggregator::Only => Ok(self.extreme.clone()),
            Aggregator::Concat => self.concatenation().map(Some),
            Aggregator::Sum | Aggregator::Mean if let Some(inputs) = self.kept_inputs().next() => {
                Err(mismatch(aggregator.name(), "numbers", (&inputs[0]).into()))
            }
            Aggregator::Sum => self.sum().map(Some),
            Aggregator::Mean => self.mean().map(Some),
        }
    }

    fn concatenation(&self) -> Result<Value> {
        let mut parts: Vec<_> = self.kept_inputs().collect();
        // The sort is stable, so parts that tie stay in the order of their own values.
        parts.sort_by_key(|inputs| &inputs[1..]);
        let mut text = String::new();
        for inputs in parts {
            append_text(&mut text, (&inputs[0]).into())?;
        }
        Ok(text.into())
    }

    fn sum(&self) -> Result<Value> {
        if self.double_count == 0 {
            return integer(self.integers.try_into().ok());
        }
        double(self.exact_sum().rounded(0))
    }

    fn mean(&self) -> Result<Value> {
        let sum = self.exact_sum();
        let count = self.count as f64;
        let total = sum.rounded(0);
        if total.is_finite() {
            return double(total / count);
        }
        // The mean of doubles is in range even when their sum is not.
        double(sum.rounded(OVERFLOW_SCALE) / count * 2f64.powi(OVERFLOW_SCALE))
    }

    /// The sum of the integers and the doubles together.
    fn exact_sum(&self) -> ExactSum {
        let mut sum = self.doubles.as_deref().cloned().unwrap_or_default();
        sum.add_integer(self.integers);
        sum
    }
}
