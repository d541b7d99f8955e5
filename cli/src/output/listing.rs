//! A result that is small enough to hold whole.

use super::{Cell, json_array};

/// A few rows under their columns' names.
pub struct Listing {
    pub columns: Vec<&'static str>,
    pub rows: Vec<Vec<Cell<'static>>>,
}

impl Listing {
    pub fn into_json(self) -> String {
        json_array(&self.columns, self.rows.into_iter())
    }
}
