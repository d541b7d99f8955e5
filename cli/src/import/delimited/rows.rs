//! The rows of a delimited file, each with its line number.

use std::io::Read;

use csv::{ReaderBuilder, StringRecord};
use pomodb::{Error, ErrorKind, Result};

use super::layout::Layout;
use crate::input::{Ration, Text};
use crate::output::unguard;

/// Goes after the text, which never holds a zero. If it turns up inside a cell, a quote was left
/// open, which the CSV reader would let pass.
const END: &[u8] = b"\n\0\n";

/// Every record of a text, whatever its length.
pub struct Records<'a> {
    reader: csv::Reader<Box<dyn Read + 'a>>,
    name: String,
    ration: Ration,
    pub record: StringRecord,
    /// The line on which the record starts.
    pub line: u64,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a mut Text, delimiter: u8) -> Result<Records<'a>> {
        let (name, ration) = (text.name.clone(), text.ration.clone());
        let source: Box<dyn Read> = Box::new(text.reader()?.chain(END));
        let reader = ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(delimiter)
            .from_reader(source);
        Ok(Records {
            reader,
            name,
            ration,
            record: StringRecord::new(),
            line: 0,
        })
    }

    /// Moves to the next record that is not blank, if there is one.
    pub fn advance(&mut self) -> Result<bool> {
        loop {
            self.ration.renew();
            let read = self.reader.read_record(&mut self.record);
            let unreadable =
                |error| ErrorKind::File.error(format!("cannot read {}: {error}", self.name));
            if !read.map_err(|error| self.ration.explain(&self.name, unreadable(error)))?
                || self.record.as_slice() == "\0"
            {
                return Ok(false);
            }
            let (content, next_line) = (self.record.as_slice(), self.reader.position().line());
            let is_open = content.contains('\0');
            self.line = next_line - content.matches('\n').count() as u64 - u64::from(!is_open);
            if is_open {
                return Err(
                    self.located(ErrorKind::Csv.error("a quote is opened here and never closed"))
                );
            }
            if !content.trim().is_empty() {
                return Ok(true);
            }
        }
    }

    fn located(&self, error: Error) -> Error {
        error.context(format_args!("{}, line {}", self.name, self.line))
    }
}

#[derive(Debug)]
pub struct Row<'a> {
    /// One for each name in the header.
    pub cells: Vec<&'a str>,
    pub line: u64,
    /// How many bytes of the text have been read.
    pub end: u64,
}

/// The records below the header.
pub struct Rows<'a> {
    records: Records<'a>,
    layout: &'a Layout,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a mut Text, layout: &'a Layout) -> Result<Rows<'a>> {
        Ok(Rows {
            records: Records::new(text, layout.delimiter)?,
            layout,
        })
    }

    /// Visits each row. An error gets the file's name and the row's line.
    pub fn each(mut self, mut visit: impl FnMut(Row<'_>) -> Result<()>) -> Result<()> {
        while self.records.advance()? {
            if self.records.line > self.layout.header_line {
                self.row()
                    .and_then(&mut visit)
                    .map_err(|error| self.records.located(error))?;
            }
        }
        Ok(())
    }

    fn row(&self) -> Result<Row<'_>> {
        let (record, layout) = (&self.records.record, self.layout);
        let named = layout.positions.last().map_or(0, |last| last + 1);
        let is_stray = |(position, cell): &(usize, &str)| {
            layout.positions.binary_search(position).is_err() && !cell.trim().is_empty()
        };
        let stray = record
            .iter()
            .enumerate()
            .find(is_stray)
            .map(|(position, _)| position);
        if let Some(position) = stray.filter(|position| *position < layout.width) {
            return Err(ErrorKind::Csv.error(format!(
                "column {} has a value, but no name in the header; give it one",
                position + 1
            )));
        }
        if record.len() < named || stray.is_some() {
            let advice = if stray.is_some() {
                "; a cell that holds the delimiter needs double quotes around it"
            } else {
                ""
            };
            return Err(ErrorKind::Csv.error(format!(
                "this row has {} cells, and the header has {named}{advice}",
                record.len()
            )));
        }
        let cell = |position: &usize| match &record[*position] {
            cell if layout.is_padded || cell.trim().is_empty() => unguard(cell.trim()),
            cell => unguard(cell),
        };
        Ok(Row {
            cells: layout.positions.iter().map(cell).collect(),
            line: self.records.line,
            end: self.records.reader.position().byte(),
        })
    }
}
