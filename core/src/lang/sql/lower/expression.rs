//! Expressions, and what is known of their types.

use super::Builder;
use crate::builtins::function::Lazy;
use crate::builtins::{Function, text_of};
use crate::error::suggestion;
use crate::lang::datalog::lower::folded;
use crate::lang::datalog::syntax::Name;
use crate::lang::sql::functions;
use crate::lang::sql::syntax::{
    Form, {self},
};
use crate::lang::sql::three_valued_logic::{
    BETWEEN, CASE, COALESCE, EQUIV, IN, NULLIF, SWITCH, comparison,
};
use crate::model::{Value, ValueRef, json, present};
use crate::program::{Argument, Expression, Literal, Variable};
use crate::schema::ColumnType;
use crate::{ErrorKind, Result, limits};

#[derive(Clone, Debug)]
pub struct Typed {
    pub expression: Expression,
    pub of: ColumnType,
}

impl Typed {
    fn constant(value: Value) -> Typed {
        Typed {
            of: present(&value).map_or(ColumnType::Any, ColumnType::of),
            expression: Expression::Constant(value),
        }
    }

    /// A constant that is compared with a column takes the column's type, where it can without loss.
    fn adapt_to(&mut self, of: ColumnType) {
        let Expression::Constant(value) = &self.expression else {
            return;
        };
        let adapted = match (of, value) {
            (ColumnType::Text, Value::Integer(_) | Value::Double(_)) => {
                text_of(value.into()).ok().map(Value::from)
            }
            (ColumnType::Integer | ColumnType::Real, Value::String(text)) => {
                json::number(text).ok()
            }
            (ColumnType::Boolean, Value::Integer(bit @ (0 | 1))) => Some((*bit == 1).into()),
            (ColumnType::Cid, Value::String(text)) => text.parse().ok().map(Value::Cid),
            _ => None,
        };
        let adapted = adapted.unwrap_or_else(|| value.clone());
        *self = Typed::constant(of.fit(&adapted).unwrap_or(adapted));
    }
}

pub fn absent() -> Value {
    ValueRef::ABSENT.to_value()
}

pub fn lazy(operator: &'static Lazy, operands: Vec<Expression>) -> Expression {
    Expression::Call(Function::Lazy(operator), operands)
}

pub fn call(name: &str, operands: Vec<Expression>) -> Expression {
    folded(Expression::Call(
        Function::builtin(name).expect("PomoLogic has it"),
        operands,
    ))
}

pub fn of_argument(argument: &Argument) -> Expression {
    argument.variable().map_or_else(
        || Expression::Constant(argument.constant().map_or_else(absent, Value::clone)),
        Expression::Variable,
    )
}

impl<'s> Builder<'_, '_, 's> {
    pub(super) fn expression(&mut self, written: &'s syntax::Expression) -> Result<Typed> {
        if let Some(grouped) = self.grouped(written) {
            return Ok(grouped);
        }
        let typed = self.nested(&written.span, |builder| builder.form(written))?;
        self.spent += 1 + if let Expression::Constant(value) = &typed.expression {
            ValueRef::from(value).heap_bytes() / 64
        } else {
            0
        };
        if self.spent > limits::PROGRAM_BYTES {
            return Err(self.error(
                ErrorKind::ProgramLimit,
                &written.span,
                "with its aliases written out, this query is too large",
            ));
        }
        Ok(match folded(typed.expression) {
            Expression::Constant(value) => Typed::constant(value),
            expression => Typed {
                expression,
                ..typed
            },
        })
    }

