//! Waiting for a lock: for how long, and who is told of it.
//!
//! Nothing sleeps on a lock until it is free, since such a sleep cannot be ended. A thread makes
//! short attempts, and between them asks its [`Waiter`] whether to go on. That is where deadlines
//! pass, cancellations are seen, and the application learns whom the replica waits for.

use std::cell::RefCell;
use std::error::Error as _;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fmt, io, thread};

use pomodb_core::{Error, ErrorKind, Result, lock};

use super::holder::{Hold, Holder};

/// How long a wait lasts before it is reported, and between two looks at its holder.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// Only a longer wait is cancelled, so that a program that stops still finishes the writes that
/// merely queue behind each other.
const CANCEL_DELAY: Duration = Duration::from_millis(500);
const PAUSE: Duration = Duration::from_millis(2);
/// The pause while the holder is stopped, which may be for days.
const LONG_PAUSE: Duration = Duration::from_millis(100);

pub type Observer = dyn Fn(Option<&Holder>) + Send + Sync;

/// What ends a wait early.
#[derive(Clone, Default)]
pub struct Limits {
    pub timeout: Option<Duration>,
    pub is_cancelled: Option<Arc<dyn Fn() -> bool + Send + Sync>>,
}

thread_local!(static SCOPED: RefCell<Limits> = RefCell::default());

impl Limits {
    /// Runs `work` with these limits on this thread's waits.
    pub fn apply<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(Limits);
        impl Drop for Restore {
            fn drop(&mut self) {
                SCOPED.set(std::mem::take(&mut self.0));
            }
        }
        let _restore = Restore(SCOPED.replace(self.clone()));
        work()
    }

    /// A replica may be dropped while its thread ends, when there are no such limits any more.
    fn of_this_thread() -> Limits {
        let scoped = SCOPED.try_with(|scoped| scoped.borrow().clone());
        scoped.unwrap_or_default()
    }

    fn is_cancelled(&self) -> bool {
        self.is_cancelled.as_ref().is_some_and(|ask| ask())
    }
}

impl fmt::Debug for Limits {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Limits")
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}

/// How one replica waits.
#[derive(Clone, Default)]
pub struct Waits {
    pub limits: Limits,
    pub observer: Option<Arc<Observer>>,
    pub stall: Arc<Mutex<Stall>>,
}

/// The long waits of all threads, which are reported as one.
#[derive(Default)]
pub struct Stall {
    waiters: usize,
    /// Who was last reported, and when that was looked up.
    reported: Option<(Holder, Instant)>,
}

impl fmt::Debug for Waits {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.limits.fmt(formatter)
    }
}

impl Waits {
    /// For one wait. `path` is what other processes may have locked, if any can.
    pub fn waiter<'a>(&'a self, path: Option<&'a Path>) -> Waiter<'a> {
        Waiter {
            waits: self,
            path,
            least_hold: Hold::Blocking,
            timeout: self.limits.timeout.unwrap_or(Duration::MAX),
            least_time: Duration::ZERO,
            started: None,
            is_reported: false,
        }
    }
}

/// One thread's wait, which begins when it is first held up, and ends when this is dropped.
pub struct Waiter<'a> {
    waits: &'a Waits,
    path: Option<&'a Path>,
    least_hold: Hold,
    timeout: Duration,
    /// No limit ends the wait before this.
    least_time: Duration,
    started: Option<Instant>,
    is_reported: bool,
}

/// Where a wait's holder is, as far as the waiting thread can tell.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Behind {
    /// A thread of this process, which may be waiting for another process in turn.
    Thread,
    Process,
}

