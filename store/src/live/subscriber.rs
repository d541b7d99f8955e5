//! One step of a live query.
//!
//! A subscriber remembers its *position* in each space that it reads: how many commits it has
//! evaluated. A step takes a new snapshot, works out how the stored relations have changed since
//! those positions, and has the engine update the result. Then it tells the writers which keys the
//! query has looked up.
//!
//! Say that a subscriber is at position 7, and three commits arrive:
//!
//! ```text
//! commit   touches its keys?   the writer
//! 7        no                  does nothing
//! 8        yes                 leaves the mark 8, and wakes it
//! 9        yes                 leaves the mark as it is
//! ```
//!
//! The step skips to the mark, follows commits 8 and 9 together, and yields one change. The
//! position is then 10. If following would cost more than a new evaluation, or earlier commits have
//! changed their meaning, as after a revocation, the engine restarts and compares the two results.
//!
//! If those commits changed a table, view or module that the query was compiled from, the step
//! first compiles it again, and the engine restarts with the new program. A query that no longer
//! compiles reports that once, and keeps its last result to compare with when it compiles again.
//!
//! A program with sinks or `@next` rules must see each epoch by itself, so it runs in *lockstep*.
//! Every commit wakes it, it skips none, and each step reads the space as of the next epoch only.

use std::sync::Arc;

use pomodb_core::engine::flow::{Advance, Delta, Live, LookedUp};
use pomodb_core::model::Value;
use pomodb_core::{Error, ErrorKind, Result, lock};

use super::input::Input;
use super::lookups::Lookups;
use crate::database::{Interests, Shared, Signal, WatcherId};
use crate::read::evaluate;
use crate::read::past::AsOf;
use crate::read::query::Query;
use crate::read::rows::Rows;
use crate::read::snapshot::Snapshot;
use crate::relations::Change;
use crate::storage::disk;

/// How a live query's result changed.
///
/// A change to a table or view can give the result other columns, as it does to `SELECT *`. Then
/// `removed` is the whole old result under the old columns, and `added` the whole new one.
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

pub type Sink = Box<dyn FnMut(&Changes) + Send>;

/// A live query, and how far it has come. Writers know of it until it is dropped.
pub struct Subscriber {
    pub query: Query,
    live: Live,
    lookups: Lookups,
    /// Why the query no longer compiles. Meanwhile `live` has the last program that did, and rests.
    fault: Option<Fault>,
    sinks: Vec<Sink>,
    id: WatcherId,
    pub signal: Arc<Signal>,
    /// The spaces that the program reads, in its order, or those in which a fault may be mended.
    /// The first is the subscription's own.
    inputs: Vec<Input>,
    /// The epoch of the last evaluation, or before the first, the one at which it was subscribed.
    pub epoch: u64,
    /// Whether an evaluation has been tried.
    pub has_started: bool,
    pub shared: Arc<Shared>,
}

/// Why a query that once compiled no longer does.
struct Fault {
    error: Error,
    /// Whether it lacks a space or a commit, or the store failed. Any change may mend that, while
    /// other faults last until a definition changes.
    awaits_data: bool,
}

impl Fault {
    fn new(cause: Error, lookups: &Lookups) -> Fault {
        let awaits_data = lookups.lacks_space || cause.is("error://store");
        // From a subscription, `NotFound` says that it has ended, which this one has not.
        let cause = match cause.kind() {
            ErrorKind::NotFound => ErrorKind::Resolution.error(cause.message()),
            _ => cause,
        };
        let error = cause.context("a table, view or module has changed under the live query");
        Fault { error, awaits_data }
    }
}

impl Subscriber {
    pub fn new(snapshot: Snapshot, query: Query) -> Result<Subscriber> {
        let mut lookups = Lookups::default();
        let program = lookups.compile(&snapshot, &query)?;
        let inputs = Input::of_program(&snapshot, &program, &mut lookups)?;
        let signal = Arc::new(Signal::default());
        if let Some(cancel) = &query.cancel {
            cancel.wakes(&signal);
        }
        let id = lock(&snapshot.shared.watchers).add(signal.clone());
        let subscriber = Subscriber {
            query,
            live: Live::new(program),
            lookups,
            fault: None,
            sinks: Vec::new(),
            id,
            signal,
            inputs,
            epoch: snapshot.epoch,
            has_started: false,
            shared: snapshot.shared.clone(),
        };
        subscriber.announce_reads();
        Ok(subscriber)
    }

