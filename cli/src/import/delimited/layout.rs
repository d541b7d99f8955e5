//! How a delimited file is laid out: its delimiter, where its header is, and its columns' names.
//!
//! `--delimiter` and `--skip` come first, then what the file declares, and then the guesses of
//! `sample`.
//!
//! A *column* is a cell of the header that has a name, and a *position* is any cell's place in its
//! record. The header `id,,name` has the columns 0 and 1, at the positions 0 and 2.

use std::io::BufRead;

use pomodb::{Error, ErrorKind, Result};

use super::sample::{Header, Record, Sample};
use crate::arguments::Import;
use crate::input::Text;
use crate::messages::{quote, suggestion};
use crate::output::unguard;

/// A message lists no more of the columns' names than this.
const MOST_LISTED_NAMES: usize = 20;

#[derive(Debug)]
pub struct Layout {
    /// What messages call the file.
    pub file: String,
    pub delimiter: u8,
    pub header_line: u64,
    /// The number of cells in the header, named or not.
    pub width: usize,
    /// The name of each column.
    pub names: Vec<String>,
    /// The position of each column, in ascending order.
    pub positions: Vec<usize>,
    /// Whether the header is written like `id, name`. Spaces around cells then mean nothing either.
    pub is_padded: bool,
    /// What was assumed, to tell the user.
    pub note: Option<String>,
}

impl Layout {
    pub fn detect(text: &mut Text, options: &Import) -> Result<Layout> {
        let file = text.name.clone();
        let declared = declared_delimiter(text)?;
        // The line that declares a delimiter is no record.
        let skipped_lines = options.skip.unwrap_or(u64::from(declared.is_some()));
        let sample = match options.delimiter.or(declared) {
            Some(delimiter) => Sample::read(text, delimiter, skipped_lines)?,
            None => Sample::best(text, skipped_lines)?,
        };
        if sample.records.is_empty() {
            return Err(ErrorKind::Csv.error(format!("{file} has no header, and no rows")));
        }

        let header_index = match options.skip {
            Some(_) => 0,
            None => guess_header(&file, &sample)?,
        };
        let header = &sample.records[header_index];
        let mut layout = Layout::from_header(file, sample.delimiter, header)?;
        if header_index > 0 {
            layout.note = Some(format!(
                "{}: the header is taken to be on line {}, below a title; `--skip` overrules that",
                layout.file, header.line
            ));
        }
        Ok(layout)
    }

    fn from_header(file: String, delimiter: u8, header: &Record) -> Result<Layout> {
        let mut names = Vec::new();
        let mut positions = Vec::new();
        for (position, cell) in header.cells.iter().enumerate() {
            let name = unguard(cell.trim());
            if !name.is_empty() {
                names.push(name.to_owned());
                positions.push(position);
            }
        }
        if let Some(name) = repeated_name(&names) {
            let message = format!("the header names two columns {}; rename one", quote(name));
            return Err(error_at(&file, header.line, &message));
        }
        // Padding follows a delimiter, so the first cell need not have any.
        let has_padding = |cell: &String| cell.is_empty() || cell.trim() != cell;
        let is_padded = names.len() > 1 && header.cells[1..].iter().all(has_padding);
        Ok(Layout {
            file,
            delimiter,
            header_line: header.line,
            width: header.cells.len(),
            names,
            positions,
            is_padded,
            note: None,
        })
    }

    /// The column with this name, which `flag` asked for. Case matters only if several would fit.
    pub fn column(&self, name: &str, flag: &str) -> Result<usize> {
        if let Some(column) = self.names.iter().position(|other| other == name.trim()) {
            return Ok(column);
        }
        let lowercase = name.trim().to_lowercase();
        let alike: Vec<usize> = (0..self.names.len())
            .filter(|column| self.names[*column].to_lowercase() == lowercase)
            .collect();
        match alike[..] {
            [column] => Ok(column),
            _ => Err(self.no_such_column(name, flag)),
        }
    }

    fn no_such_column(&self, name: &str, flag: &str) -> Error {
        let mut hint = suggestion(name, self.names.iter().map(String::as_str));
        if hint.is_empty() {
            hint = format!(
                "; if the header is on the next line, pass `--skip {}`",
                self.header_line
            );
        }
        let listed = self.names.iter().take(MOST_LISTED_NAMES);
        let listed: Vec<String> = listed.map(|name| quote(name)).collect();
        ErrorKind::Csv.error(format!(
            "{} has no column {} for {flag}, only {}{hint}",
            self.file,
            quote(name),
            listed.join(", ")
        ))
    }
}

/// The delimiter that a first line such as `sep=;` names, as in files for Excel.
fn declared_delimiter(text: &mut Text) -> Result<Option<u8>> {
    // If the line cannot be read, reading the sample reports that.
    let Some(Ok(first_line)) = text.reader()?.lines().next() else {
        return Ok(None);
    };
    match first_line.trim_matches('"').as_bytes() {
        [b's', b'e', b'p', b'=', delimiter] => Ok(Some(*delimiter)),
        _ => Ok(None),
    }
}

/// Which of the sample's records is the header. It is an error if that is in doubt.
fn guess_header(file: &str, sample: &Sample) -> Result<usize> {
    match sample.find_header() {
        Header::At(index) => Ok(index),
        Header::PerhapsAt(index) => {
            let lines_above = sample.records[index].line - 1;
            let message = format!(
                "this line is shorter than those below; if it is a title, pass \
                 `--skip {lines_above}`, and if the file has one column, `--delimiter tab`"
            );
            Err(error_at(file, sample.records[0].line, &message))
        }
    }
}

fn repeated_name(names: &[String]) -> Option<&String> {
    let mut sorted: Vec<&String> = names.iter().collect();
    sorted.sort_unstable();
    let pair = sorted.windows(2).find(|pair| pair[0] == pair[1])?;
    Some(pair[0])
}

fn error_at(file: &str, line: u64, message: &str) -> Error {
    ErrorKind::Csv.error(format!("{file}, line {line}: {message}"))
}
