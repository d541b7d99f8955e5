//! Lists and texts kept in memory between transactions, so that an edit does not load the whole of one.
//!
//! An entry is taken out while it is used, and says which commit it had reached. Whoever takes it next
//! adds the facts that have come since.

use std::sync::Mutex;

use pomodb_core::crdt::Sequence;
use pomodb_core::crdt::layout::{Meaning, Member};
use pomodb_core::model::{Digest, ValueRef};
use pomodb_core::{Result, lock};

use super::{Cut, Found, Slot, View};

/// A shorter one loads about as quickly as it is found.
const FEWEST_RUNS: usize = 16;
const MOST_ENTRIES: usize = 32;

#[derive(Debug)]
struct Entry {
    family: Vec<u8>,
    sequence: Sequence,
    /// It reflects this many commits. The last one's digest tells them from those of an abandoned
    /// transaction or a what-if.
    commits: u64,
    last: Digest,
    revision: u64,
}

/// The most recently used is last.
#[derive(Debug, Default)]
pub struct SequenceCache(Mutex<Vec<Entry>>);

impl View<'_> {
    /// How many commits the view has, if they are the first that the replica stored.
    fn prefix_length(&self) -> Option<u64> {
        self.cut
            .map_or(Some(self.space.commits), Cut::prefix_length)
    }

    /// The sequence whose slots start with `family`.
    pub fn take_sequence(&self, family: &[u8]) -> Result<Sequence> {
        let end = self.prefix_length().unwrap_or(0);
        let cached = lock(&self.space.sequences.0)
            .extract_if(.., |entry| entry.family == family && entry.commits <= end)
            .next();
        if let Some(Entry {
            mut sequence,
            commits,
            last,
            revision,
            ..
        }) = cached
            && revision == self.space.revision
            && self.commit(commits - 1)?.digest == last
            && self.facts_between(
                commits..end,
                family,
                16 * sequence.insertions().len() as u64,
                &mut |found| self.absorb(&mut sequence, found),
            )?
        {
            return Ok(sequence);
        }
        let mut sequence = Sequence::default();
        self.facts(family, &mut |found| self.absorb(&mut sequence, found))?;
        Ok(sequence)
    }

    /// Keeps a sequence that is exactly what this view holds.
    pub fn keep_sequence(&self, family: Vec<u8>, sequence: Sequence) -> Result<()> {
        let Some(commits) = self
            .prefix_length()
            .filter(|_| sequence.insertions().len() >= FEWEST_RUNS)
        else {
            return Ok(());
        };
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

    fn absorb(&self, sequence: &mut Sequence, found: &Found<'_>) -> Result<()> {
        let Some(member) = Member::parse(found.attribute) else {
            return Ok(());
        };
        if let Some(Meaning::Moved { item, .. }) = member.meaning(ValueRef::Boolean(false)) {
            let entry = self.slot(found.slot)?;
            let winner = Slot(&entry)
                .winner()?
                .and_then(|value| member.meaning(value));
            sequence.set_move(
                item,
                winner.map(|moved| {
                    if let Meaning::Moved { place, .. } = moved {
                        place
                    } else {
                        None
                    }
                }),
            );
        } else if let Some(meaning) = found.record.stated.and_then(|value| member.meaning(value)) {
            let add = if found.record.counts() {
                Sequence::add
            } else {
                Sequence::add_ghost
            };
            add(sequence, found.digest(), &found.record.causes, meaning);
        }
        Ok(())
    }
}
