//! Text to tokens.

use crate::model::json;
use crate::program::{Span, Text};
use crate::{ErrorKind, Result};

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    /// Starts with a letter that is not a capital.
    Name(&'a str),
    /// Starts with a capital or `_`.
    Variable(&'a str),
    Parameter(&'a str),
    /// Without its sign. The parser converts it, so that the least integer can be written.
    Number(&'a str),
    String(String),
    Symbol(&'static str),
    End,
}

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 27] = [
    ":-", "?-", ":=", "::", "==", "!=", "<=", ">=", "(", ")", "{", "}", ",", ".", ":", "!", "<",
    ">", "+", "-", "*", "/", "%", "@", "#", "[", "]",
];

pub fn tokens(source: &Text) -> Result<Vec<(Token<'_>, Span)>> {
    let text = source.text.as_str();
    let mut tokens: Vec<(Token<'_>, Span)> = Vec::new();
    let mut depth = 0_usize;
    let mut rest = text.strip_prefix('\u{feff}').unwrap_or(text);
    loop {
        rest = rest.trim_start();
        let start = text.len() - rest.len();
        let Some(first) = rest.chars().next() else {
            break;
        };
        let fail = |length: usize, message: &str| {
            source.error(ErrorKind::Parse, &(start..start + length), message)
        };
        let (token, length) = if rest.starts_with("//") {
            rest = rest.trim_start_matches(|letter| letter != '\n' && letter != '\r');
            continue;
        } else if first.is_alphabetic() || first == '_' {
            let word = word(rest);
            (
                if first.is_uppercase() || first == '_' {
                    Token::Variable(word)
                } else {
                    Token::Name(word)
                },
                word.len(),
            )
        } else if first == '$' && !word(&rest[1..]).is_empty() {
            let name = word(&rest[1..]);
            (Token::Parameter(name), 1 + name.len())
        } else if first.is_ascii_digit() {
            let number = number(rest);
            (Token::Number(number), number.len())
        } else if first == '"' {
            let length = string_length(rest)
                .ok_or_else(|| fail(1, "this string has no closing quote on its line"))?;
            let string = serde_json::from_str(&rest[..length].replace('\t', "\\t"));
            let bad_escape = |error| {
                fail(
                    length,
                    &format!("strings are written as in JSON: {}", json::describe(&error)),
                )
            };
            (Token::String(string.map_err(bad_escape)?), length)
        } else if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol)) {
            // Inside brackets, `x:-1` is an attribute and a negative number.
            let symbol = if symbol == ":-" && depth > 0 {
                ":"
            } else {
                symbol
            };
            match symbol {
                "(" | "{" => depth += 1,
                ")" | "}" => depth = depth.saturating_sub(1),
                _ => {}
            }
            (Token::Symbol(symbol), symbol.len())
        } else {
            let advice = match first {
                '=' => "; compare with `==`, or assign with `:=`",
                '\'' | '“' | '”' | '‘' | '’' => "; strings take straight double quotes",
                '$' => "; a parameter is written `$name`",
                _ => "",
            };
            return Err(fail(
                first.len_utf8(),
                &format!("unexpected {first:?}{advice}"),
            ));
        };
        tokens.push((token, start..start + length));
        rest = &rest[length..];
    }
    let end = tokens.last().map_or(0, |(_, span)| span.end);
    tokens.push((Token::End, end..end));
    Ok(tokens)
}

pub(crate) fn word(text: &str) -> &str {
    &text[..text
        .find(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .unwrap_or(text.len())]
}

/// A point belongs to the number only before a digit, since a point also ends a rule.
pub(crate) fn number(text: &str) -> &str {
    let digits = |from: usize| text[from..].bytes().take_while(u8::is_ascii_digit).count();
    let mut end = digits(0);
    for marks in [&["."][..], &["e", "E", "e+", "E+", "e-", "E-"]] {
        if let Some(mark) = marks
            .iter()
            .find(|mark| text[end..].starts_with(**mark) && digits(end + mark.len()) > 0)
        {
            end += mark.len() + digits(end + mark.len());
        }
    }
    &text[..end]
}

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
