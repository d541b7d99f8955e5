//! Shapes: nesting a query's rows into a document.
//!
//! ```text
//! [{state: S, cities: {[C]: [{code: A, at: {lat: Y, lon: X}}]}}]
//! ```
//!
//! An array groups the rows by the variables in its item, `{[C]: …}` makes a key of each value of `C`,
//! and any other object is only a namespace.

use std::collections::BTreeMap;

use super::datalog::lexer::{Token, tokens};
use crate::engine::algebra::Tuples;
use crate::error::suggestion;
use crate::model::{Document, Value, present};
use crate::program::{Span, Text};
use crate::{Error, ErrorKind, Result, limits};

#[derive(Debug)]
enum Shape {
    Column(usize),
    Grouped(Box<Shape>),
    Keyed(usize, Box<Shape>),
    Namespace(Vec<(String, Shape)>),
}

/// Arranges `rows` as `shape` says. Arrays keep the order in which the rows first show each item.
pub fn nest(rows: &Tuples, shape: &str) -> Result<Document> {
    let text = Text {
        name: "shape".to_owned(),
        text: shape.to_owned(),
    };
    let mut parser = Parser {
        tokens: tokens(&text)?.into_iter().rev().collect(),
        text: &text,
        columns: rows.columns(),
    };
    let shape = parser.shape(0)?;
    parser.expect(&Token::End, "the end of the shape")?;
    let values: Vec<Vec<&Value>> = (0..rows.len()).map(|row| rows.row(row).collect()).collect();
    shape.fill(
        &values.iter().map(Vec::as_slice).collect::<Vec<_>>(),
        rows.columns(),
    )
}

struct Parser<'a> {
    /// The next is last.
    tokens: Vec<(Token<'a>, Span)>,
    text: &'a Text,
    columns: &'a [String],
}

impl<'a> Parser<'a> {
    fn eat(&mut self, token: &Token<'a>) -> bool {
        self.tokens.pop_if(|(next, _)| next == token).is_some()
    }

    fn error(&self, kind: ErrorKind, message: String) -> Error {
        self.text.error(
            kind,
            &self.tokens.last().map_or(0..0, |(_, span)| span.clone()),
            message,
        )
    }

    fn expect(&mut self, token: &Token<'a>, what: &str) -> Result<()> {
        if self.eat(token) {
            Ok(())
        } else {
            Err(self.error(ErrorKind::Parse, format!("expected {what}")))
        }
    }

    fn column(&mut self) -> Result<usize> {
        let name: &str = match self.tokens.last() {
            Some((Token::Variable(name) | Token::Name(name), _)) => name,
            Some((Token::String(name), _)) => name,
            _ => {
                return Err(
                    self.error(ErrorKind::Parse, "expected a column, `[` or `{`".to_owned())
                );
            }
        };
        let column = self
            .columns
            .iter()
            .position(|column| column == name)
            .ok_or_else(|| {
                self.error(
                    ErrorKind::Resolution,
                    format!(
                        "the result has no column `{name}`{}",
                        suggestion(name, self.columns.iter().map(String::as_str))
                    ),
                )
            })?;
        self.tokens.pop();
        Ok(column)
    }

