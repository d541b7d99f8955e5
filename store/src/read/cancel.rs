//! Stopping a query from another thread.
//!
//! Cancelling only sets a flag. A running query looks at it now and then, and so stops soon after.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};

use pomodb_core::{ErrorKind, Result, lock};

use crate::database::Signal;

/// Stops the queries and subscriptions that were given it with
/// [`Query::cancel_on`](crate::Query::cancel_on). Clones are the same switch.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<Switch>);

#[derive(Debug, Default)]
struct Switch {
    cancelled: AtomicBool,
    /// The subscriptions to wake, since one that waits for a change does not look at the flag.
    waiting: Mutex<Vec<Weak<Signal>>>,
}

impl Cancel {
    /// A switch that has not been thrown.
    pub fn new() -> Cancel {
        Cancel::default()
    }

    /// Makes those queries fail with `error://query/cancelled`, now and from now on.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Ordering::SeqCst);
        for signal in lock(&self.0.waiting).iter().filter_map(Weak::upgrade) {
            signal.wake();
        }
    }

    /// Fails as a cancelled query does, if the switch has been thrown. It is for work of the
    /// caller's own that should stop with the queries.
    pub fn check(&self) -> Result<()> {
        if self.0.cancelled.load(Ordering::SeqCst) {
            Err(ErrorKind::Cancelled.error("the query was cancelled"))
        } else {
            Ok(())
        }
    }

    /// Has a cancellation wake a subscription that is waiting for a change.
    pub(crate) fn wakes(&self, signal: &Arc<Signal>) {
        let mut waiting = lock(&self.0.waiting);
        // One switch may outlive any number of subscriptions.
        waiting.retain(|signal| signal.strong_count() > 0);
        waiting.push(Arc::downgrade(signal));
    }
}
