//! Finding facts, superseded or not, and ghosts: by slot, by digest, by commit, or by a cause that they name.

use std::ops::Range;

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Meaning, Member};
use pomodb_core::model::{Digest, Fact, Value, ValueRef};

use super::keys::Names;
use super::{FactNumber, FactStatus, Index, Record, Slot, View, keys};
use crate::storage::codec::{Reader, damaged};
use crate::storage::runs::KeyRange;

/// A fact that a search came upon.
pub struct Found<'a> {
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
    /// `None` for one that only keeps a data type's books.
    pub fn edit(&self) -> Option<(Value, Option<Value>)> {
        let Some(member) = Member::parse(self.attribute) else {
            return Some((
                self.attribute.to_value(),
                self.record.stated.map(ValueRef::to_value),
            ));
        };
        match self.record.stated.and_then(|value| member.meaning(value)) {
            Some(Meaning::Exists | Meaning::Edited) => None,
            meaning => Some((member.attribute, meaning.and_then(Meaning::added))),
        }
    }
}

pub type Visit<'a> = &'a mut dyn FnMut(&Found<'_>) -> Result<()>;

impl View<'_> {
    fn offer(
        &self,
        names: &mut Names,
        slot: &[u8],
        record: Record<'_>,
        visit: Visit<'_>,
    ) -> Result<()> {
        if (record.standing == FactStatus::Void && !self.finds_void)
            || !record.commits().any(|commit| self.sees(commit))
        {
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

    /// Visits the facts of the slots whose keys start with `prefix`.
    pub fn facts(&self, prefix: &[u8], visit: Visit<'_>) -> Result<()> {
        let mut names = Names::default();
        let mut slots = self.scan(Index::Slots, KeyRange::prefix(prefix.to_vec()))?;
        while let Some((key, entry)) = slots.next()? {
            Slot(entry)
                .heads()
                .try_for_each(|head| self.offer(&mut names, key, head?, visit))?;
        }
        let mut past = self.scan(Index::Past, KeyRange::prefix(prefix.to_vec()))?;
        while let Some((key, entry)) = past.next()? {
            let slot = &key[..key.len() - keys::split_slot(key)?.2.len()];
            self.offer(&mut names, slot, Record::read(&mut Reader(entry))?, visit)?;
        }
        Ok(())
    }

    /// Visits the fact with this digest, if there is one.
    pub fn fact(&self, digest: Digest, visit: Visit<'_>) -> Result<()> {
        self.candidates(Index::Digests, digest, &mut |found| {
            if found.digest() == digest {
                visit(found)
            } else {
                Ok(())
            }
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
        self.candidates(Index::Causes, cause, &mut |found| {
            if found.record.causes.binary_search(&cause).is_ok() {
                visit(found)
            } else {
                Ok(())
            }
        })
    }

    /// Visits the facts that a commit holds, in its order.
    pub fn facts_of_commit(&self, commit: u64, visit: Visit<'_>) -> Result<()> {
        let mut places = self.scan(Index::Places, KeyRange::prefix(keys::number(commit)))?;
        while let Some((key, place)) = places.next()? {
            self.at_place(FactNumber::read(&mut Reader(key))?, place, visit)?;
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
        let span = KeyRange {
            start: keys::number(commits.start),
            end: Some(keys::number(commits.end)),
        };
        if commits.is_empty() || self.count(Index::Places, &span)? > most {
            return Ok(commits.is_empty());
        }
        let mut places = self.scan(Index::Places, span)?;
        while let Some((key, place)) = places.next()? {
            if place.starts_with(prefix) {
                self.at_place(FactNumber::read(&mut Reader(key))?, place, visit)?;
            }
        }
        Ok(true)
    }

    fn candidates(&self, index: Index, digest: Digest, visit: Visit<'_>) -> Result<()> {
        let mut candidates = self.scan(index, KeyRange::prefix(keys::digest(&digest).to_vec()))?;
        while let Some((key, _)) = candidates.next()? {
            let mut number = keys::after_digest(key);
            let place = self.get(Index::Places, number.0)?.ok_or_else(damaged)?;
            self.at_place(FactNumber::read(&mut number)?, &place, visit)?;
        }
        Ok(())
    }

    /// A place is a slot's key. Where a commit repeats a known fact, that fact's number follows.
    fn at_place(&self, number: FactNumber, place: &[u8], visit: Visit<'_>) -> Result<()> {
        let original = keys::split_slot(place)?.2;
        let number = if original.is_empty() {
            number
        } else {
            FactNumber::read(&mut Reader(original))?
        };
        let slot = &place[..place.len() - original.len()];
        let mut names = Names::default();
        let entry = self.get(Index::Slots, slot)?.unwrap_or_default();
        for head in Slot(&entry).heads() {
            let head = head?;
            if head.number == number {
                return self.offer(&mut names, slot, head, visit);
            }
        }
        let entry = self
            .get(Index::Past, &keys::past(slot, number))?
            .ok_or_else(damaged)?;
        self.offer(&mut names, slot, Record::read(&mut Reader(&entry))?, visit)
    }
}
