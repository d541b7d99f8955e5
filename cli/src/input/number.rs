//! Numbers as people write them.

use pomodb::{Document, Value};

use crate::arguments::Decimal;

/// Text that is spelled as a number.
#[derive(Clone, Debug, PartialEq)]
pub struct Number {
    /// In JSON's spelling.
    plain: String,
    pub is_whole: bool,
    pub is_grouped: bool,
    pub has_exponent: bool,
}

impl Number {
    /// Reads `text` with this decimal mark. The other mark, or a space, may group thousands.
    ///
    /// What is more likely a code is no number: leading zeros, a plus sign, and an exponent with
    /// neither a sign nor a fraction before it, as in `0E0`.
    pub fn read(text: &str, decimal: Decimal) -> Option<Number> {
        let (mark, separator) = if decimal == Decimal::Point {
            ('.', ',')
        } else {
            (',', '.')
        };
        let is_digits =
            |digits: &str| !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        let unsigned = text.strip_prefix(['-', '−']).unwrap_or(text);
        let (mantissa, exponent) = unsigned
            .split_once(['e', 'E'])
            .map_or((unsigned, None), |(left, right)| (left, Some(right)));
        let (whole, fraction) = mantissa
            .split_once(mark)
            .map_or((mantissa, None), |(left, right)| (left, Some(right)));

        let mut groups = whole.split([separator, '\u{a0}', '\u{202f}']);
        let first = groups.next()?;
        let is_grouped = first.len() < whole.len();
        let whole_is_valid = is_digits(first)
            && (!first.starts_with('0') || whole == "0")
            && (!is_grouped
                || (first.len() <= 3 && groups.all(|group| group.len() == 3 && is_digits(group))));
        let exponent_is_valid = |exponent: &str| match exponent.strip_prefix(['+', '-']) {
            Some(digits) => is_digits(digits),
            None => fraction.is_some() && is_digits(exponent),
        };
        if !whole_is_valid
            || !fraction.is_none_or(is_digits)
            || !exponent.is_none_or(exponent_is_valid)
        {
            return None;
        }
        let mut plain = if unsigned.len() < text.len() {
            "-".to_owned()
        } else {
            String::new()
        };
        plain.extend(whole.chars().filter(char::is_ascii_digit));
        plain.extend(fraction.into_iter().flat_map(|fraction| [".", fraction]));
        plain.extend(exponent.into_iter().flat_map(|exponent| ["e", exponent]));
        Some(Number {
            plain,
            is_whole: fraction.or(exponent).is_none(),
            is_grouped,
            has_exponent: exponent.is_some(),
        })
    }

    /// Reads a cell of a table, where a negative amount may also be `(1.50)` or `1.50-`. A plain `(1)` is
    /// more likely a label.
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

    pub fn integer(&self) -> Option<i64> {
        self.plain.parse().ok()
    }

    /// The nearest double, if there is one.
    pub fn rounded(&self) -> Option<f64> {
        self.plain
            .parse()
            .ok()
            .filter(|double: &f64| double.is_finite())
    }

    /// The double, unless that would lose digits.
    pub fn double(&self) -> Option<f64> {
        // The library's JSON reader refuses a double that would lose digits.
        let point = if self.is_whole { ".0" } else { "" };
        format!("{}{point}", self.plain).parse::<Document>().ok()?;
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
