//! Numbers as people write them.
//!
//! One text can be two numbers, so the caller says which decimal mark to read it with:
//!
//! ```text
//! text       with a point    with a comma
//! 1,234.5    1234.5          no number
//! 1,5        no number       1.5             a group of thousands has three digits
//! 1,234      1234            1.234
//! 007        no number       no number       a code, whose zeros must not be lost
//! ```

use pomodb::{Document, Value};

use crate::arguments::Decimal;

/// Besides the other mark, a no-break space or a narrow one may group thousands.
const NO_BREAK_SPACE: char = '\u{a0}';
const NARROW_NO_BREAK_SPACE: char = '\u{202f}';

/// Text that is spelled as a number.
#[derive(Clone, Debug, PartialEq)]
pub struct Number {
    /// In JSON's spelling.
    normalized: String,
    /// Whether it has neither a fraction nor an exponent.
    pub is_whole: bool,
    /// Whether it has thousands separators.
    pub is_grouped: bool,
    pub has_exponent: bool,
}

impl Number {
    /// Reads `text` with this decimal mark. The other mark, or a space, may group thousands.
    ///
    /// What is more likely a code is no number: leading zeros, a plus sign, and an exponent with
    /// neither a sign nor a fraction before it, as in `0E0`.
    pub fn read(text: &str, decimal: Decimal) -> Option<Number> {
        let (mark, separator) = match decimal {
            Decimal::Point => ('.', ','),
            Decimal::Comma => (',', '.'),
        };
        let unsigned = text.strip_prefix(['-', '−']).unwrap_or(text);
        let is_negative = unsigned.len() < text.len();
        let (mantissa, exponent) = split_at_any(unsigned, ['e', 'E']);
        let (whole, fraction) = split_at_any(mantissa, [mark]);

        let mut groups = whole.split([separator, NO_BREAK_SPACE, NARROW_NO_BREAK_SPACE]);
        let first = groups.next()?;
        let has_leading_zero = first.starts_with('0') && whole != "0";
        if !is_digits(first) || has_leading_zero {
            return None;
        }
        let is_grouped = first.len() < whole.len();
        let is_thousands = |group: &str| group.len() == 3 && is_digits(group);
        if is_grouped && (first.len() > 3 || !groups.all(is_thousands)) {
            return None;
        }
        if !fraction.is_none_or(is_digits) {
            return None;
        }
        let is_exponent = |exponent: &str| match exponent.strip_prefix(['+', '-']) {
            Some(digits) => is_digits(digits),
            None => fraction.is_some() && is_digits(exponent),
        };
        if !exponent.is_none_or(is_exponent) {
            return None;
        }

        let mut normalized = String::new();
        if is_negative {
            normalized.push('-');
        }
        normalized.extend(whole.chars().filter(char::is_ascii_digit));
        if let Some(fraction) = fraction {
            normalized.extend([".", fraction]);
        }
        if let Some(exponent) = exponent {
            normalized.extend(["e", exponent]);
        }
        Some(Number {
            normalized,
            is_whole: fraction.is_none() && exponent.is_none(),
            is_grouped,
            has_exponent: exponent.is_some(),
        })
    }

    /// Reads a cell of a table, where a negative amount may also be `(1.50)` or `1.50-`. A bare
    /// `(1)` is more likely a label.
    pub fn read_cell(cell: &str, decimal: Decimal) -> Option<Number> {
        let cell = cell.trim();
        let bracketed = cell
            .strip_prefix('(')
            .and_then(|rest| rest.strip_suffix(')'));
        match bracketed.or_else(|| cell.strip_suffix('-')) {
            Some(amount) => Number::read(&format!("-{amount}"), decimal)
                .filter(|number| !number.is_whole || number.is_grouped),
            None => Number::read(cell, decimal),
        }
    }

    /// The integer, if the number is whole and fits one.
    pub fn integer(&self) -> Option<i64> {
        self.normalized.parse().ok()
    }

    /// The nearest double, if there is one.
    pub fn rounded(&self) -> Option<f64> {
        finite_double(&self.normalized)
    }

    /// The double, unless that would lose digits.
    pub fn double(&self) -> Option<f64> {
        // The library's JSON reader refuses a double that would lose digits.
        let point = if self.is_whole { ".0" } else { "" };
        format!("{}{point}", self.normalized)
            .parse::<Document>()
            .ok()?;
        self.rounded()
    }

    /// An integer if it is written as one, and otherwise a double. `None` if it does not fit.
    pub fn value(&self) -> Option<Value> {
        if self.is_whole {
            self.integer().map(Value::Integer)
        } else {
            self.double().map(Value::Double)
        }
    }
}

/// The text as Rust reads a double, except for infinities and NaN.
pub fn finite_double(text: &str) -> Option<f64> {
    text.parse().ok().filter(|double: &f64| double.is_finite())
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// What comes before the first of `marks`, and if there is one, what comes after it.
fn split_at_any<const N: usize>(text: &str, marks: [char; N]) -> (&str, Option<&str>) {
    match text.split_once(marks) {
        Some((before, after)) => (before, Some(after)),
        None => (text, None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(text: &str, decimal: Decimal) -> Option<Value> {
        Number::read(text, decimal)?.value()
    }

    #[test]
    fn codes_are_not_numbers() {
        for text in [
            "007", "0E0", "1e5", "+1", "1.", ".5", "", "-", "1,23", "1234,567", "0,123", "1.2.3",
            "NaN", "1e+",
        ] {
            assert_eq!(Number::read(text, Decimal::Point), None, "{text}");
        }
    }

    #[test]
    fn either_mark_gives_the_same_number() {
        assert_eq!(value("-1,234.5", Decimal::Point), Some((-1234.5).into()));
        assert_eq!(value("-1.234,5", Decimal::Comma), Some((-1234.5).into()));
        assert_eq!(value("1,5E-3", Decimal::Comma), Some(0.0015.into()));
        assert_eq!(value("1\u{a0}234", Decimal::Comma), Some(1234.into()));
    }

    #[test]
    fn a_cell_may_spell_a_negative_amount_as_accountants_do() {
        let cell = |text| Number::read_cell(text, Decimal::Point).and_then(|number| number.value());
        assert_eq!(
            [cell("(1.50)"), cell(" 1.50- ")],
            [Some((-1.5).into()), Some((-1.5).into())]
        );
        assert_eq!(cell("(1,200)"), Some((-1200).into()));
        assert_eq!(
            [cell("(1)"), cell("1-"), cell("(-1.5)"), cell("-")],
            [None, None, None, None]
        );
    }

    #[test]
    fn digits_are_never_lost() {
        for text in [
            "9223372036854775808",
            "0.12345678901234567890123",
            "1.0e999",
            "1.0e-999",
        ] {
            assert_eq!(value(text, Decimal::Point), None, "{text}");
        }
        assert_eq!(
            Number::read("9007199254740993", Decimal::Point)
                .unwrap()
                .double(),
            None
        );
        assert_eq!(
            value("0.10000000000000001", Decimal::Point),
            Some(0.1.into())
        );
        assert_eq!(
            value("0.30000000000000004", Decimal::Point),
            Some((0.1 + 0.2).into())
        );
    }
}
