//! Calls of aggregates: `count`, `sum`, `avg`, `min`, `max`, `group_concat` and the application's.
//!
//! A call is lowered in two steps, which `group.rs` takes. Its inputs are computed in the rule for
//! the rows, and the aggregate itself goes into the rule for the groups. Each is wrapped in
//! [`Aggregator::Sparse`], which passes over absent inputs, as SQL does over NULL.
//!
//! PomoLogic's `concat` has no separator. So `group_concat` puts one before every item, and cuts
//! the first off the result: `hub` and `rim` give `,hub,rim`, and then `hub,rim`.

use super::Builder;
use super::expression::as_number;
use super::relations::keeping;
use super::typed::{Typed, call};
use crate::builtins::{Aggregator, text_of};
use crate::lang::sql::syntax::{self, Form};
use crate::program::{Aggregate, Atom, Expression, Literal, Span, Variable};
use crate::schema::ColumnType;
use crate::{ErrorKind, Result};

const DEFAULT_SEPARATOR: &str = ",";

/// A call of an aggregate, with its inputs in variables.
pub struct AggregateCall<'s> {
    pub written: &'s syntax::Expression,
    aggregator: Aggregator,
    pub inputs: Vec<Variable>,
    /// The type of its result.
    pub column_type: ColumnType,
    /// The characters to cut off the front of the result. Only `group_concat` has any.
    separator_length: i64,
}

impl<'s> Builder<'_, '_, 's> {
    /// The aggregate that an expression calls, if it is such a call.
    pub(super) fn aggregator(&self, written: &syntax::Expression) -> Option<Aggregator> {
        let Form::Call { name, .. } = &written.form else {
            return None;
        };
        if let Some(custom) = self.compiler.environment.aggregates.get(&name.text) {
            return Some(Aggregator::Custom(name.text.clone(), custom.clone()));
        }
        // With several arguments, `min` and `max` are functions of one row.
        let has_one_operand = written.operands.len() == 1;
        match name.text.to_lowercase().as_str() {
            "count" => Some(Aggregator::Count),
            "sum" => Some(Aggregator::Sum),
            "avg" => Some(Aggregator::Mean),
            "min" if has_one_operand => Some(Aggregator::Min),
            "max" if has_one_operand => Some(Aggregator::Max),
            "group_concat" | "string_agg" => Some(Aggregator::Concat),
            _ => None,
        }
    }

    /// Computes the inputs of a call in the current body.
    pub(super) fn aggregate_call(
        &mut self,
        written: &'s syntax::Expression,
    ) -> Result<AggregateCall<'s>> {
        let aggregator = self.aggregator(written).expect("it was collected as one");
        let mut operands = self.operands(written)?;
        self.check_reads_own_rows(&operands, &written.span)?;

        let mut separator_length = 0;
        let column_type = match (&aggregator, operands.len()) {
            (Aggregator::Custom(..), _) => ColumnType::Any,
            (Aggregator::Count, 0 | 1) => ColumnType::Integer,
            (Aggregator::Min | Aggregator::Max, 1) => operands[0].column_type,
            (Aggregator::Sum | Aggregator::Mean, 1) => {
                operands[0].expression = as_number(operands[0].clone());
                ColumnType::Any
            }
            (Aggregator::Concat, 1 | 2) => {
                let separator = self.separator(written)?;
                separator_length = separator.chars().count() as i64;
                operands = concat_inputs(separator, operands.swap_remove(0));
                ColumnType::Text
            }
            (_, count) => {
                let message = format!("this aggregate does not take {count} arguments");
                return Err(self.error(ErrorKind::Arity, &written.span, message));
            }
        };
        // A row without a value must stay, since other aggregates of the same SELECT count it.
        let inputs = operands
            .into_iter()
            .map(|operand| self.bind_or_absent(operand.expression, "input"))
            .collect();
        Ok(AggregateCall {
            written,
            aggregator,
            inputs,
            column_type,
            separator_length,
        })
    }

    /// In standard SQL, an aggregate that reads only columns of an outer SELECT ranges over that
    /// SELECT's rows. Here it would range over the subquery's, so it is refused.
    fn check_reads_own_rows(&self, operands: &[Typed], span: &Span) -> Result<()> {
        let mut read = Vec::new();
        for operand in operands {
            operand.expression.variables(&mut read);
        }
        let is_borrowed = |variable: &Variable| {
            self.frames
                .iter()
                .any(|frame| frame.lent.contains(variable))
        };
        if !read.is_empty() && read.iter().all(is_borrowed) {
            let message = "an aggregate over the rows around a subquery is not supported within \
                           it; compute it in WITH";
            return Err(self.error(ErrorKind::Unsupported, span, message));
        }
        Ok(())
    }

    fn separator(&mut self, group_concat: &'s syntax::Expression) -> Result<String> {
        let Some(written) = group_concat.operands.get(1) else {
            return Ok(DEFAULT_SEPARATOR.to_owned());
        };
        let separator = self.constant(written, "the separator")?;
        text_of((&separator).into())
    }

    /// Adds to the current body an aggregate over the `rows` that have these `keys`, and gives the
    /// variable of its result.
    pub(super) fn aggregate(
        &mut self,
        aggregate: AggregateCall<'s>,
        rows: &Atom,
        keys: &[Variable],
        span: &Span,
    ) -> Variable {
        let written = aggregate.written;
        let read = [keys, &aggregate.inputs].concat();
        let mut atom = keeping(rows, &read);
        // In a relation without the rows' identity, equal inputs of a group are one tuple.
        if let Form::Call {
            is_distinct: true, ..
        } = written.form
        {
            atom = self.project("distinct", &read, vec![Literal::Atom(atom)], span);
        }
        let name = &self.text.text[written.span.clone()];
        let result = self.variable(name);
        self.push(Literal::Aggregate(Aggregate {
            result,
            aggregator: Aggregator::Sparse(Box::new(aggregate.aggregator)),
            inputs: aggregate.inputs,
            group: keys.to_vec(),
            atom,
        }));
        if aggregate.separator_length == 0 {
            return result;
        }
        let start = Expression::Constant(aggregate.separator_length.into());
        let rest = call("substring", vec![Expression::Variable(result), start]);
        self.bind_or_absent(rest, name)
    }
}

/// The inputs of [`Aggregator::Concat`]: the text to join, and then the value to sort it by.
fn concat_inputs(separator: String, item: Typed) -> Vec<Typed> {
    let separator = Expression::Constant(separator.into());
    let text = call("concat", vec![separator, item.expression.clone()]);
    vec![Typed::new(text, ColumnType::Text), item]
}
