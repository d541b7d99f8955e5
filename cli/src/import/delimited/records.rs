//! Splitting a text into records with one delimiter, each with its line number.

use std::io::Read;

use csv::{ReaderBuilder, StringRecord};
use pomodb::{Error, ErrorKind, Result};

use crate::input::{RecordLimit, Text};

/// Goes after the text, which never holds a zero. If it turns up inside a cell, a quote was left
/// open, which the CSV reader would let pass.
const END_MARKER: &[u8] = b"\n\0\n";

/// A cursor over every record of a text, whatever its number of cells.
pub struct Records<'a> {
    reader: csv::Reader<Box<dyn Read + 'a>>,
    name: String,
    limit: RecordLimit,
    /// The current record.
    pub record: StringRecord,
    /// The line on which the record starts.
    pub line: u64,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a mut Text, delimiter: u8) -> Result<Records<'a>> {
        let name = text.name.clone();
        let limit = text.record_limit.clone();
        let source: Box<dyn Read> = Box::new(text.reader()?.chain(END_MARKER));
        let reader = ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(delimiter)
            .from_reader(source);
        Ok(Records {
            reader,
            name,
            limit,
            record: StringRecord::new(),
            line: 0,
        })
    }

    /// Moves to the next record that is not blank, and tells whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        loop {
            self.limit.reset();
            let has_record = self
                .reader
                .read_record(&mut self.record)
                .map_err(|error| self.limit.read_error(&self.name, &error))?;
            // All the cells, with nothing between them.
            let content = self.record.as_slice();
            if !has_record || content == "\0" {
                return Ok(false);
            }

            // Count back from where the reader is now: over the line ends inside the cells, and
            // over the one that ended the record. An open quote has taken that one in too.
            let has_open_quote = content.contains('\0');
            let line_ends = content.matches('\n').count() as u64 + u64::from(!has_open_quote);
            self.line = self.reader.position().line() - line_ends;
            if has_open_quote {
                let error = ErrorKind::Csv.error("a quote is opened here and never closed");
                return Err(self.locate(error));
            }
            if !content.trim().is_empty() {
                return Ok(true);
            }
        }
    }

    /// How much of the text has been read.
    pub fn end_bytes(&self) -> u64 {
        self.reader.position().byte()
    }

    /// Puts the file's name and the current record's line before an error.
    pub fn locate(&self, error: Error) -> Error {
        error.context(format_args!("{}, line {}", self.name, self.line))
    }
}
