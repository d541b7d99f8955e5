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
//! A program with sinks or `@next` rules must see each epoch by itself, so it runs in *lockstep*.
//! Every commit wakes it, it skips none, and each step reads the space as of the next epoch only.

use std::sync::Arc;

use pomodb_core::engine::flow::{Advance, Delta, Live, LookedUp};
use pomodb_core::{Result, lock};

use crate::database::{Interests, Shared, Signal, WatcherId};
use crate::index::Cut;
use crate::read::catalog::Mode;
use crate::read::evaluate;
use crate::read::past::AsOf;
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

pub type Sink = Box<dyn FnMut(&Changes) + Send>;

/// A live query, and how far it has come. Writers know of it until it is dropped.
pub struct Subscriber {
    pub query: Query,
    pub live: Live,
    sinks: Vec<Sink>,
    id: WatcherId,
    pub signal: Arc<Signal>,
    /// The spaces that the program reads, in its order. The first is the subscription's own.
    inputs: Vec<Input>,
    /// The epoch of the last evaluation, or before the first, the one at which it was subscribed.
    pub epoch: u64,
    /// Whether an evaluation has been tried.
    pub has_started: bool,
    pub shared: Arc<Shared>,
}

/// A space that the program reads.
struct Input {
    space: u64,
    /// How many of its commits have been evaluated.
    position: u64,
    /// Its revision when it was last read.
    revision: u64,
    /// Set if the program reads it with AS OF, so that it never changes.
    fixed_moment: Option<AsOf>,
}

impl Subscriber {
    pub fn new(snapshot: Snapshot, query: Query) -> Result<Subscriber> {
        let program = evaluate::compile(&snapshot, &query, Mode::Live)?;
        let spaces = evaluate::spaces_of(&snapshot, &program)?;
        let mut inputs = Vec::new();
        for (index, read) in spaces.iter().enumerate() {
            let fixed_moment = match &read.as_of {
                _ if !evaluate::has_own_moment(&program, index) => None,
                // A time may lie ahead, and would take in more commits at each step.
                Some(AsOf::Time(_)) => Some(AsOf::Epoch(read.epoch)),
                moment => moment.clone(),
            };
            inputs.push(Input {
                space: read.space.label.number,
                position: read.space.commits,
                revision: read.space.revision,
                fixed_moment,
            });
        }
        let signal = Arc::new(Signal::default());
        if let Some(cancel) = &query.cancel {
            cancel.wakes(&signal);
        }
        let numbers = inputs.iter().map(|input| input.space).collect();
        let id = lock(&snapshot.shared.watchers).add(signal.clone(), numbers);
        Ok(Subscriber {
            query,
            live: Live::new(program),
            sinks: Vec::new(),
            id,
            signal,
            inputs,
            epoch: snapshot.epoch,
            has_started: false,
            shared: snapshot.shared.clone(),
        })
    }

    /// Makes `relation` one more output of the program, which is compiled again for that.
    pub fn add_sink(&mut self, relation: &str, sink: Sink) -> Result<()> {
        self.query.environment.sinks.push(relation.to_owned());
        let snapshot = self.snapshot()?.as_of(AsOf::Epoch(self.epoch))?;
        self.live = Live::new(evaluate::compile(&snapshot, &self.query, Mode::Live)?);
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
        self.has_started && !self.live.is_unsettled()
    }

    /// Evaluates the program's next epoch, if it has one. The change may be empty.
    pub fn step(&mut self, mark: Option<Vec<u64>>) -> Result<Option<Changes>> {
        let mut snapshot = self.snapshot()?;
        if self.is_lockstep() {
            let Some(epoch) = self.next_epoch(&snapshot)? else {
                return Ok(None);
            };
            snapshot = snapshot.as_of(AsOf::Epoch(epoch))?;
        } else if let Some(mark) = mark {
            // The commits before the mark touch none of the query's keys.
            for (input, marked) in self.inputs.iter_mut().zip(mark) {
                input.position = input.position.max(marked);
            }
        }
        let spaces = self.read_inputs(&snapshot)?;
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
        Ok(epochs.into_iter().min())
    }

    /// Each input at the moment of `snapshot`, or at its own.
    fn read_inputs(&self, snapshot: &Snapshot) -> Result<Vec<Snapshot>> {
        let read = |input: &Input| {
            let space = snapshot.beside(input.space)?;
            match &input.fixed_moment {
                Some(moment) => space.as_of(moment.clone()),
                None => Ok(space),
            }
        };
        self.inputs.iter().map(read).collect()
    }

    /// Hands the stored changes since the last evaluation to the engine, if that is worth it.
    fn follow(&mut self, spaces: &[Snapshot]) -> Result<Advance> {
        for (index, (input, read)) in self.inputs.iter().zip(spaces).enumerate() {
            if input.fixed_moment.is_some() {
                continue;
            }
            // A subscriber in lockstep may have seen the last revision, and not reached it yet.
            let revision = read.space.revision;
            if revision != input.revision || revision > input.position {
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
            input.position = read.cut.as_deref().map_or(read.space.commits, Cut::end);
            input.revision = read.space.revision;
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
