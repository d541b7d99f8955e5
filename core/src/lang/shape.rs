//! Shapes: nesting a query's rows into a document.
//!
//! A shape is a template that is filled from the outside in. Each part of it gets some of the rows:
//!
//! - A column gives its value, which must be the same in all those rows.
//! - `{key: …}` is only a namespace. Each member gets all the rows.
//! - `[…]` splits the rows into groups, and has an item for each. The rows of a group agree on the
//!   columns in the item, leaving aside those within a further `[…]` or `{[Column]: …}`.
//! - `{[Column]: …}` splits the rows by that column, and has a key for each of its values.
//!
//! ```text
//! M     P      G          [{maker: M, parts: {[P]: G}}]
//! Rima  hub    190
//! Rima  wheel  400        [{"maker": "Rima",  "parts": {"hub": 190, "wheel": 400}},
//! Ferro axle   60          {"maker": "Ferro", "parts": {"axle": 60}}]
//! ```
//!
//! Here the array groups by `M` alone, so its first item gets the first two rows. `{[P]: …}` splits
//! those again, which leaves one row for each `G`.

use std::collections::BTreeMap;

use super::datalog::lexer::{Token, tokens};
use crate::engine::algebra::Tuples;
use crate::error::suggestion;
use crate::model::{Document, Value, present};
use crate::program::{Span, Text};
use crate::{Error, ErrorKind, Result, limits};

/// A parsed shape, in which columns go by position.
#[derive(Debug)]
enum Shape {
    Column(usize),
    /// `[item]`
    Grouped(Box<Shape>),
    /// `{[Column]: member}`
    Keyed {
        column: usize,
        member: Box<Shape>,
    },
    /// `{key: member, …}`
    Namespace(Vec<(String, Shape)>),
}

type Row<'a> = &'a [&'a Value];

/// Arranges `rows` as `shape` says. Arrays keep the order in which the rows first show each item.
pub fn nest(rows: &Tuples, shape: &str) -> Result<Document> {
    let columns = rows.columns();
    let shape = Parser::parse(&Text::new("shape", shape), columns)?;
    let values: Vec<Vec<&Value>> = (0..rows.len()).map(|row| rows.row(row).collect()).collect();
    let rows: Vec<Row<'_>> = values.iter().map(Vec::as_slice).collect();
    shape.fill(&rows, columns)
}

impl Shape {
    /// The document for some rows. `names` are those of their columns, for errors.
    fn fill(&self, rows: &[Row<'_>], names: &[String]) -> Result<Document> {
        match self {
            Shape::Column(column) => only_value(rows, *column, names),
            Shape::Grouped(item) => {
                let mut items = Vec::new();
                for group in groups(rows, &item.single_columns()) {
                    items.push(item.fill(&group, names)?);
                }
                Ok(Document::List(items))
            }
            Shape::Keyed { column, member } => member.fill_by_key(rows, *column, names),
            Shape::Namespace(members) => {
                let mut object = BTreeMap::new();
                for (key, member) in members {
                    object.insert(key.into(), member.fill(rows, names)?);
                }
                Ok(Document::Object(object))
            }
        }
    }

    /// An object with this shape under each value of a column. Rows that lack it are left out.
    fn fill_by_key(&self, rows: &[Row<'_>], column: usize, names: &[String]) -> Result<Document> {
        let mut object = BTreeMap::new();
        for group in groups(rows, &[column]) {
            let Some(value) = present(group[0][column]) else {
                continue;
            };
            let member = self.fill(&group, names)?;
            if object.insert(key_text(value).into(), member).is_some() {
                let message = format!("two values of `{}` give the same key", names[column]);
                return Err(ErrorKind::Type.error(message));
            }
        }
        Ok(Document::Object(object))
    }

    /// The columns for which this shape has room for only one value.
    fn single_columns(&self) -> Vec<usize> {
        match self {
            Shape::Column(column) => vec![*column],
            Shape::Namespace(members) => members
                .iter()
                .flat_map(|(_, member)| member.single_columns())
                .collect(),
            Shape::Grouped(_) | Shape::Keyed { .. } => Vec::new(),
        }
    }
}

/// The value that all the rows have in a column. It is null if they lack it, or there are none.
fn only_value(rows: &[Row<'_>], column: usize, names: &[String]) -> Result<Document> {
    let [first, rest @ ..] = rows else {
        return Ok(Document::Null);
    };
    if rest.iter().any(|row| row[column] != first[column]) {
        let name = &names[column];
        let message = format!(
            "`{name}` has several values where the shape has room for one; write `[{name}]`"
        );
        return Err(ErrorKind::Arity.error(message));
    }
    Ok(match present(first[column]) {
        Some(value) => Document::Value(value.clone()),
        None => Document::Null,
    })
}

/// Splits rows into those with equal values in `columns`, in order of first appearance.
fn groups<'a>(rows: &[Row<'a>], columns: &[usize]) -> Vec<Vec<Row<'a>>> {
    let mut groups: Vec<Vec<Row<'a>>> = Vec::new();
    let mut positions = BTreeMap::new();
    for row in rows {
        let key: Vec<&Value> = columns.iter().map(|column| row[*column]).collect();
        let position = *positions.entry(key).or_insert(groups.len());
        if position == groups.len() {
            groups.push(Vec::new());
        }
        groups[position].push(row);
    }
    groups
}

/// A value as a key. JSON's keys are text, and people expect the year 2026 as "2026".
fn key_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Cid(cid) => cid.to_string(),
        other => other.to_string(),
    }
}

