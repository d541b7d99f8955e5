//! Tables for people.

use pomodb::Result;
use unicode_width::UnicodeWidthStr;

use super::{Cell, Output, harmless};

/// Columns are sized by this many rows, and the rest are printed as they come.
const MEASURED_ROWS: usize = 1000;
/// One longer cell pushes its own row out, instead of widening every row.
const WIDEST_COLUMN: usize = 64;

struct Column {
    width: usize,
    is_numeric: bool,
}

pub fn print<'a>(
    out: &mut Output,
    names: &[&str],
    mut rows: impl Iterator<Item = Result<Vec<Cell<'a>>>>,
) -> Result<()> {
    let first: Vec<Vec<Cell<'_>>> = rows.by_ref().take(MEASURED_ROWS).collect::<Result<_>>()?;
    if names.is_empty() {
        // A query without variables only holds or fails.
        return out.line(if first.is_empty() { "no" } else { "yes" });
    }
    let names: Vec<String> = names
        .iter()
        .map(|name| harmless(name).into_owned())
        .collect();
    let measure = |(position, name): (usize, &String)| {
        let mut cells = first
            .iter()
            .map(|row| &row[position])
            .filter(|cell| !matches!(cell, Cell::Absent))
            .peekable();
        let widest = cells
            .clone()
            .map(|cell| cell.shown().width())
            .max()
            .unwrap_or(0);
        Column {
            width: widest.min(WIDEST_COLUMN).max(name.width()),
            is_numeric: cells.peek().is_some() && cells.all(Cell::is_number),
        }
    };
    let columns: Vec<Column> = names.iter().enumerate().map(measure).collect();
    out.line(&line(&columns, names.into_iter()))?;
    out.line(&line(
        &columns,
        columns.iter().map(|column| "─".repeat(column.width)),
    ))?;
    first
        .into_iter()
        .map(Ok)
        .chain(rows)
        .try_for_each(|row| out.line(&line(&columns, row?.iter().map(Cell::shown))))
}

pub fn print_downwards(out: &mut Output, fields: &[(&str, Cell<'_>)]) -> Result<()> {
    let widest = fields
        .iter()
        .map(|(name, _)| harmless(name).width())
        .max()
        .unwrap_or(0);
    let columns = [widest.min(WIDEST_COLUMN), 0].map(|width| Column {
        width,
        is_numeric: false,
    });
    let mut present = fields
        .iter()
        .filter(|(_, cell)| !matches!(cell, Cell::Absent));
    present.try_for_each(|(name, cell)| {
        out.line(&line(
            &columns,
            [harmless(name).into_owned(), cell.shown()].into_iter(),
        ))
    })
}

fn line(columns: &[Column], cells: impl Iterator<Item = String>) -> String {
    let padded = columns.iter().zip(cells).map(|(column, cell)| {
        let padding = " ".repeat(column.width.saturating_sub(cell.width()));
        if column.is_numeric {
            padding + &cell
        } else {
            cell + &padding
        }
    });
    padded.collect::<Vec<_>>().join("  ").trim_end().to_owned()
}
