//! Tokens to a syntax tree, by recursive descent. `docs/queries.md` gives the grammar.

use super::lexer::{Token, tokens};
use super::syntax::{Atom, Expression, ExpressionKind, Module, Name, Rule, Shape, Term, TermKind};
use crate::builtins::{Comparison, Operator};
use crate::error::quote;
use crate::lang::cursor::Cursor;
use crate::model::{Value, json};
use crate::program::{Span, Text};
use crate::{Error, ErrorKind, Result, limits};

pub fn parse(source: &Text) -> Result<Module> {
    Parser::new(source, tokens)?.module()
}

type Parser<'a> = Cursor<'a, Token<'a>>;

impl<'a> Parser<'a> {
    fn is(&self, ahead: usize, symbol: &'static str) -> bool {
        *self.peek(ahead) == Token::Symbol(symbol)
    }

    fn eat(&mut self, symbol: &'static str) -> bool {
        let found = self.is(0, symbol);
        self.position += usize::from(found);
        found
    }

    fn expected(&self, what: &str) -> Error {
        let found = match self.peek(0) {
            Token::End => "the end of the program".to_owned(),
            Token::Symbol(symbol) => format!("`{symbol}`"),
            _ => quote(&self.source.text[self.span()]),
        };
        self.source.error(
            ErrorKind::Parse,
            &self.span(),
            format!("expected {what}, found {found}"),
        )
    }

    fn expect(&mut self, symbol: &'static str, what: &str) -> Result<()> {
        if self.eat(symbol) {
            Ok(())
        } else {
            Err(self.expected(what))
        }
    }

    fn name(&mut self, what: &str) -> Result<Name> {
        match *self.peek(0) {
            Token::Name(text) => Ok(self.take_name(text.to_owned())),
            _ => Err(self.expected(what)),
        }
    }

    /// A word of either case, or any text in quotes.
    fn label(&mut self, what: &str) -> Result<Name> {
        match self.peek(0) {
            Token::Name(text) | Token::Variable(text) => Ok(self.take_name((*text).to_owned())),
            Token::String(text) => Ok(self.take_name(text.clone())),
            _ => Err(self.expected(what)),
        }
    }

    fn variable(&mut self) -> Result<Name> {
        match *self.peek(0) {
            Token::Variable(text) => Ok(self.take_name(text.to_owned())),
            _ => Err(self.expected("a variable, which starts with a capital")),
        }
    }

    /// Items with commas between them, up to and including `close`.
    fn list<T>(
        &mut self,
        close: &'static str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if !self.is(0, close) && !self.eat(",") {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    fn module(mut self) -> Result<Module> {
        let mut module = Module::default();
        while *self.peek(0) != Token::End {
            let start = self.span();
            if self.eat("#") {
                self.directive(&mut module)?;
            } else if !self.eat("?-") {
                module.rules.push(self.rule()?);
            } else if module.query.is_none() {
                module.query = Some((start, self.body()?));
            } else {
                return Err(self.source.error(
                    ErrorKind::Parse,
                    &start,
                    "a program has one query, and this is a second",
                ));
            }
        }
        Ok(module)
    }

    fn directive(&mut self, module: &mut Module) -> Result<()> {
        let Token::Name(directive @ ("allow" | "use" | "source")) = *self.peek(0) else {
            return Err(
                self.expected("`allow`, `use` or `source` after `#` (comments start with `//`)")
            );
        };
        self.position += 1;
        match directive {
            "allow" => module.allows.push(self.name("the name of a gate")?),
            "use" => module.uses.push(self.label("the name of a module")?),
            _ => {
                let name = self.name("the name of a relation")?;
                self.expect("(", "`(` and the source's attributes")?;
                module.sources.push((
                    name,
                    self.list(")", |parser| parser.label("an attribute's name"))?,
                ));
            }
        }
        self.eat(".");
        Ok(())
    }

    fn rule(&mut self) -> Result<Rule> {
        let name =
            self.name("a rule such as `name(x: X) :- …`, or a query such as `?- R{name: N}.`")?;
        let arguments = self.arguments()?;
        let head_span = self.since(&name.span);
        let next = self.eat("@");
        if next {
            if *self.peek(0) != Token::Name("next") {
                return Err(self.expected("`next` after `@`"));
            }
            self.position += 1;
        }
        let body = if self.eat(":-") {
            self.body()?
        } else {
            self.expect(".", "`:-` or `.`").map(|()| Vec::new())?
        };
        Ok(Rule {
            name,
            arguments,
            head_span,
            next,
            body,
        })
    }

