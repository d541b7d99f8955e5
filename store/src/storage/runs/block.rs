//! How a block is laid out. A *block* holds consecutive entries of a run on disk, in key order, and
//! is sized to fill one page of redb.
//!
//! Neighbours tend to start alike, so each entry leaves out the bytes that its key and its value
//! share with the entry before. Every sixteenth entry, from the first, is a *restart*: it shares
//! nothing, so reading can begin there. A seek is a binary search among the restarts, and then a
//! short walk.
//!
//! ```text
//! block   signed varint   the weight of the run's entries in earlier blocks
//!         entries
//!         u16 each        the offset of each restart, from the start of the block
//!         u16             the number of restarts
//!
//! entry   varint          how many bytes of the key are shared
//!         varint          the length of the rest of the key × 2, + 1 if value bytes are shared
//!         varint          the length of the rest of the value × 4, + 1 if it has a value,
//!                         + 2 if it replaces a value of older runs
//!         varint          how many bytes of the value are shared, only if any are
//!         bytes           the rest of the key, then the rest of the value
//! ```
//!
//! A varint is LEB128, a signed one is zigzagged first (3 is `06`), and a u16 is little-endian. An
//! entry without a value removes its key. Its *weight* is 1 if it has a value, less 1 if it
//! replaces one; the [parent module](super) shows how weights count keys.
//!
//! # Example
//!
//! After blocks that weigh 3, a run inserts `car` = `red`, overwrites `cart` with `rent`, and
//! removes `cat`:
//!
//! ```text
//! offset  bytes
//!      0  06          the earlier blocks weigh 3
//!
//!      1  00          car: a restart, so no bytes of the key are shared
//!         06          3 bytes of key follow (3 × 2)
//!         0d          3 bytes of value follow, and it has a value (3 × 4 + 1)
//!         63 61 72    "car"
//!         72 65 64    "red"
//!
//!     10  03          cart: shares "car"
//!         03          1 byte of key follows, and value bytes are shared (1 × 2 + 1)
//!         0b          2 bytes of value follow, it has a value, and replaces one (2 × 4 + 1 + 2)
//!         02          shares "re"
//!         74          "t"
//!         6e 74       "nt"
//!
//!     17  02          cat: shares "ca"
//!         02          1 byte of key follows (1 × 2)
//!         02          it has no value, and replaces one (0 × 4 + 2)
//!         74          "t"
//!
//!     21  01 00       a restart at offset 1
//!     23  01 00       1 restart
//! ```
//!
//! # In the file
//!
//! A block is one value in redb's table `pomo/blocks`, with a 4-byte checksum after it. Its key is
//! the run's number in 8 big-endian bytes, `00`, and the block's *last* key (`cat`), so that redb's
//! own search finds the one block in which a key can lie. All of this fits a page of 4,096 bytes,
//! unless a single entry is larger. That entry gets a block to itself.

use pomodb_core::Result;

use super::entry::Entry;
use crate::storage::codec::{Put, Reader, damaged};
use crate::storage::disk::{BLOCK_KEY_PREFIX_BYTES, CHECKSUM_BYTES};

pub const PAGE_BYTES: usize = 4096;
/// What redb takes of a page that holds one key and its value.
const PAGE_HEADER_BYTES: usize = 12;
/// What is left for a block and its last key. With one block in each page, no room is wasted.
const PAGE_ROOM_BYTES: usize =
    PAGE_BYTES - PAGE_HEADER_BYTES - BLOCK_KEY_PREFIX_BYTES - CHECKSUM_BYTES;
/// The most that an entry's lengths, its restart and the block's count of restarts can add.
const ENTRY_OVERHEAD_BYTES: usize = 16;

const RESTART_INTERVAL: usize = 16;
/// The size of a restart's offset, and of the count of restarts.
const RESTART_BYTES: usize = 2;
/// Saying how much of a value is shared takes a byte, so sharing fewer than this saves nothing.
const FEWEST_SHARED_VALUE_BYTES: usize = 2;

/// The flag below the length in an entry's key field.
const SHARES_VALUE: u64 = 1;
const KEY_FLAG_BITS: u32 = 1;
/// The flags below the length in an entry's value field.
const HAS_VALUE: u64 = 1;
const REPLACES: u64 = 2;
const VALUE_FLAG_BITS: u32 = 2;

/// Writes the blocks of one run, one after another in the same buffer.
#[derive(Debug, Default)]
pub struct BlockWriter {
    bytes: Vec<u8>,
    restarts: Vec<u16>,
    /// How many entries this block has so far.
    entries: usize,
    last_key: Vec<u8>,
    last_value: Vec<u8>,
    /// The weight of the run's entries so far, in this block and the earlier ones.
    weight: i64,
}

impl BlockWriter {
    /// Whether `entry` belongs in this block. An empty block takes an entry of any size.
    pub fn fits(&self, entry: &Entry<'_>) -> bool {
        let used = self.bytes.len() + RESTART_BYTES * self.restarts.len();
        // The last key counts twice, because it is also the block's key in redb.
        let added = 2 * entry.key.len() + entry.value_bytes() + ENTRY_OVERHEAD_BYTES;
        self.entries == 0 || used + added <= PAGE_ROOM_BYTES
    }