    /// The operands. Those of a comparison are adapted to each other.
    pub(super) fn operands(&mut self, written: &'s syntax::Expression) -> Result<Vec<Typed>> {
        let mut operands = Vec::new();
        for operand in &written.operands {
            operands.push(self.expression(operand)?);
        }
        let compares =
            matches!(written.form, Form::Logic(operator) if comparison(operator).is_some());
        if compares
            || [&BETWEEN, &IN, &EQUIV]
                .iter()
                .any(|operator| written.is(operator))
        {
            let is_column = |operand: &&Typed| match operand.expression {
                Expression::Variable(_) => true,
                Expression::Constant(_) => false,
                _ => operand.of == ColumnType::Boolean,
            };
            let mut deciding =
                operands
                    .iter()
                    .take(if compares || written.is(&EQUIV) { 2 } else { 1 });
            if let Some(of) = deciding.find(is_column).map(|column| column.of) {
                operands.iter_mut().for_each(|operand| operand.adapt_to(of));
            }
        }
        if written.is(&SWITCH) {
            let of = operands[0].of;
            operands[1..]
                .chunks_exact_mut(2)
                .for_each(|pair| pair[0].adapt_to(of));
        }
        Ok(operands)
    }

    fn form(&mut self, written: &'s syntax::Expression) -> Result<Typed> {
        match &written.form {
            Form::Constant(value) => Ok(Typed::constant(value.clone())),
            Form::Default => Ok(Typed::constant(absent())),
            Form::Parameter(name) => {
                let value = self.compiler.environment.parameter(name);
                value
                    .map(Typed::constant)
                    .map_err(|error| self.text.locate(error, &written.span))
            }
            Form::Column(table, name) => self.column(table.as_ref(), name),
            Form::Subquery(purpose, query) => {
                self.subquery_value(*purpose, query, &written.operands)
            }
            Form::Call(name, _) if self.aggregator(written).is_some() => {
                let message = format!(
                    "`{}` is an aggregate, so it stands in SELECT, HAVING or ORDER BY, and not within another",
                    name.text
                );
                Err(self.error(ErrorKind::Unsafe, &written.span, message))
            }
            _ => self
                .operands(written)
                .and_then(|operands| self.apply(written, operands)),
        }
    }

    fn apply(&self, written: &syntax::Expression, mut operands: Vec<Typed>) -> Result<Typed> {
        let chosen = choice_type(written, &mut operands);
        let are_integers = operands
            .iter()
            .all(|operand| operand.of == ColumnType::Integer);
        // A condition counts as 0 or 1 in a sum.
        let as_number = |operand: Typed| match operand.of {
            ColumnType::Boolean if matches!(written.form, Form::Arithmetic(_)) => {
                call("integer", vec![operand.expression])
            }
            _ => operand.expression,
        };
        let operands: Vec<Expression> = operands.into_iter().map(as_number).collect();
        let (expression, of) = match &written.form {
            Form::Arithmetic(operator) => {
                let operands = Box::new(operands.try_into().expect("it has two operands"));
                (
                    Expression::Binary(*operator, operands),
                    if are_integers {
                        ColumnType::Integer
                    } else {
                        ColumnType::Any
                    },
                )
            }
            Form::Logic(operator) if written.is(&CASE) || written.is(&SWITCH) => {
                (lazy(operator, operands), chosen)
            }
            Form::Logic(operator) => (lazy(operator, operands), ColumnType::Boolean),
            Form::Cast(of) => (cast(*of, operands), of.shown()),
            Form::Call(name, false)
                if self.compiler.environment.functions.contains_key(&name.text) =>
            {
                (self.function(name, operands)?, ColumnType::Any)
            }
            Form::Call(name, false) => (
                self.function(name, operands)?,
                if name.text == "like" {
                    ColumnType::Boolean
                } else {
                    chosen
                },
            ),
            _ => {
                return Err(self.error(
                    ErrorKind::Parse,
                    &written.span,
                    "only an aggregate takes DISTINCT",
                ));
            }
        };
        Ok(Typed { expression, of })
    }

