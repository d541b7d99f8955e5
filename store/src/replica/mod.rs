//! A replica: one device's copy of its spaces.

mod check;
pub mod options;
pub mod repair;
pub mod sharing;
pub mod space;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use pomodb_core::model::{Change, Commit, DeviceId, Header, Role, SpaceKey};
use pomodb_core::{ErrorKind, Result};

use crate::database::{Batch, Shared};
use crate::{Options, Space};

/// How long a compaction waits for snapshots to be dropped.
const SNAPSHOT_PATIENCE: Duration = Duration::from_secs(5);

/// One device's copy of some spaces, in a directory or in memory.
///
/// Clones are handles to the same replica, and any thread can use them. The replica closes when the
/// last handle to it, its spaces and their snapshots is dropped.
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
        Ok(Space::new(&self.0, self.0.current()?.state.named(name)?))
    }

    /// Every space, by name.
    pub fn spaces(&self) -> Result<Vec<Space>> {
        let mut spaces: Vec<Space> = self
            .0
            .current()?
            .state
            .spaces
            .values()
            .map(|space| Space::new(&self.0, space))
            .collect();
        spaces.sort_by(|left, right| left.name().cmp(right.name()));
        Ok(spaces)
    }

    /// Founds a space, with this device as its admin. The name is local to this replica.
    ///
    /// Two devices that each create a space have two spaces, whatever the names. To share one, the
    /// first [grants](Space::grant) the second a role, and the second joins.
    pub fn create_space(&self, name: &str) -> Result<Space> {
        let (device, key) = (self.device(), SpaceKey::new(self.0.host.random()?));
        let changes = [
            Change::Grant {
                device,
                role: Role::Admin,
            },
            Change::Key(key.id()),
            Change::Wrap(key.wrap(device, &*self.0.host.random()?)?),
        ];
        let header = Header {
            parents: Vec::new(),
            author: device,
            time: self.0.host.now(),
        };
        let commit = Commit::of_changes(None, header, &changes, &self.0.device)?;
        let mut batch = Batch::begin(&self.0)?;
        let number = batch.add_space(name, commit.digest())?;
        batch.append(number, commit, &[], Some(Vec::new()))?;
        let space = Space::new(&self.0, batch.state.space(number)?);
        batch.commit().map(|()| space)
    }

    /// The space with this name, which is founded first if there is none.
    pub fn space_or_create(&self, name: &str) -> Result<Space> {
        match self.space(name).or_else(|_| self.create_space(name)) {
            Err(error) if ErrorKind::Exists.matches(&error) => self.space(name),
            outcome => outcome,
        }
    }

    /// Removes a space from this replica. Other members keep theirs, but commits that this device
    /// has not synced to any of them are lost.
    pub fn drop_space(&self, name: &str) -> Result<()> {
        let mut batch = Batch::begin(&self.0)?;
        batch.remove_space(batch.state.named(name)?.label.number)?;
        batch.commit()
    }

    /// The size of the replica's file, or 0 in memory.
    pub fn file_bytes(&self) -> Result<u64> {
        let size = |file: &Path| {
            file.metadata()
                .map(|metadata| metadata.len())
                .map_err(crate::storage::disk::failed)
        };
        self.0.file.as_deref().map_or(Ok(0), size)
    }

    /// Merges the indexes, and gives the file's free space back. It discards no history.
    ///
    /// Reads and writes wait meanwhile, and the disk needs room for a second copy of the indexes. It
    /// fails with `error://store/locked` if a snapshot stays open for five seconds.
    pub fn compact(&self) -> Result<()> {
        let mut batch = Batch::begin(&self.0)?;
        batch.merge_runs()?;
        batch.commit()?;
        let started = Instant::now();
        loop {
            match self.0.shrink_file() {
                Err(error)
                    if ErrorKind::Locked.matches(&error)
                        && started.elapsed() < SNAPSHOT_PATIENCE =>
                {
                    std::thread::sleep(Duration::from_millis(10));
                }
                outcome => return outcome,
            }
        }
    }

    /// Fails with [`ErrorKind::Locked`] if this thread has a transaction open on the replica. Call
    /// it before waiting for something that writes on another thread, such as a sync, which would
    /// wait for that transaction in turn.
    pub fn ensure_no_transaction(&self) -> Result<()> {
        self.0.refuse_own_writer()
    }

    /// Releases the file and its lock until [`resume`](Replica::resume), as a mobile app must before
    /// it is frozen. Another process may use the replica meanwhile.
    ///
    /// It waits for any transaction. Spaces stay valid and fail with `error://store/suspended`,
    /// subscriptions wait, and snapshots end. Drop any `pomodb_sync::Node` first. In memory it does nothing.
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
