//! Expressions, as values. `condition.rs` has the better forms for those that filter rows.
//!
//! An expression is lowered from its leaves up, and a part that reads no row is computed at once.
//! Lowering one may also add literals to the current body, to look up a column or to aggregate a
//! subquery.

use std::ops::RangeInclusive;

use super::Builder;
use super::typed::{Typed, absent, adapt_compared, call, lazy, unify_results};
use crate::builtins::function::Lazy;
use crate::builtins::{Function, Operator};
use crate::error::suggestion;
use crate::lang::datalog::lower::folded;
use crate::lang::name::Name;
use crate::lang::sql::functions;
use crate::lang::sql::syntax::{self, Form};
use crate::lang::sql::three_valued_logic::{AND, CASE, COALESCE, NULLIF, SWITCH};
use crate::model::{Value, ValueRef};
use crate::program::{Argument, Expression, Literal, Variable};
use crate::schema::ColumnType;
use crate::{ErrorKind, Result, limits};

/// This many bytes of a constant count as much as one more expression.
const BYTES_PER_EXPRESSION: usize = 64;

impl<'s> Builder<'_, '_, 's> {
    pub(super) fn expression(&mut self, written: &'s syntax::Expression) -> Result<Typed> {
        if let Some(value) = self.grouped_value(written) {
            return Ok(value);
        }
        let value = self.nested(&written.span, |builder| builder.form(written))?;
        self.count_size(&value.expression, written)?;
        Ok(match folded(value.expression) {
            Expression::Constant(constant) => Typed::constant(constant),
            expression => Typed::new(expression, value.column_type),
        })
    }

    /// An alias is lowered anew wherever it is named, so a short text can grow very large.
    fn count_size(&mut self, lowered: &Expression, written: &syntax::Expression) -> Result<()> {
        self.expression_size += 1;
        if let Expression::Constant(value) = lowered {
            self.expression_size += ValueRef::from(value).heap_bytes() / BYTES_PER_EXPRESSION;
        }
        if self.expression_size > limits::PROGRAM_BYTES {
            let message = "with its aliases written out, this query is too large";
            return Err(self.error(ErrorKind::ProgramLimit, &written.span, message));
        }
        Ok(())
    }

    fn form(&mut self, written: &'s syntax::Expression) -> Result<Typed> {
        match &written.form {
            Form::Constant(value) => Ok(Typed::constant(value.clone())),
            Form::Default => Ok(Typed::constant(absent())),
            Form::Parameter(name) => match self.compiler.environment.parameter(name) {
                Ok(value) => Ok(Typed::constant(value)),
                Err(error) => Err(self.text.locate(error, &written.span)),
            },
            Form::Column { table, name } => self.column(table.as_ref(), name),
            Form::Subquery(kind, query) => self.subquery_value(*kind, query, &written.operands),
            // An aggregate in a place that allows one has been found among the grouped values.
            Form::Call { name, .. } if self.aggregator(written).is_some() => {
                let message = format!(
                    "`{}` is an aggregate, so it stands in SELECT, HAVING or ORDER BY, and not \
                     within another",
                    name.text
                );
                Err(self.error(ErrorKind::Unsafe, &written.span, message))
            }
            _ => {
                let operands = self.operands(written)?;
                self.apply(written, operands)
            }
        }
    }

    /// The lowered operands. Those of a comparison are adapted to each other.
    pub(super) fn operands(&mut self, written: &'s syntax::Expression) -> Result<Vec<Typed>> {
        let mut operands = Vec::new();
        for operand in &written.operands {
            operands.push(self.expression(operand)?);
        }
        adapt_compared(written, &mut operands);
        Ok(operands)
    }

    /// Applies an operator, a cast or a function to its lowered operands.
    fn apply(&self, written: &syntax::Expression, mut operands: Vec<Typed>) -> Result<Typed> {
        if let Form::Arithmetic(operator) = written.form {
            return Ok(arithmetic(operator, operands));
        }
        let type_of_results = unify_results(written, &mut operands);
        let operands: Vec<Expression> = operands
            .into_iter()
            .map(|operand| operand.expression)
            .collect();
        match &written.form {
            Form::Logic(operator) if written.is(&CASE) || written.is(&SWITCH) => {
                Ok(Typed::new(lazy(operator, operands), type_of_results))
            }
            Form::Logic(operator) => Ok(Typed::new(lazy(operator, operands), ColumnType::Boolean)),
            Form::Cast(target) => Ok(Typed::new(cast(*target, operands), target.shown())),
            Form::Call { name, is_distinct } if !is_distinct => {
                self.function_call(name, operands, type_of_results)
            }
            _ => {
                let message = "only an aggregate takes DISTINCT";
                Err(self.error(ErrorKind::Parse, &written.span, message))
            }
        }
    }

