//! Finding facts: by slot, by digest, by a cause that they name, or by commit.
//!
//! Only a slot has a fact's record, so every other search leads there:
//!
//! ```text
//! digest ── Digests ──┐
//!                     ├── fact number ── Places ── slot ── Slots, or else Past ── record
//! cause ─── Causes ───┘
//! ```
//!
//! A search finds superseded facts and ghosts too. It leaves out those that no commit of the view
//! holds, and the other void ones unless the view [finds them](View::with_void).

use std::ops::Range;

use pomodb_core::Result;
use pomodb_core::crdt::layout::{FamilyAttribute, Meaning, START_LANE};
use pomodb_core::model::{Digest, Fact, Value, ValueRef};

use super::keys::SlotKeyDecoder;
use super::{FactNumber, FactStatus, Index, Record, Slot, View, keys};
use crate::storage::codec::{Reader, damaged};
use crate::storage::runs::KeyRange;

/// A fact that a search came upon.
pub struct Found<'a> {
    /// The key of its slot.
    pub slot: &'a [u8],
    pub entity: &'a [u8],
    /// The attribute of the slot, which for a retraction is not its own.
    pub attribute: ValueRef<'a>,
    pub record: Record<'a>,
}

impl Found<'_> {
    pub fn digest(&self) -> Digest {
        self.record.digest(self.entity, self.attribute)
    }

    pub fn to_fact(&self) -> Result<Fact> {
        let (attribute, value) = self.record.statement(self.attribute);
        Fact::new(
            self.entity.to_vec(),
            attribute.to_value(),
            value.to_value(),
            self.record.causes.clone(),
        )
    }

    /// The fact as an application would put it: the attribute, and what was written or added there.
    /// `None` for a fact that only marks a list or text as existing, or an item as edited.
    pub fn edit(&self) -> Option<(Value, Option<Value>)> {
        let stated = self.record.stated;
        let Some(member) = FamilyAttribute::parse(self.attribute) else {
            return Some((self.attribute.to_value(), stated.map(ValueRef::to_value)));
        };
        match stated.and_then(|value| member.meaning(value)) {
            Some(Meaning::Exists | Meaning::Edited | Meaning::Start { .. }) => None,
            // The value is in this lane's reset.
            Some(Meaning::Increment(0)) if member.lane() == Some(&START_LANE.into()) => None,
            meaning => Some((member.attribute, meaning.and_then(Meaning::added))),
        }
    }
}

pub type Visit<'a> = &'a mut dyn FnMut(&Found<'_>) -> Result<()>;

impl View<'_> {
    /// Visits the facts of the slots whose keys start with `prefix`: all heads, and then the rest.
    pub fn facts(&self, prefix: &[u8], visit: Visit<'_>) -> Result<()> {
        let mut names = SlotKeyDecoder::default();
        let mut slots = self.scan(Index::Slots, KeyRange::prefix(prefix.to_vec()))?;
        while let Some((key, entry)) = slots.next()? {
            for head in Slot(entry).heads() {
                self.visit_if_visible(&mut names, key, head?, visit)?;
            }
        }
        let mut past = self.scan(Index::Past, KeyRange::prefix(prefix.to_vec()))?;
        while let Some((key, entry)) = past.next()? {
            let slot = keys::split_slot(key)?.slot;
            self.visit_if_visible(&mut names, slot, Record::decode(entry)?, visit)?;
        }
        Ok(())
    }

    /// Visits the fact with this digest, if there is one.
    pub fn fact(&self, digest: Digest, visit: Visit<'_>) -> Result<()> {
        self.visit_candidates(Index::Digests, digest, &mut |found| {
            if found.digest() == digest {
                visit(found)?;
            }
            Ok(())
        })
    }

    pub fn has_fact(&self, digest: Digest) -> Result<bool> {
        let mut is_known = false;
        self.fact(digest, &mut |_| {
            is_known = true;
            Ok(())
        })?;
        Ok(is_known)
    }

    /// Visits the facts that name `cause`.
    pub fn children(&self, cause: Digest, visit: Visit<'_>) -> Result<()> {
        self.visit_candidates(Index::Causes, cause, &mut |found| {
            if found.record.causes.binary_search(&cause).is_ok() {
                visit(found)?;
            }
            Ok(())
        })
    }

    /// Visits the facts that a commit holds, in its order.
    pub fn facts_of_commit(&self, commit: u64, visit: Visit<'_>) -> Result<()> {
        let mut places = self.scan(Index::Places, KeyRange::prefix(keys::number(commit)))?;
        while let Some((key, place)) = places.next()? {
            self.visit_place(key, place, visit)?;
        }
        Ok(())
    }

    /// Visits the facts that some commits hold in the slots whose keys start with `prefix`. Returns
    /// `false`, having visited none, if those commits hold over `most` facts in all.
    pub fn facts_between(
        &self,
        commits: Range<u64>,
        prefix: &[u8],
        most: u64,
        visit: Visit<'_>,
    ) -> Result<bool> {
        if commits.is_empty() {
            return Ok(true);
        }
        let range = keys::numbers(commits.start, commits.end);
        if self.count(Index::Places, &range)? > most {
            return Ok(false);
        }
        let mut places = self.scan(Index::Places, range)?;
        while let Some((key, place)) = places.next()? {
            if place.starts_with(prefix) {
                self.visit_place(key, place, visit)?;
            }
        }
        Ok(true)
    }

    /// Visits the facts that an index lists under the start of `digest`. Some may be there for
    /// another digest that starts alike, so the caller must check each.
    fn visit_candidates(&self, index: Index, digest: Digest, visit: Visit<'_>) -> Result<()> {
        let mut candidates = self.scan(index, keys::digest_range(&digest))?;
        while let Some((key, _)) = candidates.next()? {
            let Reader(number) = keys::after_digest(key);
            let place = self.get(Index::Places, number)?.ok_or_else(damaged)?;
            self.visit_place(number, &place, visit)?;
        }
        Ok(())
    }

    /// Visits the fact that a `key` of the places index and its entry, `place`, lead to.
    fn visit_place(&self, key: &[u8], place: &[u8], visit: Visit<'_>) -> Result<()> {
        let mut number = FactNumber::read(&mut Reader(key))?;
        let keys::SlotParts { slot, rest, .. } = keys::split_slot(place)?;
        // Where a commit repeats a known fact, the number of the original follows the slot.
        if !rest.is_empty() {
            number = FactNumber::read(&mut Reader(rest))?;
        }

        let mut names = SlotKeyDecoder::default();
        let heads = self.get(Index::Slots, slot)?.unwrap_or_default();
        for head in Slot(&heads).heads() {
            let head = head?;
            if head.number == number {
                return self.visit_if_visible(&mut names, slot, head, visit);
            }
        }
        let entry = self
            .get(Index::Past, &keys::past(slot, number))?
            .ok_or_else(damaged)?;
        self.visit_if_visible(&mut names, slot, Record::decode(&entry)?, visit)
    }

    fn visit_if_visible(
        &self,
        names: &mut SlotKeyDecoder,
        slot: &[u8],
        record: Record<'_>,
        visit: Visit<'_>,
    ) -> Result<()> {
        if record.status == FactStatus::Void && !self.finds_void {
            return Ok(());
        }
        if !record.commits().any(|commit| self.sees(commit)) {
            return Ok(());
        }
        let (entity, attribute) = names.read(slot)?;
        visit(&Found {
            slot,
            entity,
            attribute,
            record,
        })
    }
}
