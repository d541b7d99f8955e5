//! Taking a date apart, from left to right.
//!
//! A weekday, and a clock with its zone, may stand anywhere. The other numbers and a month's name
//! are the *fields*, whose kinds and lengths then say which is the year:
//!
//! ```text
//! Wed Apr 3rd 2:30 pm EST 2024     fields: Apr, 3, 2024
//! 03/04/24, 14.30                  fields: 03, 04, 24
//! ```
//!
//! Anything that is left over refuses the whole text, so no part of a cell is silently dropped.

use jiff::civil::Weekday;

use super::{Clock, Day, FIRST_SHORT_YEAR, Fault, Spelled, words};

/// No date is longer, so that other text is turned away unread.
const MOST_BYTES: usize = 100;
const SEPARATORS: [char; 8] = ['/', '-', '.', ',', ':', '_', '–', '@'];
/// No place is further from Greenwich.
const MOST_OFFSET_HOURS: i32 = 14;

#[derive(Clone, Copy)]
enum Field {
    /// One digit, or an ordinal, so that it is no year.
    Small(i8),
    TwoDigits(i8),
    Year(i16),
    Month(i8),
}

#[derive(Default)]
struct Scanner<'a> {
    rest: &'a str,
    fields: Vec<Field>,
    weekday: Option<Weekday>,
    clock: Option<Clock>,
    offset_seconds: Option<i32>,
}

pub fn read(text: &str) -> Result<Spelled, Fault> {
    let text = text.trim();
    if text.len() > MOST_BYTES {
        return Err(Fault::Unreadable);
    }
    let lowercase = text.to_lowercase();
    let scanner = Scanner {
        rest: &lowercase,
        ..Scanner::default()
    };
    let spelled = scanner.read_all();
    // `2024.5` would pass for a month, and a count of seconds for a date without separators.
    let is_number = text.parse::<f64>().is_ok_and(f64::is_finite);
    if is_number && !spelled.is_ok_and(|spelled| spelled.has_day()) {
        return Err(Fault::BareNumber);
    }
    spelled
}

impl<'a> Scanner<'a> {
    fn read_all(mut self) -> Result<Spelled, Fault> {
        loop {
            self.take_while(|next| next.is_whitespace() || SEPARATORS.contains(&next));
            match self.rest.chars().next() {
                None => return self.finish(),
                Some('0'..='9') => self.read_number()?,
                Some('(' | '[') => self.read_remark()?,
                Some(_) => self.read_word()?,
            }
        }
    }

    fn read_number(&mut self) -> Result<(), Fault> {
        let digits = self.digits();
        let starts_clock = digits.len() <= 2 && self.rest.starts_with(':');
        if self.fields.len() == 3 || starts_clock || self.is_before_half_of_day() {
            return self.read_clock(digits);
        }
        match digits.len() {
            1 | 2 => {
                let is_ordinal = self.word_if(words::is_ordinal_suffix).is_some();
                let field = if is_ordinal || digits.len() == 1 {
                    Field::Small(number(digits)?)
                } else {
                    Field::TwoDigits(number(digits)?)
                };
                self.fields.push(field);
            }
            4 => self.fields.push(Field::Year(number(digits)?)),
            // Without separators, the year is first. Other centuries are more likely other numbers.
            8 | 12 | 14 if self.fields.is_empty() && matches!(&digits[..2], "19" | "20" | "99") => {
                self.fields.extend([
                    Field::Year(number(&digits[..4])?),
                    Field::Small(number(&digits[4..6])?),
                    Field::Small(number(&digits[6..8])?),
                ]);
                if digits.len() > 8 {
                    self.read_clock(&digits[8..])?;
                }
            }
            _ => return Err(Fault::Unreadable),
        }
        Ok(())
    }

