//! LIKE: `%` matches any characters, `_` matches one, and the case of ASCII letters is ignored.
//!
//! Matching goes from left to right, and each `%` first takes nothing. On a mismatch, the latest
//! `%` takes one more character and the steps after it are tried again:
//!
//! ```text
//! 'wheel' LIKE 'w%el'
//!
//! % takes ""      "el" against "heel"    h is not e
//! % takes "h"     "el" against "eel"     e matches, but e is not l
//! % takes "he"    "el" against "el"      a match
//! ```
//!
//! An earlier `%` never needs another try, since the latest can take whatever more that one could.
//! So the work is at most the pattern's length times the text's.

use std::str::Chars;

use crate::builtins::function::{Arguments, some};
use crate::builtins::text_of;
use crate::model::{Value, ValueRef};
use crate::{ErrorKind, Result};

/// A match cannot be cancelled, so it gives up after this many comparisons.
const MAX_COMPARISONS: usize = 1 << 26;

#[derive(Clone, Copy, PartialEq)]
enum Step {
    /// `%`
    Any,
    /// `_`
    One,
    Letter(char),
}

/// Where to go on from after a mismatch.
struct Retry<'a> {
    /// The steps after the latest `%`.
    steps: &'a [Step],
    /// The text after what that `%` has taken.
    rest: Chars<'a>,
}

/// `like(pattern, text, escape)`, where the last argument is optional.
pub fn like(call: Arguments<'_>) -> Result<Option<Value>> {
    let escape = escape_character(call)?;
    let Some(pattern) = parse_pattern(call.text(0)?, escape) else {
        return some(false);
    };
    let is_match = match call.values[1] {
        ValueRef::String(text) => matches(&pattern, text)?,
        other => matches(&pattern, &text_of(other)?)?,
    };
    some(is_match)
}

fn escape_character(call: Arguments<'_>) -> Result<Option<char>> {
    if call.values.len() < 3 {
        return Ok(None);
    }
    let escape = call.text(2)?;
    if escape.chars().count() != 1 {
        return Err(ErrorKind::Type.error("ESCAPE takes one character"));
    }
    Ok(escape.chars().next())
}

/// `None` if the pattern ends in a lone escape character. Such a pattern matches nothing.
fn parse_pattern(pattern: &str, escape: Option<char>) -> Option<Vec<Step>> {
    let mut letters = pattern.chars();
    let mut steps = Vec::new();
    while let Some(letter) = letters.next() {
        steps.push(match letter {
            _ if Some(letter) == escape => Step::Letter(letters.next()?),
            '%' => Step::Any,
            '_' => Step::One,
            _ => Step::Letter(letter),
        });
    }
    Some(steps)
}

fn matches(pattern: &[Step], text: &str) -> Result<bool> {
    let mut steps = pattern;
    let mut rest = text.chars();
    let mut retry = None;
    for _ in 0..MAX_COMPARISONS {
        if let [Step::Any, later @ ..] = steps {
            steps = later;
            retry = Some(Retry {
                steps,
                rest: rest.clone(),
            });
            continue;
        }
        // At the end of the text a retry cannot help, since it would leave even less for the steps.
        let Some(letter) = rest.next() else {
            return Ok(steps.is_empty());
        };
        let is_match = match steps.first() {
            Some(Step::One) => true,
            Some(Step::Letter(wanted)) => wanted.eq_ignore_ascii_case(&letter),
            _ => false,
        };
        if is_match {
            steps = &steps[1..];
        } else if let Some(retry) = &mut retry {
            retry.rest.next();
            steps = retry.steps;
            rest = retry.rest.clone();
        } else {
            return Ok(false);
        }
    }
    let message = "this LIKE pattern is too long for this text; shorten it, or use `contains`";
    Err(ErrorKind::ValueLimit.error(message))
}
