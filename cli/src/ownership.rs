//! Who owns the files that a command makes.
//!
//! A command that root runs in a service's directory must leave nothing there that the service
//! cannot use. Only root may give a file away, so for anybody else this changes nothing.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

/// Opens a file that is only ever locked. A new one gets the owner of its directory.
pub fn open_lock_file(path: &Path) -> io::Result<File> {
    match File::create_new(path) {
        Ok(file) => {
            give_away(&file, &path.with_file_name(".").metadata()?);
            Ok(file)
        }
        // One that root has left can be locked all the same, except over NFS.
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            let writable = File::options().write(true).open(path);
            writable.or_else(|_| File::open(path))
        }
        Err(error) => Err(error),
    }
}

/// Gives a `draft` the owner, group and mode of the file that it will replace, if there is one, and
/// otherwise the owner of its directory, if the `replica` is that user's too.
pub fn prepare_to_replace(draft: &File, target: &Path, replica: &Path) {
    if let Ok(old) = target.metadata() {
        give_away(draft, &old);
        // The old mode could open the file to other users, if it were now of another group.
        if keep_group(draft, &old) {
            let _ = draft.set_permissions(old.permissions());
        }
    } else if let Ok(directory) = target.with_file_name(".").metadata()
        // An export is in the clear, so it must not go to a user who could not read the replica.
        && replica.metadata().is_ok_and(|replica| has_same_owner(&replica, &directory))
    {
        give_away(draft, &directory);
    }
}

/// Gives a socket the owner of `directory`.
#[cfg(unix)]
pub fn give_socket_away(socket: &Path, directory: &Path) {
    use std::os::unix::fs::{MetadataExt, lchown};
    if let (Ok(now), Ok(like)) = (socket.symlink_metadata(), directory.metadata())
        && now.uid() != like.uid()
    {
        let _ = lchown(socket, Some(like.uid()), Some(like.gid()));
    }
}

/// A sandbox may end a service that so much as tries this, so it is tried only for another owner.
#[cfg(unix)]
fn give_away(file: &File, like: &Metadata) {
    use std::os::unix::fs::{MetadataExt, fchown};
    if file.metadata().is_ok_and(|now| now.uid() != like.uid()) {
        let _ = fchown(file, Some(like.uid()), Some(like.gid()));
    }
}

#[cfg(unix)]
fn keep_group(file: &File, like: &Metadata) -> bool {
    use std::os::unix::fs::{MetadataExt, fchown};
    file.metadata().is_ok_and(|now| now.gid() == like.gid())
        || fchown(file, None, Some(like.gid())).is_ok()
}

#[cfg(unix)]
fn has_same_owner(one: &Metadata, other: &Metadata) -> bool {
    use std::os::unix::fs::MetadataExt;
    one.uid() == other.uid()
}

#[cfg(not(unix))]
fn has_same_owner(_: &Metadata, _: &Metadata) -> bool {
    true
}

#[cfg(not(unix))]
fn give_away(_: &File, _: &Metadata) {}

#[cfg(not(unix))]
fn keep_group(_: &File, _: &Metadata) -> bool {
    true
}