    /// `type_of_results` is the type of a `coalesce`, and `Any` for other functions.
    fn function_call(
        &self,
        name: &Name,
        operands: Vec<Expression>,
        type_of_results: ColumnType,
    ) -> Result<Typed> {
        // The application's functions hide all others. Only their names are sensitive to case.
        if let Some(custom) = self.compiler.environment.functions.get(&name.text) {
            let function = Function::Custom(name.text.clone(), custom.clone());
            return Ok(Typed::new(
                Expression::Call(function, operands),
                ColumnType::Any,
            ));
        }
        let lowercase = name.text.to_lowercase();
        if let Some((operator, arity)) = lazy_function(&lowercase) {
            if !arity.contains(&operands.len()) {
                let message = format!("`{lowercase}` does not take {} arguments", operands.len());
                return Err(self.error(ErrorKind::Arity, &name.span, message));
            }
            return Ok(Typed::new(lazy(operator, operands), type_of_results));
        }
        let Some(function) = functions::find(&lowercase) else {
            let customs = self.compiler.environment.functions.keys();
            let known = functions::names().chain(customs.map(String::as_str));
            let hint = suggestion(&lowercase, known);
            let message = format!("there is no function `{}`{hint}", name.text.escape_debug());
            return Err(self.error(ErrorKind::Resolution, &name.span, message));
        };
        function
            .check_arity(operands.len())
            .map_err(|error| self.text.locate(error, &name.span))?;
        // The parser writes the operator LIKE as a call of this name.
        let column_type = if name.text == "like" {
            ColumnType::Boolean
        } else {
            ColumnType::Any
        };
        Ok(Typed::new(
            Expression::Call(function, operands),
            column_type,
        ))
    }

    /// The value of an expression that reads no row. `clause` says where it stands, for the error.
    pub(in crate::lang::sql) fn constant(
        &mut self,
        written: &'s syntax::Expression,
        clause: &str,
    ) -> Result<Value> {
        if let Expression::Constant(value) = self.expression(written)?.expression {
            return Ok(value);
        }
        let message = format!("{clause} takes a constant or a parameter");
        Err(self.error(ErrorKind::Unsupported, &written.span, message))
    }

    /// The expression as an argument of a head, which is absent where the expression has no value.
    pub(super) fn argument(&mut self, expression: Expression, name: &str) -> Argument {
        match expression {
            Expression::Constant(value) => Argument::Constant(value),
            Expression::Variable(variable) => Argument::Variable(variable),
            computed => Argument::Variable(self.bind_or_absent(computed, name)),
        }
    }

    /// A new variable that holds the expression's value, or is absent where it has none.
    pub(super) fn bind_or_absent(&mut self, expression: Expression, name: &str) -> Variable {
        let variable = self.variable(name);
        // Without the fallback, the assignment would drop the rows in which there is no value.
        let value = lazy(&COALESCE, vec![expression, Expression::Constant(absent())]);
        self.push(Literal::Assign(variable, value));
        variable
    }
}

/// The operator that a function's name stands for, if any, and how many arguments it takes.
fn lazy_function(name: &str) -> Option<(&'static Lazy, RangeInclusive<usize>)> {
    match name {
        "coalesce" => Some((&COALESCE, 1..=usize::MAX)),
        "ifnull" => Some((&COALESCE, 2..=2)),
        "nullif" => Some((&NULLIF, 2..=2)),
        "iif" | "if" => Some((&CASE, 2..=3)),
        _ => None,
    }
}

fn arithmetic(operator: Operator, operands: Vec<Typed>) -> Typed {
    let [left, right]: [Typed; 2] = operands.try_into().expect("it has two operands");
    let column_type = match (left.column_type, right.column_type) {
        (ColumnType::Integer, ColumnType::Integer) => ColumnType::Integer,
        _ => ColumnType::Any,
    };
    let operands = Box::new([as_number(left), as_number(right)]);
    Typed::new(Expression::Binary(operator, operands), column_type)
}

/// In arithmetic, `sum` and `avg`, a condition counts as 0 or 1.
pub fn as_number(operand: Typed) -> Expression {
    if operand.column_type == ColumnType::Boolean {
        call("integer", vec![operand.expression])
    } else {
        operand.expression
    }
}

/// There is one operand.
fn cast(target: ColumnType, mut operands: Vec<Expression>) -> Expression {
    match target.shown() {
        ColumnType::Integer => {
            Expression::Call(functions::find("integer").expect("SQL has it"), operands)
        }
        ColumnType::Real => call("double", operands),
        ColumnType::Text => call("string", operands),
        ColumnType::Blob => call("bytes", operands),
        ColumnType::Cid => call("cid", operands),
        ColumnType::Boolean => lazy(&AND, operands),
        _ => operands.remove(0),
    }
}
