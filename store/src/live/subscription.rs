//! The subscriber's side of a live query.

use std::fmt;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use pomodb_core::engine::flow::{Delta, Live, Step};
use pomodb_core::model::Value;
use pomodb_core::{ErrorKind, Result, lock};

use super::ChangeStream;
use crate::database::{Shared, Signal, WatcherId};
use crate::host::wait::block_on;
use crate::index::Cut;
use crate::read::cancel::Cancel;
use crate::read::past::AsOf;
use crate::read::catalog::Mode;
use crate::read::evaluate;
use crate::read::query::Query;
use crate::read::rows::Rows;
use crate::read::snapshot::Snapshot;
use crate::relations::Change;
use crate::storage::disk;

/// How a live query's result changed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Changes {
    /// The replica's epoch that the result now reflects.
    pub epoch: u64,
    /// Rows that were not in the result before.
    pub added: Rows,
    /// Rows that no longer are.
    pub removed: Rows,
}

type Sink = Box<dyn FnMut(&Changes) + Send>;

/// A live query: first its whole result, then each change to it, whether written here or synced.
///
/// As an iterator it blocks until the result changes. It never shows half a transaction. The work is
/// done by whoever asks for the next change, so a slow subscriber holds up no writer and has no
/// queue: it gets several epochs merged into one change.
///
/// An error, such as an overflow, is yielded in place of a change, and the subscription goes on at
/// the next commit. It ends once it is cancelled, a space that it reads is dropped, or the replica is
/// closed.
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
    query: Query,
    live: Live,
    sinks: Vec<Sink>,
    id: WatcherId,
    signal: Arc<Signal>,
    /// For each space that the program reads: its number, and its revision when last read.
    spaces: Vec<(u64, u64)>,
    /// The moment of each that the program reads with AS OF, fixed at the start.
    moments: Vec<Option<AsOf>>,
    /// How many commits of each have been evaluated, and the epoch of that.
    positions: Vec<u64>,
    epoch: u64,
    /// Whether an evaluation has been tried, and whether the whole result has been given.
    started: bool,
    announced: bool,
    ended: bool,
    shared: Arc<Shared>,
}

impl Subscription {
    pub(crate) fn new(snapshot: Snapshot, query: Query) -> Result<Subscription> {
        let program = evaluate::compile(&snapshot, &query, Mode::Live)?;
        let spaces = evaluate::spaces_of(&snapshot, &program)?;
        let moment = |(number, read): (usize, &Snapshot)| match &read.as_of {
            _ if !evaluate::has_own_moment(&program, number) => None,
            Some(AsOf::Time(_)) => Some(AsOf::Epoch(read.epoch)),
            fixed => fixed.clone(),
        };
        let moments = spaces.iter().enumerate().map(moment).collect();
        let signal = Arc::new(Signal::default());
        query.cancel.iter().for_each(|cancel| cancel.wakes(&signal));
        let id = lock(&snapshot.shared.watchers).add(
            signal.clone(),
            spaces.iter().map(|read| read.space.label.number).collect(),
        );
        Ok(Subscription {
            query,
            live: Live::new(program),
            sinks: Vec::new(),
            moments,
            id,
            signal,
            positions: spaces.iter().map(|read| read.space.commits).collect(),
            spaces: spaces
                .iter()
                .map(|read| (read.space.label.number, read.space.revision))
                .collect(),
            epoch: snapshot.epoch,
            started: false,
            announced: false,
            ended: false,
            shared: snapshot.shared.clone(),
        })
    }

