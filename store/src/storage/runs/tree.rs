//! The sorted map: a list of runs on disk, and a tail of runs in memory.
//!
//! Both lists are kept short in the same way. A run is merged with all newer ones once they are
//! together some multiple of its size. With a multiple of 3, and flushes of 1 MB each:
//!
//! ```text
//! flushes    sizes of the runs, oldest first
//!    3       1 1 1
//!    4       4                 1 + 1 + 1 came after the first 1
//!    7       4 1 1 1
//!    8       4 4
//!   14       4 4 4 1 1
//!   15       15                4 + 4 + 1 + 1 + 1 is within an eighth of 3 × 4, which is enough
//! ```
//!
//! Sizes thus grow in steps of about 4, and the number of runs with the logarithm of the total.

use std::sync::Arc;

use pomodb_core::Result;
use serde::{Deserialize, Serialize};

use super::cursor::Cursor;
use super::entry::Lookup;
use super::filter;
use super::key_range::KeyRange;
use super::memory::{Edits, MemoryRun};
use super::run::{Run, RunWriter, StoreBlock};
use crate::storage::disk::{Storage, Writer};

/// A run on disk is merged once the runs after it are together this many times its size.
pub(super) const MERGE_RATIO: u64 = 3;
/// A run in memory is cheaper to probe, so more of them may gather.
const MEMORY_MERGE_RATIO: u64 = 7;
/// Runs below these sizes are merged as soon as they can be, since each costs every read a probe.
const SMALL_MEMORY_RUN_BYTES: u64 = 512;
const SMALL_DISK_RUN_BYTES: u64 = 32 * 1024;

/// A sorted map of bytes to bytes. A clone is a snapshot, and shares all runs with the original.
///
/// Its serialized form is part of a checkpoint, and leaves out the tail.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tree {
    /// Whether each run carries a Bloom filter of its keys' [groups](filter::group).
    filtered: bool,
    /// The runs on disk, oldest first.
    runs: Vec<Arc<Run>>,
    /// The runs in memory, oldest first. All are newer than those on disk.
    #[serde(skip)]
    tail: Vec<Arc<MemoryRun>>,
}

