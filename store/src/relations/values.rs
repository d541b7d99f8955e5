//! Finding slots by attribute and value, through the indexes of current and of past values.
//!
//! Their keys are an attribute, a value and an entity. So one value, or a range of them, under one
//! attribute is a range of keys. A scan that names no attribute takes such ranges for each.

use std::collections::BTreeSet;

use pomodb_core::Result;
use pomodb_core::engine::algebra::Scan;
use pomodb_core::program::Stored;

use crate::index::{Index, View, keys};
use crate::storage::runs::KeyRange;

/// Looking one slot up costs about as much as reading this many in sequence.
pub const LOOKUP_COST_SLOTS: u64 = 4;
/// Lookups are preferred until they cost this much more than reading every slot.
const LOOKUP_ALLOWANCE_SLOTS: u64 = 64;

/// The ranges of the values indexes that a scan covers, for one encoded attribute.
pub fn attribute_ranges(attribute: &[u8], scan: &Scan<'_>) -> Vec<KeyRange> {
    let Some(value) = scan.keys[Stored::VALUE] else {
        return keys::value_ranges(attribute, scan.low, scan.high);
    };
    let mut prefix = keys::attribute_value(attribute, value);
    // The entity comes next in a key, so with one value the start of its name narrows the range.
    if let Some(entity_prefix) = scan.prefix {
        prefix.extend(keys::entity_prefix(entity_prefix.as_bytes()));
    }
    vec![KeyRange::prefix(prefix)]
}

/// The keys of the slots of a table, whose rows are the entities that start with `prefix`.
pub fn table_slots(prefix: &str) -> KeyRange {
    KeyRange::prefix(keys::entity_prefix(prefix.as_bytes()))
}

impl View<'_> {
    /// The ranges of a values index that a scan covers.
    pub(super) fn value_ranges(&self, index: Index, scan: &Scan<'_>) -> Result<Vec<KeyRange>> {
        if let Some(attribute) = scan.keys[Stored::ATTRIBUTE] {
            return Ok(attribute_ranges(&keys::attribute(attribute), scan));
        }
        let attributes = self.first_values(index)?;
        let ranges = attributes
            .iter()
            .flat_map(|attribute| attribute_ranges(attribute, scan));
        Ok(ranges.collect())
    }

    /// The number of current values in some ranges.
    pub(super) fn count_values(&self, ranges: &[KeyRange]) -> Result<u64> {
        let mut count = 0;
        for range in ranges {
            count += self.count(Index::Values, range)?;
        }
        Ok(count)
    }

    /// The keys of the slots that have ever held a value that the scan asks for. `None` if reading
    /// all slots is cheaper than looking those up.
    pub(super) fn slots_that_ever_matched(
        &self,
        scan: &Scan<'_>,
    ) -> Result<Option<BTreeSet<Vec<u8>>>> {
        let mut ranges = Vec::new();
        for index in [Index::Values, Index::PastValues] {
            for range in self.value_ranges(index, scan)? {
                ranges.push((index, range));
            }
        }
        let mut matches = 0;
        for (index, range) in &ranges {
            matches += self.count(*index, range)?;
        }
        let all_slots = self.space.indexes[Index::Slots].len();
        if matches * LOOKUP_COST_SLOTS > all_slots + LOOKUP_ALLOWANCE_SLOTS {
            return Ok(None);
        }

        let mut slots = BTreeSet::new();
        for (index, range) in ranges {
            let mut values = self.scan(index, range)?;
            while let Some((key, _)) = values.next()? {
                slots.insert(keys::split_value(key)?.slot());
            }
        }
        Ok(Some(slots))
    }
}
