//! The public handle to a live query: when to take a step, how to wait for one, and when to end.

use std::fmt;
use std::task::{Poll, Waker};
use std::time::Duration;

use pomodb_core::model::Value;
use pomodb_core::{Error, ErrorKind, Result};

use super::stream::ChangeStream;
use super::subscriber::{Changes, Subscriber};
use crate::host::wait::block_on;
use crate::read::query::Query;
use crate::read::snapshot::Snapshot;

/// A live query: first its whole result, then each change to it, whether written here or synced.
///
/// As an iterator it blocks until the result changes. It never shows half a transaction. The work
/// is done by whoever asks for the next change, so a slow subscriber holds up no writer and has no
/// queue: it gets several epochs merged into one change.
///
/// An error, such as an overflow, is yielded in place of a change, and the subscription goes on at
/// the next commit. It ends once it is cancelled, a space that it reads is dropped, or the replica
/// is closed.
///
/// It follows the tables, views and stored modules that it uses. If a change to one leaves the
/// query without a meaning, as dropping its table does, it yields one error. When the query has a
/// meaning again it yields the difference from its last result, even if that is empty.
///
/// ```
/// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
/// let mut hot = space.watch("?- Room{celsius: C}, C > 30.")?;
/// assert!(hot.next().unwrap()?.added.is_empty());
///
/// space.transact(|tx| tx.set("attic", "celsius", 34))?;
/// let changes = hot.next().unwrap()?;
/// assert_eq!(changes.added.deserialize::<(String, i64)>()?, [("attic".to_owned(), 34)]);
/// # Ok::<(), pomodb::Error>(())
/// ```
pub struct Subscription {
    subscriber: Subscriber,
    /// Whether the next change is given even if it is empty: the first, which is the whole result,
    /// and the one which shows that the query compiles again.
    owes_change: bool,
    has_ended: bool,
}

impl Subscription {
    pub(crate) fn new(snapshot: Snapshot, query: Query) -> Result<Subscription> {
        Ok(Subscription {
            subscriber: Subscriber::new(snapshot, query)?,
            owes_change: true,
            has_ended: false,
        })
    }

    /// Calls `sink` with the changes to one of the program's relations, in every epoch of the
    /// program.
    ///
    /// No epochs are merged then: a subscriber that is behind goes through them one by one, from
    /// the log, and each sink returns before the next begins. Sinks are added before the first
    /// change is asked for, and run on the thread that asks.
    pub fn sink(
        mut self,
        relation: &str,
        sink: impl FnMut(&Changes) + Send + 'static,
    ) -> Result<Subscription> {
        if self.subscriber.has_started {
            return Err(ErrorKind::Resolution
                .error("a sink must be added before the subscription's first change is taken"));
        }
        self.subscriber.add_sink(relation, Box::new(sink))?;
        Ok(self)
    }

    /// Gives a tuple to a relation declared with `#source`, for the program's next epoch only. The
    /// values are in the order of the declaration. It fails while the query does not compile.
    pub fn feed<V: Into<Value>>(
        &mut self,
        source: &str,
        tuple: impl IntoIterator<Item = V>,
    ) -> Result<()> {
        let tuple = tuple.into_iter().map(Into::into).collect();
        self.subscriber.feed(source, tuple)
    }

    /// The next change, if there is one now.
    pub fn try_next(&mut self) -> Result<Option<Changes>> {
        loop {
            let open = self.subscriber.check_open();
            self.has_ended = open.is_err();
            open?;
            if self.subscriber.shared.is_suspended() {
                return Ok(None);
            }
            let mark = self.subscriber.signal.take_mark();
            if mark.is_none() && self.subscriber.is_settled() {
                return Ok(None);
            }
            let changes = match self.subscriber.step(mark) {
                Ok(Some(changes)) => changes,
                Ok(None) => continue,
                // The next pass tells whether that was for a while or for good.
                Err(error) if is_file_released(&error) => continue,
                Err(error) => {
                    self.owes_change |= !self.subscriber.compiles();
                    return Err(error);
                }
            };
            let is_empty = changes.added.is_empty() && changes.removed.is_empty();
            let has_new_columns = changes.added.columns() != changes.removed.columns();
            if self.owes_change || has_new_columns || !is_empty {
                self.owes_change = false;
                return Ok(Some(changes));
            }
        }
    }

    /// The next change, or `None` if there is none within `timeout`.
    pub fn next_timeout(&mut self, timeout: Duration) -> Result<Option<Changes>> {
        block_on(self.changed(), timeout).transpose()
    }

    /// Waits for the next change, on any executor. The update itself runs within the poll.
    pub async fn changed(&mut self) -> Result<Changes> {
        std::future::poll_fn(|context| self.poll(context.waker())).await
    }

    /// The changes as a `futures::Stream`.
    ///
    /// ```
    /// use futures::StreamExt;
    ///
    /// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
    /// space.transact(|tx| tx.set("attic", "celsius", 34))?;
    /// let mut hot = space.watch("?- Room{celsius: C}, C > 30.")?.into_stream();
    /// # futures::executor::block_on(async {
    /// let changes = hot.next().await.expect("the replica is open")?;
    /// assert_eq!(changes.added.len(), 1);
    /// # Ok::<(), pomodb::Error>(())
    /// # })?;
    /// # Ok::<(), pomodb::Error>(())
    /// ```
    pub fn into_stream(self) -> ChangeStream {
        ChangeStream(self)
    }

    pub(super) fn has_ended(&self) -> bool {
        self.has_ended
    }

    pub(super) fn poll(&mut self, waker: &Waker) -> Poll<Result<Changes>> {
        // The waker is left first, so that a commit just after the look below is not missed.
        self.subscriber.signal.set_waker(waker);
        match self.try_next().transpose() {
            Some(outcome) => Poll::Ready(outcome),
            None => Poll::Pending,
        }
    }
}

fn is_file_released(error: &Error) -> bool {
    ErrorKind::Closed.matches(error) || ErrorKind::Suspended.matches(error)
}

/// Blocks until the result changes.
impl Iterator for Subscription {
    type Item = Result<Changes>;

    fn next(&mut self) -> Option<Result<Changes>> {
        if self.has_ended {
            return None;
        }
        self.next_timeout(Duration::MAX).transpose()
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Subscription")
            .field("query", &self.subscriber.query)
            .field("epoch", &self.subscriber.epoch)
            .finish_non_exhaustive()
    }
}
