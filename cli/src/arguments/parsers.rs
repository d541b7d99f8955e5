//! Reading the values of flags. An error is only advice, since clap names the flag and its value.

use std::time::Duration;

use clap::ValueEnum;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use encoding_rs::Encoding;
use pomodb::{Gate, Language, Role};

use super::ColumnType;

pub fn role() -> impl TypedValueParser<Value = Role> {
    one_of(&["admin", "writer", "reader", "relay"])
}

pub fn gate() -> impl TypedValueParser<Value = Gate> {
    one_of(&["cartesian", "unbounded", "unfiltered"])
}

pub fn language() -> impl TypedValueParser<Value = Language> {
    one_of(&["logic", "sql", "edn"])
}

/// For an enum of the library, which knows nothing of clap. The help lists these names.
fn one_of<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err = pomodb::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

pub fn encoding(name: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or_else(|| "try windows-1252, shift_jis or utf-16le".to_owned())
}

/// `NAME=VALUE`, where the value may have a `=` of its own.
pub fn pair(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("there is no `=` in it")?;
    Ok((name.to_owned(), value.to_owned()))
}

/// `COLUMN=TYPE`, where the column's name may have a `=` of its own.
pub fn column_type(text: &str) -> Result<(String, ColumnType), String> {
    let (column, name) = text.rsplit_once('=').ok_or("there is no `=` in it")?;
    let column_type = ColumnType::from_str(name, true)
        .map_err(|_| "the types are string, integer, double, boolean and time")?;
    Ok((column.to_owned(), column_type))
}

pub fn delimiter(text: &str) -> Result<u8, String> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err("give one ASCII character other than a quote, or `tab`".to_owned()),
    }
}

pub fn duration(text: &str) -> Result<Duration, String> {
    let advice = "give a number and a unit, such as 200ms, 5s, 2m or 7d";
    let days = jiff::SpanRelativeTo::days_are_24_hours();
    let parsed: jiff::Span = text.parse().map_err(|_| advice)?;
    let signed = parsed.to_duration(days).map_err(|_| advice)?;
    Ok(signed.try_into().map_err(|_| advice)?)
}

/// How long to wait, which may also be not at all, or for ever.
pub fn patience(text: &str) -> Result<Duration, String> {
    match text {
        "0" => Ok(Duration::ZERO),
        "forever" => Ok(Duration::MAX),
        _ => duration(text).map_err(|advice| format!("{advice}, or `forever`")),
    }
}

/// A number of bytes. Every unit is a power of 1024, `kb` too.
pub fn size(text: &str) -> Result<usize, String> {
    let advice = "give a whole number and a unit, such as 64MiB or 2GiB";
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    let (number, unit) = text.split_at(digits);
    let unit_bytes = match unit.trim().to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "k" | "kb" | "kib" => 1 << 10,
        "m" | "mb" | "mib" => 1 << 20,
        "g" | "gb" | "gib" => 1 << 30,
        _ => return Err(advice.to_owned()),
    };
    let number: usize = number.parse().map_err(|_| advice)?;
    Ok(number.saturating_mul(unit_bytes))
}
