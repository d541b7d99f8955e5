//! Running one join: a loop for each step, nested as deep as the rule is long.
//!
//! An expression that fails does not end the query at once, because a term later in the order might
//! have dropped the row. The error is carried along, the steps that need its value are skipped, and
//! it is raised only if the row passes all the others. So a guard works wherever it is written.

use super::compute::{Computed, compute, holds};
use super::evaluate::{Context, Engine};
use super::group::Outcome;
use super::interner::Id;
use super::plan::{Access, Join, Plan, Slot, Step, Target};
use super::stored::selection;
use super::table::{Moment, Row};
use crate::builtins::Generator;
use crate::model::{Value, ValueRef};
use crate::program::{Expression, Selection};
use crate::{Error, Result};

/// What to do with each row that a join finds.
#[derive(Debug)]
pub enum Goal<'a> {
    /// Add it to the head's table.
    Derive,
    /// Read the moment before this epoch, and collect the head's rows that were derived so.
    Collect(&'a mut Vec<Row>),
    /// Stop at the first. Rows of the head's own stratum count only if their rank is below this.
    Prove(u32),
}

pub struct Run<'a> {
    engine: &'a mut Engine,
    plan: &'a Plan,
    context: Context<'a>,
    join: &'a Join,
    goal: Goal<'a>,
    moment: Moment,
    slots: Vec<Id>,
    /// Scratch for a key or a head.
    ids: Vec<Id>,
    /// The first error on the way to the current row.
    failure: Option<Error>,
}

/// Whether the join has reached its goal and can stop.
type Done = Result<bool>;

