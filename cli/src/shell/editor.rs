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

use super::entry::is_complete;
use super::help::COMMANDS;
use crate::output::harmless;

const HISTORY_ENTRIES: usize = 1000;

pub enum Editor {
    Terminal {
        editor: Box<rustyline::Editor<Helper, FileHistory>>,
        history: PathBuf,
    },
    /// Standard input is a pipe or a file.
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
        // The first time, there is no history to load.
        let _ = editor.load_history(&history);
        Ok(Editor::Terminal {
            editor: Box::new(editor),
            history,
        })
    }

    /// The next entry, or `None` at the end of the input.
    pub fn read(&mut self, space: Space) -> Result<Option<String>> {
        let Editor::Terminal { editor, history } = self else {
            return read_lines();
        };
        let prompt = format!("{}> ", harmless(space.name()));
        editor.set_helper(Some(Helper(space)));
        match editor.readline(&prompt) {
            Ok(entry) => {
                // History that cannot be saved is no error: a full disk can still answer queries.
                if editor.add_history_entry(entry.trim_end()).is_ok() {
                    let _ = editor.append_history(history);
                }
                Ok(Some(entry))
            }
            // Ctrl-C drops what has been typed.
            Err(ReadlineError::Interrupted) => Ok(Some(String::new())),
            Err(ReadlineError::Eof) => Ok(None),
            Err(error) => Err(failed(error)),
        }
    }
}

/// Reads lines until they make a whole entry, or the input ends.
fn read_lines() -> Result<Option<String>> {
    let mut entry = String::new();
    loop {
        let line_start = entry.len();
        if io::stdin().read_line(&mut entry).map_err(failed)? == 0 {
            return Ok(if entry.is_empty() { None } else { Some(entry) });
        }
        // Looking at all of a long entry after each of its lines would take quadratic time. So a
        // later line that ends with a comma, as those of a long INSERT do, is taken to go on.
        if line_start > 0 && entry[line_start..].trim_end().ends_with(',') {
            continue;
        }
        if is_complete(entry.replace('\r', "").strip_suffix('\n').unwrap_or(&entry)) {
            return Ok(Some(entry));
        }
    }
}

/// Tells the terminal's editor whether an entry has ended, and completes the names of a space.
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
                .map(|usage| usage.name[1..].to_owned())
                .collect(),
            _ => self.names(before.ends_with("sys.") || before.ends_with("sys::")),
        };
        let typed = line[before.len()..end].to_lowercase();
        // The editor prints names as they are, so one with control characters is not offered.
        names.retain(|name| name.to_lowercase().starts_with(&typed) && harmless(name) == **name);
        Ok((before.len(), names))
    }
}
