//! Deciding each column's type from all of its cells.

use pomodb::{ErrorKind, Result, Value};

use super::layout::Layout;
use super::rows::Row;
use crate::arguments::{ColumnType, Decimal, Import};
use crate::input::number::Number;
use crate::messages::quote;

const MARKS: [Decimal; 2] = [Decimal::Point, Decimal::Comma];

/// How to read a column's cells.
#[derive(Clone, Copy, Debug)]
pub struct Column(pub ColumnType, pub Decimal);

impl Column {
    /// `None` for an empty cell, and for one that is not of the type.
    pub fn read(self, cell: &str) -> Option<Value> {
        let (trimmed, number) = (cell.trim(), || Number::read_cell(cell, self.1));
        match self.0 {
            _ if cell.is_empty() => None,
            ColumnType::String => Some(cell.into()),
            ColumnType::Boolean if ["0", "1"].contains(&trimmed) => Some((trimmed == "1").into()),
            ColumnType::Boolean => trimmed
                .to_ascii_lowercase()
                .parse()
                .ok()
                .map(Value::Boolean),
            // Where the user has given the type, `007`, `+1` and `1e5` are numbers after all.
            ColumnType::Integer => number()
                .map_or_else(|| trimmed.parse().ok(), |number| number.integer())
                .map(Value::Integer),
            ColumnType::Double => {
                let loose = || {
                    trimmed
                        .parse()
                        .ok()
                        .filter(|double: &f64| double.is_finite())
                };
                number()
                    .map_or_else(loose, |number| number.rounded())
                    .map(|double| Value::Double(double + 0.0))
            }
        }
    }
}

/// A cell and its line.
type Example = Option<(String, u64)>;

/// What a column's cells are like if they are read with one decimal mark.
#[derive(Clone, Debug, Default)]
struct Reading {
    numbers: u64,
    /// The first cell that is no number.
    misfit: Example,
    has_fraction: bool,
    has_groups: bool,
    /// The first cells that would lose digits as an integer, and as a double.
    too_long: [Example; 2],
}

#[derive(Clone, Debug, Default)]
struct Observed {
    given: Option<ColumnType>,
    cells: u64,
    booleans: u64,
    readings: [Reading; 2],
    /// The first cell that is a different number with each mark.
    ambiguous: Example,
    /// With a given type: the first cell that is not of it, by mark.
    violation: [Example; 2],
}

#[derive(Debug)]
pub struct Survey<'a> {
    layout: &'a Layout,
    decimal: Option<Decimal>,
    columns: Vec<Observed>,
}

