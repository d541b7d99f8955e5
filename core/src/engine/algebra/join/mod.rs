//! Running one join: a loop for each step, nested as deep as the rule is long.
//!
//! Each step puts some values in the frame and calls the next, once for each way in which it
//! holds. A call past the last step has found a derivation, and the frame then holds the head's
//! row. Nothing is undone on the way back, because a step overwrites its locals before any later
//! one reads them.
//!
//! This file has the steps that read atoms, `computed` has the others, and `failure` says what
//! becomes of an error in an expression.

mod computed;
mod failure;

use super::interner::Id;
use super::plan::{Access, Binding, Join, Local, Plan, Step};
use super::state::{Context, Engine};
use super::stored::StoredRead;
use super::table::{Moment, Row};
use crate::model::ValueRef;
use crate::program::Selection;
use crate::{Error, Result};

/// What to do with each row that a join finds.
#[derive(Debug)]
pub enum Goal<'a> {
    /// Add it to the head's table.
    Derive,
    /// Read the moment before this epoch, and collect the head's rows that were derived so.
    Collect(&'a mut Vec<Row>),
    /// Stop at the first. Rows of the head's own stratum count only if they rank below this.
    Prove { below_rank: u32 },
}

/// One execution of one join.
pub struct Executor<'a> {
    engine: &'a mut Engine,
    plan: &'a Plan,
    context: Context<'a>,
    join: &'a Join,
    goal: Goal<'a>,
    /// The state of the tables that the join reads.
    moment: Moment,
    /// The value of each local.
    frame: Vec<Id>,
    /// Holds a key or a head for a moment, so that neither needs an allocation.
    scratch: Vec<Id>,
    /// The first error on the way to the current row.
    failure: Option<Error>,
}

/// Whether the join has reached its goal and can stop. Only a proof ever does.
type Done = Result<bool>;

