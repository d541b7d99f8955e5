//! DAG-JSON for values, and attributes as JSON keys.

use std::borrow::Cow;

use serde_json::value::RawValue;

use super::{Value, ValueRef};
use crate::error::quote;
use crate::{Error, ErrorKind, Result};

/// The key under which a record names its entity.
pub const ENTITY_KEY: &str = "_id";
/// Starts a key that holds an attribute's DAG-JSON instead of its text.
const ESCAPE: char = '~';

/// The DAG-JSON of a value. A double always has a point or an exponent.
pub fn to_string(value: &Value) -> String {
    match value {
        // This text goes into facts, so its spelling must not follow serde_json's versions.
        Value::Double(double) => format!("{:?}", double + 0.0),
        _ => serde_json::to_string(value).expect("values have string keys only"),
    }
}

/// Reads one DAG-JSON value. Nulls, arrays, other objects and numbers out of range are refused.
pub fn parse(text: &str) -> Result<Value> {
    let raw: &RawValue = serde_json::from_str(text).map_err(invalid)?;
    let value = match raw.get().as_bytes()[0] {
        b'-' | b'0'..=b'9' => number(raw.get())?,
        b'n' => {
            return Err(
                ErrorKind::InvalidValue.error("null is not a value; unset the attribute instead")
            );
        }
        b'[' => return Err(ErrorKind::InvalidValue.error("an array is not a value")),
        _ => serde_json::from_str(raw.get()).map_err(invalid)?,
    };
    ValueRef::from(&value).check()?;
    Ok(value)
}

/// [`parse`], but a number that would lose digits as a double is refused too.
pub fn parse_exact(text: &str) -> Result<Value> {
    match parse(text)? {
        Value::Double(double) if !is_exact(text, double) => {
            let text = quote(text);
            Err(ErrorKind::InvalidValue.error(format!(
                "{text} has more digits than a double holds; round it, or put it in double quotes \
                 as text"
            )))
        }
        value => Ok(value),
    }
}

/// Whether `double` has every significant digit of the number `text`.
pub fn is_exact(text: &str, double: f64) -> bool {
    let significant = |text: &str| {
        let digits: String = text
            .split(['e', 'E'])
            .next()
            .unwrap_or_default()
            .chars()
            .filter(char::is_ascii_digit)
            .collect();
        digits.trim_matches('0').to_owned()
    };
    let digits = significant(text);
    // Any 15 digits survive. More do if the double prints as them, at their length or its shortest.
    digits.is_empty()
        || (digits.len() <= 15 && double.is_normal())
        || significant(&format!("{double:.*e}", (digits.len() - 1).min(800))) == digits
        || significant(&format!("{double:e}")) == digits
}

fn invalid(error: serde_json::Error) -> Error {
    ErrorKind::InvalidValue.error(describe(&error))
}

/// A JSON error without its position, which means little for a piece of a larger text.
pub fn describe(error: &serde_json::Error) -> String {
    let message = error.to_string();
    message
        .rsplit_once(" at line ")
        .map_or(&*message, |(cause, _)| cause)
        .to_owned()
}

/// Reads a number in JSON's syntax. serde_json would round a huge integer to a double.
pub fn number(text: &str) -> Result<Value> {
    let out_of_range =
        |kind| ErrorKind::InvalidValue.error(format!("{} is out of range for {kind}", quote(text)));
    if !text.contains(['.', 'e', 'E']) {
        return text
            .parse()
            .map(Value::Integer)
            .map_err(|_| out_of_range("a 64-bit integer"));
    }
    // A number too small for a double parses as zero.
    let mantissa = text.split(['e', 'E']).next().unwrap_or(text);
    let written_zero = !mantissa.contains(|digit| matches!(digit, '1'..='9'));
    match text.parse::<f64>() {
        Ok(double) if double.is_finite() && (double != 0.0 || written_zero) => {
            Ok(ValueRef::Double(double).to_value())
        }
        _ => Err(out_of_range("a double")),
    }
}

/// An attribute as a JSON key or a column name.
///
/// A string stands for itself. Any other attribute, and a string that would clash with `_id`, `/`
/// or this very escape, is `~` followed by its DAG-JSON.
pub fn attribute_key(attribute: &Value) -> Cow<'_, str> {
    match attribute {
        Value::String(text)
            if text != ENTITY_KEY && text != "/" && escaped_attribute(text).is_none() =>
        {
            text.into()
        }
        _ => format!("{ESCAPE}{attribute}").into(),
    }
}

/// An attribute as the key of a document's member, where `_id` is nothing special.
pub fn member_key(attribute: &Value) -> Cow<'_, str> {
    if attribute.as_str() == Some(ENTITY_KEY) {
        ENTITY_KEY.into()
    } else {
        attribute_key(attribute)
    }
}

/// The inverse of [`attribute_key`] and [`member_key`].
pub fn key_attribute(key: &str) -> Value {
    escaped_attribute(key).unwrap_or_else(|| key.into())
}

fn escaped_attribute(key: &str) -> Option<Value> {
    let json = key.strip_prefix(ESCAPE)?;
    parse(json)
        .ok()
        .filter(|attribute| to_string(attribute) == json)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_reversible_and_never_clash() {
        let strings =
            ["name", "_id", "/", "7", "~7", "~", "~home", "~\"_id\"", ""].map(Value::from);
        for attribute in strings
            .into_iter()
            .chain([7.into(), 0.5.into(), vec![1u8].into()])
        {
            let key = attribute_key(&attribute);
            assert!(key != "_id" && key != "/");
            assert_eq!(key_attribute(&key), attribute);
        }
        assert_eq!(attribute_key(&"~home".into()), "~home");
    }

    #[test]
    fn what_is_not_a_value_is_refused() {
        let texts = [
            "null",
            "[]",
            "{}",
            "1e999",
            "1e-999",
            "9223372036854775808",
            "-9223372036854775809",
            "01",
            "1 2",
            "",
            r#""\ud800""#,
            r#"{"/":"x"}"#,
            r#"{"/":{"bytes":"AQ=="}}"#,
            r#"{"/":{"bytes":"AQ","x":1}}"#,
            r#"{"/":{"bytes":"AQ"},"x":1}"#,
            r#"{"/":{"bytes":"AQ"},"/":{"bytes":"AQ"}}"#,
        ];
        for text in texts {
            assert!(parse(text).unwrap_err().is("error://input/value"), "{text}");
        }
    }

    #[test]
    fn doubles_stay_doubles() {
        for (text, shown) in [
            ("1.0", "1.0"),
            ("1e2", "100.0"),
            ("-0.0", "0.0"),
            ("-0", "0"),
            ("0e5", "0.0"),
        ] {
            assert_eq!(to_string(&parse(text).unwrap()), shown);
        }
        assert_eq!(parse(&to_string(&1e300.into())).unwrap(), 1e300.into());
    }
}
