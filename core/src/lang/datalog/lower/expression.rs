//! Expressions: parameters get their values, functions are found, and constant parts are computed.

use std::sync::Arc;

use super::Lowering;
use crate::builtins::function::{ABSENT, FOLD_CASE};
use crate::builtins::{Function, Generator};
use crate::error::suggestion;
use crate::lang::datalog::compiler::Scope;
use crate::lang::datalog::syntax::{self, ExpressionKind, Name};
use crate::model::{Value, ValueRef};
use crate::program::{Expression, Span};
use crate::{ErrorKind, Result, limits};

impl Lowering<'_, '_> {
    pub(super) fn expression(&mut self, written: &syntax::Expression) -> Result<Expression> {
        let span = &written.span;
        let expression = match &written.kind {
            ExpressionKind::Wildcard => {
                let message = "`_` has no value, so it only stands in an atom";
                return Err(self.error(ErrorKind::Unsafe, span, message));
            }
            ExpressionKind::Variable(name) => Expression::Variable(self.variable(name, span)),
            ExpressionKind::Constant(value) => Expression::Constant(value.clone()),
            ExpressionKind::Parameter(name) => Expression::Constant(self.parameter(name, span)?),
            ExpressionKind::Binary(operator, operands) => {
                let left = self.expression(&operands[0])?;
                let right = self.expression(&operands[1])?;
                Expression::Binary(*operator, Box::new([left, right]))
            }
            ExpressionKind::Call(name, arguments) => {
                let function = self.function(name)?;
                let checked = function.check_arity(arguments.len());
                checked.map_err(|error| self.rule.text.locate(error, &name.span))?;
                Expression::Call(function, self.expressions(arguments)?)
            }
        };
        Ok(folded(expression))
    }

    pub(super) fn expressions(
        &mut self,
        written: &[syntax::Expression],
    ) -> Result<Vec<Expression>> {
        written.iter().map(|each| self.expression(each)).collect()
    }

    fn parameter(&self, name: &str, span: &Span) -> Result<Value> {
        match self.compiler.environment.parameter(name) {
            Ok(value) => Ok(value),
            // Any value will do, since the rules are only being checked.
            Err(error) if self.compiler.lacks_caller && ErrorKind::Parameter.matches(&error) => {
                Ok(false.into())
            }
            Err(error) => Err(self.rule.text.locate(error, span)),
        }
    }

    /// The application's function with this name, if the rule sees one.
    pub(super) fn custom_function(&self, name: &Name) -> Option<Function> {
        if !self.sees_application() {
            return None;
        }
        let call = self.compiler.environment.functions.get(&name.text)?;
        Some(Function::Custom(name.text.clone(), call.clone()))
    }

    /// The function with this name. The application's hide the built-in ones.
    fn function(&mut self, name: &Name) -> Result<Function> {
        if let Some(custom) = self.custom_function(name) {
            return Ok(custom);
        }
        let mut private = [&ABSENT, &FOLD_CASE].into_iter();
        if matches!(self.scope, Scope::Library(_))
            && let Some(builtin) = private.find(|builtin| builtin.name == name.text)
        {
            return Ok(Function::Builtin(builtin));
        }
        if let Some(builtin) = Function::builtin(&name.text) {
            return Ok(builtin);
        }
        self.refuse_relation_or_generator(name)?;
        if self.compiler.lacks_caller {
            return Ok(Function::Custom(name.text.clone(), Arc::new(|_| None)));
        }
        let custom = self.compiler.environment.functions.keys();
        let mut known: Vec<&str> = custom.map(String::as_str).collect();
        for builtin in Function::builtin_names() {
            known.push(builtin);
        }
        let hint = suggestion(&name.text, known);
        let message = format!("there is no function `{}`{hint}", name.text);
        Err(self.error(ErrorKind::Resolution, &name.span, message))
    }

    /// Explains the mistake if something else is called as a function, as in `edge(A, B)`.
    fn refuse_relation_or_generator(&mut self, name: &Name) -> Result<()> {
        let text = name.text.as_str();
        if let Some(relation) = self.compiler.find(self.scope, text) {
            let columns = &self.compiler.program.relations[relation].columns;
            let first = columns.first().map_or("", String::as_str).escape_debug();
            let message = format!(
                "`{text}` is a relation, so name its attributes, as in `{text}({first}: X)`"
            );
            return Err(self.error(ErrorKind::Parse, &name.span, message));
        }
        if Generator::named(text).is_some() {
            let message = format!("`{text}` is a generator, so it stands alone after `:=`");
            return Err(self.error(ErrorKind::Parse, &name.span, message));
        }
        Ok(())
    }
}

/// Computes an expression whose operands are all constants, since an index can look up a constant.
pub fn folded(expression: Expression) -> Expression {
    match constant_value(&expression) {
        // Long results are left to evaluation, where the memory limit sees them.
        Some(value) if ValueRef::from(&value).heap_bytes() <= limits::NAME_BYTES => {
            Expression::Constant(value)
        }
        _ => expression,
    }
}

/// The value of an operation on constants. One that fails, such as `1 / 0`, has none here: it is an
/// error only if a row reaches it.
fn constant_value(expression: &Expression) -> Option<Value> {
    match expression {
        Expression::Binary(operator, operands) => {
            let values = constants(&**operands)?;
            operator.apply(values[0], values[1]).ok()
        }
        Expression::Call(function, arguments) => function.call(&constants(arguments)?).ok()?,
        _ => None,
    }
}

/// The values of the operands, if all are constants.
fn constants(operands: &[Expression]) -> Option<Vec<ValueRef<'_>>> {
    let values = operands.iter().map(|operand| match operand {
        Expression::Constant(value) => Some(value.into()),
        _ => None,
    });
    values.collect()
}
