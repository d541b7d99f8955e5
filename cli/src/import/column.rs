//! Reading a cell as a value of its column's type.

use pomodb::Value;

use crate::arguments::{ColumnType, Decimal};
use crate::input::number::{Number, finite_double};

/// How to read a column's cells.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub column_type: ColumnType,
    pub mark: Decimal,
}

impl Column {
    /// `None` for an empty cell, and for one that is not of the type.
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