impl<'a> Executor<'a> {
    pub fn new(
        engine: &'a mut Engine,
        plan: &'a Plan,
        context: Context<'a>,
        join: &'a Join,
        goal: Goal<'a>,
    ) -> Executor<'a> {
        let moment = match goal {
            Goal::Collect(_) => Moment::Before,
            Goal::Derive | Goal::Prove { .. } => Moment::After,
        };
        Executor {
            engine,
            plan,
            context,
            join,
            goal,
            moment,
            frame: join.frame.clone(),
            scratch: Vec::new(),
            failure: None,
        }
    }

    /// Runs a join that has no driver.
    pub fn run_whole(mut self) -> Done {
        self.step(0)
    }

    /// Runs the join from each of these rows of its driver.
    pub fn run_from(mut self, rows: impl IntoIterator<Item = Row>) -> Done {
        let driver = self.join.driver.as_ref();
        let driver = driver.expect("only a delta join is driven");
        for row in rows {
            // No lookup found these rows, so they may lack the driver's constants.
            let cells = self.engine.tables[driver.table].row(row);
            if agree(&driver.keys, cells, &self.frame) && self.bind(driver, row) && self.step(0)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Puts a row's values in the frame. `false` if it gives one variable two values.
    #[inline]
    fn bind(&mut self, access: &Access, row: Row) -> bool {
        let cells = self.engine.tables[access.table].row(row);
        for bind in &access.binds {
            self.frame[bind.local] = cells[bind.column];
        }
        agree(&access.repeats, cells, &self.frame)
    }

    /// Copies the values of some locals into `scratch`.
    #[inline]
    fn gather(&mut self, locals: impl Iterator<Item = Local>) {
        self.scratch.clear();
        self.scratch.extend(locals.map(|local| self.frame[local]));
    }

    /// Runs the steps from `position` on, for the values that are in the frame.
    fn step(&mut self, position: usize) -> Done {
        self.engine.tick(&self.context)?;
        let Some(step) = self.join.steps.get(position) else {
            return self.emit();
        };
        if self.failure.is_some() && self.needs_failed_value(step) {
            return self.skip(position);
        }
        let next = position + 1;
        match step {
            Step::Scan(access) => self.each_match(access, |executor| executor.step(next)),
            Step::Absent(access) => {
                let has_match = self.each_match(access, |_| Ok(true))?;
                Ok(!has_match && self.step(next)?)
            }
            _ => self.computed_step(position),
        }
    }

    /// Binds each row that matches and calls `then`, until that is done. An atom that binds nothing
    /// matches once at most, since further matches would only repeat the same work.
    #[inline]
    fn each_match(&mut self, access: &'a Access, then: impl Fn(&mut Self) -> Done) -> Done {
        // The store shows only the moment after. What was read before is in the table already.
        if let Some(selection) = self.plan.selection(access.table)
            && self.moment == Moment::After
        {
            let read = StoredRead {
                selection,
                access,
                frame: &self.frame,
            };
            let is_in_table = self.engine.fetch(self.plan, &self.context, read)?;
            if !is_in_table {
                return self.each_stored_match(selection, access, &then);
            }
        }
        self.gather(access.keys.iter().map(|key| key.local));
        let mut search = self.engine.tables[access.table].search(access.lookup, &self.scratch);
        while let Some(row) = self.engine.tables[access.table].next(&mut search, self.moment) {
            if !self.ranks_too_high(access, row) && self.bind(access, row) {
                let done = then(self)?;
                if done || access.binds.is_empty() {
                    return Ok(done);
                }
            }
        }
        Ok(false)
    }

    /// Whether a proof must do without a row, which may itself rest on what is being proved.
    #[inline]
    fn ranks_too_high(&self, access: &Access, row: Row) -> bool {
        if access.recursive
            && let Goal::Prove { below_rank } = self.goal
        {
            return self.engine.tables[access.table].ranks[row as usize] >= below_rank;
        }
        false
    }

    /// Like `each_match`, for rows that come straight from the store. They are buffered, so that
    /// the store's calls are off the stack before the next step.
    #[inline(never)]
    fn each_stored_match(
        &mut self,
        selection: &Selection,
        access: &Access,
        then: &dyn Fn(&mut Self) -> Done,
    ) -> Done {
        let read = StoredRead {
            selection,
            access,
            frame: &self.frame,
        };
        let used = access.binds.iter().chain(&access.repeats);
        let used = used.map(|binding| binding.column);
        let mut has_match = false;
        // The values to bind, one match after another.
        let mut buffer = Vec::new();
        self.engine
            .probe(&self.context, read, used, |engine, tuple| {
                if repeats_agree(access, tuple) {
                    has_match = true;
                    let values = access.binds.iter().map(|bind| tuple[bind.column]);
                    buffer.extend(values.map(|value| engine.intern(value)));
                }
                Ok(())
            })?;

        if access.binds.is_empty() {
            return Ok(has_match && then(self)?);
        }
        for ids in buffer.chunks(access.binds.len()) {
            for (bind, id) in access.binds.iter().zip(ids) {
                self.frame[bind.local] = *id;
            }
            if then(self)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Hands the head's row to the goal, now that every step has held.
    #[inline]
    fn emit(&mut self) -> Done {
        self.gather(self.join.head.iter().copied());
        if let Some(error) = &self.failure {
            let rule = &self.plan.program.relations[self.join.relation].rules[self.join.rule];
            if !rule.is_demand {
                return Err(rule.locate(error.clone()));
            }
            // A demand rule has only the first steps of the rule that it serves, whose later steps
            // may yet drop the row. It asks for what it can, and leaves the error to that rule.
            if self.scratch.contains(&Id::FAILED) {
                return Ok(false);
            }
        }
        match &mut self.goal {
            Goal::Derive => self.engine.derive(self.join.relation, &self.scratch),
            Goal::Collect(rows) => {
                if let Some(row) = self.engine.tables[self.join.relation].find(&self.scratch) {
                    rows.push(row);
                }
            }
            Goal::Prove { .. } => return Ok(true),
        }
        Ok(false)
    }
}

/// Whether a row has, in the column of each binding, the value of its local.
#[inline]
fn agree(bindings: &[Binding], cells: &[Id], frame: &[Id]) -> bool {
    bindings
        .iter()
        .all(|binding| cells[binding.column] == frame[binding.local])
}

/// Whether a stored tuple has one value in all the columns that share a variable.
#[inline]
fn repeats_agree(access: &Access, tuple: &[ValueRef<'_>]) -> bool {
    access.repeats.iter().all(|repeat| {
        let mut firsts = access
            .binds
            .iter()
            .filter(|bind| bind.local == repeat.local);
        firsts.all(|first| tuple[first.column] == tuple[repeat.column])
    })
}
