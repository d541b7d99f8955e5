//! The groups of an aggregate. Each is computed when a join first asks for it, and then remembered.
//! In a live query it keeps its accumulator, so that a change costs the same in a group of any size.

use super::evaluate::{Context, Engine};
use super::interner::{Id, Interner};
use super::plan::{Access, Grouping, Plan};
use super::stored::selection;
use super::table::{Moment, Row};
use crate::builtins::Accumulator;
use crate::model::ValueRef;
use crate::{Error, Result};

/// An aggregate's value for one group.
#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    /// It has not been computed, or must be computed again.
    Unknown,
    Nothing,
    Value(Id),
    Failed(Error),
}

#[derive(Debug)]
pub struct Group {
    before: Outcome,
    after: Outcome,
    accumulator: Option<Box<Accumulator>>,
}

fn inputs<'a>(grouping: &Grouping, row: &[Id], values: &'a Interner) -> Vec<ValueRef<'a>> {
    grouping
        .input_columns
        .iter()
        .map(|column| values.get(row[*column]))
        .collect()
}

impl Engine {
    /// The value of the group `key`, whose rows `access` finds.
    pub(super) fn aggregate(
        &mut self,
        (plan, context): (&Plan, &Context<'_>),
        (number, access): (usize, &Access),
        slots: &[Id],
        key: &[Id],
        moment: Moment,
    ) -> Result<Outcome> {
        let keys = &mut self.tables[plan.group_table(number)];
        let row = match keys.find(key) {
            Some(row) if moment == Moment::Before => {
                return Ok(self.groups[number][row as usize].before.clone());
            }
            None if moment == Moment::Before => return Ok(Outcome::Unknown),
            Some(row) => row as usize,
            None => {
                keys.insert(key);
                self.groups[number].push(Group {
                    before: Outcome::Unknown,
                    after: Outcome::Unknown,
                    accumulator: None,
                });
                self.group_bytes += size_of::<Group>();
                self.groups[number].len() - 1
            }
        };
        if self.groups[number][row].after == Outcome::Unknown {
            let grouping = &plan.groupings[number];
            let accumulator = self.accumulate(plan, context, grouping, access, slots)?;
            let outcome = self.outcome(grouping, &accumulator);
            self.group_bytes += if self.live { accumulator.bytes() } else { 0 };
            let group = &mut self.groups[number][row];
            // No derivation rested on a value that was unknown, so it may as well have been this one.
            if group.before == Outcome::Unknown {
                group.before = outcome.clone();
            }
            (group.after, group.accumulator) = (outcome, self.live.then(|| Box::new(accumulator)));
        }
        Ok(self.groups[number][row].after.clone())
    }

    fn accumulate(
        &mut self,
        plan: &Plan,
        context: &Context<'_>,
        grouping: &Grouping,
        access: &Access,
        slots: &[Id],
    ) -> Result<Accumulator> {
        let mut accumulator = Accumulator::default();
        if let Some(selection) = selection(plan, access.table)
            && !self.fetch(plan, context, selection, access, slots)?
        {
            // Nothing is interned, so the maximum of a million readings takes no memory.
            let columns = &grouping.input_columns;
            self.probe(
                context,
                (selection, access),
                slots,
                columns.iter().copied(),
                |engine, tuple| {
                    accumulator.add(
                        &grouping.aggregator,
                        &columns
                            .iter()
                            .map(|column| tuple[*column])
                            .collect::<Vec<_>>(),
                    );
                    engine.check_extra(accumulator.bytes(), context)
                },
            )?;
            return Ok(accumulator);
        }
        let key: Vec<Id> = access.keys.iter().map(|(_, slot)| slots[*slot]).collect();
        let mut search = self.tables[access.table].search(access.lookup, &key);
        while let Some(row) = self.tables[access.table].next(&mut search, Moment::After) {
            self.tick(context)?;
            accumulator.add(
                &grouping.aggregator,
                &inputs(grouping, self.tables[access.table].row(row), &self.values),
            );
            self.check_extra(accumulator.bytes(), context)?;
        }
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
        let grouping = &plan.groupings[number];
        let (table, keys) = (
            &self.tables[grouping.over],
            &self.tables[plan.group_table(number)],
        );
        let mut touched: Vec<Row> = Vec::new();
        // Additions come first: a new extreme makes the loss of the old one harmless.
        for (row, added) in table
            .added
            .iter()
            .map(|row| (row, true))
            .chain(table.removed.iter().map(|row| (row, false)))
        {
            let cells = table.row(*row);
            let key: Vec<Id> = grouping
                .key_columns
                .iter()
                .map(|column| cells[*column])
                .collect();
            let matches = grouping
                .constants
                .iter()
                .all(|(column, id)| cells[*column] == *id);
            let Some(position) = keys.find(&key).filter(|_| matches) else {
                continue;
            };
            touched.push(position);
            let state = &mut self.groups[number][position as usize].accumulator;
            let Some(accumulator) = state else { continue };
            let inputs = inputs(grouping, cells, &self.values);
            self.group_bytes -= accumulator.bytes();
            if added {
                accumulator.add(&grouping.aggregator, &inputs);
            } else if !accumulator.remove(&grouping.aggregator, &inputs) {
                *state = None;
            }
            self.group_bytes += state.as_ref().map_or(0, |accumulator| accumulator.bytes());
        }
        touched.sort_unstable();
        touched.dedup();
        touched.retain(|&position| {
            let accumulator = self.groups[number][position as usize].accumulator.take();
            let after = accumulator
                .as_ref()
                .map_or(Outcome::Unknown, |accumulator| {
                    self.outcome(grouping, accumulator)
                });
            let group = &mut self.groups[number][position as usize];
            (group.after, group.accumulator) = (after, accumulator);
            group.after != group.before || group.after == Outcome::Unknown
        });
        self.tables[plan.group_table(number)].added = touched;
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
