//! Noticing text that the user probably takes for numbers or dates.
//!
//! `$12.50` and `3/4/2024` are imported as they are, since reading them would drop the currency or
//! guess the month. But as text they compare and sort wrongly, with no error, so a note says so.

use super::remarks::{Sightings, Subject};
use crate::arguments::DateOrder;
use crate::input::date::Spelled;
use crate::input::unit::Unit;

/// A column is judged by its cells up to this many that are text, so a long one costs no more.
const SAMPLED_TEXTS: u64 = 1000;

/// What a column's cells look like. Empty cells and markers of missing values are left out.
#[derive(Debug, Default)]
pub struct Lookalike {
    numbers: u64,
    amounts: Sightings,
    /// The unit of the first amount.
    unit: String,
    units_differ: bool,
    has_unknown_unit: bool,
    /// These sort rightly as they are.
    iso_dates: u64,
    other_dates: Sightings,
    others: u64,
}

impl Lookalike {
    pub fn add_number(&mut self) {
        self.numbers += u64::from(!self.has_seen_enough());
    }

    pub fn add_text(&mut self, cell: &str, line: u64) {
        if self.has_seen_enough() {
            return;
        }
        if starts_as_iso_date(cell) && !cell.trim_end().ends_with(['m', 'M']) {
            self.iso_dates += 1;
        } else if is_date(cell) {
            self.other_dates.add(cell, line);
        } else if let Some(unit) = Unit::of(cell) {
            if self.amounts.count == 0 {
                self.unit = unit.text.to_owned();
            }
            self.amounts.add(cell, line);
            self.units_differ |= unit.text != self.unit;
            self.has_unknown_unit |= !unit.is_known;
        } else {
            self.others += 1;
        }
    }

    fn has_seen_enough(&self) -> bool {
        self.cells() - self.numbers >= SAMPLED_TEXTS
    }

    fn cells(&self) -> u64 {
        self.numbers + self.amounts.count + self.iso_dates + self.other_dates.count + self.others
    }

    /// The note for a column that is mostly numbers, some with a currency sign or a unit.
    pub fn unit_note(&self, subject: Subject<'_>) -> Option<String> {
        let example = self.amounts.first.as_ref()?;
        // An unknown word is a unit if it is always the same one, unlike the streets of addresses.
        let are_units = !(self.has_unknown_unit && self.units_differ);
        let is_most = 2 * (self.numbers + self.amounts.count) > self.cells();
        (are_units && is_most).then(|| {
            format!(
                "{} would be a number but for the currency sign or unit {:?}, so it is imported \
                 as text; take that out of the cells to compare them as numbers",
                subject.describe(example),
                self.unit
            )
        })
    }

    /// The note for a column that is mostly dates, some of which do not sort as text.
    pub fn date_note(&self, subject: Subject<'_>) -> Option<String> {
        let example = self.other_dates.first.as_ref()?;
        let is_most = 2 * (self.iso_dates + self.other_dates.count) > self.cells();
        is_most.then(|| {
            format!(
                "{} looks like a date, and is imported as text; {} reads it as a time that sorts",
                subject.describe(example),
                subject.flag("time")
            )
        })
    }
}

/// Whether it starts like `2024-04-03`.
fn starts_as_iso_date(cell: &str) -> bool {
    let shape = cell.trim_start().bytes().take(10);
    shape
        .map(|byte| if byte.is_ascii_digit() { b'0' } else { byte })
        .eq(*b"0000-00-00")
}

fn is_date(cell: &str) -> bool {
    let cell = cell.trim();
    if !cell.contains(|letter: char| letter.is_ascii_digit()) {
        return false;
    }
    let Ok(spelled) = Spelled::read(cell) else {
        return false;
    };
    // `1.2.10` is more likely a version, `2023-04` sorts as it is, and `20240403` is a number.
    let is_version = cell.len() < "01.02.10".len() && cell.contains('.');
    let is_whole_date = spelled.has_day() || cell.contains(char::is_alphabetic);
    let is_digits = cell.bytes().all(|byte| byte.is_ascii_digit());
    let exists = |order| spelled.in_utc(order).is_ok();
    !is_version && !is_digits && is_whole_date && (exists(DateOrder::Dmy) || exists(DateOrder::Mdy))
}
