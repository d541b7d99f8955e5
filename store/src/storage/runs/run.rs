//! A run on disk. redb finds its blocks by their last keys; its filter is read a page at a time.

use std::sync::{Mutex, OnceLock};

use pomodb_core::{Result, lock};
use serde::{Deserialize, Serialize};

use super::block::{Block, BlockWriter, PAGE_BYTES};
use super::{Cursor, KeyRange, filter};
use crate::storage::codec::damaged;
use crate::storage::disk::Storage;

const ENTRIES: u8 = 0;
const FILTER: u8 = 1;
const FILTER_PAGE_WORDS: usize = 500;
const REMEMBERED_RANKS: usize = 32;

/// Stores a block, given its section and its key.
pub type Put<'a> = &'a mut dyn FnMut(u8, &[u8], &[u8]) -> Result<()>;

#[derive(Debug, Serialize, Deserialize)]
pub struct Run {
    pub id: u64,
    /// The bytes of keys and values, before blocks leave out what they share.
    pub bytes: u64,
    pub weight: i64,
    /// Distinct first parts of keys, in a filtered tree.
    pub groups: u64,
    filter_words: usize,
    #[serde(with = "serde_bytes")]
    first: Vec<u8>,
    #[serde(with = "serde_bytes")]
    last: Vec<u8>,
    /// Pages of the filter, kept once read: two bytes for each entity.
    #[serde(skip)]
    filter: OnceLock<Vec<OnceLock<Vec<u64>>>>,
    /// The block that the last lookup read. The next is often for another attribute of the same entity.
    #[serde(skip)]
    recent: Mutex<Vec<u8>>,
    /// The planner asks for the ends of the same attributes again and again.
    #[serde(skip)]
    ranks: Mutex<Vec<(Vec<u8>, i64)>>,
}

impl Run {
    /// Writes `entries`, unless there are none. A filter is made for up to `most_groups` items.
    pub fn write(
        put: Put<'_>,
        id: u64,
        mut entries: Cursor<'_>,
        most_groups: u64,
    ) -> Result<Option<Run>> {
        let mut finish = |block: &mut BlockWriter| {
            let (key, bytes) = block.finish();
            put(ENTRIES, key, bytes)
        };
        let mut words = vec![0; filter::words_for(most_groups)];
        let mut block = BlockWriter::default();
        let (mut first, mut bytes, mut groups) = (None, 0, 0);
        while let Some(entry) = entries.next_entry()? {
            if !words.is_empty() && filter::group(entry.key) != filter::group(block.last_key()) {
                filter::insert(&mut words, filter::hash(entry.key));
                groups += 1;
            }
            if !block.fits(&entry) {
                finish(&mut block)?;
            }
            block.push(&entry);
            first.get_or_insert_with(|| entry.key.to_vec());
            bytes += (entry.key.len() + entry.value.map_or(0, <[u8]>::len)) as u64;
        }
        let Some(first) = first else { return Ok(None) };
        finish(&mut block)?;
        for (page, words) in words.chunks(FILTER_PAGE_WORDS).enumerate() {
            let bytes: Vec<u8> = words.iter().copied().flat_map(u64::to_le_bytes).collect();
            put(FILTER, &page_key(page), &bytes)?;
        }
        let (weight, last, filter_words) = (block.rank(), block.last_key().to_vec(), words.len());
        let (filter, recent, ranks) = Default::default();
        Ok(Some(Run {
            id,
            bytes,
            weight,
            groups,
            filter_words,
            first,
            last,
            filter,
            recent,
            ranks,
        }))
    }

    pub fn spans(&self, key: &[u8]) -> bool {
        *self.first <= *key && *key <= *self.last
    }

    pub fn overlaps(&self, span: &KeyRange) -> bool {
        span.start <= self.last && !span.ends_before(&self.first)
    }

