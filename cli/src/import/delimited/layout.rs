//! How a delimited file is laid out: its delimiter, and where its header is.

use std::collections::BTreeMap;
use std::io::BufRead;

use pomodb::{ErrorKind, Result};

use super::rows::Records;
use crate::arguments::{Decimal, Import};
use crate::input::Text;
use crate::input::number::Number;
use crate::messages::{quote, suggestion};
use crate::output::unguard;

/// Of delimiters that fit equally well, the first is taken. Commas also occur inside numbers.
const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];
const SAMPLED_RECORDS: usize = 100;
const MOST_TITLE_LINES: usize = 10;

#[derive(Debug)]
pub struct Layout {
    pub file: String,
    pub delimiter: u8,
    pub header_line: u64,
    /// The cells in the header, named or not.
    pub width: usize,
    pub names: Vec<String>,
    /// The place in a row of each name's cell.
    pub positions: Vec<usize>,
    /// Whether the header has spaces around its names, so that those around cells mean nothing either.
    pub is_padded: bool,
    /// What was assumed, to tell the user.
    pub notes: Vec<String>,
}

/// The first records of a file, read with one delimiter.
struct Sample {
    delimiter: u8,
    /// Each record's line and cells.
    records: Vec<(u64, Vec<String>)>,
    /// The commonest number of cells, and how many records have it.
    width: usize,
    agreeing: usize,
}

