//! SQL text to tokens.

use data_encoding::HEXLOWER_PERMISSIVE;

use crate::lang::datalog::lexer::{number, word};
use crate::program::{Span, Text};
use crate::{ErrorKind, Result};

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    /// A keyword or a name.
    Word(&'a str),
    /// A name in quotes.
    Quoted(String),
    String(String),
    Bytes(Vec<u8>),
    Number(&'a str),
    Parameter(String),
    Symbol(&'static str),
    End,
}

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 27] = [
    "->", "::", "<<", ">>", "||", "==", "!=", "<>", "<=", ">=", "(", ")", ",", ".", ";", "=", "<",
    ">", "+", "-", "*", "/", "%", "#", "&", "|", "~",
];

pub fn tokens(source: &Text) -> Result<Vec<(Token<'_>, Span)>> {
    let text = source.text.as_str();
    let (mut tokens, mut numbered) = (Vec::new(), 0_u64);
    let mut rest = text.strip_prefix('\u{feff}').unwrap_or(text);
    loop {
        rest = rest.trim_start();
        let start = text.len() - rest.len();
        let Some(first) = rest.chars().next() else {
            break;
        };
        let fail = |message: &str| {
            source.error(
                ErrorKind::Parse,
                &(start..start + first.len_utf8()),
                message,
            )
        };
        let after = &rest[first.len_utf8()..];
        let (token, length) = match first {
            '-' if after.starts_with('-') => {
                rest = rest.trim_start_matches(|letter| letter != '\n' && letter != '\r');
                continue;
            }
            '/' if after.starts_with('*') => {
                rest = rest[2..]
                    .split_once("*/")
                    .ok_or_else(|| fail("this comment has no closing `*/`"))?
                    .1;
                continue;
            }
            '\'' | '"' | '`' | '[' => {
                let (inside, length) =
                    quoted(rest).ok_or_else(|| fail("this quote is never closed"))?;
                (
                    if first == '\'' {
                        Token::String(inside)
                    } else {
                        Token::Quoted(inside)
                    },
                    length,
                )
            }
            'x' | 'X' if after.starts_with('\'') => {
                let bytes = quoted(after).and_then(|(digits, length)| {
                    Some((
                        Token::Bytes(HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok()?),
                        1 + length,
                    ))
                });
                bytes.ok_or_else(|| fail("a blob is pairs of hexadecimal digits, as in x'00ff'"))?
            }
            '?' if word(after).is_empty() => {
                numbered += 1;
                (Token::Parameter(numbered.to_string()), 1)
            }
            '$' | ':' | '@' | '?' if !word(after).is_empty() => {
                numbered = numbered.max(word(after).parse::<u32>().map_or(0, u64::from));
                (
                    Token::Parameter(word(after).to_owned()),
                    1 + word(after).len(),
                )
            }
            '0'..='9' | '.' if !number(rest).is_empty() => {
                let digits = number(rest);
                let has_point =
                    rest[digits.len()..].starts_with('.') && !digits.contains(['.', 'e', 'E']);
                let length = digits.len() + usize::from(has_point);
                if !word(&rest[length..]).is_empty() {
                    return Err(fail(
                        "this is neither a number nor a name; put a name in double quotes",
                    ));
                }
                (Token::Number(&rest[..length]), length)
            }
            _ if first.is_alphabetic() || first == '_' => {
                (Token::Word(word(rest)), word(rest).len())
            }
            _ => match SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol)) {
                Some(symbol) => (Token::Symbol(symbol), symbol.len()),
                None if "“”‘’".contains(first) => {
                    return Err(fail(&format!(
                        "unexpected {first:?}; text takes straight single quotes"
                    )));
                }
                None => return Err(fail(&format!("unexpected {first:?}"))),
            },
        };
        tokens.push((token, start..start + length));
        rest = &rest[length..];
    }
    let end = tokens.last().map_or(0, |(_, span)| span.end);
    tokens.push((Token::End, end..end));
    Ok(tokens)
}

/// What is between the quote that `text` starts with and its partner, and the length with both. Inside, a doubled
/// quote stands for one.
fn quoted(text: &str) -> Option<(String, usize)> {
    let close = if text.starts_with('[') {
        "]"
    } else {
        &text[..1]
    };
    let mut end = 1;
    loop {
        end += text[end..].find(close)? + 1;
        if !text[end..].starts_with(close) {
            return Some((text[1..end - 1].replace(&close.repeat(2), close), end));
        }
        end += 1;
    }
}
