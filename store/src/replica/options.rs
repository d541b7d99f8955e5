//! Creating and opening a replica, and the settings for that.
//!
//! A new file is made under a draft's name, and renamed once it is whole. So a crash leaves either
//! no replica or a sound one.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pomodb_core::model::{DeviceId, DeviceKey};
use pomodb_core::{Error, ErrorKind, Result};
use redb::StorageBackend;
use redb::backends::{FileBackend, InMemoryBackend};

use super::{Replica, patience};
use crate::database::{Settings, Shared, Sharing, file};
use crate::host::holder::Holder;
use crate::host::random;
use crate::read::cancel::Cancel;
use crate::storage::directory::{self, DATABASE_FILE, DRAFT_FILE, KEY_FILE, io_failed};
use crate::storage::disk::{self, Handle};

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
    pub(super) accept_loss: bool,
    /// The application's key, which takes the place of the key file.
    device: Option<DeviceKey>,
    pub(super) settings: Settings,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            create: true,
            accept_loss: false,
            device: None,
            settings: Settings::default(),
        }
    }
}

impl Options {
    /// The default settings.
    pub fn new() -> Options {
        Options::default()
    }

    /// Whether to create the replica if the directory holds none. The default is `true`.
    pub fn create(mut self, create: bool) -> Options {
        self.create = create;
        self
    }

    /// The memory for pages of the file. The default is 16 MiB. Recent index entries take up to
    /// half as much again.
    pub fn cache_bytes(mut self, cache_bytes: usize) -> Options {
        self.settings.cache_bytes = cache_bytes;
        self
    }

    /// How long to wait for whoever has the replica open to close it. The default is 5 seconds.
    pub fn lock_timeout(mut self, lock_timeout: Duration) -> Options {
        self.settings.lock_timeout = lock_timeout;
        self
    }

    /// How long to wait for another writer: a transaction on another thread, or a process that
    /// [shares](Options::sharing) the replica. The default is for ever.
    ///
    /// It applies to each call that must wait, such as beginning a transaction, opening to write,
    /// compacting, suspending or closing, and to a sync node's writes. The call then fails with
    /// [`ErrorKind::Locked`], has changed nothing, and names the [`Holder`].
    /// [`Patience`](crate::Patience) sets another limit for single calls.
    pub fn write_timeout(mut self, write_timeout: Duration) -> Options {
        self.settings.waits.limits.timeout = Some(write_timeout);
        self
    }

    /// Once `cancel` is thrown, a wait to open or to write that lasts half a second fails with
    /// [`ErrorKind::Cancelled`]. Other calls go on working, so a program can still stop in order.
    pub fn cancel_on(mut self, cancel: &Cancel) -> Options {
        patience::cancel_on(&mut self.settings.waits.limits, cancel);
        self
    }

    /// Tells `observer` whom the replica waits for, once a wait to open or to write has lasted a
    /// second, and again if that changes. It gets `None` when no thread waits any more.
    ///
    /// It runs on a waiting thread, with locks held, and so must not use the replica.
    pub fn on_wait(
        mut self,
        observer: impl Fn(Option<&Holder>) + Send + Sync + 'static,
    ) -> Options {
        self.settings.waits.observer = Some(Arc::new(observer));
        self
    }

    /// Uses this Ed25519 secret, from a keychain for example, and keeps no key file. A replica must
    /// always be opened with the key that it was created with.
    pub fn device_key(mut self, secret: &[u8; 32]) -> Options {
        self.device = Some(DeviceKey::from_secret(secret));
        self
    }

    /// Takes the time, in Unix microseconds, from `clock` instead of the system.
    pub fn clock(mut self, clock: impl Fn() -> i64 + Send + Sync + 'static) -> Options {
        self.settings.host.clock = Arc::new(clock);
        self
    }

    /// Takes the random bytes of space keys and nonces from `fill`, so that a simulation can be
    /// replayed.
    #[doc(hidden)]
    pub fn entropy(mut self, fill: impl Fn(&mut [u8]) + Send + Sync + 'static) -> Options {
        self.settings.host.entropy = Some(Arc::new(fill));
        self
    }

