//! Nested data, as JSON has it.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;

use super::{Value, json, nested};
use crate::error::quote;
use crate::{Error, ErrorKind, Result, limits};

/// A tree of values: what `put` writes and `get` returns. It prints as, and parses from, DAG-JSON.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Document {
    /// In an object it means that the member is absent. In a list it keeps its place.
    Null,
    /// A single value.
    Value(Value),
    /// An array.
    List(Vec<Document>),
    /// An object, by attribute.
    Object(BTreeMap<Value, Document>),
}

impl Document {
    /// The document that `value` serializes to as JSON.
    pub fn from_serde(value: &(impl Serialize + ?Sized)) -> Result<Document> {
        let text = serde_json::to_string(value)
            .map_err(|error| ErrorKind::InvalidValue.error(json::describe(&error)))?;
        Parser {
            text: &text,
            lines: None,
        }
        .whole()
    }

    /// Fills an application's own type from the document.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T> {
        nested::from_document(self)
    }

    /// The value, if this is a single one.
    pub fn as_value(&self) -> Option<&Value> {
        if let Document::Value(value) = self {
            Some(value)
        } else {
            None
        }
    }

    /// The members, if this is an object.
    #[doc(hidden)]
    pub fn members(&self) -> impl Iterator<Item = (&Value, &Document)> {
        let members = match self {
            Document::Object(members) => Some(members),
            _ => None,
        };
        members.into_iter().flatten()
    }

    /// A member, if this is an object that has it.
    pub fn get(&self, attribute: impl Into<Value>) -> Option<&Document> {
        if let Document::Object(members) = self {
            members.get(&attribute.into())
        } else {
            None
        }
    }
}

impl<T: Into<Value>> From<T> for Document {
    fn from(value: T) -> Document {
        Document::Value(value.into())
    }
}

impl std::str::FromStr for Document {
    type Err = Error;

    fn from_str(text: &str) -> Result<Document> {
        parse_document(text, 1)
    }
}

/// Reads JSON that starts on line `first_line` of its file. Repeated keys, and numbers that would
/// lose digits, are refused with their line.
pub fn parse_document(text: &str, first_line: u64) -> Result<Document> {
    Parser {
        text,
        lines: Some(first_line),
    }
    .whole()
}

/// A value takes two bytes as text and some fifty in memory, so they are counted first.
const MOST_VALUES: usize = 1 << 21;

/// Each level of nesting is read once more, which matters only in a longer text than this.
const SHORT_BYTES: usize = 64 * 1024;

/// Reads one level at a time, and keeps each part as a slice of the text. That is how a number
/// keeps its digits until they are checked, and how an error finds its line.
struct Parser<'a> {
    text: &'a str,
    /// The number of the first line, if the text is something that a person can look at.
    lines: Option<u64>,
}

impl Parser<'_> {
    fn whole(&self) -> Result<Document> {
        if self.text.len() > SHORT_BYTES {
            self.check_limits()?;
        }
        let raw: &RawValue = serde_json::from_str(self.text).map_err(|error| {
            let line = self.lines.unwrap_or(1) + (error.line() as u64).saturating_sub(1);
            ErrorKind::Json.error(format!(
                "line {line}: {} at column {}",
                json::describe(&error),
                error.column()
            ))
        })?;
        self.part(raw.get(), 0)
    }

    /// Counts commas and brackets outside strings.
    fn check_limits(&self) -> Result<()> {
        let mut bytes = self.text.bytes();
        let mut is_in_string = false;
        let mut commas = 0;
        let mut depth = 0_usize;
        while let Some(byte) = bytes.next() {
            match byte {
                b'\\' => _ = bytes.next(),
                b'"' => is_in_string = !is_in_string,
                _ if is_in_string => {}
                b',' if commas < MOST_VALUES => commas += 1,
                b',' => {
                    return Err(ErrorKind::CommitLimit
                        .error("the document has over two million values; split it into several"));
                }
                b'[' | b'{' if depth < limits::NESTING => depth += 1,
                b'[' | b'{' => {
                    return Err(self.too_deep(&self.text[self.text.len() - bytes.len() - 1..]));
                }
                b']' | b'}' => depth = depth.saturating_sub(1),
                _ => {}
            }
        }
        Ok(())
    }

    fn too_deep(&self, part: &str) -> Error {
        self.at(
            part,
            ErrorKind::NestingLimit.error("the document nests over 100 levels deep"),
        )
    }

    /// `part` is a slice of the text, and valid JSON.
    fn part(&self, part: &str, depth: usize) -> Result<Document> {
        let invalid =
            |error: serde_json::Error| self.at(part, ErrorKind::Json.error(json::describe(&error)));
        match part.as_bytes()[0] {
            b'[' | b'{' if depth >= limits::NESTING => Err(self.too_deep(part)),
            b'n' => Ok(Document::Null),
            b'[' => {
                let items: Vec<&RawValue> = serde_json::from_str(part).map_err(invalid)?;
                items
                    .into_iter()
                    .map(|item| self.part(item.get(), depth + 1))
                    .collect::<Result<_>>()
                    .map(Document::List)
            }
            b'{' => {
                let Members(members) = serde_json::from_str(part).map_err(invalid)?;
                // An object that only looks like DAG-JSON's bytes or CID is an ordinary object.
                if matches!(&members[..], [(key, _)] if key == "/")
                    && let Ok(value) = json::parse(part)
                {
                    return Ok(value.into());
                }
                let mut object = BTreeMap::new();
                for (key, member) in members {
                    let parsed = self.part(member.get(), depth + 1)?;
                    if object.insert(json::key_attribute(&key), parsed).is_some() {
                        let message = format!("the key {} is in this object twice", quote(&key));
                        return Err(self.at(member.get(), ErrorKind::Json.error(message)));
                    }
                }
                Ok(Document::Object(object))
            }
            // A string that is too long for a value may still be a text, which is for its writer to
            // say.
            b'"' if part.len() > limits::VALUE_BYTES => serde_json::from_str::<String>(part)
                .map(Document::from)
                .map_err(invalid),
            _ => json::parse_exact(part)
                .map(Document::Value)
                .map_err(|error| self.at(part, error)),
        }
    }

    fn at(&self, part: &str, error: Error) -> Error {
        let before = &self.text[..part.as_ptr().addr() - self.text.as_ptr().addr()];
        match self.lines {
            Some(first) => error.context(format_args!(
                "line {}",
                first + before.matches('\n').count() as u64
            )),
            None => error,
        }
    }
}

/// An object's members in order, repeats included, with their values unparsed.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

impl fmt::Display for Document {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}
