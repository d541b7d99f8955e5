//! Positions in lists and text: cursors that stay with their character, and hosts' own offsets.

use std::fmt;
use std::str::FromStr;

use pomodb_core::crdt::Sequence;
use pomodb_core::crdt::layout::Type;
use pomodb_core::error::quote;
use pomodb_core::model::{Cid, Digest, Value};
use pomodb_core::{Error, ErrorKind, Result};

use super::snapshot::Snapshot;
use crate::types::Place;
use crate::types::sequence::out_of_range;

/// A position in a list or text that stays with its item or character through edits on any device.
/// It prints as, and parses from, text, so it can be stored or sent to a peer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cursor(Option<(Digest, usize)>);

const END: &str = "end";

impl fmt::Display for Cursor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some((run, offset)) => write!(formatter, "{run}:{offset}"),
            None => formatter.write_str(END),
        }
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Cursor> {
        let parts = |(run, offset): (&str, &str)| {
            Digest::from_cid(run.parse::<Cid>().ok()?.as_bytes()).zip(offset.parse().ok())
        };
        match text.split_once(':').and_then(parts) {
            None if text != END => {
                Err(ErrorKind::Position.error(format!("{} is not a cursor", quote(text))))
            }
            anchor => Ok(Cursor(anchor)),
        }
    }
}

impl Snapshot {
    /// A cursor at the character or item at `index`, or at the end.
    pub fn cursor(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        index: usize,
    ) -> Result<Cursor> {
        self.with_shown_sequence(Place::new(entity.as_ref(), &attribute.into()), |sequence| {
            match index.cmp(&sequence.len()) {
                std::cmp::Ordering::Less => {
                    let (run, offset) = sequence.at(index);
                    Ok(Cursor(
                        sequence.insertions()[run].digest.map(|run| (run, offset)),
                    ))
                }
                std::cmp::Ordering::Equal => Ok(Cursor(None)),
                std::cmp::Ordering::Greater => Err(out_of_range(
                    &format!("position {index}"),
                    sequence.len(),
                    "code points or items",
                )),
            }
        })
    }

    /// Where a cursor is now. If its character or item has been removed, that is where it was.
    pub fn position(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        cursor: &Cursor,
    ) -> Result<usize> {
        self.with_shown_sequence(Place::new(entity.as_ref(), &attribute.into()), |sequence| {
            let index = cursor.0.map_or(Some(sequence.len()), |(run, offset)| {
                sequence.index_of(run, offset)
            });
            index.ok_or_else(|| {
                ErrorKind::Position.error(
                    "the cursor is in another list or text, or in an edit that has not arrived",
                )
            })
        })
    }

    fn with_shown_sequence<T>(
        &self,
        place: Place<'_>,
        read: impl FnOnce(&Sequence) -> Result<T>,
    ) -> Result<T> {
        self.reading(|reading| {
            reading.with_sequence(
                place,
                if reading.holds(place, Type::List)? {
                    Type::List
                } else {
                    Type::Text
                },
                read,
            )
        })?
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
    /// The offset of each code point, and of the end.
    fn offsets(self, text: &str) -> impl Iterator<Item = usize> {
        let ends = text.chars().scan(0, move |offset, letter| {
            *offset += if self == TextUnit::Utf8 {
                letter.len_utf8()
            } else {
                letter.len_utf16()
            };
            Some(*offset)
        });
        std::iter::once(0).chain(ends)
    }

    /// The index in code points of an offset in this unit. An offset inside a code point is an error.
    pub fn to_index(self, text: &str, offset: usize) -> Result<usize> {
        match self
            .offsets(text)
            .enumerate()
            .find(|(_, start)| *start >= offset)
        {
            Some((index, start)) if start == offset => Ok(index),
            Some(_) => {
                Err(ErrorKind::Position.error(format!("offset {offset} is inside a code point")))
            }
            None => Err(out_of_range(
                &format!("offset {offset}"),
                self.offsets(text).last().unwrap_or(0),
                "units",
            )),
        }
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
}
