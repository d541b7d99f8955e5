//! Tokens to a syntax tree, by recursive descent.
//!
//! The parser is our own because those that exist as crates do not take WHERE before SELECT. It
//! never goes back, and stops at the first error. This file has the steps that all parts of the
//! grammar share. They match *phrases*, which are keywords and symbols with spaces between them,
//! such as `"IF NOT EXISTS"` or `"CAST ("`:
//!
//! | Step | If the phrase comes next | If it does not |
//! |---|---|---|
//! | `at` | is true | is false |
//! | `eat` | takes it, and is true | is false |
//! | `expect` | takes it | is an error |

mod definition;
mod expression;
mod from;
mod primary;
mod query;
mod statement;
mod words;

use super::lexer::{Token, tokens};
use super::syntax::Statement;
use crate::error::quote;
use crate::lang::cursor::Cursor;
use crate::lang::name::Name;
use crate::program::{Span, Text};
use crate::{Error, ErrorKind, Result, limits};

pub struct Parsed {
    /// The gates that the script opens with `#allow`.
    pub gates: Vec<Name>,
    pub statements: Vec<(Statement, Span)>,
}

pub fn parse(source: &Text) -> Result<Parsed> {
    Parser::new(source, tokens)?.script()
}

type Parser<'a> = Cursor<'a, Token<'a>>;

/// Phrases.
impl Parser<'_> {
    /// Whether the token this far ahead is this symbol, or this keyword in whatever case.
    fn is(&self, ahead: usize, text: &str) -> bool {
        match self.peek(ahead) {
            Token::Word(word) | Token::Symbol(word) => word.eq_ignore_ascii_case(text),
            _ => false,
        }
    }

    fn at(&self, phrase: &str) -> bool {
        phrase
            .split(' ')
            .enumerate()
            .all(|(ahead, text)| self.is(ahead, text))
    }

    fn at_any(&self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.at(phrase))
    }

    fn at_end(&self) -> bool {
        *self.peek(0) == Token::End
    }

    fn eat(&mut self, phrase: &str) -> bool {
        let found = self.at(phrase);
        if found {
            self.position += phrase.split(' ').count();
        }
        found
    }

    /// Takes the first of these phrases that comes next. So a phrase must be listed before any
    /// other that it starts with.
    fn eat_any(&mut self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.eat(phrase))
    }

    /// As [`eat_any`](Self::eat_any), and gives what goes with the phrase.
    fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        for (phrase, choice) in choices {
            if self.eat(phrase) {
                return Some(*choice);
            }
        }
        None
    }

    fn expect(&mut self, phrase: &str) -> Result<()> {
        if self.eat(phrase) {
            Ok(())
        } else {
            Err(self.expected(&format!("`{phrase}`")))
        }
    }
}

/// Errors, which point at the next token.
impl Parser<'_> {
    fn error(&self, kind: ErrorKind, message: impl Into<String>) -> Error {
        self.source.error(kind, &self.span(), message)
    }

    /// An error for SQL that is valid elsewhere.
    fn refusal(&self, message: impl Into<String>) -> Error {
        self.error(ErrorKind::Unsupported, message)
    }

    /// The refusal of what comes next, if that is a known feature of other databases.
    fn unsupported(&self) -> Option<Error> {
        let (phrase, advice) = words::UNSUPPORTED
            .iter()
            .find(|(phrase, _)| self.at(phrase))?;
        let feature = phrase.trim_end_matches(" (");
        Some(self.refusal(format!("`{feature}` is not supported{advice}")))
    }

    /// The error for a token that does not fit. If it starts an unsupported feature, the error says
    /// that instead, and `what` is not shown.
    fn expected(&self, what: &str) -> Error {
        if let Some(refusal) = self.unsupported() {
            return refusal;
        }
        let found = match self.peek(0) {
            Token::End => "the end of the script".to_owned(),
            Token::Symbol(symbol) => format!("`{symbol}`"),
            Token::Word(word) if words::is_reserved(word) => {
                format!("the keyword {}", word.to_uppercase())
            }
            _ => quote(&self.source.text[self.span()]),
        };
        self.error(ErrorKind::Parse, format!("expected {what}, found {found}"))
    }
}

/// Names. `what` describes the name, for the error if there is none.
impl Parser<'_> {
    fn at_name(&self) -> bool {
        match self.peek(0) {
            Token::Word(word) => !words::is_reserved(word),
            Token::Quoted(_) => true,
            _ => false,
        }
    }

    fn name(&mut self, what: &str) -> Result<Name> {
        if matches!(self.peek(0), Token::Word(word) if words::is_reserved(word)) {
            let what = format!("{what} (a keyword as a name takes double quotes)");
            return Err(self.expected(&what));
        }
        self.any_name(what)
    }

    /// A name where nothing else could stand, so that a keyword is a name too.
    fn any_name(&mut self, what: &str) -> Result<Name> {
        let text = match self.peek(0) {
            Token::Word(word) => (*word).to_owned(),
            Token::Quoted(text) => text.clone(),
            _ => return Err(self.expected(what)),
        };
        Ok(self.take_name(text))
    }

    /// The name of a table or view, in lower case and without a qualifier.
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

    fn column_name(&mut self) -> Result<Name> {
        self.any_name("the name of a column")
    }

    /// `(a, b, c)`
    fn column_list(&mut self) -> Result<Vec<Name>> {
        self.enclosed_list(Parser::column_name)
    }

    /// Empty if no list comes next.
    fn optional_column_list(&mut self) -> Result<Vec<Name>> {
        if !self.at("(") || self.at_query(1) {
            return Ok(Vec::new());
        }
        self.column_list()
    }

    /// `AS name`, or a name alone, if either comes next.
    fn alias(&mut self) -> Result<Option<Name>> {
        let starts_clause = matches!(self.peek(0), Token::Word(word) if words::is_following(word));
        if self.eat("AS") {
            self.any_name("a name").map(Some)
        } else if self.at_name() && !starts_clause && self.unsupported().is_none() {
            self.name("a name").map(Some)
        } else {
            Ok(None)
        }
    }
}

/// Lists and nesting.
impl Parser<'_> {
    /// One or more items, with commas between them.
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
        self.expect(")")?;
        Ok(inside)
    }

    fn enclosed_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.enclosed(|parser| parser.list(item))
    }

    /// Parses one level deeper. The grammar recurses through this, so that no text can overflow the
    /// stack.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.nesting += 1;
        self.check_nesting(self.nesting)?;
        let parsed = parse(self);
        self.nesting -= 1;
        parsed
    }

    fn check_nesting(&self, depth: usize) -> Result<()> {
        if depth > limits::NESTING {
            let message = "this nests over 100 levels deep; move parts of it into WITH";
            return Err(self.error(ErrorKind::NestingLimit, message));
        }
        Ok(())
    }
}
