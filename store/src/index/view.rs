//! Reading a space's commits and slots, now or as of a [`Cut`].
//!
//! The indexes hold only the present. [`View::get`], [`View::scan`] and [`View::count`] read them
//! as they are, whatever the cut. The methods for commits, slots and facts apply it.

use std::cmp::Reverse;

use pomodb_core::Result;
use pomodb_core::model::{Digest, Value, ValueRef};

use super::keys::SlotKeyDecoder;
use super::{CommitEntry, Cut, Index, Record, Slot, SlotHead, SpaceState, keys};
use crate::storage::codec::{Reader, damaged};
use crate::storage::disk::Storage;
use crate::storage::runs::{Cursor, KeyRange};

/// One space at one moment, with the file that holds its runs.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub storage: &'a dyn Storage,
    pub space: &'a SpaceState,
    /// The commits that exist for this view, if not all.
    pub cut: Option<&'a Cut>,
    /// Whether searches for facts find every void one. Otherwise they find only the ghosts.
    pub finds_void: bool,
}

/// What decides between the heads of a slot, field by field. The greatest wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    has_value: bool,
    /// The latest time of a commit that holds the fact, and counts.
    time: i64,
    digest: Digest,
}

impl<'a> View<'a> {
    /// The space as it is now.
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

    pub fn scan(&self, index: Index, range: KeyRange) -> Result<Cursor<'a>> {
        self.space.indexes[index].scan(self.storage, range)
    }

    pub fn count(&self, index: Index, range: &KeyRange) -> Result<u64> {
        self.space.indexes[index].count(self.storage, range)
    }

    /// `false` only if the entity that a slot's key starts with has no slot at all.
    pub fn may_hold_entity(&self, key: &[u8]) -> Result<bool> {
        self.space.indexes[Index::Slots].may_hold(self.storage, key)
    }

    /// Whether the commit with this number exists for this view.
    pub fn sees(&self, commit: u64) -> bool {
        self.cut.is_none_or(|cut| cut.contains(commit))
    }

    /// A commit that the space holds, whether or not the view sees it.
    pub fn commit(&self, number: u64) -> Result<CommitEntry> {
        let entry = self.get(Index::Commits, &keys::number(number))?;
        CommitEntry::decode(number, &entry.ok_or_else(damaged)?)
    }

    /// The commits of this view that hold a fact, and count.
    pub fn commits_that_count(
        &self,
        record: &Record<'_>,
    ) -> impl Iterator<Item = Result<CommitEntry>> {
        let seen = record.commits().filter(|number| self.sees(*number));
        seen.filter_map(|number| match self.commit(number) {
            Ok(commit) if commit.is_revoked => None,
            outcome => Some(outcome),
        })
    }

    pub fn find_commit(&self, digest: Digest) -> Result<Option<CommitEntry>> {
        let mut candidates = self.scan(Index::CommitDigests, keys::digest_range(&digest))?;
        while let Some((key, _)) = candidates.next()? {
            let commit = self.commit(keys::after_digest(key).ordered_number()?)?;
            // The key has only the start of the digest.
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
        let range = KeyRange {
            start: keys::number(start),
            end: self.cut.map(|cut| keys::number(cut.end())),
        };
        let mut commits = self.scan(Index::Commits, range)?;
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
        let now = self.get(Index::Slots, key)?.unwrap_or_default();
        let then = self.rewind(key, Slot(&now))?;
        Ok(then.unwrap_or(now))
    }

    /// Visits the key and entry of each slot in `range`.
    pub fn slots(
        &self,
        range: KeyRange,
        mut visit: impl FnMut(&[u8], Slot<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut slots = Slots::new(*self, range)?;
        while let Some((key, slot)) = slots.next()? {
            visit(key, slot)?;
        }
        Ok(())
    }

    /// The winning value of a slot.
    pub fn value(&self, entity: &[u8], attribute: ValueRef<'_>) -> Result<Option<Value>> {
        let entry = self.slot(&keys::slot(entity, attribute))?;
        Ok(Slot(&entry).winner()?.map(ValueRef::to_value))
    }

    /// The time and the digest of a slot's winning fact, by which it won.
    pub fn winning_rank(&self, key: &[u8]) -> Result<Option<(i64, Digest)>> {
        let entry = self.slot(key)?;
        let winner = match Slot(&entry).heads().next().transpose()? {
            Some(head) if head.counts() => head,
            _ => return Ok(None),
        };
        let mut names = SlotKeyDecoder::default();
        let (entity, attribute) = names.read(key)?;
        let mut latest = None;
        for commit in self.commits_that_count(&winner) {
            latest = latest.max(Some(commit?.time));
        }
        Ok(latest.map(|time| (time, winner.digest(entity, attribute))))
    }

    /// Each distinct value that the keys of an index start with, encoded. For the values and the
    /// families, those are the attributes. It seeks from one to the next, past the keys between.
    pub fn first_values(&self, index: Index) -> Result<Vec<Vec<u8>>> {
        let mut values = Vec::new();
        let mut next_start = Some(Vec::new());
        while let Some(start) = next_start {
            let mut rest = self.scan(index, KeyRange { start, end: None })?;
            let Some((key, _)) = rest.next()? else {
                break;
            };
            let value = Reader(key).encoded_value()?;
            next_start = KeyRange::after(value);
            values.push(value.to_vec());
        }
        Ok(values)
    }

    /// Puts a slot's heads in their stored order: those that give a value first, then by the latest
    /// commit time, then by the greatest digest.
    pub(super) fn sort_heads(&self, heads: &mut Vec<SlotHead<'_>>) -> Result<()> {
        if heads.len() < 2 {
            return Ok(());
        }
        let mut ranked = Vec::with_capacity(heads.len());
        // Many heads may come from one commit, so the last one read is kept, with its time.
        let mut last_commit = None;
        let mut last_time = i64::MIN;
        for SlotHead { digest, record } in heads.drain(..) {
            let mut time = i64::MIN;
            for number in record.commits().filter(|number| self.sees(*number)) {
                if last_commit != Some(number) {
                    last_commit = Some(number);
                    last_time = self.time_for_ranking(number)?;
                }
                time = time.max(last_time);
            }
            let rank = Rank {
                has_value: record.value().is_some(),
                time,
                digest,
            };
            ranked.push((rank, record));
        }
        ranked.sort_unstable_by_key(|(rank, _)| Reverse(*rank));
        heads.extend(ranked.into_iter().map(|(rank, record)| SlotHead {
            digest: rank.digest,
            record,
        }));
        Ok(())
    }

    /// A commit's time. A void commit has the least, so that it cannot help a fact to win.
    fn time_for_ranking(&self, number: u64) -> Result<i64> {
        let commit = self.commit(number)?;
        if commit.is_revoked {
            return Ok(i64::MIN);
        }
        Ok(commit.time)
    }
}

/// The slots in a range of keys, as a view sees them. One that was first written after the view's
/// cut is among them, with an empty entry.
pub struct Slots<'a> {
    view: View<'a>,
    cursor: Cursor<'a>,
    /// The entry that the last slot had at the view's cut, if that is not its entry now.
    rewound: Option<Vec<u8>>,
}

impl<'a> Slots<'a> {
    pub fn new(view: View<'a>, range: KeyRange) -> Result<Slots<'a>> {
        Ok(Slots {
            view,
            cursor: view.scan(Index::Slots, range)?,
            rewound: None,
        })
    }

    /// The next slot's key and entry.
    pub fn next(&mut self) -> Result<Option<(&[u8], Slot<'_>)>> {
        let Some((key, now)) = self.cursor.next()? else {
            return Ok(None);
        };
        self.rewound = self.view.rewind(key, Slot(now))?;
        let entry = self.rewound.as_deref().unwrap_or(now);
        Ok(Some((key, Slot(entry))))
    }
}
