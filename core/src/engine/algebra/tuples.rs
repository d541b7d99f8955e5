//! A result: rows in a fixed order, which hold each distinct value once.

use super::interner::{Id, Interner};
use super::table::{Row, Table};
use crate::model::Value;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tuples {
    columns: Vec<String>,
    /// Sorted, so that cells compare as their values do.
    values: Vec<Value>,
    cells: Vec<u32>,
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
        let dense = cells.len() >= interner.len() / 8;
        let mut ids: Vec<u32> = if dense {
            let mut used = vec![false; interner.len()];
            cells.iter().for_each(|id| used[*id as usize] = true);
            (0..)
                .zip(used)
                .filter_map(|(id, used)| used.then_some(id))
                .collect()
        } else {
            cells.clone()
        };
        let mut sorted: Vec<_> = ids.iter().map(|id| (interner.get(Id(*id)), *id)).collect();
        sorted.sort_unstable_by(|left, right| left.0.cmp(&right.0));
        ids = sorted.into_iter().map(|(_, id)| id).collect();
        ids.dedup();
        if dense {
            let mut ranks = vec![0; interner.len()];
            (0..)
                .zip(&ids)
                .for_each(|(rank, id)| ranks[*id as usize] = rank);
            cells
                .iter_mut()
                .for_each(|cell| *cell = ranks[*cell as usize]);
        } else {
            let rank = |id: u32| {
                ids.partition_point(|other| interner.get(Id(*other)) < interner.get(Id(id))) as u32
            };
            cells.iter_mut().for_each(|cell| *cell = rank(*cell));
        }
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
        match columns.len() {
            0 | 1 => tuples.cells.sort_unstable(),
            2 => tuples
                .cells
                .as_chunks_mut()
                .0
                .sort_unstable_by_key(|[first, second]| {
                    u64::from(*first) << 32 | u64::from(*second)
                }),
            _ => tuples.reorder(|left, right| left.cmp(right)),
        }
        tuples
    }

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
        let (mut table, mut values) = (Table::new(self.columns.len(), &[]), Interner::default());
        let mut ids = |tuples: &Tuples, row| -> Vec<Id> {
            tuples
                .row(row)
                .map(|value| values.intern(value.into()))
                .collect()
        };
        (0..self.len()).for_each(|row| _ = table.insert(&ids(self, row)));
        let (mut ours, mut theirs) = (vec![true; self.len()], vec![true; other.len()]);
        for (row, kept) in theirs.iter_mut().enumerate() {
            if let Some(same) = table.find(&ids(other, row)) {
                (ours[same as usize], *kept) = (false, false);
            }
        }
        for (tuples, kept) in [(self, ours), (other, theirs)] {
            let rows = tuples.cells.chunks(tuples.columns.len()).zip(kept);
            tuples.cells = rows
                .filter(|(_, kept)| *kept)
                .flat_map(|(row, _)| row)
                .copied()
                .collect();
            tuples.count = tuples.cells.len() / tuples.columns.len();
        }
    }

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

    /// A column that the row lacks holds `ValueRef::ABSENT`.
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = &Value> + Clone {
        self.cells[row * self.columns.len()..][..self.columns.len()]
            .iter()
            .map(|cell| &self.values[*cell as usize])
    }

    /// The rows that `other` lacks. Both must be in the order in which they were made.
    pub(crate) fn without(&self, other: &Tuples) -> Tuples {
        let (mut table, mut values) = (Table::new(self.columns.len(), &[]), Interner::default());
        let mut theirs = (0..other.len()).peekable();
        for row in 0..self.len() {
            while theirs
                .next_if(|their| other.row(*their).lt(self.row(row)))
                .is_some()
            {}
            if theirs
                .peek()
                .is_none_or(|their| other.row(*their).ne(self.row(row)))
            {
                table.insert(
                    &self
                        .row(row)
                        .map(|value| values.intern(value.into()))
                        .collect::<Vec<_>>(),
                );
            }
        }
        Tuples::new(&self.columns, &table, 0..table.len(), &values)
    }
}
