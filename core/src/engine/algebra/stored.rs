//! Reading stored relations.
//!
//! A one-off query probes the store's indexes directly and keeps nothing. Once its probes of a
//! relation have cost as much as reading all of it would, it does that, and hashes the rows. A live
//! query keeps every row that it reads, by key, because it must later tell what has changed.

use std::cell::Cell;

use super::compute::holds;
use super::evaluate::{Context, Engine};
use super::interner::Id;
use super::join_order::STORE_PROBE_COST;
use super::plan::{Access, Plan};
use super::source::Test;
use super::table::Table;
use super::{Interest, Scan};
use crate::Result;
use crate::model::{Value, ValueRef};
use crate::program::{Origin, RelationId, Selection, Stored};

/// A row in a table, with its values interned, costs about this much.
const LOADED_ROW_BYTES: f64 = 150.0;
const SKIPPED_BETWEEN_CHECKS: u64 = 256;

/// What has been read of one stored relation.
#[derive(Debug, Default)]
pub struct Fetched {
    /// For each set of columns (one bit each), the keys whose rows are all in the table.
    keys: Vec<(u8, Table)>,
    /// The cost of the probes that kept nothing, in rows.
    spent: f64,
}

impl Fetched {
    pub fn bytes(&self) -> usize {
        self.keys.iter().map(|(_, keys)| keys.bytes()).sum()
    }

    fn is_whole(&self) -> bool {
        self.keys.iter().any(|(columns, _)| *columns == 0)
    }

    /// Whether the table is complete for some key of a tuple. `id` gives its values by column.
    pub fn covers(&self, id: impl Fn(usize) -> Option<Id>) -> bool {
        self.keys.iter().any(|(columns, keys)| {
            let key: Option<Vec<Id>> = (0..4)
                .filter(|column| columns >> column & 1 == 1)
                .map(&id)
                .collect();
            key.is_some_and(|key| keys.find(&key).is_some())
        })
    }
}

pub fn selection(plan: &Plan, table: RelationId) -> Option<&Selection> {
    if let Origin::Stored(selection) = &plan.program.relations[table].origin {
        Some(selection)
    } else {
        None
    }
}

/// The values that a step knows, by column.
fn known(access: &Access, slots: &[Id]) -> [Option<Id>; 4] {
    let mut known = [None; 4];
    access
        .keys
        .iter()
        .for_each(|&(column, slot)| known[column] = Some(slots[slot]));
    known
}

fn bits(known: &[Option<Id>; 4]) -> u8 {
    known
        .iter()
        .enumerate()
        .map(|(column, id)| u8::from(id.is_some()) << column)
        .sum()
}

impl Engine {
    /// Makes the table hold the rows that `access` looks for. `false` if it is better to read them
    /// with [`Engine::probe`].
    pub(super) fn fetch(
        &mut self,
        plan: &Plan,
        context: &Context<'_>,
        selection: &Selection,
        access: &Access,
        slots: &[Id],
    ) -> Result<bool> {
        let fetched = &self.fetched[access.table];
        if fetched.is_whole() {
            return Ok(true);
        }
        let mut known = known(access, slots);
        let indexed = selection
            .relation
            .index_columns(bits(&known) | selection.constant_columns());
        let columns = if self.live {
            indexed & !selection.constant_columns()
        } else {
            0
        };
        if !self.live {
            let rows = plan.stored_rows[access.table];
            let is_indexed = indexed & !selection.constant_columns() != 0;
            let affordable =
                !is_indexed || rows * LOADED_ROW_BYTES < context.memory_bytes as f64 / 4.0;
            if fetched.spent < rows || !affordable {
                return Ok(false);
            }
        }

        (0..4)
            .filter(|column| columns >> column & 1 == 0)
            .for_each(|column| known[column] = None);
        let keys = &mut self.fetched[access.table].keys;
        let position = keys
            .iter()
            .position(|(other, _)| *other == columns)
            .unwrap_or_else(|| {
                keys.push((columns, Table::new(columns.count_ones() as usize, &[])));
                keys.len() - 1
            });
        if keys[position]
            .1
            .insert(&known.into_iter().flatten().collect::<Vec<_>>())
            .is_none()
        {
            return Ok(true);
        }
        if self.live {
            let value = |column: usize| {
                known[column]
                    .map(|id| self.values.get(id))
                    .or(selection.constants[column].as_ref().map(ValueRef::from))
            };
            let interest = Interest::new(selection.relation, indexed, value);
            self.interests.push((selection.space, interest));
        }
        self.scan(context, (selection, None), known, true, |engine, tuple| {
            engine.insert_tuple(access.table, tuple);
            Ok(())
        })?;
        Ok(true)
    }