    /// Appends an entry whose key is greater than the last.
    pub fn push(&mut self, entry: &Entry<'_>) {
        if self.entries == 0 {
            self.bytes.clear();
            self.bytes.signed(self.weight);
        }
        if self.entries.is_multiple_of(RESTART_INTERVAL) {
            self.restarts.push(self.bytes.len() as u16);
            // With nothing to share bytes with, the entry is written whole.
            self.last_key.clear();
            self.last_value.clear();
        }

        let value = entry.value.unwrap_or_default();
        let shared_key = shared_bytes(&self.last_key, entry.key);
        let mut shared_value = shared_bytes(&self.last_value, value);
        if shared_value < FEWEST_SHARED_VALUE_BYTES {
            shared_value = 0;
        }
        let key_rest = &entry.key[shared_key..];
        let value_rest = &value[shared_value..];

        let mut key_field = (key_rest.len() as u64) << KEY_FLAG_BITS;
        if shared_value > 0 {
            key_field |= SHARES_VALUE;
        }
        let mut value_field = (value_rest.len() as u64) << VALUE_FLAG_BITS;
        if entry.value.is_some() {
            value_field |= HAS_VALUE;
        }
        if entry.replaces {
            value_field |= REPLACES;
        }

        self.bytes.varint(shared_key as u64);
        self.bytes.varint(key_field);
        self.bytes.varint(value_field);
        if shared_value > 0 {
            self.bytes.varint(shared_value as u64);
        }
        self.bytes.extend_from_slice(key_rest);
        append(&mut self.bytes, value_rest);

        replace_end(&mut self.last_key, shared_key, key_rest);
        replace_end(&mut self.last_value, shared_value, value_rest);
        self.entries += 1;
        self.weight += entry.weight();
    }

    pub fn last_key(&self) -> &[u8] {
        &self.last_key
    }

    pub fn weight(&self) -> i64 {
        self.weight
    }

    /// Ends the block and returns its last key and its bytes. The next entry starts a new one.
    pub fn finish(&mut self) -> (&[u8], &[u8]) {
        let count = self.restarts.len() as u16;
        let trailer = self.restarts.drain(..).chain([count]);
        self.bytes.extend(trailer.flat_map(u16::to_le_bytes));
        self.entries = 0;
        (&self.last_key, &self.bytes)
    }
}

/// The length of the prefix that two slices share.
fn shared_bytes(left: &[u8], right: &[u8]) -> usize {
    // Eight bytes at a time, and then the rest one by one.
    let words = left.as_chunks::<8>().0.iter().zip(right.as_chunks::<8>().0);
    let start = 8 * words.take_while(|(left, right)| left == right).count();
    let bytes = left[start..].iter().zip(&right[start..]);
    start + bytes.take_while(|(left, right)| left == right).count()
}

/// Keeps the first `kept` bytes, and puts `end` after them.
#[inline]
fn replace_end(bytes: &mut Vec<u8>, kept: usize, end: &[u8]) {
    bytes.truncate(kept);
    append(bytes, end);
}

#[inline]
fn append(bytes: &mut Vec<u8>, end: &[u8]) {
    // Most indexes have no values, and a call to copy nothing is not free.
    if !end.is_empty() {
        bytes.extend_from_slice(end);
    }
}

/// An entry as it is stored, without the bytes that it shares with the one before.
struct StoredEntry<'a> {
    shared_key: usize,
    key_rest: &'a [u8],
    shared_value: usize,
    value_rest: &'a [u8],
    /// Has [`HAS_VALUE`] and [`REPLACES`] in its low bits.
    flags: u64,
}

impl<'a> StoredEntry<'a> {
    #[inline(always)]
    fn read(reader: &mut Reader<'a>) -> Result<StoredEntry<'a>> {
        let shared_key = reader.small()?;
        let key_field = reader.varint()?;
        let value_field = reader.varint()?;
        let shared_value = if key_field & SHARES_VALUE != 0 {
            reader.small()?
        } else {
            0
        };
        let key_rest = reader.take((key_field >> KEY_FLAG_BITS) as usize)?;
        let value_rest = reader.take((value_field >> VALUE_FLAG_BITS) as usize)?;
        Ok(StoredEntry {
            shared_key,
            key_rest,
            shared_value,
            value_rest,
            flags: value_field,
        })
    }

    fn weight(&self) -> i64 {
        i64::from(self.flags & HAS_VALUE != 0) - i64::from(self.flags & REPLACES != 0)
    }
}

/// A reader of a block, placed at one of its entries. A lookup borrows the bytes from redb's
/// cache; a cursor keeps a copy of what it has still to read.
#[derive(Debug)]
pub struct Block<B> {
    bytes: B,
    /// Where the next entry starts.
    next: usize,
    /// Where the entries end and the restarts begin.
    end: usize,
    /// The current entry, with its shared bytes put back.
    key: Vec<u8>,
    value: Vec<u8>,
    flags: u64,
}

impl<'a> Block<&'a [u8]> {
    /// Stands at the first entry whose key is not less than `key`, if the block has one.
    pub fn seek(bytes: &'a [u8], key: &[u8]) -> Result<Option<Self>> {
        let mut block = Block::at_restart_for(bytes, key)?;
        while block.advance()? {
            if *block.key >= *key {
                return Ok(Some(block));
            }
        }
        Ok(None)
    }

