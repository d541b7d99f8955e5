//! A replica's directory, and the device key in it.
//!
//! A new file is written under a draft name, and takes its real one only once it is whole. So a
//! crash leaves no half-made file under a real name, and one that is not whole has been damaged.

use std::fs::{File, Metadata};
use std::io::Write;
use std::path::Path;
use std::{fs, io};

use data_encoding::HEXLOWER;
use pomodb_core::model::DeviceKey;
use pomodb_core::{Error, ErrorKind, Result};
use zeroize::Zeroizing;

use crate::host::random;

pub const DATABASE_FILE: &str = "replica.redb";
/// The name of the database file while it is being made.
pub const DRAFT_FILE: &str = "replica.redb.new";
pub const KEY_FILE: &str = "device.key";
const DRAFT_KEY_FILE: &str = "device.key.new";

pub fn io_failed(path: &Path, error: io::Error) -> Error {
    ErrorKind::Io
        .error(format!("{path:?} could not be used: {error}"))
        .with_source(error)
}

/// The key in the file at `path`, or `None` if there is no such file.
pub fn read_key(path: &Path) -> Result<Option<DeviceKey>> {
    let text = match fs::read(path) {
        Ok(text) => Zeroizing::new(text),
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(io_failed(path, error)),
    };
    // Text that is not hexadecimal gives no bytes, and so is refused for its length.
    let bytes = Zeroizing::new(HEXLOWER.decode(text.trim_ascii()).unwrap_or_default());
    let secret = bytes.as_slice().try_into().map_err(|_| {
        ErrorKind::DeviceKey.error(format!("{path:?} does not hold 64 hexadecimal digits"))
    })?;
    Ok(Some(DeviceKey::from_secret(secret)))
}

/// Makes the key file whole or not at all. A key that is there already is kept.
pub fn create_key(directory: &Path) -> Result<DeviceKey> {
    let path = directory.join(KEY_FILE);
    if let Some(device) = read_key(&path)? {
        return Ok(device);
    }
    let secret = random()?;
    write_key(directory, &*secret).map_err(|error| io_failed(&path, error))?;
    Ok(DeviceKey::from_secret(&secret))
}

fn write_key(directory: &Path, secret: &[u8]) -> io::Result<()> {
    let draft = directory.join(DRAFT_KEY_FILE);
    let mut file = create_file(&draft)?;
    writeln!(file, "{}", *Zeroizing::new(HEXLOWER.encode(secret)))?;
    // The content must be durable before the name is.
    file.sync_all()?;
    fs::rename(&draft, directory.join(KEY_FILE))?;
    sync(directory)
}

/// Makes an empty file that only its owner may use, in place of any that a crash has left.
///
/// It gets the owner of its directory, if this process may give it away. Otherwise a command that
/// root runs in a service's directory would lock the service out.
pub fn create_file(path: &Path) -> io::Result<File> {
    // Opening what is there could follow a link that the directory's owner has laid.
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        _ => {}
    }
    let mut options = File::options();
    options.read(true).write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.open(path)?;
    let directory = path.with_file_name(".").metadata()?;
    // A sandbox may end a service that so much as tries, so another group alone is no reason to.
    if owner(&directory).user != owner(&file.metadata()?).user {
        let _ = set_owner(&file, owner(&directory));
    }
    Ok(file)
}

/// Gives the file `to` the owner, group and mode of `from`, durably.
pub fn copy_access(from: &File, to: &File) -> io::Result<()> {
    let from = from.metadata()?;
    if owner(&to.metadata()?) != owner(&from) {
        set_owner(to, owner(&from))?;
    }
    // Some file systems give all files one mode, and refuse to set even that.
    if to.metadata()?.permissions() != from.permissions() {
        to.set_permissions(from.permissions())?;
    }
    to.sync_all()
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Owner {
    user: u32,
    group: u32,
}

#[cfg(unix)]
fn owner(file: &Metadata) -> Owner {
    use std::os::unix::fs::MetadataExt;
    Owner {
        user: file.uid(),
        group: file.gid(),
    }
}

#[cfg(unix)]
fn set_owner(file: &File, owner: Owner) -> io::Result<()> {
    std::os::unix::fs::fchown(file, Some(owner.user), Some(owner.group))
}

/// Elsewhere a new file inherits its directory's access.
#[cfg(not(unix))]
fn owner(_: &Metadata) -> Owner {
    Owner { user: 0, group: 0 }
}

#[cfg(not(unix))]
fn set_owner(_: &File, _: Owner) -> io::Result<()> {
    Ok(())
}

/// Makes a directory that only its owner may use, unless it exists.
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
