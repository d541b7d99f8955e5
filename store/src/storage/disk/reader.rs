//! The file as it was after one commit.

use std::fmt;

use pomodb_core::Result;
use redb::{ReadOnlyTable, ReadTransaction, ReadableTable};
use serde::de::DeserializeOwned;

use super::{
    BLOCKS, Bytes, CHECKPOINTS, Counters, Handle, LOG, META, NOTES, ReadBlock, SPACES, Storage,
    Table, block_key, checked, damaged, decode, failed, find_block, find_row, guarded,
};

pub struct Reader {
    transaction: ReadTransaction,
    /// A file can be repaired without it, so its failure waits until a block is read.
    blocks: Result<ReadOnlyTable<Bytes, Bytes>>,
}

impl Reader {
    pub fn new(database: &Handle) -> Result<Reader> {
        let transaction = guarded(|| database.begin_read())?;
        Ok(Reader {
            blocks: guarded(|| transaction.open_table(BLOCKS).map_err(failed)),
            transaction,
        })
    }

    fn read<T>(
        &self,
        table: Table,
        read: impl FnOnce(ReadOnlyTable<Bytes, Bytes>) -> Result<T>,
    ) -> Result<T> {
        guarded(|| read(self.transaction.open_table(table).map_err(failed)?))
    }

    pub fn counters(&self) -> Result<Counters> {
        self.read(META, |table| {
            decode(
                table
                    .get(&b"counters"[..])
                    .map_err(failed)?
                    .ok_or_else(|| damaged("its counters are missing"))?
                    .value(),
            )
        })
    }

    /// The notes whose keys start with `prefix`.
    pub fn notes(&self, prefix: &str) -> Result<Vec<(String, Vec<u8>)>> {
        self.read(NOTES, |table| {
            let rows = table
                .range(prefix.as_bytes()..)
                .map_err(failed)?
                .map(|row| row.map_err(failed));
            let rows = rows.take_while(|row| {
                row.as_ref()
                    .map_or(true, |(key, _)| key.value().starts_with(prefix.as_bytes()))
            });
            rows.map(|row| {
                row.and_then(|(key, note)| {
                    Ok((
                        String::from_utf8_lossy(key.value()).into_owned(),
                        checked(note.value())?.to_vec(),
                    ))
                })
            })
            .collect()
        })
    }

    /// Each space's description.
    pub fn labels<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        self.read(SPACES, |table| {
            table
                .iter()
                .map_err(failed)?
                .map(|row| decode(row.map_err(failed)?.1.value()))
                .collect()
        })
    }

    pub fn checkpoint<T: DeserializeOwned>(&self, space: u64) -> Result<Option<T>> {
        self.read(CHECKPOINTS, |table| {
            table
                .get(&space.to_be_bytes()[..])
                .map_err(failed)?
                .map(|row| decode(row.value()))
                .transpose()
        })
    }
}

impl Storage for Reader {
    fn block(&self, run: u64, section: u8, key: &[u8], read: ReadBlock<'_>) -> Result<()> {
        guarded(|| {
            find_block(
                self.blocks.as_ref().map_err(Clone::clone)?,
                &block_key(run, section, key),
                read,
            )
        })
    }

    fn log_row(&self, space: u64, commit: u64) -> Result<Option<Vec<u8>>> {
        self.read(LOG, |table| find_row(&table, space, commit))
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Reader")
    }
}