    /// Whether other processes, such as `pomo` commands, may have the replica open at the same
    /// time. The default is [`Sharing::Exclusive`], which is quicker: reads need not look for
    /// others' writes, and threads share their waits for the disk.
    ///
    /// Subscriptions and nodes notice others' writes at the next read, write or
    /// [`Replica::refresh`].
    pub fn sharing(mut self, sharing: Sharing) -> Options {
        self.settings.sharing = sharing;
        self
    }

    /// Whether to read the whole file first, and refuse it unless every page has its checksum. The
    /// default is `false`. [`Space::check`](crate::Space::check) verifies what the pages hold.
    pub fn verify(mut self, verify: bool) -> Options {
        self.settings.verify = verify;
        self
    }

    /// Opens the replica in `directory`.
    pub fn open(mut self, directory: impl AsRef<Path>) -> Result<Replica> {
        // Clones of these options may open other replicas, whose waits are their own.
        self.settings.waits.stall = Arc::default();
        let directory = directory.as_ref();
        let path = directory.join(DATABASE_FILE);
        if self.create && !path.exists() {
            self.create_replica(directory)?;
        }
        let located = |error: Error| error.context(format_args!("{path:?}"));
        let database = file::open(&self.settings, directory)?;
        let owner = disk::owner(&database).map_err(located)?;
        let device = self.find_key(directory, Some(owner))?;
        // A host may change its working directory before it resumes.
        let absolute = std::path::absolute(&path).unwrap_or_else(|_| path.clone());
        self.start(database, device, Some(absolute))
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
        let database = file::open_backend(&self.settings, backend)?;
        let device = match &self.device {
            Some(device) => device.clone(),
            None => DeviceKey::from_secret(&*random()?),
        };
        if is_new {
            disk::initialize(&database, device.id())?;
        } else {
            // This fails unless the disk holds a replica in a format that we know.
            disk::owner(&database)?;
        }
        self.start(database, device, None)
    }

    /// Makes the directory, the key file and an empty replica.
    fn create_replica(&self, directory: &Path) -> Result<()> {
        let path = directory.join(DATABASE_FILE);
        directory::create(directory).map_err(|error| io_failed(directory, error))?;
        // Two processes must not both find no file, and each make one.
        let _directory_lock = self.settings.lock_directory(directory)?;
        if path.exists() {
            return Ok(());
        }
        let device = match &self.device {
            Some(device) => device.clone(),
            None => directory::create_key(directory)?,
        };
        self.create_draft(directory, device)?.close()?;
        install_draft(directory)
    }

    /// An empty replica under the draft's name.
    fn create_draft(&self, directory: &Path, device: DeviceKey) -> Result<Replica> {
        // The indexes hold facts in the clear, so the file is as private as the key.
        let path = directory.join(DRAFT_FILE);
        let draft = directory::create_file(&path).map_err(|error| io_failed(&path, error))?;
        let options = Options {
            device: Some(device),
            settings: self.settings.unverified(Sharing::Exclusive),
            ..*self
        };
        options.open_backend(FileBackend::new(draft))
    }

    fn start(self, database: Handle, device: DeviceKey, file: Option<PathBuf>) -> Result<Replica> {
        let shared = Shared::open(database, device, self.settings, file)?;
        Ok(Replica(Arc::new(shared)))
    }

    /// The application's key or else the key file's, which must be the `owner`'s if that is known.
    pub(super) fn find_key(&self, directory: &Path, owner: Option<DeviceId>) -> Result<DeviceKey> {
        let device = match &self.device {
            Some(device) => device.clone(),
            None => read_key_file(directory)?,
        };
        if let Some(owner) = owner
            && owner != device.id()
        {
            return Err(ErrorKind::DeviceKey.error(format!(
                "this replica belongs to device {owner}, and the key is that of {}",
                device.id()
            )));
        }
        Ok(device)
    }
}

fn read_key_file(directory: &Path) -> Result<DeviceKey> {
    let path = directory.join(KEY_FILE);
    directory::read_key(&path)?.ok_or_else(|| {
        ErrorKind::DeviceKey.error(format!(
            "{path:?} is missing; restore it, or supply the replica's device key"
        ))
    })
}

/// Makes the draft, which has been closed, the directory's replica, durably.
fn install_draft(directory: &Path) -> Result<()> {
    let path = directory.join(DATABASE_FILE);
    let failed = |error| io_failed(&path, error);
    fs::rename(directory.join(DRAFT_FILE), &path).map_err(failed)?;
    directory::sync(directory).map_err(failed)
}
