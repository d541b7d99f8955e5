//! A result: rows in a fixed order, which hold each distinct value once.
//!
//! The values are sorted, and a cell is the position of its value among them. Sorting the rows then
//! compares only numbers.
//!
//! ```text
//! rows             values             cells
//! ("a", "c")       ["a", "b", "c"]    [0, 2,
//! ("b", "a")                           1, 0]
//! ```

use super::interner::{Id, Interner};
use super::table::{Row, Table};
use crate::model::Value;

/// With up to this many interned values for each cell, a pass over all of them is worth its cost.
const DENSE_VALUES_PER_CELL: usize = 8;

/// The rows of a result, with the names of their columns.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tuples {
    columns: Vec<String>,
    /// Sorted, so that cells compare as their values do.
    values: Vec<Value>,
    /// The rows, one after another, as positions in `values`.
    cells: Vec<u32>,
    /// The number of rows, which `cells` cannot tell if there are no columns.
    count: usize,
}

impl Tuples {
    pub(crate) fn empty(columns: &[String]) -> Tuples {
        Tuples {
            columns: columns.to_vec(),
            ..Tuples::default()
        }
    }

    /// The given rows of a table, sorted by their first column, then their second, and so on.
    pub(crate) fn new(
        columns: &[String],
        table: &Table,
        rows: impl Iterator<Item = Row> + Clone,
        interner: &Interner,
    ) -> Tuples {
        let mut cells: Vec<u32> = rows
            .clone()
            .flat_map(|row| table.row(row))
            .map(|id| id.0)
            .collect();
        // A change to a live query is a few cells among many values; a whole result is the reverse.
        let ids = if cells.len() >= interner.len() / DENSE_VALUES_PER_CELL {
            renumber_dense(&mut cells, interner)
        } else {
            renumber_sparse(&mut cells, interner)
        };
        let values = ids
            .iter()
            .map(|id| interner.get(Id(*id)).to_value())
            .collect();
        let mut tuples = Tuples {
            columns: columns.to_vec(),
            values,
            cells,
            count: rows.count(),
        };
        tuples.sort();
        tuples
    }

    /// Sorts by all the columns. Rows of up to two are sorted in place, as single numbers.
    fn sort(&mut self) {
        match self.columns.len() {
            0 | 1 => self.cells.sort_unstable(),
            2 => {
                let (pairs, _) = self.cells.as_chunks_mut();
                pairs.sort_unstable_by_key(|[first, second]| {
                    (u64::from(*first) << 32) | u64::from(*second)
                });
            }
            _ => self.reorder(|left, right| left.cmp(right)),
        }
    }

    /// Sorts the rows, keeping the present order among equal ones.
    fn reorder(&mut self, compare: impl Fn(&[u32], &[u32]) -> std::cmp::Ordering) {
        let mut rows: Vec<&[u32]> = self.cells.chunks(self.columns.len()).collect();
        rows.sort_by(|left, right| compare(left, right));
        self.cells = rows.concat();
    }

    /// Sorts by one column, keeping the present order among equal values.
    pub fn sort_by(&mut self, column: usize, descending: bool) {
        self.reorder(|left, right| {
            if descending {
                right[column].cmp(&left[column])
            } else {
                left[column].cmp(&right[column])
            }
        });
    }

    /// Drops the first column, and keeps the order that it gave.
    pub(crate) fn without_first_column(mut self) -> Tuples {
        self.cells = self
            .cells
            .chunks(self.columns.len())
            .flat_map(|row| &row[1..])
            .copied()
            .collect();
        self.columns.remove(0);
        self
    }

