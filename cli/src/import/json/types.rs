//! Giving the members of JSON records the types of `--type` and `--table`.
//!
//! JSON has types of its own, so nothing is detected: a string `"n/a"` among numbers stays, and
//! does them no harm. Only where a member must be a number, a boolean or a time is such a marker
//! taken as missing.

use std::collections::BTreeMap;

use pomodb::{Document, ErrorKind, Result, Table, Value};

use super::record::{as_text, member, member_mut};
use crate::arguments::{ColumnType, Decimal, Import};
use crate::import::column::Column;
use crate::import::lookalike::Lookalike;
use crate::import::remarks::{Sightings, Subject};
use crate::import::table;
use crate::import::times::{TimeFormat, Times};
use crate::input::missing::is_marker;
use crate::messages::quote;

/// Records may each have members of their own, so only this many names are watched for notes.
const MOST_WATCHED_MEMBERS: usize = 1000;

pub struct Types<'a> {
    file: String,
    options: &'a Import,
    table: Option<Table>,
    flagged: Vec<Flagged<'a>>,
    /// The members that no flag names.
    watched: BTreeMap<String, Watched>,
}

/// A member that `--type` names.
struct Flagged<'a> {
    path: &'a str,
    column: Column,
    is_key: bool,
    is_found: bool,
    times: Times,
    missing: Sightings,
}

#[derive(Default)]
struct Watched {
    lookalike: Lookalike,
    missing: Sightings,
}

impl<'a> Types<'a> {
    pub fn new(file: &str, options: &'a Import, table: Option<&Table>) -> Types<'a> {
        let mut flagged: Vec<Flagged<'_>> = Vec::new();
        for (path, column_type) in &options.types {
            if flagged.iter().any(|earlier| earlier.path == path) {
                continue;
            }
            flagged.push(Flagged {
                path,
                column: Column {
                    column_type: *column_type,
                    mark: Decimal::Point,
                    time_format: TimeFormat::default(),
                },
                is_key: options.key.contains(path)
                    || table.is_some_and(|of| table::is_key(of, path)),
                is_found: false,
                times: Times::default(),
                missing: Sightings::default(),
            });
        }
        Types {
            file: file.to_owned(),
            options,
            table: table.cloned(),
            flagged,
            watched: BTreeMap::new(),
        }
    }

    /// If so, each record must go through `survey`, and then `decide` must be called.
    pub fn has_times(&self) -> bool {
        self.flagged.iter().any(Flagged::is_time)
    }

    pub fn survey(&mut self, record: &Document, line: u64) {
        for flagged in self.flagged.iter_mut().filter(|flagged| flagged.is_time()) {
            let cell = match member(record, flagged.path) {
                None | Some(Document::Null) => continue,
                Some(Document::Value(value)) => as_text(value),
                Some(nested) => nested.to_string(),
            };
            if !flagged.is_missing(&cell) {
                flagged.times.add(&cell, line);
            }
        }
    }

    pub fn decide(&mut self, notes: &mut Vec<String>) -> Result<()> {
        let in_file = Times::shown_order(self.flagged.iter().map(|flagged| &flagged.times));
        for flagged in &mut self.flagged {
            let subject = Subject {
                file: &self.file,
                column: flagged.path,
            };
            flagged.column.time_format = flagged
                .times
                .decide(subject, self.options.date_order, in_file, notes)
                .map_err(|message| ErrorKind::Json.error(message))?;
        }
        Ok(())
    }

    /// Converts the members that are times. This comes before the key is read, so that a time
    /// names the same entity however it is spelled.
    pub fn convert_times(&mut self, record: &mut Document, line: u64) -> Result<()> {
        let mut times = self.flagged.iter_mut().filter(|flagged| flagged.is_time());
        times.try_for_each(|flagged| flagged.convert(record, line))
    }

    /// Converts the other members. One that is missing becomes null.
    pub fn convert_others(&mut self, record: &mut Document, line: u64) -> Result<()> {
        for flagged in self.flagged.iter_mut().filter(|flagged| !flagged.is_time()) {
            flagged.convert(record, line)?;
        }
        if let Document::Object(members) = record {
            for (name, member) in members {
                if let Some(name) = name.as_str()
                    && !self.flagged.iter().any(|flagged| flagged.path == name)
                {
                    self.watch(name, member, line);
                }
            }
        }
        Ok(())
    }

    fn watch(&mut self, name: &str, member: &mut Document, line: u64) {
        let Some(value) = member.as_value() else {
            return;
        };
        if self.watched.len() < MOST_WATCHED_MEMBERS && !self.watched.contains_key(name) {
            self.watched.insert(name.to_owned(), Watched::default());
        }
        let Some(watched) = self.watched.get_mut(name) else {
            return;
        };
        match value {
            Value::String(text) if is_marker(text) => {
                if let Some(table) = &self.table
                    && table::takes_no_text(table, name)
                    && !table::is_key(table, name)
                {
                    watched.missing.add(text, line);
                    *member = Document::Null;
                }
            }
            Value::String(text) if !text.is_empty() => watched.lookalike.add_text(text, line),
            Value::Integer(_) | Value::Double(_) => watched.lookalike.add_number(),
            _ => {}
        }
    }

    /// What the user should know, once every record is converted.
    pub fn notes(&self) -> Vec<String> {
        let file = &self.file;
        let mut notes = Vec::new();
        for flagged in &self.flagged {
            let column = flagged.path;
            if !flagged.is_found {
                notes.push(format!(
                    "{file}: no record has {} for `--type`",
                    quote(column)
                ));
            }
            let subject = Subject { file, column };
            notes.extend(flagged.missing.missing_note(subject, self.table.is_none()));
        }
        for (column, watched) in &self.watched {
            let subject = Subject { file, column };
            notes.extend(watched.missing.missing_note(subject, false));
            notes.extend(watched.lookalike.date_note(subject));
            if self.table.is_none() {
                notes.extend(watched.lookalike.unit_note(subject));
            }
        }
        notes
    }
}

impl Flagged<'_> {
    fn is_time(&self) -> bool {
        self.column.column_type == ColumnType::Time
    }

    fn is_missing(&self, cell: &str) -> bool {
        let may_be_missing = !self.is_key && self.column.column_type != ColumnType::String;
        // An empty string among times would sort before them all.
        may_be_missing && (is_marker(cell) || (self.is_time() && cell.trim().is_empty()))
    }

    /// Converts a single value as if it were a cell.
    fn convert(&mut self, record: &mut Document, line: u64) -> Result<()> {
        let Some(member) = member_mut(record, self.path) else {
            return Ok(());
        };
        self.is_found = true;
        let Some(value) = member.as_value() else {
            return Ok(());
        };
        let cell = as_text(value);
        if self.is_missing(&cell) {
            self.missing.add(&cell, line);
            *member = Document::Null;
        } else if let Some(converted) = self.column.read(&cell) {
            *member = converted.into();
        } else if !cell.is_empty() {
            return Err(ErrorKind::Json.error(format!(
                "{value} under {} is not of the type that `--type` gives",
                quote(self.path)
            )));
        }
        Ok(())
    }
}
