//! One write to the file. Nothing of it lasts unless [`Writer::commit`] succeeds.
//!
//! Most writes only append to the log. A writer therefore holds such rows in memory, and puts off
//! redb's transaction until something else needs it. If nothing does, the caller can
//! [take the rows](Writer::take_rows) and store them with those of other writes, in one `fsync`.
//! A writer on a file that processes share begins its transaction at once, to keep the others out.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::{Arc, OnceLock};

use pomodb_core::Result;
use redb::WriteTransaction;
use serde::Serialize;

use super::Storage;
use super::counters::Counters;
use super::errors::{failed, guarded};
use super::handle::Handle;
use super::locks::{Mode, in_mode};
use super::reader::Reader;
use super::tables::{
    BLOCKS, Bytes, CHECKPOINTS, COUNTERS_KEY, LOG, META, NOTES, ReadBlock, SPACES, Section, Table,
    block_key, encode, find_block, find_row, row_key, with_checksum,
};

/// A row for the log that has not reached redb yet.
#[derive(Debug)]
pub struct Appended {
    key: Vec<u8>,
    /// Ends in its checksum.
    value: Vec<u8>,
}

/// Set once some rows are durable, or never will be.
pub type Receipt = Arc<OnceLock<Result<()>>>;

/// Waits for the rows that a write builds on, if any are on their way to the disk. Fails if they
/// were not stored.
pub fn wait_for(ahead: Option<&Receipt>) -> Result<()> {
    match ahead {
        Some(receipt) => receipt.wait().clone(),
        None => Ok(()),
    }
}

pub struct Writer {
    /// Begun by the first use of a table, at the latest.
    transaction: OnceCell<WriteTransaction>,
    /// What was appended to the log before the transaction began.
    rows: RefCell<Vec<Appended>>,
    /// The receipt for the rows of earlier writes, which must reach the file before this one.
    pub ahead: Option<Receipt>,
    has_written: Cell<bool>,
    database: Arc<Handle>,
    before: Option<FileBefore>,
}

/// The file as it was before a write. Reading it is quicker than reading through the write's
/// transaction, and other threads can do so.
struct FileBefore {
    reader: Arc<Reader>,
    /// Runs from this number on are not in it.
    first_new_run: u64,
}

impl Writer {
    /// If the file `is_shared`, this waits for any other process that is writing.
    pub fn begin(database: Arc<Handle>, is_shared: bool) -> Result<Writer> {
        let transaction = if is_shared {
            OnceCell::from(database.begin_write()?)
        } else {
            OnceCell::new()
        };
        Ok(Writer::new(transaction, database))
    }

    /// Begins redb's transaction at once. `None` if that would have to wait, or the file is open
    /// only for reading.
    pub fn try_begin(database: Arc<Handle>) -> Result<Option<Writer>> {
        let Some(transaction) = database.try_begin_write()? else {
            return Ok(None);
        };
        Ok(Some(Writer::new(OnceCell::from(transaction), database)))
    }

    /// A write of rows that were [taken](Writer::take_rows) from other writers.
    pub fn of_rows(database: Arc<Handle>, rows: Vec<Appended>) -> Writer {
        Writer {
            rows: RefCell::new(rows),
            ..Writer::new(OnceCell::new(), database)
        }
    }

    fn new(transaction: OnceCell<WriteTransaction>, database: Arc<Handle>) -> Writer {
        Writer {
            transaction,
            rows: RefCell::default(),
            ahead: None,
            has_written: Cell::new(false),
            database,
            before: None,
        }
    }

    /// Has the runs numbered below `first_new_run` read from `before`, the file before this write.
    pub fn with_file_before(self, before: Arc<Reader>, first_new_run: u64) -> Writer {
        Writer {
            before: Some(FileBefore {
                reader: before,
                first_new_run,
            }),
            ..self
        }
    }

    /// The file before this write, if `run` is older than this write.
    pub fn before(&self, run: u64) -> Option<&Reader> {
        match &self.before {
            Some(before) if run < before.first_new_run => Some(&before.reader),
            _ => None,
        }
    }

    /// The log's rows, if they are all that was written.
    pub fn take_rows(&self) -> Option<Vec<Appended>> {
        let rows = self.rows.take();
        if rows.is_empty() { None } else { Some(rows) }
    }

