//! Reading a space's commits and slots, now or as of a [`Cut`].

use std::cmp::Reverse;

use pomodb_core::Result;
use pomodb_core::model::{Digest, Value, ValueRef};

use super::keys::Names;
use super::{CommitEntry, Cut, Index, Record, Slot, SpaceState, keys};
use crate::storage::codec::{Reader, damaged};
use crate::storage::disk::Storage;
use crate::storage::runs::{Cursor, KeyRange};

#[derive(Clone, Copy)]
pub struct View<'a> {
    pub storage: &'a dyn Storage,
    pub space: &'a SpaceState,
    /// The commits that exist for this view, if not all.
    pub cut: Option<&'a Cut>,
    /// Whether searches for facts find those too that are void, and no ghosts.
    pub finds_void: bool,
}

impl<'a> View<'a> {
    pub fn new(storage: &'a dyn Storage, space: &'a SpaceState) -> View<'a> {
        View {
            storage,
            space,
            cut: None,
            finds_void: false,
        }
    }

    pub fn with_void(self) -> View<'a> {
        View {
            finds_void: true,
            ..self
        }
    }

    pub fn get(&self, index: Index, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.space.indexes[index].get(self.storage, key)
    }

    pub fn scan(&self, index: Index, span: KeyRange) -> Result<Cursor<'a>> {
        self.space.indexes[index].scan(self.storage, span)
    }

    pub fn count(&self, index: Index, span: &KeyRange) -> Result<u64> {
        self.space.indexes[index].count(self.storage, span)
    }

    /// `false` only if the entity that a slot's key starts with has no slot at all.
    pub fn may_hold_entity(&self, key: &[u8]) -> Result<bool> {
        self.space.indexes[Index::Slots].may_hold(self.storage, key)
    }

    pub fn sees(&self, commit: u64) -> bool {
        self.cut.is_none_or(|cut| cut.contains(commit))
    }

    pub fn commit(&self, number: u64) -> Result<CommitEntry> {
        CommitEntry::decode(
            number,
            &self
                .get(Index::Commits, &keys::number(number))?
                .ok_or_else(damaged)?,
        )
    }

    /// The commits of this view that hold a fact, and count.
    pub fn writings(&self, record: &Record<'_>) -> impl Iterator<Item = Result<CommitEntry>> {
        let seen = record
            .commits()
            .filter(|commit| self.sees(*commit))
            .map(|commit| self.commit(commit));
        seen.filter(|commit| !commit.as_ref().is_ok_and(|commit| commit.is_revoked))
    }

    pub fn find_commit(&self, digest: Digest) -> Result<Option<CommitEntry>> {
        let mut candidates = self.scan(
            Index::CommitDigests,
            KeyRange::prefix(keys::digest(&digest).to_vec()),
        )?;
        while let Some((key, _)) = candidates.next()? {
            let commit = self.commit(keys::after_digest(key).ordered_number()?)?;
            if commit.digest == digest {
                return Ok(self.sees(commit.number).then_some(commit));
            }
        }
        Ok(None)
    }

    /// Visits the commits numbered from `start`, parents first.
    pub fn commits(
        &self,
        start: u64,
        mut visit: impl FnMut(CommitEntry) -> Result<()>,
    ) -> Result<()> {
        let span = KeyRange {
            start: keys::number(start),
            end: self.cut.map(|cut| keys::number(cut.end())),
        };
        let mut commits = self.scan(Index::Commits, span)?;
        while let Some((key, entry)) = commits.next()? {
            let number = Reader(key).ordered_number()?;
            if self.sees(number) {
                visit(CommitEntry::decode(number, entry)?)?;
            }
        }
        Ok(())
    }

    /// The entry of one slot, which is empty if it has no facts.
    pub fn slot(&self, key: &[u8]) -> Result<Vec<u8>> {
        let entry = self.get(Index::Slots, key)?.unwrap_or_default();
        Ok(self.rewind(key, Slot(&entry))?.unwrap_or(entry))
    }

    /// Visits the key and entry of each slot in `span`.
    pub fn slots(
        &self,
        span: KeyRange,
        mut visit: impl FnMut(&[u8], Slot<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut slots = Slots::new(*self, span)?;
        while let Some((key, slot)) = slots.next()? {
            visit(key, slot)?;
        }
        Ok(())
    }

    /// The winning value of a slot.
    pub fn value(&self, entity: &[u8], attribute: ValueRef<'_>) -> Result<Option<Value>> {
        Ok(Slot(&self.slot(&keys::slot(entity, attribute))?)
            .winner()?
            .map(ValueRef::to_value))
    }

    /// The time and the digest of a slot's winning fact, by which it won.
    pub fn winning_rank(&self, key: &[u8]) -> Result<Option<(i64, Digest)>> {
        let (entry, mut names) = (self.slot(key)?, Names::default());
        let Some(head) = Slot(&entry)
            .heads()
            .next()
            .transpose()?
            .filter(Record::counts)
        else {
            return Ok(None);
        };
        let times = self.writings(&head).map(|commit| Ok(commit?.time));
        let (entity, attribute) = names.read(key)?;
        Ok(times
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .max()
            .map(|time| (time, head.digest(entity, attribute))))
    }

    /// Each distinct value that the keys of an index start with, encoded. It seeks from one to the next.
    pub fn first_values(&self, index: Index) -> Result<Vec<Vec<u8>>> {
        let (mut values, mut next) = (Vec::new(), Some(Vec::new()));
        while let Some(start) = next.take() {
            if let Some((key, _)) = self.scan(index, KeyRange { start, end: None })?.next()? {
                let value = Reader(key).encoded_value()?;
                next = KeyRange::after(value);
                values.push(value.to_vec());
            }
        }
        Ok(values)
    }

    /// Puts a slot's heads in their stored order: values before retractions, then the latest commit
    /// time, then the greatest digest.
    pub fn rank(&self, heads: &mut Vec<(Digest, Record<'_>)>) -> Result<()> {
        if heads.len() < 2 {
            return Ok(());
        }
        let mut timed = Vec::with_capacity(heads.len());
        let mut last_read = None;
        for (digest, head) in heads.drain(..) {
            let mut latest = i64::MIN;
            for commit in head.commits().filter(|commit| self.sees(*commit)) {
                let time = match last_read {
                    Some((number, time)) if number == commit => time,
                    _ => {
                        let entry = self.commit(commit)?;
                        last_read
                            .insert((
                                commit,
                                if entry.is_revoked {
                                    i64::MIN
                                } else {
                                    entry.time
                                },
                            ))
                            .1
                    }
                };
                latest = latest.max(time);
            }
            timed.push((Reverse((head.value().is_some(), latest, digest)), head));
        }
        timed.sort_unstable_by_key(|(rank, _)| *rank);
        heads.extend(
            timed
                .into_iter()
                .map(|(Reverse((_, _, digest)), head)| (digest, head)),
        );
        Ok(())
    }
}

/// The slots in a span, as a view sees them.
pub struct Slots<'a> {
    view: View<'a>,
    cursor: Cursor<'a>,
    rewound: Option<Vec<u8>>,
}

impl<'a> Slots<'a> {
    pub fn new(view: View<'a>, span: KeyRange) -> Result<Slots<'a>> {
        Ok(Slots {
            view,
            cursor: view.scan(Index::Slots, span)?,
            rewound: None,
        })
    }

    pub fn next(&mut self) -> Result<Option<(&[u8], Slot<'_>)>> {
        let Some((key, entry)) = self.cursor.next()? else {
            return Ok(None);
        };
        self.rewound = self.view.rewind(key, Slot(entry))?;
        Ok(Some((key, Slot(self.rewound.as_deref().unwrap_or(entry)))))
    }
}
