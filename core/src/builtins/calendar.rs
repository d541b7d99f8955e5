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
    if let Ok(timestamp) = text.parse::<Timestamp>() {
        return Some(timestamp.as_microsecond());
    }
    // A date may also be written with slashes, as in 2026/12/31.
    let civil: DateTime = text.replace('/', "-").parse().ok()?;
    let timestamp = Offset::UTC.to_timestamp(civil).ok()?;
    Some(timestamp.as_microsecond())
}

/// The time in a call's first argument.
fn timestamp(call: Arguments<'_>) -> Result<Timestamp> {
    let microseconds = call.integer(0)?;
    Timestamp::from_microsecond(microseconds).map_err(|_| {
        ErrorKind::Arithmetic.error(format!(
            "{microseconds} microseconds is beyond the year 9999"
        ))
    })
}

/// The date and the time of day, in UTC, of a call's first argument.
pub(crate) fn civil(call: Arguments<'_>) -> Result<DateTime> {
    Ok(Offset::UTC.to_datetime(timestamp(call)?))
}

/// `format_time(Time)`, in RFC 3339, or `format_time(Time, Format)`, as `strftime` does it.
pub(crate) fn format(call: Arguments<'_>) -> Result<Option<Value>> {
    if call.values.len() == 1 {
        return some(timestamp(call)?.to_string());
    }
    match jiff::fmt::strtime::format(call.text(1)?, timestamp(call)?) {
        Ok(formatted) => some(formatted),
        Err(error) => {
            let message = format!("`format_time` cannot use this format: {error}");
            Err(ErrorKind::Type.error(message))
        }
    }
}
