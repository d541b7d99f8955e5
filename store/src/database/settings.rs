//! The settings that an open replica keeps, so that it can open its file again after a suspension,
//! and how they are put to redb.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::Duration;

use pomodb_core::Result;
use redb::{Builder, ConcurrencyMode, Database, DatabaseError, ReadOnlyDatabase};

use crate::host::Host;
use crate::host::waiting::Waits;
use crate::storage::disk::locks::SharedFile;

const SMALLEST_TAIL_BYTES: usize = 16 * 1024;
const LARGEST_TAIL_BYTES: usize = 1 << 30;

/// What other processes may do while a replica is open. See
/// [`Options::sharing`](crate::Options::sharing).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Sharing {
    /// They wait to open it.
    Exclusive,
    /// Those that also share it read and write, one write at a time.
    ReadWrite,
    /// The same, for a process that will not write, and so need not wait for one that does.
    ReadOnly,
}

/// The methods of [`Options`](crate::Options) document these fields.
#[derive(Clone, Debug)]
pub struct Settings {
    pub cache_bytes: usize,
    pub lock_timeout: Duration,
    pub host: Host,
    pub sharing: Sharing,
    pub verify: bool,
    pub waits: Waits,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            cache_bytes: 16 << 20,
            lock_timeout: Duration::from_secs(5),
            host: Host::default(),
            sharing: Sharing::Exclusive,
            verify: false,
            waits: Waits::default(),
        }
    }
}

impl Settings {
    /// How much the tails of all spaces may hold before they are written out.
    pub(super) fn tail_bytes(&self) -> usize {
        (self.cache_bytes / 2).clamp(SMALLEST_TAIL_BYTES, LARGEST_TAIL_BYTES)
    }

    pub(super) fn is_shared(&self) -> bool {
        self.sharing != Sharing::Exclusive
    }

    /// A copy that opens the file with this `sharing`, and does not verify its pages first.
    pub fn unverified(&self, sharing: Sharing) -> Settings {
        Settings {
            sharing,
            verify: false,
            ..self.clone()
        }
    }

    pub(super) fn builder(&self) -> Builder {
        let mut builder = Builder::new();
        builder
            .set_cache_size(self.cache_bytes)
            .set_check_integrity_on_open(self.verify);
        if self.is_shared() {
            builder.set_concurrency_mode(ConcurrencyMode::MultiWriter);
        }
        builder
    }

    /// Call it within [`reading`](crate::storage::disk::locks::reading).
    pub(super) fn open_read_only(&self, path: &Path) -> Result<ReadOnlyDatabase, DatabaseError> {
        if !self.is_shared() {
            return self.builder().open_read_only(path);
        }
        let file = SharedFile::new(File::open(path)?, path, &self.waits);
        self.builder().open_read_only_with_backend(file)
    }

    /// Call it within [`locking`](crate::storage::disk::locks::locking), and not for an empty file,
    /// of which it may make a database.
    pub(super) fn open_writable(&self, path: &Path) -> Result<Database, DatabaseError> {
        if !self.is_shared() {
            return self.builder().open(path);
        }
        let file = File::options().read(true).write(true).open(path)?;
        let file = SharedFile::new(file, path, &self.waits);
        self.builder().create_with_backend(file)
    }

    /// Waits for the lock on a directory, which is held until the file is dropped. `None` where a
    /// directory cannot be locked.
    pub fn lock_directory(&self, path: &Path) -> Result<Option<File>> {
        let Ok(directory) = File::open(path) else {
            return Ok(None);
        };
        let mut waiter = self.waits.waiter(Some(path));
        loop {
            match directory.try_lock() {
                Ok(()) => return Ok(Some(directory)),
                Err(TryLockError::WouldBlock) => waiter.pause()?,
                Err(TryLockError::Error(_)) => return Ok(None),
            }
        }
    }
}
