//! One replica in several processes, and word of its changes.
//!
//! Each process keeps a state of its own, and brings it up to date from the log whenever it reads
//! or writes. Nothing tells an idle process that another has written, so one that has
//! subscriptions or a node watches [`Replica::files`] and calls [`Replica::refresh`].

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use pomodb_core::{Result, lock};

use super::Replica;
use crate::database::{Batch, Listener};

/// Keeps a callback from [`Replica::on_change`] registered until it is dropped.
#[must_use = "the callback is removed when this is dropped"]
pub struct ChangeListener {
    _callback: Arc<Listener>,
}

impl fmt::Debug for ChangeListener {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("ChangeListener")
    }
}

impl Replica {
    /// Calls `callback` after each change to the replica, in any space, whether written here or
    /// synced. One call may stand for several commits.
    ///
    /// It runs on the thread that stored the change, with locks held. So it must only wake another
    /// thread or task, and neither block nor use the replica.
    pub fn on_change(&self, callback: impl Fn() + Send + Sync + 'static) -> ChangeListener {
        let callback: Arc<Listener> = Arc::new(callback);
        lock(&self.0.listeners).push(Arc::downgrade(&callback));
        ChangeListener {
            _callback: callback,
        }
    }

    /// Takes in what processes that [share](crate::Options::sharing) the replica have written, and
    /// wakes the subscriptions that it concerns. Every read and write does this first.
    ///
    /// It fails if the replica is closed or suspended.
    pub fn refresh(&self) -> Result<()> {
        self.0.current()?;
        Ok(())
    }

    /// The files of which one changes whenever any process writes. Watch them to know when to
    /// [`refresh`](Replica::refresh). A replica in memory has none.
    pub fn files(&self) -> Vec<PathBuf> {
        self.0.file.iter().cloned().collect()
    }

    /// Writes out the recent index entries, if they take more than `threshold_bytes` of memory.
    ///
    /// No commit needs this to be durable, and closing does it. But each process that opens a
    /// shared replica must first rebuild those entries from the log, so one that runs for long does
    /// the others a favour. It does nothing while another process is writing.
    pub fn checkpoint(&self, threshold_bytes: usize) -> Result<()> {
        let _write_lock = self.0.write_lock()?;
        Batch::flush_if_free(&self.0, self.0.database()?, threshold_bytes)
    }
}