    fn read_word(&mut self) -> Result<(), Fault> {
        let word = self.take_while(char::is_alphabetic);
        if let Some(month) = words::month(word) {
            self.fields.push(Field::Month(month));
        } else if let Some(weekday) = words::weekday(word) {
            set_once(&mut self.weekday, weekday)?;
        } else if matches!(word, "noon" | "midnight") {
            let hour = if word == "noon" { 12 } else { 0 };
            let clock = Clock {
                hour,
                ..Clock::default()
            };
            set_once(&mut self.clock, clock)?;
        } else if let Some(hours) = words::zone_hours(word) {
            // In `GMT+2`, the name only says what the offset is from.
            let offset = if hours == 0 { self.offset()? } else { None };
            // In `+0200 CEST`, it only repeats the offset.
            let seconds = offset.unwrap_or(hours * 3600);
            if *self.offset_seconds.get_or_insert(seconds) != seconds {
                return Err(Fault::Unreadable);
            }
        } else if self.clock.is_some() && (3..=5).contains(&word.len()) && word.ends_with('t') {
            // After an offset, a zone's name adds nothing.
            self.offset_seconds.ok_or(Fault::UnknownZone)?;
        } else if !words::is_filler(word) {
            return Err(Fault::Unreadable);
        }
        Ok(())
    }

    /// A weekday in brackets, or after an offset the name of its zone, as in `[Europe/Paris]`.
    fn read_remark(&mut self) -> Result<(), Fault> {
        let (remark, rest) = self.rest[1..]
            .split_once([')', ']'])
            .ok_or(Fault::Unreadable)?;
        self.rest = rest;
        if let Some(weekday) = words::weekday(remark) {
            return set_once(&mut self.weekday, weekday);
        }
        if self.offset_seconds.is_none() {
            let hours = words::zone_hours(remark).ok_or(Fault::Unreadable)?;
            self.offset_seconds = Some(hours * 3600);
        }
        Ok(())
    }

    /// Reads the clock that starts with these digits, and any offset after it.
    fn read_clock(&mut self, digits: &'a str) -> Result<(), Fault> {
        let mut parts = match digits.len() {
            1 | 2 => vec![digits],
            4 => vec![&digits[..2], &digits[2..]],
            6 => vec![&digits[..2], &digits[2..4], &digits[4..]],
            _ => return Err(Fault::Unreadable),
        };
        while parts.len() < 3
            && let Some(part) = self.digits_after(&[':', '.', 'h'])
        {
            if part.len() != 2 {
                return Err(Fault::Unreadable);
            }
            parts.push(part);
        }
        let part = |index: usize| parts.get(index).map_or(Ok(0), |part| number(part));
        let mut clock = Clock {
            hour: part(0)?,
            minute: part(1)?,
            second: part(2)?,
            nanosecond: 0,
        };
        if parts.len() == 3
            && let Some(fraction) = self.digits_after(&['.', ','])
        {
            if fraction.trim_end_matches('0').len() > 9 {
                return Err(Fault::Unreadable);
            }
            clock.nanosecond = number(&format!("{fraction:0<9.9}"))?;
        }
        match self.half_of_day() {
            Some(first_hour) if (1..=12).contains(&clock.hour) => {
                clock.hour = first_hour + clock.hour % 12;
            }
            // `14:30 pm` and `0:30 am` say the same thing twice.
            Some(first_hour) if (first_hour..first_hour + 12).contains(&clock.hour) => {}
            Some(_) => return Err(Fault::NoSuchTime),
            // A number alone after a date could be anything.
            None if parts.len() == 1 => return Err(Fault::Unreadable),
            None => {}
        }
        set_once(&mut self.clock, clock)?;
        match self.offset()? {
            Some(seconds) => set_once(&mut self.offset_seconds, seconds),
            None => Ok(()),
        }
    }

    /// Takes `am` or `pm`, and returns the hour with which that half of the day starts.
    fn half_of_day(&mut self) -> Option<i8> {
        let spellings = [("am", 0), ("a.m", 0), ("pm", 12), ("p.m", 12)];
        spellings.into_iter().find_map(|(spelling, first_hour)| {
            let rest = self.rest.trim_start().strip_prefix(spelling)?;
            if rest.starts_with(char::is_alphabetic) {
                return None;
            }
            self.rest = rest.strip_prefix('.').unwrap_or(rest);
            Some(first_hour)
        })
    }