    fn function(&self, name: &Name, operands: Vec<Expression>) -> Result<Expression> {
        let (lower, customs) = (
            name.text.to_lowercase(),
            &self.compiler.environment.functions,
        );
        let custom = customs
            .get(&name.text)
            .map(|call| Function::Custom(name.text.clone(), call.clone()));
        let (operator, counts) = match &*lower {
            _ if custom.is_some() => (None, 0..=0),
            "coalesce" => (Some(&COALESCE), 1..=usize::MAX),
            "ifnull" => (Some(&COALESCE), 2..=2),
            "nullif" => (Some(&NULLIF), 2..=2),
            "iif" | "if" => (Some(&CASE), 2..=3),
            _ => (None, 0..=0),
        };
        if let Some(operator) = operator {
            let message = format!("`{lower}` does not take {} arguments", operands.len());
            return if counts.contains(&operands.len()) {
                Ok(lazy(operator, operands))
            } else {
                Err(self.error(ErrorKind::Arity, &name.span, message))
            };
        }
        let function = custom.or_else(|| functions::find(&lower)).ok_or_else(|| {
            let hint = suggestion(
                &lower,
                functions::names().chain(customs.keys().map(String::as_str)),
            );
            self.error(
                ErrorKind::Resolution,
                &name.span,
                format!("there is no function `{}`{hint}", name.text.escape_debug()),
            )
        })?;
        function
            .check_arity(operands.len())
            .map_err(|error| self.text.locate(error, &name.span))?;
        Ok(Expression::Call(function, operands))
    }

    /// The value of an expression that reads no row. `clause` is where it stands.
    pub(in crate::lang::sql) fn constant(
        &mut self,
        written: &'s syntax::Expression,
        clause: &str,
    ) -> Result<Value> {
        match self.expression(written)?.expression {
            Expression::Constant(value) => Ok(value),
            _ => Err(self.error(
                ErrorKind::Unsupported,
                &written.span,
                format!("{clause} takes a constant or a parameter"),
            )),
        }
    }

    /// A cell for a head. It is absent where the expression has no value.
    pub(super) fn argument(&mut self, expression: Expression, name: &str) -> Argument {
        match expression {
            Expression::Constant(value) => Argument::Constant(value),
            Expression::Variable(variable) => Argument::Variable(variable),
            computed => Argument::Variable(self.copy(computed, name)),
        }
    }

    /// The same in a new variable.
    pub(super) fn copy(&mut self, expression: Expression, name: &str) -> Variable {
        let variable = self.variable(name);
        self.push(Literal::Assign(
            variable,
            lazy(&COALESCE, vec![expression, Expression::Constant(absent())]),
        ));
        variable
    }
}

/// The type of a CASE or `coalesce`, if all its results have one. Beside a boolean, 0 and 1 are booleans too.
fn choice_type(written: &syntax::Expression, operands: &mut [Typed]) -> ColumnType {
    let count = operands.len();
    let is_result = |position: usize| match &written.form {
        Form::Call(name, _) => ["coalesce", "ifnull"]
            .iter()
            .any(|known| known.eq_ignore_ascii_case(&name.text)),
        _ if written.is(&CASE) => position % 2 == 1 || position + 1 == count,
        _ => {
            written.is(&SWITCH)
                && position > 0
                && (position.is_multiple_of(2) || position + 1 == count)
        }
    };
    let mut results: Vec<&mut Typed> = operands
        .iter_mut()
        .zip(0..)
        .filter(|(_, position)| is_result(*position))
        .map(|(result, _)| result)
        .collect();
    if results
        .iter()
        .any(|result| result.of == ColumnType::Boolean)
    {
        results
            .iter_mut()
            .for_each(|result| result.adapt_to(ColumnType::Boolean));
    }
    let types = results.iter().map(|result| result.of);
    types
        .reduce(|ours, theirs| {
            if ours == theirs {
                ours
            } else {
                ColumnType::Any
            }
        })
        .unwrap_or(ColumnType::Any)
}

fn cast(of: ColumnType, mut operands: Vec<Expression>) -> Expression {
    match of.shown() {
        ColumnType::Integer => {
            Expression::Call(functions::find("integer").expect("SQL has it"), operands)
        }
        ColumnType::Real => call("double", operands),
        ColumnType::Text => call("string", operands),
        ColumnType::Blob => call("bytes", operands),
        ColumnType::Cid => call("cid", operands),
        ColumnType::Boolean => lazy(&crate::lang::sql::three_valued_logic::AND, operands),
        _ => operands.remove(0),
    }
}
