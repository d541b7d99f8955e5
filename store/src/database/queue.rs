//! Commits that wait for the disk, so that several threads' commits share one `fsync`.
//!
//! A transaction that only appends to the log leaves its rows here and lets go of the write lock. The next one builds
//! on its state, which no reader sees yet. One of the waiting threads writes all rows that have gathered, and
//! publishes the last state. If that fails, so does everything that was built on it.

use std::sync::{Arc, Condvar, Mutex, PoisonError};

use pomodb_core::{Result, lock};

use super::{Published, Shared};
use crate::graph::state::State;
use crate::storage::disk::{Appended, Receipt, Writer, guarded};

#[derive(Default)]
pub struct Queue {
    groups: Mutex<Groups>,
    written: Condvar,
}

#[derive(Default)]
struct Groups {
    /// The state after every row here, and the receipt of the last.
    latest: Option<(Arc<State>, Receipt)>,
    gathered: Vec<Appended>,
    /// For the gathered rows.
    receipt: Receipt,
    is_writing: bool,
}

impl Shared {
    /// The state to build on, and if that is not yet durable, what tells when it is. The caller has the write lock.
    pub fn base(&self) -> Result<(Published, Option<Receipt>)> {
        let groups = lock(&self.queue.groups);
        let Published { state, reader } = self.refresh_to_write()?;
        let (state, receipt) = groups
            .latest
            .clone()
            .map_or((state, None), |(state, receipt)| (state, Some(receipt)));
        Ok((Published { state, reader }, receipt))
    }

    /// Waits until the queue is empty. The caller has the write lock.
    pub fn drain(&self) {
        drop(
            self.queue
                .written
                .wait_while(lock(&self.queue.groups), |groups| groups.latest.is_some()),
        );
    }

    /// Adds the rows that lead from the [`base`](Shared::base) with this receipt to `state`.
    pub fn enqueue(
        &self,
        base: Option<&Receipt>,
        rows: Vec<Appended>,
        state: State,
    ) -> Result<Receipt> {
        let mut groups = lock(&self.queue.groups);
        base.and_then(|receipt| receipt.get().cloned())
            .unwrap_or(Ok(()))?;
        groups.gathered.extend(rows);
        groups.latest = Some((Arc::new(state), groups.receipt.clone()));
        Ok(groups.receipt.clone())
    }

    /// Returns once the rows with this receipt are durable and published. Whoever enqueues must call it.
    pub fn settle(&self, receipt: &Receipt) -> Result<()> {
        let is_busy = |groups: &mut Groups| groups.is_writing && receipt.get().is_none();
        let waited = self
            .queue
            .written
            .wait_while(lock(&self.queue.groups), is_busy);
        let mut groups = waited.unwrap_or_else(PoisonError::into_inner);
        if let Some(outcome) = receipt.get() {
            return outcome.clone();
        }
        let (state, _) = groups.latest.clone().expect("the rows are still gathered");
        let rows = std::mem::take(&mut groups.gathered);
        (groups.receipt, groups.is_writing) = (Receipt::default(), true);
        drop(groups);

        let outcome = guarded(|| {
            self.publish(
                state,
                Writer::of_rows(self.database()?, rows).commit()?,
                true,
            )
            .map(drop)
        });

        let mut groups = lock(&self.queue.groups);
        if outcome.is_err() {
            groups.receipt.get_or_init(|| outcome.clone());
        }
        if outcome.is_err() || groups.gathered.is_empty() {
            *groups = Groups::default();
        }
        groups.is_writing = false;
        self.queue.written.notify_all();
        receipt.get_or_init(|| outcome).clone()
    }
}
