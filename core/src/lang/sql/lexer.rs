//! SQL text to tokens.
//!
//! Keywords are not told from names here, since most of them can be names too. The parser decides.

use data_encoding::HEXLOWER_PERMISSIVE;

use crate::lang::datalog::lexer::{number, word};
use crate::program::{Span, Text};
use crate::{Error, ErrorKind, Result};

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    /// A keyword or a name.
    Word(&'a str),
    /// A name in double quotes, backticks or square brackets.
    Quoted(String),
    String(String),
    Bytes(Vec<u8>),
    Number(&'a str),
    /// A parameter's name, without its sign. A bare `?` is named by its number.
    Parameter(String),
    Symbol(&'static str),
    End,
}

/// Longer symbols come before their prefixes. Some are here only to be refused by name.
const SYMBOLS: [&str; 27] = [
    "->", "::", "<<", ">>", "||", "==", "!=", "<>", "<=", ">=", "(", ")", ",", ".", ";", "=", "<",
    ">", "+", "-", "*", "/", "%", "#", "&", "|", "~",
];

const BYTE_ORDER_MARK: char = '\u{feff}';

/// The tokens of a text. The last is [`Token::End`].
pub fn tokens(source: &Text) -> Result<Vec<(Token<'_>, Span)>> {
    let text = source.text.as_str();
    let mut lexer = Lexer {
        source,
        rest: text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text),
        highest_parameter: 0,
    };
    let mut tokens = Vec::new();
    loop {
        lexer.skip_spaces_and_comments()?;
        let Some(first) = lexer.rest.chars().next() else {
            break;
        };
        let start = lexer.offset();
        let token = lexer.token(first)?;
        tokens.push((token, start..lexer.offset()));
    }
    // An error at the end points just after the last token, and not after trailing comments.
    let end = tokens.last().map_or(0, |(_, span)| span.end);
    tokens.push((Token::End, end..end));
    Ok(tokens)
}

struct Lexer<'a> {
    source: &'a Text,
    /// The text that is still to be read.
    rest: &'a str,
    /// The highest number that a parameter has had. A bare `?` takes the next.
    highest_parameter: u64,
}

impl<'a> Lexer<'a> {
    fn offset(&self) -> usize {
        self.source.text.len() - self.rest.len()
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    /// An error that points at the next character.
    fn error(&self, message: &str) -> Error {
        let start = self.offset();
        let length = self.rest.chars().next().map_or(0, char::len_utf8);
        self.source
            .error(ErrorKind::Parse, &(start..start + length), message)
    }

    fn skip_spaces_and_comments(&mut self) -> Result<()> {
        loop {
            self.rest = self.rest.trim_start();
            if self.rest.starts_with("--") {
                let is_in_line = |letter| letter != '\n' && letter != '\r';
                self.rest = self.rest.trim_start_matches(is_in_line);
            } else if let Some(comment) = self.rest.strip_prefix("/*") {
                let Some((_, after)) = comment.split_once("*/") else {
                    return Err(self.error("this comment has no closing `*/`"));
                };
                self.rest = after;
            } else {
                return Ok(());
            }
        }
    }

    /// Takes the next token, which starts with `first`.
    fn token(&mut self, first: char) -> Result<Token<'a>> {
        let after = &self.rest[first.len_utf8()..];
        match first {
            '\'' => self.quoted().map(Token::String),
            '"' | '`' | '[' => self.quoted().map(Token::Quoted),
            'x' | 'X' if after.starts_with('\'') => self.blob(),
            '$' | ':' | '@' | '?' if !word(after).is_empty() => Ok(self.named_parameter()),
            '?' => {
                self.take(1);
                self.highest_parameter += 1;
                Ok(Token::Parameter(self.highest_parameter.to_string()))
            }
            '0'..='9' | '.' if !number(self.rest).is_empty() => self.number(),
            _ if first.is_alphabetic() || first == '_' => {
                Ok(Token::Word(self.take(word(self.rest).len())))
            }
            _ => self.symbol(first),
        }
    }

    fn quoted(&mut self) -> Result<String> {
        let Some(Quotation { inside, length }) = quotation(self.rest) else {
            return Err(self.error("this quote is never closed"));
        };
        self.take(length);
        Ok(inside)
    }

    fn blob(&mut self) -> Result<Token<'a>> {
        if let Some(Quotation { inside, length }) = quotation(&self.rest[1..])
            && let Ok(bytes) = HEXLOWER_PERMISSIVE.decode(inside.as_bytes())
        {
            self.take(1 + length);
            return Ok(Token::Bytes(bytes));
        }
        Err(self.error("a blob is pairs of hexadecimal digits, as in x'00ff'"))
    }

    fn named_parameter(&mut self) -> Token<'a> {
        self.take(1);
        let name = self.take(word(self.rest).len());
        if let Ok(number) = name.parse::<u32>() {
            self.highest_parameter = self.highest_parameter.max(number.into());
        }
        Token::Parameter(name.to_owned())
    }

    fn number(&mut self) -> Result<Token<'a>> {
        let digits = number(self.rest);
        // SQL writes `1.` for a double, where PomoLogic would leave the point to end a rule.
        let ends_in_point =
            self.rest[digits.len()..].starts_with('.') && !digits.contains(['.', 'e', 'E']);
        let length = digits.len() + usize::from(ends_in_point);
        if !word(&self.rest[length..]).is_empty() {
            let message = "this is neither a number nor a name; put a name in double quotes";
            return Err(self.error(message));
        }
        Ok(Token::Number(self.take(length)))
    }

    fn symbol(&mut self, first: char) -> Result<Token<'a>> {
        let comes_next = |symbol: &&str| self.rest.starts_with(symbol);
        if let Some(symbol) = SYMBOLS.into_iter().find(comes_next) {
            self.take(symbol.len());
            return Ok(Token::Symbol(symbol));
        }
        let advice = if "“”‘’".contains(first) {
            "; text takes straight single quotes"
        } else {
            ""
        };
        Err(self.error(&format!("unexpected {first:?}{advice}")))
    }
}

struct Quotation {
    /// What is between the quotes, where a doubled closing quote stands for one.
    inside: String,
    /// The bytes that it takes in the text, with both quotes.
    length: usize,
}

/// The quotation that `text` starts with, or `None` if it is never closed.
fn quotation(text: &str) -> Option<Quotation> {
    let close = if text.starts_with('[') {
        "]"
    } else {
        &text[..1]
    };
    let mut length = 1;
    loop {
        length += text[length..].find(close)? + 1;
        let is_doubled = text[length..].starts_with(close);
        if !is_doubled {
            let inside = text[1..length - 1].replace(&close.repeat(2), close);
            return Some(Quotation { inside, length });
        }
        length += 1;
    }
}
