//! The operators, functions, generators and aggregates that every query language shares.

mod aggregate;
mod calendar;
mod exact_sum;
pub(crate) mod function;
mod generator;
pub(crate) mod operator;

pub use aggregate::{Accumulator, Aggregator, CustomAggregate};
pub use calendar::parse_time;
pub use function::{CustomFunction, Function, text_of};
pub use generator::Generator;
pub use operator::{Comparison, Operator};
