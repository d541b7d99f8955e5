//! Reading entries: from a terminal with history and completion, or else line by line.

use std::io;
use std::io::IsTerminal;
use std::path::PathBuf;

use pomodb::{ErrorKind, Result, Space};
use rustyline::completion::Completer;
use rustyline::config::{Behavior, CompletionType, Config};
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};

use super::COMMANDS;
use super::entry::is_complete;

const HISTORY_ENTRIES: usize = 1000;

pub enum Editor {
    Terminal(Box<rustyline::Editor<Helper, FileHistory>>, PathBuf),
    Lines,
}

fn failed(error: impl std::fmt::Display) -> pomodb::Error {
    ErrorKind::File.error(format!("cannot read the input: {error}"))
}

impl Editor {
    /// The history file holds what was typed in the clear, and only its owner can read it.
    pub fn new(history: PathBuf) -> Result<Editor> {
        if !io::stdin().is_terminal() {
            return Ok(Editor::Lines);
        }
        let config = Config::builder()
            .completion_type(CompletionType::List)
            .behavior(Behavior::PreferTerm);
        let config = config
            .max_history_size(HISTORY_ENTRIES)
            .map_err(failed)?
            .build();
        let mut editor = rustyline::Editor::with_config(config).map_err(failed)?;
        let _ = editor.load_history(&history);
        Ok(Editor::Terminal(Box::new(editor), history))
    }

    /// The next entry, or `None` at the end of the input.
    pub fn read(&mut self, space: Space) -> Result<Option<String>> {
        let Editor::Terminal(editor, history) = self else {
            let mut entry = String::new();
            while let read @ 1.. = io::stdin().read_line(&mut entry).map_err(failed)? {
                // Looking at all of a long entry after each of its lines would take quadratic time.
                let goes_on =
                    entry.len() > read && entry[entry.len() - read..].trim_end().ends_with(',');
                if !goes_on
                    && is_complete(entry.replace('\r', "").strip_suffix('\n').unwrap_or(&entry))
                {
                    break;
                }
            }
            return Ok(Some(entry).filter(|entry| !entry.is_empty()));
        };
        let prompt = format!("{}> ", crate::output::harmless(space.name()));
        editor.set_helper(Some(Helper(space)));
        match editor.readline(&prompt) {
            Ok(entry) => {
                // A replica on a full or read-only disk is still worth asking.
                let _ = editor
                    .add_history_entry(entry.trim_end())
                    .and_then(|_| editor.append_history(history));
                Ok(Some(entry))
            }
            Err(ReadlineError::Interrupted) => Ok(Some(String::new())),
            Err(ReadlineError::Eof) => Ok(None),
            Err(error) => Err(failed(error)),
        }
    }
}

pub struct Helper(Space);

impl Helper {
    /// The system views without their qualifier, or else all other names.
    fn names(&self, wants_system_views: bool) -> Vec<String> {
        let vocabulary = self.0.snapshot().and_then(|snapshot| snapshot.vocabulary());
        // Completion has nowhere to show an error, and the entry will meet the same one.
        let names = vocabulary.unwrap_or_default().into_iter();
        if wants_system_views {
            names
                .filter_map(|name| Some(name.strip_prefix("sys.")?.to_owned()))
                .collect()
        } else {
            names.filter(|name| !name.starts_with("sys.")).collect()
        }
    }
}

impl rustyline::Helper for Helper {}
impl rustyline::highlight::Highlighter for Helper {}
impl rustyline::hint::Hinter for Helper {
    type Hint = String;
}

impl Validator for Helper {
    fn validate(&self, context: &mut ValidationContext<'_>) -> rustyline::Result<ValidationResult> {
        Ok(if is_complete(context.input()) {
            ValidationResult::Valid(None)
        } else {
            ValidationResult::Incomplete
        })
    }
}

impl Completer for Helper {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        end: usize,
        _: &rustyline::Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let is_letter = |letter: char| letter.is_alphanumeric() || letter == '_';
        let before = line[..end].trim_end_matches(is_letter);
        let mut names = match before {
            "." => COMMANDS
                .iter()
                .map(|(command, ..)| command[1..].to_owned())
                .collect(),
            _ => self.names(before.ends_with("sys.") || before.ends_with("sys::")),
        };
        let typed = line[before.len()..end].to_lowercase();
        names.retain(|name| {
            name.to_lowercase().starts_with(&typed) && crate::output::harmless(name) == **name
        });
        Ok((before.len(), names))
    }
}
