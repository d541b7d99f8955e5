//! One open replica: what all handles to it share.
//!
//! A state never changes once readers can see it. One writer at a time changes a copy in a
//! [`Batch`], makes that durable, and then *publishes* it together with a read transaction of the
//! file. A reader takes the latest such pair, and so never waits for a write.
//!
//! | File | What is in it |
//! |---|---|
//! | this one | [`Shared`], whose methods are in the files below |
//! | `settings`, `file` | How the redb file is opened |
//! | `publish` | Showing a state to readers, and following other processes' writes |
//! | `write_lock` | One writer at a time, and waiting for the others |
//! | `batch` | One atomic, durable write |
//! | `queue` | Group commit: several threads' batches in one `fsync` |
//! | `watchers` | Routing commits to the subscriptions that they touch |
//! | `signal` | What passes from a writer to one subscription |
//! | `lifecycle` | Closing, suspending, resuming and shrinking the file |

mod batch;
pub mod file;
mod lifecycle;
mod publish;
mod queue;
mod settings;
mod signal;
mod watchers;
mod write_lock;

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};

pub use batch::Batch;
use lifecycle::Phase;
use pomodb_core::Result;
use pomodb_core::model::DeviceKey;
use publish::{Following, Latest};
pub use publish::{Listener, Published};
use queue::Queue;
pub use settings::{Settings, Sharing};
pub use signal::Signal;
pub use watchers::{Interests, WatcherId, Watchers};
use write_lock::Turn;

use crate::graph::replay;
use crate::host::Host;
use crate::storage::disk::{Handle, Reader};

/// An open replica. It closes when the last `Arc` of it is dropped.
pub struct Shared {
    pub device: DeviceKey,
    pub host: Host,
    /// The redb file, unless the replica is in memory.
    pub file: Option<PathBuf>,
    pub watchers: Mutex<Watchers>,
    /// Called after every change. They must not block.
    pub listeners: Mutex<Vec<Weak<Listener>>>,
    settings: Settings,
    phase: Mutex<Phase>,
    turn: Turn,
    queue: Queue,
    /// Set if other processes may write to the file. It is locked while their writes are read.
    following: Option<Mutex<Following>>,
    /// Locked only to copy or replace it, so readers never wait for a write.
    latest: Mutex<Latest>,
}

impl Shared {
    /// Loads the checkpoints, and replays what the log holds beyond them.
    pub fn open(
        database: Handle,
        device: DeviceKey,
        settings: Settings,
        file: Option<PathBuf>,
    ) -> Result<Shared> {
        let reader = Arc::new(Reader::new(&database)?);
        let database = Arc::new(database);
        if let Some(path) = &file {
            file::note_open(path, &database);
        }
        let state = Arc::new(replay::load(&reader, &device, None)?);
        let mut latest = Latest {
            state,
            reader: Some(reader),
        };
        let mut following = None;
        if settings.is_shared() {
            latest.reader = None;
            following = Some(Mutex::new(Following {
                database: Arc::downgrade(&database),
                is_writing: false,
            }));
        }
        Ok(Shared {
            device,
            host: settings.host.clone(),
            file,
            watchers: Mutex::default(),
            listeners: Mutex::default(),
            settings,
            phase: Mutex::new(Phase::Open(database)),
            turn: Turn::default(),
            queue: Queue::default(),
            following,
            latest: Mutex::new(latest),
        })
    }

    /// Whether other processes may have the file open too.
    fn is_shared(&self) -> bool {
        self.following.is_some()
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
