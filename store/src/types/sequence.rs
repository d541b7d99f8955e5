//! What lists and text share: their order in memory while a transaction edits them, and the facts
//! for their insertions and cuts. See `sequence.dl`.
//!
//! An edit changes the order in memory at once, and gets its fact only when the sequence is
//! *sealed*. So a transaction that types "c", "a", "t" writes one insertion, and three backspaces
//! over older text write one cut.

use std::ops::Range;

use pomodb_core::crdt::layout::{Content, Type};
use pomodb_core::crdt::{InsertionId, Sequence};
use pomodb_core::model::parts::pack;
use pomodb_core::model::{Digest, Fact, Value, ValueRef};
use pomodb_core::{Error, ErrorKind, Result};

use super::{Draft, Editor, Place, Reading, seeded_tag};
use crate::index::keys;

/// The length of the longest tag of an insertion.
pub(super) const TAG_CHARACTERS: usize = 16;

/// A list or text that a transaction is editing.
#[derive(Debug)]
pub struct OpenSequence {
    entity: Vec<u8>,
    attribute: Value,
    of: Type,
    pub sequence: Sequence,
    /// Insertions from here on have no fact yet, because they can still grow.
    first_unsealed: InsertionId,
    /// Removals that have no fact yet, because they may join up.
    pub(super) removals: Vec<Removal>,
}

/// The removal of some of one insertion's characters.
#[derive(Debug)]
pub(super) struct Removal {
    pub insertion: InsertionId,
    pub range: Range<usize>,
}

pub fn out_of_range(what: &str, length: usize, unit: &str) -> Error {
    ErrorKind::Position.error(format!(
        "{what} is beyond the end, which is at {length} {unit}"
    ))
}

impl OpenSequence {
    /// Writes the facts of the insertions and cuts that have none yet.
    pub(super) fn seal(&mut self, draft: &mut Draft) -> Result<()> {
        let unsealed = self.first_unsealed..self.sequence.insertions().len();
        self.first_unsealed = unsealed.end;
        // In order, since each names the fact of the earlier insertion that it sits in.
        for insertion in unsealed {
            let fact = self.insertion_fact(insertion)?;
            self.sequence.name(insertion, fact.digest());
            draft.append(fact);
        }

        let mut removals = std::mem::take(&mut self.removals);
        removals.sort_unstable_by_key(|removal| (removal.insertion, removal.range.start));
        let are_adjacent = |left: &Removal, right: &Removal| {
            left.insertion == right.insertion && left.range.end == right.range.start
        };
        for joined in removals.chunk_by(are_adjacent) {
            let range = joined[0].range.start..joined[joined.len() - 1].range.end;
            let insertion = &self.sequence.insertions()[joined[0].insertion];
            draft.append(self.cut_fact(&insertion.tag, insertion.digest, range)?);
        }
        Ok(())
    }

    fn insertion_fact(&self, id: InsertionId) -> Result<Fact> {
        let insertion = &self.sequence.insertions()[id];
        let parent = self.sequence.insertions()[insertion.parent].digest;
        self.fact_to_insert(&insertion.tag, parent, insertion.at, &insertion.content)
    }

    /// The fact that puts `content` into a gap of the insertion `parent`, or of the root.
    pub(super) fn fact_to_insert(
        &self,
        tag: &str,
        parent: Option<Digest>,
        gap: usize,
        content: &Content,
    ) -> Result<Fact> {
        let tag = ValueRef::String(tag);
        let gap = ValueRef::Integer(gap as i64);
        let fact = |parts: &[ValueRef<'_>], value: &[ValueRef<'_>]| {
            self.fact(parts, pack(value).into(), parent)
        };
        match content {
            Content::Text(letters) => fact(
                &[tag],
                &[gap, ValueRef::String(&String::from_iter(letters))],
            ),
            Content::Item(None) => fact(&[tag], &[gap]),
            Content::Item(Some(item)) => fact(&[tag], &[gap, item.into()]),
            Content::Place(item) => {
                let item: Digest = item.expect("a place is made for an item");
                fact(
                    &[ValueRef::String("place"), tag],
                    &[gap, ValueRef::Cid(&item.cid_bytes())],
                )
            }
        }
    }

    pub(super) fn cut_fact(
        &self,
        tag: &str,
        insertion: Option<Digest>,
        range: Range<usize>,
    ) -> Result<Fact> {
        let parts = cut_parts(tag, range.start);
        self.fact(&parts, (range.len() as i64).into(), insertion)
    }

