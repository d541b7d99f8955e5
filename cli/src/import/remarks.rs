//! The pieces of notes and errors about a column: the cell that they quote, and the flag they name.

use crate::messages::quote;

/// A column of a file, or a member of its JSON records.
#[derive(Clone, Copy, Debug)]
pub struct Subject<'a> {
    pub file: &'a str,
    pub column: &'a str,
}

impl Subject<'_> {
    /// The start of a message about a cell.
    pub fn describe(self, example: &Example) -> String {
        format!(
            "{}, line {}: {} in the column {}",
            self.file,
            example.line,
            quote(&example.cell),
            quote(self.column)
        )
    }

    /// The flag that gives the column a type, as a shell takes it.
    pub fn flag(self, type_name: &str) -> String {
        let is_plain = |letter: char| letter.is_alphanumeric() || "_./".contains(letter);
        if self.column.chars().all(is_plain) {
            return format!("`--type {}={type_name}`", self.column);
        }
        let escaped = self.column.replace('\'', r"'\''");
        format!("`--type='{escaped}={type_name}'`")
    }
}

#[derive(Debug)]
pub struct Example {
    pub cell: String,
    pub line: u64,
}

/// The cells of some kind: how many there have been, and the first, for a message to quote.
#[derive(Debug, Default)]
pub struct Sightings {
    pub count: u64,
    pub first: Option<Example>,
}

impl Sightings {
    pub fn add(&mut self, cell: &str, line: u64) {
        self.count += 1;
        self.first.get_or_insert_with(|| Example {
            cell: cell.to_owned(),
            line,
        });
    }

    /// The note for markers such as `n/a` that were left out, if there were any. A table's column
    /// has its type whatever the flags say, so it is not one that `can_be_text`.
    pub fn missing_note(&self, subject: Subject<'_>, can_be_text: bool) -> Option<String> {
        let first = subject.describe(self.first.as_ref()?);
        let cells = if self.count == 1 { "cell" } else { "cells" };
        let mut note = format!("{first} is taken as missing ({} such {cells})", self.count);
        if can_be_text {
            note += &format!("; {} keeps the column as text", subject.flag("text"));
        }
        Some(note)
    }
}
