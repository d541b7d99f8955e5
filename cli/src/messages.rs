//! Pieces of messages: users' text in quotes, lists, suggestions, and failures to read.

use std::fmt::Display;

use pomodb::{DeviceId, Error, ErrorKind};

/// Longer text is cut short.
const QUOTED_CHARACTERS: usize = 80;

/// The text in quotes, escaped so that it cannot drive a terminal.
pub fn quote(text: &str) -> String {
    let shown: String = text.chars().take(QUOTED_CHARACTERS).collect();
    let ellipsis = if shown.len() < text.len() { "…" } else { "" };
    format!("{shown:?}{ellipsis}")
}

/// The phrases as a sentence has them: "a, b and c".
pub fn list(phrases: &[String]) -> String {
    match phrases {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => phrases.concat(),
    }
}

/// The error for a failure to read the file called `name`.
pub fn unreadable(name: &str, error: &dyn Display) -> Error {
    ErrorKind::File.error(format!("cannot read {name}: {error}"))
}

/// The end of a sentence that offers the known name closest to a misspelt one, or nothing.
pub fn suggestion<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let most_edits = (name.len() / 3).max(1);
    known
        .into_iter()
        .map(|known| (strsim::osa_distance(name, known), known))
        .filter(|(edits, _)| *edits <= most_edits)
        .min()
        .map(|(_, closest)| format!("; did you mean `{}`?", closest.escape_debug()))
        .unwrap_or_default()
}

/// A number with its noun: "1 commit", "2 commits".
pub fn counted(count: u64, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{ending}")
}

/// A device by its name, if it has one, and its ID.
pub fn device(id: DeviceId, name: Option<&str>) -> String {
    match name {
        Some(name) => format!("{} ({id})", quote(name)),
        None => id.to_string(),
    }
}

/// How a command for this space starts, in advice that someone may paste into a shell.
pub fn command_in(space: &str) -> String {
    match space {
        "main" => "pomo".to_owned(),
        other => format!("pomo --space='{}'", other.replace('\'', r"'\''")),
    }
}