    fn arguments(&mut self) -> Result<Vec<(Name, Expression)>> {
        self.expect("(", "`(`")?;
        self.list(")", |parser| {
            let what = "an attribute's name and `:`, as in `edge(from: A, to: B)`";
            if !parser.is(1, ":") {
                return Err(parser.expected(what));
            }
            let name = parser.label(what)?;
            parser.position += 1;
            Ok((name, parser.expression()?))
        })
    }

    fn body(&mut self) -> Result<Vec<Term>> {
        let mut terms = Vec::new();
        loop {
            let start = self.span();
            let kind = self.term()?;
            terms.push(Term {
                kind,
                span: self.since(&start),
            });
            if !self.eat(",") {
                return self
                    .expect(".", "`,` or the `.` that ends a rule")
                    .map(|()| terms);
            }
        }
    }

    /// Tells an atom from an expression: `f(x: 1)`, `f()`, `E{…}` and `space::…` are atoms.
    fn at_atom(&self) -> bool {
        let relation = matches!(self.peek(0), Token::Name(_))
            && self.is(1, "(")
            && (self.is(2, ")") || self.is(3, ":"));
        relation || self.is(1, "{") || self.is(1, "::")
    }

    fn term(&mut self) -> Result<TermKind> {
        let negated = self.eat("!");
        if self.at_atom() {
            let atom = self.atom()?;
            return Ok(if negated {
                TermKind::Not(atom)
            } else {
                TermKind::Atom(None, atom)
            });
        }
        if !negated && self.is(1, ":=") {
            return self.binding();
        }
        if !negated && self.is(0, "(") && self.is(2, ",") {
            self.position += 1;
            let targets = self.list(")", Parser::primary)?;
            self.expect(":=", "`:=` and a generator")?;
            return Ok(TermKind::Assign(targets, self.expression()?));
        }
        let left = self.expression()?;
        if !negated
            && let Some(comparison) = Comparison::ALL
                .into_iter()
                .find(|comparison| self.eat(comparison.symbol()))
        {
            return Ok(TermKind::Compare(left, comparison, self.expression()?));
        }
        if !matches!(left.kind, ExpressionKind::Call(..)) {
            let message = if negated {
                "`!` takes an atom or a call"
            } else {
                "expected an atom, a comparison or `:=` here"
            };
            return Err(self.source.error(ErrorKind::Parse, &left.span, message));
        }
        // A call on its own is a test.
        let outcome = Expression {
            kind: ExpressionKind::Constant((!negated).into()),
            span: left.span.clone(),
            depth: 0,
        };
        Ok(TermKind::Compare(left, Comparison::Equal, outcome))
    }

    fn binding(&mut self) -> Result<TermKind> {
        let result = self.variable()?;
        self.position += 1;
        if self.at_atom() {
            return Ok(TermKind::Atom(Some(result), self.atom()?));
        }
        if !matches!(self.peek(0), Token::Name(_))
            || !(self.is(1, ":") || matches!(self.peek(1), Token::Variable(_)))
        {
            let target = Expression {
                kind: ExpressionKind::Variable(result.text),
                span: result.span,
                depth: 0,
            };
            return Ok(TermKind::Assign(vec![target], self.expression()?));
        }
        let function = self.name("an aggregate")?;
        let mut inputs = Vec::new();
        while !self.eat(":") {
            if !inputs.is_empty() && *self.peek(0) == Token::Name("by") {
                self.position += 1;
            }
            inputs.push(
                self.variable()
                    .map_err(|_| self.expected("a variable, or `:` and an atom"))?,
            );
        }
        Ok(TermKind::Aggregate {
            result,
            function,
            inputs,
            atom: self.atom()?,
        })
    }

    fn atom(&mut self) -> Result<Atom> {
        let start = self.span();
        let space = if self.is(1, "::") {
            Some(self.label("the name of a space")?)
        } else {
            None
        };
        self.eat("::");
        let shape = if self.is(1, "{") {
            let entity = self.primary()?;
            self.position += 1;
            let fields = self.list("}", Parser::field)?;
            if fields.is_empty() {
                return Err(self.source.error(
                    ErrorKind::Parse,
                    &self.since(&start),
                    "name at least one attribute in `{…}`",
                ));
            }
            Shape::Record(entity, fields)
        } else {
            Shape::Relation(self.name("an atom")?, self.arguments()?)
        };
        Ok(Atom {
            space,
            shape,
            span: self.since(&start),
        })
    }

