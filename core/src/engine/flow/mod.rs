//! PomoFlow: keeping a query's result up to date.
//!
//! A [`Live`] query keeps the tables of its first evaluation, with every stored row that it read.
//! It also remembers the keys that it looked up, whether or not they found anything. Every
//! derivation that does not hold is then blocked by some row under one of those keys, so a change
//! anywhere else cannot matter, and the store need not tell the query of it.
//!
//! For each epoch, the store reports what has changed ([`Live::change`], [`Live::clear`]), has the
//! query work out what follows ([`Live::advance`]), and learns which keys it has looked up
//! meanwhile ([`Live::take_interests`]). The algorithm for an update is in `maintain`.
//!
//! Removed rows and unused values are not reclaimed one by one. When they have doubled the query's
//! memory, or an update has cost twice what the first evaluation did, the query starts again and
//! compares the two results. That also plans it afresh for the data as it has become.
//!
//! A query whose tables, views or modules have changed starts again in the same way, with another
//! program ([`Live::replace_program`]).

mod handover;
mod maintain;
mod running;

use self::running::{Input, Running};
use super::algebra::table::Moment;
use super::algebra::{Context, Interest, QueryStats, Tuples};
use crate::error::quote;
use crate::model::{Value, ValueRef};
use crate::program::{Program, Stored};
use crate::{ErrorKind, Result};

/// How one output changed. If its columns did, every old row is removed, under the old columns.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Delta {
    pub added: Tuples,
    pub removed: Tuples,
}

impl Delta {
    /// The change from one whole result to another.
    fn between(old: Tuples, new: Tuples) -> Delta {
        if old.columns() != new.columns() {
            return Delta {
                added: new,
                removed: old,
            };
        }
        let removed = old.without(&new);
        let added = if old.is_empty() {
            new
        } else {
            new.without(&old)
        };
        Delta { added, removed }
    }

    /// Drops the column that only gives the order of the rows.
    fn hide_order(&mut self) {
        self.added = std::mem::take(&mut self.added).without_first_column();
        self.removed = std::mem::take(&mut self.removed).without_first_column();
        // A row that has only changed its place has not changed.
        if self.added.columns() == self.removed.columns() {
            self.added.cancel(&mut self.removed);
        }
    }
}

/// What an epoch brings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Advance {
    /// Only what was passed to [`Live::change`] has changed.
    Follow,
    /// Anything may have.
    Restart,
}

/// A query whose outputs are kept up to date from epoch to epoch.
#[derive(Debug)]
pub struct Live {
    /// The program as it was given, from which each start makes a plan.
    program: Program,
    /// `None` before the first epoch, and after an error.
    running: Option<Running>,
    /// The outputs as last reported, while nothing is running to hold them. There are none before
    /// the first report.
    reported: Vec<Tuples>,
    /// The next epoch's tuples for each source.
    fed: Vec<Input>,
    /// The next epoch's tuples for each relation with `@next` rules.
    carried: Vec<Input>,
    /// Whether those may differ from the last epoch's.
    unsettled: bool,
    /// Whether the interests reported so far are out of date.
    restarted: bool,
}

/// The keys that a live query has looked up, and so must be told of changes to.
#[derive(Debug)]
pub struct LookedUp {
    /// Each with the number of its space.
    pub keys: Vec<(usize, Interest)>,
    /// Whether the query has started again, so that these replace all earlier keys.
    pub has_restarted: bool,
}

