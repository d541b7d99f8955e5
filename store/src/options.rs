//! Opening a replica: its settings, its directory and its device key.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use data_encoding::HEXLOWER;
use pomodb_core::model::{DeviceId, DeviceKey};
use pomodb_core::{Error, Kind, Result};
use redb::backends::InMemoryBackend;
use redb::{Builder, ConcurrencyMode, StorageBackend};
use zeroize::Zeroizing;

use crate::disk::Handle;
use crate::host::{Host, random};
use crate::shared::Shared;
use crate::{Replica, disk};

const DATABASE_FILE: &str = "replica.redb";
const KEY_FILE: &str = "device.key";
const SMALLEST_TAIL_BYTES: usize = 16 * 1024;

/// What other processes may do while a replica is open. This is not a stable interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// They wait.
    Exclusive,
    /// Those that also share it read and write, one write at a time.
    Shared,
    /// The same, for a process that will not write, and so need not wait for one that does.
    SharedReading,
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
    host: Host,
    access: Access,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            create: true,
            cache_bytes: 16 << 20,
            lock_timeout: Duration::from_secs(5),
            device: None,
            host: Host::default(),
            access: Access::Exclusive,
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
        Options { cache_bytes, ..self }
    }

    /// How long to wait for another process to close the replica. The default is 5 seconds.
    pub fn lock_timeout(self, lock_timeout: Duration) -> Options {
        Options { lock_timeout, ..self }
    }

    /// Uses this Ed25519 secret, from a keychain for example, and keeps no key file. A replica must
    /// always be opened with the key that it was created with.
    pub fn device_key(self, secret: &[u8; 32]) -> Options {
        Options { device: Some(DeviceKey::from_secret(secret)), ..self }
    }

    /// Takes the time, in Unix microseconds, from `clock` instead of the system.
    pub fn clock(self, clock: impl Fn() -> i64 + Send + Sync + 'static) -> Options {
        Options { host: Host { clock: Arc::new(clock), ..self.host }, ..self }
    }

    #[doc(hidden)]
    pub fn entropy(self, fill: impl Fn(&mut [u8]) + Send + Sync + 'static) -> Options {
        Options { host: Host { entropy: Some(Arc::new(fill)), ..self.host }, ..self }
    }

    #[doc(hidden)]
    pub fn access(self, access: Access) -> Options {
        Options { access, ..self }
    }

    /// Opens the replica in `directory`.
    pub fn open(self, directory: impl AsRef<Path>) -> Result<Replica> {
        let directory = directory.as_ref();
        let missing =
            || Kind::NotFound.error(format!("there is no replica in {directory:?}; `pomo init` creates one"));
        let file = directory.join(DATABASE_FILE);
        if self.create {
            create_private_directory(directory).map_err(|error| io_failed(directory, &error))?;
        } else if !file.try_exists().map_err(|error| io_failed(directory, &error))? {
            return Err(missing());
        }
        let located = |error: Error| error.context(format_args!("{file:?}"));
        // Two processes must not both find the file blank, and each give it a key.
        let _creating = self.create.then(|| lock_directory(directory));
        let database = self.lock_file(&file).map_err(located)?;
        let device = match disk::owner(&database).map_err(located)? {
            Some(owner) => self.existing_key(directory, owner)?,
            None if self.create => {
                let device = self.device.clone().map_or_else(|| create_key(directory), Ok)?;
                disk::initialize(&database, device.id())?;
                sync_directory(directory).map_err(|error| io_failed(directory, &error))?;
                device
            }
            None => return Err(missing()),
        };
        self.start(database, device, Some(&file))
    }

    /// Makes a replica that lives in memory, and ends with its last handle.
    pub fn in_memory(self) -> Result<Replica> {
        self.open_backend(InMemoryBackend::new())
    }

    /// Opens or creates a replica on a disk that a test controls.
    #[doc(hidden)]
    pub fn open_backend(self, backend: impl StorageBackend) -> Result<Replica> {
        let database = Handle::Writable(self.builder().create_with_backend(backend).map_err(disk::failed)?);
        let device =
            self.device.clone().map_or_else(|| random().map(|secret| DeviceKey::from_secret(&secret)), Ok)?;
        if disk::owner(&database)?.is_none() {
            disk::initialize(&database, device.id())?;
        }
        self.start(database, device, None)
    }

    fn start(self, database: Handle, device: DeviceKey, file: Option<&Path>) -> Result<Replica> {
        let tail_bytes = (self.cache_bytes / 2).clamp(SMALLEST_TAIL_BYTES, 1 << 30);
        Ok(Replica(Arc::new(Shared::open(
            database,
            self.access != Access::Exclusive,
            device,
            self.host,
            file.map(Path::to_owned),
            tail_bytes,
        )?)))
    }

    fn builder(&self) -> Builder {
        let mut builder = Builder::new();
        builder.set_cache_size(self.cache_bytes);
        if self.access != Access::Exclusive {
            builder.set_concurrency_mode(ConcurrencyMode::MultiWriter);
        }
        builder
    }

    fn lock_file(&self, path: &Path) -> Result<Handle> {
        // After a crash it takes a writer to recover the file.
        if self.access == Access::SharedReading
            && let Ok(database) = self.builder().open_read_only(path)
        {
            return Ok(Handle::ReadOnly(database));
        }
        let started = Instant::now();
        loop {
            // The indexes hold facts in the clear, so the file is as private as the key.
            let file = private_file().read(true).create(self.create).open(path).map_err(disk::failed)?;
            match self
                .builder()
                .create_with_backend(redb::backends::FileBackend::new(file))
                .map_err(disk::failed)
            {
                Err(error) if Kind::Locked.matches(&error) && started.elapsed() < self.lock_timeout => {
                    thread::sleep(Duration::from_millis(5));
                }
                outcome => return outcome.map(Handle::Writable),
            }
        }
    }

    fn existing_key(&self, directory: &Path, owner: DeviceId) -> Result<DeviceKey> {
        let path = directory.join(KEY_FILE);
        let device = match &self.device {
            Some(device) => device.clone(),
            None => read_key(&path)?.ok_or_else(|| {
                Kind::DeviceKey
                    .error(format!("{path:?} is missing; restore it, or supply the key of device {owner}"))
            })?,
        };
        if device.id() != owner {
            return Err(Kind::DeviceKey.error(format!(
                "this replica belongs to device {owner}, and the key is that of {}",
                device.id()
            )));
        }
        Ok(device)
    }
}

