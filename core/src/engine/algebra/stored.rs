//! Reading stored relations, in one of two ways: *probing* visits tuples and keeps none, while
//! *fetching* copies them into the relation's table.
//!
//! A one-off query starts by probing the store's indexes. Once its probes of a relation have cost
//! as much as reading all of it would, it fetches all of it, and hashes the rows. So a few lookups
//! never load a large relation, and many cost about twice the loading. A relation that would take
//! too much memory is probed throughout, where an index allows.
//!
//! A live query fetches every key that it looks up, because it must later tell what has changed.

use std::cell::Cell;

use super::compute::holds;
use super::interner::Id;
use super::join_order::STORE_PROBE_COST;
use super::plan::{Access, Plan};
use super::source::{Interest, MOST_COLUMNS, Scan, Test, column_set, columns_in};
use super::state::{Context, Engine};
use super::table::Table;
use crate::Result;
use crate::model::{Value, ValueRef};
use crate::program::{RelationId, Selection, Stored};

/// A row in a table, with its values interned, costs about this much.
const LOADED_ROW_BYTES: f64 = 150.0;
/// The share of a query's memory that loading one relation may take, if probes could serve too.
const LOADED_MEMORY_SHARE: f64 = 0.25;
/// Of this many tuples that fail a probe's tests, one is let through, so that limits are checked.
const FAILURES_BETWEEN_CHECKS: u64 = 256;
/// The empty set of columns. Its one key stands for the whole relation.
const NO_COLUMNS: u8 = 0;

/// The value of each column, where it is known.
type Known = [Option<Id>; MOST_COLUMNS];

/// What has been read of one stored relation.
#[derive(Debug, Default)]
pub struct Fetched {
    keys: Vec<FetchedKeys>,
    /// The cost of the probes so far, in rows.
    probe_cost: f64,
}

/// The keys over one set of columns whose rows are all in the relation's table.
#[derive(Debug)]
struct FetchedKeys {
    columns: u8,
    table: Table,
}

impl Fetched {
    pub fn bytes(&self) -> usize {
        self.keys.iter().map(|keys| keys.table.bytes()).sum()
    }

    fn is_whole(&self) -> bool {
        self.keys.iter().any(|keys| keys.columns == NO_COLUMNS)
    }

    /// Whether the table is complete for some key of a tuple. `id` gives its values by column.
    pub fn covers(&self, id: impl Fn(usize) -> Option<Id>) -> bool {
        self.keys.iter().any(|keys| {
            let key: Option<Vec<Id>> = columns_in(keys.columns).map(&id).collect();
            key.is_some_and(|key| keys.table.find(&key).is_some())
        })
    }

    /// Records a key over `columns` as fetched. `false` if it was already.
    fn add_key(&mut self, columns: u8, key: &Known) -> bool {
        let position = match self.keys.iter().position(|keys| keys.columns == columns) {
            Some(position) => position,
            None => {
                let table = Table::new(columns.count_ones() as usize, &[]);
                self.keys.push(FetchedKeys { columns, table });
                self.keys.len() - 1
            }
        };
        let ids: Vec<Id> = key.iter().flatten().copied().collect();
        self.keys[position].table.insert(&ids).is_some()
    }
}

/// A step's request for stored tuples.
#[derive(Clone, Copy)]
pub struct StoredRead<'a> {
    pub selection: &'a Selection,
    pub access: &'a Access,
    /// The join's frame, which has the values of the access's keys.
    pub frame: &'a [Id],
}

impl StoredRead<'_> {
    fn known(&self) -> Known {
        let mut known = [None; MOST_COLUMNS];
        for key in &self.access.keys {
            known[key.column] = Some(self.frame[key.local]);
        }
        known
    }
}