    /// Whether `bytes` are a block whose first key is not greater than `key`.
    pub fn starts_at_or_before(bytes: &'a [u8], key: &[u8]) -> bool {
        let mut reader = Reader(bytes);
        let Ok(_earlier_weight) = reader.signed() else {
            return false;
        };
        StoredEntry::read(&mut reader).is_ok_and(|first| first.key_rest <= key)
    }

    /// The weight of the run's entries before `key`, given the block in which `key` would lie.
    pub fn weight_before(bytes: &'a [u8], key: &[u8]) -> Result<i64> {
        let mut block = Block::at_restart_for(bytes, key)?;
        // All entries before the restart count, so their keys need not be put together. The sums
        // wrap, because a damaged block may start with any weight.
        let mut skipped = Reader(bytes.get(..block.next).ok_or_else(damaged)?);
        let mut weight = skipped.signed()?;
        while !skipped.0.is_empty() {
            weight = weight.wrapping_add(StoredEntry::read(&mut skipped)?.weight());
        }
        while block.advance()? && *block.key < *key {
            weight = weight.wrapping_add(block.entry().weight());
        }
        Ok(weight)
    }

    /// About to read the last restart whose key is not greater than `key`, or else the first.
    fn at_restart_for(bytes: &'a [u8], key: &[u8]) -> Result<Self> {
        let mut block = Block::new(bytes)?;
        let (restarts, _) = bytes[block.end..bytes.len() - RESTART_BYTES].as_chunks();
        let beyond = restarts.partition_point(|restart| {
            let restart_key = block.restart_key(read_u16(restart));
            restart_key.is_ok_and(|restart_key| restart_key <= key)
        });
        let restart = restarts.get(beyond.saturating_sub(1)).ok_or_else(damaged)?;
        block.next = read_u16(restart);
        Ok(block)
    }

    fn new(bytes: &'a [u8]) -> Result<Self> {
        let restarts = read_u16(bytes.last_chunk().ok_or_else(damaged)?);
        let trailer_bytes = RESTART_BYTES * (restarts + 1);
        let end = bytes.len().checked_sub(trailer_bytes).ok_or_else(damaged)?;
        Ok(Block {
            bytes,
            next: 0,
            end,
            key: Vec::with_capacity(64),
            value: Vec::with_capacity(64),
            flags: 0,
        })
    }

    /// The key of the restart at `offset`. It shares nothing, so it follows the three fields whole.
    fn restart_key(&self, offset: usize) -> Result<&[u8]> {
        let mut reader = Reader(self.bytes.get(offset..).ok_or_else(damaged)?);
        let _shared_key = reader.varint()?;
        let key_field: usize = reader.small()?;
        let _value_field = reader.varint()?;
        reader.take(key_field >> KEY_FLAG_BITS)
    }

    /// Copies the entries that are still to be read.
    pub fn into_owned(self) -> Block<Vec<u8>> {
        Block {
            bytes: self.bytes[self.next..self.end].to_vec(),
            next: 0,
            end: self.end - self.next,
            key: self.key,
            value: self.value,
            flags: self.flags,
        }
    }
}

impl<B: AsRef<[u8]>> Block<B> {
    /// Moves to the next entry, and says whether there was one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        if self.next >= self.end {
            return Ok(false);
        }
        let mut reader = Reader(&self.bytes.as_ref()[self.next..self.end]);
        let stored = StoredEntry::read(&mut reader)?;
        replace_end(&mut self.key, stored.shared_key, stored.key_rest);
        replace_end(&mut self.value, stored.shared_value, stored.value_rest);
        self.flags = stored.flags;
        self.next = self.end - reader.0.len();
        Ok(true)
    }

    pub fn key(&self) -> &[u8] {
        &self.key
    }

    pub fn entry(&self) -> Entry<'_> {
        let has_value = self.flags & HAS_VALUE != 0;
        Entry {
            key: &self.key,
            value: has_value.then_some(&*self.value),
            replaces: self.flags & REPLACES != 0,
        }
    }
}

/// Visits each key of one block that has a value, with that value.
pub fn visit_block(bytes: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
    let mut block = Block::at_restart_for(bytes, &[])?;
    while block.advance()? {
        let entry = block.entry();
        if let Some(value) = entry.value {
            visit(entry.key, value)?;
        }
    }
    Ok(())
}

#[inline]
fn read_u16(bytes: &[u8; RESTART_BYTES]) -> usize {
    u16::from_le_bytes(*bytes).into()
}
