//! A parser's place in its tokens. Each language adds its grammar to the cursor over its own kind of token.

use super::datalog::syntax::Name;
use crate::Result;
use crate::program::{Span, Text};

type Tokens<T> = Vec<(T, Span)>;

pub struct Cursor<'a, T> {
    pub source: &'a Text,
    /// The last marks the end of the text, and is never taken.
    pub tokens: Tokens<T>,
    pub position: usize,
    pub nesting: usize,
}

impl<'a, T> Cursor<'a, T> {
    pub fn new(source: &'a Text, lex: fn(&'a Text) -> Result<Tokens<T>>) -> Result<Self> {
        source.check_length()?;
        Ok(Cursor {
            source,
            tokens: lex(source)?,
            position: 0,
            nesting: 0,
        })
    }

    pub fn peek(&self, ahead: usize) -> &T {
        &self.tokens[(self.position + ahead).min(self.tokens.len() - 1)].0
    }

    pub fn span(&self) -> Span {
        self.tokens[self.position].1.clone()
    }

    /// From `start` to the end of the last token taken.
    pub fn since(&self, start: &Span) -> Span {
        start.start
            ..self.tokens[self.position.saturating_sub(1)]
                .1
                .end
                .max(start.end)
    }

    pub fn take_name(&mut self, text: String) -> Name {
        let span = self.span();
        self.position += 1;
        Name { text, span }
    }
}
