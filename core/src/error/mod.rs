//! One error type for all of PomoDB. Programs match on its URI, and people read its message.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

/// The result of a PomoDB operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, as a stable URI such as `error://query/parse` and a message for people.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Clone, PartialEq, Eq)]
struct Details {
    kind: ErrorKind,
    message: String,
    place: Option<Place>,
}

#[derive(Clone, PartialEq, Eq)]
struct Place {
    line: usize,
    column: usize,
    excerpt: String,
}

impl Error {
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

    /// An application's own reason to end a transaction, or to fail as a module loader. Its URI is `error://application`.
    pub fn other(message: impl fmt::Display) -> Error {
        ErrorKind::Application.error(message.to_string())
    }

    /// Puts `context`, such as a file and line, before the message.
    #[doc(hidden)]
    #[must_use]
    pub fn context(mut self, context: impl fmt::Display) -> Error {
        self.0.message = format!("{context}: {}", self.0.message);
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

impl std::error::Error for Error {}

macro_rules! kinds {
    ($($name:ident = $path:literal,)*) => {
        /// Every kind of error. Applications see only the URIs.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum ErrorKind {
            $(#[doc = concat!("`error://", $path, "`")] $name,)*
        }

        impl ErrorKind {
            pub const ALL: &[ErrorKind] = &[$(ErrorKind::$name,)*];

            pub fn uri(self) -> &'static str {
                match self {
                    $(ErrorKind::$name => concat!("error://", $path),)*
                }
            }
        }
    };
}

kinds! {
    Parse = "query/parse",
    Resolution = "query/semantic/resolution",
    Arity = "query/semantic/arity",
    Unsafe = "query/semantic/unsafe",
    Stratification = "query/semantic/stratification",
    Cartesian = "query/danger/cartesian",
    Unbounded = "query/danger/unbounded",
    Unfiltered = "query/danger/unfiltered",
    Unsupported = "query/unsupported",
    Parameter = "query/parameter",
    Arithmetic = "query/evaluation/arithmetic",
    Type = "query/evaluation/type",
    Cancelled = "query/cancelled",
    InvalidValue = "input/value",
    Reserved = "input/reserved",
    InvalidName = "input/name",
    Operation = "input/operation",
    Encoding = "input/encoding",
    Csv = "input/csv",
    Json = "input/json",
    DuplicateKey = "input/duplicate-key",
    DataType = "input/type",
    Schema = "input/schema",
    Position = "input/position",
    Cycle = "input/cycle",
    File = "input/file",
    Config = "input/config",
    Request = "input/request",
    Ticket = "input/ticket",
    Car = "input/car",
    Deserialize = "input/deserialize",
    Io = "store/io",
    Corrupt = "store/corrupt",
    Format = "store/format",
    Locked = "store/locked",
    Closed = "store/closed",
    Suspended = "store/suspended",
    NotFound = "store/not-found",
    Pending = "store/pending",
    Exists = "store/exists",
    Spoiled = "store/spoiled",
    DeviceKey = "store/device-key",
    InvalidCommit = "sync/commit",
    MissingParent = "sync/commit/parent",
    Protocol = "sync/protocol",
    Address = "sync/address",
    Connection = "sync/connection",
    Peer = "sync/peer",
    Role = "access/role",
    NotMember = "access/not-member",
    Invitation = "access/invitation",
    ValueLimit = "limit/value",
    NameLimit = "limit/name",
    CommitLimit = "limit/commit",
    ProgramLimit = "limit/program",
    NestingLimit = "limit/nesting",
    MemoryLimit = "limit/memory",
    Quota = "limit/quota",
    Deadline = "limit/deadline",

    Application = "application",
}

impl ErrorKind {
    #[cold]
    pub fn error(self, message: impl Into<String>) -> Error {
        Error(Box::new(Details {
            kind: self,
            message: message.into(),
            place: None,
        }))
    }

    /// Whether `error` is of this kind, or of one below it.
    pub fn matches(self, error: &Error) -> bool {
        error.is(self.uri())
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
