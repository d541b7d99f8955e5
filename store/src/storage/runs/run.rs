//! A run on disk: its [blocks](super::block), and in a filtered tree the pages of its filter.
//!
//! A run has no index of its own. Each block is stored under its last key, so redb's B-tree finds
//! the block for any key. A [`Run`] is only the description that a checkpoint holds, with some
//! caches, so opening a replica reads no block.

use std::sync::{Mutex, OnceLock};

use pomodb_core::{Result, lock};
use serde::{Deserialize, Serialize};

use super::block::{Block, BlockWriter, PAGE_BYTES};
use super::entry::{Entry, Lookup};
use super::filter;
use super::filter::Location;
use super::key_range::KeyRange;
use crate::storage::codec::damaged;
use crate::storage::disk::{Section, Storage};

/// At 8 bytes a word, these fit one page of redb.
const FILTER_PAGE_WORDS: usize = 500;
const MOST_CACHED_WEIGHTS: usize = 32;

/// Stores a block or a filter page of a new run, given its section, its key and its bytes.
pub type StoreBlock<'a> = &'a mut dyn FnMut(Section, &[u8], &[u8]) -> Result<()>;

/// A sorted run of at least one entry. The names and order of its fields are part of the format.
#[derive(Debug, Serialize, Deserialize)]
pub struct Run {
    /// A number that no other run of the replica has had.
    pub id: u64,
    /// The bytes of keys and values, before blocks leave out what they share.
    pub bytes: u64,
    /// The weight of all entries.
    pub weight: i64,
    /// How many groups the filter holds, and its size. Both are 0 unless the tree is filtered.
    pub groups: u64,
    filter_words: usize,
    /// The least key.
    #[serde(with = "serde_bytes")]
    first: Vec<u8>,
    /// The greatest key.
    #[serde(with = "serde_bytes")]
    last: Vec<u8>,
    /// Pages of the filter, kept once read: two bytes for each entity.
    #[serde(skip)]
    filter_pages: OnceLock<Vec<OnceLock<Vec<u64>>>>,
    /// The block that the last lookup read. The next lookup is often for another attribute of the
    /// same entity.
    #[serde(skip)]
    recent_block: Mutex<Vec<u8>>,
    /// Newest first. The planner counts the values of the same attributes again and again.
    #[serde(skip)]
    cached_weights: Mutex<Vec<CachedWeight>>,
}

#[derive(Debug)]
struct CachedWeight {
    key: Vec<u8>,
    weight_before: i64,
}

impl Run {
    /// Whether `key` lies between the run's least and greatest keys, both included.
    pub fn covers(&self, key: &[u8]) -> bool {
        *self.first <= *key && *key <= *self.last
    }

    pub fn overlaps(&self, range: &KeyRange) -> bool {
        range.start <= self.last && !range.ends_before(&self.first)
    }

    /// `false` only if the run has no key in the group with this hash. `None` skips the filter.
    pub fn may_hold(&self, storage: &dyn Storage, hash: Option<u64>) -> Result<bool> {
        let Some(hash) = hash else {
            return Ok(true);
        };
        let location = Location::of(hash, self.filter_words);
        let page = self.filter_page(storage, location.word / FILTER_PAGE_WORDS)?;
        let word = page.get(location.word % FILTER_PAGE_WORDS);
        Ok(location.is_set_in(*word.ok_or_else(damaged)?))
    }

    #[inline]
    fn filter_page(&self, storage: &dyn Storage, number: usize) -> Result<&[u64]> {
        let pages = self
            .filter_pages
            .get_or_init(|| vec![OnceLock::new(); self.filter_words.div_ceil(FILTER_PAGE_WORDS)]);
        let page = pages.get(number).ok_or_else(damaged)?;
        if let Some(words) = page.get() {
            return Ok(words);
        }
        let words = self.read(storage, Section::Filter, &page_key(number), |bytes| {
            let (words, _) = bytes.as_chunks();
            Ok(words.iter().copied().map(u64::from_le_bytes).collect())
        })?;
        Ok(page.get_or_init(|| words))
    }

    /// Applies `read` to the block in which `key` would lie, without copying the block.
    fn read<T>(
        &self,
        storage: &dyn Storage,
        section: Section,
        key: &[u8],
        mut read: impl FnMut(&[u8]) -> Result<T>,
    ) -> Result<T> {
        let mut outcome = None;
        storage.block(self.id, section, key, &mut |bytes| {
            outcome = Some(read(bytes)?);
            Ok(())
        })?;
        outcome.ok_or_else(damaged)
    }

