//! Tables: the results of queries, and every list that the library gives.

use pomodb::{ErrorKind, Value};
use pomodb_sync::PeerStatus;

use crate::arguments::{free, handle, handle_mut, output};
use crate::error::call;
use crate::result::pomo_result;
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

#[derive(Debug)]
struct Cell {
    value: Option<Value>,
    /// A string, bytes or a CID as C sees it. It is kept here for a `pomo_value` to borrow.
    text: pomo_buffer,
}

impl Cell {
    fn new(value: Option<Value>) -> Cell {
        let text = match &value {
            Some(Value::String(text)) => pomo_buffer::from(text),
            Some(Value::Bytes(bytes)) => pomo_buffer::from(bytes),
            Some(Value::Cid(cid)) => pomo_buffer::of(cid),
            _ => pomo_buffer::default(),
        };
        Cell { value, text }
    }

    fn view(&self) -> pomo_value {
        let with_text = |r#type: u32| pomo_value::of(r#type, self.text.view());
        match self.value {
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

/// A cell that holds `shown` as a string.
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

    /// One row with the value, or no row.
    pub fn of_value(value: Option<Value>) -> pomo_rows {
        pomo_rows::new(&["value"], value.map(|value| [Some(value)]))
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

/// The number of columns, or 0 for NULL. A query has one for each variable, in order of first use.
/// It only borrows. Any thread.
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
        output(out, || {
            let columns = &handle(rows)?.columns;
            let name = columns
                .get(column)
                .ok_or_else(|| no_such("column", column))?;
            Ok(name.view())
        })
    })
}

/// A cell, whose text borrows from the rows. Its type is POMO_ABSENT if the row lacks the column.
/// Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_rows_value(
    rows: *const pomo_rows,
    row: usize,
    column: usize,
    out: *mut pomo_value,
) -> pomo_result {
    call(|| {
        let rows = &handle(rows)?.rows;
        let cells = rows.get(row).ok_or_else(|| no_such("row", row))?;
        output(out, || {
            let cell = cells.get(column).ok_or_else(|| no_such("column", column))?;
            Ok(cell.view())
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
        if column >= columns.len() {
            return Err(no_such("column", column).into());
        }
        // Reversing the sorted rows instead would also reverse those that tie.
        rows.sort_by(|left, right| {
            let order = left[column].value.cmp(&right[column].value);
            if descending { order.reverse() } else { order }
        });
        Ok(())
    })
}

/// Takes the rows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_rows_free(rows: *mut pomo_rows) {
    free(rows);
}
