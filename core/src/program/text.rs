//! A program's text, to which errors point.

use std::ops::Range;
use std::sync::Arc;

use crate::{Error, ErrorKind, Result, limits};

/// A range of a program's text, in bytes.
pub type Span = Range<usize>;

/// The text of a program or module, and the name by which errors refer to it.
#[derive(Clone, Debug)]
pub struct Text {
    pub name: String,
    pub text: String,
}

impl Text {
    pub fn new(name: &str, text: &str) -> Arc<Text> {
        Arc::new(Text {
            name: name.to_owned(),
            text: text.to_owned(),
        })
    }

    /// Refuses a text that is too long to be a program.
    pub fn check_length(&self) -> Result<()> {
        if self.text.len() > limits::PROGRAM_BYTES {
            let message =
                "the program is over the limit of 1 MiB; store or import its data instead";
            return Err(ErrorKind::ProgramLimit.error(message));
        }
        Ok(())
    }

    /// A new error that points at `span`.
    pub fn error(&self, kind: ErrorKind, span: &Span, message: impl Into<String>) -> Error {
        self.locate(kind.error(message), span)
    }

    /// Points an error at `span`.
    pub fn locate(&self, error: Error, span: &Span) -> Error {
        error.at(&self.name, &self.text, span.clone())
    }
}
