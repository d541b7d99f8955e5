//! Opening a replica, and the settings for that.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, thread};

use pomodb_core::model::{DeviceId, DeviceKey};
use pomodb_core::{Error, ErrorKind, Result};
use redb::backends::{FileBackend, InMemoryBackend};
use redb::{Builder, ConcurrencyMode, DatabaseError, StorageBackend};

use crate::Replica;
use crate::database::Shared;
use crate::host::{Host, random};
use crate::storage::directory::{DATABASE_FILE, DRAFT_FILE, KEY_FILE, io_failed, private_file};
use crate::storage::disk::{Handle, guarded};
use crate::storage::{directory, disk};

const SMALLEST_TAIL_BYTES: usize = 16 * 1024;

/// What other processes may do while a replica is open. See [`Options::sharing`].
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

/// Settings for opening a replica.
///
/// ```
/// # let directory = tempfile::tempdir().unwrap();
/// let replica = pomodb::Options::new().cache_bytes(4 << 20).open(directory.path())?;
/// # Ok::<(), pomodb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    create: bool,
    cache_bytes: usize,
    lock_timeout: Duration,
    device: Option<DeviceKey>,
    pub(crate) host: Host,
    sharing: Sharing,
    verify: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            create: true,
            cache_bytes: 16 << 20,
            lock_timeout: Duration::from_secs(5),
            device: None,
            host: Host::default(),
            sharing: Sharing::Exclusive,
            verify: false,
        }
    }
}

impl Options {
    /// The default settings.
    pub fn new() -> Options {
        Options::default()
    }

    /// Whether to create the replica if the directory holds none. The default is `true`.
    pub fn create(self, create: bool) -> Options {
        Options { create, ..self }
    }

    /// The memory for pages of the file. The default is 16 MiB. Recent index entries take up to
    /// half as much again.
    pub fn cache_bytes(self, cache_bytes: usize) -> Options {
        Options {
            cache_bytes,
            ..self
        }
    }

    /// How long to wait for another process to close the replica. The default is 5 seconds.
    pub fn lock_timeout(self, lock_timeout: Duration) -> Options {
        Options {
            lock_timeout,
            ..self
        }
    }

    /// Uses this Ed25519 secret, from a keychain for example, and keeps no key file. A replica must
    /// always be opened with the key that it was created with.
    pub fn device_key(self, secret: &[u8; 32]) -> Options {
        Options {
            device: Some(DeviceKey::from_secret(secret)),
            ..self
        }
    }

    /// Takes the time, in Unix microseconds, from `clock` instead of the system.
    pub fn clock(self, clock: impl Fn() -> i64 + Send + Sync + 'static) -> Options {
        Options {
            host: Host {
                clock: Arc::new(clock),
                ..self.host
            },
            ..self
        }
    }

    #[doc(hidden)]
    pub fn entropy(self, fill: impl Fn(&mut [u8]) + Send + Sync + 'static) -> Options {
        Options {
            host: Host {
                entropy: Some(Arc::new(fill)),
                ..self.host
            },
            ..self
        }
    }

    /// Whether other processes, such as `pomo` commands, may have the replica open at the same
    /// time. The default is [`Sharing::Exclusive`], which is quicker: reads need not look for
    /// others' writes, and threads share their waits for the disk.
    ///
    /// Subscriptions and nodes notice others' writes at the next read, write or
    /// [`Replica::refresh`].
    pub fn sharing(self, sharing: Sharing) -> Options {
        Options { sharing, ..self }
    }

    /// Whether to read the whole file first, and refuse it unless every page has its checksum. The
    /// default is `false`. [`Space::check`](crate::Space::check) verifies what the pages hold.
    pub fn verify(self, verify: bool) -> Options {
        Options { verify, ..self }
    }

    /// Opens the replica in `directory`.
    pub fn open(self, directory: impl AsRef<Path>) -> Result<Replica> {
        let directory = directory.as_ref();
        let file = directory.join(DATABASE_FILE);
        if self.create && !file.exists() {
            directory::create(directory).map_err(|error| io_failed(directory, error))?;
            // Two processes must not both find no file, and each make one.
            let _creating = directory::lock(directory);
            if !file.exists() {
                let device = self
                    .device
                    .clone()
                    .map_or_else(|| directory::create_key(directory), Ok)?;
                self.clone().create_draft(directory, device)?.close()?;
                let named = fs::rename(directory.join(DRAFT_FILE), &file)
                    .and_then(|()| directory::sync(directory));
                named.map_err(|error| io_failed(&file, error))?;
            }
        }
        let located = |error: Error| error.context(format_args!("{file:?}"));
        let database = self.patiently(directory, || self.open_file(&file))?;
        let device = self.key(directory, Some(disk::owner(&database).map_err(located)?))?;
        // A host may change its working directory before it resumes.
        self.start(
            database,
            device,
            Some(&std::path::absolute(&file).unwrap_or_else(|_| file.clone())),
        )
        .map_err(located)
    }

    /// Makes a replica that lives in memory, and ends with its last handle.
    pub fn in_memory(self) -> Result<Replica> {
        self.open_backend(InMemoryBackend::new())
    }

    /// Opens or creates a replica on a disk that a test controls.
    #[doc(hidden)]
    pub fn open_backend(self, backend: impl StorageBackend) -> Result<Replica> {
        let is_new = backend.len().is_ok_and(|length| length == 0);
        let database = guarded(|| {
            self.builder()
                .create_with_backend(backend)
                .map_err(disk::failed)
        })?
        .into();
        let device = self.device.clone().map_or_else(
            || random().map(|secret| DeviceKey::from_secret(&secret)),
            Ok,
        )?;
        if is_new {
            disk::initialize(&database, device.id())
        } else {
            disk::owner(&database).map(drop)
        }?;
        self.start(database, device, None)
    }

