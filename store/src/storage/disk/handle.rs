//! The open file: beginning transactions on it, and the format and the owner that it declares.

use std::sync::{PoisonError, RwLock, RwLockReadGuard};
use std::time::Duration;

use pomodb_core::model::{DeviceId, cbor};
use pomodb_core::{ErrorKind, Result};
use redb::{
    CompactionMode, Database, ReadOnlyDatabase, ReadTransaction, ReadableDatabase, ReadableTable,
    TableError, TransactionError, WriteTransaction,
};

use super::counters::Counters;
use super::errors::{damaged, failed, guarded, not_a_replica};
use super::locks::{ATTEMPT, Mode, in_mode, locking, reading};
use super::tables::{
    BLOCKS, CHECKPOINTS, COUNTERS_KEY, DEVICE_KEY, FORMAT_KEY, LOG, META, NOTES, SPACES, decode,
    encode,
};
use crate::host::waiting::is_busy;

/// The version of everything in the file.
const FORMAT: u64 = 1;
/// How long closing waits for a lock, to mark the file as closed cleanly.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

pub enum Handle {
    /// Only compaction takes the lock exclusively. Writers share it, and redb has them take turns.
    Writable(RwLock<Database>),
    ReadOnly(ReadOnlyDatabase),
}

impl From<Database> for Handle {
    fn from(database: Database) -> Handle {
        Handle::Writable(RwLock::new(database))
    }
}

impl Handle {
    pub(super) fn begin_read(&self) -> Result<ReadTransaction> {
        reading(|| match self {
            Handle::Writable(database) => share(database).begin_read().map_err(failed),
            Handle::ReadOnly(database) => database.begin_read().map_err(failed),
        })
    }

    fn writable(&self) -> Result<&RwLock<Database>> {
        match self {
            Handle::Writable(database) => Ok(database),
            Handle::ReadOnly(_) => {
                Err(ErrorKind::Locked.error("the replica was opened only for reading"))
            }
        }
    }

    /// Begins a write, once any other has ended.
    pub(super) fn begin_write(&self) -> Result<WriteTransaction> {
        let database = share(self.writable()?);
        locking(|| {
            let transaction = database.begin_write().map_err(failed)?;
            Ok(with_quick_repair(transaction))
        })
    }

    /// Begins a write. `None` if that would have to wait, or the file is open only for reading.
    pub(super) fn try_begin_write(&self) -> Result<Option<WriteTransaction>> {
        let Handle::Writable(database) = self else {
            return Ok(None);
        };
        let begin = || match share(database).try_begin_write() {
            Ok(transaction) => Ok(Some(with_quick_repair(transaction))),
            Err(TransactionError::WouldBlock) => Ok(None),
            Err(error) => Err(failed(error)),
        };
        // redb would still wait for the header.
        match in_mode(Mode::Within(ATTEMPT), || locking(begin)) {
            Err(error) if is_busy(&error) => Ok(None),
            outcome => outcome,
        }
    }

    /// Gives the file's free pages back to the system.
    pub fn compact(&self) -> Result<()> {
        let lock = self.writable()?;
        let mut database = lock.write().unwrap_or_else(PoisonError::into_inner);
        locking(|| {
            database.compact(CompactionMode::Maximum).map_err(failed)?;
            Ok(())
        })
    }

    pub fn close(self) -> Result<()> {
        let close = || match self {
            Handle::Writable(lock) => {
                let database = lock.into_inner().unwrap_or_else(PoisonError::into_inner);
                database.close().map_err(failed)
            }
            Handle::ReadOnly(database) => database.close().map_err(failed),
        };
        match in_mode(Mode::Within(CLOSE_TIMEOUT), || locking(close)) {
            // The file is released, and every commit is durable. The next open recovers the rest.
            Err(error) if is_busy(&error) => Ok(()),
            outcome => outcome,
        }
    }
}

fn share(database: &RwLock<Database>) -> RwLockReadGuard<'_, Database> {
    database.read().unwrap_or_else(PoisonError::into_inner)
}

fn with_quick_repair(mut transaction: WriteTransaction) -> WriteTransaction {
    // Without this, opening after a crash walks the whole file. It also commits in two phases, so
    // that recovery does not rest on a checksum over bytes that peers chose.
    transaction.set_quick_repair(true);
    transaction
}

/// The device that the file belongs to. It is an error if the file is not a replica of our format.
pub fn owner(database: &Handle) -> Result<DeviceId> {
    guarded(|| {
        let meta = match database.begin_read()?.open_table(META) {
            Ok(meta) => meta,
            Err(TableError::TableDoesNotExist(_) | TableError::TableTypeMismatch { .. }) => {
                return Err(not_a_replica());
            }
            Err(error) => return Err(failed(error)),
        };
        let get = |key: &[u8]| {
            let value = meta.get(key).map_err(failed)?;
            value.ok_or_else(|| damaged("its description is incomplete"))
        };
        // The format comes first, since another may encode the rest differently.
        let format: u64 = cbor::decode_trusted(get(FORMAT_KEY)?.value()).map_err(damaged)?;
        if format != FORMAT {
            return Err(ErrorKind::Format.error(format!(
                "this replica has format {format}, and this version of PomoDB reads format \
                 {FORMAT}; upgrade PomoDB"
            )));
        }
        decode(get(DEVICE_KEY)?.value())
    })
}

/// Makes the tables of a new replica.
pub fn initialize(database: &Handle, device: DeviceId) -> Result<()> {
    let transaction = database.begin_write()?;
    let mut meta = transaction.open_table(META).map_err(failed)?;
    for (key, value) in [
        (FORMAT_KEY, cbor::encode(&FORMAT)),
        (DEVICE_KEY, encode(&device)),
        (COUNTERS_KEY, encode(&Counters::default())),
    ] {
        meta.insert(key, &*value).map_err(failed)?;
    }
    drop(meta);
    // Opening a table in a write creates it, which a reader could not do.
    for table in [SPACES, CHECKPOINTS, LOG, BLOCKS, NOTES] {
        transaction.open_table(table).map_err(failed)?;
    }
    transaction.commit().map_err(failed)
}