impl Live {
    /// A query that has yet to see its first epoch, and whose outputs are empty until then.
    pub fn new(program: Program) -> Live {
        Live {
            running: None,
            reported: Vec::new(),
            fed: vec![Vec::new(); program.sources.len()],
            carried: vec![Vec::new(); program.carried.len()],
            unsettled: false,
            restarted: false,
            program,
        }
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    /// Goes on with another program for the same query. The next epoch starts again, and reports
    /// how its outputs differ from the old program's.
    pub fn replace_program(&mut self, program: Program) {
        if let Some(running) = self.running.take() {
            self.reported = running.outputs(Moment::Before);
        }
        self.fed = handover::hand_over(
            &handover::sources(&self.program),
            std::mem::take(&mut self.fed),
            &handover::sources(&program),
        );
        self.carried = handover::hand_over(
            &handover::carried(&self.program),
            std::mem::take(&mut self.carried),
            &handover::carried(&program),
        );
        self.program = program;
    }

    /// Adds a tuple to a source, for the next epoch only.
    pub fn feed(&mut self, source: &str, tuple: Vec<Value>) -> Result<()> {
        let relations = &self.program.relations;
        let sources = &self.program.sources;
        let Some(position) = sources.iter().position(|id| relations[*id].name == source) else {
            let message = format!("the program has no `#source` {}", quote(source));
            return Err(ErrorKind::Resolution.error(message));
        };
        let columns = &relations[sources[position]].columns;
        if tuple.len() != columns.len() {
            return Err(ErrorKind::Arity.error(format!(
                "`{source}` has the attributes {columns:?}, and got {} values",
                tuple.len()
            )));
        }
        for value in &tuple {
            ValueRef::from(value).check()?;
        }
        self.fed[position].push(tuple);
        self.unsettled = true;
        Ok(())
    }

    /// Whether the next epoch differs from the last even if the store does not change.
    pub fn is_unsettled(&self) -> bool {
        self.unsettled
    }

    /// The stored relations of a space whose changes the query needs. `None` if it will start again
    /// anyway.
    pub fn reads(&self, space: usize) -> Option<Vec<Stored>> {
        let plan = &self.running.as_ref()?.plan;
        let mut reads: Vec<Stored> = (0..plan.program.relations.len())
            .filter_map(|relation| plan.selection(relation))
            .filter(|selection| selection.space == space)
            .map(|selection| selection.relation)
            .collect();
        reads.sort_unstable();
        reads.dedup();
        Some(reads)
    }

    /// About how many changes cost as much to follow as starting again would.
    pub fn restart_cost(&self) -> u64 {
        self.running.as_ref().map_or(0, Running::restart_cost)
    }

    /// Says whether a stored tuple holds in the next epoch. Saying what is known is harmless.
    pub fn change(&mut self, space: usize, relation: Stored, tuple: &[ValueRef<'_>], holds: bool) {
        if let Some(running) = &mut self.running {
            running.change(space, relation, tuple, holds);
        }
    }

    /// Says that no tuple of one slot holds in the next epoch, but for those that are reported
    /// after this.
    pub fn clear(
        &mut self,
        space: usize,
        relation: Stored,
        entity: ValueRef<'_>,
        attribute: ValueRef<'_>,
    ) {
        if let Some(running) = &mut self.running {
            running.clear(space, relation, entity, attribute);
        }
    }

    /// Evaluates the next epoch, in which the store is as `context` shows it. Returns how the
    /// query's result changed, and then each sink. After an error, the next epoch starts again.
    pub fn advance(&mut self, context: Context<'_>, step: Advance) -> Result<Vec<Delta>> {
        let fed = self.fed.iter_mut().map(std::mem::take);
        let inputs: Vec<Input> = fed.chain(self.carried.iter().cloned()).collect();
        self.unsettled = false;
        let mut deltas = match self.follow(context, step, &inputs)? {
            Some(deltas) => deltas,
            None => self.restart(context, &inputs)?,
        };
        if self.program.ordered {
            deltas[0].hide_order();
        }

        let running = self.running.as_mut().expect("it has just advanced");
        for (carried, tuples) in self.carried.iter_mut().zip(running.carried()) {
            *carried = tuples;
        }
        // Fed tuples last for one epoch, so their going is a change for the next.
        let (fed, carried) = inputs.split_at(self.fed.len());
        self.unsettled = carried != self.carried || fed.iter().any(|tuples| !tuples.is_empty());
        running.end_epoch();
        Ok(deltas)
    }

    /// Updates the tables in place, or else stops running and returns `None`.
    fn follow(
        &mut self,
        context: Context<'_>,
        step: Advance,
        inputs: &[Input],
    ) -> Result<Option<Vec<Delta>>> {
        let Some(mut running) = self.running.take() else {
            return Ok(None);
        };
        let mut interruption = Ok(());
        if step == Advance::Follow && !running.is_bloated() {
            if let Ok(deltas) = running.update(context, inputs) {
                self.running = Some(running);
                return Ok(Some(deltas));
            }
            // A fresh evaluation may well succeed: a delta join can meet an error that it would
            // not, and dead rows count towards the memory limit. Only an interruption is final.
            interruption = (context.interrupt)();
        }
        self.reported = running.outputs(Moment::Before);
        interruption?;
        Ok(None)
    }

    /// Evaluates from scratch, and compares the outputs with those last reported.
    fn restart(&mut self, context: Context<'_>, inputs: &[Input]) -> Result<Vec<Delta>> {
        self.restarted = true;
        let running = Running::start(self.program.clone(), context, inputs)?;
        let new = running.outputs(Moment::After);
        let mut reported = std::mem::take(&mut self.reported).into_iter();
        self.running = Some(running);
        let delta = |new: Tuples| {
            let old = reported.next();
            Delta::between(old.unwrap_or_else(|| Tuples::empty(new.columns())), new)
        };
        Ok(new.into_iter().map(delta).collect())
    }

    /// What has been looked up since the last call. `None` if any change may matter.
    pub fn take_interests(&mut self) -> Option<LookedUp> {
        Some(LookedUp {
            keys: std::mem::take(&mut self.running.as_mut()?.engine.interests),
            has_restarted: std::mem::take(&mut self.restarted),
        })
    }

    /// What the query has cost since it last started.
    pub fn stats(&self) -> QueryStats {
        match &self.running {
            Some(running) => running.engine.current_stats(),
            None => QueryStats::default(),
        }
    }
}
