//! The redb file: its tables, and reading and writing them. Nothing else touches redb.

use std::cell::{Cell, OnceCell};
use std::fmt;
use std::ops::Bound;
use std::sync::Arc;

use pomodb_core::model::{DeviceId, cbor};
use pomodb_core::{Error, Kind, Result};
use redb::{
    Database, ReadOnlyDatabase, ReadOnlyTable, ReadTransaction, ReadableDatabase, ReadableTable, Table,
    TableDefinition, TableError, TransactionError, WriteTransaction,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::codec::damaged;
use crate::log::Stamp;

/// The version of everything in the file.
const FORMAT: u64 = 1;

const META: TableDefinition<'_, &str, &[u8]> = TableDefinition::new("pomo/meta");
const SPACES: TableDefinition<'_, u64, &[u8]> = TableDefinition::new("pomo/spaces");
const CHECKPOINTS: TableDefinition<'_, u64, &[u8]> = TableDefinition::new("pomo/checkpoints");
const LOG: TableDefinition<'_, (u64, u64), &[u8]> = TableDefinition::new("pomo/log");
const BLOCKS: TableDefinition<'_, &[u8], &[u8]> = TableDefinition::new("pomo/blocks");
const NOTES: TableDefinition<'_, &str, &[u8]> = TableDefinition::new("pomo/peers");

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
        Stamp { epoch: self.epoch, time: self.epoch_time }
    }

    /// Moves on to this epoch, unless it is past.
    pub fn reach(&mut self, stamp: Stamp) {
        (self.epoch, self.epoch_time) = (self.epoch.max(stamp.epoch), self.epoch_time.max(stamp.time));
    }
}

/// The open file.
pub enum Handle {
    Writable(Database),
    ReadOnly(ReadOnlyDatabase),
}

impl Handle {
    fn begin_read(&self) -> Result<ReadTransaction> {
        match self {
            Handle::Writable(database) => database.begin_read(),
            Handle::ReadOnly(database) => database.begin_read(),
        }
        .map_err(failed)
    }

    fn begin_write(&self) -> Result<WriteTransaction> {
        match self {
            Handle::Writable(database) => database.begin_write().map(with_quick_repair).map_err(failed),
            Handle::ReadOnly(_) => Err(Kind::Locked.error("the replica was opened only for reading")),
        }
    }

