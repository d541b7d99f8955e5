//! Times in queries are integers: Unix microseconds, in UTC. There is no `now`, so that a query
//! gives the same rows whenever it is asked.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::function::{Arguments, some};
use crate::model::Value;
use crate::{ErrorKind, Result};

/// Reads an RFC 3339 time. One without an offset is in UTC, and a date alone is its midnight.
pub fn parse_time(text: &str) -> Option<i64> {
    let without_offset = || {
        Offset::UTC
            .to_timestamp(text.replace('/', "-").parse().ok()?)
            .ok()
    };
    text.parse()
        .ok()
        .or_else(without_offset)
        .map(Timestamp::as_microsecond)
}

fn timestamp(call: Arguments<'_>) -> Result<Timestamp> {
    let microseconds = call.integer(0)?;
    Timestamp::from_microsecond(microseconds).map_err(|_| {
        ErrorKind::Arithmetic.error(format!(
            "{microseconds} microseconds is beyond the year 9999"
        ))
    })
}

pub(crate) fn civil(call: Arguments<'_>) -> Result<DateTime> {
    Ok(Offset::UTC.to_datetime(timestamp(call)?))
}

pub(crate) fn format(call: Arguments<'_>) -> Result<Option<Value>> {
    if call.values.len() == 1 {
        return some(timestamp(call)?.to_string());
    }
    let formatted = jiff::fmt::strtime::format(call.text(1)?, timestamp(call)?);
    some(formatted.map_err(|error| {
        ErrorKind::Type.error(format!("`format_time` cannot use this format: {error}"))
    })?)
}
