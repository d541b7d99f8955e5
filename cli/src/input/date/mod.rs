//! Dates and times as people type them.
//!
//! jiff's parsers each want one fixed form, and a column may mix many. So `scan` takes a text
//! apart, whatever its form, and jiff then judges the parts and does the arithmetic. The two steps
//! are apart because one text can be two dates, and only its neighbours may tell which:
//!
//! ```text
//! text                     day first               month first
//! 3/4/2024                 2024-04-03T00:00:00     2024-03-04T00:00:00
//! 13/4/2024 2:30 pm        2024-04-13T14:30:00     no date
//! 3 Apr 24 01:00 +02:00    2024-04-02T23:00:00     the same
//! ```

mod scan;
mod words;

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time, Weekday};

use crate::arguments::DateOrder;

/// A year of two digits is in the hundred years from this one, as in RFC 5322.
pub const FIRST_SHORT_YEAR: i16 = 1950;

/// Text that is spelled as a date, though the calendar may have no such day.
#[derive(Clone, Copy, Debug)]
pub struct Spelled {
    year: i16,
    day: Day,
    weekday: Option<Weekday>,
    clock: Option<Clock>,
    /// East of Greenwich.
    offset_seconds: Option<i32>,
    pub has_short_year: bool,
}

/// The day within its year.
#[derive(Clone, Copy, Debug)]
enum Day {
    Known {
        month: i8,
        day: i8,
    },
    /// A day and a month, as they were written.
    EitherOrder(i8, i8),
    /// Only a month was written, as in `April 2024`.
    FirstOf {
        month: i8,
    },
}

/// The time of day, on a clock of 24 hours.
#[derive(Clone, Copy, Debug, Default)]
struct Clock {
    hour: i8,
    minute: i8,
    second: i8,
    nanosecond: i32,
}

/// Why a text is no date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Unreadable,
    BareNumber,
    UnknownZone,
    NoSuchDay,
    NoSuchTime,
    WrongWeekday,
}

impl Fault {
    /// The rest of a sentence that starts with the text.
    pub fn explanation(self) -> &'static str {
        match self {
            Fault::Unreadable => {
                "is not a date such as 2024-04-03, 3/4/2024 14:30 or April 3, 2024"
            }
            Fault::BareNumber => {
                "is not a date but a number, which could count years, days or seconds"
            }
            Fault::UnknownZone => {
                "has no time zone that is the same everywhere; write an offset such as +01:00"
            }
            Fault::NoSuchDay => "is a date that does not exist",
            Fault::NoSuchTime => "has a time of day that does not exist",
            Fault::WrongWeekday => "is a date that falls on another day of the week",
        }
    }
}

impl Spelled {
    pub fn read(text: &str) -> Result<Spelled, Fault> {
        scan::read(text)
    }

    /// The time in UTC, in which a text without a zone is taken to be already.
    ///
    /// It is no `Timestamp`, since those end before 9999-12-31, which often stands for "never".
    pub fn in_utc(&self, order: DateOrder) -> Result<DateTime, Fault> {
        let (month, day) = match (self.day, order) {
            (Day::Known { month, day }, _)
            | (Day::EitherOrder(day, month), DateOrder::Dmy)
            | (Day::EitherOrder(month, day), DateOrder::Mdy) => (month, day),
            (Day::FirstOf { month }, _) => (month, 1),
        };
        let date = Date::new(self.year, month, day).map_err(|_| Fault::NoSuchDay)?;
        if self.weekday.is_some_and(|named| named != date.weekday()) {
            return Err(Fault::WrongWeekday);
        }
        let offset = SignedDuration::from_secs(self.offset_seconds.unwrap_or(0).into());
        let since_midnight = self.clock.unwrap_or_default().since_midnight()?;
        date.to_datetime(Time::midnight())
            .checked_add(since_midnight - offset)
            .ok()
            // RFC 3339 has no years before that.
            .filter(|time| time.year() >= 0)
            .ok_or(Fault::NoSuchDay)
    }

    pub fn has_day(&self) -> bool {
        !matches!(self.day, Day::FirstOf { .. })
    }

    pub fn has_clock(&self) -> bool {
        self.clock.is_some()
    }

    pub fn has_zone(&self) -> bool {
        self.offset_seconds.is_some()
    }

    /// The digits that its fraction of a second needs: 0, 3, 6 or 9.
    pub fn fraction_digits(&self) -> usize {
        match self.clock.unwrap_or_default().nanosecond {
            0 => 0,
            nanosecond if nanosecond % 1_000_000 == 0 => 3,
            nanosecond if nanosecond % 1_000 == 0 => 6,
            _ => 9,
        }
    }
}

impl Clock {
    fn since_midnight(self) -> Result<SignedDuration, Fault> {
        if let (24, 0, 0, 0) = (self.hour, self.minute, self.second, self.nanosecond) {
            return Ok(SignedDuration::from_hours(24));
        }
        // Like Unix time, jiff has no leap seconds, and repeats the second before one.
        let second = if self.second == 60 { 59 } else { self.second };
        let time = Time::new(self.hour, self.minute, second, self.nanosecond)
            .map_err(|_| Fault::NoSuchTime)?;
        Ok(time.duration_since(Time::midnight()))
    }
}

#[cfg(test)]
mod tests;
