//! What lists and text share: their order in memory while a transaction edits them, and the facts for
//! their runs and cuts. See `sequence.dl`.

use std::ops::Range;

use pomodb_core::crdt::layout::{Content, Type};
use pomodb_core::crdt::{InsertionId, Sequence};
use pomodb_core::model::parts::pack;
use pomodb_core::model::{Digest, Fact, Value, ValueRef};
use pomodb_core::{Error, ErrorKind, Result};

use super::{Draft, Editor, Place, Reading};
use crate::index::keys;

#[derive(Debug)]
pub struct OpenSequence {
    entity: Vec<u8>,
    attribute: Value,
    of: Type,
    pub sequence: Sequence,
    /// Runs from here on may have no fact yet, because they can still grow.
    unsealed: InsertionId,
    /// Removals that have no fact yet, because they may join up.
    pub(super) cuts: Vec<(InsertionId, Range<usize>)>,
}

pub fn out_of_range(what: &str, length: usize, unit: &str) -> Error {
    ErrorKind::Position.error(format!(
        "{what} is beyond the end, which is at {length} {unit}"
    ))
}

impl OpenSequence {
    fn fact(&self, rest: &[ValueRef<'_>], value: Value, cause: InsertionId) -> Result<Fact> {
        let attribute = self.of.attribute((&self.attribute).into(), rest);
        Fact::new(
            self.entity.clone(),
            attribute,
            value,
            self.sequence.insertions()[cause]
                .digest
                .into_iter()
                .collect(),
        )
    }

    /// Writes the facts of the runs and cuts that have none yet.
    pub(super) fn seal(&mut self, draft: &mut Draft) -> Result<()> {
        for id in
            std::mem::replace(&mut self.unsealed, self.sequence.insertions().len())..self.unsealed
        {
            let run = &self.sequence.insertions()[id];
            let (tag, at) = (ValueRef::String(&run.tag), ValueRef::Integer(run.at as i64));
            let fact = match &run.content {
                Content::Text(letters) => self.fact(
                    &[tag],
                    pack(&[at, ValueRef::String(&String::from_iter(letters))]).into(),
                    run.parent,
                ),
                Content::Item(None) => self.fact(&[tag], pack(&[at]).into(), run.parent),
                Content::Item(Some(item)) => {
                    self.fact(&[tag], pack(&[at, item.into()]).into(), run.parent)
                }
                Content::Place(item) => {
                    let item = item
                        .as_ref()
                        .map(Digest::cid_bytes)
                        .expect("a place is made for an item");
                    self.fact(
                        &[ValueRef::String("place"), tag],
                        pack(&[at, ValueRef::Cid(&item)]).into(),
                        run.parent,
                    )
                }
            }?;
            self.sequence.name(id, fact.digest());
            draft.append(fact)?;
        }
        let mut cuts = std::mem::take(&mut self.cuts);
        cuts.sort_unstable_by_key(|(run, range)| (*run, range.start));
        for joined in cuts.chunk_by(|left, right| left.0 == right.0 && left.1.end == right.1.start)
        {
            let (run, start, end) = (
                joined[0].0,
                joined[0].1.start as i64,
                joined[joined.len() - 1].1.end as i64,
            );
            let rest = [
                ValueRef::String("cut"),
                ValueRef::String(&self.sequence.insertions()[run].tag),
                ValueRef::Integer(start),
            ];
            draft.append(self.fact(&rest, (end - start).into(), run)?)?;
        }
        Ok(())
    }
}

impl Reading<'_> {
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
        self.view.keep_sequence(family, sequence).map(|()| outcome)
    }

    pub(super) fn is_declared(self, place: Place<'_>, of: Type) -> Result<bool> {
        Ok(self
            .register(Place::new(
                place.entity,
                &of.attribute(place.attribute, &[]),
            ))?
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
        let mut open = match self.draft.sequences.remove(&family) {
            Some(open) => open,
            None => {
                let (entity, attribute, sequence) = (
                    place.entity.to_vec(),
                    place.attribute.to_value(),
                    self.view.take_sequence(&family)?,
                );
                OpenSequence {
                    entity,
                    attribute,
                    of,
                    unsealed: sequence.insertions().len(),
                    sequence,
                    cuts: Vec::new(),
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
        self.draft
            .set(
                self.view,
                place.entity,
                of.attribute(place.attribute, &[]),
                true.into(),
            )
            .map(drop)
    }

    pub(super) fn clear_sequence(
        &mut self,
        place: Place<'_>,
        of: Type,
        depth: usize,
    ) -> Result<()> {
        let length = self.reading().with_sequence(place, of, Sequence::len)?;
        match of {
            Type::Text => {
                self.edit_sequence(place, of, |open, draft| open.remove_text(draft, 0, length))?
            }
            _ => (0..length)
                .rev()
                .try_for_each(|index| self.remove_item(place, index, depth))?,
        }
        self.draft
            .retract(
                self.view,
                keys::slot(place.entity, (&of.attribute(place.attribute, &[])).into()),
            )
            .map(drop)
    }

    /// Turns what is still open into facts, and hands over the sequences for the cache.
    pub fn seal(&mut self) -> Result<Vec<(Vec<u8>, Sequence)>> {
        self.draft.release_reserved();
        self.seal_counters()?;
        let open = std::mem::take(&mut self.draft.sequences).into_iter();
        open.map(|(family, mut open)| open.seal(self.draft).map(|()| (family, open.sequence)))
            .collect()
    }
}

impl OpenSequence {
    /// Sets aside room for one more fact of this sequence, with a value of `bytes`.
    pub(super) fn reserve(&self, draft: &mut Draft, bytes: usize) -> Result<()> {
        let longest = [
            ValueRef::String("cut"),
            ValueRef::String(&"0".repeat(16)),
            ValueRef::Integer(1 << 20),
        ];
        draft.reserve_fact(
            &self.entity,
            &self.of.attribute((&self.attribute).into(), &longest),
            bytes,
        )
    }
}