/// Which of a tree's runs on disk a flush merges with its tail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MergeScope {
    /// Those that are due by their sizes.
    Due,
    /// Every one, so that the new run is its tree's only one.
    All,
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
        // Newest first, since the first run that has an entry for the key decides.
        for run in self.tail.iter().rev() {
            if run.may_hold(hash) {
                match run.get(key) {
                    Lookup::Value(value) => return Ok(Some(value)),
                    Lookup::Removed => return Ok(None),
                    Lookup::Absent => {}
                }
            }
        }
        for run in self.runs.iter().rev() {
            if run.may_hold(storage, hash)? && run.covers(key) {
                match run.get(storage, key)? {
                    Lookup::Value(value) => return Ok(Some(value)),
                    Lookup::Removed => return Ok(None),
                    Lookup::Absent => {}
                }
            }
        }
        Ok(None)
    }

    /// `false` only if no key of this filtered tree is in the same group as `key`.
    pub fn may_hold(&self, storage: &dyn Storage, key: &[u8]) -> Result<bool> {
        let hash = Some(filter::hash(key));
        if self.tail.iter().any(|run| run.may_hold(hash)) {
            return Ok(true);
        }
        for run in &self.runs {
            if run.may_hold(storage, hash)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The keys in `range` that have a value, in order.
    pub fn scan<'a>(&'a self, storage: &'a dyn Storage, range: KeyRange) -> Result<Cursor<'a>> {
        let hash = if self.filtered {
            filter::shared_hash(&range)
        } else {
            None
        };
        Cursor::new(storage, &self.runs, &self.tail, range, hash)
    }

    /// The number of keys.
    pub fn len(&self) -> u64 {
        let on_disk: i64 = self.runs.iter().map(|run| run.weight).sum();
        let in_tail: i64 = self.tail.iter().map(|run| run.weight()).sum();
        (on_disk + in_tail).max(0) as u64
    }

    /// About how many groups the keys of a filtered tree form. One in several runs counts in each.
    pub fn groups(&self) -> u64 {
        self.groups_from(0)
    }

    /// The groups of the runs on disk from `start` on, and of the tail.
    fn groups_from(&self, start: usize) -> u64 {
        let on_disk: u64 = self.runs[start..].iter().map(|run| run.groups).sum();
        let in_tail: u64 = self.tail.iter().map(|run| run.groups()).sum();
        on_disk + in_tail
    }

    /// The number of keys in `range`: the weight before its end, less the weight before its start.
    pub fn count(&self, storage: &dyn Storage, range: &KeyRange) -> Result<u64> {
        let mut count = 0;
        for run in &self.tail {
            count += match &range.end {
                Some(end) => run.weight_before(end),
                None => run.weight(),
            };
            count -= run.weight_before(&range.start);
        }
        for run in &self.runs {
            count += match &range.end {
                Some(end) => run.weight_before(storage, end)?,
                None => run.weight,
            };
            count -= run.weight_before(storage, &range.start)?;
        }
        Ok(count.max(0) as u64)
    }

    /// Adds one commit's edits to the tail, and merges the runs there that are then due.
    pub fn apply(&mut self, edits: Edits) {
        if edits.is_empty() {
            return;
        }
        self.tail.push(Arc::new(edits.into_run(self.filtered)));

        let sizes = self.tail.iter().map(|run| run.bytes() as u64);
        let start = merge_start(sizes, SMALL_MEMORY_RUN_BYTES, MEMORY_MERGE_RATIO);
        let due = &self.tail[start..];
        if due.len() > 1 {
            let merged = merge_in_memory(due, self.filtered);
            self.tail.truncate(start);
            if let Some(merged) = merged {
                self.tail.push(Arc::new(merged));
            }
        }
    }

    /// The size of the runs on disk and of the tail.
    pub fn bytes(&self) -> u64 {
        self.bytes_with_tail(&self.runs)
    }

    /// The memory that the tail holds.
    pub fn tail_bytes(&self) -> usize {
        self.tail.iter().map(|run| run.bytes()).sum()
    }

    pub(super) fn bytes_with_tail(&self, runs: &[Arc<Run>]) -> u64 {
        runs.iter().map(|run| run.bytes).sum::<u64>() + self.tail_bytes() as u64
    }

    /// Where the runs on disk start that a flush merges with the tail, which may be none of them.
    /// `None` if a flush has nothing to do.
    fn flush_start(&self, scope: MergeScope) -> Option<usize> {
        let has_tail = !self.tail.is_empty();
        match scope {
            MergeScope::All if has_tail || self.runs.len() > 1 => Some(0),
            MergeScope::Due if has_tail => {
                // The tail counts as the one run that it is about to become.
                let tail_bytes = self.tail.iter().map(|run| run.content_bytes()).sum();
                let sizes = self.runs.iter().map(|run| run.bytes).chain([tail_bytes]);
                Some(merge_start(sizes, SMALL_DISK_RUN_BYTES, MERGE_RATIO))
            }
            MergeScope::All | MergeScope::Due => None,
        }
    }

    /// The runs on disk that [`flush`](Tree::flush) would read.
    pub(super) fn runs_to_merge(&self, scope: MergeScope) -> &[Arc<Run>] {
        match self.flush_start(scope) {
            Some(start) => &self.runs[start..],
            None => &[],
        }
    }

    /// Merges the tail and the runs in `scope` into a new run on disk, numbered `id`. Returns the
    /// numbers of the runs that it replaces, whose blocks the caller must remove.
    pub(super) fn flush(
        &mut self,
        storage: &dyn Storage,
        scope: MergeScope,
        id: u64,
        store: StoreBlock<'_>,
    ) -> Result<Vec<u64>> {
        let Some(start) = self.flush_start(scope) else {
            return Ok(Vec::new());
        };
        let merged = {
            let runs = &self.runs[start..];
            let mut entries = Cursor::new(storage, runs, &self.tail, KeyRange::all(), None)?;
            let mut writer = RunWriter::new(store, self.groups_from(start));
            while let Some(entry) = entries.next_entry()? {
                writer.push(&entry)?;
            }
            writer.finish(id)?
        };
        self.tail.clear();
        let replaced = self.runs.splice(start.., merged.map(Arc::new));
        Ok(replaced.map(|run| run.id).collect())
    }

    /// The numbers of the runs on disk, oldest first.
    pub fn run_ids(&self) -> impl Iterator<Item = u64> {
        self.runs.iter().map(|run| run.id)
    }

    /// Frees every run on disk.
    pub fn remove(&self, writer: &Writer) -> Result<()> {
        for run in &self.runs {
            writer.remove_run(run.id)?;
        }
        Ok(())
    }
}

/// One run that says what `runs` say together, or `None` if they cancel out.
fn merge_in_memory(runs: &[Arc<MemoryRun>], filtered: bool) -> Option<MemoryRun> {
    let mut merged = Edits::with_room_for(runs);
    let mut entries = Cursor::in_memory(runs);
    while let Some(entry) = entries.next_entry().expect("reading memory cannot fail") {
        merged.push(entry);
    }
    if merged.is_empty() {
        return None;
    }
    Some(merged.into_sorted_run(filtered))
}

/// The position of the oldest run that is due to be merged with all after it, given their `sizes`,
/// oldest first. If none is due, that is the position of the newest.
pub(super) fn merge_start(
    sizes: impl DoubleEndedIterator<Item = u64>,
    small_bytes: u64,
    ratio: u64,
) -> usize {
    // Both count runs from the newest backwards.
    let mut seen = 0;
    let mut to_merge = 1;
    let mut newer_bytes = 0;
    for size in sizes.rev() {
        seen += 1;
        // Merged runs lose a little to cancelled entries, hence the slack of an eighth.
        let is_outgrown = newer_bytes + newer_bytes / 8 >= size * ratio;
        // A small run joins only a merge that reaches it, or it would drag larger runs in.
        let joins = size < small_bytes && seen == to_merge + 1;
        if is_outgrown || joins {
            to_merge = seen;
        }
        newer_bytes += size;
    }
    seen - to_merge
}
