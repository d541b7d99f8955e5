//! Opening the redb file.
//!
//! Merely opening a file to write changes it. So a file is first opened to read, and one that turns
//! out to be no replica is left as it was. After a crash that is not possible, since it takes a
//! writer to recover the file.

use std::fs::File;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

use pomodb_core::{Error, ErrorKind, Result, lock};
use redb::backends::FileBackend;
use redb::{BackendError, DatabaseError, StorageBackend};

use super::settings::{Settings, Sharing};
use crate::host::waiting::is_refusal;
use crate::storage::directory::{DATABASE_FILE, io_failed};
use crate::storage::disk::locks::{locking, reading};
use crate::storage::disk::{self, Handle, guarded};

/// The files that this process has open, by their canonical paths. The system's lock does not say
/// who holds it, and an error must not blame another process for this one.
static OPEN_HERE: Mutex<Vec<(PathBuf, Weak<Handle>)>> = Mutex::new(Vec::new());

/// Notes that this process has `file` open, for as long as `database` lives.
pub(super) fn note_open(file: &Path, database: &Arc<Handle>) {
    if let Ok(path) = file.canonicalize() {
        let mut open = lock(&OPEN_HERE);
        open.retain(|(_, database)| database.strong_count() > 0);
        open.push((path, Arc::downgrade(database)));
    }
}

fn is_open_here(file: &Path) -> bool {
    let Ok(path) = file.canonicalize() else {
        return false;
    };
    lock(&OPEN_HERE)
        .iter()
        .any(|(open, database)| *open == path && database.strong_count() > 0)
}

fn already_open_here() -> Error {
    ErrorKind::Locked.error(
        "this process has the replica open already; use that handle, close it, or drop all that \
         keeps it open, such as a space, snapshot, transaction, subscription, stream or node",
    )
}

/// Opens the file of the replica in `directory`.
pub fn open(settings: &Settings, directory: &Path) -> Result<Handle> {
    let file = directory.join(DATABASE_FILE);
    retry_while_locked(settings, directory, || open_once(settings, &file))
}

/// Opens the file again after a suspension.
pub(super) fn reopen(settings: &Settings, file: &Path) -> Result<Handle> {
    let settings = settings.unverified(settings.sharing);
    let directory = file.parent().unwrap_or(file);
    retry_while_locked(&settings, directory, || open_once(&settings, file))
}

/// Opens or creates a database in memory, in a file that is open already, or on a test's disk.
pub fn open_backend(settings: &Settings, backend: impl StorageBackend) -> Result<Handle> {
    guarded(|| {
        let database = settings.builder().create_with_backend(backend);
        database.map(Handle::from).map_err(disk::failed)
    })
}

/// Opens a file that may be damaged, without redb. The second handle has the lock that keeps every
/// other user of redb out, until it is closed.
pub fn lock_to_salvage(settings: &Settings, directory: &Path) -> Result<(File, FileBackend)> {
    let path = directory.join(DATABASE_FILE);
    retry_while_locked(settings, directory, || {
        // Nothing is written, but only a file that is open for it can be locked exclusively.
        let file = File::options().read(true).write(true).open(&path);
        let file = file.map_err(disk::failed)?;
        let locked = FileBackend::new(file.try_clone().map_err(disk::failed)?);
        match locked.try_lock_range(Bound::Unbounded, Bound::Unbounded) {
            // Where there are no locks at all, redb opens a file without them too.
            Ok(true) | Err(BackendError::Unsupported) => Ok((file, locked)),
            Ok(false) => Err(disk::failed(DatabaseError::DatabaseAlreadyOpen)),
            Err(error) => Err(ErrorKind::Io.error(format!("it could not be locked: {error}"))),
        }
    })
}

/// Tries to `open` the directory's file until nobody is in the way, or the time is up.
fn retry_while_locked<T>(
    settings: &Settings,
    directory: &Path,
    open: impl Fn() -> Result<T>,
) -> Result<T> {
    let file = directory.join(DATABASE_FILE);
    let mut waiter = settings.waits.waiter(Some(&file));
    waiter = waiter.for_closing(settings.lock_timeout);
    let exists = file
        .try_exists()
        .map_err(|error| io_failed(directory, error))?;
    if !exists {
        return Err(ErrorKind::NotFound.error(format!(
            "there is no replica in {directory:?}; `pomo init` creates one"
        )));
    }
    loop {
        // This is asked first, since our own handle may go between the attempt and its report.
        let was_open_here = is_open_here(&file);
        let error = match guarded(&open) {
            Err(error) if was_open_here && is_refusal(&error) => already_open_here(),
            Ok(database) => return Ok(database),
            Err(error) => error,
        };
        let paused = waiter.pause_after(error);
        paused.map_err(|error| error.context(format_args!("{file:?}")))?;
    }
}

fn open_once(settings: &Settings, file: &Path) -> Result<Handle> {
    let Some(database) = open_to_read(settings, file)? else {
        return open_to_write(settings, file);
    };
    // This fails unless the file is a replica in a format that we know.
    disk::owner(&database)?;
    if settings.sharing == Sharing::ReadOnly {
        return Ok(database);
    }
    // The reader's lock on the file would keep the writer out.
    drop(database);
    // If the pages were to be verified, opening to read has done that.
    open_to_write(&settings.unverified(settings.sharing), file)
}

/// `None` after a crash, when it takes a writer to recover the file.
fn open_to_read(settings: &Settings, file: &Path) -> Result<Option<Handle>> {
    if file.metadata().map_err(disk::failed)?.len() == 0 {
        return Err(ErrorKind::Corrupt.error(
            "the replica's file is empty; restore it from a backup, or remove it and join again",
        ));
    }
    reading(|| match settings.open_read_only(file) {
        Ok(database) => Ok(Some(Handle::ReadOnly(database))),
        Err(DatabaseError::RepairAborted) => Ok(None),
        Err(error) => Err(disk::failed(error)),
    })
}

fn open_to_write(settings: &Settings, file: &Path) -> Result<Handle> {
    let database = locking(|| settings.open_writable(file).map_err(disk::failed))?;
    Ok(Handle::from(database))
}
