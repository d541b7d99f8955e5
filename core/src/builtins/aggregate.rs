//! The aggregates: their names and inputs. An [`Accumulator`](super::Accumulator) computes them.
//!
//! None depends on the order in which it meets its tuples.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::model::Value;

/// An aggregate that the application supplies. It gets the inputs of each matching tuple, sorted.
pub type CustomAggregate = Arc<dyn Fn(&[Vec<Value>]) -> Option<Value> + Send + Sync>;

/// What an aggregate computes from the tuples of a group.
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
    /// The input at this place from the least, counting from 1, or the greatest if there are fewer.
    /// The inputs must all differ.
    Nth(usize),
    /// The inner aggregate as SQL has it: absent inputs are passed over, and the result is absent
    /// where the inner one has no value or is the sum of nothing.
    Sparse(Box<Aggregator>),
}

impl Aggregator {
    /// Those that PomoLogic can name.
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

    /// How many inputs the aggregate takes.
    pub(crate) fn arity(&self) -> RangeInclusive<usize> {
        match self {
            Aggregator::Count => 0..=0,
            Aggregator::Concat => 1..=usize::MAX,
            Aggregator::Custom(..) => 0..=usize::MAX,
            _ => 1..=1,
        }
    }

    /// How the aggregate is written, for errors.
    pub(crate) fn example(&self) -> String {
        let inputs = match self {
            Aggregator::Count => "",
            Aggregator::Concat => " X by Order",
            _ => " X",
        };
        format!("N := {}{inputs} : atom", self.name())
    }
}

impl fmt::Debug for Aggregator {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}
