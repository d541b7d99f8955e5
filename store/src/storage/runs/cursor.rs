//! Reading several runs as one, in key order. The newest run that has an entry for a key decides.
//!
//! The cursor stands at one entry of each run, and keeps the runs in a queue: by that entry's key,
//! and newest first among equal keys. A step takes all runs at the front that share a key. The next
//! step advances those, and moves each back to its place.
//!
//! ```text
//! run 0, the oldest: ant bee       queue                      yields
//! run 1: bee cat                   ant(0) bee(1) dog(2)       ant of run 0
//! run 2, the newest: dog           bee(1) bee(0) dog(2)       bee of run 1
//!                                  cat(1) dog(2)              cat of run 1
//!                                  dog(2)                     dog of run 2
//! ```
//!
//! The queue is a sorted list and not a heap, since runs are few and equal keys must be adjacent.

use std::sync::Arc;

use pomodb_core::Result;

use super::block::Block;
use super::entry::Entry;
use super::key_range::KeyRange;
use super::memory::MemoryRun;
use super::run::Run;
use crate::storage::disk::Storage;

/// A run, and the entry that the cursor has reached in it.
enum RunCursor<'a> {
    Memory {
        run: &'a MemoryRun,
        position: usize,
    },
    Disk {
        run: &'a Run,
        storage: &'a dyn Storage,
        block: Block<Vec<u8>>,
    },
}

impl RunCursor<'_> {
    #[inline(always)]
    fn key(&self) -> &[u8] {
        match self {
            RunCursor::Memory { run, position } => run.key(*position),
            RunCursor::Disk { block, .. } => block.key(),
        }
    }

    #[inline(always)]
    fn entry(&self) -> Entry<'_> {
        match self {
            RunCursor::Memory { run, position } => {
                run.entry(*position).expect("ended runs are dropped")
            }
            RunCursor::Disk { block, .. } => block.entry(),
        }
    }

    /// Moves to the next entry, and says whether there was one.
    fn advance(&mut self) -> Result<bool> {
        match self {
            RunCursor::Memory { run, position } => {
                *position += 1;
                Ok(run.entry(*position).is_some())
            }
            RunCursor::Disk {
                run,
                storage,
                block,
            } => run.advance(*storage, block),
        }
    }
}

/// A run's place in the queue.
#[derive(Clone, Copy)]
struct Queued {
    /// The [`prefix`] of the key at which the run stands, which decides most comparisons.
    prefix: u128,
    /// The run's position in [`Cursor::runs`]. The greater, the newer.
    run: usize,
}

/// The keys of a tree that lie in a range, in order.
pub struct Cursor<'a> {
    /// Oldest first.
    runs: Vec<RunCursor<'a>>,
    /// The runs that have not ended, by key, and newest first among equal keys.
    queue: Vec<Queued>,
    /// How many runs at the front of the queue stand at the key that was last returned.
    at_key: usize,
    range: KeyRange,
    /// The [`prefix`] of the range's end.
    end_prefix: u128,
}

