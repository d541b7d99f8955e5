//! One writer at a time. The lock is no mutex guard, since a host may end a transaction on another
//! thread than began it.

use std::sync::{Condvar, Mutex, PoisonError};
use std::thread;
use std::thread::ThreadId;

use pomodb_core::{ErrorKind, Result, lock};

use super::Shared;

#[derive(Default)]
pub struct Turn {
    /// The thread that took the lock, or has adopted it.
    holder: Mutex<Option<ThreadId>>,
    freed: Condvar,
}

/// The right to write.
pub struct WriteLock<'a>(&'a Shared);

impl Shared {
    /// Waits for other writers. A thread that would wait for itself gets an error instead.
    pub fn write_lock(&self) -> Result<WriteLock<'_>> {
        self.write_lock_at_once().inspect(|_| self.drain())
    }

    /// The same, while earlier commits may still be on their way to the disk.
    pub fn write_lock_at_once(&self) -> Result<WriteLock<'_>> {
        self.refuse_own_writer()?;
        let free = self
            .turn
            .freed
            .wait_while(lock(&self.turn.holder), |holder| holder.is_some());
        *free.unwrap_or_else(PoisonError::into_inner) = Some(thread::current().id());
        Ok(WriteLock(self))
    }

    pub fn adopt_writer(&self) {
        lock(&self.turn.holder)
            .iter_mut()
            .for_each(|holder| *holder = thread::current().id());
    }

    pub fn is_own_writer(&self) -> bool {
        lock(&self.turn.holder).is_some_and(|holder| holder == thread::current().id())
    }

    pub fn refuse_own_writer(&self) -> Result<()> {
        if self.is_own_writer() {
            return Err(ErrorKind::Locked.error(
                "this thread already has a transaction open on the replica; finish that first",
            ));
        }
        Ok(())
    }
}

impl Drop for WriteLock<'_> {
    fn drop(&mut self) {
        if let Some(following) = &self.0.following {
            lock(following).is_writing = false;
            // Another process may have written since our write ended. The next read reports a failure.
            let _ = self.0.current();
        }
        *lock(&self.0.turn.holder) = None;
        self.0.turn.freed.notify_one();
    }
}
