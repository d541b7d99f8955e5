//! `--type COL=time`: deciding from all of a column's cells how to read and write its dates.
//!
//! `3/4/2024` is two dates, but a `13/4/2024` anywhere in the column shows that the day is first.
//! A column that shows neither order takes that of the file's other columns of times. If those
//! show none either, the import fails and asks for `--date-order`.
//!
//! Times are text, so they sort only if they have one zone and one width: `…:05Z` would come after
//! `…:05.5Z`. Each is therefore written in UTC, with the longest fraction that its column needs.

use super::remarks::{Example, Sightings, Subject};
use crate::arguments::DateOrder;
use crate::input::date::{FIRST_SHORT_YEAR, Fault, Spelled};
use crate::messages::quote;

/// How to read a column's dates, and how to write them.
#[derive(Clone, Copy, Debug)]
pub struct TimeFormat {
    order: DateOrder,
    fraction_digits: usize,
}

impl Default for TimeFormat {
    /// For a column in which the order makes no difference.
    fn default() -> TimeFormat {
        TimeFormat {
            order: DateOrder::Dmy,
            fraction_digits: 0,
        }
    }
}

impl TimeFormat {
    /// The cell as RFC 3339 text, if it is a date.
    pub fn read(self, cell: &str) -> Option<String> {
        let time = Spelled::read(cell).ok()?.in_utc(self.order).ok()?;
        Some(format!("{time:.digits$}Z", digits = self.fraction_digits))
    }
}

/// What has been seen of a column of times.
#[derive(Debug, Default)]
pub struct Times {
    /// The first cell that is no date in either order.
    refused: Option<(Example, Fault)>,
    only_day_first: Sightings,
    only_month_first: Sightings,
    /// Cells that are another date in each order.
    ambiguous: Sightings,
    short_years: Sightings,
    has_zones: bool,
    clocks_without_zone: Sightings,
    fraction_digits: usize,
}

impl Times {
    pub fn add(&mut self, cell: &str, line: u64) {
        if let Err(fault) = self.add_date(cell, line)
            && self.refused.is_none()
        {
            let cell = cell.to_owned();
            self.refused = Some((Example { cell, line }, fault));
        }
    }

    fn add_date(&mut self, cell: &str, line: u64) -> Result<(), Fault> {
        let spelled = Spelled::read(cell)?;
        match (
            spelled.in_utc(DateOrder::Dmy),
            spelled.in_utc(DateOrder::Mdy),
        ) {
            (Ok(one), Ok(other)) if one == other => {}
            (Ok(_), Ok(_)) => self.ambiguous.add(cell, line),
            (Ok(_), Err(_)) => self.only_day_first.add(cell, line),
            (Err(_), Ok(_)) => self.only_month_first.add(cell, line),
            // The order in which the day exists tells what is really wrong.
            (Err(Fault::NoSuchDay), Err(fault)) | (Err(fault), Err(_)) => return Err(fault),
        }
        if spelled.has_short_year {
            self.short_years.add(cell, line);
        }
        if spelled.has_zone() {
            self.has_zones = true;
        } else if spelled.has_clock() {
            self.clocks_without_zone.add(cell, line);
        }
        self.fraction_digits = self.fraction_digits.max(spelled.fraction_digits());
        Ok(())
    }

    /// The first cell that is a date only in this order.
    fn witness(&self, order: DateOrder) -> Option<&Example> {
        match order {
            DateOrder::Dmy => self.only_day_first.first.as_ref(),
            DateOrder::Mdy => self.only_month_first.first.as_ref(),
        }
    }

    /// The order that some of these columns show, if none shows the other.
    pub fn shown_order<'a>(columns: impl Iterator<Item = &'a Times> + Clone) -> Option<DateOrder> {
        let is_shown = |order| columns.clone().any(|times| times.witness(order).is_some());
        match (is_shown(DateOrder::Dmy), is_shown(DateOrder::Mdy)) {
            (true, false) => Some(DateOrder::Dmy),
            (false, true) => Some(DateOrder::Mdy),
            _ => None,
        }
    }

    /// The column's format, if each of its cells is a date in that. `given` is the order of
    /// `--date-order`, and `in_file` is the one that all columns together show.
    pub fn decide(
        &self,
        subject: Subject<'_>,
        given: Option<DateOrder>,
        in_file: Option<DateOrder>,
        notes: &mut Vec<String>,
    ) -> Result<TimeFormat, String> {
        if let Some((example, fault)) = &self.refused {
            return Err(format!(
                "{} {}",
                subject.describe(example),
                fault.explanation()
            ));
        }
        let order = match given {
            Some(order) => self.check_order(subject, order)?,
            None => self.infer_order(subject, in_file, notes)?,
        };
        let format = TimeFormat {
            order,
            fraction_digits: self.fraction_digits,
        };
        if let Some(example) = &self.short_years.first {
            notes.push(format!(
                "{} is read as {}; a year of two digits comes last, \
                 and is from {FIRST_SHORT_YEAR} to {}",
                subject.describe(example),
                format.read(&example.cell).unwrap_or_default(),
                FIRST_SHORT_YEAR + 99
            ));
        }
        if let Some(example) = &self.clocks_without_zone.first
            && self.has_zones
        {
            notes.push(format!(
                "{} has no time zone, unlike others there, and is taken to be in UTC",
                subject.describe(example)
            ));
        }
        Ok(format)
    }

    fn check_order(&self, subject: Subject<'_>, given: DateOrder) -> Result<DateOrder, String> {
        let other = match given {
            DateOrder::Dmy => DateOrder::Mdy,
            DateOrder::Mdy => DateOrder::Dmy,
        };
        match self.witness(other) {
            Some(example) => Err(format!(
                "{} is no date with the {} first, as `--date-order` has it",
                subject.describe(example),
                first_part(given)
            )),
            None => Ok(given),
        }
    }

    fn infer_order(
        &self,
        subject: Subject<'_>,
        in_file: Option<DateOrder>,
        notes: &mut Vec<String>,
    ) -> Result<DateOrder, String> {
        let day_first = self.witness(DateOrder::Dmy);
        let month_first = self.witness(DateOrder::Mdy);
        match (day_first, month_first, &self.ambiguous.first) {
            (Some(day_first), Some(month_first), _) => Err(format!(
                "{} has the day first, but {} on line {} has the month first; \
                 no `--date-order` fits both, so correct one",
                subject.describe(day_first),
                quote(&month_first.cell),
                month_first.line
            )),
            (Some(_), None, _) | (None, None, None) => Ok(DateOrder::Dmy),
            (None, Some(_), _) => Ok(DateOrder::Mdy),
            (None, None, Some(ambiguous)) => {
                let cell = subject.describe(ambiguous);
                let order = in_file.ok_or_else(|| {
                    format!(
                        "{cell} could have the day or the month first; \
                         pass `--date-order dmy` or `--date-order mdy`"
                    )
                })?;
                notes.push(format!(
                    "{cell} is read with the {} first, as another column has it",
                    first_part(order)
                ));
                Ok(order)
            }
        }
    }
}

fn first_part(order: DateOrder) -> &'static str {
    match order {
        DateOrder::Dmy => "day",
        DateOrder::Mdy => "month",
    }
}
