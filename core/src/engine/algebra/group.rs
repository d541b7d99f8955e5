//! The groups of an aggregate. Each is computed when a join first asks for it, and then remembered.
//!
//! In a live query a group keeps its accumulator, so that a change costs the same in a group of any
//! size. Not every removal can be applied so: a `max` that loses its greatest value does not know
//! the next. Such a group is read again when a join next asks for it.

use super::interner::{Id, Interner};
use super::plan::{Access, Grouping, Plan};
use super::state::{Context, Engine};
use super::stored::StoredRead;
use super::table::{Moment, Row};
use crate::builtins::Accumulator;
use crate::model::ValueRef;
use crate::{Error, Result};

/// An aggregate's value for one group.
#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    /// It has not been computed, or must be computed again.
    Unknown,
    /// There is none, as for the `max` of no rows.
    Nothing,
    Value(Id),
    Failed(Error),
}

#[derive(Debug)]
pub struct Group {
    /// The values before and after the current epoch.
    before: Outcome,
    after: Outcome,
    /// Kept only in a live query, and only while it is up to date.
    accumulator: Option<Box<Accumulator>>,
}

/// A join's request for the value of one group.
#[derive(Clone, Copy)]
pub struct GroupRead<'a> {
    /// The number of the grouping.
    pub grouping: usize,
    pub key: &'a [Id],
    /// Finds the group's rows, by the values in `frame`.
    pub access: &'a Access,
    pub frame: &'a [Id],
    pub moment: Moment,
}

/// What an epoch did to a row.
#[derive(Clone, Copy)]
enum Change {
    Added,
    Removed,
}

/// The values that the aggregator reads from a row.
fn inputs<'a>(grouping: &Grouping, row: &[Id], values: &'a Interner) -> Vec<ValueRef<'a>> {
    grouping
        .input_columns
        .iter()
        .map(|column| values.get(row[*column]))
        .collect()
}

impl Engine {
    /// The value of a group, which is computed if need be.
    pub(super) fn aggregate(
        &mut self,
        plan: &Plan,
        context: &Context<'_>,
        read: GroupRead<'_>,
    ) -> Result<Outcome> {
        let number = read.grouping;
        let found = self.tables[plan.group_table(number)].find(read.key);
        if read.moment == Moment::Before {
            // Nothing was derived from a group that no join asked for, so none is computed now.
            return Ok(match found {
                Some(position) => self.groups[number][position as usize].before.clone(),
                None => Outcome::Unknown,
            });
        }
        let position = match found {
            Some(position) => position as usize,
            None => self.add_group(plan, number, read.key),
        };
        if self.groups[number][position].after == Outcome::Unknown {
            let accumulator = self.accumulate(plan, context, read)?;
            let outcome = self.outcome(&plan.groupings[number], &accumulator);
            let group = &mut self.groups[number][position];
            // No derivation rested on a value that was unknown, so it may as well have been this.
            if group.before == Outcome::Unknown {
                group.before = outcome.clone();
            }
            group.after = outcome;
            if self.live {
                self.group_bytes += accumulator.bytes();
                group.accumulator = Some(Box::new(accumulator));
            }
        }
        Ok(self.groups[number][position].after.clone())
    }

    /// Adds a group of unknown value. Returns its position, which is also the row of its key.
    fn add_group(&mut self, plan: &Plan, number: usize, key: &[Id]) -> usize {
        self.tables[plan.group_table(number)].insert(key);
        self.groups[number].push(Group {
            before: Outcome::Unknown,
            after: Outcome::Unknown,
            accumulator: None,
        });
        self.group_bytes += size_of::<Group>();
        self.groups[number].len() - 1
    }

    /// Reads all the rows of a group.
    fn accumulate(
        &mut self,
        plan: &Plan,
        context: &Context<'_>,
        read: GroupRead<'_>,
    ) -> Result<Accumulator> {
        let GroupRead { access, frame, .. } = read;
        let grouping = &plan.groupings[read.grouping];
        if let Some(selection) = plan.selection(access.table) {
            let read = StoredRead {
                selection,
                access,
                frame,
            };
            let is_in_table = self.fetch(plan, context, read)?;
            if !is_in_table {
                return self.accumulate_stored(context, grouping, read);
            }
        }
        let mut accumulator = Accumulator::default();
        let key: Vec<Id> = access.keys.iter().map(|key| frame[key.local]).collect();
        let mut search = self.tables[access.table].search(access.lookup, &key);
        while let Some(row) = self.tables[access.table].next(&mut search, Moment::After) {
            self.tick(context)?;
            let cells = self.tables[access.table].row(row);
            accumulator.add(&grouping.aggregator, &inputs(grouping, cells, &self.values));
            self.check_extra(accumulator.bytes(), context)?;
        }
        Ok(accumulator)
    }

