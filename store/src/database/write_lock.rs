//! One writer at a time.
//!
//! The lock is no mutex guard, since a host may end a transaction on another thread than began it.
//! It knows which thread holds it, so that a thread which would wait for itself gets an error.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread::{self, ThreadId};

use pomodb_core::{ErrorKind, Result, lock};

use super::Shared;

/// Who holds the write lock.
#[derive(Default)]
pub struct Turn {
    /// The thread that took the lock, or that last used the transaction which holds it.
    holder: Mutex<Option<ThreadId>>,
    freed: Condvar,
    /// The threads that wait for the lock. It is used only while `holder` is locked.
    waiting: Mutex<Vec<ThreadId>>,
}

/// The right to write. A batch holds it through an `Arc`, so that a transaction borrows nothing.
/// Closing holds it through a reference, since the last `Arc` may be gone by then.
pub struct WriteLock<S: Deref<Target = Shared>> {
    shared: S,
    /// A copy of [`Turn::holder`], which spares each edit the mutex.
    holder: Cell<ThreadId>,
}

impl<S: Deref<Target = Shared>> WriteLock<S> {
    /// Waits for other writers, and for their commits to reach the disk.
    pub fn acquire(shared: S) -> Result<WriteLock<S>> {
        let write_lock = WriteLock::acquire_at_once(shared)?;
        write_lock.shared.drain();
        Ok(write_lock)
    }

    /// Waits for other writers, whose commits may then still be on their way to the disk.
    pub fn acquire_at_once(shared: S) -> Result<WriteLock<S>> {
        shared.refuse_own_writer()?;
        let this_thread = thread::current().id();
        let turn = &shared.turn;
        let mut holder = lock(&turn.holder);
        if holder.is_some() {
            lock(&turn.waiting).push(this_thread);
            let free = turn.freed.wait_while(holder, |holder| holder.is_some());
            holder = free.unwrap_or_else(PoisonError::into_inner);
            lock(&turn.waiting).retain(|thread| *thread != this_thread);
        }
        *holder = Some(this_thread);
        drop(holder);
        Ok(WriteLock {
            shared,
            holder: Cell::new(this_thread),
        })
    }

    /// Makes the calling thread the holder, in case the lock has moved here from another.
    pub fn follow_thread(&self) {
        let this_thread = thread::current().id();
        if self.holder.replace(this_thread) != this_thread {
            *lock(&self.shared.turn.holder) = Some(this_thread);
        }
    }
}

impl<S: Deref<Target = Shared>> Drop for WriteLock<S> {
    fn drop(&mut self) {
        if let Some(following) = &self.shared.following {
            lock(following).is_writing = false;
            // This lets go of the writer's reader, and takes in what another process may have
            // written since our write ended. If it fails, the next read reports that.
            let _ = self.shared.current();
        }
        *lock(&self.shared.turn.holder) = None;
        self.shared.turn.freed.notify_one();
    }
}

impl Shared {
    /// [`WriteLock::acquire`], for work that needs no batch.
    pub(super) fn write_lock(&self) -> Result<WriteLock<&Shared>> {
        WriteLock::acquire(self)
    }

    /// Whether the calling thread holds the write lock.
    pub fn is_own_writer(&self) -> bool {
        *lock(&self.turn.holder) == Some(thread::current().id())
    }

    /// The threads that wait for the calling one to let go of the write lock.
    pub fn threads_held_up(&self) -> Vec<ThreadId> {
        let holder = lock(&self.turn.holder);
        if *holder != Some(thread::current().id()) {
            return Vec::new();
        }
        lock(&self.turn.waiting).clone()
    }

    /// Fails if the calling thread holds the write lock, since it would wait for itself for ever.
    pub fn refuse_own_writer(&self) -> Result<()> {
        if self.is_own_writer() {
            return Err(ErrorKind::Locked.error(
                "this thread already has a transaction open on the replica; finish that first",
            ));
        }
        Ok(())
    }
}
