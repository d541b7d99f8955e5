//! Work that a node has started, and how to wait for it.

use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::channel::oneshot;
use pomodb::replication::block_on;
use pomodb_core::{Error, ErrorKind, Result, lock};

use super::workers::{Job, Workers};
use crate::Report;

/// How often a thread that waits with a transaction open looks whether it is in the task's way.
const DEADLOCK_CHECK_INTERVAL: Duration = Duration::from_millis(10);

/// Work that a [`Node`](crate::Node) has started. Await it on any executor, or [`wait`](Task::wait)
/// for it. Dropping it does not stop the work.
///
/// The node stores nothing while a transaction is open on its replica. A task that has to store
/// something goes on when that ends, so code that awaits it must not hold the transaction itself.
#[derive(Debug)]
#[must_use = "wait for the task or await it, to learn whether it succeeded"]
pub struct Task<T> {
    receiver: oneshot::Receiver<Result<T>>,
    progress: Progress,
    /// Set if a transaction can hold the task up. It is weak, so as not to keep the replica open.
    depends_on: Option<(Weak<Workers>, Job)>,
}

/// The node's end of a [`Task`].
pub type Reply<T> = oneshot::Sender<Result<T>>;

impl<T> Task<T> {
    pub(super) fn new() -> (Task<T>, Reply<T>) {
        let (sender, receiver) = oneshot::channel();
        let task = Task {
            receiver,
            progress: Progress::default(),
            depends_on: None,
        };
        (task, sender)
    }

    pub(super) fn depend_on(&mut self, workers: &Arc<Workers>, job: Job) {
        self.depends_on = Some((Arc::downgrade(workers), job));
    }

    /// Blocks until the work is done.
    ///
    /// If the work has to wait for a transaction that is open on this thread, this fails with
    /// [`ErrorKind::Locked`]. The work goes on once the transaction ends.
    pub fn wait(self) -> Result<T> {
        self.wait_timeout(Duration::MAX)
    }

    /// The same, but gives up with `error://limit/deadline` after `timeout`.
    pub fn wait_timeout(mut self, timeout: Duration) -> Result<T> {
        let started = Instant::now();
        let time_left = || timeout.saturating_sub(started.elapsed());
        while let Some((workers, job)) = self.job_at_risk()
            && !time_left().is_zero()
        {
            // This is asked before the wait, so that an outcome which is there already wins.
            let is_held_up = workers.caller_holds_up(&job);
            if let Some(outcome) = block_on(&mut self, time_left().min(DEADLOCK_CHECK_INTERVAL)) {
                return outcome;
            }
            if is_held_up {
                return Err(ErrorKind::Locked.error(
                    "the node waits for the transaction that this thread has open on the \
                     replica; finish that first",
                ));
            }
        }
        block_on(self, time_left()).unwrap_or_else(|| {
            Err(ErrorKind::Deadline.error(format!("this was not done within {timeout:?}")))
        })
    }

    /// What the task depends on, if the calling thread has a transaction that could hold it up.
    fn job_at_risk(&self) -> Option<(Arc<Workers>, Job)> {
        let (workers, job) = self.depends_on.as_ref()?;
        let workers = workers.upgrade()?;
        workers
            .caller_has_transaction()
            .then(|| (workers, job.clone()))
    }

    /// Waits a little for the outcome, and keeps the task if there is none within `timeout`. It is
    /// for a loop that shows progress, and must not be called again once it has given an outcome.
    pub fn next_timeout(&mut self, timeout: Duration) -> Result<Option<T>> {
        block_on(self, timeout).transpose()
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

    /// Whether both are handles to the same progress.
    pub(super) fn is_same(&self, other: &Progress) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Adds what a session has done between two of its reports.
    pub(super) fn add(&self, before: Report, after: Report) {
        let mut total = lock(&self.0);
        total.commits_sent += after.commits_sent - before.commits_sent;
        total.commits_received += after.commits_received - before.commits_received;
        total.commits_voided += after.commits_voided - before.commits_voided;
        total.bytes_sent += after.bytes_sent - before.bytes_sent;
        total.bytes_received += after.bytes_received - before.bytes_received;
    }

    pub(super) fn set(&self, report: Report) {
        *lock(&self.0) = report;
    }
}