    /// Reads a group straight from the store. Nothing is interned, so the maximum of a million
    /// readings takes no memory.
    fn accumulate_stored(
        &mut self,
        context: &Context<'_>,
        grouping: &Grouping,
        read: StoredRead<'_>,
    ) -> Result<Accumulator> {
        let mut accumulator = Accumulator::default();
        let columns = &grouping.input_columns;
        self.probe(context, read, columns.iter().copied(), |engine, tuple| {
            let inputs: Vec<_> = columns.iter().map(|column| tuple[*column]).collect();
            accumulator.add(&grouping.aggregator, &inputs);
            engine.check_extra(accumulator.bytes(), context)
        })?;
        Ok(accumulator)
    }

    fn outcome(&mut self, grouping: &Grouping, accumulator: &Accumulator) -> Outcome {
        match accumulator.result(&grouping.aggregator) {
            Ok(Some(value)) => Outcome::Value(self.intern((&value).into())),
            Ok(None) => Outcome::Nothing,
            Err(error) => Outcome::Failed(error),
        }
    }

    /// Applies this epoch's changes of the aggregated table, and lists the groups whose value may
    /// have changed as the `added` rows of the keys' table.
    pub fn update_groups(&mut self, plan: &Plan, number: usize) {
        let mut touched = self.update_accumulators(plan, number);
        touched.sort_unstable();
        touched.dedup();
        touched.retain(|position| self.refresh_group(plan, number, *position as usize));
        self.tables[plan.group_table(number)].added = touched;
    }

    /// Passes each changed row to its group's accumulator. Returns the positions of those groups.
    fn update_accumulators(&mut self, plan: &Plan, number: usize) -> Vec<Row> {
        let grouping = &plan.groupings[number];
        let table = &self.tables[grouping.over];
        let keys = &self.tables[plan.group_table(number)];
        let added = table.added.iter().map(|row| (*row, Change::Added));
        let removed = table.removed.iter().map(|row| (*row, Change::Removed));
        let mut touched = Vec::new();
        // Additions come first: a new extreme makes the loss of the old one harmless.
        for (row, change) in added.chain(removed) {
            let cells = table.row(row);
            let has_constant = |(column, id): &(usize, Id)| cells[*column] == *id;
            if !grouping.constants.iter().all(has_constant) {
                continue;
            }
            let key_columns = grouping.key_columns.iter();
            let key: Vec<Id> = key_columns.map(|column| cells[*column]).collect();
            // A group that no join has asked for is not kept up to date.
            let Some(position) = keys.find(&key) else {
                continue;
            };
            touched.push(position);

            let group = &mut self.groups[number][position as usize];
            let Some(accumulator) = &mut group.accumulator else {
                continue;
            };
            let inputs = inputs(grouping, cells, &self.values);
            self.group_bytes -= accumulator.bytes();
            let is_up_to_date = match change {
                Change::Added => {
                    accumulator.add(&grouping.aggregator, &inputs);
                    true
                }
                Change::Removed => accumulator.remove(&grouping.aggregator, &inputs),
            };
            if is_up_to_date {
                self.group_bytes += accumulator.bytes();
            } else {
                group.accumulator = None;
            }
        }
        touched
    }

    /// Takes a group's new value from its accumulator, and says whether it may have changed.
    fn refresh_group(&mut self, plan: &Plan, number: usize, position: usize) -> bool {
        // The accumulator is taken out meanwhile, as interning its result needs the whole engine.
        let accumulator = self.groups[number][position].accumulator.take();
        let after = match &accumulator {
            Some(accumulator) => self.outcome(&plan.groupings[number], accumulator),
            None => Outcome::Unknown,
        };
        let group = &mut self.groups[number][position];
        group.after = after;
        group.accumulator = accumulator;
        group.after != group.before || group.after == Outcome::Unknown
    }

    /// Makes the values after this epoch the values before the next.
    pub fn end_groups_epoch(&mut self, plan: &Plan) {
        for (number, groups) in self.groups.iter_mut().enumerate() {
            for position in &self.tables[plan.group_table(number)].added {
                let group = &mut groups[*position as usize];
                group.before = group.after.clone();
            }
        }
    }
}
