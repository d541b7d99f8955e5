//! Expressions, by precedence climbing.

use super::Parser;
use crate::builtins::function::Lazy;
use crate::builtins::{Comparison, Operator};
use crate::lang::datalog::syntax::Name;
use crate::lang::sql::lexer::Token;
use crate::lang::sql::syntax::{
    Body, Expression, Form, Item, Joined, Origin, Query, Select, Source, Use, With,
};
use crate::lang::sql::three_valued_logic::{
    AND, BETWEEN, CASE, COMPARISONS, EQUIV, EXISTS, IN, NOT, OR, SWITCH,
};
use crate::model::{Value, json};
use crate::program::Span;
use crate::{ErrorKind, Result};

/// How tightly an operator binds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Power {
    Loosest,
    Or,
    And,
    Comparison,
    Sum,
    Product,
    Concatenation,
}

const ARITHMETIC: [(Operator, Power); 5] = [
    (Operator::Add, Power::Sum),
    (Operator::Subtract, Power::Sum),
    (Operator::Multiply, Power::Product),
    (Operator::Divide, Power::Product),
    (Operator::Remainder, Power::Product),
];

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Result<Expression> {
        self.above(Power::Loosest)
    }

    pub(super) fn node(
        &self,
        form: Form,
        operands: Vec<Expression>,
        start: &Span,
    ) -> Result<Expression> {
        let depth = operands
            .iter()
            .map(|operand| operand.depth + 1)
            .max()
            .unwrap_or(0);
        self.check_nesting(depth).map(|()| Expression {
            form,
            operands,
            span: self.since(start),
            depth,
        })
    }

    fn negated_if(&self, negated: bool, test: Expression, start: &Span) -> Result<Expression> {
        if negated {
            self.node(Form::Logic(&NOT), vec![test], start)
        } else {
            Ok(test)
        }
    }

    fn call_of(&self, name: &str, start: &Span) -> Form {
        Form::Call(
            Name {
                text: name.to_owned(),
                span: self.since(start),
            },
            false,
        )
    }

    /// An expression whose operators all bind more tightly than `floor`.
    fn above(&mut self, floor: Power) -> Result<Expression> {
        self.nested(|parser| {
            let start = parser.span();
            let mut left = if parser.eat("NOT") {
                parser
                    .above(Power::And)
                    .and_then(|test| parser.negated_if(true, test, &start))
            } else {
                parser.primary()
            }?;
            loop {
                let before = parser.position;
                left = parser.operation(left, floor, &start)?;
                if parser.position == before {
                    return Ok(left);
                }
            }
        })
    }

    /// Applies the next operator to `left`, if there is one above `floor`.
    fn operation(&mut self, left: Expression, floor: Power, start: &Span) -> Result<Expression> {
        let chains: [(&str, Power, Option<&'static Lazy>); 3] = [
            ("OR", Power::Or, Some(&OR)),
            ("AND", Power::And, Some(&AND)),
            ("||", Power::Concatenation, None),
        ];
        if let Some((word, power, operator)) = chains
            .into_iter()
            .find(|chain| chain.1 > floor && self.at(chain.0))
        {
            let mut operands = vec![left];
            while self.eat(word) {
                operands.push(self.above(power)?);
            }
            return self.node(
                operator.map_or_else(|| self.call_of("concat", start), Form::Logic),
                operands,
                start,
            );
        }
        match ARITHMETIC
            .into_iter()
            .find(|(operator, power)| *power > floor && self.eat(operator.symbol()))
        {
            Some((operator, power)) => {
                let right = self.above(power)?;
                self.node(Form::Arithmetic(operator), vec![left, right], start)
            }
            None if floor < Power::Comparison => self.test(left, start),
            None => Ok(left),
        }
    }

    fn test(&mut self, left: Expression, start: &Span) -> Result<Expression> {
        let absence = [
            ("IS NULL", true),
            ("ISNULL", true),
            ("IS NOT NULL", false),
            ("NOTNULL", false),
        ];
        if let Some(negated) = self.choice(&absence) {
            return self.negated_if(
                negated,
                self.node(Form::Logic(&EXISTS), vec![left], start)?,
                start,
            );
        }
        let truths = [
            ("IS TRUE", (false, false)),
            ("IS FALSE", (false, true)),
            ("IS NOT TRUE", (true, false)),
            ("IS NOT FALSE", (true, true)),
        ];
        if let Some((negated, is_false)) = self.choice(&truths) {
            let test = self.node(
                Form::Logic(if is_false { &NOT } else { &AND }),
                vec![left],
                start,
            )?;
            let otherwise =
                self.node(Form::Constant(false.into()), Vec::new(), &self.since(start))?;
            return self.negated_if(
                negated,
                self.node(
                    self.call_of("coalesce", start),
                    vec![test, otherwise],
                    start,
                )?,
                start,
            );
        }
        let sameness = [
            ("IS NOT DISTINCT FROM", false),
            ("IS DISTINCT FROM", true),
            ("IS NOT", true),
            ("IS", false),
            ("EQUIV", false),
        ];
        let spelled = |position: &usize| {
            self.at(COMPARISONS[*position].name) || self.at(Comparison::ALL[*position].symbol())
        };
        let comparison = (0..COMPARISONS.len())
            .find(spelled)
            .map(|position| (&COMPARISONS[position], false));
        self.position += usize::from(comparison.is_some());
        if let Some((operator, negated)) =
            comparison.or_else(|| Some((&EQUIV, self.choice(&sameness)?)))
        {
            let right = self.above(Power::Comparison)?;
            return self.negated_if(
                negated,
                self.node(Form::Logic(operator), vec![left, right], start)?,
                start,
            );
        }
        let negated = ["IN", "BETWEEN", "LIKE"]
            .iter()
            .any(|word| self.is(1, word))
            && self.eat("NOT");
        let (form, operands) = if self.eat("BETWEEN") {
            let low = self.above(Power::Comparison)?;
            self.expect("AND")?;
            (
                Form::Logic(&BETWEEN),
                vec![left, low, self.above(Power::Comparison)?],
            )
        } else if self.eat("LIKE") {
            let mut operands = vec![self.above(Power::Comparison)?, left];
            operands.extend(self.eat("ESCAPE").then(|| self.primary()).transpose()?);
            (self.call_of("like", start), operands)
        } else if self.eat("IN") {
            self.members(left)?
        } else {
            // `NOT GLOB` and the like are refused by their own name.
            self.position +=
                usize::from(self.at("NOT GLOB") || self.at("NOT REGEXP") || self.at("NOT ILIKE"));
            return Ok(left);
        };
        self.negated_if(negated, self.node(form, operands, start)?, start)
    }

    fn members(&mut self, left: Expression) -> Result<(Form, Vec<Expression>)> {
        let query = if !self.at("(") {
            // `IN name` is `IN (SELECT * FROM name)`.
            let name = self.table_name()?;
            let span = name.span.clone();
            let origin = Origin::Named {
                qualifier: None,
                name,
                as_of: None,
            };
            let from = Some(Joined {
                first: Source {
                    origin,
                    alias: None,
                    span: span.clone(),
                },
                joins: Vec::new(),
            });
            let items = vec![Item::All(None, span.clone())];
            let select = Select {
                items,
                from,
                span: span.clone(),
                ..Select::default()
            };
            Query::of(With::default(), Body::Select(Box::new(select)), span)
        } else if self.at_query(1) {
            self.enclosed(Parser::query)?
        } else {
            let items = if self.eat("( )") {
                Vec::new()
            } else {
                self.enclosed(|parser| parser.list(Parser::expression))?
            };
            return Ok((Form::Logic(&IN), [left].into_iter().chain(items).collect()));
        };
        Ok((Form::Subquery(Use::In, Box::new(query)), vec![left]))
    }

    pub(super) fn primary(&mut self) -> Result<Expression> {
        let start = self.span();
        let (form, operands) = if self.at("(") && !self.at_query(1) {
            let inner = self.enclosed(|parser| {
                parser
                    .expression()
                    .and_then(|inner| parser.refuse_row(inner))
            })?;
            return Ok(Expression {
                span: self.since(&start),
                ..inner
            });
        } else if self.at("(") || (self.at("EXISTS (") && self.at_query(2)) {
            let purpose = if self.eat("EXISTS") {
                Use::Exists
            } else {
                Use::Value
            };
            (
                Form::Subquery(purpose, Box::new(self.enclosed(Parser::query)?)),
                Vec::new(),
            )
        } else if self.eat("EXISTS") {
            (Form::Logic(&EXISTS), vec![self.nested(Parser::primary)?])
        } else if self.eat("CASE") {
            self.case()?
        } else if self.eat("CAST (") {
            let operand = self.expression()?;
            self.expect("AS")?;
            let of = self.column_type()?.ok_or_else(|| self.expected("a type"))?;
            self.expect(")").map(|()| (Form::Cast(of), vec![operand]))?
        } else if self.eat("+") {
            return self.nested(Parser::primary);
        } else if self.at("-") && !matches!(self.peek(1), Token::Number(_)) {
            self.position += 1;
            let zero = self.node(Form::Constant(0.into()), Vec::new(), &start)?;
            (
                Form::Arithmetic(Operator::Subtract),
                vec![zero, self.nested(Parser::primary)?],
            )
        } else if self.at_name(0)
            && self.is(1, "(")
            && !["ANY", "ALL", "ROLLUP", "CUBE"]
                .iter()
                .any(|word| self.at(word))
        {
            self.call()?
        } else {
            (self.leaf()?, Vec::new())
        };
        self.node(form, operands, &start)
    }

    fn refuse_row(&self, first: Expression) -> Result<Expression> {
        if self.at(",") {
            let message = "row values such as `(a, b)` are not supported; compare each column";
            return Err(self.refusal(message));
        }
        Ok(first)
    }

    fn leaf(&mut self) -> Result<Form> {
        let negative = self.eat("-");
        let value: Value = match self.peek(0) {
            Token::Number(digits) => {
                // JSON has a digit on each side of the point, and no zeros in front.
                let (zero, digits) = ("0", digits.trim_start_matches('0'));
                let front = if digits.starts_with(|letter: char| letter.is_ascii_digit()) {
                    ""
                } else {
                    zero
                };
                let back = if digits.ends_with('.') { zero } else { "" };
                let number = json::number(&format!(
                    "{}{front}{digits}{back}",
                    if negative { "-" } else { "" }
                ));
                number.map_err(|error| {
                    self.source
                        .error(ErrorKind::Parse, &self.span(), error.message())
                })?
            }
            Token::String(text) => text.into(),
            Token::Bytes(bytes) => bytes.clone().into(),
            Token::Word(_) if self.at("TRUE") || self.at("FALSE") => self.at("TRUE").into(),
            Token::Parameter(name) => {
                let name = name.clone();
                self.position += 1;
                return Ok(Form::Parameter(name));
            }
            _ if [
                "CURRENT_TIMESTAMP",
                "CURRENT_DATE",
                "CURRENT_TIME",
                "GROUPING SETS",
            ]
            .iter()
            .any(|word| self.at(word))
                || self.is(1, "(") =>
            {
                return Err(self.expected("a value"));
            }
            _ => {
                let first = self.name("a value or a column")?;
                return Ok(if self.eat(".") {
                    Form::Column(Some(first), self.any_name("the name of a column")?)
                } else {
                    Form::Column(None, first)
                });
            }
        };
        self.position += 1;
        Ok(Form::Constant(value))
    }

    fn case(&mut self) -> Result<(Form, Vec<Expression>)> {
        let mut operands: Vec<_> = (!self.at("WHEN"))
            .then(|| self.expression())
            .transpose()?
            .into_iter()
            .collect();
        let operator = if operands.is_empty() { &CASE } else { &SWITCH };
        self.expect("WHEN")?;
        loop {
            operands.push(self.expression()?);
            self.expect("THEN")?;
            operands.push(self.expression()?);
            if !self.eat("WHEN") {
                operands.extend(self.clause("ELSE")?);
                return self
                    .expect("END")
                    .map(|()| (Form::Logic(operator), operands));
            }
        }
    }

    fn call(&mut self) -> Result<(Form, Vec<Expression>)> {
        let (start, name) = (self.span(), self.name("a function")?);
        let (mut is_distinct, mut operands) = (false, Vec::new());
        if !self.eat("( * )") && !self.eat("( )") {
            operands = self.enclosed(|parser| {
                is_distinct = parser.eat("DISTINCT");
                let operands = parser.list(Parser::expression)?;
                if parser.at("ORDER BY") {
                    let message =
                        "ORDER BY within an aggregate is not supported; `group_concat` sorts by its values";
                    return Err(parser.refusal(message));
                }
                Ok(operands)
            })?;
        }
        // An aggregate passes over the rows for which its input has no value.
        if self.eat("FILTER ( WHERE") {
            let test = self.expression()?;
            self.expect(")")?;
            let one = || self.node(Form::Constant(1.into()), Vec::new(), &start);
            let input = if operands.is_empty() {
                one()?
            } else {
                operands.remove(0)
            };
            operands.insert(0, self.node(Form::Logic(&CASE), vec![test, input], &start)?);
        }
        if self.at("OVER") {
            Err(self.expected("no window"))
        } else {
            Ok((Form::Call(name, is_distinct), operands))
        }
    }
}
