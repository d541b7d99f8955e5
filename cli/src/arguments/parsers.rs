//! Reading the values of flags.

use std::time::Duration;

use clap::ValueEnum;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use encoding_rs::Encoding;

use super::ColumnType;

pub fn names<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err = pomodb::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

pub fn encoding(name: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or_else(|| "try windows-1252, shift_jis or utf-16le".to_owned())
}

pub fn pair(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("there is no `=` in it")?;
    Ok((name.to_owned(), value.to_owned()))
}

pub fn column_type(text: &str) -> Result<(String, ColumnType), String> {
    let (column, name) = text.rsplit_once('=').ok_or("there is no `=` in it")?;
    let column_type = ColumnType::from_str(name, true)
        .map_err(|_| "the types are string, integer, double and boolean")?;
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
    let days = jiff::SpanRelativeTo::days_are_24_hours();
    let parsed = text
        .parse::<jiff::Span>()
        .ok()
        .and_then(|span| span.to_duration(days).ok()?.try_into().ok());
    parsed.ok_or_else(|| "give a number and a unit, such as 200ms, 5s, 2m or 7d".to_owned())
}

pub fn size(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(
        text.find(|letter: char| !letter.is_ascii_digit())
            .unwrap_or(text.len()),
    );
    let scale = match &*unit.trim().to_ascii_lowercase() {
        "" | "b" => Some(1),
        "k" | "kb" | "kib" => Some(1 << 10),
        "m" | "mb" | "mib" => Some(1 << 20),
        "g" | "gb" | "gib" => Some(1 << 30),
        _ => None,
    };
    let bytes = number
        .parse::<usize>()
        .ok()
        .zip(scale)
        .map(|(number, scale)| number.saturating_mul(scale));
    bytes.ok_or_else(|| "give a whole number and a unit, such as 64MiB or 2GiB".to_owned())
}

pub fn role() -> impl TypedValueParser<Value = pomodb::Role> {
    names(&["admin", "writer", "reader", "relay"])
}
