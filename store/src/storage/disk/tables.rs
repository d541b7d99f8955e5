//! The tables of the redb file, their keys, and the checksum on their values.
//!
//! Numbers in keys take 8 big-endian bytes, so that the rows of one space, or the blocks of one
//! run, are adjacent and in order.

use std::ops::Bound;

use pomodb_core::Result;
use pomodb_core::model::cbor;
use redb::{ReadableTable, TableDefinition};
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use super::errors::{damaged, failed};

pub type Bytes = &'static [u8];
/// All tables map bytes to bytes. Each other type would add a copy of redb's B-tree to the program.
pub type Table = TableDefinition<'static, Bytes, Bytes>;

/// [`FORMAT_KEY`], [`DEVICE_KEY`] and [`COUNTERS_KEY`] → their values.
pub const META: Table = TableDefinition::new("pomo/meta");
/// Space number → its label.
pub const SPACES: Table = TableDefinition::new("pomo/spaces");
/// Space number → its state when its tail was last flushed.
pub const CHECKPOINTS: Table = TableDefinition::new("pomo/checkpoints");
/// Space number and commit number → a row of the log.
pub const LOG: Table = TableDefinition::new("pomo/log");
/// Run number, [`Section`] and a key in it → a block.
pub const BLOCKS: Table = TableDefinition::new("pomo/blocks");
/// A name → a note on a peer, an address or an invitation. Notes are never synced.
pub const NOTES: Table = TableDefinition::new("pomo/peers");

/// Its value is the only one without a checksum, so that any version can read it.
pub const FORMAT_KEY: Bytes = b"format";
pub const DEVICE_KEY: Bytes = b"device";
pub const COUNTERS_KEY: Bytes = b"counters";

/// The run's number and the section, with which a block's key starts.
pub const BLOCK_KEY_PREFIX_BYTES: usize = size_of::<u64>() + 1;
pub const CHECKSUM_BYTES: usize = 4;

/// The two parts of a run on disk.
#[derive(Clone, Copy, Debug)]
pub enum Section {
    /// Blocks of entries, each under its last key.
    Entries = 0,
    /// Pages of the Bloom filter, each under its number.
    Filter = 1,
}

/// Is shown a block where it lies in redb's cache.
pub type ReadBlock<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

fn checksum(bytes: &[u8]) -> [u8; CHECKSUM_BYTES] {
    (xxh3_64(bytes) as u32).to_le_bytes()
}

pub fn with_checksum(bytes: &[u8]) -> Vec<u8> {
    [bytes, &checksum(bytes)].concat()
}

/// A stored value without its checksum, if that holds.
pub fn checked(value: &[u8]) -> Result<&[u8]> {
    match value.split_last_chunk() {
        Some((bytes, sum)) if checksum(bytes) == *sum => Ok(bytes),
        _ => Err(damaged("a checksum does not hold")),
    }
}

/// DAG-CBOR, with a checksum.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    with_checksum(&cbor::encode(value))
}

pub fn decode<T: DeserializeOwned>(value: &[u8]) -> Result<T> {
    cbor::decode_trusted(checked(value)?).map_err(damaged)
}

pub fn row_key(space: u64, commit: u64) -> Vec<u8> {
    [space, commit].map(u64::to_be_bytes).concat()
}

pub fn block_key(run: u64, section: Section, key: &[u8]) -> Vec<u8> {
    [&run.to_be_bytes(), &[section as u8][..], key].concat()
}

/// Shows `read` the first block at or after `wanted`, which is a [`block_key`].
pub fn find_block(
    blocks: &impl ReadableTable<Bytes, Bytes>,
    wanted: &[u8],
    read: ReadBlock<'_>,
) -> Result<()> {
    let mut cursor = blocks
        .lower_bound(Bound::Included(wanted))
        .map_err(failed)?;
    // The next block may be of another run or section.
    let section = &wanted[..BLOCK_KEY_PREFIX_BYTES];
    match cursor.peek_next().map_err(failed)? {
        Some((key, block)) if key.value().starts_with(section) => read(checked(block.value())?),
        _ => Err(damaged("a block is missing")),
    }
}

pub fn find_row(
    log: &impl ReadableTable<Bytes, Bytes>,
    space: u64,
    commit: u64,
) -> Result<Option<Vec<u8>>> {
    match log.get(&*row_key(space, commit)).map_err(failed)? {
        Some(row) => Ok(Some(checked(row.value())?.to_vec())),
        None => Ok(None),
    }
}
