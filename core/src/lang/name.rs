//! Names as they were written, which the syntax trees of all the languages hold.

use crate::program::Span;

/// A name, and its place in the text.
#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

impl Name {
    pub fn new(text: &str, span: &Span) -> Name {
        Name {
            text: text.to_owned(),
            span: span.clone(),
        }
    }
}