    /// Takes out of both the rows that they share.
    pub(crate) fn cancel(&mut self, other: &mut Tuples) {
        if self.is_empty() || other.is_empty() {
            return;
        }
        let mut table = Table::new(self.columns.len(), &[]);
        let mut values = Interner::default();
        for row in 0..self.len() {
            table.insert(&self.intern_row(row, &mut values));
        }
        let mut keep_ours = vec![true; self.len()];
        let mut keep_theirs = vec![true; other.len()];
        for (row, keep) in keep_theirs.iter_mut().enumerate() {
            if let Some(same) = table.find(&other.intern_row(row, &mut values)) {
                keep_ours[same as usize] = false;
                *keep = false;
            }
        }
        self.retain(keep_ours);
        other.retain(keep_theirs);
    }

    /// Keeps the rows whose flags are `true`.
    fn retain(&mut self, keep: Vec<bool>) {
        let rows = self.cells.chunks(self.columns.len()).zip(keep);
        self.cells = rows
            .filter(|(_, keep)| *keep)
            .flat_map(|(row, _)| row)
            .copied()
            .collect();
        self.count = self.cells.len() / self.columns.len();
    }

    fn intern_row(&self, row: usize, values: &mut Interner) -> Vec<Id> {
        self.row(row)
            .map(|value| values.intern(value.into()))
            .collect()
    }

    /// Keeps only the first `count` rows.
    pub fn truncate(&mut self, count: usize) {
        self.count = self.count.min(count);
        self.cells.truncate(self.count * self.columns.len());
    }

    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// The values of one row. A column that the row lacks holds `ValueRef::ABSENT`.
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = &Value> + Clone {
        self.cells[row * self.columns.len()..][..self.columns.len()]
            .iter()
            .map(|cell| &self.values[*cell as usize])
    }

    /// The rows that `other` lacks. Both must be in the order in which they were made.
    pub(crate) fn without(&self, other: &Tuples) -> Tuples {
        let mut table = Table::new(self.columns.len(), &[]);
        let mut values = Interner::default();
        // Both are sorted, so one pass over `other` keeps pace with the pass over `self`.
        let mut theirs = 0;
        for row in 0..self.len() {
            while theirs < other.len() && other.row(theirs).lt(self.row(row)) {
                theirs += 1;
            }
            let is_shared = theirs < other.len() && other.row(theirs).eq(self.row(row));
            if !is_shared {
                table.insert(&self.intern_row(row, &mut values));
            }
        }
        Tuples::new(&self.columns, &table, 0..table.len(), &values)
    }
}

/// Returns the distinct ids in `cells`, sorted by value, and turns each cell into a position among
/// those. It takes time for every value in the interner.
fn renumber_dense(cells: &mut [u32], interner: &Interner) -> Vec<u32> {
    let mut is_used = vec![false; interner.len()];
    for id in cells.iter() {
        is_used[*id as usize] = true;
    }
    let used: Vec<u32> = (0..)
        .zip(is_used)
        .filter_map(|(id, is_used)| is_used.then_some(id))
        .collect();
    let ids = distinct_by_value(&used, interner);
    drop(used);

    let mut positions = vec![0; interner.len()];
    for (position, id) in (0..).zip(&ids) {
        positions[*id as usize] = position;
    }
    for cell in cells {
        *cell = positions[*cell as usize];
    }
    ids
}

/// The same as [`renumber_dense`], in a time that depends only on the number of cells.
fn renumber_sparse(cells: &mut [u32], interner: &Interner) -> Vec<u32> {
    let ids = distinct_by_value(cells, interner);
    for cell in cells {
        let value = interner.get(Id(*cell));
        *cell = ids.partition_point(|id| interner.get(Id(*id)) < value) as u32;
    }
    ids
}

/// Each of `ids` once, in the order of their values.
fn distinct_by_value(ids: &[u32], interner: &Interner) -> Vec<u32> {
    let mut sorted: Vec<_> = ids.iter().map(|id| (interner.get(Id(*id)), *id)).collect();
    sorted.sort_unstable_by(|left, right| left.0.cmp(&right.0));
    let mut ids: Vec<u32> = sorted.into_iter().map(|(_, id)| id).collect();
    ids.dedup();
    ids
}