impl<'a> Run<'a> {
    pub fn new(
        engine: &'a mut Engine,
        plan: &'a Plan,
        context: Context<'a>,
        join: &'a Join,
        goal: Goal<'a>,
    ) -> Run<'a> {
        let moment = if let Goal::Collect(_) = goal {
            Moment::Before
        } else {
            Moment::After
        };
        Run {
            engine,
            plan,
            context,
            join,
            goal,
            moment,
            slots: join.frame.clone(),
            ids: Vec::new(),
            failure: None,
        }
    }

    pub fn whole(mut self) -> Done {
        self.step(0)
    }

    /// Runs the join from each of these rows of its driver.
    pub fn driven(mut self, rows: impl IntoIterator<Item = Row>) -> Done {
        let driver = self
            .join
            .driver
            .as_ref()
            .expect("only a delta join is driven");
        for row in rows {
            let cells = self.engine.tables[driver.table].row(row);
            if driver
                .keys
                .iter()
                .all(|(column, slot)| cells[*column] == self.slots[*slot])
                && self.bind(driver, row)
                && self.step(0)?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    #[inline]
    fn bind(&mut self, access: &Access, row: Row) -> bool {
        let cells = self.engine.tables[access.table].row(row);
        access
            .binds
            .iter()
            .for_each(|(column, slot)| self.slots[*slot] = cells[*column]);
        access
            .repeats
            .iter()
            .all(|(column, slot)| cells[*column] == self.slots[*slot])
    }

    #[inline]
    fn gather(&mut self, slots: impl Iterator<Item = Slot>) {
        self.ids.clear();
        self.ids.extend(slots.map(|slot| self.slots[slot]));
    }

    fn step(&mut self, position: usize) -> Done {
        self.engine.tick(&self.context)?;
        let Some(step) = self.join.steps.get(position) else {
            return self.emit();
        };
        let next = position + 1;
        if self.failure.is_some()
            && reads(step)
                .into_iter()
                .any(|slot| self.slots[slot] == Id::FAILED)
        {
            return self.skip(position);
        }
        match step {
            Step::Scan(access) => self.each_match(access, |run| run.step(next)),
            Step::Absent(access) => Ok(!self.each_match(access, |_| Ok(true))? && self.step(next)?),
            _ => self.compute(position),
        }
    }

    /// The steps that are not atoms. Kept apart so that the frames of nested scans stay small.
    #[inline(never)]
    fn compute(&mut self, position: usize) -> Done {
        let next = position + 1;
        match &self.join.steps[position] {
            Step::Aggregate {
                grouping,
                access,
                group,
                result,
            } => {
                self.gather(group.iter().copied());
                match self.engine.aggregate(
                    (self.plan, &self.context),
                    (*grouping, access),
                    &self.slots,
                    &self.ids,
                    self.moment,
                )? {
                    Outcome::Value(id) => Ok(self.assign(*result, id) && self.step(next)?),
                    Outcome::Unknown | Outcome::Nothing => Ok(false),
                    Outcome::Failed(error) => self.fail(position, error),
                }
            }
            Step::Compare(left, comparison, right) => {
                match holds((left, *comparison, right), &|variable| {
                    self.engine.values.get(self.slots[variable])
                }) {
                    Ok(true) => self.step(next),
                    Ok(false) => Ok(false),
                    Err(error) => self.fail(position, error),
                }
            }
            Step::Assign(target, expression) => {
                match self
                    .value(expression)
                    .map(|value| value.map(Computed::into_value))
                {
                    Ok(Some(value)) => {
                        Ok(self.assign_value(*target, (&value).into()) && self.step(next)?)
                    }
                    Ok(None) => Ok(false),
                    Err(error) => self.fail(position, error),
                }
            }
            Step::Generate(targets, generator, arguments) => {
                self.generate(position, targets, *generator, arguments)
            }
            Step::Entity(name, entity) => {
                let id = match self.engine.values.get(self.slots[*name]) {
                    bytes @ ValueRef::Bytes(_) => {
                        let entity = bytes.as_entity().to_value();
                        self.engine.intern((&entity).into())
                    }
                    _ => self.slots[*name],
                };
                Ok(self.assign(*entity, id) && self.step(next)?)
            }
            Step::Names(entity, name) => {
                let as_bytes = match self.engine.values.get(self.slots[*entity]) {
                    ValueRef::String(text) => Some(text.as_bytes().to_vec()),
                    _ => None,
                };
                let as_bytes = as_bytes.map(|bytes| self.engine.intern(ValueRef::Bytes(&bytes)));
                for id in [self.slots[*entity]].into_iter().chain(as_bytes) {
                    self.slots[*name] = id;
                    if self.step(next)? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
            Step::Equal(from, target, by_number) => {
                let id = self.slots[*from];
                if self.assign(*target, id) && self.step(next)? {
                    return Ok(true);
                }
                let twin = by_number
                    .then(|| self.engine.values.get(id).numeric_twin())
                    .flatten();
                Ok(twin.is_some_and(|twin| self.assign_value(*target, twin)) && self.step(next)?)
            }
            Step::Scan(_) | Step::Absent(_) => unreachable!("`step` handles atoms"),
        }
    }

    /// Binds each row that matches, and calls `then`. An atom that binds nothing matches once at most.
    #[inline]
    fn each_match(&mut self, access: &'a Access, then: impl Fn(&mut Self) -> Done) -> Done {
        if let Some(selection) = selection(self.plan, access.table)
            && self.moment == Moment::After
            && !self
                .engine
                .fetch(self.plan, &self.context, selection, access, &self.slots)?
        {
            return self.each_stored_match(selection, access, &then);
        }
        self.gather(access.keys.iter().map(|(_, slot)| *slot));
        let mut search = self.engine.tables[access.table].search(access.lookup, &self.ids);
        while let Some(row) = self.engine.tables[access.table].next(&mut search, self.moment) {
            let too_late = access.recursive
                && matches!(self.goal, Goal::Prove(rank) if self.engine.tables[access.table].ranks[row as usize] >= rank);
            if !too_late && self.bind(access, row) {
                let done = then(self)?;
                if done || access.binds.is_empty() {
                    return Ok(done);
                }
            }
        }
        Ok(false)
    }

    /// The rows are buffered, so that the store's frames are off the stack before the next step.
    #[inline(never)]
    fn each_stored_match(
        &mut self,
        selection: &Selection,
        access: &Access,
        then: &dyn Fn(&mut Self) -> Done,
    ) -> Done {
        let (mut found, mut ids) = (false, Vec::new());
        let used = access
            .binds
            .iter()
            .chain(&access.repeats)
            .map(|(column, _)| *column);
        self.engine.probe(
            &self.context,
            (selection, access),
            &self.slots,
            used,
            |engine, tuple| {
                let equals_first = |(column, slot): &(usize, Slot)| {
                    access
                        .binds
                        .iter()
                        .all(|(first, other)| other != slot || tuple[*first] == tuple[*column])
                };
                if access.repeats.iter().all(equals_first) {
                    found = true;
                    ids.extend(
                        access
                            .binds
                            .iter()
                            .map(|(column, _)| engine.intern(tuple[*column])),
                    );
                }
                Ok(())
            },
        )?;
        if access.binds.is_empty() {
            return Ok(found && then(self)?);
        }
        for row in ids.chunks(access.binds.len()) {
            access
                .binds
                .iter()
                .zip(row)
                .for_each(|((_, slot), id)| self.slots[*slot] = *id);
            if then(self)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn generate(
        &mut self,
        position: usize,
        targets: &[Target],
        generator: Generator,
        arguments: &[Expression],
    ) -> Done {
        let arguments = arguments
            .iter()
            .map(|argument| Ok(self.value(argument)?.map(Computed::into_value)));
        let arguments: Vec<Value> = match arguments.collect() {
            Ok(Some(arguments)) => arguments,
            Ok(None) => return Ok(false),
            Err(error) => return self.fail(position, error),
        };
        let first =
            Some(self.slots[targets[0].slot]).filter(|id| targets[0].is_bound && *id != Id::FAILED);
        let items = match generator.items(
            &arguments,
            first.map(|id| self.engine.values.get(id).to_value()),
        ) {
            Ok(items) => items,
            Err(error) => return self.fail(position, error),
        };
        for item in items {
            self.engine.tick(&self.context)?;
            let fits = item.len() == targets.len()
                && targets
                    .iter()
                    .zip(&item)
                    .all(|(target, value)| self.assign_value(*target, value.into()));
            if fits && self.step(position + 1)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn value<'b>(&'b self, expression: &'b Expression) -> Result<Option<Computed<'b>>> {
        compute(expression, &|variable| {
            self.engine.values.get(self.slots[variable])
        })
    }

    fn assign(&mut self, target: Target, id: Id) -> bool {
        let slot = &mut self.slots[target.slot];
        if target.is_bound {
            return *slot == id || *slot == Id::FAILED;
        }
        *slot = id;
        true
    }

    fn assign_value(&mut self, target: Target, value: ValueRef<'_>) -> bool {
        let id = self.engine.intern(value);
        self.assign(target, id)
    }

    #[cold]
    fn fail(&mut self, position: usize, error: Error) -> Done {
        if !matches!(self.goal, Goal::Derive) {
            return Ok(false);
        }
        let earlier = self.failure.clone();
        self.failure.get_or_insert(error);
        let done = self.skip(position);
        self.failure = earlier;
        done
    }

    /// Goes on without a step, and without the values that it would have bound.
    #[cold]
    fn skip(&mut self, position: usize) -> Done {
        writes(&self.join.steps[position])
            .into_iter()
            .for_each(|slot| self.slots[slot] = Id::FAILED);
        self.step(position + 1)
    }

    #[inline]
    fn emit(&mut self) -> Done {
        self.gather(self.join.head.iter().copied());
        if let Some(error) = &self.failure {
            let rule = &self.plan.program.relations[self.join.relation].rules[self.join.rule];
            if !rule.is_demand {
                return Err(rule.locate(error.clone()));
            }
            if self.ids.contains(&Id::FAILED) {
                return Ok(false);
            }
        }
        match &mut self.goal {
            Goal::Derive => self.engine.derive(self.join.relation, &self.ids),
            Goal::Collect(rows) => {
                rows.extend(self.engine.tables[self.join.relation].find(&self.ids))
            }
            Goal::Prove(_) => return Ok(true),
        }
        Ok(false)
    }
}

/// The slots whose values a step needs.
fn reads(step: &Step) -> Vec<Slot> {
    let mut slots = Vec::new();
    match step {
        Step::Scan(access) | Step::Absent(access) | Step::Aggregate { access, .. } => {
            slots.extend(access.keys.iter().map(|(_, slot)| slot));
        }
        Step::Compare(left, _, right) => [left, right]
            .iter()
            .for_each(|side| side.variables(&mut slots)),
        Step::Assign(_, expression) => expression.variables(&mut slots),
        Step::Generate(_, _, arguments) => arguments
            .iter()
            .for_each(|argument| argument.variables(&mut slots)),
        Step::Entity(slot, _) | Step::Names(slot, _) | Step::Equal(slot, ..) => slots.push(*slot),
    }
    slots
}

/// The slots that a step binds.
fn writes(step: &Step) -> Vec<Slot> {
    let unbound = |targets: &[Target]| {
        targets
            .iter()
            .filter(|target| !target.is_bound)
            .map(|target| target.slot)
            .collect()
    };
    match step {
        Step::Scan(access) => access.binds.iter().map(|(_, slot)| *slot).collect(),
        Step::Absent(_) | Step::Compare(..) => Vec::new(),
        Step::Aggregate { result: target, .. }
        | Step::Assign(target, _)
        | Step::Entity(_, target)
        | Step::Equal(_, target, _) => unbound(&[*target]),
        Step::Generate(targets, ..) => unbound(targets),
        Step::Names(_, name) => vec![*name],
    }
}
