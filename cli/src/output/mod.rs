//! Printing results as a table, JSON Lines or CSV. Users' text stays text in each: it cannot drive
//! a terminal, or run as a formula in a spreadsheet.

mod cell;
mod escape;
mod listing;
mod table;

use std::io;
use std::io::{BufWriter, IsTerminal, Write};

pub use cell::{Cell, json_array, json_object};
pub use escape::{harmless, json_document, unguard};
pub use listing::Listing;
use pomodb::{ErrorKind, Result};

use crate::arguments::Format;

/// Where a command's results go, and in which format. It is buffered until it is flushed.
pub struct Output {
    pub format: Format,
    writer: BufWriter<Box<dyn Write>>,
    is_terminal: bool,
    is_abandoned: bool,
}

impl Output {
    /// Prints to standard output.
    pub fn new(format: Format) -> Output {
        Output {
            is_terminal: io::stdout().is_terminal(),
            ..Output::to(io::stdout(), format)
        }
    }

    pub fn to(writer: impl Write + 'static, format: Format) -> Output {
        Output {
            format,
            is_terminal: false,
            writer: BufWriter::new(Box::new(writer)),
            is_abandoned: false,
        }
    }

    /// Whether the reader has closed the pipe.
    pub fn is_abandoned(&self) -> bool {
        self.is_abandoned
    }

    /// Turns a failure to write into our own error, and remembers if the pipe was closed.
    fn check(&mut self, outcome: io::Result<()>) -> Result<()> {
        outcome.map_err(|error| {
            self.is_abandoned |= error.kind() == io::ErrorKind::BrokenPipe;
            ErrorKind::File.error(format!("cannot write the output: {error}"))
        })
    }

    /// Prints a line as it is.
    pub fn line(&mut self, line: &str) -> Result<()> {
        let outcome = writeln!(self.writer, "{line}");
        self.check(outcome)
    }

    /// Prints text of several lines. Only a terminal gets it with its control characters escaped.
    pub fn text(&mut self, text: &str) -> Result<()> {
        for line in text.lines() {
            if self.is_terminal {
                self.line(&harmless(&line.replace('\t', "    ")))?;
            } else {
                self.line(line)?;
            }
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        let outcome = self.writer.flush();
        self.check(outcome)
    }

    /// Prints rows under their columns' names, as they come.
    pub fn rows<'a>(
        &mut self,
        columns: &[impl AsRef<str>],
        rows: impl Iterator<Item = Result<Vec<Cell<'a>>>>,
    ) -> Result<()> {
        let columns: Vec<&str> = columns.iter().map(AsRef::as_ref).collect();
        match self.format {
            Format::Table => table::print(self, &columns, rows)?,
            Format::Json => {
                for row in rows {
                    self.line(&json_object(columns.iter().zip(&row?)))?;
                }
            }
            Format::Csv => {
                let header: Vec<Cell<'_>> = columns.iter().map(|name| Cell::of(*name)).collect();
                self.csv_row(&header)?;
                for row in rows {
                    self.csv_row(&row?)?;
                }
            }
        }
        Ok(())
    }

    pub fn listing(&mut self, listing: Listing) -> Result<()> {
        self.rows(&listing.columns, listing.rows.into_iter().map(Ok))
    }

    pub fn csv_row(&mut self, cells: &[Cell<'_>]) -> Result<()> {
        let line = cells.iter().map(Cell::csv).collect::<Vec<_>>().join(",");
        if self.is_terminal {
            self.text(&line)
        } else {
            self.line(&line)
        }
    }

    /// Prints one row. A table shows it downwards, one field on each line.
    pub fn record(&mut self, fields: Vec<(&str, Cell<'_>)>) -> Result<()> {
        if self.format == Format::Table {
            return table::print_downwards(self, &fields);
        }
        let (columns, row): (Vec<&str>, Vec<Cell<'_>>) = fields.into_iter().unzip();
        self.rows(&columns, std::iter::once(Ok(row)))
    }
}
