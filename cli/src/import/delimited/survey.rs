//! Deciding each column's type and decimal mark from all of its cells.
//!
//! A column is boolean or numeric only if every cell is, and otherwise it is text. Empty cells and
//! markers such as `n/a` have no say. Markers are kept in a column of text, and are missing values
//! in any other. What is a number depends on the decimal mark, so each cell is read with both:
//!
//! ```text
//!                 price           weight          code
//!                 1,5             1.200           007
//!                 2,25            950             12
//!
//! with a point    no numbers      1.2, 950        007 is no number
//! with a comma    1.5, 2.25       1200, 950       007 is no number
//!
//! decided         double, comma   integer, comma  text
//! ```
//!
//! `price` has fractions, and is numeric only with a comma, which shows that the file uses commas.
//! That settles `weight`, which could be read either way. Without `price`, the first weight would
//! be 1.2, unless the delimiter is a semicolon: such files often have decimal commas, so the import
//! would fail and ask for `--decimal`.

use pomodb::{ErrorKind, Result};

use super::layout::Layout;
use super::rows::Row;
use super::tally::{Given, Tally};
use crate::arguments::{ColumnType, Decimal, Import};
use crate::import::column::Column;
use crate::import::remarks::{Example, Subject};
use crate::import::times::Times;
use crate::input::unit::Unit;

/// What has been seen of a file's rows.
#[derive(Debug)]
pub struct Survey<'a> {
    layout: &'a Layout,
    options: &'a Import,
    columns: Vec<Tally<'a>>,
}

impl<'a> Survey<'a> {
    /// `given` has an item for each column.
    pub fn new(layout: &'a Layout, options: &'a Import, given: Vec<Given>) -> Survey<'a> {
        let columns = layout.names.iter().zip(given);
        Survey {
            layout,
            options,
            columns: columns
                .map(|(name, given)| Tally::new(name, given))
                .collect(),
        }
    }

    pub fn add(&mut self, row: &Row<'_>) {
        for (column, cell) in self.columns.iter_mut().zip(&row.cells) {
            if !cell.is_empty() {
                column.add(cell, row.line);
            }
        }
    }

    /// How to read each column. What the user should know about that goes to `notes`.
    pub fn decide(self, notes: &mut Vec<String>) -> Result<Vec<Column>> {
        let file_mark = self.file_mark();
        let file_order = Times::shown_order(self.columns.iter().map(|column| &column.times));
        let mut columns = Vec::new();
        for column in &self.columns {
            let subject = self.subject(column);
            let mark = self.decide_mark(column, file_mark)?;
            let column_type = match column.given.column_type() {
                Some(given) => self.check_type(column, given, mark)?,
                None => self.detect_type(column, mark, notes),
            };
            let time_format = column
                .times
                .decide(subject, self.options.date_order, file_order, notes)
                .map_err(|message| ErrorKind::Csv.error(message))?;
            if column_type != ColumnType::String {
                let can_be_text = column
                    .given
                    .declared
                    .is_none_or(|of| of == ColumnType::String);
                notes.extend(column.markers.missing_note(subject, can_be_text));
            } else if column.given.flagged.is_none() {
                notes.extend(column.lookalike.date_note(subject));
            }
            columns.push(Column {
                column_type,
                mark,
                time_format,
            });
        }
        Ok(columns)
    }

    /// The mark that the file uses, if some column shows it and none shows the other.
    fn file_mark(&self) -> Option<Decimal> {
        let mut shown = self.columns.iter().filter_map(Tally::shown_mark);
        let first = shown.next()?;
        shown.all(|mark| mark == first).then_some(first)
    }

    fn decide_mark(&self, column: &Tally<'_>, file_mark: Option<Decimal>) -> Result<Decimal> {
        if column.given.is_text() {
            // Text has no use for a mark.
            return Ok(Decimal::Point);
        }
        if let Some(mark) = self.options.decimal {
            return Ok(mark);
        }
        if !column.with_point.is_numeric() {
            // Without a fraction, `1.200.300` is more likely a version than a number.
            if column.with_comma.is_numeric() && column.with_comma.has_fraction {
                return Ok(Decimal::Comma);
            }
            return Ok(file_mark.unwrap_or(Decimal::Point));
        }
        let ambiguous = match &column.ambiguous.first {
            Some(example) if column.with_comma.is_numeric() => example,
            _ => return Ok(Decimal::Point),
        };

        // Both marks fit every cell, and they give different numbers.
        if let Some(mark) = file_mark {
            return Ok(mark);
        }
        // `1.234` in a file with commas between its cells is a fraction to anyone.
        if !column.with_point.has_groups && self.layout.delimiter != b';' {
            return Ok(Decimal::Point);
        }
        Err(ErrorKind::Csv.error(format!(
            "{} could have a decimal mark or a thousands separator; \
             pass `--decimal point` or `--decimal comma`",
            self.describe(column, ambiguous)
        )))
    }

    /// Returns the `given` type, if every cell is of it.
    fn check_type(
        &self,
        column: &Tally<'_>,
        given: ColumnType,
        mark: Decimal,
    ) -> Result<ColumnType> {
        let Some(example) = &column.reading(mark).not_of_given_type.first else {
            return Ok(given);
        };
        let advice = match Unit::of(&example.cell) {
            Some(unit) if given != ColumnType::Boolean => {
                format!(
                    "; take the currency sign or unit {:?} out of the cells",
                    unit.text
                )
            }
            _ => String::new(),
        };
        Err(ErrorKind::Csv.error(format!(
            "{} is not of the type {}{advice}",
            self.describe(column, example),
            format!("{given:?}").to_lowercase()
        )))
    }

    fn detect_type(
        &self,
        column: &Tally<'_>,
        mark: Decimal,
        notes: &mut Vec<String>,
    ) -> ColumnType {
        if column.cells == 0 {
            // With nothing else in the column, its markers may well be words.
            return ColumnType::String;
        }
        if column.booleans == column.cells {
            return ColumnType::Boolean;
        }
        let reading = column.reading(mark);
        if let Some(example) = &reading.not_a_number.first {
            if let Some(note) = column.lookalike.unit_note(self.subject(column)) {
                notes.push(note);
                return ColumnType::String;
            }
            // Text is a surprise only among numbers, and not if it is a code such as `007`.
            let is_mostly_numbers = 2 * reading.numbers > column.cells;
            let is_code = example
                .cell
                .trim()
                .bytes()
                .all(|byte| byte.is_ascii_digit());
            if is_mostly_numbers && !is_code {
                notes.push(format!(
                    "{} is not a number, so the whole column is text",
                    self.describe(column, example)
                ));
            }
            return ColumnType::String;
        }
        let (numeric_type, too_long) = if reading.has_fraction {
            (ColumnType::Double, &reading.not_a_double)
        } else {
            (ColumnType::Integer, &reading.not_an_integer)
        };
        if let Some(example) = &too_long.first {
            notes.push(format!(
                "{} would lose digits as a number, so the column is text; `--type` overrules that",
                self.describe(column, example)
            ));
            return ColumnType::String;
        }
        numeric_type
    }

    fn subject<'s>(&'s self, column: &Tally<'s>) -> Subject<'s> {
        Subject {
            file: &self.layout.file,
            column: column.name,
        }
    }

    fn describe(&self, column: &Tally<'_>, example: &Example) -> String {
        self.subject(column).describe(example)
    }
}
