//! Group commit: several threads' commits share one `fsync`.
//!
//! Waiting for the disk takes far longer than making a commit. So a batch that only appends to the
//! log does not wait with the write lock held. It leaves its rows here, lets go of the lock, and
//! waits for a *receipt*. The next batch builds on its state, which no reader sees yet.
//!
//! There is no writing thread. A waiting thread that finds the disk idle writes all the rows that
//! have gathered, as one *group*, and publishes the state after the last of them:
//!
//! ```text
//! thread A   enqueue | write {A} .................. | return
//! thread B           | enqueue | wait ............. | write {B, C} | return
//! thread C                     | enqueue | wait .................. | return
//! ```
//!
//! B builds on A's state and C on B's, while A's rows are on their way. Three commits take two
//! writes, and no call returns before its own rows are durable.
//!
//! If A's write fails, B and C have built on something that was never stored. So they get A's error
//! too, and the next batch starts from the published state again.
//!
//! A shared file has no groups: each batch begins a redb transaction at once, to keep other
//! processes out, and commits it itself.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use pomodb_core::{Result, lock};

use super::{Published, Shared};
use crate::graph::state::State;
use crate::storage::disk::{Appended, Receipt, Writer, guarded};

#[derive(Default)]
pub struct Queue {
    groups: Mutex<Groups>,
    /// Notified when a group's write has ended, well or not.
    written: Condvar,
}

/// At most two groups: one that is being written, and one that is gathering.
#[derive(Default)]
struct Groups {
    /// `None` if there is no group.
    newest: Option<Unpublished>,
    gathered: Vec<Appended>,
    /// For the gathered rows.
    receipt: Receipt,
    is_writing: bool,
}

/// The state after every queued row, and the receipt for the last of them.
#[derive(Clone)]
struct Unpublished {
    state: Arc<State>,
    receipt: Receipt,
}

/// What a batch builds on.
pub struct Base {
    /// Its state may be ahead of its reader, by the rows in the queue.
    pub published: Published,
    /// If the state is not yet durable, this tells when it is.
    pub ahead: Option<Receipt>,
}

impl Queue {
    fn wait_while(&self, condition: impl FnMut(&mut Groups) -> bool) -> MutexGuard<'_, Groups> {
        let waited = self.written.wait_while(lock(&self.groups), condition);
        waited.unwrap_or_else(PoisonError::into_inner)
    }
}

impl Shared {
    /// The newest state, durable or not. The caller has the write lock.
    pub(super) fn base(&self) -> Result<Base> {
        // This is locked first, so that no group can leave the queue between the two looks.
        let groups = lock(&self.queue.groups);
        let mut published = self.current_to_write()?;
        let mut ahead = None;
        if let Some(newest) = groups.newest.clone() {
            published.state = newest.state;
            ahead = Some(newest.receipt);
        }
        Ok(Base { published, ahead })
    }

    /// Waits until the queue is empty. The caller has the write lock, so nothing is added
    /// meanwhile.
    pub fn drain(&self) {
        drop(self.queue.wait_while(|groups| groups.newest.is_some()));
    }

    /// Adds the rows that lead to `state`, from a [`Base`] with the receipt `ahead`.
    pub(super) fn enqueue(
        &self,
        ahead: Option<&Receipt>,
        rows: Vec<Appended>,
        state: State,
    ) -> Result<Receipt> {
        let mut groups = lock(&self.queue.groups);
        // The base may have failed to reach the disk while this batch was being made.
        if let Some(receipt) = ahead
            && let Some(Err(error)) = receipt.get()
        {
            return Err(error.clone());
        }
        groups.gathered.extend(rows);
        groups.newest = Some(Unpublished {
            state: Arc::new(state),
            receipt: groups.receipt.clone(),
        });
        Ok(groups.receipt.clone())
    }

    /// Returns once the rows with this receipt are durable and published. Whoever enqueues must
    /// call it, since it may fall to that thread to write them.
    pub(super) fn wait_until_durable(&self, receipt: &Receipt) -> Result<()> {
        let mut groups = self
            .queue
            .wait_while(|groups| groups.is_writing && receipt.get().is_none());
        if let Some(outcome) = receipt.get() {
            return outcome.clone();
        }

        // The disk is idle and our rows are still here, so this thread writes the group. Later rows
        // start another, under a new receipt.
        let newest = groups.newest.clone().expect("the rows are still gathered");
        let rows = std::mem::take(&mut groups.gathered);
        groups.receipt = Receipt::default();
        groups.is_writing = true;
        drop(groups);

        // A panic becomes an error here. Otherwise the other threads would wait for ever.
        let outcome = guarded(|| {
            let reader = Writer::of_rows(self.database()?, rows).commit()?;
            self.publish(newest.state, reader)
        });

        let mut groups = lock(&self.queue.groups);
        if outcome.is_err() {
            // The group that has gathered meanwhile was built on this one.
            groups.receipt.get_or_init(|| outcome.clone());
        }
        if outcome.is_err() || groups.gathered.is_empty() {
            *groups = Groups::default();
        }
        groups.is_writing = false;
        // The woken threads need the lock that is held here, so they find the receipt set.
        self.queue.written.notify_all();
        receipt.get_or_init(|| outcome).clone()
    }
}
