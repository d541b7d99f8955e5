//! Finding what a column of cells cannot say about its values.
//!
//! Cells are all text, and whoever reads them gives a whole column one type by how it looks, as
//! `import` does. That is right for a column of numbers, of booleans or of words.

use pomodb::{Document, Value};

use crate::arguments::Decimal;
use crate::input::missing::is_marker;
use crate::input::number::Number;

/// What one attribute holds, over all the records.
#[derive(Debug, Default)]
pub struct Contents {
    pub has_nesting: bool,
    has_numbers: bool,
    has_booleans: bool,
    has_strings: bool,
    /// A string that looks like a number or a boolean.
    has_disguised_string: bool,
    /// A string that shows its column to be text.
    has_plain_string: bool,
    /// Bytes, a CID or a blank string, which no cell tells from text or from no value.
    has_inexpressible: bool,
}

impl Contents {
    pub fn add(&mut self, content: &Document) {
        match content.as_value() {
            None => self.has_nesting = true,
            Some(Value::Integer(_) | Value::Double(_)) => self.has_numbers = true,
            Some(Value::Boolean(_)) => self.has_booleans = true,
            Some(Value::String(text)) if !text.trim().is_empty() => self.add_string(text.trim()),
            Some(_) => self.has_inexpressible = true,
        }
    }

    fn add_string(&mut self, text: &str) {
        self.has_strings = true;
        if self.has_plain_string || is_marker(text) {
            return;
        }
        let is_number = |mark| Number::read_cell(text, mark).is_some_and(|n| n.value().is_some());
        let is_boolean = text.to_ascii_lowercase().parse::<bool>().is_ok();
        if is_number(Decimal::Point) || is_number(Decimal::Comma) || is_boolean {
            self.has_disguised_string = true;
        } else {
            self.has_plain_string = true;
        }
    }

    /// Whether some value would be read back as one of another type.
    pub fn loses_types(&self) -> bool {
        let types = [self.has_numbers, self.has_booleans, self.has_strings];
        let is_mixed = types.into_iter().filter(|has| *has).count() > 1;
        is_mixed || self.has_inexpressible || (self.has_disguised_string && !self.has_plain_string)
    }
}