impl<'a> Cursor<'a> {
    /// `hash` is that of the filter group of all keys in `range`, if they are in one.
    pub(super) fn new(
        storage: &'a dyn Storage,
        on_disk: &'a [Arc<Run>],
        tail: &'a [Arc<MemoryRun>],
        range: KeyRange,
        hash: Option<u64>,
    ) -> Result<Cursor<'a>> {
        let mut runs = Vec::new();
        for run in on_disk {
            if run.overlaps(&range)
                && run.may_hold(storage, hash)?
                && let Some(block) = run.seek(storage, &range)?
            {
                runs.push(RunCursor::Disk {
                    run,
                    storage,
                    block,
                });
            }
        }
        for run in tail.iter().filter(|run| run.may_hold(hash)) {
            let position = run.position(&range.start);
            if run.entry(position).is_some() {
                runs.push(RunCursor::Memory { run, position });
            }
        }
        Ok(Cursor::over(runs, range))
    }

    /// All keys of some runs in memory, which are oldest first.
    pub(super) fn in_memory(runs: &'a [Arc<MemoryRun>]) -> Cursor<'a> {
        let at_starts = runs
            .iter()
            .map(|run| RunCursor::Memory { run, position: 0 });
        Cursor::over(at_starts.collect(), KeyRange::all())
    }

    fn over(runs: Vec<RunCursor<'a>>, range: KeyRange) -> Cursor<'a> {
        // Newest first, which the stable sort keeps among equal keys.
        let mut queue: Vec<Queued> = (0..runs.len())
            .rev()
            .map(|run| Queued {
                prefix: prefix(runs[run].key()),
                run,
            })
            .collect();
        queue.sort_by_key(|queued| (queued.prefix, runs[queued.run].key()));
        Cursor {
            runs,
            queue,
            at_key: 0,
            end_prefix: range.end.as_deref().map_or(u128::MAX, prefix),
            range,
        }
    }

    /// The next key and its value. Removed keys are passed over.
    pub fn next(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        while self.step()? {
            // The entry is made twice, because a borrow that is returned cannot also be looped on.
            if self.entry().value.is_some() {
                let entry = self.entry();
                return Ok(entry.value.map(|value| (entry.key, value)));
            }
        }
        Ok(None)
    }

    /// The next entry of the one run that these runs merge into.
    pub(super) fn next_entry(&mut self) -> Result<Option<Entry<'_>>> {
        while self.step()? {
            let entry = self.entry();
            // A removal is needed only while it hides a value of still older runs.
            if entry.value.is_some() || entry.replaces {
                return Ok(Some(self.entry()));
            }
        }
        Ok(None)
    }

    /// What the runs at the current key say together.
    #[inline(always)]
    fn entry(&self) -> Entry<'_> {
        let newest = self.queue[0];
        let mut entry = self.runs[newest.run].entry();
        if self.at_key > 1 {
            // Only the oldest knows whether runs older than all of these give the key a value.
            let oldest = self.queue[self.at_key - 1];
            entry.replaces = self.runs[oldest.run].entry().replaces;
        }
        entry
    }

    /// Moves past the key last returned, and says whether the range has another.
    fn step(&mut self) -> Result<bool> {
        // From the back, so that the queue behind each run is in order when that run is moved.
        for place in (0..std::mem::take(&mut self.at_key)).rev() {
            let run = self.queue[place].run;
            if self.runs[run].advance()? {
                self.requeue(place, run);
            } else {
                self.queue.remove(place);
            }
        }

        let Some(&first) = self.queue.first() else {
            return Ok(false);
        };
        let key = self.runs[first.run].key();
        if first.prefix >= self.end_prefix && self.range.ends_before(key) {
            return Ok(false);
        }
        let at_same_key = self.queue[1..]
            .iter()
            .take_while(|other| other.prefix == first.prefix && self.runs[other.run].key() == key);
        self.at_key = 1 + at_same_key.count();
        Ok(true)
    }

    /// Moves a run that has advanced back from `place` to where its new key belongs.
    #[inline(always)]
    fn requeue(&mut self, mut place: usize, run: usize) {
        let key = self.runs[run].key();
        let prefix = prefix(key);
        let comes_first = |other: &Queued| {
            let by_prefix = other.prefix.cmp(&prefix);
            let by_key = by_prefix.then_with(|| self.runs[other.run].key().cmp(key));
            let newest_first = run.cmp(&other.run);
            by_key.then(newest_first).is_lt()
        };
        while self.queue.get(place + 1).is_some_and(comes_first) {
            self.queue[place] = self.queue[place + 1];
            place += 1;
        }
        self.queue[place] = Queued { prefix, run };
    }
}

/// The first 16 bytes of a key, padded with zeros, as a number. Keys whose prefixes differ are in
/// the order of those.
#[inline]
fn prefix(key: &[u8]) -> u128 {
    if let Some(bytes) = key.first_chunk() {
        return u128::from_be_bytes(*bytes);
    }
    if let (Some(first), Some(last)) = (key.first_chunk(), key.last_chunk()) {
        // The first 8 bytes and the last 8 overlap, and agree where they do.
        let first = u128::from(u64::from_be_bytes(*first));
        let last = u128::from(u64::from_be_bytes(*last));
        return first << 64 | last << (8 * (16 - key.len()));
    }
    let mut number = 0;
    for &byte in key {
        number = number << 8 | u128::from(byte);
    }
    // In two shifts, because an empty key needs one of 128 bits, which would overflow.
    number << 64 << (64 - 8 * key.len())
}
