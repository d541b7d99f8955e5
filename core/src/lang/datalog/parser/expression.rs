//! Expressions.
//!
//! ```text
//! expression = product { ( "+" | "-" ) product }
//! product    = primary { ( "*" | "/" | "%" ) primary }
//! primary    = value | Variable | "_" | $parameter | call | "-" primary | "(" expression ")"
//! call       = name "(" expression, … ")"
//! ```
//!
//! Two depths are limited, so that no text can overflow the stack. One is that of the parser's own
//! recursion, as in `((((1))))`. The other is that of the tree, over which later steps recurse: it
//! grows with `1 + 1 + 1 + 1`, though the parser reads that in a loop.

use super::Parser;
use crate::builtins::Operator;
use crate::lang::datalog::lexer::Token;
use crate::lang::datalog::syntax::{Expression, ExpressionKind};
use crate::model::{Value, json};
use crate::program::Span;
use crate::{ErrorKind, Result, limits};

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Result<Expression> {
        self.operations(&[Operator::Add, Operator::Subtract], Parser::product)
    }

    fn product(&mut self) -> Result<Expression> {
        let operators = [Operator::Multiply, Operator::Divide, Operator::Remainder];
        self.operations(&operators, Parser::primary)
    }

    /// Operands with any of these operators between them, grouped from the left.
    fn operations(
        &mut self,
        operators: &[Operator],
        operand: fn(&mut Self) -> Result<Expression>,
    ) -> Result<Expression> {
        let mut left = operand(self)?;
        while let Some(&operator) = operators.iter().find(|next| self.is(0, next.symbol())) {
            self.skip(operator.symbol());
            let right = operand(self)?;
            left = self.binary(operator, left, right)?;
        }
        Ok(left)
    }

    pub(super) fn primary(&mut self) -> Result<Expression> {
        let start = self.span();
        if self.eat("(") {
            let inner = self.nested(Parser::expression)?;
            self.expect(")", "`)`")?;
            return Ok(inner);
        }
        let is_negative = self.eat("-");
        let kind = match self.peek(0) {
            Token::Number(digits) if is_negative => {
                ExpressionKind::Constant(self.number(&format!("-{digits}"))?)
            }
            Token::Number(digits) => ExpressionKind::Constant(self.number(digits)?),
            // `-X` is `0 - X`.
            _ if is_negative => {
                let zero = Expression::constant(Value::Integer(0), &start);
                let operand = self.nested(Parser::primary)?;
                return self.binary(Operator::Subtract, zero, operand);
            }
            Token::String(text) => ExpressionKind::Constant(text.into()),
            Token::Name("true") => ExpressionKind::Constant(true.into()),
            Token::Name("false") => ExpressionKind::Constant(false.into()),
            Token::Variable("_") => ExpressionKind::Wildcard,
            Token::Variable(name) => ExpressionKind::Variable((*name).to_owned()),
            Token::Parameter(name) => ExpressionKind::Parameter((*name).to_owned()),
            Token::Name(_) if self.is(1, "(") => return self.call(),
            Token::Name(_) => {
                let what = "a value (text takes double quotes, and variables a capital)";
                return Err(self.expected(what));
            }
            _ => return Err(self.expected("a value, a variable or an atom")),
        };
        self.position += 1;
        Ok(Expression::new(kind, &self.since(&start)))
    }

    /// The value of the next token, which with its sign reads `text`.
    fn number(&self, text: &str) -> Result<Value> {
        json::number(text).map_err(|error| self.error(&self.span(), error.message()))
    }

    fn call(&mut self) -> Result<Expression> {
        let name = self.name("a function")?;
        self.skip("(");
        let arguments = self.nested(|parser| parser.list(")", Parser::expression))?;
        let span = self.since(&name.span);
        self.compound(ExpressionKind::Call(name, arguments), &span)
    }

    fn binary(
        &self,
        operator: Operator,
        left: Expression,
        right: Expression,
    ) -> Result<Expression> {
        let span = self.since(&left.span);
        let operands = Box::new([left, right]);
        self.compound(ExpressionKind::Binary(operator, operands), &span)
    }

    /// An expression with operands, unless that makes the tree too deep.
    fn compound(&self, kind: ExpressionKind, span: &Span) -> Result<Expression> {
        let expression = Expression::new(kind, span);
        self.check_nesting(expression.depth, span)?;
        Ok(expression)
    }

    /// Parses one level further in, unless the parser has recursed too far.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.nesting += 1;
        self.check_nesting(self.nesting, &self.span())?;
        let parsed = parse(self);
        self.nesting -= 1;
        parsed
    }

    fn check_nesting(&self, depth: usize, span: &Span) -> Result<()> {
        if depth > limits::NESTING {
            let message =
                "this expression nests over 100 levels deep; assign parts of it to variables";
            return Err(self.source.error(ErrorKind::NestingLimit, span, message));
        }
        Ok(())
    }
}
