//! What all handles to one replica share: the file, the published state, and the writer's lock.
//!
//! Several processes can share the file too. redb then lets one write at a time, and each process
//! keeps a state of its own, which it brings up to date from the log before it reads or writes.

mod batch;
pub mod file;
mod lifecycle;
mod queue;
mod settings;
mod watchers;
mod write_lock;

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};

pub use batch::Batch;
use lifecycle::Phase;
use pomodb_core::model::DeviceKey;
use pomodb_core::{Result, lock};
use queue::Queue;
pub use settings::{Settings, Sharing};
pub use watchers::{Signal, WatcherId, Watchers};
use write_lock::Turn;
pub use write_lock::WriteLock;

use crate::graph::replay;
use crate::graph::state::State;
use crate::host::Host;
use crate::storage::disk::{Handle, Reader};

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
    settings: Settings,
    phase: Mutex<Phase>,
    turn: Turn,
    queue: Queue,
    /// Set if other processes may write to the file.
    following: Option<Mutex<Following>>,
    /// Locked only to copy or replace it, so readers never wait for a write.
    latest: Mutex<Latest>,
}

struct Latest {
    state: Arc<State>,
    /// In a shared file it is kept only during a write. An idle or frozen process that held one would
    /// keep all the others from reusing pages.
    reader: Option<Arc<Reader>>,
}

/// Locked while other processes' writes are read.
struct Following {
    database: Weak<Handle>,
    /// Set while this process has the file's write lock, so that there is nothing to follow.
    is_writing: bool,
}

impl Shared {
    /// Loads the checkpoints, and replays what the log holds beyond them.
    pub fn open(
        database: Handle,
        device: DeviceKey,
        settings: Settings,
        file: Option<PathBuf>,
    ) -> Result<Shared> {
        let is_shared = settings.is_shared();
        let (reader, database) = (Arc::new(Reader::new(&database)?), Arc::new(database));
        let state = Arc::new(replay::load(&reader, &device, None)?);
        Ok(Shared {
            device,
            host: settings.host.clone(),
            file,
            tail_bytes: settings.tail_bytes(),
            settings,
            watchers: Mutex::default(),
            listeners: Mutex::default(),
            following: is_shared.then(|| {
                Mutex::new(Following {
                    database: Arc::downgrade(&database),
                    is_writing: false,
                })
            }),
            phase: Mutex::new(Phase::Open(database)),
            turn: Turn::default(),
            queue: Queue::default(),
            latest: Mutex::new(Latest {
                state,
                reader: (!is_shared).then_some(reader),
            }),
        })
    }

    pub fn is_shared(&self) -> bool {
        self.following.is_some()
    }

    /// The latest state that this process has seen.
    pub fn state(&self) -> Arc<State> {
        lock(&self.latest).state.clone()
    }

    /// The latest state, with every write that has returned in any process.
    pub fn current(&self) -> Result<Published> {
        self.follow(false)
    }

    /// The same, for a caller that has just taken the file's write lock.
    fn refresh_to_write(&self) -> Result<Published> {
        self.follow(true)
    }

    fn follow(&self, to_write: bool) -> Result<Published> {
        let mut following = self.following.as_ref().map(lock);
        let Some(following) = following.as_mut().filter(|following| !following.is_writing) else {
            let Latest { state, reader } = &*lock(&self.latest);
            return Ok(Published {
                state: state.clone(),
                reader: reader.clone().ok_or_else(|| self.absence())?,
            });
        };
        let reader = Reader::new(&*following.database.upgrade().ok_or_else(|| self.absence())?)?;
        self.publish(self.state(), reader, to_write)
            .inspect(|_| following.is_writing = to_write)
    }

    /// Shows a state to readers, and then wakes whoever it concerns. If the file is shared, `reader`
    /// may be further on than `state`.
    pub fn publish(
        &self,
        mut state: Arc<State>,
        reader: Reader,
        keep_reader: bool,
    ) -> Result<Published> {
        if self.is_shared() && reader.counters()?.shared_writes != state.counters.shared_writes {
            state = Arc::new(replay::load(&reader, &self.device, Some(&state))?);
        }
        let new = Published {
            state,
            reader: Arc::new(reader),
        };
        let latest = Latest {
            state: new.state.clone(),
            reader: keep_reader.then(|| new.reader.clone()),
        };
        let old = std::mem::replace(&mut *lock(&self.latest), latest);
        if !Arc::ptr_eq(&old.state, &new.state) {
            // The write is stored, whatever an application's waker does.
            let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                lock(&self.watchers).notify(&old.state, &new);
                lock(&self.listeners)
                    .retain(|listener| listener.upgrade().map(|listener| listener()).is_some());
            }));
        }
        Ok(new)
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
