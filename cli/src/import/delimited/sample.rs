//! Guessing a file's delimiter, and where its header is, from its first records.
//!
//! The right delimiter gives most records the same number of cells, and more than one. So each is
//! tried, and scores two for each record of the commonest width, and one if it splits the first:
//!
//! ```text
//! line                        cells with `;`   with `,`   with tab or `|`
//! 1   Stock in May            1                1          1
//! 2
//! 3   item;price;weight       3                1          1
//! 4   bolt;1,5;1.200          3                2          1
//! 5   nut;2,25;950            3                2          1
//!
//!     commonest width         3, three times   2, twice   1, which does not count
//!     score                   6                4          0
//! ```
//!
//! The semicolon wins. With it, line 1 fills only one cell of three, so it may be a title. Line 3
//! has only words, and there are numbers below it, so line 3 is the header.

use std::collections::BTreeMap;

use pomodb::Result;

use super::records::Records;
use crate::arguments::Decimal;
use crate::input::Text;
use crate::input::number::Number;

/// Of delimiters that fit equally well, the first is taken. Commas also occur inside numbers.
const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];
const SAMPLED_RECORDS: usize = 100;
/// If more short records than this come first, they are rows with empty cells, and no title.
const MOST_TITLE_LINES: usize = 10;

/// The first records of a file, read with one delimiter.
pub struct Sample {
    pub delimiter: u8,
    pub records: Vec<Record>,
    /// The commonest number of cells. Of two that are equally common, the larger.
    width: usize,
    /// How many records have that width.
    agreeing: usize,
}

pub struct Record {
    pub line: u64,
    pub cells: Vec<String>,
}

/// Where the header is, as an index into a sample's records.
pub enum Header {
    At(usize),
    /// Either there, below a title, or in the first record. The user must say which.
    PerhapsAt(usize),
}

/// How well a delimiter splits a file. Greater is better, and the width settles a tie of scores.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    score: usize,
    width: usize,
}

impl Sample {
    /// The sample of the delimiter that fits best.
    pub fn best(text: &mut Text, skipped_lines: u64) -> Result<Sample> {
        let mut samples = Vec::new();
        for delimiter in DELIMITERS {
            samples.push(Sample::read(text, delimiter, skipped_lines)?);
        }
        // A file that no delimiter splits is taken for CSV with one column.
        let is_one_column = samples.iter().all(|sample| sample.fit().score == 0);
        let rank = |sample: &Sample| (sample.fit(), is_one_column && sample.delimiter == b',');
        // Reversed, because `max_by_key` takes the last of equals.
        let best = samples.into_iter().rev().max_by_key(rank);
        Ok(best.expect("there is a sample for each delimiter"))
    }

    pub fn read(text: &mut Text, delimiter: u8, skipped_lines: u64) -> Result<Sample> {
        let mut reader = Records::new(text, delimiter)?;
        let mut records = Vec::new();
        while records.len() < SAMPLED_RECORDS {
            match reader.advance() {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) if records.is_empty() => return Err(error),
                // The record may only look broken because this delimiter is the wrong one. If it
                // is the right one, the first pass reports the error.
                Err(_) => break,
            }
            if reader.line > skipped_lines {
                records.push(Record {
                    line: reader.line,
                    cells: reader.record.iter().map(str::to_owned).collect(),
                });
            }
        }

        let mut records_by_width: BTreeMap<usize, usize> = BTreeMap::new();
        for record in &records {
            *records_by_width.entry(record.cells.len()).or_default() += 1;
        }
        let (width, agreeing) = records_by_width
            .into_iter()
            .max_by_key(|(_, count)| *count)
            .unwrap_or_default();
        Ok(Sample {
            delimiter,
            records,
            width,
            agreeing,
        })
    }

    fn fit(&self) -> Fit {
        let splits_first = self
            .records
            .first()
            .is_some_and(|first| first.cells.len() > 1);
        let mut fit = Fit {
            score: usize::from(splits_first),
            width: 0,
        };
        if self.width > 1 {
            fit.score += 2 * self.agreeing;
            fit.width = self.width;
        }
        fit
    }

    pub fn find_header(&self) -> Header {
        let index = self.title_records();
        if index == 0 || index > MOST_TITLE_LINES {
            return Header::At(0);
        }
        // What looks like a title may also be a header that is too short.
        let title = &self.records[index - 1];
        let candidate = &self.records[index];
        if candidate.has_number() {
            return Header::At(0);
        }
        let is_above_numbers = self.records[index + 1..].iter().any(Record::has_number);
        let is_set_apart = candidate.line > title.line + 1;
        // A spreadsheet fills a title's line up with empty cells.
        let is_title_filled_up = title.cells.len() == candidate.cells.len();
        if is_above_numbers || is_set_apart || is_title_filled_up {
            Header::At(index)
        } else {
            Header::PerhapsAt(index)
        }
    }

    /// How many records at the start look like a title: they fill only one cell, or at most half
    /// as many as a full row. The fullest record never does, so one always follows them.
    fn title_records(&self) -> usize {
        let fullest = self.records.iter().map(Record::filled_cells).max();
        let full_row = fullest.unwrap_or(0).min(self.width);
        let is_title = |record: &&Record| {
            let filled = record.filled_cells();
            filled < full_row && (filled == 1 || 2 * filled <= full_row)
        };
        self.records.iter().take_while(is_title).count()
    }
}

impl Record {
    fn filled_cells(&self) -> usize {
        self.cells
            .iter()
            .filter(|cell| !cell.trim().is_empty())
            .count()
    }

    fn has_number(&self) -> bool {
        self.cells.iter().any(|cell| {
            Number::read_cell(cell, Decimal::Point).is_some()
                || Number::read_cell(cell, Decimal::Comma).is_some()
        })
    }
}
