//! A parser's place in its tokens.
//!
//! PomoLogic and SQL each add their grammar as methods of the cursor over their own kind of token.

use super::name::Name;
use crate::Result;
use crate::program::{Span, Text};

type Tokens<T> = Vec<(T, Span)>;

pub struct Cursor<'a, T> {
    pub source: &'a Text,
    /// The last marks the end of the text, and is never taken.
    pub tokens: Tokens<T>,
    /// The number of tokens taken.
    pub position: usize,
    /// How deep the parser has recursed.
    pub nesting: usize,
}

impl<'a, T> Cursor<'a, T> {
    /// A cursor at the first of the tokens that `lex` finds.
    pub fn new(source: &'a Text, lex: fn(&'a Text) -> Result<Tokens<T>>) -> Result<Self> {
        source.check_length()?;
        Ok(Cursor {
            source,
            tokens: lex(source)?,
            position: 0,
            nesting: 0,
        })
    }

    /// The next token, or one that lies further `ahead`. Past the end, it is the last.
    pub fn peek(&self, ahead: usize) -> &T {
        let position = (self.position + ahead).min(self.tokens.len() - 1);
        let (token, _) = &self.tokens[position];
        token
    }

    /// The place of the next token.
    pub fn span(&self) -> Span {
        let (_, span) = &self.tokens[self.position];
        span.clone()
    }

    /// From `start` to the end of the last token taken, and at least all of `start`.
    pub fn since(&self, start: &Span) -> Span {
        let (_, last) = &self.tokens[self.position.saturating_sub(1)];
        start.start..last.end.max(start.end)
    }

    /// Takes the next token, as a name with this text.
    pub fn take_name(&mut self, text: String) -> Name {
        let span = self.span();
        self.position += 1;
        Name { text, span }
    }
}
