//! Letting go of the file, for a while or for good.

use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use pomodb_core::{Error, ErrorKind, Result, lock};

use super::{Batch, Shared, file};
use crate::graph::replay;
use crate::storage::disk;
use crate::storage::disk::{Handle, Reader};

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
    pub fn database(&self) -> Result<Arc<Handle>> {
        let phase = lock(&self.phase).clone();
        if let Phase::Open(database) = phase {
            Ok(database)
        } else {
            Err(self.absence())
        }
    }

    pub fn is_suspended(&self) -> bool {
        matches!(*lock(&self.phase), Phase::Suspended)
    }

    /// Why there is no file to use.
    pub(super) fn absence(&self) -> Error {
        if self.is_suspended() {
            ErrorKind::Suspended.error("the replica is suspended; resume it first")
        } else {
            disk::closed()
        }
    }

    /// Writes out the tails, so that the next open replays nothing, and releases the file.
    fn release(&self, then: Phase) -> Result<()> {
        let _write_lock = self.write_lock()?;
        let flushed = self
            .database()
            .map_or(Ok(()), |database| Batch::flush_if_free(self, database, 0));
        let mut phase = lock(&self.phase);
        let then = if matches!(*phase, Phase::Closed) {
            Phase::Closed
        } else {
            then
        };
        let before = std::mem::replace(&mut *phase, then);
        drop(phase);
        self.following
            .iter()
            .for_each(|following| lock(following).database = Weak::new());
        lock(&self.latest).reader = None;
        let Phase::Open(database) = before else {
            return Ok(());
        };
        flushed.and(Arc::into_inner(database).map_or(Ok(()), Handle::close))
    }

    pub fn close(&self) -> Result<()> {
        self.refuse_own_writer()?;
        let released = self.release(Phase::Closed);
        lock(&self.watchers).close();
        released
    }

    pub fn suspend(&self) -> Result<()> {
        if self.file.is_some() {
            self.release(Phase::Suspended)
        } else {
            Ok(())
        }
    }

    pub fn resume(&self) -> Result<()> {
        let _write_lock = self.write_lock()?;
        let Some(file) = self.file.as_ref().filter(|_| self.is_suspended()) else {
            return self.database().map(drop);
        };
        let database = Arc::new(file::reopen(&self.settings, file)?);
        let (before, reader) = (self.state(), Reader::new(&database)?);
        let state = replay::load(&reader, &self.device, None)?;
        // Handles know spaces and commits by their numbers, which only a file that has grown keeps.
        let has_grown = before.spaces.iter().all(|(number, old)| {
            state
                .spaces
                .get(number)
                .is_none_or(|new| new.label.id == old.label.id && new.commits >= old.commits)
        });
        if !has_grown
            || state.counters.epoch < before.counters.epoch
            || disk::owner(&database)? != self.device.id()
        {
            return Err(ErrorKind::Format
                .error("the replica's file was replaced while it was suspended; open it anew"));
        }
        self.following
            .iter()
            .for_each(|following| lock(following).database = Arc::downgrade(&database));
        self.publish(Arc::new(state), reader, true)?;
        *lock(&self.phase) = Phase::Open(database);
        lock(&self.watchers).wake_all();
        Ok(())
    }

    /// Moves the file's pages together and cuts off the rest. Readers wait meanwhile.
    pub fn shrink_file(&self) -> Result<()> {
        let started = Instant::now();
        loop {
            match self.try_shrink_file() {
                // redb moves no page while a snapshot is open.
                Err(error)
                    if ErrorKind::Locked.matches(&error) && started.elapsed() < SHRINK_TIMEOUT =>
                {
                    thread::sleep(SHRINK_RETRY_INTERVAL);
                }
                outcome => return outcome,
            }
        }
    }

    fn try_shrink_file(&self) -> Result<()> {
        let (_write_lock, database) = (self.write_lock()?, self.database()?);
        let (_following, mut latest) = (self.following.as_ref().map(lock), lock(&self.latest));
        let had_reader = latest.reader.take().is_some();
        let compacted = database.compact();
        latest.reader = had_reader
            .then(|| Reader::new(&database).map(Arc::new))
            .transpose()?;
        compacted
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
