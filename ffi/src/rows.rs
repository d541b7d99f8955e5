//! Tables: the results of queries, and every list that the library gives.

use pomodb::{ErrorKind, Value};
use pomodb_sync::PeerStatus;

use crate::arguments::{free, handle, handle_mut, put};
use crate::error::{call, pomo_result};
use crate::value::{
    POMO_ABSENT, POMO_BYTES, POMO_CID, POMO_STRING, pomo_boolean, pomo_buffer, pomo_double,
    pomo_integer, pomo_str, pomo_value,
};

/// Rows of values under named columns. They are a copy, and depend on no other handle.
#[derive(Debug)]
pub struct pomo_rows {
    columns: Vec<pomo_buffer>,
    rows: Vec<Vec<Cell>>,
}

/// A value, and its text as C sees it.
#[derive(Debug)]
struct Cell(Option<Value>, pomo_buffer);

impl Cell {
    fn new(value: Option<Value>) -> Cell {
        let text = match &value {
            Some(Value::Cid(cid)) => pomo_buffer::of(cid),
            other => other
                .as_ref()
                .and_then(Value::as_bytes)
                .map(pomo_buffer::from)
                .unwrap_or_default(),
        };
        Cell(value, text)
    }

    fn view(&self) -> pomo_value {
        let with_text = |of: u32| pomo_value::of(of, self.1.view());
        match self.0 {
            None => with_text(POMO_ABSENT),
            Some(Value::Boolean(boolean)) => pomo_boolean(boolean),
            Some(Value::Integer(integer)) => pomo_integer(integer),
            Some(Value::Double(real)) => pomo_double(real),
            Some(Value::String(_)) => with_text(POMO_STRING),
            Some(Value::Bytes(_)) => with_text(POMO_BYTES),
            Some(Value::Cid(_)) => with_text(POMO_CID),
        }
    }
}

pub fn text(shown: impl ToString) -> Option<Value> {
    Some(shown.to_string().into())
}

impl pomo_rows {
    pub fn new<Row: IntoIterator<Item = Option<Value>>>(
        columns: &[impl AsRef<str>],
        rows: impl IntoIterator<Item = Row>,
    ) -> pomo_rows {
        pomo_rows {
            columns: columns.iter().map(|name| name.as_ref().into()).collect(),
            rows: rows
                .into_iter()
                .map(|row| row.into_iter().map(Cell::new).collect())
                .collect(),
        }
    }

    pub fn of_result(rows: &pomodb::Rows) -> pomo_rows {
        pomo_rows::new(
            rows.columns(),
            rows.iter()
                .map(|row| row.values().map(Option::<&Value>::cloned)),
        )
    }

    pub fn of_status(status: Vec<PeerStatus>) -> pomo_rows {
        let columns: Vec<&str> = PeerStatus::columns().collect();
        pomo_rows::new(&columns, status.iter().map(PeerStatus::values))
    }
}

fn no_such(what: &str, position: usize) -> pomodb::Error {
    ErrorKind::Position.error(format!("there is no {what} {position}"))
}

/// The number of rows, or 0 for NULL. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_rows_count(rows: *const pomo_rows) -> usize {
    rows.as_ref().map_or(0, |rows| rows.rows.len())
}

/// The number of columns, or 0 for NULL. A query has one for each variable, in order of first use. It only
/// borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_rows_column_count(rows: *const pomo_rows) -> usize {
    rows.as_ref().map_or(0, |rows| rows.columns.len())
}

/// A column's name, which borrows from the rows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_rows_column_name(
    rows: *const pomo_rows,
    column: usize,
    out: *mut pomo_str,
) -> pomo_result {
    call(|| {
        put(out, || {
            Ok(handle(rows)?
                .columns
                .get(column)
                .ok_or_else(|| no_such("column", column))?
                .view())
        })
    })
}

/// A cell, whose text borrows from the rows. Its type is POMO_ABSENT if the row lacks the column. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_rows_value(
    rows: *const pomo_rows,
    row: usize,
    column: usize,
    out: *mut pomo_value,
) -> pomo_result {
    call(|| {
        let cells = handle(rows)?
            .rows
            .get(row)
            .ok_or_else(|| no_such("row", row))?;
        put(out, || {
            Ok(cells
                .get(column)
                .ok_or_else(|| no_such("column", column))?
                .view())
        })
    })
}

/// Sorts by a column, and keeps the order of rows that tie. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_rows_sort(
    rows: *mut pomo_rows,
    column: usize,
    descending: bool,
) -> pomo_result {
    call(|| {
        let pomo_rows { columns, rows } = handle_mut(rows)?;
        columns
            .get(column)
            .ok_or_else(|| no_such("column", column))?;
        let ascending = |left: &Vec<Cell>, right: &Vec<Cell>| left[column].0.cmp(&right[column].0);
        rows.sort_by(|left, right| {
            if descending {
                ascending(right, left)
            } else {
                ascending(left, right)
            }
        });
        Ok(())
    })
}

/// Takes the rows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_rows_free(rows: *mut pomo_rows) {
    free(rows);
}
