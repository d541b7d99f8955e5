//! One page of a run. Each entry leaves out what its key and its value share with the entry before;
//! every sixteenth is written whole, so that a reader can search among those.

use pomodb_core::Result;

use super::Entry;
use crate::storage::codec::{Put, Reader, damaged};

pub const PAGE_BYTES: usize = 4096;
/// A redb page, less its header and our key's prefix. With one block in each page, none is wasted.
const PAGE_ROOM_BYTES: usize = PAGE_BYTES - 12 - 9 - 4;
const RESTART_INTERVAL: usize = 16;
/// The most that an entry's lengths, its restart and the block's count of restarts can add.
const ENTRY_OVERHEAD_BYTES: usize = 16;

const HAS_VALUE: u64 = 1;
const REPLACES: u64 = 2;
const SHARES_VALUE: u64 = 1;

#[derive(Debug, Default)]
pub struct BlockWriter {
    bytes: Vec<u8>,
    restarts: Vec<u16>,
    entries: usize,
    key: Vec<u8>,
    value: Vec<u8>,
    /// The weight of the run's entries so far.
    rank: i64,
}

impl BlockWriter {
    /// Whether `entry` belongs in this block. An entry larger than a page gets a block to itself.
    pub fn fits(&self, entry: &Entry<'_>) -> bool {
        // The last key counts twice, because it is also the block's key in redb.
        let added = 2 * entry.key.len() + entry.value.map_or(0, <[u8]>::len) + ENTRY_OVERHEAD_BYTES;
        self.entries == 0 || self.bytes.len() + 2 * self.restarts.len() + added <= PAGE_ROOM_BYTES
    }

    pub fn push(&mut self, entry: &Entry<'_>) {
        if self.entries == 0 {
            self.bytes.clear();
            self.bytes.signed(self.rank);
        }
        if self.entries.is_multiple_of(RESTART_INTERVAL) {
            self.restarts.push(self.bytes.len() as u16);
            self.key.clear();
            self.value.clear();
        }
        let value = entry.value.unwrap_or_default();
        let shared_key = shared(&self.key, entry.key);
        let shared_value = Some(shared(&self.value, value))
            .filter(|&length| length > 1)
            .unwrap_or(0);
        let (key_rest, value_rest) = (&entry.key[shared_key..], &value[shared_value..]);
        let flags =
            u64::from(entry.value.is_some()) * HAS_VALUE + u64::from(entry.replaces) * REPLACES;
        self.bytes.varint(shared_key as u64);
        self.bytes
            .varint((key_rest.len() as u64) << 1 | (u64::from(shared_value > 0) * SHARES_VALUE));
        self.bytes.varint((value_rest.len() as u64) << 2 | flags);
        if shared_value > 0 {
            self.bytes.varint(shared_value as u64);
        }
        self.bytes.extend_from_slice(key_rest);
        replace_end(&mut self.bytes, usize::MAX, value_rest);
        replace_end(&mut self.key, shared_key, key_rest);
        replace_end(&mut self.value, shared_value, value_rest);
        self.entries += 1;
        self.rank += entry.weight();
    }

    pub fn last_key(&self) -> &[u8] {
        &self.key
    }

    pub fn rank(&self) -> i64 {
        self.rank
    }

    /// Ends the block and returns its last key and its bytes. The next entry starts a new one.
    pub fn finish(&mut self) -> (&[u8], &[u8]) {
        let count = self.restarts.len() as u16;
        self.bytes.extend(
            self.restarts
                .drain(..)
                .chain([count])
                .flat_map(u16::to_le_bytes),
        );
        self.entries = 0;
        (&self.key, &self.bytes)
    }
}

fn shared(left: &[u8], right: &[u8]) -> usize {
    let words = left.as_chunks::<8>().0.iter().zip(right.as_chunks::<8>().0);
    let start = 8 * words.take_while(|(left, right)| left == right).count();
    start
        + left[start..]
            .iter()
            .zip(&right[start..])
            .take_while(|(left, right)| left == right)
            .count()
}

#[inline]
fn replace_end(bytes: &mut Vec<u8>, kept: usize, end: &[u8]) {
    bytes.truncate(kept);
    // Most indexes have no values, and a call to copy nothing is not free.
    if !end.is_empty() {
        bytes.extend_from_slice(end);
    }
}

/// An entry as it is written: what its key and its value share with the one before, the rest of each, and its flags.
type Written<'a> = ((usize, &'a [u8]), (usize, &'a [u8]), u64);

#[inline(always)]
fn read_entry<'a>(reader: &mut Reader<'a>) -> Result<Written<'a>> {
    let (shared_key, key_field, value_field) =
        (reader.small()?, reader.varint()?, reader.varint()?);
    let shared_value = if key_field & SHARES_VALUE != 0 {
        reader.small()?
    } else {
        0
    };
    let key = reader.take((key_field >> 1) as usize)?;
    Ok((
        (shared_key, key),
        (shared_value, reader.take((value_field >> 2) as usize)?),
        value_field,
    ))
}

