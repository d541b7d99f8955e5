//! One write to the file. Nothing of it lasts unless [`Writer::commit`] succeeds.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::{Arc, OnceLock};

use pomodb_core::Result;
use redb::WriteTransaction;
use serde::Serialize;

use super::{
    BLOCKS, Bytes, CHECKPOINTS, Counters, Handle, LOG, META, NOTES, ReadBlock, Reader, SPACES,
    Storage, Table, block_key, encode, failed, find_block, find_row, guarded, row_key,
    with_checksum,
};

/// The key and value of a row for the log.
pub type Appended = (Vec<u8>, Vec<u8>);

/// Set once some rows are durable, or never will be.
pub type Receipt = Arc<OnceLock<Result<()>>>;

/// Waits for the rows that a write builds on, if any are on their way, and fails if they were not stored.
pub fn wait_for(ahead: Option<&Receipt>) -> Result<()> {
    ahead.map_or(Ok(()), |receipt| receipt.wait().clone())
}

pub struct Writer {
    /// Begun when something besides the log is written, at the latest. Until then the log's rows wait.
    transaction: OnceCell<WriteTransaction>,
    rows: RefCell<Vec<Appended>>,
    /// For rows that must reach the file first.
    pub ahead: Option<Receipt>,
    has_written: Cell<bool>,
    database: Arc<Handle>,
    /// The file before this write, where reading is quicker, and the first run that it lacks.
    before: Option<(Arc<Reader>, u64)>,
}

impl Writer {
    /// If the file `is_shared`, this waits for any other process that is writing.
    pub fn begin(database: Arc<Handle>, is_shared: bool) -> Result<Writer> {
        Ok(Writer::new(
            is_shared.then(|| database.begin_write()).transpose()?,
            database,
        ))
    }

    /// `None` if that would have to wait, or the file is open only for reading.
    pub fn try_begin(database: Arc<Handle>) -> Result<Option<Writer>> {
        Ok(database
            .try_begin_write()?
            .map(|transaction| Writer::new(Some(transaction), database)))
    }

    fn new(transaction: Option<WriteTransaction>, database: Arc<Handle>) -> Writer {
        let transaction = transaction.map_or_else(OnceCell::new, OnceCell::from);
        Writer {
            transaction,
            rows: RefCell::default(),
            ahead: None,
            has_written: Cell::new(false),
            database,
            before: None,
        }
    }

    pub fn of_rows(database: Arc<Handle>, rows: Vec<Appended>) -> Writer {
        Writer {
            rows: rows.into(),
            ..Writer::new(None, database)
        }
    }

    /// The log's rows, if they are all that was written.
    pub fn take_rows(&self) -> Option<Vec<Appended>> {
        Some(self.rows.take()).filter(|rows| !rows.is_empty())
    }

    fn transaction(&self) -> Result<&WriteTransaction> {
        if let Some(transaction) = self.transaction.get() {
            return Ok(transaction);
        }
        wait_for(self.ahead.as_ref())?;
        let transaction = self.database.begin_write()?;
        guarded(|| {
            let mut log = transaction.open_table(LOG).map_err(failed)?;
            self.rows
                .borrow()
                .iter()
                .try_for_each(|(key, row)| log.insert(&**key, &**row).map(drop).map_err(failed))
        })?;
        self.rows.take();
        Ok(self.transaction.get_or_init(|| transaction))
    }

    pub fn after(self, before: Arc<Reader>, first_new_run: u64) -> Writer {
        Writer {
            before: Some((before, first_new_run)),
            ..self
        }
    }

    /// The file before this write, if it had this run.
    pub fn before(&self, run: u64) -> Option<&Reader> {
        self.before
            .as_ref()
            .filter(|(_, first_new_run)| run < *first_new_run)
            .map(|(before, _)| &**before)
    }

    pub fn has_written(&self) -> bool {
        self.has_written.get()
    }

    fn with<T>(
        &self,
        table: Table,
        work: impl FnOnce(&mut redb::Table<'_, Bytes, Bytes>) -> Result<T>,
    ) -> Result<T> {
        let transaction = self.transaction()?;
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
        let (key, row) = (row_key(space, commit), with_checksum(row));
        if self.transaction.get().is_some() {
            return self.put(LOG, &key, Some(row));
        }
        self.rows.borrow_mut().push((key, row));
        Ok(())
    }

    pub fn put_block(&self, run: u64, section: u8, key: &[u8], block: &[u8]) -> Result<()> {
        self.put(
            BLOCKS,
            &block_key(run, section, key),
            Some(with_checksum(block)),
        )
    }

    /// Removes the keys that start with a number.
    fn remove_all(&self, table: Table, number: u64) -> Result<()> {
        let (start, end) = (number.to_be_bytes(), (number + 1).to_be_bytes());
        self.with(table, |table| {
            table
                .retain_in(&start[..]..&end[..], |_, _| false)
                .map_err(failed)
        })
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
        [SPACES, CHECKPOINTS, LOG]
            .into_iter()
            .try_for_each(|table| self.remove_all(table, space))
    }

    /// Makes the write durable, and returns the file as it now is.
    pub fn commit(self) -> Result<Reader> {
        self.transaction()?;
        guarded(|| {
            self.transaction
                .into_inner()
                .map_or(Ok(()), WriteTransaction::commit)
                .map_err(failed)
        })?;
        Reader::new(&self.database)
    }
}

impl Storage for Writer {
    fn block(&self, run: u64, section: u8, key: &[u8], read: ReadBlock<'_>) -> Result<()> {
        match self.before(run) {
            Some(before) => before.block(run, section, key, read),
            None => self.with(BLOCKS, |table| {
                find_block(table, &block_key(run, section, key), read)
            }),
        }
    }

    fn log_row(&self, space: u64, commit: u64) -> Result<Option<Vec<u8>>> {
        self.with(LOG, |table| find_row(table, space, commit))
    }
}