    fn shape(&mut self, depth: usize) -> Result<Shape> {
        if depth > limits::NESTING {
            return Err(self.error(
                ErrorKind::NestingLimit,
                "the shape nests over 100 levels deep".to_owned(),
            ));
        }
        if self.eat(&Token::Symbol("[")) {
            let item = self.shape(depth + 1)?;
            return self
                .expect(&Token::Symbol("]"), "`]`")
                .map(|()| Shape::Grouped(Box::new(item)));
        }
        if !self.eat(&Token::Symbol("{")) {
            return self.column().map(Shape::Column);
        }
        if self.eat(&Token::Symbol("[")) {
            let key = self.column()?;
            self.expect(&Token::Symbol("]"), "`]`")
                .and_then(|()| self.expect(&Token::Symbol(":"), "`:`"))?;
            let member = self.shape(depth + 1)?;
            return self
                .expect(&Token::Symbol("}"), "`}`: a keyed object has one member")
                .map(|()| Shape::Keyed(key, Box::new(member)));
        }
        let mut members: Vec<(String, Shape)> = Vec::new();
        loop {
            let key = match self.tokens.last() {
                Some((Token::Name(key) | Token::Variable(key), _)) => (*key).to_owned(),
                Some((Token::String(key), _)) => key.clone(),
                _ => return Err(self.error(ErrorKind::Parse, "expected a key".to_owned())),
            };
            if members.iter().any(|(other, _)| *other == key) {
                return Err(self.error(ErrorKind::Arity, "this key is given twice".to_owned()));
            }
            self.tokens.pop();
            self.expect(&Token::Symbol(":"), "`:`")?;
            members.push((key, self.shape(depth + 1)?));
            if !self.eat(&Token::Symbol(",")) {
                return self
                    .expect(&Token::Symbol("}"), "`,` or `}`")
                    .map(|()| Shape::Namespace(members));
            }
        }
    }
}

type Rows<'a> = [&'a [&'a Value]];

/// The rows with equal values in `columns`, in order of first appearance.
fn groups<'a>(rows: &Rows<'a>, columns: &[usize]) -> Vec<Vec<&'a [&'a Value]>> {
    let (mut positions, mut groups) = (BTreeMap::new(), Vec::new());
    for row in rows {
        let position = *positions
            .entry(
                columns
                    .iter()
                    .map(|column| row[*column])
                    .collect::<Vec<_>>(),
            )
            .or_insert(groups.len());
        groups.resize_with(groups.len().max(position + 1), Vec::new);
        groups[position].push(*row);
    }
    groups
}

impl Shape {
    /// The columns that have one value wherever this shape stands.
    fn columns(&self) -> Vec<usize> {
        match self {
            Shape::Column(column) => vec![*column],
            Shape::Namespace(members) => members
                .iter()
                .flat_map(|(_, member)| member.columns())
                .collect(),
            Shape::Grouped(_) | Shape::Keyed(..) => Vec::new(),
        }
    }

    fn fill(&self, rows: &Rows<'_>, names: &[String]) -> Result<Document> {
        Ok(match self {
            Shape::Column(column) => match rows {
                [] => Document::Null,
                [first, rest @ ..] if rest.iter().all(|row| row[*column] == first[*column]) => {
                    present(first[*column])
                        .cloned()
                        .map_or(Document::Null, Document::Value)
                }
                _ => {
                    return Err(ErrorKind::Arity.error(format!(
                        "`{0}` has several values where the shape has room for one; write `[{0}]`",
                        names[*column]
                    )));
                }
            },
            Shape::Grouped(item) => Document::List(
                groups(rows, &item.columns())
                    .iter()
                    .map(|group| item.fill(group, names))
                    .collect::<Result<_>>()?,
            ),
            Shape::Keyed(key, member) => {
                let mut members = BTreeMap::new();
                for group in groups(rows, &[*key])
                    .into_iter()
                    .filter(|group| present(group[0][*key]).is_some())
                {
                    // JSON's keys are text, and people expect the year 2026 as "2026".
                    let text = group[0][*key].as_str().map_or_else(
                        || {
                            group[0][*key]
                                .as_cid()
                                .map_or(group[0][*key].to_string(), ToString::to_string)
                        },
                        str::to_owned,
                    );
                    if members
                        .insert(text.into(), member.fill(&group, names)?)
                        .is_some()
                    {
                        return Err(ErrorKind::Type
                            .error(format!("two values of `{}` give the same key", names[*key])));
                    }
                }
                Document::Object(members)
            }
            Shape::Namespace(members) => Document::Object(
                members
                    .iter()
                    .map(|(key, member)| Ok((key.into(), member.fill(rows, names)?)))
                    .collect::<Result<_>>()?,
            ),
        })
    }
}
