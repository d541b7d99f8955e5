//! Runs in memory: entries packed into one buffer, with a sorted table of where each lies.

use std::sync::Arc;

use super::{Cursor, Entry, filter};

#[derive(Clone, Copy, Debug)]
struct Cell {
    start: u32,
    value_length: u32,
    /// The sum of the weights of this entry and all before it.
    rank: i32,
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

/// Changes to a tree, in any order. Of several changes to one key, one is kept.
#[derive(Debug, Default)]
pub struct Edits {
    buffer: Vec<u8>,
    cells: Vec<Cell>,
}

impl Edits {
    /// Adds a key that had no value.
    pub fn insert(&mut self, key: &[u8], value: &[u8]) {
        self.push(Entry {
            key,
            value: Some(value),
            replaces: false,
        });
    }

    /// Takes a key from the value `old` to `new`, if they differ.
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

    fn push(&mut self, entry: Entry<'_>) {
        let value = entry.value.unwrap_or_default();
        self.cells.push(Cell {
            start: self
                .buffer
                .len()
                .try_into()
                .expect("the tail is flushed long before 4 GiB"),
            value_length: value.len() as u32,
            rank: 0,
            key_length: entry
                .key
                .len()
                .try_into()
                .expect("names are limited to 1 KiB"),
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

    fn into_sorted_run(self, filtered: bool) -> MemoryRun {
        let Edits {
            mut buffer,
            mut cells,
        } = self;
        buffer.shrink_to_fit();
        cells.shrink_to_fit();
        let mut rank = 0;
        for cell in &mut cells {
            rank += cell.entry(&buffer).weight() as i32;
            cell.rank = rank;
        }
        let mut groups: Vec<&[u8]> = Vec::new();
        if filtered {
            groups.extend(cells.iter().map(|cell| filter::group(cell.key(&buffer))));
            groups.dedup();
        }
        let mut words = vec![0; filter::words_for(groups.len() as u64)];
        groups
            .iter()
            .for_each(|group| filter::insert(&mut words, filter::hash(group)));
        MemoryRun {
            groups: groups.len() as u64,
            buffer,
            cells,
            filter: words,
        }
    }
}

/// A sorted run of at least one entry.
#[derive(Debug)]
pub struct MemoryRun {
    buffer: Vec<u8>,
    cells: Vec<Cell>,
    filter: Vec<u64>,
    groups: u64,
}

impl MemoryRun {
    /// One run that says what `runs` say together, or `None` if they cancel out.
    pub fn merge(runs: &[Arc<MemoryRun>], filtered: bool) -> Option<MemoryRun> {
        let mut merged = Edits {
            buffer: Vec::with_capacity(runs.iter().map(|run| run.buffer.len()).sum()),
            cells: Vec::with_capacity(runs.iter().map(|run| run.cells.len()).sum()),
        };
        let mut entries = Cursor::in_memory(runs);
        while let Some(entry) = entries.next_entry().expect("reading memory cannot fail") {
            merged.push(entry);
        }
        (!merged.is_empty()).then(|| merged.into_sorted_run(filtered))
    }

    pub fn may_hold(&self, hash: Option<u64>) -> bool {
        hash.is_none_or(|hash| {
            let (word, bits) = filter::locate(hash, self.filter.len());
            self.filter[word] & bits == bits
        })
    }

    /// The position of the first entry whose key is not less than `key`.
    pub fn position(&self, key: &[u8]) -> usize {
        self.cells
            .partition_point(|cell| cell.key(&self.buffer) < key)
    }

    #[inline]
    pub fn entry(&self, position: usize) -> Option<Entry<'_>> {
        self.cells
            .get(position)
            .map(|cell| cell.entry(&self.buffer))
    }

    #[inline]
    pub fn key(&self, position: usize) -> &[u8] {
        self.cells[position].key(&self.buffer)
    }

    /// The weight of the entries before `key`.
    pub fn rank(&self, key: &[u8]) -> i64 {
        self.cells[..self.position(key)]
            .last()
            .map_or(0, |cell| cell.rank.into())
    }

    pub fn weight(&self) -> i64 {
        self.cells.last().map_or(0, |cell| cell.rank.into())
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
