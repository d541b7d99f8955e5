//! A replica's directory, and the device key in it.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::{fs, io};

use data_encoding::HEXLOWER;
use pomodb_core::model::DeviceKey;
use pomodb_core::{Error, ErrorKind, Result};
use zeroize::Zeroizing;

use crate::host::random;

pub const DATABASE_FILE: &str = "replica.redb";
/// A file takes its name only once it is whole, so one under that name which is not has been damaged.
pub const DRAFT_FILE: &str = "replica.redb.new";
pub const KEY_FILE: &str = "device.key";

/// Held until it is dropped. Where a directory cannot be locked, there is no such guard.
pub fn lock(directory: &Path) -> Option<File> {
    File::open(directory)
        .ok()
        .filter(|directory| directory.lock().is_ok())
}

pub fn io_failed(path: &Path, error: io::Error) -> Error {
    ErrorKind::Io
        .error(format!("{path:?} could not be used: {error}"))
        .with_source(error)
}

pub fn read_key(path: &Path) -> Result<Option<DeviceKey>> {
    let text = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        outcome => Zeroizing::new(outcome.map_err(|error| io_failed(path, error))?),
    };
    let secret = Zeroizing::new(HEXLOWER.decode(text.trim_ascii()).unwrap_or_default());
    let secret = secret.as_slice().try_into().map_err(|_| {
        ErrorKind::DeviceKey.error(format!("{path:?} does not hold 64 hexadecimal digits"))
    })?;
    Ok(Some(DeviceKey::from_secret(secret)))
}

/// Makes the key file whole or not at all. A key that is there already is kept.
pub fn create_key(directory: &Path) -> Result<DeviceKey> {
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
        sync(directory)
    };
    write().map_err(|error| io_failed(&path, error))?;
    Ok(DeviceKey::from_secret(&secret))
}

pub fn private_file() -> fs::OpenOptions {
    let mut options = File::options();
    options.write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

pub fn create(directory: &Path) -> io::Result<()> {
    if directory.is_dir() {
        return Ok(());
    }
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(directory)?;
    sync(&directory.join(".."))
}

/// Makes the names in a directory survive a loss of power. Only Unix needs and allows this.
pub fn sync(directory: &Path) -> io::Result<()> {
    if cfg!(unix) {
        File::open(directory)?.sync_all()
    } else {
        Ok(())
    }
}