    pub fn insert_tuple(&mut self, table: RelationId, tuple: &[ValueRef<'_>]) {
        let mut ids = [Id::FAILED; 4];
        ids.iter_mut()
            .zip(tuple)
            .for_each(|(id, value)| *id = self.intern(*value));
        self.tables[table].insert(&ids[..tuple.len()]);
    }

    pub fn intern(&mut self, value: ValueRef<'_>) -> Id {
        self.weigh(value.heap_bytes());
        self.values.intern(value)
    }

    /// Visits the stored tuples that `access` looks for, and keeps none. `used` are the columns that
    /// `visit` reads.
    pub(super) fn probe(
        &mut self,
        context: &Context<'_>,
        (selection, access): (&Selection, &Access),
        slots: &[Id],
        mut used: impl Iterator<Item = usize>,
        visit: impl FnMut(&mut Engine, &[ValueRef<'_>]) -> Result<()>,
    ) -> Result<()> {
        let before = self.stats.rows_read;
        // An error is left to the comparison's own step. Now and then a tuple is let through, so that limits are checked.
        let (skipped, passes) = (Cell::new(0_u64), |value: ValueRef<'_>| {
            access.tests.iter().all(|(left, comparison, right)| {
                holds((left, *comparison, right), &|_| value).unwrap_or(true)
            })
        });
        let test = |value: ValueRef<'_>| {
            passes(value)
                || skipped.replace(skipped.get() + 1) % SKIPPED_BETWEEN_CHECKS
                    == SKIPPED_BETWEEN_CHECKS - 1
        };
        let test = (!access.tests.is_empty()).then_some(Test(&test));
        self.scan(
            context,
            (selection, test),
            known(access, slots),
            used.any(|column| column == Stored::FACT),
            visit,
        )?;
        self.stats.rows_read += skipped.get() - skipped.get() / SKIPPED_BETWEEN_CHECKS;
        self.fetched[access.table].spent +=
            STORE_PROBE_COST + (self.stats.rows_read - before) as f64;
        Ok(())
    }

    fn scan(
        &mut self,
        context: &Context<'_>,
        (selection, test): (&Selection, Option<Test<'_>>),
        known: [Option<Id>; 4],
        wants_fact: bool,
        mut visit: impl FnMut(&mut Engine, &[ValueRef<'_>]) -> Result<()>,
    ) -> Result<()> {
        let mut scan = Scan {
            wants_value: test,
            ..Scan::of(selection)
        };
        // Copies, because the visitor may intern more values.
        let known: [Option<Value>; 4] = std::array::from_fn(|column| {
            known[column]
                .filter(|_| scan.keys[column].is_none())
                .map(|id| self.values.get(id).to_value())
        });
        scan.keys
            .iter_mut()
            .zip(&known)
            .for_each(|(key, known)| *key = key.or(known.as_ref().map(ValueRef::from)));
        scan.wants_fact = wants_fact || scan.keys[Stored::FACT].is_some();
        context.sources[selection.space].scan(&scan, &mut |tuple| {
            self.stats.rows_read += 1;
            self.tick(context)?;
            let matches = known
                .iter()
                .zip(tuple)
                .all(|(known, value)| known.as_ref().is_none_or(|known| *value == known.into()));
            if matches && selection.admits(tuple) {
                visit(self, tuple)
            } else {
                Ok(())
            }
        })
    }
}
