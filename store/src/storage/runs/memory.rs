//! Runs in memory, and the edits that become one.
//!
//! Keys and values lie in one buffer, in the order in which they were added. A table of fixed-size
//! cells says where each entry is. Sorting moves only the cells, and a lookup is a binary search
//! among them.

use std::sync::Arc;

use super::entry::{Entry, Lookup};
use super::filter;
use super::filter::Location;

/// Where an entry lies in a buffer: its key at `start`, and its value right after.
#[derive(Clone, Copy, Debug)]
struct Cell {
    start: u32,
    value_length: u32,
    /// The sum of the weights of this entry and all before it, once the cells are sorted.
    running_weight: i32,
    key_length: u16,
    has_value: bool,
    replaces: bool,
}

impl Cell {
    fn key<'a>(&self, buffer: &'a [u8]) -> &'a [u8] {
        &buffer[self.start as usize..][..self.key_length.into()]
    }

    fn entry<'a>(&self, buffer: &'a [u8]) -> Entry<'a> {
        let (key, rest) = buffer[self.start as usize..].split_at(self.key_length.into());
        Entry {
            key,
            value: self.has_value.then(|| &rest[..self.value_length as usize]),
            replaces: self.replaces,
        }
    }
}

/// Changes to a tree, in any order. Of several changes to one key any one is kept, so they should
/// be equal.
#[derive(Debug, Default)]
pub struct Edits {
    buffer: Vec<u8>,
    cells: Vec<Cell>,
}

impl Edits {
    /// No edits yet, with room for all entries of `runs`.
    pub(super) fn with_room_for(runs: &[Arc<MemoryRun>]) -> Edits {
        Edits {
            buffer: Vec::with_capacity(runs.iter().map(|run| run.buffer.len()).sum()),
            cells: Vec::with_capacity(runs.iter().map(|run| run.cells.len()).sum()),
        }
    }

    /// Adds a key that had no value.
    pub fn insert(&mut self, key: &[u8], value: &[u8]) {
        self.push(Entry {
            key,
            value: Some(value),
            replaces: false,
        });
    }

    /// Takes a key from the value `old` to `new`, if they differ. `None` is no value.
    pub fn change(&mut self, key: &[u8], old: Option<&[u8]>, new: Option<&[u8]>) {
        if old != new {
            self.push(Entry {
                key,
                value: new,
                replaces: old.is_some(),
            });
        }
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub(super) fn push(&mut self, entry: Entry<'_>) {
        let value = entry.value.unwrap_or_default();
        let start =
            u32::try_from(self.buffer.len()).expect("the tail is flushed long before 4 GiB");
        let key_length = u16::try_from(entry.key.len()).expect("names are limited to 1 KiB");
        self.cells.push(Cell {
            start,
            value_length: value.len() as u32,
            running_weight: 0,
            key_length,
            has_value: entry.value.is_some(),
            replaces: entry.replaces,
        });
        self.buffer.extend_from_slice(entry.key);
        self.buffer.extend_from_slice(value);
    }

    pub(super) fn into_run(mut self, filtered: bool) -> MemoryRun {
        let buffer = &self.buffer;
        self.cells
            .sort_unstable_by(|left, right| left.key(buffer).cmp(right.key(buffer)));
        self.cells
            .dedup_by(|left, right| left.key(buffer) == right.key(buffer));
        self.into_sorted_run(filtered)
    }

    /// The run of edits that are in key order already, without repeats.
    pub(super) fn into_sorted_run(mut self, filtered: bool) -> MemoryRun {
        // The tail's budget counts lengths, so spare capacity would escape it.
        self.buffer.shrink_to_fit();
        self.cells.shrink_to_fit();

        let mut weight = 0;
        for cell in &mut self.cells {
            weight += cell.entry(&self.buffer).weight() as i32;
            cell.running_weight = weight;
        }

        let mut groups: Vec<&[u8]> = Vec::new();
        if filtered {
            let keys = self.cells.iter().map(|cell| cell.key(&self.buffer));
            groups.extend(keys.map(filter::group));
            groups.dedup();
        }
        let mut words = vec![0; filter::words_for(groups.len() as u64)];
        for group in &groups {
            filter::insert(&mut words, filter::hash(group));
        }

        MemoryRun {
            groups: groups.len() as u64,
            buffer: self.buffer,
            cells: self.cells,
            filter: words,
        }
    }
}

/// A sorted run of at least one entry.
#[derive(Debug)]
pub struct MemoryRun {
    buffer: Vec<u8>,
    cells: Vec<Cell>,
    /// Empty unless the tree is filtered.
    filter: Vec<u64>,
    /// How many groups the filter holds.
    groups: u64,
}

impl MemoryRun {
    /// `false` only if the run has no key in the group with this hash. `None` skips the filter.
    pub fn may_hold(&self, hash: Option<u64>) -> bool {
        let Some(hash) = hash else {
            return true;
        };
        let location = Location::of(hash, self.filter.len());
        location.is_set_in(self.filter[location.word])
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Lookup {
        match self.entry(self.position(key)) {
            Some(nearest) => Lookup::of(key, nearest),
            None => Lookup::Absent,
        }
    }

    /// The position of the first entry whose key is not less than `key`.
    pub fn position(&self, key: &[u8]) -> usize {
        self.cells
            .partition_point(|cell| cell.key(&self.buffer) < key)
    }

    #[inline]
    pub fn entry(&self, position: usize) -> Option<Entry<'_>> {
        let cell = self.cells.get(position)?;
        Some(cell.entry(&self.buffer))
    }

    #[inline]
    pub fn key(&self, position: usize) -> &[u8] {
        self.cells[position].key(&self.buffer)
    }

    /// The weight of the entries before `key`.
    pub fn weight_before(&self, key: &[u8]) -> i64 {
        let earlier = &self.cells[..self.position(key)];
        earlier.last().map_or(0, |cell| cell.running_weight.into())
    }

    /// The weight of all entries.
    pub fn weight(&self) -> i64 {
        let last = self.cells.last();
        last.map_or(0, |cell| cell.running_weight.into())
    }

    pub fn groups(&self) -> u64 {
        self.groups
    }

    /// The bytes of keys and values.
    pub fn content_bytes(&self) -> u64 {
        self.buffer.len() as u64
    }

    /// The memory held.
    pub fn bytes(&self) -> usize {
        self.buffer.len() + size_of_val(&*self.cells) + size_of_val(&*self.filter)
    }
}