    pub fn close(self) -> Result<(), redb::DatabaseError> {
        match self {
            Handle::Writable(database) => database.close(),
            Handle::ReadOnly(database) => database.close(),
        }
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

pub fn failed(error: impl Into<redb::Error>) -> Error {
    match error.into() {
        redb::Error::DatabaseClosed => closed(),
        redb::Error::DatabaseAlreadyOpen => {
            Kind::Locked.error("another process has this replica open; stop it, or wait for it to finish")
        }
        redb::Error::Io(error) if error.kind() == std::io::ErrorKind::InvalidData => foreign(),
        redb::Error::PreviousIo => Kind::Io.error("an earlier read or write failed; open the replica again"),
        redb::Error::Io(error) => Kind::Io.error(format!("the replica's file could not be used: {error}")),
        redb::Error::UpgradeRequired(_) => foreign(),
        other => Kind::Corrupt.error(format!("the replica's file is damaged: {other}")),
    }
}

pub fn closed() -> Error {
    Kind::Closed.error("the replica has been closed")
}

fn foreign() -> Error {
    Kind::Format.error("this file is not a PomoDB replica")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    cbor::decode_trusted(bytes)
        .map_err(|cause| Kind::Corrupt.error(format!("the replica's file is damaged: {cause}")))
}

fn meta<T: DeserializeOwned>(transaction: &ReadTransaction, key: &str) -> Result<T> {
    let table = transaction.open_table(META).map_err(failed)?;
    decode(table.get(key).map_err(failed)?.ok_or_else(foreign)?.value())
}

/// The device that the file belongs to, or `None` for a file with nothing in it yet.
pub fn owner(database: &Handle) -> Result<Option<DeviceId>> {
    let transaction = database.begin_read()?;
    if let Err(TableError::TableDoesNotExist(_)) = transaction.open_table(META) {
        let blank = transaction.list_tables().map_err(failed)?.next().is_none();
        return if blank { Ok(None) } else { Err(foreign()) };
    }
    match meta(&transaction, "format")? {
        FORMAT => meta(&transaction, "device").map(Some),
        other => Err(Kind::Format.error(format!(
            "this replica has format {other}, and this version of PomoDB reads format {FORMAT}; upgrade PomoDB"
        ))),
    }
}

/// Makes the tables of a new replica.
pub fn initialize(database: &Handle, device: DeviceId) -> Result<()> {
    let transaction = database.begin_write()?;
    let mut table = transaction.open_table(META).map_err(failed)?;
    let counters = cbor::encode(&Counters::default());
    for (key, value) in
        [("format", cbor::encode(&FORMAT)), ("device", cbor::encode(&device)), ("counters", counters)]
    {
        table.insert(key, &*value).map_err(failed)?;
    }
    drop(table);
    transaction.open_table(SPACES).map_err(failed)?;
    transaction.open_table(CHECKPOINTS).map_err(failed)?;
    transaction.open_table(LOG).map_err(failed)?;
    transaction.open_table(BLOCKS).map_err(failed)?;
    transaction.open_table(NOTES).map_err(failed)?;
    transaction.commit().map_err(failed)
}

fn with_quick_repair(mut transaction: WriteTransaction) -> WriteTransaction {
    // Without this, opening after a crash walks the whole file. It also commits in two phases, so
    // that recovery does not rest on a checksum over bytes that peers chose.
    transaction.set_quick_repair(true);
    transaction
}

fn block_key(run: u64, section: u8, key: &[u8]) -> Vec<u8> {
    [&run.to_be_bytes(), &[section][..], key].concat()
}

fn find_block(
    table: &impl ReadableTable<&'static [u8], &'static [u8]>,
    wanted: &[u8],
    read: ReadBlock<'_>,
) -> Result<()> {
    let mut cursor = table.lower_bound(Bound::Included(wanted)).map_err(failed)?;
    let found = cursor.peek_next().map_err(failed)?;
    let found = found.filter(|(key, _)| key.value().starts_with(&wanted[..9]));
    read(found.ok_or_else(damaged)?.1.value())
}

fn find_row(
    table: &impl ReadableTable<(u64, u64), &'static [u8]>,
    key: (u64, u64),
) -> Result<Option<Vec<u8>>> {
    Ok(table.get(key).map_err(failed)?.map(|row| row.value().to_vec()))
}

/// The file as it was after one commit.
pub struct Reader {
    transaction: ReadTransaction,
    blocks: ReadOnlyTable<&'static [u8], &'static [u8]>,
}

impl Reader {
    pub fn new(database: &Handle) -> Result<Reader> {
        let transaction = database.begin_read()?;
        Ok(Reader { blocks: transaction.open_table(BLOCKS).map_err(failed)?, transaction })
    }

    pub fn counters(&self) -> Result<Counters> {
        meta(&self.transaction, "counters")
    }

    /// The notes whose keys start with `prefix`.
    pub fn notes(&self, prefix: &str) -> Result<Vec<(String, Vec<u8>)>> {
        let table = self.transaction.open_table(NOTES).map_err(failed)?;
        let rows = table.range(prefix..).map_err(failed)?.map(|row| {
            row.map(|(key, note)| (key.value().to_owned(), note.value().to_vec())).map_err(failed)
        });
        rows.take_while(|row| row.as_ref().map_or(true, |(key, _)| key.starts_with(prefix))).collect()
    }

    /// Each space's number, description, and checkpoint if it has one.
    pub fn spaces<S: DeserializeOwned, C: DeserializeOwned>(&self) -> Result<Vec<(u64, S, Option<C>)>> {
        let spaces = self.transaction.open_table(SPACES).map_err(failed)?;
        let checkpoints = self.transaction.open_table(CHECKPOINTS).map_err(failed)?;
        let rows = spaces.iter().map_err(failed)?.map(|row| {
            let (number, space) = row.map_err(failed)?;
            let checkpoint = checkpoints.get(number.value()).map_err(failed)?;
            Ok((
                number.value(),
                decode(space.value())?,
                checkpoint.map(|row| decode(row.value())).transpose()?,
            ))
        });
        rows.collect()
    }
}

impl Storage for Reader {
    fn block(&self, run: u64, section: u8, key: &[u8], read: ReadBlock<'_>) -> Result<()> {
        find_block(&self.blocks, &block_key(run, section, key), read)
    }

    fn log_row(&self, space: u64, commit: u64) -> Result<Option<Vec<u8>>> {
        find_row(&self.transaction.open_table(LOG).map_err(failed)?, (space, commit))
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Reader")
    }
}

/// One write to the file. Nothing of it lasts unless [`Writer::commit`] succeeds.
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
        let Handle::Writable(writable) = &*database else { return Ok(None) };
        match writable.try_begin_write() {
            Err(TransactionError::WouldBlock) => Ok(None),
            begun => Ok(Some(Writer::new(Some(with_quick_repair(begun.map_err(failed)?)), database))),
        }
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

    fn table<K: redb::Key>(
        &self,
        table: TableDefinition<'_, K, &'static [u8]>,
    ) -> Result<Table<'_, K, &'static [u8]>> {
        let transaction = match self.transaction.get() {
            Some(transaction) => transaction,
            None => {
                let transaction = self.database.begin_write()?;
                self.transaction.get_or_init(|| transaction)
            }
        };
        self.has_written.set(true);
        transaction.open_table(table).map_err(failed)
    }

    pub fn put_note(&self, key: &str, note: Option<&[u8]>) -> Result<()> {
        match note {
            Some(note) => self.table(NOTES)?.insert(key, note).map(drop),
            None => self.table(NOTES)?.remove(key).map(drop),
        }
        .map_err(failed)
    }

    pub fn append(&self, space: u64, commit: u64, row: &[u8]) -> Result<()> {
        self.table(LOG)?.insert((space, commit), row).map(drop).map_err(failed)
    }

    pub fn put_block(&self, run: u64, section: u8, key: &[u8], block: &[u8]) -> Result<()> {
        self.table(BLOCKS)?.insert(&*block_key(run, section, key), block).map(drop).map_err(failed)
    }

    pub fn remove_run(&self, run: u64) -> Result<()> {
        let (start, end) = (run.to_be_bytes(), (run + 1).to_be_bytes());
        self.table(BLOCKS)?.retain_in(&start[..]..&end[..], |_, _| false).map_err(failed)
    }

    pub fn put_counters(&self, counters: Counters) -> Result<()> {
        self.table(META)?.insert("counters", &*cbor::encode(&counters)).map(drop).map_err(failed)
    }

    pub fn put_space(&self, space: u64, description: &impl Serialize) -> Result<()> {
        self.table(SPACES)?.insert(space, &*cbor::encode(description)).map(drop).map_err(failed)
    }

    pub fn put_checkpoint(&self, space: u64, checkpoint: &impl Serialize) -> Result<()> {
        self.table(CHECKPOINTS)?.insert(space, &*cbor::encode(checkpoint)).map(drop).map_err(failed)
    }

    /// Removes a space's description, checkpoint and log. Its runs are removed one by one.
    pub fn remove_space(&self, space: u64) -> Result<()> {
        self.table(SPACES)?.remove(space).map_err(failed)?;
        self.table(CHECKPOINTS)?.remove(space).map_err(failed)?;
        self.table(LOG)?.retain_in((space, 0)..=(space, u64::MAX), |_, _| false).map_err(failed)
    }

    /// Makes the write durable, and returns the file as it now is.
    pub fn commit(self) -> Result<Reader> {
        self.transaction.into_inner().map_or(Ok(()), WriteTransaction::commit).map_err(failed)?;
        Reader::new(&self.database)
    }
}

impl Storage for Writer {
    fn block(&self, run: u64, section: u8, key: &[u8], read: ReadBlock<'_>) -> Result<()> {
        match &self.before {
            Some((before, first_new_run)) if run < *first_new_run => before.block(run, section, key, read),
            _ => find_block(&self.table(BLOCKS)?, &block_key(run, section, key), read),
        }
    }

    fn log_row(&self, space: u64, commit: u64) -> Result<Option<Vec<u8>>> {
        find_row(&self.table(LOG)?, (space, commit))
    }
}
