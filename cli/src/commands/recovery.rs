//! The file that holds a recovery key.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use pomodb::{ErrorKind, RecoveryKey, Replica, Result, Space};

use crate::context::Context;

/// Founds a space with a new key, which goes to `file` first, so that no crash can lose it.
///
/// `replica` is called only then, so that a bad path leaves no new replica behind.
pub fn found(
    context: &mut Context,
    name: &str,
    file: &Path,
    replica: impl FnOnce(&mut Context) -> Result<Replica>,
) -> Result<Space> {
    let key = RecoveryKey::generate()?;
    write_new(file, &key).map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => ErrorKind::Exists.error(format!(
            "{file:?} exists, and may be the only copy of another key; name a new file"
        )),
        _ => ErrorKind::File.error(format!("cannot write {file:?}: {error}")),
    })?;
    let founded = replica(context).and_then(|replica| replica.create_recoverable_space(name, &key));
    match &founded {
        Ok(_) => context.note(&format!(
            "move {file:?} off this device, and keep it safe: it is the only copy of a key that \
             reads the whole space and outranks every admin"
        )),
        // After a failure of the disk the space may exist all the same.
        Err(error) if error.kind() == ErrorKind::Io => {}
        Err(_) => drop(fs::remove_file(file)),
    }
    founded
}

fn write_new(path: &Path, key: &RecoveryKey) -> io::Result<()> {
    if path.as_os_str() == "-" {
        return Err(io::Error::other("a recovery key goes to a file"));
    }
    let mut options = File::options();
    let mut file = options
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)?;
    if let Err(error) = writeln!(file, "{}", key.reveal()).and_then(|()| file.sync_all()) {
        let _ = fs::remove_file(path);
        return Err(error);
    }
    // Some file systems of USB sticks cannot sync a directory.
    if let Some(directory) = path.canonicalize()?.parent() {
        let _ = File::open(directory).and_then(|directory| directory.sync_all());
    }
    Ok(())
}

pub fn read(context: &Context, file: &Path) -> Result<RecoveryKey> {
    let parsed = context.read(file)?.whole()?.parse::<RecoveryKey>();
    parsed.map_err(|error| error.context(format_args!("{file:?}")))
}

/// The space of `--space`. A hub names its spaces by their IDs, so where there is no space of the
/// default name, it is the only one that the key has founded.
pub fn space(context: &mut Context, key: &RecoveryKey) -> Result<Space> {
    let missing = match context.space() {
        Err(error) if error.kind() == ErrorKind::NotFound && context.global.space == "main" => {
            error
        }
        outcome => return outcome,
    };
    let mut founded = Vec::new();
    for space in context.replica()?.spaces()? {
        let members = space.snapshot()?.members()?;
        if members.iter().any(|member| member.device == key.id()) {
            founded.push(space);
        }
    }
    match <[Space; 1]>::try_from(founded) {
        Ok([only]) => Ok(only),
        Err(_) => Err(missing),
    }
}