    /// Makes `relation` one more output of the program, which is compiled again for that.
    pub fn add_sink(&mut self, relation: &str, sink: Sink) -> Result<()> {
        self.query.environment.sinks.push(relation.to_owned());
        self.compile(&self.snapshot()?.as_of(AsOf::Epoch(self.epoch))?)?;
        self.sinks.push(sink);
        Ok(())
    }

    /// Fails if the replica has closed, the query is cancelled, or a space that it reads is gone.
    pub fn check_open(&self) -> Result<()> {
        if self.signal.is_closed() {
            return Err(disk::closed());
        }
        let state = self.shared.state();
        self.query.check_cancelled()?;
        for input in &self.inputs {
            state.space(input.space)?;
        }
        Ok(())
    }

    /// Whether the result can change only if the store does.
    pub fn is_settled(&self) -> bool {
        self.has_started && (self.fault.is_some() || !self.live.is_unsettled())
    }

    pub fn compiles(&self) -> bool {
        self.fault.is_none()
    }

    /// A tuple is for the next epoch, so it is refused while nobody knows when that will be.
    pub fn feed(&mut self, source: &str, tuple: Vec<Value>) -> Result<()> {
        match &self.fault {
            Some(fault) => Err(fault.error.clone()),
            None => self.live.feed(source, tuple),
        }
    }

    /// Evaluates the program's next epoch, if it has one. The change may be empty.
    pub fn step(&mut self, mark: Option<Vec<u64>>) -> Result<Option<Changes>> {
        let mut snapshot = self.snapshot()?;
        if self.is_lockstep() {
            let Some(epoch) = self.next_epoch(&snapshot)? else {
                return Ok(None);
            };
            snapshot = snapshot.as_of(AsOf::Epoch(epoch))?;
        } else if let Some(mark) = mark
            && self.has_started
        {
            // The commits before the mark touch none of the query's keys and definitions. A first
            // mark does not say that, since a commit may have come before the writers knew of them.
            for (input, marked) in self.inputs.iter_mut().zip(mark) {
                input.position = input.position.max(marked);
            }
        }
        let mut spaces = self.read_inputs(&snapshot)?;
        let mut new_error = None;
        if self.is_outdated(&spaces) {
            new_error = self.recompile(&snapshot)?;
            spaces = self.read_inputs(&snapshot)?;
        }
        if self.fault.is_some() {
            self.record_progress(snapshot.epoch, &spaces);
            return new_error.map_or(Ok(None), Err);
        }
        // If the changes cannot be read, starting again either meets the same error or gets past
        // it.
        let step = self.follow(&spaces).unwrap_or(Advance::Restart);
        let views = evaluate::views(&spaces);
        let deltas = self
            .query
            .within_limits(views, |context| self.live.advance(context, step));

        // This comes before any error is returned, so that the next commit wakes the query again.
        self.record_progress(snapshot.epoch, &spaces);

        let heads = evaluate::heads(&spaces, self.live.program())?;
        let stats = self.live.stats();
        // The sinks may be slow, and must not keep the file from reusing pages meanwhile.
        drop(snapshot);
        drop(spaces);
        let mut outputs = deltas?.into_iter().map(|Delta { added, removed }| Changes {
            epoch: self.epoch,
            added: Rows::new(added, heads.clone(), stats),
            removed: Rows::new(removed, heads.clone(), stats),
        });
        // The first output is the query's result, and the others are the sinks', in their order.
        let result = outputs.next();
        for (sink, changes) in self.sinks.iter_mut().zip(outputs) {
            sink(&changes);
        }
        Ok(result)
    }

    /// The subscription's own space as it is now.
    fn snapshot(&self) -> Result<Snapshot> {
        Snapshot::new(self.shared.clone(), self.inputs[0].space)
    }

    /// Whether the program must see each epoch by itself.
    fn is_lockstep(&self) -> bool {
        !self.sinks.is_empty() || !self.live.program().carried.is_empty()
    }

    /// The epoch to evaluate next in lockstep, if there is any.
    fn next_epoch(&self, snapshot: &Snapshot) -> Result<Option<u64>> {
        // Tuples that were fed or carried are evaluated before the store moves on.
        if !self.is_settled() {
            return Ok(Some(self.epoch));
        }
        let mut epochs = Vec::new();
        for input in &self.inputs {
            let read = snapshot.beside(input.space)?;
            if input.fixed_moment.is_none() && input.position < read.space.commits {
                epochs.push(read.view().commit(input.position)?.epoch);
            }
        }
        let retry = self.awaits_data().then_some(snapshot.epoch);
        Ok(epochs.into_iter().min().or(retry))
    }

    fn read_inputs(&self, snapshot: &Snapshot) -> Result<Vec<Snapshot>> {
        let inputs = self.inputs.iter();
        inputs.map(|input| input.read(snapshot)).collect()
    }

