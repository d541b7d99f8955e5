//! A sorted map, as a list of runs.

use std::sync::Arc;

use pomodb_core::Result;
use serde::{Deserialize, Serialize};

use super::memory::MemoryRun;
use super::run::{Put, Run};
use super::{Cursor, Edits, KeyRange, filter};
use crate::storage::disk::{Storage, Writer};

/// A run is merged once the runs after it are together this many times its size.
pub(super) const MERGE_RATIO: u64 = 3;
/// A run in memory is cheaper to probe, so more of them may gather.
const MEMORY_MERGE_RATIO: u64 = 7;
/// Runs below these sizes are always merged, since each run costs every read a probe.
const SMALL_MEMORY_RUN_BYTES: u64 = 512;
const SMALL_DISK_RUN_BYTES: u64 = 32 * 1024;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tree {
    /// Whether runs carry a Bloom filter over the keys' first part, which a zero byte ends.
    filtered: bool,
    /// Oldest first, as is the tail.
    runs: Vec<Arc<Run>>,
    #[serde(skip)]
    tail: Vec<Arc<MemoryRun>>,
}

impl Tree {
    pub fn new(filtered: bool) -> Tree {
        Tree {
            filtered,
            ..Tree::default()
        }
    }

    pub fn get(&self, storage: &dyn Storage, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let hash = self.filtered.then(|| filter::hash(key));
        for run in self.tail.iter().rev().filter(|run| run.may_hold(hash)) {
            if let Some(entry) = run
                .entry(run.position(key))
                .filter(|entry| entry.key == key)
            {
                return Ok(entry.value.map(<[u8]>::to_vec));
            }
        }
        for run in self.runs.iter().rev() {
            if run.may_hold(storage, hash)?
                && run.spans(key)
                && let Some(value) = run.get(storage, key)?
            {
                return Ok(value);
            }
        }
        Ok(None)
    }

    /// `false` only if no key of this filtered tree has the same first part.
    pub fn may_hold(&self, storage: &dyn Storage, key: &[u8]) -> Result<bool> {
        let hash = Some(filter::hash(key));
        let in_tail = self.tail.iter().any(|run| run.may_hold(hash));
        self.runs.iter().try_fold(in_tail, |found, run| {
            Ok(found || run.may_hold(storage, hash)?)
        })
    }

    /// The keys in `span` that have a value, in order.
    pub fn scan<'a>(&'a self, storage: &'a dyn Storage, span: KeyRange) -> Result<Cursor<'a>> {
        let hash = filter::shared_hash(&span).filter(|_| self.filtered);
        Cursor::new(storage, &self.runs, &self.tail, span, hash)
    }

    /// The number of keys.
    pub fn len(&self) -> u64 {
        let weights = self
            .runs
            .iter()
            .map(|run| run.weight)
            .chain(self.tail.iter().map(|run| run.weight()));
        weights.sum::<i64>().max(0) as u64
    }

    /// About how many distinct first parts the keys of a filtered tree have.
    pub fn groups(&self) -> u64 {
        self.runs
            .iter()
            .map(|run| run.groups)
            .chain(self.tail.iter().map(|run| run.groups()))
            .sum()
    }

    /// The number of keys in `span`, from two seeks in each run.
    pub fn count(&self, storage: &dyn Storage, span: &KeyRange) -> Result<u64> {
        let mut count = 0;
        for run in &self.tail {
            count +=
                span.end.as_ref().map_or(run.weight(), |end| run.rank(end)) - run.rank(&span.start);
        }
        for run in &self.runs {
            count += span
                .end
                .as_ref()
                .map_or(Ok(run.weight), |end| run.rank(storage, end))?;
            count -= run.rank(storage, &span.start)?;
        }
        Ok(count.max(0) as u64)
    }

    /// Adds one commit's edits to the tail.
    pub fn apply(&mut self, edits: Edits) {
        if edits.is_empty() {
            return;
        }
        self.tail.push(Arc::new(edits.into_run(self.filtered)));
        let start = merge_start(
            self.tail.iter().map(|run| run.bytes() as u64),
            SMALL_MEMORY_RUN_BYTES,
            MEMORY_MERGE_RATIO,
        );
        if start + 1 < self.tail.len() {
            let merged = MemoryRun::merge(&self.tail[start..], self.filtered);
            self.tail.truncate(start);
            self.tail.extend(merged.map(Arc::new));
        }
    }

    pub fn bytes(&self) -> u64 {
        self.runs.iter().map(|run| run.bytes).sum::<u64>() + self.tail_bytes() as u64
    }

    pub fn tail_bytes(&self) -> usize {
        self.tail.iter().map(|run| run.bytes()).sum()
    }

    /// The first run that is due to be merged with the tail, or with `all` the oldest. `None` if there is nothing to do.
    fn due(&self, all: bool) -> Option<usize> {
        let tail_bytes = self.tail.iter().map(|run| run.content_bytes()).sum();
        let sizes = self.runs.iter().map(|run| run.bytes).chain([tail_bytes]);
        let start = if all {
            0
        } else {
            merge_start(sizes, SMALL_DISK_RUN_BYTES, MERGE_RATIO)
        };
        (!self.tail.is_empty() || (all && self.runs.len() > 1)).then_some(start)
    }

    /// The runs that [`merge`](Tree::merge) would read, and about how many bytes with the tail.
    pub(super) fn merge_input(&self, all: bool) -> (impl Iterator<Item = u64>, u64) {
        let runs = self.due(all).map_or(&[][..], |start| &self.runs[start..]);
        (
            runs.iter().map(|run| run.id),
            runs.iter().map(|run| run.bytes).sum::<u64>() + self.tail_bytes() as u64,
        )
    }

    /// Turns the tail, and whatever runs are due, into the run numbered `id`. Returns the runs that are then unused.
    pub(super) fn merge(
        &mut self,
        storage: &dyn Storage,
        all: bool,
        id: u64,
        put: Put<'_>,
    ) -> Result<Vec<u64>> {
        let Some(start) = self.due(all) else {
            return Ok(Vec::new());
        };
        let merged = &self.runs[start..];
        let groups = merged
            .iter()
            .map(|run| run.groups)
            .chain(self.tail.iter().map(|run| run.groups()))
            .sum();
        let run = Run::write(
            put,
            id,
            Cursor::new(storage, merged, &self.tail, KeyRange::all(), None)?,
            groups,
        )?;
        self.tail.clear();
        Ok(self
            .runs
            .splice(start.., run.map(Arc::new))
            .map(|old| old.id)
            .collect())
    }

    /// Frees every run on disk.
    pub fn remove(&self, writer: &Writer) -> Result<()> {
        self.runs
            .iter()
            .try_for_each(|run| writer.remove_run(run.id))
    }
}

/// The oldest run that is due to be merged with all after it. The last run alone, if none is.
pub(super) fn merge_start(
    sizes: impl DoubleEndedIterator<Item = u64>,
    small: u64,
    ratio: u64,
) -> usize {
    let (mut count, mut merged, mut newer) = (0, 1, 0);
    for size in sizes.rev() {
        count += 1;
        // Merged runs lose a little to cancelled entries, hence the slack of an eighth.
        if newer + newer / 8 >= size * ratio || (size < small && merged + 1 == count) {
            merged = count;
        }
        newer += size;
    }
    count - merged
}