    /// An empty replica under the draft's name.
    pub(crate) fn create_draft(self, directory: &Path, device: DeviceKey) -> Result<Replica> {
        // The indexes hold facts in the clear, so the file is as private as the key.
        let draft = directory.join(DRAFT_FILE);
        let file = private_file()
            .read(true)
            .create(true)
            .truncate(true)
            .open(&draft)
            .map_err(|error| io_failed(&draft, error))?;
        Options {
            device: Some(device),
            sharing: Sharing::Exclusive,
            verify: false,
            ..self
        }
        .open_backend(FileBackend::new(file))
    }

    fn start(self, database: Handle, device: DeviceKey, file: Option<&Path>) -> Result<Replica> {
        Ok(Replica(Arc::new(Shared::open(
            database,
            device,
            self,
            file.map(Path::to_owned),
        )?)))
    }

    pub(crate) fn tail_bytes(&self) -> usize {
        (self.cache_bytes / 2).clamp(SMALLEST_TAIL_BYTES, 1 << 30)
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.sharing != Sharing::Exclusive
    }

    pub(crate) fn reopen(&self, file: &Path) -> Result<Handle> {
        let options = Options {
            verify: false,
            ..self.clone()
        };
        options.patiently(file.parent().unwrap_or(file), || options.open_file(file))
    }

    fn builder(&self) -> Builder {
        let mut builder = Builder::new();
        builder
            .set_cache_size(self.cache_bytes)
            .set_check_integrity_on_open(self.verify);
        if self.is_shared() {
            builder.set_concurrency_mode(ConcurrencyMode::MultiWriter);
        }
        builder
    }

    /// Tries to open the directory's file until no other process is in the way.
    fn patiently(&self, directory: &Path, open: impl Fn() -> Result<Handle>) -> Result<Handle> {
        let (file, started) = (directory.join(DATABASE_FILE), Instant::now());
        if !file
            .try_exists()
            .map_err(|error| io_failed(directory, error))?
        {
            return Err(ErrorKind::NotFound.error(format!(
                "there is no replica in {directory:?}; `pomo init` creates one"
            )));
        }
        loop {
            match guarded(&open) {
                Err(error)
                    if ErrorKind::Locked.matches(&error)
                        && started.elapsed() < self.lock_timeout =>
                {
                    thread::sleep(Duration::from_millis(5));
                }
                outcome => return outcome.map_err(|error| error.context(format_args!("{file:?}"))),
            }
        }
    }

    /// `None` after a crash, when it takes a writer to recover the file.
    fn open_read_only(&self, file: &Path) -> Result<Option<Handle>> {
        if file.metadata().map_err(disk::failed)?.len() == 0 {
            return Err(ErrorKind::Corrupt.error(
                "the replica's file is empty; restore it from a backup, or remove it and join again",
            ));
        }
        match self.builder().open_read_only(file) {
            Err(DatabaseError::RepairAborted) => Ok(None),
            opened => Ok(Some(Handle::ReadOnly(opened.map_err(disk::failed)?))),
        }
    }

    fn open_file(&self, file: &Path) -> Result<Handle> {
        // Merely opening a file to write changes it, so a look comes first.
        let seen = self
            .open_read_only(file)?
            .map(|database| disk::owner(&database).map(|_| database))
            .transpose()?;
        let options = Options {
            verify: self.verify && seen.is_none(),
            ..self.clone()
        };
        match seen.filter(|_| self.sharing == Sharing::ReadOnly) {
            Some(database) => Ok(database),
            None => options
                .builder()
                .open(file)
                .map(Handle::from)
                .map_err(disk::failed),
        }
    }

    /// Opens a file that may be damaged, trusting as little of it as redb allows.
    pub(crate) fn open_to_salvage(&self, directory: &Path) -> Result<Handle> {
        let file = directory.join(DATABASE_FILE);
        let with = |sharing: Sharing| Options {
            sharing,
            verify: false,
            ..self.clone()
        };
        self.patiently(directory, || {
            match guarded(|| with(Sharing::Exclusive).open_least(&file)) {
                // A reader that shares the file does not load its allocator, where the damage may be.
                Err(error) if ErrorKind::Corrupt.matches(&error) => {
                    with(Sharing::ReadOnly).open_read_only(&file)?.ok_or(error)
                }
                opened => opened,
            }
        })
    }

    /// Only to read, if that is possible.
    fn open_least(&self, file: &Path) -> Result<Handle> {
        self.open_read_only(file)?.map_or_else(
            || {
                self.builder()
                    .open(file)
                    .map(Handle::from)
                    .map_err(disk::failed)
            },
            Ok,
        )
    }

    /// The device key, which must be the `owner`'s if that is known.
    pub(crate) fn key(&self, directory: &Path, owner: Option<DeviceId>) -> Result<DeviceKey> {
        let path = directory.join(KEY_FILE);
        let missing = || {
            ErrorKind::DeviceKey.error(format!(
                "{path:?} is missing; restore it, or supply the replica's device key"
            ))
        };
        let device = self
            .device
            .clone()
            .map_or_else(|| directory::read_key(&path)?.ok_or_else(missing), Ok)?;
        match owner.filter(|owner| *owner != device.id()) {
            Some(owner) => Err(ErrorKind::DeviceKey.error(format!(
                "this replica belongs to device {owner}, and the key is that of {}",
                device.id()
            ))),
            None => Ok(device),
        }
    }
}
