//! The file as it was at one moment. Later writes do not show, and do not wait for the reader.

use std::fmt;

use pomodb_core::Result;
use redb::{ReadOnlyTable, ReadTransaction, ReadableTable};
use serde::de::DeserializeOwned;

use super::Storage;
use super::counters::Counters;
use super::errors::{damaged, failed, guarded};
use super::handle::Handle;
use super::tables::{
    BLOCKS, Bytes, CHECKPOINTS, COUNTERS_KEY, LOG, META, NOTES, ReadBlock, SPACES, Section, Table,
    block_key, checked, decode, find_block, find_row,
};

/// One read transaction of redb.
pub struct Reader {
    transaction: ReadTransaction,
    /// Kept open, since nearly every read is of a block. The log can be read without this table,
    /// so a failure to open it is reported only when a block is read.
    blocks: Result<ReadOnlyTable<Bytes, Bytes>>,
}

impl Reader {
    pub fn new(database: &Handle) -> Result<Reader> {
        let transaction = guarded(|| database.begin_read())?;
        let blocks = guarded(|| transaction.open_table(BLOCKS).map_err(failed));
        Ok(Reader {
            transaction,
            blocks,
        })
    }

    fn with_table<T>(
        &self,
        table: Table,
        read: impl FnOnce(ReadOnlyTable<Bytes, Bytes>) -> Result<T>,
    ) -> Result<T> {
        guarded(|| read(self.transaction.open_table(table).map_err(failed)?))
    }

    pub fn counters(&self) -> Result<Counters> {
        self.with_table(META, |meta| {
            match meta.get(COUNTERS_KEY).map_err(failed)? {
                Some(counters) => decode(counters.value()),
                None => Err(damaged("its counters are missing")),
            }
        })
    }

    /// The key and the content of each note whose key starts with `prefix`.
    pub fn notes(&self, prefix: &str) -> Result<Vec<(String, Vec<u8>)>> {
        self.with_table(NOTES, |table| {
            let mut notes = Vec::new();
            for row in table.range(prefix.as_bytes()..).map_err(failed)? {
                let (key, note) = row.map_err(failed)?;
                if !key.value().starts_with(prefix.as_bytes()) {
                    break;
                }
                let key = String::from_utf8_lossy(key.value()).into_owned();
                notes.push((key, checked(note.value())?.to_vec()));
            }
            Ok(notes)
        })
    }

    /// The label of each space. Its type belongs to a higher layer, as does a checkpoint's.
    pub fn labels<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        self.with_table(SPACES, |spaces| {
            let mut labels = Vec::new();
            for row in spaces.iter().map_err(failed)? {
                let (_, label) = row.map_err(failed)?;
                labels.push(decode(label.value())?);
            }
            Ok(labels)
        })
    }

    /// `None` if the space's tail has never been flushed.
    pub fn checkpoint<T: DeserializeOwned>(&self, space: u64) -> Result<Option<T>> {
        self.with_table(CHECKPOINTS, |checkpoints| {
            match checkpoints.get(&space.to_be_bytes()[..]).map_err(failed)? {
                Some(checkpoint) => Ok(Some(decode(checkpoint.value())?)),
                None => Ok(None),
            }
        })
    }
}

impl Storage for Reader {
    fn block(&self, run: u64, section: Section, key: &[u8], read: ReadBlock<'_>) -> Result<()> {
        guarded(|| {
            let blocks = self.blocks.as_ref().map_err(Clone::clone)?;
            find_block(blocks, &block_key(run, section, key), read)
        })
    }

    fn log_row(&self, space: u64, commit: u64) -> Result<Option<Vec<u8>>> {
        self.with_table(LOG, |log| find_row(&log, space, commit))
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Reader")
    }
}
