//! Showing a state to readers, whether this process wrote it or another.
//!
//! # Following other processes
//!
//! Several processes can share the file, and redb lets one write at a time. But each keeps a state
//! of its own in memory, which another's write leaves behind. So every write to a shared file
//! raises the counter `shared_writes`, and every read or write first compares the file's counter
//! with its state's:
//!
//! ```text
//!                    file     process A   process B
//! at first           7        7           7
//! A commits          8        8           7     Nothing tells B.
//! B reads            8        8           8     B replays the new rows of the log, publishes
//!                                               the result, and wakes its subscriptions.
//! B reads again      8        8           8     The counters agree, so B replays nothing.
//! ```
//!
//! An idle process therefore notices nothing. One that has subscriptions or a node watches the file
//! and calls `Replica::refresh`. A process that has the file to itself skips all of this.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::Duration;

use pomodb_core::{Result, lock};

use super::Shared;
use super::write_lock::retry;
use crate::graph::replay;
use crate::graph::state::State;
use crate::storage::disk::locks::{ATTEMPT, Mode, in_mode};
use crate::storage::disk::{Handle, Reader};

/// Processes that are at work hold the file's header for moments, which no deadline should turn
/// into errors.
pub(super) const LEAST_HEADER_WAIT: Duration = Duration::from_secs(1);

/// A state, and the file as it was when that state was published.
#[derive(Clone, Debug)]
pub struct Published {
    pub state: Arc<State>,
    pub reader: Arc<Reader>,
}

/// Told of every change.
pub type Listener = dyn Fn() + Send + Sync;

/// What was last published.
pub struct Latest {
    pub state: Arc<State>,
    /// `None` while the replica is closed or suspended. In a shared file it is kept only during a
    /// write, since an idle or frozen process that held one would keep all the others from reusing
    /// pages.
    pub reader: Option<Arc<Reader>>,
}

/// What it takes to follow other processes' writes.
pub struct Following {
    /// Weak, so that it does not keep the file from closing.
    pub database: Weak<Handle>,
    /// Set while this process has the file's write lock, so that there is nothing to follow.
    pub is_writing: bool,
}

/// Why the latest state is wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Read,
    /// The caller has the file's write lock.
    Write,
}

impl Shared {
    /// The latest state that this process has seen.
    pub fn state(&self) -> Arc<State> {
        lock(&self.latest).state.clone()
    }

    /// The latest state, with every write that has returned in any process.
    pub fn current(&self) -> Result<Published> {
        if !self.is_shared() {
            return self.last_published();
        }
        let mut waiter = self.waiter().for_at_least(LEAST_HEADER_WAIT);
        retry(&mut waiter, || self.follow(Purpose::Read))
    }

    /// Ends what [`current_to_write`](Shared::current_to_write) began.
    pub(super) fn follow_again(&self) {
        let Some(following) = &self.following else {
            return;
        };
        let mut following = lock(following);
        following.is_writing = false;
        lock(&self.latest).reader = None;
        drop(following);
        // This takes in what another process may have written since our write ended. If it fails,
        // the next read does that, or reports why not.
        let _ = in_mode(Mode::Within(ATTEMPT), || self.follow(Purpose::Read));
    }

    /// [`current`](Shared::current) for a caller that has just taken the file's write lock. Until
    /// that is released, readers need not look at the file.
    pub(super) fn current_to_write(&self) -> Result<Published> {
        self.follow(Purpose::Write)
    }

    /// Shows a state to readers, and then wakes whoever it concerns. The caller has just written
    /// it, or loaded it under the write lock.
    pub(super) fn publish(&self, state: Arc<State>, reader: Reader) -> Result<()> {
        self.replace_latest(state, reader, Purpose::Write)?;
        Ok(())
    }

    fn follow(&self, purpose: Purpose) -> Result<Published> {
        let Some(following) = &self.following else {
            return self.last_published();
        };
        let mut following = lock(following);
        if following.is_writing {
            return self.last_published();
        }
        let reader = match following.database.upgrade() {
            Some(database) => Reader::new(&database)?,
            None => return Err(self.not_open()),
        };
        let published = self.replace_latest(self.state(), reader, purpose)?;
        following.is_writing = purpose == Purpose::Write;
        Ok(published)
    }

    fn last_published(&self) -> Result<Published> {
        let latest = lock(&self.latest);
        Ok(Published {
            state: latest.state.clone(),
            reader: latest.reader.clone().ok_or_else(|| self.not_open())?,
        })
    }

    /// If the file is shared, `reader` may be further on than `state`, which then catches up first.
    fn replace_latest(
        &self,
        mut state: Arc<State>,
        reader: Reader,
        purpose: Purpose,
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
            reader: match purpose {
                Purpose::Read => None,
                Purpose::Write => Some(new.reader.clone()),
            },
        };
        let old = std::mem::replace(&mut *lock(&self.latest), latest);
        if !Arc::ptr_eq(&old.state, &new.state) {
            // The write is stored, so a panic in an application's waker must not make it fail.
            let _ = catch_unwind(AssertUnwindSafe(|| self.announce(&old.state, &new)));
        }
        Ok(new)
    }

    /// Wakes the subscriptions that a change touches, and calls the listeners that still exist.
    fn announce(&self, old: &State, new: &Published) {
        lock(&self.watchers).notify(old, new);
        lock(&self.listeners).retain(|listener| match listener.upgrade() {
            Some(listener) => {
                listener();
                true
            }
            None => false,
        });
    }
}