/// Parses a shape from PomoLogic's tokens.
struct Parser<'a> {
    /// Those still to be read, in reverse, so that the next is last.
    tokens: Vec<(Token<'a>, Span)>,
    text: &'a Text,
    columns: &'a [String],
}

impl<'a> Parser<'a> {
    fn parse(text: &'a Text, columns: &'a [String]) -> Result<Shape> {
        let mut tokens = tokens(text)?;
        tokens.reverse();
        let mut parser = Parser {
            tokens,
            text,
            columns,
        };
        let shape = parser.shape(0)?;
        if parser.peek() != Some(&Token::End) {
            return Err(parser.expected("the end of the shape"));
        }
        Ok(shape)
    }

    fn shape(&mut self, depth: usize) -> Result<Shape> {
        if depth > limits::NESTING {
            let message = "the shape nests over 100 levels deep";
            return Err(self.error(ErrorKind::NestingLimit, message));
        }
        if self.eat("[") {
            let item = self.shape(depth + 1)?;
            self.expect("]", "`]`")?;
            Ok(Shape::Grouped(Box::new(item)))
        } else if !self.eat("{") {
            self.column().map(Shape::Column)
        } else if self.eat("[") {
            self.keyed(depth)
        } else {
            self.namespace(depth)
        }
    }

    /// What follows `{[`.
    fn keyed(&mut self, depth: usize) -> Result<Shape> {
        let column = self.column()?;
        self.expect("]", "`]`")?;
        self.expect(":", "`:`")?;
        let member = Box::new(self.shape(depth + 1)?);
        self.expect("}", "`}`: a keyed object has one member")?;
        Ok(Shape::Keyed { column, member })
    }

    /// What follows any other `{`.
    fn namespace(&mut self, depth: usize) -> Result<Shape> {
        let mut members: Vec<(String, Shape)> = Vec::new();
        loop {
            let key = self.peek_label("a key")?.to_owned();
            if members.iter().any(|(other, _)| *other == key) {
                return Err(self.error(ErrorKind::Arity, "this key is given twice"));
            }
            self.tokens.pop();
            self.expect(":", "`:`")?;
            members.push((key, self.shape(depth + 1)?));
            if !self.eat(",") {
                break;
            }
        }
        self.expect("}", "`,` or `}`")?;
        Ok(Shape::Namespace(members))
    }

    fn column(&mut self) -> Result<usize> {
        let name = self.peek_label("a column, `[` or `{`")?;
        let Some(column) = self.columns.iter().position(|column| column == name) else {
            let hint = suggestion(name, self.columns.iter().map(String::as_str));
            let message = format!("the result has no column `{name}`{hint}");
            return Err(self.error(ErrorKind::Resolution, message));
        };
        self.tokens.pop();
        Ok(column)
    }

    fn peek(&self) -> Option<&Token<'a>> {
        self.tokens.last().map(|(token, _)| token)
    }

    /// The word or string that comes next. It is not taken, so that an error can still point at it.
    fn peek_label(&self, what: &str) -> Result<&str> {
        match self.peek() {
            Some(Token::Name(label) | Token::Variable(label)) => Ok(label),
            Some(Token::String(label)) => Ok(label),
            _ => Err(self.expected(what)),
        }
    }

    /// Takes the symbol if it is next, and says whether it was.
    fn eat(&mut self, symbol: &'static str) -> bool {
        let symbol = Token::Symbol(symbol);
        self.tokens.pop_if(|(next, _)| *next == symbol).is_some()
    }

    fn expect(&mut self, symbol: &'static str, what: &str) -> Result<()> {
        if self.eat(symbol) {
            Ok(())
        } else {
            Err(self.expected(what))
        }
    }

    fn expected(&self, what: &str) -> Error {
        self.error(ErrorKind::Parse, format!("expected {what}"))
    }

    /// An error that points at the next token.
    fn error(&self, kind: ErrorKind, message: impl Into<String>) -> Error {
        let span = self.tokens.last().map_or(0..0, |(_, span)| span.clone());
        self.text.error(kind, &span, message)
    }
}
