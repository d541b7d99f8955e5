//! The redb file: its tables, and reading and writing them.
//!
//! redb verifies its checksums only when asked to, and may panic on a damaged page. So each of our values
//! ends in a checksum of its own, and each call into redb is [`guarded`].

mod errors;
mod handle;
mod reader;
mod writer;

use std::ops::Bound;

pub use errors::{closed, failed, guarded, is_guarding};
use errors::{damaged, foreign};
pub use handle::{Handle, initialize, owner};
use pomodb_core::Result;
use pomodb_core::model::cbor;
pub use reader::Reader;
use redb::{ReadableTable, TableDefinition};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
pub use writer::{Appended, Receipt, Writer, wait_for};
use xxhash_rust::xxh3::xxh3_64;

use super::log::Stamp;

type Bytes = &'static [u8];
/// Each other type of key would add a copy of redb's B-tree to the program.
type Table = TableDefinition<'static, Bytes, Bytes>;

const META: Table = TableDefinition::new("pomo/meta");
const SPACES: Table = TableDefinition::new("pomo/spaces");
const CHECKPOINTS: Table = TableDefinition::new("pomo/checkpoints");
const LOG: Table = TableDefinition::new("pomo/log");
const BLOCKS: Table = TableDefinition::new("pomo/blocks");
const NOTES: Table = TableDefinition::new("pomo/peers");

/// Numbers that are never used twice in one replica, and the time of the last epoch.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counters {
    pub epoch: u64,
    pub epoch_time: i64,
    pub next_space: u64,
    pub next_run: u64,
    /// Changes to the notes on peers.
    pub notes: u64,
    /// Writes by processes that share the file, so that each can tell when it is behind.
    pub shared_writes: u64,
}

impl Counters {
    pub fn stamp(&self) -> Stamp {
        Stamp {
            epoch: self.epoch,
            time: self.epoch_time,
        }
    }

    /// Moves on to this epoch, unless it is past.
    pub fn reach(&mut self, stamp: Stamp) {
        (self.epoch, self.epoch_time) =
            (self.epoch.max(stamp.epoch), self.epoch_time.max(stamp.time));
    }
}

pub type ReadBlock<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// What reading needs of the file, whether through a snapshot or a write in progress.
pub trait Storage {
    /// Shows `read` the first block of `run` whose key is not less than `section` and `key` together.
    /// One must exist.
    fn block(&self, run: u64, section: u8, key: &[u8], read: ReadBlock<'_>) -> Result<()>;
    /// The log's row for a commit, if the space has that many.
    fn log_row(&self, space: u64, commit: u64) -> Result<Option<Vec<u8>>>;
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    (xxh3_64(bytes) as u32).to_le_bytes()
}

fn with_checksum(bytes: &[u8]) -> Vec<u8> {
    [bytes, &checksum(bytes)].concat()
}

fn checked(value: &[u8]) -> Result<&[u8]> {
    let whole = value
        .split_last_chunk()
        .filter(|(bytes, sum)| checksum(bytes) == **sum);
    whole
        .map(|(bytes, _)| bytes)
        .ok_or_else(|| damaged("a checksum does not hold"))
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    with_checksum(&cbor::encode(value))
}

fn decode<T: DeserializeOwned>(value: &[u8]) -> Result<T> {
    cbor::decode_trusted(checked(value)?).map_err(damaged)
}

fn row_key(space: u64, commit: u64) -> Vec<u8> {
    [space, commit].map(u64::to_be_bytes).concat()
}

fn block_key(run: u64, section: u8, key: &[u8]) -> Vec<u8> {
    [&run.to_be_bytes(), &[section][..], key].concat()
}

fn find_block(
    table: &impl ReadableTable<Bytes, Bytes>,
    wanted: &[u8],
    read: ReadBlock<'_>,
) -> Result<()> {
    let mut cursor = table.lower_bound(Bound::Included(wanted)).map_err(failed)?;
    let found = cursor.peek_next().map_err(failed)?;
    let found = found.filter(|(key, _)| key.value().starts_with(&wanted[..9]));
    read(checked(
        found
            .ok_or_else(|| damaged("a block is missing"))?
            .1
            .value(),
    )?)
}

fn find_row(
    table: &impl ReadableTable<Bytes, Bytes>,
    space: u64,
    commit: u64,
) -> Result<Option<Vec<u8>>> {
    table
        .get(&*row_key(space, commit))
        .map_err(failed)?
        .map(|row| checked(row.value()).map(<[u8]>::to_vec))
        .transpose()
}