/// Held until it is dropped. Where a directory cannot be locked, there is no such guard.
fn lock_directory(directory: &Path) -> Option<File> {
    File::open(directory).ok().filter(|directory| directory.lock().is_ok())
}

fn io_failed(path: &Path, error: &io::Error) -> Error {
    Kind::Io.error(format!("{path:?} could not be used: {error}"))
}

fn read_key(path: &Path) -> Result<Option<DeviceKey>> {
    let text = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        outcome => Zeroizing::new(outcome.map_err(|error| io_failed(path, &error))?),
    };
    let secret = Zeroizing::new(HEXLOWER.decode(text.trim_ascii()).unwrap_or_default());
    let secret = secret
        .as_slice()
        .try_into()
        .map_err(|_| Kind::DeviceKey.error(format!("{path:?} does not hold 64 hexadecimal digits")))?;
    Ok(Some(DeviceKey::from_secret(secret)))
}

/// Makes the key file whole or not at all. A key that is there already is kept.
fn create_key(directory: &Path) -> Result<DeviceKey> {
    let (path, draft) = (directory.join(KEY_FILE), directory.join("device.key.new"));
    if let Some(device) = read_key(&path)? {
        return Ok(device);
    }
    let secret = random()?;
    let write = || {
        let mut file = private_file().create(true).truncate(true).open(&draft)?;
        writeln!(file, "{}", *Zeroizing::new(HEXLOWER.encode(&*secret)))?;
        file.sync_all()?;
        fs::rename(&draft, &path)?;
        sync_directory(directory)
    };
    write().map_err(|error| io_failed(&path, &error))?;
    Ok(DeviceKey::from_secret(&secret))
}

fn private_file() -> fs::OpenOptions {
    let mut options = File::options();
    options.write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

fn create_private_directory(directory: &Path) -> io::Result<()> {
    if directory.is_dir() {
        return Ok(());
    }
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(directory)?;
    sync_directory(&directory.join(".."))
}

/// Makes the names in a directory survive a loss of power. Only Unix needs and allows this.
fn sync_directory(directory: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(directory)?.sync_all() } else { Ok(()) }
}
