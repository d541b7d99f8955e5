//! What all handles to one replica share: the file, the published state, and the writer's lock.
//!
//! Several processes can share the file too. redb then lets one write at a time, and each process
//! keeps a state of its own, which it brings up to date from the log before it reads or writes.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, ThreadId};

use pomodb_core::model::DeviceKey;
use pomodb_core::{Kind, Result};

use crate::batch::Batch;
use crate::disk::{self, Handle, Reader};
use crate::host::Host;
use crate::live::Watchers;
use crate::replay;
use crate::state::State;

/// A state, and the file as it was when that state was published.
#[derive(Clone, Debug)]
pub struct Published {
    pub state: Arc<State>,
    pub reader: Arc<Reader>,
}

/// Told of every change.
pub type Listener = dyn Fn() + Send + Sync;

pub struct Shared {
    pub device: DeviceKey,
    pub host: Host,
    /// The redb file, unless the replica is in memory.
    pub file: Option<PathBuf>,
    /// How much the tails of all spaces may hold before they are written out.
    pub tail_bytes: usize,
    pub watchers: Mutex<Watchers>,
    /// Called after every change. They must not block.
    pub listeners: Mutex<Vec<Weak<Listener>>>,
    /// Locked for as long as a write takes. `None` once closed.
    database: Mutex<Option<Arc<Handle>>>,
    writing_thread: Mutex<Option<ThreadId>>,
    /// Set if other processes may write to the file.
    following: Option<Mutex<Following>>,
    /// Locked only to copy or replace it, so readers never wait for a write.
    published: Mutex<Published>,
}

/// Locked while other processes' writes are read.
struct Following {
    database: Weak<Handle>,
    /// Set while this process has the file's write lock, so that there is nothing to follow.
    is_writing: bool,
}

/// What these locks guard is replaced whole or not at all, so a panic leaves it sound.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The right to write.
pub struct WriteLock<'a> {
    shared: &'a Shared,
    pub database: MutexGuard<'a, Option<Arc<Handle>>>,
}

impl Drop for WriteLock<'_> {
    fn drop(&mut self) {
        *lock(&self.shared.writing_thread) = None;
        if let Some(following) = &self.shared.following {
            lock(following).is_writing = false;
            // Another process may have written since our write ended. The next read reports a failure.
            let _ = self.shared.refresh();
        }
    }
}

impl Shared {
    /// Loads the checkpoints, and replays what the log holds beyond them.
    pub fn open(
        database: Handle,
        is_shared: bool,
        device: DeviceKey,
        host: Host,
        file: Option<PathBuf>,
        tail_bytes: usize,
    ) -> Result<Shared> {
        let (reader, database) = (Arc::new(Reader::new(&database)?), Arc::new(database));
        let state = Arc::new(replay::load(&reader, &device, None)?);
        Ok(Shared {
            device,
            host,
            file,
            tail_bytes,
            watchers: Mutex::default(),
            listeners: Mutex::default(),
            following: is_shared
                .then(|| Mutex::new(Following { database: Arc::downgrade(&database), is_writing: false })),
            database: Mutex::new(Some(database)),
            writing_thread: Mutex::default(),
            published: Mutex::new(Published { state, reader }),
        })
    }

    pub fn is_shared(&self) -> bool {
        self.following.is_some()
    }

    /// The latest state that this process has seen.
    pub fn published(&self) -> Published {
        lock(&self.published).clone()
    }

    /// The latest state, with every write that has returned in any process.
    pub fn current(&self) -> Result<Published> {
        self.refresh().map(|()| self.published())
    }

    /// Takes in what other processes have written.
    pub fn refresh(&self) -> Result<()> {
        self.follow(false)
    }

    /// The same, for a caller that has just taken the file's write lock.
    pub fn refresh_to_write(&self) -> Result<()> {
        self.follow(true)
    }

    fn follow(&self, to_write: bool) -> Result<()> {
        let Some(mut following) = self.following.as_ref().map(lock) else { return Ok(()) };
        let Some(database) = following.database.upgrade().filter(|_| !following.is_writing) else {
            return Ok(());
        };
        self.publish(self.published().state, Reader::new(&database)?)?;
        following.is_writing = to_write;
        Ok(())
    }

    /// Shows a state to readers, and then wakes whoever it concerns. If the file is shared, `reader`
    /// may be further on than `state`.
    pub fn publish(&self, mut state: Arc<State>, reader: Reader) -> Result<()> {
        if self.is_shared() && reader.counters()?.shared_writes != state.counters.shared_writes {
            state = Arc::new(replay::load(&reader, &self.device, Some(&state))?);
        }
        // Even with the same state, the newer reader lets the file reuse more pages.
        let new = Published { state, reader: Arc::new(reader) };
        let old = std::mem::replace(&mut *lock(&self.published), new.clone());
        if !Arc::ptr_eq(&old.state, &new.state) {
            lock(&self.watchers).notify(&old.state, &new);
            lock(&self.listeners).retain(|listener| listener.upgrade().map(|listener| listener()).is_some());
        }
        Ok(())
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
        let Some(database) = write_lock.database.take() else { return Ok(()) };
        let flushed = Batch::flush_if_free(self, database.clone(), 0);
        if let Some(following) = &self.following {
            lock(following).database = Weak::new();
        }
        lock(&self.watchers).close();
        flushed
            .and(Arc::into_inner(database).map_or(Ok(()), |database| database.close().map_err(disk::failed)))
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