impl Sample {
    fn read(text: &mut Text, delimiter: u8, skip: u64) -> Result<Sample> {
        let (mut reader, mut records) = (Records::new(text, delimiter)?, Vec::new());
        // A broken record ends the sample. With the right delimiter, the first pass reports it.
        while records.len() < SAMPLED_RECORDS
            && reader.advance().or_else(|error| {
                if records.is_empty() {
                    Err(error)
                } else {
                    Ok(false)
                }
            })?
        {
            records.extend((reader.line > skip).then(|| {
                (
                    reader.line,
                    reader.record.iter().map(str::to_owned).collect::<Vec<_>>(),
                )
            }));
        }
        let mut widths: BTreeMap<usize, usize> = BTreeMap::new();
        records
            .iter()
            .for_each(|(_, cells)| *widths.entry(cells.len()).or_default() += 1);
        let (width, agreeing) = widths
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

    /// How well the delimiter splits the file.
    fn fit(&self) -> (usize, usize) {
        let splits_first = self
            .records
            .first()
            .is_some_and(|(_, cells)| cells.len() > 1);
        if self.width > 1 {
            (2 * self.agreeing + usize::from(splits_first), self.width)
        } else {
            (usize::from(splits_first), 0)
        }
    }

    /// The position of the header among the records. `Err` holds a guess that is too unsure to use.
    fn header(&self) -> Result<usize, usize> {
        let filled = |cells: &[String]| cells.iter().filter(|cell| !cell.trim().is_empty()).count();
        let fullest = self
            .records
            .iter()
            .map(|(_, cells)| filled(cells))
            .max()
            .unwrap_or(0)
            .min(self.width);
        let is_title = |cells: &[String]| {
            filled(cells) < fullest && (filled(cells) == 1 || 2 * filled(cells) <= fullest)
        };
        let position = self
            .records
            .iter()
            .take_while(|(_, cells)| is_title(cells))
            .count();
        if position == 0 || position > MOST_TITLE_LINES {
            return Ok(0);
        }
        // The first line may be a header that is too short. It is a title if it is set apart, or if
        // the line below it looks like a header: words above numbers.
        let is_number = |cell: &String| {
            [Decimal::Point, Decimal::Comma]
                .into_iter()
                .any(|mark| Number::read_cell(cell, mark).is_some())
        };
        let ((title_line, title), (line, header)) =
            (&self.records[position - 1], &self.records[position]);
        if header.iter().any(is_number) {
            return Ok(0);
        }
        let has_numbers = self.records[position + 1..]
            .iter()
            .any(|(_, cells)| cells.iter().any(is_number));
        if has_numbers || *line > title_line + 1 || title.len() == header.len() {
            Ok(position)
        } else {
            Err(position)
        }
    }
}

impl Layout {
    pub fn detect(text: &mut Text, options: &Import) -> Result<Layout> {
        let file = text.name.clone();
        let invalid = |line: u64, message: String| {
            ErrorKind::Csv.error(format!("{file}, line {line}: {message}"))
        };
        let first_line = text
            .reader()?
            .lines()
            .next()
            .and_then(Result::ok)
            .unwrap_or_default();
        // Excel names the delimiter like this.
        let declared = first_line
            .trim_matches('"')
            .strip_prefix("sep=")
            .and_then(|rest| rest.bytes().next().filter(|_| rest.len() == 1));
        let skip = options.skip.unwrap_or(declared.is_some().into());
        let candidates = options
            .delimiter
            .or(declared)
            .map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
        let samples = candidates
            .into_iter()
            .map(|delimiter| Sample::read(text, delimiter, skip))
            .collect::<Result<Vec<_>>>()?;
        let is_single = samples.iter().all(|sample| sample.fit().0 == 0);
        let best = samples
            .into_iter()
            .rev()
            .max_by_key(|sample| (sample.fit(), is_single && sample.delimiter == b','));
        let sample = best
            .filter(|sample| !sample.records.is_empty())
            .ok_or_else(|| ErrorKind::Csv.error(format!("{file} has no header, and no rows")))?;

        let position = if options.skip.is_some() { Ok(0) } else { sample.header() }.map_err(|guess| {
            let above = sample.records[guess].0 - 1;
            let message = format!("this line is shorter than those below; if it is a title, pass `--skip {above}`, and if the file has one column, `--delimiter tab`");
            invalid(sample.records[0].0, message)
        })?;
        let (header_line, header) = &sample.records[position];
        let named = header
            .iter()
            .map(|name| unguard(name.trim()))
            .enumerate()
            .filter(|(_, name)| !name.is_empty());
        let (positions, names): (Vec<usize>, Vec<String>) = named
            .map(|(position, name)| (position, name.to_owned()))
            .unzip();
        let mut sorted: Vec<&String> = names.iter().collect();
        sorted.sort_unstable();
        if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(invalid(
                *header_line,
                format!(
                    "the header names two columns {}; rename one",
                    quote(pair[0])
                ),
            ));
        }
        let is_padded = header.len() > 1
            && header[1..]
                .iter()
                .all(|name| name.is_empty() || name.trim() != name)
            && names.len() > 1;
        let notes = (position > 0).then(|| format!("{file}: the header is taken to be on line {header_line}, below a title; `--skip` overrules that"));
        Ok(Layout {
            delimiter: sample.delimiter,
            header_line: *header_line,
            width: header.len(),
            names,
            positions,
            is_padded,
            notes: notes.into_iter().collect(),
            file,
        })
    }

    /// The column with this name, which `flag` asked for. Its case matters only if several columns fit.
    pub fn column(&self, name: &str, flag: &str) -> Result<usize> {
        let lower = name.trim().to_lowercase();
        let mut alike =
            (0..self.names.len()).filter(|column| self.names[*column].to_lowercase() == lower);
        let only_alike = alike.next().filter(|_| alike.next().is_none());
        self.names
            .iter()
            .position(|other| other == name.trim())
            .or(only_alike)
            .ok_or_else(|| {
                let mut hint = suggestion(name, self.names.iter().map(String::as_str));
                if hint.is_empty() {
                    hint = format!(
                        "; if the header is on the next line, pass `--skip {}`",
                        self.header_line
                    );
                }
                let names: Vec<String> =
                    self.names.iter().take(20).map(|name| quote(name)).collect();
                ErrorKind::Csv.error(format!(
                    "{} has no column {} for {flag}, only {}{hint}",
                    self.file,
                    quote(name),
                    names.join(", ")
                ))
            })
    }
}
