//! Limits on waiting for the calls of one thread, such as those that answer one request.

use std::sync::Arc;
use std::time::Duration;

use crate::host::waiting::Limits;
use crate::read::cancel::Cancel;

/// How long some calls wait for other writers, in place of what [`Options`](crate::Options) say for
/// the whole replica.
///
/// ```
/// # use std::time::Duration;
/// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
/// let patience = pomodb::Patience::new().timeout(Duration::from_millis(200));
/// patience.run(|| space.transact(|tx| tx.set("lamp", "watts", 60)))?;
/// # Ok::<(), pomodb::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Patience(Limits);

impl Patience {
    /// That of the replica's options.
    pub fn new() -> Patience {
        Patience::default()
    }

    /// Overrules both [`write_timeout`](crate::Options::write_timeout) and
    /// [`lock_timeout`](crate::Options::lock_timeout).
    pub fn timeout(mut self, timeout: Duration) -> Patience {
        self.0.timeout = Some(timeout);
        self
    }

    /// Ends waits as [`Options::cancel_on`](crate::Options::cancel_on) does, which applies too.
    pub fn cancel_on(mut self, cancel: &Cancel) -> Patience {
        cancel_on(&mut self.0, cancel);
        self
    }

    /// Runs `work`. The limits apply to each wait of this thread until that returns, on any
    /// replica. Within a nested call, only the inner limits do.
    pub fn run<T>(&self, work: impl FnOnce() -> T) -> T {
        self.0.apply(work)
    }
}

pub(super) fn cancel_on(limits: &mut Limits, cancel: &Cancel) {
    let cancel = cancel.clone();
    limits.is_cancelled = Some(Arc::new(move || cancel.check().is_err()));
}
