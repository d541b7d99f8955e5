//! Tables for people. Widths are counted in a terminal's columns, and numbers stand to the right.
//!
//! ```text
//! name   watts
//! ─────  ─────
//! desk      60
//! floor    100
//! ```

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

impl Column {
    /// A column that fits its name and these cells.
    fn measure<'a>(name: &str, cells: impl Iterator<Item = &'a Cell<'a>>) -> Column {
        let present: Vec<&Cell<'_>> = cells.filter(|cell| !matches!(cell, Cell::Absent)).collect();
        let widest = present
            .iter()
            .map(|cell| cell.shown().width())
            .max()
            .unwrap_or(0);
        Column {
            width: widest.min(WIDEST_COLUMN).max(name.width()),
            is_numeric: !present.is_empty() && present.iter().all(|cell| cell.is_number()),
        }
    }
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
    let mut columns = Vec::new();
    for (position, name) in names.iter().enumerate() {
        columns.push(Column::measure(
            name,
            first.iter().map(|row| &row[position]),
        ));
    }

    out.line(&line(&columns, names.into_iter()))?;
    let rules = columns.iter().map(|column| "─".repeat(column.width));
    out.line(&line(&columns, rules))?;
    for row in first.into_iter().map(Ok).chain(rows) {
        out.line(&line(&columns, row?.iter().map(Cell::shown)))?;
    }
    Ok(())
}

/// Prints one row, with a line for each field that is present: its name, and then its value.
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
    for (name, cell) in fields {
        if !matches!(cell, Cell::Absent) {
            let cells = [harmless(name).into_owned(), cell.shown()];
            out.line(&line(&columns, cells.into_iter()))?;
        }
    }
    Ok(())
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
