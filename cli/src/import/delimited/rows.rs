//! The rows of a delimited file: the records below its header, checked against the header.

use csv::StringRecord;
use pomodb::{ErrorKind, Result};

use super::layout::Layout;
use super::records::Records;
use crate::input::Text;
use crate::output::unguard;

#[derive(Debug)]
pub struct Row<'a> {
    /// One for each name in the header. A cell of only white space is empty here.
    pub cells: Vec<&'a str>,
    pub line: u64,
    /// How much of the text has been read.
    pub end_bytes: u64,
}

/// Visits each row. An error gets the file's name and the row's line.
pub fn for_each(
    text: &mut Text,
    layout: &Layout,
    mut visit: impl FnMut(Row<'_>) -> Result<()>,
) -> Result<()> {
    let mut records = Records::new(text, layout.delimiter)?;
    while records.advance()? {
        if records.line <= layout.header_line {
            continue;
        }
        let record = &records.record;
        check_cells(record, layout).map_err(|error| records.locate(error))?;
        let cells = layout
            .positions
            .iter()
            .map(|position| clean(&record[*position], layout));
        let row = Row {
            cells: cells.collect(),
            line: records.line,
            end_bytes: records.end_bytes(),
        };
        visit(row).map_err(|error| records.locate(error))?;
    }
    Ok(())
}

/// A row needs a cell under each name, and no value anywhere else. Empty cells elsewhere are fine,
/// since spreadsheets write them.
fn check_cells(record: &StringRecord, layout: &Layout) -> Result<()> {
    let needed_cells = layout.positions.last().map_or(0, |last| last + 1);
    let wrong_length = |advice: &str| {
        ErrorKind::Csv.error(format!(
            "this row has {} cells, and the header has {needed_cells}{advice}",
            record.len()
        ))
    };
    let stray_value = record.iter().enumerate().position(|(position, cell)| {
        layout.positions.binary_search(&position).is_err() && !cell.trim().is_empty()
    });
    match stray_value {
        Some(position) if position < layout.width => Err(ErrorKind::Csv.error(format!(
            "column {} has a value, but no name in the header; give it one",
            position + 1
        ))),
        Some(_) => Err(wrong_length(
            "; a cell that holds the delimiter needs double quotes around it",
        )),
        None if record.len() < needed_cells => Err(wrong_length("")),
        None => Ok(()),
    }
}

/// The cell without its padding, or the apostrophe that an export puts before a formula.
fn clean<'a>(cell: &'a str, layout: &Layout) -> &'a str {
    if layout.is_padded || cell.trim().is_empty() {
        unguard(cell.trim())
    } else {
        unguard(cell)
    }
}
