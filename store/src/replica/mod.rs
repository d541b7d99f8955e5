//! The handles that an application holds: [`Replica`], [`Space`] and [`Options`].
//!
//! Their methods mostly hand on to the layers below. Checking and repairing are done here.
//!
//! | File | What is in it |
//! |---|---|
//! | this one | `Replica`, with all its methods |
//! | `space`, `sharing` | `Space`: reading and writing it, and its members |
//! | `options` | `Options`: creating and opening a replica, and finding its device key |
//! | `patience` | `Patience`: how long one thread waits for other writers |
//! | `check` | Comparing a space's indexes with its log |
//! | `repair` | Rebuilding a damaged replica from all that can be read of it |

mod check;
pub mod options;
pub mod patience;
pub mod repair;
mod sharing;
pub mod space;

use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use options::Options;
use pomodb_core::model::{Commit, DeviceId};
use pomodb_core::{ErrorKind, Result, lock};
use space::Space;

use crate::access::recovery::RecoveryKey;
use crate::access::{members, notices};
use crate::database::{Batch, Listener, Shared};
use crate::exchange::bundle;
use crate::storage::disk;

/// One device's copy of some spaces, in a directory or in memory.
///
/// Clones are handles to the same replica, and any thread can use them. The replica stays open
/// until it is [closed](Replica::close), or all that keeps it open is dropped: its handles, spaces,
/// snapshots, transactions, subscriptions and their streams, and any node or link of `pomodb-sync`.
/// Until then, opening it again fails with [`ErrorKind::Locked`], in this process too, unless both
/// [share](Options::sharing) it.
#[derive(Clone, Debug)]
pub struct Replica(pub(crate) Arc<Shared>);

impl Replica {
    /// Opens the replica in `directory`, and creates it if there is none. See [`Options`] for more.
    pub fn open(directory: impl AsRef<Path>) -> Result<Replica> {
        Options::new().open(directory)
    }

    /// Makes a replica in memory, with a new device key.
    pub fn in_memory() -> Result<Replica> {
        Options::new().in_memory()
    }

    /// The name by which other devices grant this one a role.
    pub fn device(&self) -> DeviceId {
        self.0.device.id()
    }

    /// The space with this name.
    pub fn space(&self, name: &str) -> Result<Space> {
        let label = self.0.current()?.state.named(name)?.label.clone();
        Ok(Space::new(&self.0, label))
    }

    /// Every space, by name.
    pub fn spaces(&self) -> Result<Vec<Space>> {
        let state = self.0.current()?.state;
        let labels = state.spaces.values().map(|space| space.label.clone());
        let mut spaces: Vec<Space> = labels.map(|label| Space::new(&self.0, label)).collect();
        spaces.sort_by(|left, right| left.name().cmp(right.name()));
        Ok(spaces)
    }

    /// Founds a space, with this device as its admin. The name is local to this replica.
    ///
    /// Two devices that each create a space have two spaces, whatever the names. To share one, the
    /// first [grants](Space::grant) the second a role, and the second joins.
    pub fn create_space(&self, name: &str) -> Result<Space> {
        self.found(name, members::founding_commit(&self.0, None)?)
    }

    /// [`create_space`](Replica::create_space), with `key` as the founder. This device is an admin
    /// that can be revoked like any other. The replica does not keep the key, so store it first.
    pub fn create_recoverable_space(&self, name: &str, key: &RecoveryKey) -> Result<Space> {
        self.found(name, members::founding_commit(&self.0, Some(&key.0))?)
    }

    fn found(&self, name: &str, commit: Commit) -> Result<Space> {
        let mut batch = Batch::begin(&self.0)?;
        let number = batch.add_space(name, commit.digest())?;
        batch.append_own(number, commit, Vec::new())?;
        let label = batch.state.space(number)?.label.clone();
        batch.commit()?;
        Ok(Space::new(&self.0, label))
    }

    /// The space with this name, which is founded first if there is none.
    pub fn space_or_create(&self, name: &str) -> Result<Space> {
        if let Ok(space) = self.space(name) {
            return Ok(space);
        }
        match self.create_space(name) {
            // Another thread or process has founded it meanwhile.
            Err(error) if ErrorKind::Exists.matches(&error) => self.space(name),
            outcome => outcome,
        }
    }

    /// Removes a space from this replica. Other members keep theirs, but commits that this device
    /// has not synced to any of them are lost.
    pub fn drop_space(&self, name: &str) -> Result<()> {
        let mut batch = Batch::begin(&self.0)?;
        let number = batch.state.named(name)?.label.number;
        notices::forget(&mut batch, number)?;
        batch.remove_space(number)?;
        batch.commit()
    }