    /// A bare word before the colon is an attribute's name whatever its case, as in a CSV header.
    fn field(&mut self) -> Result<(Expression, Expression)> {
        let attribute =
            if matches!(self.peek(0), Token::Name(_) | Token::Variable(_)) && !self.is(1, "(") {
                let name = self.label("an attribute")?;
                Expression {
                    kind: ExpressionKind::Constant(name.text.into()),
                    span: name.span,
                    depth: 0,
                }
            } else {
                self.primary()?
            };
        self.expect(
            ":",
            "`:` after the attribute (put a name with spaces or signs in double quotes)",
        )?;
        Ok((attribute, self.expression()?))
    }

    fn expression(&mut self) -> Result<Expression> {
        self.operations(&[Operator::Add, Operator::Subtract], |parser| {
            parser.operations(
                &[Operator::Multiply, Operator::Divide, Operator::Remainder],
                Parser::primary,
            )
        })
    }

    fn operations(
        &mut self,
        operators: &[Operator],
        operand: fn(&mut Self) -> Result<Expression>,
    ) -> Result<Expression> {
        let mut left = operand(self)?;
        while let Some(&operator) = operators
            .iter()
            .find(|operator| self.eat(operator.symbol()))
        {
            let right = operand(self)?;
            left = self.binary(operator, left, right)?;
        }
        Ok(left)
    }

    fn binary(
        &self,
        operator: Operator,
        left: Expression,
        right: Expression,
    ) -> Result<Expression> {
        let (span, depth) = (self.since(&left.span), 1 + left.depth.max(right.depth));
        self.check_nesting(depth, &span)?;
        Ok(Expression {
            kind: ExpressionKind::Binary(operator, Box::new([left, right])),
            span,
            depth,
        })
    }

    fn check_nesting(&self, depth: usize, span: &Span) -> Result<()> {
        if depth > limits::NESTING {
            let message =
                "this expression nests over 100 levels deep; assign parts of it to variables";
            return Err(self.source.error(ErrorKind::NestingLimit, span, message));
        }
        Ok(())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.nesting += 1;
        self.check_nesting(self.nesting, &self.span())?;
        let parsed = parse(self);
        self.nesting -= 1;
        parsed
    }

    fn primary(&mut self) -> Result<Expression> {
        let start = self.span();
        if self.eat("(") {
            let inner = self.nested(Parser::expression)?;
            return self.expect(")", "`)`").map(|()| inner);
        }
        let negative = self.eat("-");
        let kind = match self.peek(0) {
            Token::Number(digits) => {
                let number = json::number(&format!("{}{digits}", if negative { "-" } else { "" }));
                ExpressionKind::Constant(number.map_err(|error| {
                    self.source
                        .error(ErrorKind::Parse, &self.span(), error.message())
                })?)
            }
            _ if negative => {
                let zero = Expression {
                    kind: ExpressionKind::Constant(Value::Integer(0)),
                    span: start,
                    depth: 0,
                };
                let operand = self.nested(Parser::primary)?;
                return self.binary(Operator::Subtract, zero, operand);
            }
            Token::String(text) => ExpressionKind::Constant(text.into()),
            Token::Name(word @ ("true" | "false")) => {
                ExpressionKind::Constant((*word == "true").into())
            }
            Token::Variable("_") => ExpressionKind::Wildcard,
            Token::Variable(name) => ExpressionKind::Variable((*name).to_owned()),
            Token::Parameter(name) => ExpressionKind::Parameter((*name).to_owned()),
            Token::Name(_) if self.is(1, "(") => return self.call(),
            Token::Name(_) => {
                return Err(
                    self.expected("a value (text takes double quotes, and variables a capital)")
                );
            }
            _ => return Err(self.expected("a value, a variable or an atom")),
        };
        self.position += 1;
        Ok(Expression {
            kind,
            span: self.since(&start),
            depth: 0,
        })
    }

    fn call(&mut self) -> Result<Expression> {
        let name = self.name("a function")?;
        self.position += 1;
        let arguments = self.nested(|parser| parser.list(")", Parser::expression))?;
        let (span, depth) = (
            self.since(&name.span),
            1 + arguments
                .iter()
                .map(|argument| argument.depth)
                .max()
                .unwrap_or(0),
        );
        self.check_nesting(depth, &span)?;
        Ok(Expression {
            kind: ExpressionKind::Call(name, arguments),
            span,
            depth,
        })
    }
}
