//! A value as an argument. The shell gives only text, so the type comes from the spelling: `21.5`
//! is a double and `true` a boolean, but `007`, `1,000` and `"42"` in its quotes are text.

use pomodb::{Document, ErrorKind, Result, Value};

use super::number::Number;
use crate::arguments::Decimal;
use crate::messages::quote;

/// A number if it is only ASCII digits with a minus or a point, else `true`, `false`, a quoted
/// string, DAG-JSON bytes or a CID, else text.
pub fn parse(text: &str) -> Result<Value> {
    if let Some(number) = Number::read(text, Decimal::Point)
        && !number.is_grouped
        && !number.has_exponent
        && text.is_ascii()
    {
        return number.value().ok_or_else(|| {
            ErrorKind::InvalidValue.error(format!(
                "{} has more digits than a number holds; \
                 round it, or put it in double quotes as text",
                quote(text)
            ))
        });
    }
    let is_json = matches!(text, "true" | "false")
        || (text.starts_with(['"', '{']) && text.ends_with(['"', '}']));
    if is_json && let Ok(Document::Value(value)) = text.parse() {
        return Ok(value);
    }
    Ok(text.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arguments_take_the_documented_types() {
        let typed: [(&str, Value); 6] = [
            ("21.5", 21.5.into()),
            ("-3", (-3).into()),
            ("1.0", 1.0.into()),
            ("true", true.into()),
            ("\"42\"", "42".into()),
            (r#"{"/":{"bytes":"AQ"}}"#, vec![1u8].into()),
        ];
        for (text, value) in typed {
            assert_eq!(parse(text).unwrap(), value);
        }
        for text in [
            "007",
            "0E0",
            "1.5e3",
            "1,000",
            "null",
            "True",
            "NaN",
            "\"open",
            "{\"a\":1}",
            "[1]",
            " 1",
            "",
        ] {
            assert_eq!(parse(text).unwrap(), text.into());
        }
        assert!(
            parse("99999999999999999999")
                .unwrap_err()
                .is("error://input/value")
        );
    }
}