    fn is_before_half_of_day(&self) -> bool {
        let mut ahead = Scanner {
            rest: self.rest,
            ..Scanner::default()
        };
        ahead.half_of_day().is_some()
    }

    /// Takes an offset such as `+02:00`, `-0530` or `+2`, and returns its seconds.
    fn offset(&mut self) -> Result<Option<i32>, Fault> {
        self.rest = self.rest.trim_start();
        let sign = if self.rest.starts_with('+') { 1 } else { -1 };
        let Some(digits) = self.digits_after(&['+', '-', '−']) else {
            return Ok(None);
        };
        let (hours, minutes) = match digits.len() {
            1 | 2 => (digits, self.digits_after(&[':']).unwrap_or("00")),
            4 => digits.split_at(2),
            _ => return Err(Fault::Unreadable),
        };
        let hours: i32 = number(hours)?;
        let minutes: i32 = number(minutes)?;
        if hours > MOST_OFFSET_HOURS || minutes > 59 {
            return Err(Fault::Unreadable);
        }
        Ok(Some(sign * (hours * 3600 + minutes * 60)))
    }

    /// Decides which field is which.
    fn finish(self) -> Result<Spelled, Fault> {
        use Field::{Month, Small, TwoDigits, Year};
        let (year, day) = match self.fields[..] {
            [
                year @ Year(_),
                Small(month) | TwoDigits(month) | Month(month),
                Small(day) | TwoDigits(day),
            ]
            | [Small(day) | TwoDigits(day), Month(month), year]
            | [Month(month), Small(day) | TwoDigits(day), year] => {
                (year, Day::Known { month, day })
            }
            [
                Small(first) | TwoDigits(first),
                Small(second) | TwoDigits(second),
                year,
            ] => (year, Day::EitherOrder(first, second)),
            [year @ Year(_), TwoDigits(month) | Month(month)]
            | [
                Small(month) | TwoDigits(month) | Month(month),
                year @ Year(_),
            ] if self.clock.is_none() => (year, Day::FirstOf { month }),
            _ => return Err(Fault::Unreadable),
        };
        Ok(Spelled {
            has_short_year: matches!(year, TwoDigits(_)),
            year: match year {
                Year(year) => year,
                TwoDigits(year) => {
                    FIRST_SHORT_YEAR + (i16::from(year) - FIRST_SHORT_YEAR).rem_euclid(100)
                }
                Small(_) | Month(_) => return Err(Fault::Unreadable),
            },
            day,
            weekday: self.weekday,
            clock: self.clock,
            offset_seconds: self.offset_seconds,
        })
    }

    fn take_while(&mut self, fits: impl Fn(char) -> bool) -> &'a str {
        let end = self.rest.find(|next| !fits(next));
        let (taken, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn digits(&mut self) -> &'a str {
        self.take_while(|next| next.is_ascii_digit())
    }

    /// Takes one of the marks and the digits directly after it, or else nothing.
    fn digits_after(&mut self, marks: &[char]) -> Option<&'a str> {
        self.rest = self
            .rest
            .strip_prefix(marks)
            .filter(|rest| rest.starts_with(|next: char| next.is_ascii_digit()))?;
        Some(self.digits())
    }

    /// Takes the next word if it fits, or else nothing.
    fn word_if(&mut self, fits: impl Fn(&str) -> bool) -> Option<&'a str> {
        let before = self.rest;
        let word = self.take_while(char::is_alphabetic);
        if !fits(word) {
            self.rest = before;
            return None;
        }
        Some(word)
    }
}

fn number<T: std::str::FromStr>(digits: &str) -> Result<T, Fault> {
    digits.parse().map_err(|_| Fault::Unreadable)
}

/// A text with two clocks, say, is a range or a list, and no date.
fn set_once<T>(part: &mut Option<T>, value: T) -> Result<(), Fault> {
    match part.replace(value) {
        Some(_) => Err(Fault::Unreadable),
        None => Ok(()),
    }
}
