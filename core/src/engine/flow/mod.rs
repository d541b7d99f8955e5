//! PomoFlow: keeping a query's result up to date.
//!
//! A [`Live`] query keeps the tables of its first evaluation, with every stored row that it read.
//! It also remembers the keys that it looked up, whether or not they found anything. Every
//! derivation that does not hold is then blocked by some row under one of those keys, so a change
//! anywhere else cannot matter, and the store need not tell the query of it.
//!
//! Removed rows and unused values are not reclaimed one by one. When they have doubled the query's
//! memory, or an update is costing more than the first evaluation did, the query starts again and
//! compares the two results. That also plans it afresh for the data as it has become.

mod maintain;

use super::algebra::evaluate::Engine;
use super::algebra::table::Moment;
use super::algebra::{Context, Interest, Plan, QueryStats, Tuples};
use crate::error::quote;
use crate::model::{Value, ValueRef};
use crate::program::{Origin, Program, RelationId, Stored};
use crate::{ErrorKind, Result};

/// Work and memory that are always worth spending to avoid starting again.
const SPARE_WORK: u64 = 10_000;
const SPARE_BYTES: usize = 64 * 1024;

/// How one output changed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Delta {
    pub added: Tuples,
    pub removed: Tuples,
}

/// What an epoch brings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Only what was passed to [`Live::change`] has changed.
    Follow,
    /// Anything may have.
    Restart,
}

#[derive(Debug)]
pub struct Live {
    program: Program,
    /// `None` before the first epoch, and after an error.
    running: Option<Running>,
    /// The outputs as last reported, while nothing is running to hold them.
    reported: Vec<Tuples>,
    /// The next epoch's tuples for each source, and for each relation with `@next` rules.
    fed: Vec<Vec<Vec<Value>>>,
    carried: Vec<Vec<Vec<Value>>>,
    unsettled: bool,
    /// Whether the interests reported so far are out of date.
    restarted: bool,
}

#[derive(Debug)]
struct Running {
    plan: Plan,
    engine: Engine,
    first_work: u64,
    first_bytes: usize,
}

impl Running {
    fn tuples(&self, relation: RelationId, rows: impl Iterator<Item = u32> + Clone) -> Tuples {
        Tuples::new(
            &self.plan.program.relations[relation].columns,
            &self.engine.tables[relation],
            rows,
            &self.engine.values,
        )
    }

    fn outputs(&self, moment: Moment) -> Vec<Tuples> {
        self.plan
            .program
            .outputs
            .iter()
            .map(|output| self.tuples(*output, self.engine.tables[*output].rows(moment)))
            .collect()
    }

    fn inputs(&self) -> impl Iterator<Item = RelationId> + use<> {
        let Program {
            sources, carried, ..
        } = &self.plan.program;
        [
            sources.clone(),
            carried.iter().map(|(_, input)| *input).collect(),
        ]
        .into_iter()
        .flatten()
    }
}