impl Waiter<'_> {
    /// Makes this a wait for a process that has the file open at all.
    pub fn for_closing(mut self, timeout: Duration) -> Self {
        self.least_hold = Hold::Open;
        self.timeout = timeout;
        self
    }

    pub fn for_at_least(mut self, time: Duration) -> Self {
        self.least_time = time;
        self
    }

    /// Fails if the wait must end. Otherwise it reports the wait when that is due, and returns the
    /// time that is left.
    pub fn check(&mut self, behind: Behind) -> Result<Duration> {
        let waited = self.started.get_or_insert_with(Instant::now).elapsed();
        let scoped = Limits::of_this_thread();
        let timeout = scoped.timeout.unwrap_or(self.timeout).max(self.least_time);
        if waited >= timeout {
            let holder = self.holder(behind);
            let message = format!("gave up after {timeout:?} of waiting for {holder}");
            return Err(ErrorKind::Locked
                .error(message)
                .with_source(io::ErrorKind::TimedOut.into()));
        }
        if waited >= CANCEL_DELAY.max(self.least_time)
            && (scoped.is_cancelled() || self.waits.limits.is_cancelled())
        {
            let holder = self.holder(behind);
            return Err(ErrorKind::Cancelled.error(format!("cancelled while waiting for {holder}")));
        }
        if waited >= REPORT_INTERVAL {
            self.report(behind);
        }
        Ok(timeout - waited)
    }

    /// [`check`](Waiter::check), and a sleep before the next attempt at another process's lock.
    pub fn pause(&mut self) -> Result<()> {
        let time_left = self.check(Behind::Process)?;
        let is_stopped = self.is_reported
            && matches!(&lock(&self.waits.stall).reported, Some((holder, _)) if holder.is_stopped);
        thread::sleep(time_left.min(if is_stopped { LONG_PAUSE } else { PAUSE }));
        Ok(())
    }

    /// Pauses after a failure to open the file, if waiting may help. Otherwise it returns that
    /// `failure`, with the process that is in the way.
    pub fn pause_after(&mut self, failure: Error) -> Result<()> {
        if !is_refusal(&failure) {
            return Err(failure);
        }
        self.pause().map_err(|error| match self.other_process() {
            _ if !has_given_up(&error) => error,
            Some(holder) => {
                ErrorKind::Locked.error(format!("{}. It is {holder}", failure.message()))
            }
            None => failure,
        })
    }

    fn other_process(&self) -> Option<Holder> {
        Holder::of(self.path?, self.least_hold)
    }

    fn holder(&self, behind: Behind) -> Holder {
        self.other_process().unwrap_or_else(|| match behind {
            Behind::Thread => Holder::this_process(),
            Behind::Process => Holder::default(),
        })
    }

    /// The observer is called with the lock held, so that it hears of changes in their order.
    fn report(&mut self, behind: Behind) {
        let mut stall = lock(&self.waits.stall);
        if !std::mem::replace(&mut self.is_reported, true) {
            stall.waiters += 1;
        }
        let before = stall.reported.as_ref();
        if before.is_some_and(|(_, looked)| looked.elapsed() < REPORT_INTERVAL) {
            return;
        }
        let holder = match (self.other_process(), before) {
            (Some(holder), _) => holder,
            // The lock may be changing hands just now, which is no news.
            (None, Some((known, _))) => known.clone(),
            (None, None) => self.holder(behind),
        };
        if let Some(observer) = &self.waits.observer
            && before.is_none_or(|(known, _)| *known != holder)
        {
            observer(Some(&holder));
        }
        stall.reported = Some((holder, Instant::now()));
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        if !self.is_reported {
            return;
        }
        let mut stall = lock(&self.waits.stall);
        stall.waiters -= 1;
        if stall.waiters == 0
            && stall.reported.take().is_some()
            && let Some(observer) = &self.waits.observer
        {
            observer(None);
        }
    }
}

/// Whether a lock was refused at once, so that trying again may help.
pub fn is_refusal(failure: &Error) -> bool {
    ErrorKind::Locked.matches(failure) && !has_given_up(failure)
}

/// Whether the error is that of a wait whose time is up.
fn has_given_up(error: &Error) -> bool {
    is_locked_for(error, io::ErrorKind::TimedOut)
}

/// The error of one short attempt at a lock.
pub fn busy() -> Error {
    ErrorKind::Locked
        .error("another process is using the replica's file")
        .with_source(io::ErrorKind::WouldBlock.into())
}

pub fn is_busy(error: &Error) -> bool {
    is_locked_for(error, io::ErrorKind::WouldBlock)
}

fn is_locked_for(error: &Error, reason: io::ErrorKind) -> bool {
    let source = error.source().and_then(|source| source.downcast_ref());
    ErrorKind::Locked.matches(error) && source.map(io::Error::kind) == Some(reason)
}