    fn awaits_data(&self) -> bool {
        self.fault.as_ref().is_some_and(|fault| fault.awaits_data)
    }

    /// Whether compiling the query for `spaces` might end otherwise than it last did.
    fn is_outdated(&self, spaces: &[Snapshot]) -> bool {
        let has_changed = |(input, read): (&Input, &Snapshot)| {
            let since = (!input.is_revised(read)).then_some(input.position);
            // If that cannot be read, compiling either meets the same error or gets past it.
            input.fixed_moment.is_none() && self.lookups.are_stale(read, since).unwrap_or(true)
        };
        self.awaits_data() || self.inputs.iter().zip(spaces).any(has_changed)
    }

    /// Goes on with the program that the query means at `snapshot`.
    fn compile(&mut self, snapshot: &Snapshot) -> Result<()> {
        let program = self.lookups.compile(snapshot, &self.query)?;
        self.inputs = Input::of_program(snapshot, &program, &mut self.lookups)?;
        self.live.replace_program(program);
        self.announce_reads();
        Ok(())
    }

    /// Compiles the query, or else notes the fault. Returns its error, unless it is the same as
    /// before.
    fn recompile(&mut self, snapshot: &Snapshot) -> Result<Option<Error>> {
        let Err(cause) = self.compile(snapshot) else {
            self.fault = None;
            return Ok(None);
        };
        let fault = Fault::new(cause, &self.lookups);
        let error = fault.error.clone();
        let earlier = self.fault.replace(fault);
        self.inputs = Input::of_lookups(snapshot, &self.lookups)?;
        self.announce_reads();
        let is_new = earlier.is_none_or(|earlier| earlier.error != error);
        Ok(is_new.then_some(error))
    }

    /// Tells the writers which spaces and definitions matter from now on.
    fn announce_reads(&self) {
        let spaces = self.inputs.iter().map(|input| input.space).collect();
        lock(&self.shared.watchers).set_reads(self.id, spaces, self.lookups.entities());
    }

    /// Hands the stored changes since the last evaluation to the engine, if that is worth it.
    fn follow(&mut self, spaces: &[Snapshot]) -> Result<Advance> {
        for (index, (input, read)) in self.inputs.iter().zip(spaces).enumerate() {
            if input.fixed_moment.is_some() {
                continue;
            }
            if input.is_revised(read) {
                return Ok(Advance::Restart);
            }
            let Some(relations) = self.live.reads(index) else {
                return Ok(Advance::Restart);
            };
            let most = self.live.restart_cost();
            let mut apply = |relation, change: Change<'_>| {
                match change {
                    Change::Tuple { values, holds } => {
                        self.live.change(index, relation, values, holds)
                    }
                    Change::Cleared([entity, attribute]) => {
                        self.live.clear(index, relation, entity, attribute)
                    }
                }
                // After a slot is cleared, the engine needs its new tuples.
                true
            };
            let is_followed = read
                .view()
                .changes(input.position, &relations, most, &mut apply)?;
            if !is_followed {
                return Ok(Advance::Restart);
            }
        }
        Ok(Advance::Follow)
    }

    /// Notes that `spaces` have been evaluated, and tells the writers what matters from now on.
    fn record_progress(&mut self, epoch: u64, spaces: &[Snapshot]) {
        self.has_started = true;
        self.epoch = epoch;
        let mut is_behind = false;
        for (input, read) in self.inputs.iter_mut().zip(spaces) {
            input.move_to(read);
            is_behind |= read.cut.is_some() && input.fixed_moment.is_none();
        }
        let positions: Vec<u64> = self.inputs.iter().map(|input| input.position).collect();
        let interests = self.take_interests();
        lock(&self.shared.watchers).register(self.id, interests, epoch, &positions);
        // In lockstep, later epochs may be stored already, and no writer will mark those again.
        if is_behind {
            self.signal.set_mark(positions);
        }
    }

    fn take_interests(&mut self) -> Interests {
        if self.awaits_data() {
            return Interests::WholeReplica;
        }
        if self.fault.is_some() && !self.is_lockstep() {
            return Interests::Only(Vec::new());
        }
        // After an error the engine has no keys.
        let Some(LookedUp {
            keys,
            has_restarted,
        }) = self.live.take_interests()
        else {
            return Interests::Everything;
        };
        if self.is_lockstep() {
            Interests::Everything
        } else if has_restarted {
            Interests::Only(keys)
        } else {
            Interests::More(keys)
        }
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        lock(&self.shared.watchers).remove(self.id);
    }
}