    /// Calls `sink` with the changes to one of the program's relations, in every epoch of the program.
    ///
    /// No epochs are merged then: a subscriber that is behind goes through them one by one, from the
    /// log, and each sink returns before the next begins. Sinks are added before the first change is
    /// asked for, and run on the thread that asks.
    pub fn sink(
        mut self,
        relation: &str,
        sink: impl FnMut(&Changes) + Send + 'static,
    ) -> Result<Subscription> {
        if self.started {
            return Err(ErrorKind::Resolution
                .error("a sink must be added before the subscription's first change is taken"));
        }
        self.query.environment.sinks.push(relation.to_owned());
        let snapshot =
            Snapshot::new(self.shared.clone(), self.spaces[0].0)?.as_of(AsOf::Epoch(self.epoch))?;
        self.live = Live::new(evaluate::compile(&snapshot, &self.query, Mode::Live)?);
        self.sinks.push(Box::new(sink));
        Ok(self)
    }

    /// Gives a tuple to a relation declared with `#source`, for the program's next epoch only. The
    /// values are in the order of the declaration.
    pub fn feed<V: Into<Value>>(
        &mut self,
        source: &str,
        tuple: impl IntoIterator<Item = V>,
    ) -> Result<()> {
        self.live
            .feed(source, tuple.into_iter().map(Into::into).collect())
    }

