//! Numbers with a currency sign or a unit, such as `$12.50` and `3 kg`.

use super::number::Number;
use crate::arguments::Decimal;

/// No amount is longer, so that other text is turned away unread.
const MOST_BYTES: usize = 48;
const CURRENCY_CODES: &str = "usd eur gbp jpy cny rmb chf cad aud nzd inr brl mxn sek nok dkk pln \
    czk huf rub krw zar sgd hkd kr zł kč rs fr";
/// Most single letters are left out, since `12A` and `7C` are more likely seats.
const UNITS: &str = "% ‰ ° °c °f g mg kg lb lbs oz m mm cm km mi ft in m² m2 l ml s ms sec min h \
    hr hrs hour hours day days week weeks month months year years kb mb gb tb kib mib gib k w kw \
    kwh hz khz mhz ghz mph km/h m/s px pcs";

/// What stands beside a number, and keeps it from being one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unit<'a> {
    pub text: &'a str,
    /// Otherwise it is just some word after the number, and may be a street as well as a unit.
    pub is_known: bool,
}

impl Unit<'_> {
    /// The unit of a cell that is a number but for that.
    pub fn of(cell: &str) -> Option<Unit<'_>> {
        if cell.len() > MOST_BYTES {
            return None;
        }
        // A sign or brackets may stand on either side of a currency sign: `-$5`, `$(5)`.
        let is_padding = |letter: char| letter.is_whitespace() || "+-−()".contains(letter);
        let (before, rest) = cell.split_at(cell.find(|letter: char| letter.is_ascii_digit())?);
        let is_grouping = |letter: char| letter.is_whitespace() || "'’".contains(letter);
        let in_number =
            |letter: char| matches!(letter, '0'..='9' | '.' | ',') || is_grouping(letter);
        let (number, after) =
            rest.split_at(rest.find(|letter| !in_number(letter)).unwrap_or(rest.len()));

        let is_set_apart = number.ends_with(char::is_whitespace);
        let before = before.trim_matches(is_padding);
        let after = after.trim_matches(is_padding);
        let unit = if is_currency(before) && !after.contains(char::is_whitespace) {
            Unit {
                text: before,
                is_known: true,
            }
        } else if before.is_empty() {
            Unit::after_number(after, is_set_apart)?
        } else {
            return None;
        };
        let number = number.replace(is_grouping, "");
        let is_number = |mark| Number::read(&number, mark).is_some();
        (is_number(Decimal::Point) || is_number(Decimal::Comma)).then_some(unit)
    }

    fn after_number(text: &str, is_set_apart: bool) -> Option<Unit<'_>> {
        let is_known = is_currency(text) || is_listed(text, UNITS);
        let is_word = text.starts_with(|first: char| first.is_alphabetic() || first == '°')
            && !text.contains(|letter: char| letter.is_whitespace() || letter.is_ascii_digit());
        let is_code = !is_set_apart && (text.len() == 1 || is_listed(text, "st nd rd th"));
        (is_known || (is_word && !is_code)).then_some(Unit { text, is_known })
    }
}

/// A code, or a sign with perhaps a country before it, as in `US$`.
fn is_currency(text: &str) -> bool {
    let is_sign = |letter| matches!(letter, '$' | '¢'..='¥' | '₠'..='⃀' | '฿' | '￥' | '円' | '元');
    match text.strip_suffix(is_sign) {
        Some(country) => country.len() <= 3 && country.chars().all(char::is_alphabetic),
        None => is_listed(text.trim_end_matches('.'), CURRENCY_CODES),
    }
}

fn is_listed(text: &str, list: &str) -> bool {
    !text.is_empty()
        && list
            .split(' ')
            .any(|listed| listed.eq_ignore_ascii_case(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_have_a_unit_and_codes_have_none() {
        for (cell, unit) in [
            ("$1,200.50", "$"),
            ("-$5", "$"),
            ("(£5.00)", "£"),
            ("1 234,50 €", "€"),
            ("R$ 12,50", "R$"),
            ("CHF 1'200", "CHF"),
            ("45%", "%"),
            ("-3.5 °C", "°C"),
            ("12kg", "kg"),
            ("7 knots", "knots"),
        ] {
            assert_eq!(Unit::of(cell).map(|unit| unit.text), Some(unit), "{cell}");
        }
        for cell in [
            "12",
            "A1",
            "12B",
            "3rd",
            "00M",
            "0E0",
            "12 Main St",
            "3/4/2024",
            "$",
            "",
        ] {
            assert_eq!(Unit::of(cell), None, "{cell}");
        }
    }
}