impl Live {
    pub fn new(program: Program) -> Live {
        Live {
            running: None,
            reported: program
                .outputs
                .iter()
                .map(|output| Tuples::empty(&program.relations[*output].columns))
                .collect(),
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

    /// Adds a tuple to a source, for the next epoch only.
    pub fn feed(&mut self, source: &str, tuple: Vec<Value>) -> Result<()> {
        let relations = &self.program.relations;
        let position = self
            .program
            .sources
            .iter()
            .position(|relation| relations[*relation].name == source);
        let position = position.ok_or_else(|| {
            ErrorKind::Resolution.error(format!("the program has no `#source` {}", quote(source)))
        })?;
        let columns = &relations[self.program.sources[position]].columns;
        if tuple.len() != columns.len() {
            return Err(ErrorKind::Arity.error(format!(
                "`{source}` has the attributes {columns:?}, and got {} values",
                tuple.len()
            )));
        }
        tuple
            .iter()
            .try_for_each(|value| ValueRef::from(value).check())?;
        self.fed[position].push(tuple);
        self.unsettled = true;
        Ok(())
    }

    /// Whether the next epoch differs from the last even if the store does not change.
    pub fn is_unsettled(&self) -> bool {
        self.unsettled
    }

    /// The stored relations of a space whose changes it needs. `None` if it will start again anyway.
    pub fn reads(&self, space: usize) -> Option<Vec<Stored>> {
        let relations = self.running.as_ref()?.plan.program.relations.iter();
        let mut reads: Vec<Stored> = relations
            .filter_map(|relation| {
                if let Origin::Stored(selection) = &relation.origin {
                    Some(selection)
                } else {
                    None
                }
            })
            .filter(|selection| selection.space == space)
            .map(|selection| selection.relation)
            .collect();
        reads.sort_unstable();
        reads.dedup();
        Some(reads)
    }

    /// About how many changes cost as much to follow as starting again would.
    pub fn restart_cost(&self) -> u64 {
        self.running
            .as_ref()
            .map_or(0, |running| running.first_work / 4 + 100)
    }

    /// Says whether a stored tuple holds in the next epoch. Saying what is known already is harmless.
    pub fn change(&mut self, space: usize, relation: Stored, tuple: &[ValueRef<'_>], holds: bool) {
        let Some(Running { plan, engine, .. }) = &mut self.running else {
            return;
        };
        for (table, stored) in plan.program.relations.iter().enumerate() {
            let Origin::Stored(selection) = &stored.origin else {
                continue;
            };
            if selection.space != space
                || selection.relation != relation
                || !selection.admits(tuple)
            {
                continue;
            }
            let id = |column: usize| engine.values.find(tuple[column]);
            if !holds {
                let row = (0..tuple.len())
                    .map(id)
                    .collect::<Option<Vec<_>>>()
                    .and_then(|ids| engine.tables[table].find(&ids));
                row.into_iter()
                    .for_each(|row| engine.tables[table].remove(row));
            } else if engine.fetched[table].covers(id) {
                engine.insert_tuple(table, tuple);
            }
        }
    }

    /// Says that no tuple of one slot holds in the next epoch, but for those that are reported after this.
    pub fn clear(
        &mut self,
        space: usize,
        relation: Stored,
        entity: ValueRef<'_>,
        attribute: ValueRef<'_>,
    ) {
        let Some(Running { plan, engine, .. }) = &mut self.running else {
            return;
        };
        let (Some(entity), Some(attribute)) =
            (engine.values.find(entity), engine.values.find(attribute))
        else {
            return;
        };
        for (table, stored) in engine.tables.iter_mut().zip(&plan.program.relations) {
            if matches!(&stored.origin, Origin::Stored(selection) if selection.space == space && selection.relation == relation)
            {
                let rows: Vec<_> = table
                    .rows(Moment::After)
                    .filter(|row| table.row(*row)[..2] == [entity, attribute])
                    .collect();
                rows.into_iter().for_each(|row| table.remove(row));
            }
        }
    }

    /// Evaluates the next epoch, in which the store is as `context` shows it. Returns how the query's
    /// result changed, and then each sink. After an error, the next epoch starts again.
    pub fn advance(&mut self, context: Context<'_>, step: Step) -> Result<Vec<Delta>> {
        let fed = self.fed.iter_mut().map(std::mem::take);
        let inputs: Vec<Vec<Vec<Value>>> = fed.chain(self.carried.iter().cloned()).collect();
        self.unsettled = false;
        let mut deltas = match self.follow(context, step, &inputs)? {
            Some(deltas) => deltas,
            None => self.restart(context, &inputs)?,
        };
        if self.program.ordered {
            let Delta { added, removed } = &mut deltas[0];
            *added = std::mem::take(added).without_first_column();
            *removed = std::mem::take(removed).without_first_column();
            // A row that has only changed its place has not changed.
            added.cancel(removed);
        }
        let Running { plan, engine, .. } = self.running.as_mut().expect("it has just advanced");
        for ((next, _), carried) in plan.program.carried.iter().zip(&mut self.carried) {
            let table = &engine.tables[*next];
            *carried = table
                .rows(Moment::After)
                .map(|row| {
                    table
                        .row(row)
                        .iter()
                        .map(|id| engine.values.get(*id).to_value())
                        .collect()
                })
                .collect();
            carried.sort_unstable();
        }
        let (fed, carried) = inputs.split_at(self.fed.len());
        self.unsettled = carried != self.carried || fed.iter().any(|tuples| !tuples.is_empty());
        engine.end_groups_epoch(plan);
        engine.tables.iter_mut().for_each(|table| table.end_epoch());
        Ok(deltas)
    }

    /// Updates the tables in place, or else stops running and returns `None`.
    fn follow(
        &mut self,
        context: Context<'_>,
        step: Step,
        inputs: &[Vec<Vec<Value>>],
    ) -> Result<Option<Vec<Delta>>> {
        let Some(mut running) = self.running.take() else {
            return Ok(None);
        };
        let mut outcome = Ok(None);
        if step == Step::Follow && running.engine.bytes() <= 2 * running.first_bytes + SPARE_BYTES {
            running
                .inputs()
                .zip(inputs)
                .for_each(|(table, tuples)| maintain::replace(&mut running.engine, table, tuples));
            running.engine.work_limit = running.engine.work + 2 * running.first_work + SPARE_WORK;
            match maintain::update(&mut running.engine, &running.plan, context) {
                Ok(()) => {
                    let delta = |&output: &RelationId| Delta {
                        added: running
                            .tuples(output, running.engine.tables[output].added.iter().copied()),
                        removed: running.tuples(
                            output,
                            running.engine.tables[output].removed.iter().copied(),
                        ),
                    };
                    let deltas = running.plan.program.outputs.iter().map(delta).collect();
                    self.running = Some(running);
                    return Ok(Some(deltas));
                }
                // A delta join may meet an error, or garbage a limit, that a fresh evaluation does not.
                Err(_) => outcome = (context.interrupt)().map(|()| None),
            }
        }
        self.reported = running.outputs(Moment::Before);
        outcome
    }

    fn restart(&mut self, context: Context<'_>, inputs: &[Vec<Vec<Value>>]) -> Result<Vec<Delta>> {
        self.restarted = true;
        let plan = Plan::new(self.program.clone(), context.sources, true)?;
        let mut running = Running {
            engine: Engine::new(&plan, true),
            plan,
            first_work: 0,
            first_bytes: 0,
        };
        running
            .inputs()
            .zip(inputs)
            .for_each(|(table, tuples)| maintain::replace(&mut running.engine, table, tuples));
        running.engine.evaluate(&running.plan, context)?;
        running.engine.values.trim();
        running
            .engine
            .tables
            .iter_mut()
            .for_each(|table| table.trim());
        (running.first_work, running.first_bytes) = (running.engine.work, running.engine.bytes());
        let outputs = running
            .outputs(Moment::After)
            .into_iter()
            .zip(std::mem::take(&mut self.reported));
        self.running = Some(running);
        let delta = |(new, old): (Tuples, Tuples)| Delta {
            removed: old.without(&new),
            added: if old.is_empty() {
                new
            } else {
                new.without(&old)
            },
        };
        Ok(outputs.map(delta).collect())
    }

    /// The keys looked up since the last call, each with its space, and whether they replace all
    /// earlier ones. `None` if any change may matter.
    pub fn take_interests(&mut self) -> Option<(Vec<(usize, Interest)>, bool)> {
        let interests = std::mem::take(&mut self.running.as_mut()?.engine.interests);
        Some((interests, std::mem::take(&mut self.restarted)))
    }

    /// What the query has cost since it last started.
    pub fn stats(&self) -> QueryStats {
        let stats = |running: &Running| QueryStats {
            memory_bytes: running.engine.bytes() as u64,
            ..running.engine.stats
        };
        self.running.as_ref().map(stats).unwrap_or_default()
    }
}
