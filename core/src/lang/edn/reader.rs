//! EDN text to a tree that knows the place of each part.

use crate::builtins::parse_time;
use crate::model::{Value, json};
use crate::program::{Span, Text};
use crate::{Error, ErrorKind, Result, limits};

#[derive(Clone, Debug)]
pub struct Node {
    pub form: Form,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Form {
    Constant(Value),
    /// Without its colon.
    Keyword(String),
    Symbol(String),
    List(Vec<Node>),
    Vector(Vec<Node>),
    /// Keys and values in turn.
    Map(Vec<Node>),
    Set(Vec<Node>),
    /// `#allow gate`
    Allow(String),
}

impl Node {
    pub fn symbol(&self) -> Option<&str> {
        if let Form::Symbol(symbol) = &self.form {
            Some(symbol)
        } else {
            None
        }
    }

    pub fn variable(&self) -> Option<&str> {
        self.symbol().filter(|symbol| symbol.starts_with('?'))
    }

    /// The items of a list or a vector.
    pub fn items(&self) -> Option<&[Node]> {
        if let Form::List(items) | Form::Vector(items) = &self.form {
            Some(items)
        } else {
            None
        }
    }
}

/// Every form in a part of a text.
pub fn read(source: &Text, part: Span) -> Result<Vec<Node>> {
    Reader {
        source,
        text: &source.text[..part.end],
        position: part.start,
    }
    .until(None, 0)
}

struct Reader<'a> {
    source: &'a Text,
    text: &'a str,
    position: usize,
}

impl<'a> Reader<'a> {
    fn error(&self, start: usize, message: impl Into<String>) -> Error {
        self.source
            .error(ErrorKind::Parse, &(start..self.position), message)
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let rest = &self.text[self.position..];
        let taken = &rest[..rest.find(|letter| !belongs(letter)).unwrap_or(rest.len())];
        self.position += taken.len();
        taken
    }

    fn word(&mut self) -> &'a str {
        self.take_while(|letter| {
            !letter.is_whitespace() && !letter.is_control() && !"()[]{}\",;“”".contains(letter)
        })
    }

    /// The next character that means something. Commas do not, nor does the quote that Clojure puts before a query.
    fn peek(&mut self) -> Option<char> {
        loop {
            self.take_while(|letter| letter.is_whitespace() || ",'\u{feff}".contains(letter));
            match self.text[self.position..].chars().next() {
                Some(';') => _ = self.take_while(|letter| letter != '\n' && letter != '\r'),
                next => return next,
            }
        }
    }

    /// The forms up to the end, or up to the bracket that closes the one at the given position.
    fn until(&mut self, close: Option<(char, usize)>, depth: usize) -> Result<Vec<Node>> {
        let mut nodes = Vec::new();
        loop {
            match (self.peek(), close) {
                (None, None) => return Ok(nodes),
                (None, Some((close, open))) => {
                    return Err(self.source.error(
                        ErrorKind::Parse,
                        &(open..open + 1),
                        format!("this has no closing `{close}`"),
                    ));
                }
                (Some(next), Some((close, _))) if next == close => {
                    self.position += 1;
                    return Ok(nodes);
                }
                _ if self.text[self.position..].starts_with("#_") => {
                    self.position += 2;
                    self.node(depth + 1)?;
                }
                _ => nodes.push(self.node(depth + 1)?),
            }
        }
    }

    fn node(&mut self, depth: usize) -> Result<Node> {
        let (next, start) = (self.peek(), self.position);
        let Some(first) = next else {
            return Err(self.error(start, "expected a value, found the end of the query"));
        };
        if depth > limits::NESTING {
            return Err(self.source.error(
                ErrorKind::NestingLimit,
                &(start..start),
                "the query nests over 100 levels deep",
            ));
        }
        self.position += first.len_utf8();
        let form = match first {
            '(' => Form::List(self.until(Some((')', start)), depth)?),
            '[' => Form::Vector(self.until(Some((']', start)), depth)?),
            '{' => Form::Map(self.until(Some(('}', start)), depth)?),
            '#' if self.text[self.position..].starts_with('{') => {
                self.position += 1;
                Form::Set(self.until(Some(('}', start)), depth)?)
            }
            '#' => self.tagged(start, depth)?,
            '"' => Form::Constant(self.string(start)?.into()),
            ':' => Form::Keyword(self.word().to_owned()),
            '“' | '”' => return Err(self.error(start, "strings take straight double quotes")),
            _ if ")]}\\".contains(first) || first.is_control() => {
                return Err(self.error(start, format!("unexpected {first:?}")));
            }
            _ => {
                self.position = start;
                self.atom(start)?
            }
        };
        Ok(Node {
            form,
            span: start..self.position,
        })
    }

    fn atom(&mut self, start: usize) -> Result<Form> {
        let word = self.word();
        let digits = word.strip_prefix(['+', '-']).unwrap_or(word);
        Ok(match word {
            "true" | "false" => Form::Constant((word == "true").into()),
            "nil" => {
                return Err(self.source.error(
                    ErrorKind::Unsupported,
                    &(start..self.position),
                    "`nil` is not supported, and no value is nil; use `missing?`",
                ));
            }
            _ if digits.starts_with(|letter: char| letter.is_ascii_digit()) => {
                let number =
                    json::number(word.trim_start_matches('+').trim_end_matches(['N', 'M']));
                Form::Constant(number.map_err(|error| self.error(start, error.message()))?)
            }
            _ => Form::Symbol(word.to_owned()),
        })
    }

    fn string(&mut self, start: usize) -> Result<String> {
        let mut escaped = false;
        let length = self.text[self.position..].find(|letter| {
            let ends = letter == '"' && !escaped;
            escaped = letter == '\\' && !escaped;
            ends
        });
        self.position +=
            length.ok_or_else(|| self.error(start, "this string has no closing quote"))? + 1;
        let quoted = self.text[start..self.position]
            .replace('\n', "\\n")
            .replace('\r', "\\r")
            .replace('\t', "\\t");
        serde_json::from_str(&quoted).map_err(|error| {
            self.error(start, format!("in this string: {}", json::describe(&error)))
        })
    }

    fn tagged(&mut self, start: usize, depth: usize) -> Result<Form> {
        let tag = self.word();
        let value = match (tag, self.node(depth + 1)?.form) {
            ("allow", Form::Symbol(gate)) => return Ok(Form::Allow(gate)),
            ("inst", Form::Constant(Value::String(time))) => parse_time(&time).map(Value::Integer),
            ("uuid", Form::Constant(text @ Value::String(_))) => Some(text),
            ("cid", Form::Constant(Value::String(cid))) => cid.parse().ok().map(Value::Cid),
            _ => None,
        };
        let message =
            "expected #inst and a time, #uuid and a string, #cid and a CID, or #allow and a gate";
        value
            .map(Form::Constant)
            .ok_or_else(|| self.error(start, message))
    }
}