    pub fn may_hold(&self, storage: &dyn Storage, hash: Option<u64>) -> Result<bool> {
        let Some(hash) = hash else { return Ok(true) };
        let (word, bits) = filter::locate(hash, self.filter_words);
        let pages = self
            .filter
            .get_or_init(|| vec![OnceLock::new(); self.filter_words.div_ceil(FILTER_PAGE_WORDS)]);
        let page = pages.get(word / FILTER_PAGE_WORDS).ok_or_else(damaged)?;
        let words = match page.get() {
            Some(words) => words,
            None => {
                let decode = |bytes: &[u8]| {
                    Ok(bytes
                        .as_chunks()
                        .0
                        .iter()
                        .copied()
                        .map(u64::from_le_bytes)
                        .collect())
                };
                let words =
                    self.read(storage, FILTER, &page_key(word / FILTER_PAGE_WORDS), decode)?;
                page.get_or_init(|| words)
            }
        };
        Ok(words.get(word % FILTER_PAGE_WORDS).ok_or_else(damaged)? & bits == bits)
    }

    fn read<T>(
        &self,
        storage: &dyn Storage,
        section: u8,
        key: &[u8],
        mut read: impl FnMut(&[u8]) -> Result<T>,
    ) -> Result<T> {
        let mut outcome = None;
        storage.block(self.id, section, key, &mut |bytes| {
            read(bytes).map(|read| outcome = Some(read))
        })?;
        outcome.ok_or_else(damaged)
    }

    /// What the run says of a key that it [spans](Run::spans): nothing, a removal or a value.
    pub fn get(&self, storage: &dyn Storage, key: &[u8]) -> Result<Option<Option<Vec<u8>>>> {
        let find = |bytes: &[u8]| {
            Ok(Block::seek(bytes, key)?
                .map(|block| (block.key() == key).then(|| block.entry().value.map(<[u8]>::to_vec))))
        };
        // Readers never wait for each other.
        let mut recent = self.recent.try_lock().ok();
        if let Some(bytes) = recent.as_ref().filter(|bytes| Block::starts_by(bytes, key))
            && let Some(found) = find(bytes)?
        {
            return Ok(found);
        }
        self.read(storage, ENTRIES, key, |bytes| {
            recent
                .iter_mut()
                .filter(|_| bytes.len() <= PAGE_BYTES)
                .for_each(|recent| bytes.clone_into(recent));
            find(bytes)?.ok_or_else(damaged)
        })
    }

    /// The first entry in a span that the run [overlaps](Run::overlaps), if it has one there.
    pub fn seek(&self, storage: &dyn Storage, span: &KeyRange) -> Result<Option<Block<Vec<u8>>>> {
        self.read(storage, ENTRIES, &span.start, |bytes| {
            let block = Block::seek(bytes, &span.start)?.ok_or_else(damaged)?;
            Ok((!span.ends_before(block.key())).then(|| block.into_owned()))
        })
    }

    /// Moves `block` to the run's next entry, if there is one.
    #[inline]
    pub fn advance(&self, storage: &dyn Storage, block: &mut Block<Vec<u8>>) -> Result<bool> {
        if block.advance()? {
            return Ok(true);
        }
        if *block.key() >= *self.last {
            return Ok(false);
        }
        *block = self
            .seek(
                storage,
                &KeyRange {
                    start: [block.key(), &[0]].concat(),
                    end: None,
                },
            )?
            .ok_or_else(damaged)?;
        Ok(true)
    }

    /// The weight of the entries before `key`.
    pub fn rank(&self, storage: &dyn Storage, key: &[u8]) -> Result<i64> {
        if *key <= *self.first {
            Ok(0)
        } else if *key > *self.last {
            Ok(self.weight)
        } else if let Some((_, rank)) = lock(&self.ranks).iter().find(|(known, _)| known == key) {
            Ok(*rank)
        } else {
            let rank = self.read(storage, ENTRIES, key, |bytes| Block::rank(bytes, key))?;
            let mut ranks = lock(&self.ranks);
            ranks.truncate(REMEMBERED_RANKS - 1);
            ranks.insert(0, (key.to_vec(), rank));
            Ok(rank)
        }
    }
}

fn page_key(page: usize) -> [u8; 4] {
    (page as u32).to_be_bytes()
}
