//! Aggregates. None depends on the order in which it meets its tuples.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::exact_sum::ExactSum;
use super::function::append_text;
use super::operator::{double, integer, mismatch};
use crate::model::{Value, ValueRef};
use crate::{ErrorKind, Result};

/// An aggregate that the application supplies. It gets the inputs of each matching tuple, sorted.
pub type CustomAggregate = Arc<dyn Fn(&[Vec<Value>]) -> Option<Value> + Send + Sync>;

#[derive(Clone)]
pub enum Aggregator {
    Count,
    Sum,
    Mean,
    Min,
    Max,
    /// Joins its first input as text, in the order of the others.
    Concat,
    Custom(String, CustomAggregate),
    /// The input of the only tuple. Several are an error.
    Only,
    /// Of inputs that all differ, the one at this place from the least, or the greatest if they are fewer.
    Nth(usize),
    /// As in SQL: passes over absent inputs, and is absent where the other has no value or is an empty sum.
    Sparse(Box<Aggregator>),
}

impl Aggregator {
    pub const BUILTIN: [Aggregator; 6] = [
        Aggregator::Count,
        Aggregator::Sum,
        Aggregator::Mean,
        Aggregator::Min,
        Aggregator::Max,
        Aggregator::Concat,
    ];

    pub fn name(&self) -> &str {
        match self {
            Aggregator::Count => "count",
            Aggregator::Sum => "sum",
            Aggregator::Mean => "mean",
            Aggregator::Min => "min",
            Aggregator::Max => "max",
            Aggregator::Concat => "concat",
            Aggregator::Custom(name, _) => name,
            Aggregator::Only => "only",
            Aggregator::Nth(_) => "nth",
            Aggregator::Sparse(inner) => inner.name(),
        }
    }

    /// The number of inputs, and how they are written.
    pub(crate) fn signature(&self) -> (RangeInclusive<usize>, &'static str) {
        match self {
            Aggregator::Count => (0..=0, ""),
            Aggregator::Concat => (1..=usize::MAX, " X by Order"),
            Aggregator::Custom(..) => (0..=usize::MAX, " X"),
            _ => (1..=1, " X"),
        }
    }
}

