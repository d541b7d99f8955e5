//! Reading a cell as a value of its column's type.

use std::borrow::Cow;

use pomodb::Value;

use super::times::TimeFormat;
use crate::arguments::{ColumnType, Decimal};
use crate::input::number::{Number, finite_double};

/// How to read a column's cells.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub column_type: ColumnType,
    pub mark: Decimal,
    pub time_format: TimeFormat,
}

impl Column {
    /// The cell as part of an entity's name. A time gives the same name however it is spelled.
    pub fn key_part(self, cell: &str) -> Cow<'_, str> {
        if self.column_type == ColumnType::Time
            && let Some(time) = self.time_format.read(cell)
        {
            return time.into();
        }
        cell.trim().into()
    }

    /// `None` for an empty cell, and for one that is not of the type, such as `n/a` among numbers.
    ///
    /// This accepts more than would lead to the type being detected. Where the user has given the
    /// type, `007`, `+1` and `1e5` are numbers after all, and `0` and `1` are booleans.
    pub fn read(self, cell: &str) -> Option<Value> {
        if cell.is_empty() {
            return None;
        }
        let trimmed = cell.trim();
        match self.column_type {
            ColumnType::String => Some(cell.into()),
            ColumnType::Time => self.time_format.read(cell).map(Value::from),
            ColumnType::Boolean => {
                let boolean = match trimmed {
                    "0" => false,
                    "1" => true,
                    word => word.to_ascii_lowercase().parse().ok()?,
                };
                Some(Value::Boolean(boolean))
            }
            ColumnType::Integer => {
                let integer = match Number::read_cell(cell, self.mark) {
                    Some(number) => number.integer()?,
                    None => trimmed.parse().ok()?,
                };
                Some(Value::Integer(integer))
            }
            ColumnType::Double => {
                let double = match Number::read_cell(cell, self.mark) {
                    Some(number) => number.rounded()?,
                    None => finite_double(trimmed)?,
                };
                // Adding zero turns -0.0 into 0.0.
                Some(Value::Double(double + 0.0))
            }
        }
    }
}
