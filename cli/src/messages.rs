//! Pieces of messages: users' text in quotes, lists, suggestions, and failures to read.

use std::fmt::Display;

use pomodb::{Error, ErrorKind};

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
