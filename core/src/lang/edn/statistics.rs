//! The aggregates that Datomic has and PomoLogic lacks.
//!
//! They are supplied as an application's would be. So each gets its inputs sorted, and leaves the
//! row out if it has no result.

use std::sync::Arc;

use crate::builtins::CustomAggregate;
use crate::lang::Environment;
use crate::model::Value;

/// Adds them to an environment, except where the application has its own of the same name.
pub fn add_to(environment: &mut Environment) {
    let mut add = |name: &str, aggregate: CustomAggregate| {
        let entry = environment.aggregates.entry(name.to_owned());
        entry.or_insert(aggregate);
    };
    add("median", Arc::new(median));
    add("variance", Arc::new(|rows| Some(variance(rows)?.into())));
    add(
        "stddev",
        Arc::new(|rows| Some(variance(rows)?.sqrt().into())),
    );
}

/// The middle input, or the number halfway between the middle two.
fn median(inputs: &[Vec<Value>]) -> Option<Value> {
    if inputs.is_empty() {
        return None;
    }
    let low = &inputs[(inputs.len() - 1) / 2][0];
    let high = &inputs[inputs.len() / 2][0];
    if low == high {
        return Some(low.clone());
    }
    Some(low.as_f64()?.midpoint(high.as_f64()?).into())
}

/// The variance of the inputs as a whole population, if all are numbers.
fn variance(inputs: &[Vec<Value>]) -> Option<f64> {
    let numbers = inputs.iter().map(|input| input[0].as_f64());
    let numbers: Vec<f64> = numbers.collect::<Option<_>>()?;
    let count = numbers.len() as f64;
    let mean = numbers.iter().sum::<f64>() / count;
    let squares = numbers.iter().map(|number| (number - mean).powi(2));
    Some(squares.sum::<f64>() / count)
}