    /// The next change, if there is one now.
    pub fn try_next(&mut self) -> Result<Option<Changes>> {
        loop {
            self.check_open()?;
            if self.shared.is_suspended() {
                return Ok(None);
            }
            let mark = self.signal.with(|mailbox| mailbox.mark.take());
            if self.started && mark.is_none() && !self.live.is_unsettled() {
                return Ok(None);
            }
            let changes = match self.step(mark) {
                Ok(Some(changes)) => changes,
                // The file was let go of meanwhile. If that was for good, the next pass says so.
                Err(error)
                    if !ErrorKind::Closed.matches(&error)
                        && !ErrorKind::Suspended.matches(&error) =>
                {
                    return Err(error);
                }
                _ => continue,
            };
            if !std::mem::replace(&mut self.announced, true)
                || !changes.added.is_empty()
                || !changes.removed.is_empty()
            {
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
    /// # })
    /// ```
    pub fn into_stream(self) -> ChangeStream {
        ChangeStream(self)
    }

    pub(super) fn has_ended(&self) -> bool {
        self.ended
    }

    pub(super) fn poll(&mut self, waker: &Waker) -> Poll<Result<Changes>> {
        self.signal
            .with(|mailbox| mailbox.waker = Some(waker.clone()));
        self.try_next()
            .transpose()
            .map_or(Poll::Pending, Poll::Ready)
    }

    fn check_open(&mut self) -> Result<()> {
        let open = if self.signal.with(|mailbox| mailbox.closed) {
            Err(disk::closed())
        } else {
            Ok(())
        };
        let state = self.shared.state();
        let outcome = open
            .and_then(|()| self.query.cancel.as_ref().map_or(Ok(()), Cancel::check))
            .and_then(|()| {
                self.spaces
                    .iter()
                    .try_for_each(|(space, _)| state.space(*space).map(drop))
            });
        self.ended = outcome.is_err();
        outcome
    }

    /// Whether the program must see each epoch by itself.
    fn is_lockstep(&self) -> bool {
        !self.sinks.is_empty() || !self.live.program().carried.is_empty()
    }

    /// Evaluates the program's next epoch, if it has one.
    fn step(&mut self, mark: Option<Vec<u64>>) -> Result<Option<Changes>> {
        let mut snapshot = Snapshot::new(self.shared.clone(), self.spaces[0].0)?;
        if self.is_lockstep() {
            let settled = self.started && !self.live.is_unsettled();
            match if settled {
                self.next_epoch(&snapshot)?
            } else {
                Some(self.epoch)
            } {
                Some(epoch) => snapshot = snapshot.as_of(AsOf::Epoch(epoch))?,
                None => return Ok(None),
            }
        } else if let Some(mark) = mark {
            self.positions
                .iter_mut()
                .zip(mark)
                .for_each(|(position, marked)| *position = marked.max(*position));
        }
        let read = |((space, _), moment): (&(u64, u64), &Option<AsOf>)| {
            let now = snapshot.beside(*space)?;
            moment
                .clone()
                .map_or(Ok(now.clone()), |moment| now.as_of(moment))
        };
        let spaces: Vec<Snapshot> = self
            .spaces
            .iter()
            .zip(&self.moments)
            .map(read)
            .collect::<Result<_>>()?;
        // If the changes cannot be read, starting again either meets the same error or gets past it.
        let step = self.follow(&spaces).unwrap_or(Step::Restart);
        let deltas = self.query.within_limits(evaluate::views(&spaces), |context| {
            self.live.advance(context, step)
        });

        (self.started, self.epoch) = (true, snapshot.epoch);
        self.positions = spaces
            .iter()
            .map(|read| read.cut.as_deref().map_or(read.space.commits, Cut::end))
            .collect();
        self.spaces = spaces
            .iter()
            .map(|read| (read.space.label.number, read.space.revision))
            .collect();
        let interests = self.live.take_interests().filter(|_| !self.is_lockstep());
        lock(&self.shared.watchers).register(self.id, interests, self.epoch, &self.positions);
        if spaces
            .iter()
            .zip(&self.moments)
            .any(|(read, moment)| read.cut.is_some() && moment.is_none())
        {
            self.signal
                .with(|mailbox| mailbox.mark = Some(self.positions.clone()));
        }

        let (heads, stats) = (
            evaluate::heads(&spaces, self.live.program())?,
            self.live.stats(),
        );
        // The sinks may be slow, and must not keep the file from reusing pages meanwhile.
        drop((snapshot, spaces));
        let mut changes = deltas?.into_iter().map(|Delta { added, removed }| Changes {
            epoch: self.epoch,
            added: Rows::new(added, heads.clone(), stats),
            removed: Rows::new(removed, heads.clone(), stats),
        });
        let result = changes.next();
        self.sinks
            .iter_mut()
            .zip(changes)
            .for_each(|(sink, changes)| sink(&changes));
        Ok(result)
    }

    /// The first epoch with a commit that has not been evaluated.
    fn next_epoch(&self, snapshot: &Snapshot) -> Result<Option<u64>> {
        let mut epochs = Vec::new();
        for (((space, _), position), moment) in
            self.spaces.iter().zip(&self.positions).zip(&self.moments)
        {
            let read = snapshot.beside(*space)?;
            if moment.is_none() && *position < read.space.commits {
                epochs.push(read.view().commit(*position)?.epoch);
            }
        }
        Ok(epochs.into_iter().min())
    }

    /// Hands the stored changes since the last evaluation to the live query, if that is worth it.
    fn follow(&mut self, spaces: &[Snapshot]) -> Result<Step> {
        for (number, read) in spaces
            .iter()
            .enumerate()
            .filter(|(number, _)| self.moments[*number].is_none())
        {
            // A subscriber that goes epoch by epoch may not have reached the last revision yet.
            let is_unrevised = read.space.revision == self.spaces[number].1
                && read.space.revision <= self.positions[number];
            let relations = self.live.reads(number).filter(|_| is_unrevised);
            let Some(relations) = relations else {
                return Ok(Step::Restart);
            };
            let most = self.live.restart_cost();
            let change = &mut |relation, change: Change<'_>| {
                match change {
                    Change::Tuple(tuple, holds) => self.live.change(number, relation, tuple, holds),
                    Change::Cleared([entity, attribute]) => {
                        self.live.clear(number, relation, entity, attribute)
                    }
                }
                true
            };
            if !read
                .view()
                .changes(self.positions[number], &relations, most, change)?
            {
                return Ok(Step::Restart);
            }
        }
        Ok(Step::Follow)
    }
}

/// Blocks until the result changes.
impl Iterator for Subscription {
    type Item = Result<Changes>;

    fn next(&mut self) -> Option<Result<Changes>> {
        if self.ended {
            None
        } else {
            self.next_timeout(Duration::MAX).transpose()
        }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        lock(&self.shared.watchers).remove(self.id);
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Subscription")
            .field("query", &self.query)
            .field("epoch", &self.epoch)
            .finish_non_exhaustive()
    }
}
