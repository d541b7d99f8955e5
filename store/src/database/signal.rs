//! What passes from writers to one subscriber.
//!
//! No changes are queued. A writer leaves a *mark*: the place in the log from which the subscriber
//! must read. Its size is fixed however far behind the subscriber is.

use std::sync::Mutex;
use std::task::Waker;

use pomodb_core::lock;

/// For each space that a subscription reads, how many commits precede the first change that
/// matters. An empty mark skips nothing.
pub type Mark = Vec<u64>;

#[derive(Debug, Default)]
pub struct Signal(Mutex<Mailbox>);

#[derive(Debug, Default)]
struct Mailbox {
    mark: Option<Mark>,
    /// Whether the replica has closed.
    is_closed: bool,
    waker: Option<Waker>,
}

impl Signal {
    /// Leaves a mark, in place of any other.
    pub fn set_mark(&self, mark: Mark) {
        lock(&self.0).mark = Some(mark);
    }

    /// Leaves a mark unless there is one, which is for an earlier change and so covers this too.
    pub(super) fn mark_if_unmarked(&self, mark: impl FnOnce() -> Mark) {
        lock(&self.0).mark.get_or_insert_with(mark);
    }

    pub fn take_mark(&self) -> Option<Mark> {
        lock(&self.0).mark.take()
    }

    pub(super) fn is_marked(&self) -> bool {
        lock(&self.0).mark.is_some()
    }

    pub(super) fn close(&self) {
        lock(&self.0).is_closed = true;
    }

    pub fn is_closed(&self) -> bool {
        lock(&self.0).is_closed
    }

    /// Has the next [`wake`](Signal::wake) use this waker.
    pub fn set_waker(&self, waker: &Waker) {
        lock(&self.0).waker = Some(waker.clone());
    }

    pub fn wake(&self) {
        // A waker is the application's code, so it runs after the mailbox is unlocked.
        let waker = lock(&self.0).waker.take();
        if let Some(waker) = waker {
            waker.wake();
        }
    }
}
