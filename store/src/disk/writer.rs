//! One write to the file. Nothing of it lasts unless [`Writer::commit`] succeeds.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;

use pomodb_core::Result;
use redb::WriteTransaction;
use serde::Serialize;

use super::{
    BLOCKS, Bytes, CHECKPOINTS, Counters, Handle, LOG, META, NOTES, ReadBlock, Reader, SPACES, Storage,
    Table, block_key, encode, failed, find_block, find_row, guarded, row_key, with_checksum,
};

pub struct Writer {
    /// Begun at the first write at the latest, so that a batch which writes nothing can cost nothing.
    transaction: OnceCell<WriteTransaction>,
    has_written: Cell<bool>,
    database: Arc<Handle>,
    /// The file before this write, where reading is quicker, and the first run that it lacks.
    before: Option<(Arc<Reader>, u64)>,
}

impl Writer {
    /// If the file `is_shared`, this waits for any other process that is writing.
    pub fn begin(database: Arc<Handle>, is_shared: bool) -> Result<Writer> {
        Ok(Writer::new(is_shared.then(|| database.begin_write()).transpose()?, database))
    }

    /// `None` if that would have to wait, or the file is open only for reading.
    pub fn try_begin(database: Arc<Handle>) -> Result<Option<Writer>> {
        Ok(database.try_begin_write()?.map(|transaction| Writer::new(Some(transaction), database)))
    }

    fn new(transaction: Option<WriteTransaction>, database: Arc<Handle>) -> Writer {
        let transaction = transaction.map_or_else(OnceCell::new, OnceCell::from);
        Writer { transaction, has_written: Cell::new(false), database, before: None }
    }

    pub fn after(self, before: Arc<Reader>, first_new_run: u64) -> Writer {
        Writer { before: Some((before, first_new_run)), ..self }
    }

    pub fn has_written(&self) -> bool {
        self.has_written.get()
    }

    fn with<T>(
        &self,
        table: Table,
        work: impl FnOnce(&mut redb::Table<'_, Bytes, Bytes>) -> Result<T>,
    ) -> Result<T> {
        let transaction = match self.transaction.get() {
            Some(transaction) => transaction,
            None => {
                let transaction = self.database.begin_write()?;
                self.transaction.get_or_init(|| transaction)
            }
        };
        self.has_written.set(true);
        guarded(|| work(&mut transaction.open_table(table).map_err(failed)?))
    }

    /// Sets a key's value, which ends in its checksum, or removes the key.
    fn put(&self, table: Table, key: &[u8], value: Option<Vec<u8>>) -> Result<()> {
        self.with(table, |table| {
            match value {
                Some(value) => table.insert(key, &*value).map(drop),
                None => table.remove(key).map(drop),
            }
            .map_err(failed)
        })
    }

    pub fn put_note(&self, key: &str, note: Option<&[u8]>) -> Result<()> {
        self.put(NOTES, key.as_bytes(), note.map(with_checksum))
    }

    pub fn append(&self, space: u64, commit: u64, row: &[u8]) -> Result<()> {
        self.put(LOG, &row_key(space, commit), Some(with_checksum(row)))
    }

    pub fn put_block(&self, run: u64, section: u8, key: &[u8], block: &[u8]) -> Result<()> {
        self.put(BLOCKS, &block_key(run, section, key), Some(with_checksum(block)))
    }

    /// Removes the keys that start with a number.
    fn remove_all(&self, table: Table, number: u64) -> Result<()> {
        let (start, end) = (number.to_be_bytes(), (number + 1).to_be_bytes());
        self.with(table, |table| table.retain_in(&start[..]..&end[..], |_, _| false).map_err(failed))
    }

    pub fn remove_run(&self, run: u64) -> Result<()> {
        self.remove_all(BLOCKS, run)
    }

    pub fn put_counters(&self, counters: Counters) -> Result<()> {
        self.put(META, b"counters", Some(encode(&counters)))
    }

    pub fn put_space(&self, space: u64, description: &impl Serialize) -> Result<()> {
        self.put(SPACES, &space.to_be_bytes(), Some(encode(description)))
    }

    pub fn put_checkpoint(&self, space: u64, checkpoint: &impl Serialize) -> Result<()> {
        self.put(CHECKPOINTS, &space.to_be_bytes(), Some(encode(checkpoint)))
    }

    /// Removes a space's description, checkpoint and log. Its runs are removed one by one.
    pub fn remove_space(&self, space: u64) -> Result<()> {
        [SPACES, CHECKPOINTS, LOG].into_iter().try_for_each(|table| self.remove_all(table, space))
    }

    /// Makes the write durable, and returns the file as it now is.
    pub fn commit(self) -> Result<Reader> {
        guarded(|| self.transaction.into_inner().map_or(Ok(()), WriteTransaction::commit).map_err(failed))?;
        Reader::new(&self.database)
    }
}

impl Storage for Writer {
    fn block(&self, run: u64, section: u8, key: &[u8], read: ReadBlock<'_>) -> Result<()> {
        match &self.before {
            Some((before, first_new_run)) if run < *first_new_run => before.block(run, section, key, read),
            _ => self.with(BLOCKS, |table| find_block(table, &block_key(run, section, key), read)),
        }
    }

    fn log_row(&self, space: u64, commit: u64) -> Result<Option<Vec<u8>>> {
        self.with(LOG, |table| find_row(table, space, commit))
    }
}
