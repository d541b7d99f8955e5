//! One value, as each format shows it.

use std::borrow::Cow;
use std::fmt::Write;

use pomodb::{Document, Value};

use crate::input::value;

/// A spreadsheet takes a cell that starts with one of these for a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

#[derive(Clone, Debug)]
pub enum Cell<'a> {
    Absent,
    Value(Cow<'a, Value>),
    /// A list or an object, which every format shows as JSON.
    Nested(Cow<'a, Document>),
    /// Unix microseconds: a number in JSON, and RFC 3339 elsewhere.
    Time(i64),
}

impl<'a> From<&'a Value> for Cell<'a> {
    fn from(value: &'a Value) -> Cell<'a> {
        Cell::Value(Cow::Borrowed(value))
    }
}

impl<'a> From<&'a Document> for Cell<'a> {
    fn from(document: &'a Document) -> Cell<'a> {
        document
            .as_value()
            .map_or(Cell::Nested(Cow::Borrowed(document)), Cell::from)
    }
}

impl Cell<'_> {
    pub fn into_owned(self) -> Cell<'static> {
        match self {
            Cell::Absent => Cell::Absent,
            Cell::Value(value) => Cell::Value(Cow::Owned(value.into_owned())),
            Cell::Nested(document) => Cell::Nested(Cow::Owned(document.into_owned())),
            Cell::Time(time) => Cell::Time(time),
        }
    }

    pub fn of(value: impl Into<Value>) -> Cell<'static> {
        Cell::Value(Cow::Owned(value.into()))
    }

    pub fn maybe(value: Option<impl Into<Value>>) -> Cell<'static> {
        value.map_or(Cell::Absent, Cell::of)
    }

    pub fn count(count: u64) -> Cell<'static> {
        Cell::of(i64::try_from(count).unwrap_or(i64::MAX))
    }

    pub fn is_number(&self) -> bool {
        matches!(self, Cell::Value(value) if value.as_f64().is_some())
    }

    fn as_str(&self) -> Option<&str> {
        if let Cell::Value(value) = self {
            value.as_str()
        } else {
            None
        }
    }

    /// The bare text.
    fn plain(&self) -> Cow<'_, str> {
        match self {
            Cell::Absent => "".into(),
            Cell::Nested(document) => json_document(document).into(),
            Cell::Time(time) => jiff::Timestamp::from_microsecond(*time)
                .map_or(time.to_string(), |time| format!("{time:.6}"))
                .into(),
            Cell::Value(value) => match &**value {
                Value::String(text) => text.into(),
                Value::Cid(cid) => cid.to_string().into(),
                other => other.to_string().into(),
            },
        }
    }

    /// For people. A string is quoted where it would otherwise pass for another value, or for none.
    pub fn shown(&self) -> String {
        match self.as_str() {
            Some(text)
                if text.is_empty()
                    || text.trim() != text
                    || value::parse(text).is_ok_and(|read| read.as_str() != Some(text)) =>
            {
                json_string(text)
            }
            _ => harmless(&self.plain()).into_owned(),
        }
    }

    pub fn csv(&self) -> String {
        let plain = self.plain();
        let Some(text) = self.as_str() else {
            return if plain.contains(['"', ',']) {
                quoted(&plain)
            } else {
                plain.into_owned()
            };
        };
        let guard = if is_formula(text.trim_start_matches('\'')) {
            "'"
        } else {
            ""
        };
        // Quotes are all that CSV has to say that `007` is text.
        let needs_quotes = text.contains(['"', ',', ';', '\n', '\r', '\t'])
            || text.trim() != text
            || text.parse::<f64>().is_ok();
        if needs_quotes || text.is_empty() {
            quoted(&format!("{guard}{text}"))
        } else {
            format!("{guard}{text}")
        }
    }
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

fn is_formula(text: &str) -> bool {
    text.trim_start_matches(' ').starts_with(FORMULA_STARTS)
}

/// Takes off the apostrophe that keeps an exported cell from being a formula.
pub fn unguard(cell: &str) -> &str {
    cell.strip_prefix('\'')
        .filter(|rest| is_formula(rest.trim_start_matches('\'')))
        .unwrap_or(cell)
}

/// Control characters, and those that reorder the text around them.
fn is_harmful(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Text that cannot drive a terminal.
pub fn harmless(text: &str) -> Cow<'_, str> {
    if !text.contains(is_harmful) {
        return text.into();
    }
    text.chars()
        .map(|letter| {
            if is_harmful(letter) {
                letter.escape_default().to_string()
            } else {
                letter.to_string()
            }
        })
        .collect()
}

fn json_string(text: &str) -> String {
    escaped(serde_json::to_string(text).expect("a string is valid JSON"))
}

pub fn json_document(document: &Document) -> String {
    escaped(document.to_string())
}

/// JSON escapes only the first 32 control characters by itself.
fn escaped(json: String) -> String {
    if !json.contains(is_harmful) {
        return json;
    }
    json.chars()
        .map(|letter| {
            if is_harmful(letter) {
                format!("\\u{:04x}", u32::from(letter))
            } else {
                letter.to_string()
            }
        })
        .collect()
}

/// One JSON object, with its keys in the order given. Absent cells are left out.
pub fn json_object<'a>(fields: impl Iterator<Item = (impl AsRef<str>, &'a Cell<'a>)>) -> String {
    let mut object = "{".to_owned();
    for (key, cell) in fields {
        let value = match cell {
            Cell::Absent => continue,
            Cell::Nested(document) => json_document(document),
            Cell::Time(time) => time.to_string(),
            Cell::Value(value) => value
                .as_str()
                .map_or_else(|| value.to_string(), json_string),
        };
        let separator = if object.len() > 1 { "," } else { "" };
        write!(object, "{separator}{}:{value}", json_string(key.as_ref()))
            .expect("a string takes any text");
    }
    object + "}"
}

/// A JSON array with an object for each row.
pub fn json_array<'a>(
    columns: &[impl AsRef<str>],
    rows: impl Iterator<Item = Vec<Cell<'a>>>,
) -> String {
    let mut array = "[".to_owned();
    for row in rows {
        if array.len() > 1 {
            array.push(',');
        }
        array += &json_object(columns.iter().zip(&row));
    }
    array + "]"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_in_a_spreadsheet() {
        for (text, cell) in [
            ("=1+1", "'=1+1"),
            (" @x", "\"' @x\""),
            ("'-a", "''-a"),
            ("'a", "'a"),
            ("007", "\"007\""),
        ] {
            assert_eq!(Cell::of(text).csv(), cell);
            assert_eq!(unguard(cell.trim_matches('"')), text);
        }
        assert_eq!(Cell::of(-3).csv(), "-3");
    }

    #[test]
    fn text_cannot_drive_a_terminal() {
        let cell = Cell::of("a\u{1b}[2J\u{9b}\u{202e}\nb");
        assert_eq!(cell.shown(), r"a\u{1b}[2J\u{9b}\u{202e}\nb");
        assert_eq!(
            json_object([("k", &cell)].into_iter()),
            r#"{"k":"a\u001b[2J\u009b\u202e\nb"}"#
        );
        assert_eq!(
            (Cell::of("42").shown(), Cell::of(42).shown()),
            ("\"42\"".to_owned(), "42".to_owned())
        );
    }
}
