//! One writer at a time.
//!
//! The lock is no mutex guard, since a host may end a transaction on another thread than began it.
//! It knows which thread holds it, so that a thread which would wait for itself gets an error.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};
use std::time::Duration;

use pomodb_core::{ErrorKind, Result, lock};

use super::Shared;
use crate::host::waiting::{Behind, Waiter, is_busy};
use crate::storage::disk::locks::{ATTEMPT, Mode, in_mode};

/// How often a thread that waits for the lock looks whether it should give up.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// Who holds the write lock.
#[derive(Default)]
pub struct Turn {
    /// The thread that took the lock, or that last used the transaction which holds it.
    holder: Mutex<Option<ThreadId>>,
    freed: Condvar,
    /// The threads that wait for the lock. It is used only while `holder` is locked.
    waiting: Mutex<Vec<ThreadId>>,
}

impl Turn {
    /// Waits until nobody holds the lock, unless the waiter gives up first.
    fn wait_until_free(&self, waiter: &mut Waiter<'_>) -> Result<MutexGuard<'_, Option<ThreadId>>> {
        let mut holder = lock(&self.holder);
        if holder.is_none() {
            return Ok(holder);
        }
        let this_thread = thread::current().id();
        lock(&self.waiting).push(this_thread);
        let mut outcome = Ok(());
        while holder.is_some() && outcome.is_ok() {
            // The check may be slow, and the holder needs the mutex to let go.
            drop(holder);
            let time_left = waiter.check(Behind::Thread);
            let time = *time_left.as_ref().unwrap_or(&Duration::ZERO);
            outcome = time_left.map(drop);
            let waited = self.freed.wait_timeout_while(
                lock(&self.holder),
                time.min(CHECK_INTERVAL),
                |holder| holder.is_some(),
            );
            (holder, _) = waited.unwrap_or_else(PoisonError::into_inner);
        }
        lock(&self.waiting).retain(|thread| *thread != this_thread);
        // A thread that is woken takes the lock even if its time is up, since no other was woken.
        if holder.is_some() {
            outcome?;
        }
        Ok(holder)
    }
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
    pub fn acquire(shared: S, waiter: &mut Waiter<'_>) -> Result<WriteLock<S>> {
        let write_lock = WriteLock::acquire_at_once(shared, waiter)?;
        write_lock.shared.drain();
        Ok(write_lock)
    }

    /// Waits for other writers, whose commits may then still be on their way to the disk.
    pub fn acquire_at_once(shared: S, waiter: &mut Waiter<'_>) -> Result<WriteLock<S>> {
        shared.refuse_own_writer()?;
        let this_thread = thread::current().id();
        *shared.turn.wait_until_free(waiter)? = Some(this_thread);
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
        self.shared.follow_again();
        *lock(&self.shared.turn.holder) = None;
        self.shared.turn.freed.notify_one();
    }
}

/// Repeats `attempt` while another process's lock is in its way, unless the waiter gives up.
///
/// An attempt may hold mutexes, ours or redb's, that readers need. It is kept short, so that they
/// are not held up with it.
pub(super) fn retry<T>(waiter: &mut Waiter<'_>, attempt: impl Fn() -> Result<T>) -> Result<T> {
    loop {
        match in_mode(Mode::Within(ATTEMPT), &attempt) {
            Err(error) if is_busy(&error) => waiter.pause()?,
            outcome => return outcome,
        }
    }
}

impl Shared {
    /// [`WriteLock::acquire`], for work that needs no batch.
    pub(super) fn write_lock(&self) -> Result<WriteLock<&Shared>> {
        WriteLock::acquire(self, &mut self.waiter())
    }

    /// For one wait, be it for threads or for processes, or first for one and then the other.
    pub(super) fn waiter(&self) -> Waiter<'_> {
        let shared_file = self.file.as_deref().filter(|_| self.is_shared());
        self.settings.waits.waiter(shared_file)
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
