//! The operators, functions, generators and aggregates that every query language shares.
//!
//! An operator or a function makes one value of several, a generator makes many rows of one, and an
//! aggregate makes one value of many rows. All are pure: a result depends on the arguments alone,
//! and not on a clock or on the order of rows. That leaves the planner free to choose any order,
//! and lets a live query take back what a removed row had contributed.

mod accumulator;
mod aggregate;
mod calendar;
mod exact_sum;
pub(crate) mod function;
mod generator;
pub(crate) mod operator;

pub use accumulator::Accumulator;
pub use aggregate::{Aggregator, CustomAggregate};
pub use calendar::parse_time;
pub use function::{CustomFunction, Function, text_of};
pub use generator::Generator;
pub use operator::{Comparison, Operator};