    /// A fact under the family's attribute with these further `parts`.
    pub(super) fn fact(
        &self,
        parts: &[ValueRef<'_>],
        value: Value,
        cause: Option<Digest>,
    ) -> Result<Fact> {
        let attribute = self.of.attribute((&self.attribute).into(), parts);
        Fact::new(self.entity.clone(), attribute, value, Vec::from_iter(cause))
    }

    /// The tag for putting `content` at `index`, which every device gets that puts it in that gap.
    /// No gap is used twice, so one device never gets a tag again.
    pub(super) fn tag_at(&self, index: usize, content: ValueRef<'_>) -> String {
        let (parent, gap) = self.sequence.anchor_at(index);
        let gap = ValueRef::Integer(gap as i64);
        seeded_tag(&[ValueRef::String(&parent.tag), gap, content])
    }

    /// Sets aside room for one more fact of this sequence, with a value of `value_bytes`.
    pub(super) fn reserve(&self, draft: &mut Draft, value_bytes: usize) -> Result<()> {
        // No fact has a longer attribute than a cut far into an insertion.
        let tag = "0".repeat(TAG_CHARACTERS);
        let longest = self
            .of
            .attribute((&self.attribute).into(), &cut_parts(&tag, 1 << 20));
        draft.reserve_fact(&self.entity, &longest, value_bytes)
    }
}

fn cut_parts(tag: &str, start: usize) -> [ValueRef<'_>; 3] {
    [
        ValueRef::String("cut"),
        ValueRef::String(tag),
        ValueRef::Integer(start as i64),
    ]
}

/// The attribute of the register which says that a list or text exists, even while it is empty.
fn declaration(place: Place<'_>, of: Type) -> Value {
    of.attribute(place.attribute, &[])
}

impl Reading<'_> {
    /// Reads the sequence that the draft is editing, or else borrows the stored one from the cache.
    pub fn with_sequence<T>(
        self,
        place: Place<'_>,
        of: Type,
        read: impl FnOnce(&Sequence) -> T,
    ) -> Result<T> {
        let family = place.family(of);
        if let Some(open) = self.draft.sequences.get(&family) {
            return Ok(read(&open.sequence));
        }
        let sequence = self.view.take_sequence(&family)?;
        let outcome = read(&sequence);
        self.view.keep_sequence(family, sequence)?;
        Ok(outcome)
    }

    pub(super) fn is_declared(self, place: Place<'_>, of: Type) -> Result<bool> {
        let attribute = declaration(place, of);
        Ok(self
            .register(Place::new(place.entity, &attribute))?
            .is_some())
    }
}

impl Editor<'_> {
    /// The visible items or characters. The sequence stays open for the edit that follows.
    pub fn length(&mut self, place: Place<'_>, of: Type) -> Result<usize> {
        self.edit_sequence(place, of, |open, _| Ok(open.sequence.len()))
    }

    /// Edits a sequence, which stays in the draft from then on.
    pub(super) fn edit_sequence<T>(
        &mut self,
        place: Place<'_>,
        of: Type,
        edit: impl FnOnce(&mut OpenSequence, &mut Draft) -> Result<T>,
    ) -> Result<T> {
        let family = place.family(of);
        // It leaves the draft meanwhile, so that the edit can change both.
        let mut open = match self.draft.sequences.remove(&family) {
            Some(open) => open,
            None => {
                let sequence = self.view.take_sequence(&family)?;
                OpenSequence {
                    entity: place.entity.to_vec(),
                    attribute: place.attribute.to_value(),
                    of,
                    first_unsealed: sequence.insertions().len(),
                    sequence,
                    removals: Vec::new(),
                }
            }
        };
        let outcome = edit(&mut open, self.draft);
        self.draft.sequences.insert(family, open);
        outcome
    }

    /// Makes the list or text exist, so that it is there even while it is empty.
    pub(super) fn declare(&mut self, place: Place<'_>, of: Type) -> Result<()> {
        if self.reading().is_declared(place, of)? {
            return Ok(());
        }
        self.write(place.entity, declaration(place, of), true.into())
    }

    /// Removes all that shows, and then the list or text itself.
    pub(super) fn clear_sequence(
        &mut self,
        place: Place<'_>,
        of: Type,
        depth: usize,
    ) -> Result<()> {
        let length = self.reading().with_sequence(place, of, Sequence::len)?;
        if of == Type::Text {
            self.edit_sequence(place, of, |open, draft| open.remove_text(draft, 0, length))?;
        } else {
            for index in (0..length).rev() {
                self.remove_item(place, index, depth)?;
            }
        }
        self.retract(keys::slot(place.entity, (&declaration(place, of)).into()))
    }

    /// Turns the open counters and sequences into facts. Returns each sequence with its family's
    /// key, for the cache.
    pub fn seal(&mut self) -> Result<Vec<(Vec<u8>, Sequence)>> {
        self.draft.release_reserved();
        self.seal_counters()?;
        let mut sequences = Vec::new();
        for (family, mut open) in std::mem::take(&mut self.draft.sequences) {
            open.seal(self.draft)?;
            sequences.push((family, open.sequence));
        }
        Ok(sequences)
    }
}
