//! Writing the cells of a column that has several spellings, such as `Rank` and `rank`.
//!
//! A value is written under all of them. That replaces the old one wherever it was, whatever the
//! clocks say, and whoever knows the column by one spelling alone sees it too. Counters add up
//! instead, so a number goes under one spelling and the others are emptied.

use pomodb_core::Result;
use pomodb_core::model::{Digest, Value, ValueRef};

use super::{Editor, Place};

impl Editor<'_> {
    /// [`set_with_nonce`](Editor::set_with_nonce), and the same for the other spellings if the slot
    /// is a table's cell.
    pub fn set_cell(
        &mut self,
        entity: &[u8],
        attribute: Value,
        value: Value,
        nonce: Option<Digest>,
    ) -> Result<()> {
        let place = Place::new(entity, &attribute);
        let others = self.other_spellings(place)?;
        if others.is_empty() {
            return self.set_with_nonce(entity, attribute, value, nonce);
        }
        let is_counter = self.is_counter_column(place)?;
        // This goes first, so that a value which the column refuses changes nothing.
        self.set_with_nonce(entity, attribute, value.clone(), nonce)?;
        for other in others {
            if is_counter {
                self.clear(Place::new(entity, &other), 0)?;
            } else {
                self.set_with_nonce(entity, other, value.clone(), nonce)?;
            }
        }
        Ok(())
    }

    /// [`clear`](Editor::clear), and the same for the other spellings if the slot is a table's
    /// cell.
    pub fn clear_cell(&mut self, place: Place<'_>, depth: usize) -> Result<()> {
        for other in self.other_spellings(place)? {
            self.clear(Place::new(place.entity, &other), depth)?;
        }
        self.clear(place, depth)
    }

    fn other_spellings(&mut self, place: Place<'_>) -> Result<Vec<Value>> {
        let ValueRef::String(name) = place.attribute else {
            return Ok(Vec::new());
        };
        let table = self.table_of(place.entity)?;
        let column = table.as_ref().and_then(|table| table.exact(name));
        let spellings = column.into_iter().flat_map(|column| column.spellings());
        let others = spellings.filter(|spelling| *spelling != name);
        Ok(others.map(Value::from).collect())
    }
}