impl fmt::Debug for Aggregator {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// An aggregate's state for one group.
#[derive(Clone, Debug, Default)]
pub struct Accumulator {
    count: i64,
    integers: i128,
    double_count: i64,
    doubles: Option<Box<ExactSum>>,
    extreme: Option<Value>,
    /// With their multiplicity: the inputs of `concat` and custom aggregates, and for `sum` and
    /// `mean` the inputs that are not numbers.
    kept: BTreeMap<Vec<Value>, usize>,
    kept_bytes: usize,
}

impl Accumulator {
    pub fn add(&mut self, aggregator: &Aggregator, inputs: &[ValueRef<'_>]) {
        self.change(aggregator, inputs, 1);
    }

    /// Takes out a tuple that was added. `false` if the group must be read again to know the result.
    pub fn remove(&mut self, aggregator: &Aggregator, inputs: &[ValueRef<'_>]) -> bool {
        let was_kept =
            |inputs: &[ValueRef<'_>]| self.kept.contains_key(&[inputs[0].to_value()][..]);
        if matches!(aggregator, Aggregator::Nth(_)) && was_kept(inputs) {
            return false;
        }
        self.change(aggregator, inputs, -1);
        self.extreme
            .as_ref()
            .is_none_or(|extreme| ValueRef::from(extreme) != inputs[0])
    }

    fn change(&mut self, aggregator: &Aggregator, inputs: &[ValueRef<'_>], sign: i8) {
        if let Aggregator::Sparse(inner) = aggregator {
            if matches!(**inner, Aggregator::Only) || !inputs.iter().any(|input| input.is_absent())
            {
                self.change(inner, inputs, sign);
            }
            return;
        }
        self.count += i64::from(sign);
        match (aggregator, inputs) {
            (Aggregator::Count, _) => {}
            (Aggregator::Sum | Aggregator::Mean, [ValueRef::Integer(term)]) => {
                self.integers += i128::from(*term) * i128::from(sign);
            }
            (Aggregator::Sum | Aggregator::Mean, [ValueRef::Double(term)]) => {
                self.double_count += i64::from(sign);
                self.doubles
                    .get_or_insert_default()
                    .add_double(term * f64::from(sign));
            }
            (Aggregator::Nth(place), [input]) => {
                let beats = |(last, _): (&Vec<Value>, _)| *input < (&last[0]).into();
                if sign > 0
                    && (self.kept.len() < *place || self.kept.last_key_value().is_some_and(beats))
                {
                    self.keep(inputs, sign);
                }
                if self.kept.len() > *place
                    && let Some(last) = self.kept.keys().next_back().cloned()
                {
                    self.keep(&[(&last[0]).into()], -1);
                }
            }
            (Aggregator::Min | Aggregator::Max | Aggregator::Only, [input]) => {
                let beats = |extreme: &Value| {
                    (*input < extreme.into()) == matches!(aggregator, Aggregator::Min)
                };
                if sign > 0 && self.extreme.as_ref().is_none_or(beats) {
                    self.extreme = Some(input.to_value());
                }
            }
            _ => self.keep(inputs, sign),
        }
    }

    fn keep(&mut self, inputs: &[ValueRef<'_>], sign: i8) {
        let bytes = inputs
            .iter()
            .map(|input| 2 * size_of::<Value>() + input.heap_bytes())
            .sum::<usize>();
        let inputs: Vec<Value> = inputs.iter().map(|input| input.to_value()).collect();
        if sign > 0 {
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

    /// The memory held.
    pub fn bytes(&self) -> usize {
        size_of::<Accumulator>()
            + self.doubles.as_ref().map_or(0, |_| size_of::<ExactSum>())
            + self.kept_bytes
    }

    /// With no tuples, `count` and `sum` give 0, and the other built-in aggregates nothing.
    pub fn result(&self, aggregator: &Aggregator) -> Result<Option<Value>> {
        let kept = || {
            self.kept
                .iter()
                .flat_map(|(inputs, copies)| std::iter::repeat_n(inputs, *copies))
        };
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
                let result = call(&kept().cloned().collect::<Vec<_>>());
                result
                    .iter()
                    .try_for_each(|value| ValueRef::from(value).check())?;
                Ok(result)
            }
            Aggregator::Mean | Aggregator::Min | Aggregator::Max | Aggregator::Concat
                if self.count == 0 =>
            {
                Ok(None)
            }
            Aggregator::Min | Aggregator::Max | Aggregator::Only => Ok(self.extreme.clone()),
            Aggregator::Concat => {
                let mut parts: Vec<_> = kept().collect();
                parts.sort_by_key(|inputs| &inputs[1..]);
                let mut text = String::new();
                parts
                    .into_iter()
                    .try_for_each(|inputs| append_text(&mut text, (&inputs[0]).into()))?;
                Ok(Some(text.into()))
            }
            Aggregator::Sum | Aggregator::Mean => match kept().next() {
                Some(inputs) => Err(mismatch(aggregator.name(), "numbers", (&inputs[0]).into())),
                None => self.total(matches!(aggregator, Aggregator::Mean)).map(Some),
            },
        }
    }

    fn total(&self, mean: bool) -> Result<Value> {
        if self.double_count == 0 && !mean {
            return integer(self.integers.try_into().ok());
        }
        let mut sum = self.doubles.as_deref().cloned().unwrap_or_default();
        sum.add_integer(self.integers);
        match sum.rounded(0) {
            total if !mean => double(total),
            total if total.is_finite() => double(total / self.count as f64),
            // The mean of doubles is in range even when their sum is not.
            _ => double(sum.rounded(64) / self.count as f64 * 2f64.powi(64)),
        }
    }
}
