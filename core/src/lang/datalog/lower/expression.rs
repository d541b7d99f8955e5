//! Expressions: parameters get their values, functions are found, and constant parts are computed.

use std::sync::Arc;

use super::Lowering;
use crate::builtins::function::ABSENT;
use crate::builtins::{Function, Generator};
use crate::error::suggestion;
use crate::lang::datalog::scope::Scope;
use crate::lang::datalog::syntax::{
    ExpressionKind, Name, {self},
};
use crate::model::ValueRef;
use crate::program::Expression;
use crate::{ErrorKind, Result};

impl Lowering<'_, '_> {
    pub(super) fn expression(&mut self, written: &syntax::Expression) -> Result<Expression> {
        let expression = match &written.kind {
            ExpressionKind::Wildcard => {
                return Err(self.error(
                    ErrorKind::Unsafe,
                    &written.span,
                    "`_` has no value, so it only stands in an atom",
                ));
            }
            ExpressionKind::Variable(name) => {
                Expression::Variable(self.variable(name, &written.span))
            }
            ExpressionKind::Constant(value) => Expression::Constant(value.clone()),
            ExpressionKind::Parameter(name) => self.parameter(name, written)?,
            ExpressionKind::Binary(operator, operands) => Expression::Binary(
                *operator,
                Box::new([
                    self.expression(&operands[0])?,
                    self.expression(&operands[1])?,
                ]),
            ),
            ExpressionKind::Call(name, arguments) => {
                let function = self.function(name, arguments.len())?;
                Expression::Call(
                    function,
                    arguments
                        .iter()
                        .map(|argument| self.expression(argument))
                        .collect::<Result<_>>()?,
                )
            }
        };
        Ok(folded(expression))
    }

    fn parameter(&self, name: &str, written: &syntax::Expression) -> Result<Expression> {
        match self.compiler.environment.parameter(name) {
            Err(error) if self.compiler.lenient && ErrorKind::Parameter.matches(&error) => {
                Ok(Expression::Constant(false.into()))
            }
            value => value
                .map(Expression::Constant)
                .map_err(|error| self.rule.text.locate(error, &written.span)),
        }
    }

    /// The application's functions hide built-in ones, except from the library.
    pub(super) fn custom_function(&self, name: &Name) -> Option<Function> {
        let call = self
            .compiler
            .environment
            .functions
            .get(&name.text)
            .filter(|_| matches!(self.scope, Scope::Unit(_)))?;
        Some(Function::Custom(name.text.clone(), call.clone()))
    }

    fn function(&mut self, name: &Name, argument_count: usize) -> Result<Function> {
        let text = name.text.as_str();
        let private = (matches!(self.scope, Scope::Library(_)) && text == "absent")
            .then_some(Function::Builtin(&ABSENT));
        let Some(function) = self
            .custom_function(name)
            .or(private)
            .or_else(|| Function::builtin(text))
        else {
            let (kind, message) = if let Some(relation) = self.compiler.find(self.scope, text) {
                let first = self.compiler.program.relations[relation]
                    .columns
                    .first()
                    .map_or("", String::as_str);
                (
                    ErrorKind::Parse,
                    format!(
                        "`{text}` is a relation, so name its attributes, as in `{text}({}: X)`",
                        first.escape_debug()
                    ),
                )
            } else if Generator::ALL
                .iter()
                .any(|generator| generator.name() == text)
            {
                (
                    ErrorKind::Parse,
                    format!("`{text}` is a generator, so it stands alone after `:=`"),
                )
            } else if self.compiler.lenient {
                return Ok(Function::Custom(name.text.clone(), Arc::new(|_| None)));
            } else {
                let custom = self
                    .compiler
                    .environment
                    .functions
                    .keys()
                    .map(String::as_str);
                let hint = suggestion(
                    text,
                    custom.chain(Function::builtin_names().map(|name| -> &str { name })),
                );
                (
                    ErrorKind::Resolution,
                    format!("there is no function `{text}`{hint}"),
                )
            };
            return Err(self.error(kind, &name.span, message));
        };
        function
            .check_arity(argument_count)
            .map_err(|error| self.rule.text.locate(error, &name.span))?;
        Ok(function)
    }
}

/// A constant can be looked up in an index. What fails here is left to fail when a row reaches it.
pub fn folded(expression: Expression) -> Expression {
    fn constants(operands: &[Expression]) -> Option<Vec<ValueRef<'_>>> {
        operands
            .iter()
            .map(|operand| {
                if let Expression::Constant(value) = operand {
                    Some(value.into())
                } else {
                    None
                }
            })
            .collect()
    }
    let value = match &expression {
        Expression::Binary(operator, operands) => {
            constants(&**operands).and_then(|values| operator.apply(values[0], values[1]).ok())
        }
        Expression::Call(function, arguments) => {
            constants(arguments).and_then(|values| function.call(&values).ok()?)
        }
        _ => None,
    };
    // Long results are left to evaluation, where the memory limit sees them.
    value
        .filter(|value| ValueRef::from(value).heap_bytes() <= crate::limits::NAME_BYTES)
        .map_or(expression, Expression::Constant)
}
