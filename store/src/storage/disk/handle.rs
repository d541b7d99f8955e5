//! The open file, and whose it is.

use std::sync::{PoisonError, RwLock};

use pomodb_core::model::{DeviceId, cbor};
use pomodb_core::{ErrorKind, Result};
use redb::{
    CompactionMode, Database, ReadOnlyDatabase, ReadTransaction, ReadableDatabase, ReadableTable,
    TableError, TransactionError, WriteTransaction,
};

use super::{
    BLOCKS, CHECKPOINTS, Counters, LOG, META, NOTES, SPACES, damaged, decode, encode, failed,
    foreign, guarded,
};

/// The version of everything in the file.
const FORMAT: u64 = 1;

pub enum Handle {
    /// Only compaction needs it to itself.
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
        match self {
            Handle::Writable(database) => database
                .read()
                .unwrap_or_else(PoisonError::into_inner)
                .begin_read(),
            Handle::ReadOnly(database) => database.begin_read(),
        }
        .map_err(failed)
    }

    fn writable(&self) -> Result<&RwLock<Database>> {
        match self {
            Handle::Writable(database) => Ok(database),
            Handle::ReadOnly(_) => {
                Err(ErrorKind::Locked.error("the replica was opened only for reading"))
            }
        }
    }

    pub(super) fn begin_write(&self) -> Result<WriteTransaction> {
        let database = self
            .writable()?
            .read()
            .unwrap_or_else(PoisonError::into_inner);
        guarded(|| {
            database
                .begin_write()
                .map(with_quick_repair)
                .map_err(failed)
        })
    }

    /// `None` if that would have to wait, or the file is open only for reading.
    pub(super) fn try_begin_write(&self) -> Result<Option<WriteTransaction>> {
        let Ok(database) = self.writable() else {
            return Ok(None);
        };
        guarded(|| {
            match database
                .read()
                .unwrap_or_else(PoisonError::into_inner)
                .try_begin_write()
            {
                Err(TransactionError::WouldBlock) => Ok(None),
                begun => begun.map(with_quick_repair).map(Some).map_err(failed),
            }
        })
    }

    pub fn compact(&self) -> Result<()> {
        let mut database = self
            .writable()?
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        guarded(|| {
            database
                .compact(CompactionMode::Maximum)
                .map(drop)
                .map_err(failed)
        })
    }

    pub fn close(self) -> Result<()> {
        guarded(|| {
            match self {
                Handle::Writable(database) => database
                    .into_inner()
                    .unwrap_or_else(PoisonError::into_inner)
                    .close(),
                Handle::ReadOnly(database) => database.close(),
            }
            .map_err(failed)
        })
    }
}

fn with_quick_repair(mut transaction: WriteTransaction) -> WriteTransaction {
    // Without this, opening after a crash walks the whole file. It also commits in two phases, so
    // that recovery does not rest on a checksum over bytes that peers chose.
    transaction.set_quick_repair(true);
    transaction
}

/// The device that the file belongs to.
pub fn owner(database: &Handle) -> Result<DeviceId> {
    guarded(|| {
        let table = match database.begin_read()?.open_table(META) {
            Err(TableError::TableDoesNotExist(_) | TableError::TableTypeMismatch { .. }) => {
                return Err(foreign());
            }
            table => table.map_err(failed)?,
        };
        let get = |key: &str| {
            table
                .get(key.as_bytes())
                .map_err(failed)?
                .ok_or_else(|| damaged("its description is incomplete"))
        };
        match cbor::decode_trusted(get("format")?.value()).map_err(damaged)? {
            FORMAT => decode(get("device")?.value()),
            other => Err(ErrorKind::Format.error(format!(
                "this replica has format {other}, and this version of PomoDB reads format {FORMAT}; upgrade PomoDB"
            ))),
        }
    })
}

/// Makes the tables of a new replica.
pub fn initialize(database: &Handle, device: DeviceId) -> Result<()> {
    let transaction = database.begin_write()?;
    let mut table = transaction.open_table(META).map_err(failed)?;
    for (key, value) in [
        ("format", cbor::encode(&FORMAT)),
        ("device", encode(&device)),
        ("counters", encode(&Counters::default())),
    ] {
        table.insert(key.as_bytes(), &*value).map_err(failed)?;
    }
    drop(table);
    transaction.open_table(SPACES).map_err(failed)?;
    transaction.open_table(CHECKPOINTS).map_err(failed)?;
    transaction.open_table(LOG).map_err(failed)?;
    transaction.open_table(BLOCKS).map_err(failed)?;
    transaction.open_table(NOTES).map_err(failed)?;
    transaction.commit().map_err(failed)
}
