//! One value, as each format shows it.

use std::borrow::Cow;
use std::fmt::Write;

use pomodb::{Document, Value};

use super::escape::{harmless, json_document, json_string, needs_guard};
use crate::input::value;

/// One field of a result. It borrows its value where it can, so that printing copies little.
#[derive(Clone, Debug)]
pub enum Cell<'a> {
    /// No value: blank in a table and in CSV, and left out of JSON.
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
        match document.as_value() {
            Some(value) => Cell::from(value),
            None => Cell::Nested(Cow::Borrowed(document)),
        }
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

    pub fn maybe_time(time: Option<i64>) -> Cell<'static> {
        time.map_or(Cell::Absent, Cell::Time)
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

    /// The text before any format has quoted or escaped it.
    fn unquoted(&self) -> Cow<'_, str> {
        match self {
            Cell::Absent => "".into(),
            Cell::Nested(document) => json_document(document).into(),
            Cell::Time(microseconds) => match jiff::Timestamp::from_microsecond(*microseconds) {
                Ok(time) => format!("{time:.6}").into(),
                Err(_) => microseconds.to_string().into(),
            },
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
            Some(text) if is_misleading_unquoted(text) => json_string(text),
            _ => harmless(&self.unquoted()).into_owned(),
        }
    }

    pub fn csv(&self) -> String {
        if let Some(text) = self.as_str() {
            return csv_string(text);
        }
        let unquoted = self.unquoted();
        if unquoted.contains(['"', ',']) {
            csv_quoted(&unquoted)
        } else {
            unquoted.into_owned()
        }
    }

    /// `None` for an absent cell.
    fn json(&self) -> Option<String> {
        match self {
            Cell::Absent => None,
            Cell::Nested(document) => Some(json_document(document)),
            Cell::Time(microseconds) => Some(microseconds.to_string()),
            Cell::Value(value) => match value.as_str() {
                Some(text) => Some(json_string(text)),
                None => Some(value.to_string()),
            },
        }
    }
}

/// Whether some of the text would not be seen, or `pomo set` would read it as something else.
fn is_misleading_unquoted(text: &str) -> bool {
    text.is_empty()
        || text.trim() != text
        || value::parse(text).is_ok_and(|read| read.as_str() != Some(text))
}

fn csv_string(text: &str) -> String {
    let guard = if needs_guard(text) { "'" } else { "" };
    let guarded = format!("{guard}{text}");
    // Quotes are all that CSV has to say that `007` is text.
    let needs_quotes = text.is_empty()
        || text.contains(['"', ',', ';', '\n', '\r', '\t'])
        || text.trim() != text
        || text.parse::<f64>().is_ok();
    if needs_quotes {
        csv_quoted(&guarded)
    } else {
        guarded
    }
}

fn csv_quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

/// One JSON object, with its keys in the order given. Absent cells are left out.
pub fn json_object<'a>(fields: impl Iterator<Item = (impl AsRef<str>, &'a Cell<'a>)>) -> String {
    let mut object = "{".to_owned();
    for (key, cell) in fields {
        let Some(value) = cell.json() else {
            continue;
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
    use crate::output::unguard;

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
