//! Positions in lists and text: cursors that stay with their character, and hosts' own offsets.
//!
//! An index shifts with every edit before it. A cursor instead names the fact that inserted its
//! character, and the character's offset in that insertion. Neither ever changes, and a removed
//! character keeps its place in the order, so a cursor can always be turned into an index again.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use pomodb_core::crdt::layout::Type;
use pomodb_core::error::quote;
use pomodb_core::model::{Cid, Digest};
use pomodb_core::{Error, ErrorKind, Result};

use crate::types::sequence::out_of_range;
use crate::types::{Place, Reading};

/// A position in a list or text that stays with its item or character through edits on any device.
/// It prints as, and parses from, text, so it can be stored or sent to a peer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cursor(Option<Anchor>);

/// How a cursor at the end, which has no anchor, is written.
const END: &str = "end";

/// One character or item of an insertion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Anchor {
    insertion: Digest,
    offset: usize,
}

impl Anchor {
    fn parse(text: &str) -> Option<Anchor> {
        let (cid, offset) = text.split_once(':')?;
        let cid: Cid = cid.parse().ok()?;
        Some(Anchor {
            insertion: Digest::from_cid(cid.as_bytes())?,
            offset: offset.parse().ok()?,
        })
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(Anchor { insertion, offset }) => write!(formatter, "{insertion}:{offset}"),
            None => formatter.write_str(END),
        }
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Cursor> {
        if text == END {
            return Ok(Cursor(None));
        }
        match Anchor::parse(text) {
            Some(anchor) => Ok(Cursor(Some(anchor))),
            None => Err(ErrorKind::Position.error(format!("{} is not a cursor", quote(text)))),
        }
    }
}

pub fn cursor_at(reading: Reading<'_>, place: Place<'_>, index: usize) -> Result<Cursor> {
    let of = shown_type(reading, place)?;
    reading.with_sequence(place, of, |sequence| match index.cmp(&sequence.len()) {
        Ordering::Less => {
            let (id, offset) = sequence.at(index);
            let digest = sequence.insertions()[id].digest;
            Ok(Cursor(digest.map(|insertion| Anchor { insertion, offset })))
        }
        Ordering::Equal => Ok(Cursor(None)),
        Ordering::Greater => Err(out_of_range(
            &format!("position {index}"),
            sequence.len(),
            "code points or items",
        )),
    })?
}

pub fn position_of(reading: Reading<'_>, place: Place<'_>, cursor: &Cursor) -> Result<usize> {
    let of = shown_type(reading, place)?;
    let index = reading.with_sequence(place, of, |sequence| match cursor.0 {
        Some(Anchor { insertion, offset }) => sequence.index_of(insertion, offset),
        None => Some(sequence.len()),
    })?;
    index.ok_or_else(|| {
        ErrorKind::Position
            .error("the cursor is in another list or text, or in an edit that has not arrived")
    })
}

/// Concurrent edits can leave both a list and a text in one slot. Reads then show the list.
fn shown_type(reading: Reading<'_>, place: Place<'_>) -> Result<Type> {
    if reading.holds(place, Type::List)? {
        Ok(Type::List)
    } else {
        Ok(Type::Text)
    }
}

/// How a host counts within text. PomoDB itself counts code points.
///
/// ```
/// use pomodb::TextUnit;
///
/// assert_eq!(TextUnit::Utf16.to_index("a🌍b", 3)?, 2);
/// assert_eq!(TextUnit::Utf8.from_index("a🌍b", 2)?, 5);
/// assert!(TextUnit::Utf16.to_index("a🌍b", 2).is_err());
/// # Ok::<(), pomodb::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TextUnit {
    /// Bytes, as in Rust and C.
    Utf8,
    /// 16-bit units, as in JavaScript, Kotlin and `NSString`.
    Utf16,
}

impl TextUnit {
    /// The index in code points of an offset in this unit. An offset inside a code point is an
    /// error.
    pub fn to_index(self, text: &str, offset: usize) -> Result<usize> {
        let mut length = 0;
        for (index, start) in self.offsets(text).enumerate() {
            if start == offset {
                return Ok(index);
            }
            if start > offset {
                let message = format!("offset {offset} is inside a code point");
                return Err(ErrorKind::Position.error(message));
            }
            length = start;
        }
        Err(out_of_range(&format!("offset {offset}"), length, "units"))
    }

    /// The offset in this unit of an index in code points.
    pub fn from_index(self, text: &str, index: usize) -> Result<usize> {
        self.offsets(text).nth(index).ok_or_else(|| {
            out_of_range(
                &format!("position {index}"),
                text.chars().count(),
                "code points",
            )
        })
    }

    /// The offset of each code point, and of the end.
    fn offsets(self, text: &str) -> impl Iterator<Item = usize> {
        let ends = text.chars().scan(0, move |offset, letter| {
            *offset += match self {
                TextUnit::Utf8 => letter.len_utf8(),
                TextUnit::Utf16 => letter.len_utf16(),
            };
            Some(*offset)
        });
        std::iter::once(0).chain(ends)
    }
}
