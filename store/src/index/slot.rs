//! An entry of the slots index: the records of a slot's heads, one after another.
//!
//! The heads are sorted when they are written, with the winning value first. Reading a slot's value
//! therefore decodes one record, and looks up no commit's time.

use pomodb_core::Result;
use pomodb_core::model::{Digest, ValueRef};

use super::record::{IS_IRREGULAR, Record};
use crate::storage::codec::Reader;

/// The encoded heads of a slot. It is empty if the slot has none.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot<'a>(pub &'a [u8]);

/// A head of a slot whose entry is being made, with the digest that breaks ties between heads.
pub struct SlotHead<'a> {
    pub digest: Digest,
    pub record: Record<'a>,
}

impl<'a> Slot<'a> {
    /// Replaces `bytes` by the entry of a regular slot with these heads, which are sorted.
    pub fn encode<'b>(heads: impl IntoIterator<Item = &'b Record<'b>>, bytes: &mut Vec<u8>) {
        bytes.clear();
        for head in heads {
            head.put(bytes);
        }
    }

    /// Marks an entry as [irregular](Slot::is_irregular), unless it is empty.
    pub fn mark_irregular(entry: &mut [u8]) {
        if let Some(flags) = entry.first_mut() {
            *flags |= IS_IRREGULAR;
        }
    }

    /// Whether the numbers of the slot's facts may be out of the order in which they took effect:
    /// one came before its cause, or from a commit that had been pending, or a void commit holds it
    /// too. Reads of the past and of a counter then go through all of the slot's facts.
    pub fn is_irregular(self) -> bool {
        let flags = self.0.first();
        flags.is_some_and(|flags| flags & IS_IRREGULAR != 0)
    }

    /// Whether this is the `regular` entry, but for being marked as irregular.
    pub fn is_marked_form_of(self, regular: Slot<'_>) -> bool {
        match (self.0.split_first(), regular.0.split_first()) {
            (Some((flags, rest)), Some((regular_flags, regular_rest))) => {
                *flags == regular_flags | IS_IRREGULAR && rest == regular_rest
            }
            _ => false,
        }
    }

    pub fn heads(self) -> impl Iterator<Item = Result<Record<'a>>> {
        let mut reader = Reader(self.0);
        std::iter::from_fn(move || {
            if reader.0.is_empty() {
                return None;
            }
            let head = Record::read(&mut reader);
            if head.is_err() {
                // Where the next record starts is not known.
                reader.0 = &[];
            }
            Some(head)
        })
    }

    /// The slot's value, if any head gives it one.
    pub fn winner(self) -> Result<Option<ValueRef<'a>>> {
        match self.heads().next() {
            Some(head) => Ok(head?.value()),
            None => Ok(None),
        }
    }

    /// The value of every head, the winner first, without repeats.
    pub fn values(self) -> Result<Vec<ValueRef<'a>>> {
        let mut values = Vec::new();
        for head in self.heads() {
            if let Some(value) = head?.value() {
                values.push(value);
            }
        }
        // Equal values must be adjacent for `dedup`, so those equal to the winner go next to it.
        if let Some((&mut winner, others)) = values.split_first_mut() {
            others.sort_unstable_by_key(|value| (*value != winner, *value));
        }
        values.dedup();
        Ok(values)
    }
}
