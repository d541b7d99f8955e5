//! Counting what one column's cells are like, for `survey` to decide by.

use crate::arguments::{ColumnType, Decimal};
use crate::import::column::Column;
use crate::import::lookalike::Lookalike;
use crate::import::remarks::Sightings;
use crate::import::times::{TimeFormat, Times};
use crate::input::missing::is_marker;
use crate::input::number::Number;

/// What is known of a column before its cells are read.
#[derive(Clone, Copy, Debug, Default)]
pub struct Given {
    /// The type that `--type` gives it.
    pub flagged: Option<ColumnType>,
    /// The type that it has in the table.
    pub declared: Option<ColumnType>,
    pub is_key: bool,
}

impl Given {
    pub fn column_type(self) -> Option<ColumnType> {
        self.flagged.or(self.declared)
    }

    pub fn is_text(self) -> bool {
        matches!(
            self.column_type(),
            Some(ColumnType::String | ColumnType::Time)
        )
    }
}

/// What has been seen of one column. Empty cells are left out of all of it.
#[derive(Debug, Default)]
pub struct Tally<'a> {
    pub name: &'a str,
    pub given: Given,
    /// Cells such as `n/a`, which are left out of all that follows.
    pub markers: Sightings,
    pub cells: u64,
    pub booleans: u64,
    pub with_point: Reading,
    pub with_comma: Reading,
    /// Cells that are a different number with each mark.
    pub ambiguous: Sightings,
    /// Only a column that is given the type has any.
    pub times: Times,
    pub lookalike: Lookalike,
}

/// What a column's cells are like if they are read with one decimal mark.
#[derive(Debug, Default)]
pub struct Reading {
    pub numbers: u64,
    pub has_fraction: bool,
    /// Whether any number has thousands separators.
    pub has_groups: bool,
    pub not_a_number: Sightings,
    pub not_of_given_type: Sightings,
    pub not_an_integer: Sightings,
    /// Numbers that would lose digits as a double.
    pub not_a_double: Sightings,
}

impl<'a> Tally<'a> {
    pub fn new(name: &'a str, given: Given) -> Tally<'a> {
        Tally {
            name,
            given,
            ..Tally::default()
        }
    }

    pub fn add(&mut self, cell: &str, line: u64) {
        // A key cannot be missing, so there `NA` is a name like any other.
        if !self.given.is_key && is_marker(cell) {
            self.markers.add(cell, line);
            return;
        }
        let given_type = self.given.column_type();
        if given_type == Some(ColumnType::Time) {
            self.times.add(cell, line);
            return;
        }
        self.cells += 1;
        let word = cell.trim();
        if word.eq_ignore_ascii_case("true") || word.eq_ignore_ascii_case("false") {
            self.booleans += 1;
        }
        let with_point = self.with_point.add(cell, line, Decimal::Point, given_type);
        let with_comma = self.with_comma.add(cell, line, Decimal::Comma, given_type);
        if with_point.is_some() && with_comma.is_some() && with_point != with_comma {
            self.ambiguous.add(cell, line);
        }
        if with_point.is_some() || with_comma.is_some() {
            self.lookalike.add_number();
        } else {
            self.lookalike.add_text(cell, line);
        }
    }

    pub fn reading(&self, mark: Decimal) -> &Reading {
        match mark {
            Decimal::Point => &self.with_point,
            Decimal::Comma => &self.with_comma,
        }
    }

    /// A column that is numeric with only one mark, and then has fractions, shows that mark.
    pub fn shown_mark(&self) -> Option<Decimal> {
        if self.given.is_text() {
            return None;
        }
        match (self.with_point.is_numeric(), self.with_comma.is_numeric()) {
            (true, false) if self.with_point.has_fraction => Some(Decimal::Point),
            (false, true) if self.with_comma.has_fraction => Some(Decimal::Comma),
            _ => None,
        }
    }
}

impl Reading {
    /// Takes note of a cell, and returns the number that it is with `mark`.
    fn add(
        &mut self,
        cell: &str,
        line: u64,
        mark: Decimal,
        given_type: Option<ColumnType>,
    ) -> Option<Number> {
        if let Some(column_type) = given_type {
            let column = Column {
                column_type,
                mark,
                time_format: TimeFormat::default(),
            };
            if column.read(cell).is_none() {
                self.not_of_given_type.add(cell, line);
            }
        }
        let Some(number) = Number::read_cell(cell, mark) else {
            self.not_a_number.add(cell, line);
            return None;
        };
        self.numbers += 1;
        self.has_fraction |= !number.is_whole;
        self.has_groups |= number.is_grouped;
        // Which of the two types the column needs is only known at its end.
        if number.integer().is_none() {
            self.not_an_integer.add(cell, line);
        }
        if number.double().is_none() {
            self.not_a_double.add(cell, line);
        }
        Some(number)
    }

    /// Whether every cell is a number.
    pub fn is_numeric(&self) -> bool {
        self.not_a_number.count == 0
    }
}
