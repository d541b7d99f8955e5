//! Deciding each column's type and decimal mark from all of its cells.
//!
//! A column is boolean or numeric only if every cell that is not empty is, and otherwise it is
//! text. What is a number depends on the decimal mark, so each cell is read with both:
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
use crate::arguments::{ColumnType, Decimal};
use crate::import::column::Column;
use crate::input::number::Number;
use crate::messages::quote;

/// What has been seen of a file's rows.
#[derive(Debug)]
pub struct Survey<'a> {
    layout: &'a Layout,
    /// The mark of `--decimal`.
    given_mark: Option<Decimal>,
    columns: Vec<Tally<'a>>,
}

/// What has been seen of one column. Empty cells are left out of all of it.
#[derive(Debug, Default)]
struct Tally<'a> {
    name: &'a str,
    /// The type that a flag or a table gives the column.
    given_type: Option<ColumnType>,
    cells: u64,
    booleans: u64,
    with_point: Reading,
    with_comma: Reading,
    /// A cell that is a different number with each mark.
    ambiguous: FirstCell,
}

/// What a column's cells are like if they are read with one decimal mark.
#[derive(Debug, Default)]
struct Reading {
    numbers: u64,
    has_fraction: bool,
    /// Whether any number has thousands separators.
    has_groups: bool,
    not_a_number: FirstCell,
    not_of_given_type: FirstCell,
    not_an_integer: FirstCell,
    /// A number that would lose digits as a double.
    not_a_double: FirstCell,
}

/// The first cell of some kind, if there has been one, for a message to quote.
type FirstCell = Option<Example>;

#[derive(Debug)]
struct Example {
    cell: String,
    line: u64,
}

fn keep_first(first: &mut FirstCell, cell: &str, line: u64) {
    if first.is_none() {
        *first = Some(Example {
            cell: cell.to_owned(),
            line,
        });
    }
}

impl<'a> Survey<'a> {
    /// `given_types` has an item for each column, which is `None` where the cells are to decide.
    pub fn new(
        layout: &'a Layout,
        given_mark: Option<Decimal>,
        given_types: Vec<Option<ColumnType>>,
    ) -> Survey<'a> {
        let columns = layout.names.iter().zip(given_types);
        let columns = columns.map(|(name, given_type)| Tally {
            name,
            given_type,
            ..Tally::default()
        });
        Survey {
            layout,
            given_mark,
            columns: columns.collect(),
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
        let mut columns = Vec::new();
        for column in &self.columns {
            let mark = self.decide_mark(column, file_mark)?;
            let column_type = match column.given_type {
                Some(given) => self.check_type(column, given, mark)?,
                None => self.detect_type(column, mark, notes),
            };
            columns.push(Column { column_type, mark });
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
        if column.given_type == Some(ColumnType::String) {
            // Text has no use for a mark.
            return Ok(Decimal::Point);
        }
        if let Some(mark) = self.given_mark {
            return Ok(mark);
        }
        if !column.with_point.is_numeric() {
            // Without a fraction, `1.200.300` is more likely a version than a number.
            if column.with_comma.is_numeric() && column.with_comma.has_fraction {
                return Ok(Decimal::Comma);
            }
            return Ok(file_mark.unwrap_or(Decimal::Point));
        }
        let ambiguous = match &column.ambiguous {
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
        match &column.reading(mark).not_of_given_type {
            Some(example) => Err(ErrorKind::Csv.error(format!(
                "{} is not of the type {}",
                self.describe(column, example),
                format!("{given:?}").to_lowercase()
            ))),
            None => Ok(given),
        }
    }

    fn detect_type(
        &self,
        column: &Tally<'_>,
        mark: Decimal,
        notes: &mut Vec<String>,
    ) -> ColumnType {
        if column.booleans == column.cells {
            return ColumnType::Boolean;
        }
        let reading = column.reading(mark);
        if let Some(example) = &reading.not_a_number {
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
        if let Some(example) = too_long {
            notes.push(format!(
                "{} would lose digits as a number, so the column is text; `--type` overrules that",
                self.describe(column, example)
            ));
            return ColumnType::String;
        }
        numeric_type
    }

    /// The start of a message about a cell.
    fn describe(&self, column: &Tally<'_>, example: &Example) -> String {
        format!(
            "{}, line {}: {} in the column {}",
            self.layout.file,
            example.line,
            quote(&example.cell),
            quote(column.name)
        )
    }
}

impl Tally<'_> {
    fn add(&mut self, cell: &str, line: u64) {
        self.cells += 1;
        let word = cell.trim();
        if word.eq_ignore_ascii_case("true") || word.eq_ignore_ascii_case("false") {
            self.booleans += 1;
        }
        let with_point = self
            .with_point
            .add(cell, line, Decimal::Point, self.given_type);
        let with_comma = self
            .with_comma
            .add(cell, line, Decimal::Comma, self.given_type);
        if with_point.is_some() && with_comma.is_some() && with_point != with_comma {
            keep_first(&mut self.ambiguous, cell, line);
        }
    }

    fn reading(&self, mark: Decimal) -> &Reading {
        match mark {
            Decimal::Point => &self.with_point,
            Decimal::Comma => &self.with_comma,
        }
    }

    /// A column that is numeric with only one mark, and then has fractions, shows that mark.
    fn shown_mark(&self) -> Option<Decimal> {
        if self.given_type == Some(ColumnType::String) {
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
            let column = Column { column_type, mark };
            if column.read(cell).is_none() {
                keep_first(&mut self.not_of_given_type, cell, line);
            }
        }
        let Some(number) = Number::read_cell(cell, mark) else {
            keep_first(&mut self.not_a_number, cell, line);
            return None;
        };
        self.numbers += 1;
        self.has_fraction |= !number.is_whole;
        self.has_groups |= number.is_grouped;
        // Which of the two types the column needs is only known at its end.
        if number.integer().is_none() {
            keep_first(&mut self.not_an_integer, cell, line);
        }
        if number.double().is_none() {
            keep_first(&mut self.not_a_double, cell, line);
        }
        Some(number)
    }

    /// Whether every cell is a number.
    fn is_numeric(&self) -> bool {
        self.not_a_number.is_none()
    }
}
