//! Letting go of the file, for a while or for good.
//!
//! ```text
//! Open       -- suspend -->  Suspended
//! Suspended  -- resume --->  Open
//! either     -- close ---->  Closed
//! ```
//!
//! Each change takes the write lock, and so waits for any transaction. The state stays in memory
//! throughout, and spaces and subscriptions outlive a suspension.

use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use pomodb_core::{Error, ErrorKind, Result, lock};

use super::write_lock::retry;
use super::{Shared, file};
use crate::graph::replay;
use crate::graph::state::State;
use crate::host::waiting::is_refusal;
use crate::storage::disk::{self, Handle, Reader};

/// How long a compaction waits for snapshots to be dropped, and how often it tries meanwhile.
const SHRINK_TIMEOUT: Duration = Duration::from_secs(5);
const SHRINK_RETRY_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub enum Phase {
    Open(Arc<Handle>),
    Suspended,
    Closed,
}

impl Shared {
    /// The file, if it is open.
    pub(super) fn database(&self) -> Result<Arc<Handle>> {
        // A copy, since making the error locks the phase again.
        let phase = lock(&self.phase).clone();
        match phase {
            Phase::Open(database) => Ok(database),
            Phase::Suspended | Phase::Closed => Err(self.not_open()),
        }
    }

    pub fn is_suspended(&self) -> bool {
        matches!(*lock(&self.phase), Phase::Suspended)
    }

    /// The error that says why there is no file to use.
    pub(super) fn not_open(&self) -> Error {
        if self.is_suspended() {
            ErrorKind::Suspended.error("the replica is suspended; resume it first")
        } else {
            disk::closed()
        }
    }

    pub fn close(&self) -> Result<()> {
        // A refusal here must leave the subscriptions running. After any other failure they end.
        let write_lock = self.write_lock()?;
        let released = self.release(Phase::Closed);
        drop(write_lock);
        lock(&self.watchers).close();
        released
    }

    pub fn suspend(&self) -> Result<()> {
        // A replica in memory could not be opened again.
        if self.file.is_none() {
            return Ok(());
        }
        let _write_lock = self.write_lock()?;
        self.release(Phase::Suspended)
    }

    /// Writes out the tails, so that the next open replays nothing, and releases the file even if
    /// that fails. The caller has the write lock.
    fn release(&self, next: Phase) -> Result<()> {
        let flushed = match self.database() {
            Ok(database) => self.checkpoint_locked(database, 0),
            Err(_) => Ok(()),
        };
        let before = self.enter_phase(next);
        if let Some(following) = &self.following {
            lock(following).database = Weak::new();
        }
        lock(&self.latest).reader = None;
        let Phase::Open(database) = before else {
            return Ok(());
        };
        // If another thread is using the handle just now, the file closes when that is done.
        let closed = match Arc::into_inner(database) {
            Some(database) => database.close(),
            None => Ok(()),
        };
        flushed.and(closed)
    }

    /// Returns the phase before. A closed replica stays closed.
    fn enter_phase(&self, next: Phase) -> Phase {
        let mut phase = lock(&self.phase);
        match *phase {
            Phase::Closed => Phase::Closed,
            _ => std::mem::replace(&mut *phase, next),
        }
    }

    pub fn resume(&self) -> Result<()> {
        let _write_lock = self.write_lock()?;
        let path = match &self.file {
            Some(path) if self.is_suspended() => path,
            // Resuming an open replica does nothing, and resuming a closed one fails.
            _ => return self.database().map(drop),
        };
        let database = Arc::new(file::reopen(&self.settings, path)?);
        file::note_open(path, &database);
        let before = self.state();
        let reader = Reader::new(&database)?;
        let state = replay::load(&reader, &self.device, None)?;
        if !could_follow(&before, &state) || disk::owner(&database)? != self.device.id() {
            return Err(ErrorKind::Format
                .error("the replica's file was replaced while it was suspended; open it anew"));
        }
        if let Some(following) = &self.following {
            lock(following).database = Arc::downgrade(&database);
        }
        self.publish(Arc::new(state), reader)?;
        *lock(&self.phase) = Phase::Open(database);
        lock(&self.watchers).wake_all();
        Ok(())
    }

    /// Moves the file's pages together and cuts off the rest. Readers wait meanwhile.
    pub fn shrink_file(&self) -> Result<()> {
        let mut first_refusal = None;
        loop {
            match retry(&mut self.waiter(), || self.try_shrink_file()) {
                // redb moves no page while a snapshot is open.
                Err(error)
                    if is_refusal(&error)
                        && first_refusal.get_or_insert_with(Instant::now).elapsed()
                            < SHRINK_TIMEOUT =>
                {
                    thread::sleep(SHRINK_RETRY_INTERVAL);
                }
                outcome => return outcome,
            }
        }
    }

    fn try_shrink_file(&self) -> Result<()> {
        let _write_lock = self.write_lock()?;
        let database = self.database()?;
        // With these two held, no new snapshot can begin.
        let _following = self.following.as_ref().map(lock);
        let mut latest = lock(&self.latest);
        // The published reader would be in the way, as a snapshot's is.
        let had_reader = latest.reader.take().is_some();
        let compacted = database.compact();
        if had_reader {
            latest.reader = Some(Arc::new(Reader::new(&database)?));
        }
        compacted
    }
}

/// Whether `after` could have come of `before` by writes. Handles know spaces and commits by their
/// numbers, which another file, or an older copy of this one, would use differently.
fn could_follow(before: &State, after: &State) -> bool {
    let spaces_have_grown =
        before
            .spaces
            .iter()
            .all(|(number, old)| match after.spaces.get(number) {
                Some(new) => new.label.id == old.label.id && new.commits >= old.commits,
                // Another process may have dropped it.
                None => true,
            });
    spaces_have_grown && after.counters.epoch >= before.counters.epoch
}

impl Drop for Shared {
    fn drop(&mut self) {
        // Every commit is durable already. If this fails, the next open replays the tail.
        if !thread::panicking() {
            let _ = self.close();
        }
    }
}
