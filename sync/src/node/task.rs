//! Work that a node has started, and how to wait for it.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::FutureExt;
use futures::channel::oneshot;
use pomodb_core::{Error, ErrorKind, Result, lock};

use crate::Report;

/// Work that a [`Node`](crate::Node) has started. Await it on any executor, or [`wait`](Task::wait)
/// for it. Dropping it does not stop the work.
#[derive(Debug)]
#[must_use = "wait for the task or await it, to learn whether it succeeded"]
pub struct Task<T> {
    receiver: oneshot::Receiver<Result<T>>,
    progress: Progress,
}

/// The node's end of a [`Task`].
pub type Reply<T> = oneshot::Sender<Result<T>>;

impl<T> Task<T> {
    pub(super) fn new() -> (Task<T>, Reply<T>) {
        let (sender, receiver) = oneshot::channel();
        let task = Task {
            receiver,
            progress: Progress::default(),
        };
        (task, sender)
    }

    /// Blocks until the work is done.
    pub fn wait(self) -> Result<T> {
        self.wait_timeout(Duration::MAX)
    }

    /// The same, but gives up with `error://limit/deadline` after `timeout`.
    pub fn wait_timeout(self, timeout: Duration) -> Result<T> {
        pomodb::replication::block_on(self, timeout).unwrap_or_else(|| {
            Err(ErrorKind::Deadline.error(format!("this was not done within {timeout:?}")))
        })
    }

    /// A handle that shows how far a sync or a join has come.
    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }
}

impl<T> Future for Task<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        match ready!(self.receiver.poll_unpin(context)) {
            Ok(outcome) => Poll::Ready(outcome),
            // The node dropped the reply without sending on it.
            Err(oneshot::Canceled) => Poll::Ready(Err(stopped())),
        }
    }
}

/// The error for work that the node will never finish.
pub fn stopped() -> Error {
    ErrorKind::Connection.error("the node stopped before this was done")
}

/// How far a [`Task`] has come. Any thread can look.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Mutex<Report>>);

impl Progress {
    /// What has been done so far.
    pub fn report(&self) -> Report {
        *lock(&self.0)
    }

    /// Adds what a session has done between two of its reports.
    pub(super) fn add(&self, before: Report, after: Report) {
        let mut total = lock(&self.0);
        total.commits_sent += after.commits_sent - before.commits_sent;
        total.commits_received += after.commits_received - before.commits_received;
        total.bytes_sent += after.bytes_sent - before.bytes_sent;
        total.bytes_received += after.bytes_received - before.bytes_received;
    }

    pub(super) fn set(&self, report: Report) {
        *lock(&self.0) = report;
    }
}
