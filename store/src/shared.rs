//! What all handles to one replica share: the file, the published state, and the writer's lock.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};

use pomodb_core::model::DeviceKey;
use pomodb_core::{Kind, Result};
use redb::Database;
use zeroize::Zeroizing;

use crate::batch::Batch;
use crate::disk::{self, Reader};
use crate::live::Watchers;
use crate::options::Clock;
use crate::state::{SpaceState, State};

/// A state, and the file as it was when that state was published.
#[derive(Clone, Debug)]
pub struct Published {
    pub state: Arc<State>,
    pub reader: Arc<Reader>,
}

pub struct Shared {
    pub device: DeviceKey,
    pub clock: Clock,
    /// The redb file, unless the replica is in memory.
    pub file: Option<PathBuf>,
    /// How much the tails of all spaces may hold before they are written out.
    pub tail_bytes: usize,
    pub watchers: Mutex<Watchers>,
    /// Locked for as long as a write takes. `None` once closed.
    database: Mutex<Option<Arc<Database>>>,
    writing_thread: Mutex<Option<ThreadId>>,
    /// Locked only to copy or replace it, so readers never wait for a write.
    published: Mutex<Published>,
}

/// What these locks guard is replaced whole or not at all, so a panic leaves it sound.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn random<const N: usize>() -> Result<Zeroizing<[u8; N]>> {
    let mut bytes = Zeroizing::new([0; N]);
    getrandom::fill(&mut *bytes)
        .map_err(|error| Kind::Io.error(format!("the system gave no random bytes: {error}")))?;
    Ok(bytes)
}

/// The right to write.
pub struct WriteLock<'a> {
    shared: &'a Shared,
    pub database: MutexGuard<'a, Option<Arc<Database>>>,
}

impl Drop for WriteLock<'_> {
    fn drop(&mut self) {
        *lock(&self.shared.writing_thread) = None;
    }
}

impl Shared {
    /// Loads the checkpoints, and replays what the log holds beyond them.
    pub fn open(
        database: Database,
        device: DeviceKey,
        clock: Clock,
        file: Option<PathBuf>,
        tail_bytes: usize,
    ) -> Result<Shared> {
        let reader = Arc::new(Reader::new(&database)?);
        let mut state = State { counters: reader.counters()?, spaces: Default::default() };
        for (number, label, checkpoint) in reader.spaces()? {
            state.spaces.insert(number, Arc::new(checkpoint.unwrap_or_else(|| SpaceState::new(label))));
        }
        let shared = Shared {
            device,
            clock,
            file,
            tail_bytes,
            watchers: Mutex::default(),
            database: Mutex::new(Some(Arc::new(database))),
            writing_thread: Mutex::default(),
            published: Mutex::new(Published { state: Arc::new(state), reader }),
        };
        let mut batch = Batch::begin(&shared)?;
        for space in shared.published().state.spaces.keys() {
            batch.replay(*space, false, &mut |_| {})?;
        }
        batch.commit()?;
        Ok(shared)
    }

    pub fn published(&self) -> Published {
        lock(&self.published).clone()
    }

    /// Shows a new state to readers, and then wakes the live queries that it touches.
    pub fn publish(&self, new: Published) {
        let old = std::mem::replace(&mut *lock(&self.published), new.clone());
        lock(&self.watchers).notify(&old.state, &new);
    }

    /// Waits for other writers. A thread that would wait for itself gets an error instead.
    pub fn write_lock(&self) -> Result<WriteLock<'_>> {
        if *lock(&self.writing_thread) == Some(thread::current().id()) {
            return Err(Kind::Locked
                .error("this thread already has a transaction open on the replica; finish that first"));
        }
        let database = lock(&self.database);
        *lock(&self.writing_thread) = Some(thread::current().id());
        Ok(WriteLock { shared: self, database })
    }

    /// Writes out the tails, so that the next open replays nothing, and releases the file.
    pub fn close(&self) -> Result<()> {
        let mut write_lock = self.write_lock()?;
        if write_lock.database.is_none() {
            return Ok(());
        }
        let flushed;
        (write_lock, flushed) = Batch::with_lock(self, write_lock)?.flush_and_commit();
        let database = write_lock.database.take().and_then(Arc::into_inner);
        lock(&self.watchers).close();
        flushed.and(database.map_or(Ok(()), |database| database.close().map_err(disk::failed)))
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // Every commit is durable already. If this fails, the next open replays the tail.
        if !thread::panicking() {
            let _ = self.close();
        }
    }
}

impl fmt::Debug for Shared {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Replica")
            .field("device", &self.device.id())
            .field("file", &self.file)
            .finish_non_exhaustive()
    }
}