impl Engine {
    /// Makes the table hold the rows that `read` looks for. `false` if it is better to read them
    /// with [`Engine::probe`].
    pub(super) fn fetch(
        &mut self,
        plan: &Plan,
        context: &Context<'_>,
        read: StoredRead<'_>,
    ) -> Result<bool> {
        let selection = read.selection;
        let table = read.access.table;
        if self.fetched[table].is_whole() {
            return Ok(true);
        }
        // The store looks up by some of the known columns, and only those make the key. The table's
        // own index sorts out the others.
        let known = read.known();
        let constants = selection.constant_columns();
        let known_columns = column_set(known.iter().map(Option::is_some)) | constants;
        let indexed = selection.relation.index_columns(known_columns);
        let mut key_columns = indexed & !constants;
        if !self.live {
            let rows = plan.stored_rows[table];
            let fits = rows * LOADED_ROW_BYTES < context.memory_bytes as f64 * LOADED_MEMORY_SHARE;
            // Without an index, every probe reads the whole relation, which is worse at any size.
            let may_load = fits || key_columns == NO_COLUMNS;
            if self.fetched[table].probe_cost < rows || !may_load {
                return Ok(false);
            }
            key_columns = NO_COLUMNS;
        }

        let mut key = [None; MOST_COLUMNS];
        for column in columns_in(key_columns) {
            key[column] = known[column];
        }
        let is_new = self.fetched[table].add_key(key_columns, &key);
        if !is_new {
            return Ok(true);
        }
        if self.live {
            self.add_interest(selection, indexed, &key);
        }
        let scan = Scan::of(selection);
        self.scan(context, selection, scan, key, |engine, tuple| {
            engine.insert_tuple(table, tuple);
            Ok(())
        })?;
        Ok(true)
    }

    /// Notes that changes under a key matter. Its `columns` take their values from `key`, or else
    /// from the selection's constants.
    fn add_interest(&mut self, selection: &Selection, columns: u8, key: &Known) {
        let value = |column: usize| match key[column] {
            Some(id) => Some(self.values.get(id)),
            None => selection.constants[column].as_ref().map(ValueRef::from),
        };
        let interest = Interest::new(selection.relation, columns, value);
        self.interests.push((selection.space, interest));
    }

    /// Adds a stored tuple to its table.
    pub fn insert_tuple(&mut self, table: RelationId, tuple: &[ValueRef<'_>]) {
        let mut ids = [Id::FAILED; MOST_COLUMNS];
        for (id, value) in ids.iter_mut().zip(tuple) {
            *id = self.intern(*value);
        }
        self.tables[table].insert(&ids[..tuple.len()]);
    }

    /// Visits the stored tuples that `read` looks for, and keeps none. `used` are the columns that
    /// `visit` reads. It may be given tuples that fail the access's tests.
    pub(super) fn probe(
        &mut self,
        context: &Context<'_>,
        read: StoredRead<'_>,
        mut used: impl Iterator<Item = usize>,
        visit: impl FnMut(&mut Engine, &[ValueRef<'_>]) -> Result<()>,
    ) -> Result<()> {
        let tests = &read.access.tests;
        let failures = Cell::new(0_u64);
        let wants_value = |value: ValueRef<'_>| {
            // An error is left to the comparison's own step.
            if tests
                .iter()
                .all(|test| holds(test, &|_| value).unwrap_or(true))
            {
                return true;
            }
            failures.set(failures.get() + 1);
            failures.get().is_multiple_of(FAILURES_BETWEEN_CHECKS)
        };
        let mut scan = Scan::of(read.selection);
        scan.wants_fact = used.any(|column| column == Stored::FACT);
        if !tests.is_empty() {
            scan.wants_value = Some(Test(&wants_value));
        }

        let rows_before = self.stats.rows_read;
        self.scan(context, read.selection, scan, read.known(), visit)?;
        // The tuples that the tests held back were read too. Those let through are counted already.
        let let_through = failures.get() / FAILURES_BETWEEN_CHECKS;
        self.stats.rows_read += failures.get() - let_through;
        let rows = self.stats.rows_read - rows_before;
        self.fetched[read.access.table].probe_cost += STORE_PROBE_COST + rows as f64;
        Ok(())
    }

    /// Narrows a scan of `selection` to the `known` values, and visits exactly what then matches.
    fn scan(
        &mut self,
        context: &Context<'_>,
        selection: &Selection,
        scan: Scan<'_>,
        known: Known,
        mut visit: impl FnMut(&mut Engine, &[ValueRef<'_>]) -> Result<()>,
    ) -> Result<()> {
        // The values that the scan lacks. They are copies, because the visitor may intern more.
        let known: [Option<Value>; MOST_COLUMNS] =
            std::array::from_fn(|column| match scan.keys[column] {
                Some(_) => None,
                None => known[column].map(|id| self.values.get(id).to_value()),
            });
        let mut narrowed = scan;
        for (key, known) in narrowed.keys.iter_mut().zip(&known) {
            if let Some(value) = known {
                *key = Some(value.into());
            }
        }
        narrowed.wants_fact |= narrowed.keys[Stored::FACT].is_some();

        context.sources[selection.space].scan(&narrowed, &mut |tuple| {
            self.stats.rows_read += 1;
            self.tick(context)?;
            // A source may emit more than it was asked for.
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
