//! One error type for all of PomoDB. Programs match on its kind or URI, and people read its
//! message.

mod kind;

use std::ops::Range;
use std::sync::Arc;
use std::{fmt, io, panic};

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
pub use kind::ErrorKind;

/// The result of a PomoDB operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong: a [kind](Error::kind) with a stable URI, and a message for people.
///
/// If the system failed, [`source`](std::error::Error::source) is its [`io::Error`]. The message
/// gives that cause too, in its own words or the system's.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Clone, PartialEq, Eq)]
struct Details {
    kind: ErrorKind,
    message: String,
    place: Option<Place>,
    source: Source,
}

/// Where in a program's text the fault is.
#[derive(Clone, PartialEq, Eq)]
struct Place {
    line: usize,
    column: usize,
    excerpt: String,
}

/// The system's error, if there was one. It is wrapped because `io::Error` lacks traits that
/// [`Error`] promises.
#[derive(Clone)]
struct Source(Option<Arc<io::Error>>);

/// The message has the cause in it, so comparing messages is enough.
impl PartialEq for Source {
    fn eq(&self, _: &Source) -> bool {
        true
    }
}

impl Eq for Source {}

// Nothing changes a source once it is set, so a panic cannot leave one half changed.
impl panic::UnwindSafe for Source {}
impl panic::RefUnwindSafe for Source {}

impl Error {
    fn new(kind: ErrorKind, message: String) -> Error {
        Error(Box::new(Details {
            kind,
            message,
            place: None,
            source: Source(None),
        }))
    }

    /// The kind of error, to match on.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The stable name of this kind of error. `docs/errors.md` lists them.
    pub fn uri(&self) -> &'static str {
        self.0.kind.uri()
    }

    /// Whether the URI is `prefix` or lies below it, as `error://query/parse` lies below
    /// `error://query`.
    pub fn is(&self, prefix: &str) -> bool {
        let rest = self.uri().strip_prefix(prefix.trim_end_matches('/'));
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// What was wrong and what to do, without the URI or an excerpt.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// For an error in a program, its line and column, both counted from 1.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.0
            .place
            .as_ref()
            .map(|place| (place.line, place.column))
    }

    /// An application's own reason to end a transaction, or to fail as a module loader. Its URI is
    /// `error://application`.
    pub fn other(message: impl fmt::Display) -> Error {
        ErrorKind::Application.error(message.to_string())
    }

    /// Puts `context`, such as a file and line, before the message.
    #[must_use]
    pub fn context(mut self, context: impl fmt::Display) -> Error {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// Keeps the system's error as the source.
    #[doc(hidden)]
    #[must_use]
    pub fn with_source(mut self, source: io::Error) -> Error {
        self.0.source = Source(Some(Arc::new(source)));
        self
    }

    /// The same error at the same place, in the words of another language.
    #[cfg(feature = "sql")]
    pub(crate) fn reworded(mut self, message: &str) -> Error {
        message.clone_into(&mut self.0.message);
        self
    }

    /// Points the error at the bytes `span` of a program called `name`.
    pub(crate) fn at(mut self, name: &str, text: &str, span: Range<usize>) -> Error {
        let before = &text[..span.start];
        let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
        let snippet = Snippet::source(text)
            .path(name)
            .annotation(AnnotationKind::Primary.span(span));
        self.0.place = Some(Place {
            line: before.matches('\n').count() + 1,
            column: before[line_start..].chars().count() + 1,
            excerpt: Renderer::plain().render(&[Group::with_level(Level::ERROR).element(snippet)]),
        });
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.uri(), self.0.message)?;
        match &self.0.place {
            Some(place) => write!(formatter, "\n{}", place.excerpt),
            None => Ok(()),
        }
    }
}

/// The same as `Display`, because this is what `main` and `unwrap` print.
impl fmt::Debug for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        let source: &io::Error = self.0.source.0.as_deref()?;
        Some(source)
    }
}

/// Quotes users' text for a message: escaped, so that it cannot drive a terminal, and cut short.
pub fn quote(text: &str) -> String {
    const SHOWN: usize = 80;
    match text.char_indices().nth(SHOWN) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// How a command for this space starts, in advice that someone may paste into a shell.
pub fn command_in(space: &str) -> String {
    match space {
        "main" => "pomo".to_owned(),
        other => format!("pomo --space='{}'", other.replace('\'', r"'\''")),
    }
}

/// A sentence that offers the known name closest to `name`, or nothing.
pub fn suggestion<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let distances = known
        .into_iter()
        .map(|known| (strsim::osa_distance(name, known), known));
    match distances.min() {
        Some((distance, known)) if distance <= (name.len() / 3).max(1) => {
            format!("; did you mean `{}`?", known.escape_debug())
        }
        _ => String::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_matches_whole_segments() {
        let error = ErrorKind::Arity.error("");
        assert!(
            error.is("error://query")
                && error.is("error://query/semantic/")
                && error.is("error://")
        );
        assert!(!error.is("error://query/sem") && !error.is("error://store"));
    }

    #[test]
    fn columns_count_characters() {
        let error = ErrorKind::Parse.error("no").at("query", "a\nжж x", 7..8);
        assert_eq!(error.position(), Some((2, 4)));
        assert!(error.to_string().contains("query:2:4"), "{error}");
    }
}