impl<'a> Survey<'a> {
    /// The column `id`, if any, is text.
    pub fn new(layout: &'a Layout, options: &Import, id: Option<usize>) -> Result<Survey<'a>> {
        let mut columns = vec![Observed::default(); layout.names.len()];
        for (name, given) in &options.types {
            columns[layout.column(name, "--type")?].given = Some(*given);
        }
        id.into_iter()
            .for_each(|id| columns[id].given = Some(ColumnType::String));
        Ok(Survey {
            layout,
            decimal: options.decimal,
            columns,
        })
    }

    /// Gives a column this type, unless the user has given it one.
    pub fn expect(&mut self, column: usize, of: Option<ColumnType>) {
        self.columns[column].given = self.columns[column].given.or(of);
    }

    pub fn add(&mut self, row: &Row<'_>) -> Result<()> {
        for (column, cell) in self
            .columns
            .iter_mut()
            .zip(&row.cells)
            .filter(|(_, cell)| !cell.is_empty())
        {
            let note = |example: &mut Example| {
                _ = example.get_or_insert_with(|| ((*cell).to_owned(), row.line))
            };
            column.cells += 1;
            column.booleans += u64::from(
                ["true", "false"]
                    .iter()
                    .any(|word| cell.trim().eq_ignore_ascii_case(word)),
            );
            let numbers = MARKS.map(|mark| Number::read_cell(cell, mark));
            if matches!(&numbers, [Some(point), Some(comma)] if point != comma) {
                note(&mut column.ambiguous);
            }
            for (position, number) in numbers.iter().enumerate() {
                if column
                    .given
                    .is_some_and(|given| Column(given, MARKS[position]).read(cell).is_none())
                {
                    note(&mut column.violation[position]);
                }
                let reading = &mut column.readings[position];
                let Some(number) = number else {
                    note(&mut reading.misfit);
                    continue;
                };
                reading.numbers += 1;
                reading.has_fraction |= !number.is_whole;
                reading.has_groups |= number.is_grouped;
                let fits = [number.integer().is_some(), number.double().is_some()];
                reading
                    .too_long
                    .iter_mut()
                    .zip(fits)
                    .filter(|(_, fits)| !fits)
                    .for_each(|(example, _)| note(example));
            }
        }
        Ok(())
    }

    /// How to read each column. What the user should know about that goes to `notes`.
    pub fn decide(self, notes: &mut Vec<String>) -> Result<Vec<Column>> {
        // A column that has fractions with only one of the marks shows which the file uses.
        let shows = |mark: usize| {
            let only = |column: &Observed| {
                column.readings[mark].misfit.is_none() && column.readings[1 - mark].misfit.is_some()
            };
            self.columns.iter().any(|column| {
                only(column)
                    && column.readings[mark].has_fraction
                    && column.given != Some(ColumnType::String)
            })
        };
        let shown = match (shows(0), shows(1)) {
            (true, false) => Some(Decimal::Point),
            (false, true) => Some(Decimal::Comma),
            _ => None,
        };
        self.layout
            .names
            .iter()
            .zip(&self.columns)
            .map(|(name, column)| self.column(name, column, shown, notes))
            .collect()
    }

    fn column(
        &self,
        name: &str,
        column: &Observed,
        shown: Option<Decimal>,
        notes: &mut Vec<String>,
    ) -> Result<Column> {
        let (file, quoted) = (&self.layout.file, quote(name));
        let about = |(cell, line): &(String, u64)| {
            format!(
                "{file}, line {line}: {} in the column {quoted}",
                quote(cell)
            )
        };
        let [point, comma] = &column.readings;
        let mark = match (self.decimal, point.misfit.is_none(), comma.misfit.is_none(), &column.ambiguous) {
            _ if column.given == Some(ColumnType::String) => Decimal::Point,
            (Some(mark), ..) => mark,
            // `1.234` in a file with commas between its cells is a fraction to anyone.
            (None, true, true, Some(_)) if shown.is_none() && !point.has_groups && self.layout.delimiter != b';' => Decimal::Point,
            (None, true, true, Some(example)) => shown.ok_or_else(|| {
                ErrorKind::Csv.error(format!("{} could have a decimal mark or a thousands separator; pass `--decimal point` or `--decimal comma`", about(example)))
            })?,
            // Without a fraction, `1.200.300` is more likely a version than a number.
            (None, false, true, _) if comma.has_fraction => Decimal::Comma,
            (None, false, ..) => shown.unwrap_or(Decimal::Point),
            (None, true, ..) => Decimal::Point,
        };
        let reading = &column.readings[mark as usize];
        if let Some(given) = column.given {
            return match &column.violation[mark as usize] {
                Some(example) => Err(ErrorKind::Csv.error(format!(
                    "{} is not of the type {}",
                    about(example),
                    format!("{given:?}").to_lowercase()
                ))),
                None => Ok(Column(given, mark)),
            };
        }
        let numeric = if reading.has_fraction {
            ColumnType::Double
        } else {
            ColumnType::Integer
        };
        let found = match (
            &reading.misfit,
            &reading.too_long[usize::from(reading.has_fraction)],
        ) {
            _ if column.booleans == column.cells => ColumnType::Boolean,
            (None, None) => numeric,
            (None, Some(example)) => {
                notes.push(format!(
                    "{} would lose digits as a number, so the column is text; `--type` overrules that",
                    about(example)
                ));
                ColumnType::String
            }
            (Some(example), _) => {
                let is_code = example.0.trim().bytes().all(|byte| byte.is_ascii_digit());
                notes.extend((2 * reading.numbers > column.cells && !is_code).then(|| {
                    format!(
                        "{} is not a number, so the whole column is text",
                        about(example)
                    )
                }));
                ColumnType::String
            }
        };
        Ok(Column(found, mark))
    }
}
