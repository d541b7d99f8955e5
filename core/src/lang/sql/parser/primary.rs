//! Primary expressions, which operators apply to: constants, columns, calls, CASE, CAST, and
//! whatever is in parentheses.

use super::Parser;
use crate::builtins::Operator;
use crate::lang::sql::lexer::Token;
use crate::lang::sql::syntax::{Expression, Form, SubqueryKind};
use crate::lang::sql::three_valued_logic::{CASE, EXISTS, SWITCH};
use crate::model::{Value, json};
use crate::program::Span;
use crate::{ErrorKind, Result};

/// Unsupported features that would otherwise be taken for calls of functions.
const NOT_FUNCTIONS: [&str; 4] = ["ANY", "ALL", "ROLLUP", "CUBE"];
/// Unsupported features that would otherwise be taken for columns.
const NOT_COLUMNS: [&str; 4] = [
    "CURRENT_TIMESTAMP",
    "CURRENT_DATE",
    "CURRENT_TIME",
    "GROUPING SETS",
];

impl Parser<'_> {
    pub(super) fn primary(&mut self) -> Result<Expression> {
        let start = self.span();
        if self.at("(") && self.at_query(1) {
            self.subquery(SubqueryKind::Value, &start)
        } else if self.at("(") {
            self.parenthesized(&start)
        } else if self.eat("EXISTS") {
            self.exists(&start)
        } else if self.eat("CASE") {
            self.case(&start)
        } else if self.eat("CAST (") {
            self.cast(&start)
        } else if self.eat("+") {
            self.nested(Parser::primary)
        } else if self.eat("-") {
            self.negative(&start)
        } else if self.at_name() && self.is(1, "(") && !self.at_any(&NOT_FUNCTIONS) {
            self.call(&start)
        } else {
            let form = self.leaf()?;
            self.node(form, Vec::new(), &start)
        }
    }

    fn subquery(&mut self, kind: SubqueryKind, start: &Span) -> Result<Expression> {
        let query = Box::new(self.enclosed(Parser::query)?);
        self.node(Form::Subquery(kind, query), Vec::new(), start)
    }

    fn parenthesized(&mut self, start: &Span) -> Result<Expression> {
        self.expect("(")?;
        let mut inner = self.expression()?;
        if self.at(",") {
            let message = "row values such as `(a, b)` are not supported; compare each column";
            return Err(self.refusal(message));
        }
        self.expect(")")?;
        inner.span = self.since(start);
        Ok(inner)
    }

    /// What follows EXISTS: a query that may have rows, or an expression that may have a value.
    fn exists(&mut self, start: &Span) -> Result<Expression> {
        if self.at("(") && self.at_query(1) {
            return self.subquery(SubqueryKind::Exists, start);
        }
        let operand = self.nested(Parser::primary)?;
        self.node(Form::Logic(&EXISTS), vec![operand], start)
    }

    /// What follows CASE.
    fn case(&mut self, start: &Span) -> Result<Expression> {
        let mut operands = Vec::new();
        let operator = if self.at("WHEN") {
            &CASE
        } else {
            operands.push(self.expression()?);
            &SWITCH
        };
        self.expect("WHEN")?;
        loop {
            operands.push(self.expression()?);
            self.expect("THEN")?;
            operands.push(self.expression()?);
            if !self.eat("WHEN") {
                break;
            }
        }
        if self.eat("ELSE") {
            operands.push(self.expression()?);
        }
        self.expect("END")?;
        self.node(Form::Logic(operator), operands, start)
    }

    /// What follows `CAST (`.
    fn cast(&mut self, start: &Span) -> Result<Expression> {
        let operand = self.expression()?;
        self.expect("AS")?;
        let target = self.column_type()?.ok_or_else(|| self.expected("a type"))?;
        self.expect(")")?;
        self.node(Form::Cast(target), vec![operand], start)
    }

    /// What follows a minus sign. `-x` is `0 - x`.
    fn negative(&mut self, start: &Span) -> Result<Expression> {
        // A number takes the sign as its own, since the least integer has no positive counterpart.
        if let Token::Number(digits) = self.peek(0) {
            let number = self.number("-", digits)?;
            self.position += 1;
            return self.node(Form::Constant(number), Vec::new(), start);
        }
        let zero = self.node(Form::Constant(0.into()), Vec::new(), start)?;
        let operand = self.nested(Parser::primary)?;
        self.node(
            Form::Arithmetic(Operator::Subtract),
            vec![zero, operand],
            start,
        )
    }

    /// A call of a function or an aggregate. Which of the two it is, lowering decides.
    fn call(&mut self, start: &Span) -> Result<Expression> {
        let name = self.name("a function")?;
        let mut is_distinct = false;
        let mut operands = Vec::new();
        if !self.eat_any(&["( * )", "( )"]) {
            self.expect("(")?;
            is_distinct = self.eat("DISTINCT");
            operands = self.list(Parser::expression)?;
            if self.at("ORDER BY") {
                let message = "ORDER BY within an aggregate is not supported; `group_concat` \
                               sorts by its values";
                return Err(self.refusal(message));
            }
            self.expect(")")?;
        }
        if self.eat("FILTER ( WHERE") {
            self.filter(&mut operands, start)?;
        }
        if self.at("OVER") {
            return Err(self.expected("no window"));
        }
        self.node(Form::Call { name, is_distinct }, operands, start)
    }

    /// What follows `FILTER (WHERE`. An aggregate passes over the rows for which its input has no
    /// value, so `sum(x) FILTER (WHERE test)` becomes `sum(CASE WHEN test THEN x END)`.
    fn filter(&mut self, operands: &mut Vec<Expression>, start: &Span) -> Result<()> {
        let test = self.expression()?;
        self.expect(")")?;
        let input = if operands.is_empty() {
            // `count(*)` has no input, so it counts a constant.
            self.node(Form::Constant(1.into()), Vec::new(), start)?
        } else {
            operands.remove(0)
        };
        let filtered = self.node(Form::Logic(&CASE), vec![test, input], start)?;
        operands.insert(0, filtered);
        Ok(())
    }

    /// A constant, a parameter or a column.
    fn leaf(&mut self) -> Result<Form> {
        let form = match self.peek(0) {
            Token::Number(digits) => Form::Constant(self.number("", digits)?),
            Token::String(text) => Form::Constant(text.into()),
            Token::Bytes(bytes) => Form::Constant(bytes.clone().into()),
            Token::Word(_) if self.at("TRUE") => Form::Constant(true.into()),
            Token::Word(_) if self.at("FALSE") => Form::Constant(false.into()),
            Token::Parameter(name) => Form::Parameter(name.clone()),
            _ => return self.column(),
        };
        self.position += 1;
        Ok(form)
    }

    /// `name`, or `table.name`.
    fn column(&mut self) -> Result<Form> {
        if self.at_any(&NOT_COLUMNS) || self.is(1, "(") {
            return Err(self.expected("a value"));
        }
        let mut table = None;
        let mut name = self.name("a value or a column")?;
        if self.eat(".") {
            table = Some(name);
            name = self.column_name()?;
        }
        Ok(Form::Column { table, name })
    }

    /// The value of the number that is the next token.
    fn number(&self, sign: &str, digits: &str) -> Result<Value> {
        // It is read as JSON, which has a digit on each side of the point and no zeros in front:
        // `007`, `.5` and `1.` become `7`, `0.5` and `1.0`.
        let digits = digits.trim_start_matches('0');
        let starts_with_digit = digits.starts_with(|letter: char| letter.is_ascii_digit());
        let front = if starts_with_digit { "" } else { "0" };
        let back = if digits.ends_with('.') { "0" } else { "" };
        json::number(&format!("{sign}{front}{digits}{back}"))
            .map_err(|error| self.error(ErrorKind::Parse, error.message()))
    }
}
