//! Tokens to a syntax tree, by recursive descent. `docs/queries.md` describes the language.
//!
//! ```text
//! module    = { directive | rule | "?-" body }
//! directive = "#" ( "allow" name | "use" label | "source" name "(" label, … ")" ) [ "." ]
//! rule      = name arguments [ "@" "next" ] ( ":-" body | "." )
//! arguments = "(" label ":" expression, … ")"
//! body      = term { "," term } "."
//! ```
//!
//! `term` and `expression` give the rest. The parser never goes back: where two forms start alike,
//! it looks up to three tokens further ahead.

mod expression;
mod term;

use super::lexer::{Token, tokens};
use super::syntax::{Expression, Module, Name, Query, Rule, Source, Term};
use crate::error::quote;
use crate::lang::cursor::Cursor;
use crate::program::{Span, Text};
use crate::{Error, ErrorKind, Result};

pub fn parse(source: &Text) -> Result<Module> {
    Parser::new(source, tokens)?.module()
}

type Parser<'a> = Cursor<'a, Token<'a>>;

/// Programs, directives and rules.
impl Parser<'_> {
    fn module(mut self) -> Result<Module> {
        let mut module = Module::default();
        while *self.peek(0) != Token::End {
            let start = self.span();
            if self.eat("#") {
                self.directive(&mut module)?;
            } else if self.eat("?-") {
                if module.query.is_some() {
                    return Err(self.error(&start, "a program has one query, and this is a second"));
                }
                let body = self.body()?;
                module.query = Some(Query { start, body });
            } else {
                module.rules.push(self.rule()?);
            }
        }
        Ok(module)
    }

    /// What follows a `#`.
    fn directive(&mut self, module: &mut Module) -> Result<()> {
        if self.eat_word("allow") {
            module.allows.push(self.name("the name of a gate")?);
        } else if self.eat_word("use") {
            module.uses.push(self.label("the name of a module")?);
        } else if self.eat_word("source") {
            let name = self.name("the name of a relation")?;
            self.expect("(", "`(` and the source's attributes")?;
            let attributes = self.list(")", |parser| parser.label("an attribute's name"))?;
            module.sources.push(Source { name, attributes });
        } else {
            let what = "`allow`, `use` or `source` after `#` (comments start with `//`)";
            return Err(self.expected(what));
        }
        self.eat(".");
        Ok(())
    }

    fn rule(&mut self) -> Result<Rule> {
        let what = "a rule such as `name(x: X) :- …`, or a query such as `?- R{name: N}.`";
        let name = self.name(what)?;
        let arguments = self.arguments()?;
        let head_span = self.since(&name.span);
        let is_next = self.eat("@");
        if is_next && !self.eat_word("next") {
            return Err(self.expected("`next` after `@`"));
        }
        let body = if self.eat(":-") {
            self.body()?
        } else {
            self.expect(".", "`:-` or `.`")?;
            Vec::new()
        };
        Ok(Rule {
            name,
            arguments,
            head_span,
            is_next,
            body,
        })
    }

    fn arguments(&mut self) -> Result<Vec<(Name, Expression)>> {
        self.expect("(", "`(`")?;
        self.list(")", |parser| {
            let what = "an attribute's name and `:`, as in `edge(from: A, to: B)`";
            // Look for the colon first, so that the error for `edge(A, B)` points at the `A`.
            if !parser.is(1, ":") {
                return Err(parser.expected(what));
            }
            let name = parser.label(what)?;
            parser.skip(":");
            Ok((name, parser.expression()?))
        })
    }

    fn body(&mut self) -> Result<Vec<Term>> {
        let mut terms = vec![self.term()?];
        while self.eat(",") {
            terms.push(self.term()?);
        }
        self.expect(".", "`,` or the `.` that ends a rule")?;
        Ok(terms)
    }
}

/// Single tokens. A parameter `what` tells an error what was expected.
impl Parser<'_> {
    /// Whether the token this far ahead is the symbol.
    fn is(&self, ahead: usize, symbol: &'static str) -> bool {
        *self.peek(ahead) == Token::Symbol(symbol)
    }

    /// Takes the symbol if it is next, and says whether it was.
    fn eat(&mut self, symbol: &'static str) -> bool {
        let found = self.is(0, symbol);
        if found {
            self.position += 1;
        }
        found
    }

    fn eat_word(&mut self, word: &'static str) -> bool {
        let found = *self.peek(0) == Token::Name(word);
        if found {
            self.position += 1;
        }
        found
    }

    /// Takes a symbol that was seen by looking ahead.
    fn skip(&mut self, symbol: &'static str) {
        debug_assert!(self.is(0, symbol));
        self.position += 1;
    }

    fn expect(&mut self, symbol: &'static str, what: &str) -> Result<()> {
        if self.eat(symbol) {
            Ok(())
        } else {
            Err(self.expected(what))
        }
    }

    fn error(&self, span: &Span, message: impl Into<String>) -> Error {
        self.source.error(ErrorKind::Parse, span, message)
    }

    /// The error for finding the next token in place of `what`.
    fn expected(&self, what: &str) -> Error {
        let found = match self.peek(0) {
            Token::End => "the end of the program".to_owned(),
            Token::Symbol(symbol) => format!("`{symbol}`"),
            _ => quote(&self.source.text[self.span()]),
        };
        self.error(&self.span(), format!("expected {what}, found {found}"))
    }

    /// A word that does not start with a capital.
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

    fn variable(&mut self, what: &str) -> Result<Name> {
        match *self.peek(0) {
            Token::Variable(text) => Ok(self.take_name(text.to_owned())),
            _ => Err(self.expected(what)),
        }
    }

    /// Items with commas between them, up to and including `close`. A last comma is allowed.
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
}
