//! Tokens to a syntax tree, by recursive descent. The parsers that exist as crates do not take WHERE before SELECT.

mod expression;
mod query;
mod statement;
mod words;

use super::lexer::{Token, tokens};
use super::syntax::Statement;
use crate::error::quote;
use crate::lang::cursor::Cursor;
use crate::lang::datalog::syntax::Name;
use crate::program::{Span, Text};
use crate::{Error, ErrorKind, Result, limits};

/// The gates that a script opens, and its statements.
pub type Parsed = (Vec<Name>, Vec<(Statement, Span)>);

pub fn parse(source: &Text) -> Result<Parsed> {
    Parser::new(source, tokens)?.script()
}

type Parser<'a> = Cursor<'a, Token<'a>>;

impl Parser<'_> {
    /// Whether a token is this symbol, or this keyword in whatever case.
    fn is(&self, ahead: usize, text: &str) -> bool {
        matches!(self.peek(ahead), Token::Word(word) | Token::Symbol(word) if word.eq_ignore_ascii_case(text))
    }

    /// Whether these keywords and symbols, with spaces between them, come next.
    fn at(&self, phrase: &str) -> bool {
        phrase
            .split(' ')
            .enumerate()
            .all(|(ahead, text)| self.is(ahead, text))
    }

    fn eat(&mut self, phrase: &str) -> bool {
        let found = self.at(phrase);
        self.position += if found { phrase.split(' ').count() } else { 0 };
        found
    }

    /// What goes with the first of these phrases that comes next.
    fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices
            .iter()
            .find(|(phrase, _)| self.eat(phrase))
            .map(|(_, choice)| *choice)
    }

    fn refusal(&self, message: impl Into<String>) -> Error {
        self.source
            .error(ErrorKind::Unsupported, &self.span(), message)
    }

    fn unsupported(&self) -> Option<Error> {
        let (phrase, advice) = words::UNSUPPORTED
            .iter()
            .find(|(phrase, _)| self.at(phrase))?;
        let message = format!(
            "`{}` is not supported{advice}",
            phrase.trim_end_matches(" (")
        );
        Some(self.refusal(message))
    }

    fn expected(&self, what: &str) -> Error {
        let found = match self.peek(0) {
            Token::End => "the end of the script".to_owned(),
            Token::Symbol(symbol) => format!("`{symbol}`"),
            Token::Word(word) if words::is_reserved(word) => {
                format!("the keyword {}", word.to_uppercase())
            }
            _ => quote(&self.source.text[self.span()]),
        };
        let error = || {
            self.source.error(
                ErrorKind::Parse,
                &self.span(),
                format!("expected {what}, found {found}"),
            )
        };
        self.unsupported().unwrap_or_else(error)
    }

    fn expect(&mut self, phrase: &str) -> Result<()> {
        if self.eat(phrase) {
            Ok(())
        } else {
            Err(self.expected(&format!("`{phrase}`")))
        }
    }

    fn at_name(&self, ahead: usize) -> bool {
        match self.peek(ahead) {
            Token::Word(word) => !words::is_reserved(word),
            other => matches!(other, Token::Quoted(_)),
        }
    }

    fn name(&mut self, what: &str) -> Result<Name> {
        match self.peek(0) {
            Token::Word(_) if !self.at_name(0) => {
                Err(self.expected(&format!("{what} (a keyword as a name takes double quotes)")))
            }
            _ => self.any_name(what),
        }
    }

    /// Where nothing else could stand, a keyword is a name too.
    fn any_name(&mut self, what: &str) -> Result<Name> {
        let text = match self.peek(0) {
            Token::Word(word) => (*word).to_owned(),
            Token::Quoted(text) => text.clone(),
            _ => return Err(self.expected(what)),
        };
        Ok(self.take_name(text))
    }

    /// The name of a table or view, in lower case.
    fn table_name(&mut self) -> Result<Name> {
        let name = self.name("the name of a table")?;
        if self.at(".") {
            let message = "only queries can name another space; choose the space to change instead";
            return Err(self
                .source
                .error(ErrorKind::Unsupported, &name.span, message));
        }
        Ok(Name {
            text: name.text.to_lowercase(),
            ..name
        })
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Something in parentheses.
    fn enclosed<T>(&mut self, inside: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect("(")?;
        let inside = inside(self)?;
        self.expect(")").map(|()| inside)
    }

    /// Column names in parentheses, if any come next.
    fn column_names(&mut self) -> Result<Vec<Name>> {
        if !self.at("(") || self.at_query(1) {
            return Ok(Vec::new());
        }
        self.column_list()
    }

    fn column_list(&mut self) -> Result<Vec<Name>> {
        self.enclosed(|parser| parser.list(|parser| parser.any_name("the name of a column")))
    }

    fn check_nesting(&self, depth: usize) -> Result<()> {
        if depth > limits::NESTING {
            let message = "this nests over 100 levels deep; move parts of it into WITH";
            return Err(self
                .source
                .error(ErrorKind::NestingLimit, &self.span(), message));
        }
        Ok(())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.nesting += 1;
        self.check_nesting(self.nesting)?;
        let parsed = parse(self);
        self.nesting -= 1;
        parsed
    }
}
