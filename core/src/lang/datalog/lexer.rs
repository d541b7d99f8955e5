//! Text to tokens.
//!
//! There are no reserved words: the parser tells `true`, `next` and `by` from other names. White
//! space and comments, from `//` to the end of the line, give no tokens.

use crate::model::json;
use crate::program::{Span, Text};
use crate::{Error, ErrorKind, Result};

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    /// Starts with a letter that is not a capital.
    Name(&'a str),
    /// Starts with a capital or `_`.
    Variable(&'a str),
    /// Without its `$`.
    Parameter(&'a str),
    /// Without its sign. The parser converts it, so that the least integer can be written.
    Number(&'a str),
    /// With its escapes decoded.
    String(String),
    Symbol(&'static str),
    End,
}

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 27] = [
    ":-", "?-", ":=", "::", "==", "!=", "<=", ">=", "(", ")", "{", "}", ",", ".", ":", "!", "<",
    ">", "+", "-", "*", "/", "%", "@", "#", "[", "]",
];

const BYTE_ORDER_MARK: char = '\u{feff}';

/// The tokens of a text with their places. The last is [`Token::End`].
pub fn tokens(source: &Text) -> Result<Vec<(Token<'_>, Span)>> {
    let text = source.text.as_str();
    let mut lexer = Lexer {
        source,
        rest: text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text),
        open_brackets: 0,
    };
    let mut tokens = Vec::new();
    while let Some(first) = lexer.skip_blanks() {
        let start = lexer.position();
        let token = lexer.token(first)?;
        tokens.push((token, start..lexer.position()));
    }
    // An error at the end points just after the last token, and not past comments or blank lines.
    let end = tokens.last().map_or(0, |(_, span)| span.end);
    tokens.push((Token::End, end..end));
    Ok(tokens)
}

struct Lexer<'a> {
    source: &'a Text,
    /// The text that is still to be read.
    rest: &'a str,
    open_brackets: usize,
}

impl<'a> Lexer<'a> {
    fn position(&self) -> usize {
        self.source.text.len() - self.rest.len()
    }

    /// Moves past `part`, with which the rest starts, and returns it.
    fn take<'p>(&mut self, part: &'p str) -> &'p str {
        self.rest = &self.rest[part.len()..];
        part
    }

    /// An error that points at the next `length` bytes.
    fn error(&self, length: usize, message: impl Into<String>) -> Error {
        let start = self.position();
        let span = start..start + length;
        self.source.error(ErrorKind::Parse, &span, message)
    }

    /// Skips white space and comments, and returns the character after them.
    fn skip_blanks(&mut self) -> Option<char> {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with("//") {
            let is_in_line = |letter| letter != '\n' && letter != '\r';
            self.rest = self.rest.trim_start_matches(is_in_line).trim_start();
        }
        self.rest.chars().next()
    }

    /// Takes the token that starts with `first`.
    fn token(&mut self, first: char) -> Result<Token<'a>> {
        if first.is_alphabetic() || first == '_' {
            let word = self.take(word(self.rest));
            let is_variable = first.is_uppercase() || first == '_';
            Ok(if is_variable {
                Token::Variable(word)
            } else {
                Token::Name(word)
            })
        } else if first == '$' && !word(&self.rest[1..]).is_empty() {
            self.take("$");
            Ok(Token::Parameter(self.take(word(self.rest))))
        } else if first.is_ascii_digit() {
            Ok(Token::Number(self.take(number(self.rest))))
        } else if first == '"' {
            self.string().map(Token::String)
        } else if let Some(symbol) = self.symbol() {
            Ok(Token::Symbol(symbol))
        } else {
            Err(self.unexpected(first))
        }
    }

    fn string(&mut self) -> Result<String> {
        let Some(length) = string_length(self.rest) else {
            return Err(self.error(1, "this string has no closing quote on its line"));
        };
        let quoted = &self.rest[..length];
        // Unlike JSON, a string may hold a tab as it is.
        let string = serde_json::from_str(&quoted.replace('\t', "\\t")).map_err(|error| {
            let reason = json::describe(&error);
            self.error(length, format!("strings are written as in JSON: {reason}"))
        })?;
        self.take(quoted);
        Ok(string)
    }

    fn symbol(&mut self) -> Option<&'static str> {
        let mut symbols = SYMBOLS.into_iter();
        let mut symbol = symbols.find(|symbol| self.rest.starts_with(symbol))?;
        match symbol {
            // Inside brackets, `x:-1` is an attribute and a negative number.
            ":-" if self.open_brackets > 0 => symbol = ":",
            "(" | "{" => self.open_brackets += 1,
            ")" | "}" => self.open_brackets = self.open_brackets.saturating_sub(1),
            _ => {}
        }
        Some(self.take(symbol))
    }

    fn unexpected(&self, letter: char) -> Error {
        let advice = match letter {
            '=' => "; compare with `==`, or assign with `:=`",
            '\'' | '“' | '”' | '‘' | '’' => "; strings take straight double quotes",
            '$' => "; a parameter is written `$name`",
            _ => "",
        };
        self.error(letter.len_utf8(), format!("unexpected {letter:?}{advice}"))
    }
}

/// The letters, digits and underscores with which a text starts.
pub(crate) fn word(text: &str) -> &str {
    let end = text.find(|letter: char| !letter.is_alphanumeric() && letter != '_');
    &text[..end.unwrap_or(text.len())]
}

/// The number with which a text starts: digits, then perhaps a fraction, then perhaps an exponent.
pub(crate) fn number(text: &str) -> &str {
    let mut end = digit_count(text);
    end += marked_digits_length(&text[end..], &["."]);
    end += marked_digits_length(&text[end..], &["e", "E", "e+", "E+", "e-", "E-"]);
    &text[..end]
}

/// The length of one of `marks` and the digits after it, or 0 if the text does not start so.
fn marked_digits_length(text: &str, marks: &[&str]) -> usize {
    for mark in marks {
        // A mark without digits is not part of the number: a point also ends a rule.
        let digits = text.strip_prefix(mark).map_or(0, digit_count);
        if digits > 0 {
            return mark.len() + digits;
        }
    }
    0
}

fn digit_count(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

/// The length, with both quotes, of the string that starts a text, if it ends on the same line.
fn string_length(text: &str) -> Option<usize> {
    let mut escaped = false;
    for (position, byte) in text.bytes().enumerate().skip(1) {
        match byte {
            b'\n' | b'\r' => return None,
            b'"' if !escaped => return Some(position + 1),
            _ => escaped = byte == b'\\' && !escaped,
        }
    }
    None
}