/// A block, standing at one of its entries. A lookup borrows the bytes from redb's cache; a cursor
/// keeps a copy of what it has still to read.
#[derive(Debug)]
pub struct Block<B> {
    bytes: B,
    /// Where the next entry starts, and where the entries end and the restarts begin.
    next: usize,
    end: usize,
    key: Vec<u8>,
    value: Vec<u8>,
    flags: u64,
}

impl<'a> Block<&'a [u8]> {
    /// Stands at the first entry whose key is not less than `key`, if the block has one.
    pub fn seek(bytes: &'a [u8], key: &[u8]) -> Result<Option<Self>> {
        let mut block = Block::before(bytes, key)?;
        while block.advance()? {
            if *block.key >= *key {
                return Ok(Some(block));
            }
        }
        Ok(None)
    }

    /// Whether the block's first key is not beyond `key`.
    pub fn starts_by(bytes: &'a [u8], key: &[u8]) -> bool {
        let mut reader = Reader(bytes);
        reader
            .signed()
            .and_then(|_| read_entry(&mut reader))
            .is_ok_and(|((_, first), ..)| first <= key)
    }

    /// The weight of the run's entries before `key`, for the block in which `key` would lie.
    pub fn rank(bytes: &'a [u8], key: &[u8]) -> Result<i64> {
        let mut block = Block::before(bytes, key)?;
        let mut passed = Reader(bytes.get(..block.next).ok_or_else(damaged)?);
        let mut rank = passed.signed()?;
        while !passed.0.is_empty() {
            let (.., flags) = read_entry(&mut passed)?;
            rank = rank
                .wrapping_add(i64::from(flags & HAS_VALUE != 0) - i64::from(flags & REPLACES != 0));
        }
        while block.advance()? && *block.key < *key {
            rank = rank.wrapping_add(block.entry().weight());
        }
        Ok(rank)
    }

    /// About to read the last whole entry whose key is not beyond `key`, or else the first.
    fn before(bytes: &'a [u8], key: &[u8]) -> Result<Self> {
        let mut block = Block::new(bytes)?;
        let restarts = bytes[block.end..bytes.len() - 2].as_chunks::<2>().0;
        let start = |restart: &[u8; 2]| usize::from(u16::from_le_bytes(*restart));
        let after = restarts.partition_point(|restart| {
            block
                .whole_key(start(restart))
                .is_ok_and(|whole| whole <= key)
        });
        block.next = start(restarts.get(after.saturating_sub(1)).ok_or_else(damaged)?);
        Ok(block)
    }

    fn new(bytes: &'a [u8]) -> Result<Self> {
        let restarts = usize::from(u16::from_le_bytes(*bytes.last_chunk().ok_or_else(damaged)?));
        let end = bytes
            .len()
            .checked_sub(2 * restarts + 2)
            .ok_or_else(damaged)?;
        Ok(Block {
            bytes,
            next: 0,
            end,
            key: Vec::with_capacity(64),
            value: Vec::with_capacity(64),
            flags: 0,
        })
    }

    fn whole_key(&self, start: usize) -> Result<&[u8]> {
        let mut reader = Reader(self.bytes.get(start..).ok_or_else(damaged)?);
        let (_, key_length, _) = (reader.varint()?, reader.small::<usize>()?, reader.varint()?);
        reader.take(key_length >> 1)
    }

    pub fn into_owned(self) -> Block<Vec<u8>> {
        let Block {
            bytes,
            next,
            end,
            key,
            value,
            flags,
        } = self;
        Block {
            bytes: bytes[next..end].to_vec(),
            next: 0,
            end: end - next,
            key,
            value,
            flags,
        }
    }
}

impl<B: AsRef<[u8]>> Block<B> {
    /// Moves to the next entry, if there is one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        if self.next >= self.end {
            return Ok(false);
        }
        let mut reader = Reader(&self.bytes.as_ref()[self.next..self.end]);
        let ((shared_key, key), (shared_value, value), flags) = read_entry(&mut reader)?;
        replace_end(&mut self.key, shared_key, key);
        replace_end(&mut self.value, shared_value, value);
        self.flags = flags;
        self.next = self.end - reader.0.len();
        Ok(true)
    }

    pub fn key(&self) -> &[u8] {
        &self.key
    }

    pub fn entry(&self) -> Entry<'_> {
        let value = (self.flags & HAS_VALUE != 0).then_some(&*self.value);
        Entry {
            key: &self.key,
            value,
            replaces: self.flags & REPLACES != 0,
        }
    }
}
