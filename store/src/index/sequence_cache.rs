//! Lists and texts kept in memory between transactions, so that an edit need not load all of one.
//!
//! An entry is taken out while it is used, and says which commit it had reached. Whoever takes it
//! next adds the facts that have come since. It is loaded anew if that would cost more, or if the
//! commits that it had reached are no longer what they were.

use std::sync::Mutex;

use pomodb_core::crdt::Sequence;
use pomodb_core::crdt::layout::{FamilyAttribute, Meaning};
use pomodb_core::model::{Digest, ValueRef};
use pomodb_core::{Result, lock};

use super::{Found, Slot, View};

/// A shorter sequence loads about as quickly as it is found in the cache.
const FEWEST_INSERTIONS: usize = 16;
const MOST_ENTRIES: usize = 32;
/// Catching up passes over every fact of the later commits, in any slot. With more than this many
/// for each insertion of the sequence, it is loaded anew.
const MOST_FACTS_PER_INSERTION: u64 = 16;

#[derive(Debug)]
struct Entry {
    /// What the keys of the sequence's slots start with.
    family: Vec<u8>,
    sequence: Sequence,
    /// The sequence reflects the first so many commits.
    commits: u64,
    /// The digest of the last of those. It tells them from the commits of an abandoned transaction
    /// or a what-if, which had the same numbers.
    last: Digest,
    /// The space's revision at the time.
    revision: u64,
}

/// The most recently used entry is last.
#[derive(Debug, Default)]
pub struct SequenceCache(Mutex<Vec<Entry>>);

impl SequenceCache {
    /// Takes out the entry of a family, unless it has gone beyond the first `commits`.
    fn take(&self, family: &[u8], commits: u64) -> Option<Entry> {
        let mut entries = lock(&self.0);
        let position = entries
            .iter()
            .position(|entry| entry.family == family && entry.commits <= commits)?;
        Some(entries.remove(position))
    }
}

impl View<'_> {
    /// How many commits the view has, if they are the first that the replica stored.
    fn prefix_length(&self) -> Option<u64> {
        match self.cut {
            Some(cut) => cut.prefix_length(),
            None => Some(self.space.commits),
        }
    }

    /// The sequence whose slots start with `family`. [`View::keep_sequence`] puts it back.
    pub fn take_sequence(&self, family: &[u8]) -> Result<Sequence> {
        // Every entry has at least one commit, so a view that is no prefix takes none.
        let end = self.prefix_length().unwrap_or(0);
        if let Some(entry) = self.space.sequences.take(family, end)
            && let Some(sequence) = self.catch_up(entry, end)?
        {
            return Ok(sequence);
        }
        let mut sequence = Sequence::default();
        self.facts(family, &mut |found| {
            self.add_to_sequence(&mut sequence, found)
        })?;
        sequence.settle_starts();
        Ok(sequence)
    }

    /// A cached sequence, brought up to the first `end` commits. `None` if it must be loaded anew.
    fn catch_up(&self, entry: Entry, end: u64) -> Result<Option<Sequence>> {
        if entry.revision != self.space.revision
            || self.commit(entry.commits - 1)?.digest != entry.last
        {
            return Ok(None);
        }
        let mut sequence = entry.sequence;
        let most = MOST_FACTS_PER_INSERTION * sequence.insertions().len() as u64;
        let start_count = sequence.start_count();
        let has_caught_up =
            self.facts_between(entry.commits..end, &entry.family, most, &mut |found| {
                self.add_to_sequence(&mut sequence, found)
            })?;
        if !has_caught_up || sequence.start_count() != start_count {
            return Ok(None);
        }
        sequence.settle_starts();
        Ok(Some(sequence))
    }

    /// Keeps a sequence that is exactly what this view holds.
    pub fn keep_sequence(&self, family: Vec<u8>, sequence: Sequence) -> Result<()> {
        let Some(commits) = self.prefix_length() else {
            return Ok(());
        };
        if sequence.insertions().len() < FEWEST_INSERTIONS {
            return Ok(());
        }
        let entry = Entry {
            last: self.commit(commits - 1)?.digest,
            family,
            sequence,
            commits,
            revision: self.space.revision,
        };
        let mut entries = lock(&self.space.sequences.0);
        // A reader of the past must not displace what the writer is using.
        if self.cut.is_none() || entries.iter().all(|other| other.family != entry.family) {
            entries.retain(|other| other.family != entry.family);
            entries.push(entry);
        }
        let excess = entries.len().saturating_sub(MOST_ENTRIES);
        entries.drain(..excess);
        Ok(())
    }

    fn add_to_sequence(&self, sequence: &mut Sequence, found: &Found<'_>) -> Result<()> {
        let Some(member) = FamilyAttribute::parse(found.attribute) else {
            return Ok(());
        };
        // The attribute alone says whether the slot holds an item's moves, so any value will do to
        // ask. In such a slot only the winner matters, whichever fact was found.
        if let Some(Meaning::Moved { item, .. }) = member.meaning(ValueRef::Boolean(false)) {
            let entry = self.slot(found.slot)?;
            let winner = Slot(&entry).winner()?;
            let place = match winner.and_then(|value| member.meaning(value)) {
                Some(Meaning::Moved { place, .. }) => Some(place),
                Some(_) => Some(None),
                None => None,
            };
            sequence.set_move(item, place);
            return Ok(());
        }

        let record = &found.record;
        let Some(meaning) = record.stated.and_then(|value| member.meaning(value)) else {
            return Ok(());
        };
        if record.counts() {
            sequence.add(found.digest(), &record.causes, meaning);
        } else {
            sequence.add_ghost(found.digest(), &record.causes, meaning);
        }
        Ok(())
    }
}
