//! A query's result.
//!
//! It holds its own values and no snapshot, so keeping it does not keep the file from reusing
//! pages.

use std::fmt;

use pomodb_core::engine::algebra::{QueryStats, Tuples};
use pomodb_core::error::{quote, suggestion};
use pomodb_core::model::{Cid, Document, Value, from_fields, present};
use pomodb_core::{ErrorKind, Result};
use serde::de::DeserializeOwned;

/// A set of rows, with one column for each named variable of the query.
///
/// Rows are sorted by their first column, then their second, and so on, so equal results are equal
/// lists on every replica. ORDER BY in SQL comes before that.
#[derive(Clone)]
pub struct Rows {
    tuples: Tuples,
    heads: Vec<Cid>,
    stats: QueryStats,
}

impl Rows {
    pub(crate) fn new(tuples: Tuples, heads: Vec<Cid>, stats: QueryStats) -> Rows {
        Rows {
            tuples,
            heads,
            stats,
        }
    }

    /// The variables, in the order in which the query first names them.
    pub fn columns(&self) -> &[String] {
        self.tuples.columns()
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.tuples.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.tuples.is_empty()
    }

    /// Each row.
    pub fn iter(&self) -> RowIter<'_> {
        RowIter {
            tuples: &self.tuples,
            positions: 0..self.len(),
        }
    }

    /// Each row as a `T`. See [`Row::deserialize`].
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        self.iter().map(|row| row.deserialize()).collect()
    }

    /// The rows nested into one document, by a shape such as `[{state: S, airports: [Code]}]`. An
    /// array groups rows, `{[K]: …}` makes a key of each value of `K`, and any other object is a
    /// namespace.
    pub fn nest(&self, shape: &str) -> Result<Document> {
        pomodb_core::lang::nest(&self.tuples, shape)
    }

    /// Sorts by a column, keeping the present order among equal values.
    pub fn sort_by(&mut self, column: &str) -> Result<()> {
        let position = self.position(column)?;
        self.tuples.sort_by(position, false);
        Ok(())
    }

    /// [`sort_by`](Rows::sort_by), with the greatest values first.
    pub fn sort_by_descending(&mut self, column: &str) -> Result<()> {
        let position = self.position(column)?;
        self.tuples.sort_by(position, true);
        Ok(())
    }

    /// Keeps only the first `count` rows.
    pub fn truncate(&mut self, count: usize) {
        self.tuples.truncate(count);
    }

    /// The heads of every space that the query read. Asking again
    /// [as of these](crate::AsOf::Commits) gives the same rows, on any replica.
    pub fn heads(&self) -> &[Cid] {
        &self.heads
    }

    /// What the query cost.
    pub fn stats(&self) -> QueryStats {
        self.stats
    }

    fn position(&self, column: &str) -> Result<usize> {
        let columns = self.columns();
        if let Some(position) = columns.iter().position(|other| other == column) {
            return Ok(position);
        }
        let hint = suggestion(column, columns.iter().map(String::as_str));
        Err(ErrorKind::Resolution.error(format!(
            "the result has no column {}, only {columns:?}{hint}",
            quote(column)
        )))
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_list().entries(self).finish()
    }
}

impl<'a> IntoIterator for &'a Rows {
    type Item = Row<'a>;
    type IntoIter = RowIter<'a>;

    fn into_iter(self) -> RowIter<'a> {
        self.iter()
    }
}

/// The iterator of [`Rows::iter`].
#[derive(Clone, Debug)]
pub struct RowIter<'a> {
    tuples: &'a Tuples,
    positions: std::ops::Range<usize>,
}

impl<'a> Iterator for RowIter<'a> {
    type Item = Row<'a>;

    fn next(&mut self) -> Option<Row<'a>> {
        self.positions.next().map(|position| Row {
            tuples: self.tuples,
            position,
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl ExactSizeIterator for RowIter<'_> {}

/// One row of [`Rows`].
#[derive(Clone, Copy)]
pub struct Row<'a> {
    tuples: &'a Tuples,
    position: usize,
}

impl<'a> Row<'a> {
    /// The value in a column, if the row has that column.
    pub fn get(&self, column: &str) -> Option<&'a Value> {
        let (_, value) = self.fields().find(|(name, _)| *name == column)?;
        present(value)
    }

    /// The values, in the order of the columns. Only in SQL can a row lack one.
    pub fn values(&self) -> impl ExactSizeIterator<Item = Option<&'a Value>> + use<'a> {
        self.tuples.row(self.position).map(present)
    }

    /// The row as a struct or map by name, as a tuple by position, or, if it has one column, as a
    /// plain type such as `String`. The variable `FlightCount` fills the field `flight_count`, and
    /// a column that the row lacks fills an `Option` with `None`.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T> {
        from_fields(&self.fields().collect::<Vec<_>>())
    }

    /// Each column's name and value. Where the row lacks one, that is a placeholder, which
    /// [`present`] turns into `None`.
    fn fields(&self) -> impl Iterator<Item = (&'a str, &'a Value)> + use<'a> {
        let names = self.tuples.columns().iter().map(String::as_str);
        names.zip(self.tuples.row(self.position))
    }
}

impl fmt::Debug for Row<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_map()
            .entries(self.fields().filter(|(_, value)| present(value).is_some()))
            .finish()
    }
}
