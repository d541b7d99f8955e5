//! A live query from one start to the next: its plan, its tables, and what the start cost.
//!
//! That cost is the yardstick for updates. One that takes twice the work of the start, or finds
//! the memory doubled, is given up for a new start.

use super::{Delta, maintain};
use crate::Result;
use crate::engine::algebra::state::Engine;
use crate::engine::algebra::table::{Moment, Row};
use crate::engine::algebra::{Context, Plan, Tuples};
use crate::model::{Value, ValueRef};
use crate::program::{Carried, Program, RelationId, Stored};

/// Work and memory that are always worth spending to avoid starting again.
const SPARE_WORK: u64 = 10_000;
const SPARE_BYTES: usize = 64 * 1024;
/// Following one change costs about this many steps.
const WORK_PER_CHANGE: u64 = 4;
/// This many changes are always worth following.
const SPARE_CHANGES: u64 = 100;

/// The tuples of one input relation, for one epoch.
pub type Input = Vec<Vec<Value>>;

#[derive(Debug)]
pub struct Running {
    pub plan: Plan,
    pub engine: Engine,
    /// The steps that the first evaluation took, and the memory that it left held.
    first_work: u64,
    first_bytes: usize,
}

impl Running {
    /// Plans a program and evaluates it from scratch.
    pub fn start(program: Program, context: Context<'_>, inputs: &[Input]) -> Result<Running> {
        let plan = Plan::live(program, context.sources)?;
        let mut engine = Engine::new(&plan, true);
        set_inputs(&mut engine, &plan, inputs);
        engine.evaluate(&plan, context)?;
        // The tables may stay for long, and are unlikely to grow as they just did.
        engine.values.trim();
        for table in &mut engine.tables {
            table.trim();
        }
        Ok(Running {
            first_work: engine.work,
            first_bytes: engine.bytes(),
            plan,
            engine,
        })
    }

    /// Whether the memory has grown so much that it is time to start again.
    pub fn is_bloated(&self) -> bool {
        self.engine.bytes() > 2 * self.first_bytes + SPARE_BYTES
    }

    /// About how many changes cost as much to follow as starting again would.
    pub fn restart_cost(&self) -> u64 {
        self.first_work / WORK_PER_CHANGE + SPARE_CHANGES
    }

    /// Adds a stored tuple to the tables that need it, or removes it from those that have it.
    pub fn change(&mut self, space: usize, relation: Stored, tuple: &[ValueRef<'_>], holds: bool) {
        let engine = &mut self.engine;
        for table in 0..self.plan.program.relations.len() {
            let Some(selection) = self.plan.selection(table) else {
                continue;
            };
            if selection.space != space
                || selection.relation != relation
                || !selection.admits(tuple)
            {
                continue;
            }
            // A value that was never interned is in no key and in no row.
            let id = |column: usize| engine.values.find(tuple[column]);
            if holds {
                // Under any other key, the tuple will be fetched if a join ever asks for it.
                if engine.fetched[table].covers(id) {
                    engine.insert_tuple(table, tuple);
                }
            } else if let Some(ids) = (0..tuple.len()).map(id).collect::<Option<Vec<_>>>()
                && let Some(row) = engine.tables[table].find(&ids)
            {
                engine.tables[table].remove(row);
            }
        }
    }

    /// Removes all the rows of one slot from the tables of a stored relation.
    pub fn clear(
        &mut self,
        space: usize,
        relation: Stored,
        entity: ValueRef<'_>,
        attribute: ValueRef<'_>,
    ) {
        let Some(entity) = self.engine.values.find(entity) else {
            return;
        };
        let Some(attribute) = self.engine.values.find(attribute) else {
            return;
        };
        for id in 0..self.plan.program.relations.len() {
            if let Some(selection) = self.plan.selection(id)
                && selection.space == space
                && selection.relation == relation
            {
                let table = &mut self.engine.tables[id];
                let rows: Vec<Row> = table
                    .rows(Moment::After)
                    .filter(|row| table.row(*row)[..2] == [entity, attribute])
                    .collect();
                for row in rows {
                    table.remove(row);
                }
            }
        }
    }

    /// Updates the tables in place, and returns how each output changed. After an error, only the
    /// moment before the epoch can still be read.
    pub fn update(&mut self, context: Context<'_>, inputs: &[Input]) -> Result<Vec<Delta>> {
        set_inputs(&mut self.engine, &self.plan, inputs);
        self.engine.work_limit = self.engine.work + 2 * self.first_work + SPARE_WORK;
        maintain::update(&mut self.engine, &self.plan, context)?;
        let delta = |&output: &RelationId| {
            let table = &self.engine.tables[output];
            Delta {
                added: self.tuples(output, table.added.iter().copied()),
                removed: self.tuples(output, table.removed.iter().copied()),
            }
        };
        Ok(self.plan.program.outputs.iter().map(delta).collect())
    }

    /// All the rows of each output.
    pub fn outputs(&self, moment: Moment) -> Vec<Tuples> {
        let outputs = self.plan.program.outputs.iter();
        outputs
            .map(|output| self.tuples(*output, self.engine.tables[*output].rows(moment)))
            .collect()
    }

    /// What the `@next` rules of each relation have derived. It is sorted, so that it can be
    /// compared with that of the epoch before.
    pub fn carried(&self) -> impl Iterator<Item = Input> {
        self.plan
            .program
            .carried
            .iter()
            .map(|Carried { next, .. }| {
                let table = &self.engine.tables[*next];
                let tuple = |row: Row| {
                    let ids = table.row(row).iter();
                    ids.map(|id| self.engine.values.get(*id).to_value())
                        .collect()
                };
                let mut tuples: Input = table.rows(Moment::After).map(tuple).collect();
                tuples.sort_unstable();
                tuples
            })
    }

    /// Makes the moment after this epoch the moment before the next.
    pub fn end_epoch(&mut self) {
        // The groups go first: they need the lists of changes that the tables are about to clear.
        self.engine.end_groups_epoch(&self.plan);
        for table in &mut self.engine.tables {
            table.end_epoch();
        }
    }

    fn tuples(&self, relation: RelationId, rows: impl Iterator<Item = Row> + Clone) -> Tuples {
        Tuples::new(
            &self.plan.program.relations[relation].columns,
            &self.engine.tables[relation],
            rows,
            &self.engine.values,
        )
    }
}

/// Fills the input tables. `inputs` has the sources' tuples, and then those that are carried over.
fn set_inputs(engine: &mut Engine, plan: &Plan, inputs: &[Input]) {
    let sources = plan.program.sources.iter();
    let carried = plan.program.carried.iter().map(|carried| &carried.input);
    for (table, tuples) in sources.chain(carried).zip(inputs) {
        maintain::replace(engine, *table, tuples);
    }
}