    /// Whether a table has been used, so that there may be something to commit. Rows that are
    /// still held in memory do not count.
    pub fn has_written(&self) -> bool {
        self.has_written.get()
    }

    /// redb's transaction. The first call begins it, and moves the held rows into it.
    fn transaction(&self) -> Result<&WriteTransaction> {
        if let Some(transaction) = self.transaction.get() {
            return Ok(transaction);
        }
        // Our rows follow those, and the log must have no gap.
        wait_for(self.ahead.as_ref())?;
        let transaction = self.database.begin_write()?;
        guarded(|| {
            let mut log = transaction.open_table(LOG).map_err(failed)?;
            for row in self.rows.borrow().iter() {
                log.insert(&*row.key, &*row.value).map_err(failed)?;
            }
            Ok(())
        })?;
        // The rows are let go only now, so that a failure above loses none.
        self.rows.take();
        Ok(self.transaction.get_or_init(|| transaction))
    }

    fn with_table<T>(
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
        self.with_table(table, |table| {
            match value {
                Some(value) => table.insert(key, &*value).map_err(failed)?,
                None => table.remove(key).map_err(failed)?,
            };
            Ok(())
        })
    }

    /// Removes the keys that start with a number.
    fn remove_all(&self, table: Table, number: u64) -> Result<()> {
        let start = number.to_be_bytes();
        let end = (number + 1).to_be_bytes();
        self.with_table(table, |table| {
            table
                .retain_in(&start[..]..&end[..], |_, _| false)
                .map_err(failed)
        })
    }

    /// Adds a row to a space's log.
    pub fn append(&self, space: u64, commit: u64, row: &[u8]) -> Result<()> {
        let key = row_key(space, commit);
        let value = with_checksum(row);
        if self.transaction.get().is_some() {
            return self.put(LOG, &key, Some(value));
        }
        self.rows.borrow_mut().push(Appended { key, value });
        Ok(())
    }

    /// Sets a note, or with `None` removes it.
    pub fn put_note(&self, key: &str, note: Option<&[u8]>) -> Result<()> {
        self.put(NOTES, key.as_bytes(), note.map(with_checksum))
    }

    pub fn put_block(&self, run: u64, section: Section, key: &[u8], block: &[u8]) -> Result<()> {
        let key = block_key(run, section, key);
        self.put(BLOCKS, &key, Some(with_checksum(block)))
    }

    pub fn remove_run(&self, run: u64) -> Result<()> {
        self.remove_all(BLOCKS, run)
    }

    pub fn put_counters(&self, counters: Counters) -> Result<()> {
        self.put(META, COUNTERS_KEY, Some(encode(&counters)))
    }

    pub fn put_space(&self, space: u64, label: &impl Serialize) -> Result<()> {
        self.put(SPACES, &space.to_be_bytes(), Some(encode(label)))
    }

    pub fn put_checkpoint(&self, space: u64, checkpoint: &impl Serialize) -> Result<()> {
        self.put(CHECKPOINTS, &space.to_be_bytes(), Some(encode(checkpoint)))
    }

    /// Removes a space's label, checkpoint and log. The caller removes its runs.
    pub fn remove_space(&self, space: u64) -> Result<()> {
        for table in [SPACES, CHECKPOINTS, LOG] {
            self.remove_all(table, space)?;
        }
        Ok(())
    }

    /// Makes the write durable, and returns the file as it now is.
    pub fn commit(self) -> Result<Reader> {
        // Rows may still be held in memory.
        self.transaction()?;
        // From here on, giving up would report as lost what may be stored.
        in_mode(Mode::Unlimited, || {
            if let Some(transaction) = self.transaction.into_inner() {
                guarded(|| transaction.commit().map_err(failed))?;
            }
            Reader::new(&self.database)
        })
    }
}

impl Storage for Writer {
    fn block(&self, run: u64, section: Section, key: &[u8], read: ReadBlock<'_>) -> Result<()> {
        match self.before(run) {
            Some(before) => before.block(run, section, key, read),
            None => self.with_table(BLOCKS, |blocks| {
                find_block(blocks, &block_key(run, section, key), read)
            }),
        }
    }

    fn log_row(&self, space: u64, commit: u64) -> Result<Option<Vec<u8>>> {
        self.with_table(LOG, |log| find_row(log, space, commit))
    }
}