    /// Looks up a key that the run [covers](Run::covers).
    pub fn get(&self, storage: &dyn Storage, key: &[u8]) -> Result<Lookup> {
        // Readers never wait for each other: one that finds the cache in use does without it.
        let mut recent = self.recent_block.try_lock().ok();
        if let Some(bytes) = &recent
            && Block::starts_at_or_before(bytes, key)
            && let Some(block) = Block::seek(bytes, key)?
        {
            return Ok(Lookup::of(key, block.entry()));
        }
        self.read(storage, Section::Entries, key, |bytes| {
            if let Some(recent) = &mut recent
                && bytes.len() <= PAGE_BYTES
            {
                bytes.clone_into(recent);
            }
            // The block was found by its last key, so it must have an entry at or after `key`.
            let block = Block::seek(bytes, key)?.ok_or_else(damaged)?;
            Ok(Lookup::of(key, block.entry()))
        })
    }

    /// The first entry in a range that the run [overlaps](Run::overlaps), if it has one there.
    pub fn seek(&self, storage: &dyn Storage, range: &KeyRange) -> Result<Option<Block<Vec<u8>>>> {
        self.read(storage, Section::Entries, &range.start, |bytes| {
            let block = Block::seek(bytes, &range.start)?.ok_or_else(damaged)?;
            if range.ends_before(block.key()) {
                return Ok(None);
            }
            Ok(Some(block.into_owned()))
        })
    }

    /// Moves `block` to the run's next entry, and says whether there was one.
    #[inline]
    pub fn advance(&self, storage: &dyn Storage, block: &mut Block<Vec<u8>>) -> Result<bool> {
        if block.advance()? {
            return Ok(true);
        }
        if *block.key() >= *self.last {
            return Ok(false);
        }
        // The least key after the block's last is that key with a zero appended.
        let rest = KeyRange {
            start: [block.key(), &[0]].concat(),
            end: None,
        };
        *block = self.seek(storage, &rest)?.ok_or_else(damaged)?;
        Ok(true)
    }

    /// The weight of the entries before `key`.
    pub fn weight_before(&self, storage: &dyn Storage, key: &[u8]) -> Result<i64> {
        if *key <= *self.first {
            return Ok(0);
        }
        if *key > *self.last {
            return Ok(self.weight);
        }
        if let Some(cached) = lock(&self.cached_weights)
            .iter()
            .find(|cached| cached.key == key)
        {
            return Ok(cached.weight_before);
        }

        let weight_before = self.read(storage, Section::Entries, key, |bytes| {
            Block::weight_before(bytes, key)
        })?;
        let mut cache = lock(&self.cached_weights);
        cache.truncate(MOST_CACHED_WEIGHTS - 1);
        let key = key.to_vec();
        cache.insert(0, CachedWeight { key, weight_before });
        Ok(weight_before)
    }
}

/// Writes a run from entries in key order, storing each block as soon as it is full.
pub struct RunWriter<'a> {
    store: StoreBlock<'a>,
    block: BlockWriter,
    filter: Vec<u64>,
    first_key: Option<Vec<u8>>,
    bytes: u64,
    groups: u64,
}

impl<'a> RunWriter<'a> {
    /// The filter is sized for `most_groups`. With 0, the run has none.
    pub fn new(store: StoreBlock<'a>, most_groups: u64) -> RunWriter<'a> {
        RunWriter {
            store,
            block: BlockWriter::default(),
            filter: vec![0; filter::words_for(most_groups)],
            first_key: None,
            bytes: 0,
            groups: 0,
        }
    }

    #[inline]
    pub fn push(&mut self, entry: &Entry<'_>) -> Result<()> {
        // The keys of a group are adjacent, so only its first enters the filter.
        if !self.filter.is_empty()
            && filter::group(entry.key) != filter::group(self.block.last_key())
        {
            filter::insert(&mut self.filter, filter::hash(entry.key));
            self.groups += 1;
        }
        if !self.block.fits(entry) {
            self.store_block()?;
        }
        self.block.push(entry);
        if self.first_key.is_none() {
            self.first_key = Some(entry.key.to_vec());
        }
        self.bytes += (entry.key.len() + entry.value_bytes()) as u64;
        Ok(())
    }

    fn store_block(&mut self) -> Result<()> {
        let (last_key, bytes) = self.block.finish();
        (self.store)(Section::Entries, last_key, bytes)
    }

    /// Stores the last block and the filter. `None` if there were no entries.
    pub fn finish(mut self, id: u64) -> Result<Option<Run>> {
        let Some(first) = self.first_key.take() else {
            return Ok(None);
        };
        self.store_block()?;
        for (number, words) in self.filter.chunks(FILTER_PAGE_WORDS).enumerate() {
            let page: Vec<u8> = words.iter().copied().flat_map(u64::to_le_bytes).collect();
            (self.store)(Section::Filter, &page_key(number), &page)?;
        }
        Ok(Some(Run {
            id,
            bytes: self.bytes,
            weight: self.block.weight(),
            groups: self.groups,
            filter_words: self.filter.len(),
            first,
            last: self.block.last_key().to_vec(),
            filter_pages: OnceLock::new(),
            recent_block: Mutex::default(),
            cached_weights: Mutex::default(),
        }))
    }
}

fn page_key(number: usize) -> [u8; 4] {
    (number as u32).to_be_bytes()
}