    /// Stores the commits of a [bundle](crate::Snapshot::write_bundle), with every check that a
    /// peer's get: all of them, or if one fails, none.
    ///
    /// A space that this replica lacks is added under `name`.
    pub fn apply_bundle(&self, name: &str, reader: impl Read) -> Result<Applied> {
        let outcome = bundle::apply(&self.0, name, reader)?;
        Ok(Applied {
            space: Space::new(&self.0, outcome.space),
            new_commits: outcome.new_commits,
        })
    }

    /// Calls `callback` after each change to the replica, in any space, whether written here or
    /// synced. One call may stand for several commits.
    ///
    /// It runs on the thread that stored the change, with locks held. So it must only wake another
    /// thread or task, and neither block nor use the replica.
    pub fn on_change(&self, callback: impl Fn() + Send + Sync + 'static) -> ChangeListener {
        let callback: Arc<Listener> = Arc::new(callback);
        lock(&self.0.listeners).push(Arc::downgrade(&callback));
        ChangeListener {
            _callback: callback,
        }
    }

    /// Takes in what processes that [share](crate::Options::sharing) the replica have written, and
    /// wakes the subscriptions that it concerns. Every read and write does this first.
    ///
    /// It fails if the replica is closed or suspended.
    pub fn refresh(&self) -> Result<()> {
        self.0.current()?;
        Ok(())
    }

    /// The files of which one changes whenever any process writes. Watch them to know when to
    /// [`refresh`](Replica::refresh). A replica in memory has none.
    pub fn files(&self) -> Vec<PathBuf> {
        self.0.file.iter().cloned().collect()
    }

    /// Writes out the recent index entries, if they take more than `threshold_bytes` of memory.
    ///
    /// No commit needs this to be durable, and closing does it. But each process that opens a
    /// shared replica must first rebuild those entries from the log, so one that runs for long does
    /// the others a favour. It does nothing while another process is writing.
    pub fn checkpoint(&self, threshold_bytes: usize) -> Result<()> {
        self.0.checkpoint(threshold_bytes)
    }

    /// The size of the replica's file, or 0 in memory.
    pub fn file_bytes(&self) -> Result<u64> {
        match &self.0.file {
            Some(file) => Ok(file.metadata().map_err(disk::failed)?.len()),
            None => Ok(0),
        }
    }

    /// Merges the indexes, and gives the file's free space back. It discards no history.
    ///
    /// Reads and writes wait meanwhile, and the disk needs room for a second copy of the indexes.
    /// It fails with `error://store/locked` if a snapshot stays open for five seconds.
    pub fn compact(&self) -> Result<()> {
        let mut batch = Batch::begin(&self.0)?;
        batch.merge_runs()?;
        batch.commit()?;
        self.0.shrink_file()
    }

    /// Fails with [`ErrorKind::Locked`] if this thread has a transaction open on the replica. Call
    /// it before waiting for something that writes on another thread, which would wait for that
    /// transaction in turn.
    pub fn ensure_no_transaction(&self) -> Result<()> {
        self.0.refuse_own_writer()
    }

    /// Releases the file and its lock until [`resume`](Replica::resume), as a mobile app must
    /// before it is frozen. Another process may use the replica meanwhile.
    ///
    /// It waits for any transaction. Spaces stay valid and fail with `error://store/suspended`,
    /// subscriptions wait, and snapshots end. Drop any `pomodb_sync::Node` first. In memory it does
    /// nothing.
    pub fn suspend(&self) -> Result<()> {
        self.0.suspend()
    }

    /// Opens the file again. Subscriptions get whatever has changed meanwhile.
    pub fn resume(&self) -> Result<()> {
        self.0.resume()
    }

    /// Closes the replica now, for every handle, and reports what dropping it would ignore.
    pub fn close(self) -> Result<()> {
        self.0.close()
    }
}

/// What [`Replica::apply_bundle`] did.
#[derive(Debug)]
#[non_exhaustive]
pub struct Applied {
    /// The space that the commits belong to.
    pub space: Space,
    /// How many the replica did not have.
    pub new_commits: u64,
}

/// Keeps a callback from [`Replica::on_change`] registered until it is dropped.
#[must_use = "the callback is removed when this is dropped"]
pub struct ChangeListener {
    _callback: Arc<Listener>,
}

impl fmt::Debug for ChangeListener {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("ChangeListener")
    }
}
