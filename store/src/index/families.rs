//! The index of sets, counters, lists and text, and the totals of counters.
//!
//! Each of those types is a *family* of slots under reserved attributes, with packed values that
//! the values index could not serve. The families index has two kinds of key for them:
//!
//! ```text
//! attribute  type  00         entity     the entity has such a family
//! attribute  type  01  value  entity     its set or list has this member
//! ```
//!
//! Nothing is ever removed there, so a match is only a place to look.
//!
//! A counter has one slot for each device that adds to it, a *lane*. The last increment of each
//! commit carries the lane's [`Tally`] so far, so a total is read from one record for each lane.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Content, FamilyAttribute, Meaning, Type};
use pomodb_core::model::ValueRef;

use super::{FactNumber, FactStatus, Index, Record, Slot, Tally, View, keys};
use crate::storage::codec::Put;

/// What follows the attribute and the type in a key: an entity, or a value and an entity.
const ENTITY: u8 = 0;
const VALUE: u8 = 1;

/// A key of the families index without its entity, given an encoded attribute.
pub fn family_prefix(attribute: &[u8], of: Type, member: Option<ValueRef<'_>>) -> Vec<u8> {
    match member {
        Some(value) => keys::attribute_value(&[attribute, &[of as u8, VALUE]].concat(), value),
        None => [attribute, &[of as u8, ENTITY]].concat(),
    }
}

/// The keys under which the families index lists the entity of a fact with this `meaning`.
pub fn family_keys(
    entity: &[u8],
    member: &FamilyAttribute,
    meaning: Option<&Meaning>,
) -> Vec<Vec<u8>> {
    let attribute = keys::attribute((&member.attribute).into());
    let key = |value: Option<ValueRef<'_>>| {
        let mut key = family_prefix(&attribute, member.of, value);
        key.ordered_bytes(entity);
        key
    };
    match meaning {
        Some(
            Meaning::Element(value)
            | Meaning::Insertion {
                content: Content::Item(Some(value)),
                ..
            },
        ) => vec![key(None), key(Some(value.into()))],
        _ => vec![key(None)],
    }
}

impl View<'_> {
    /// All increments in the slot of a counter's lane, whose key is `key`.
    pub fn tally(&self, key: &[u8], lane: &FamilyAttribute) -> Result<Tally> {
        let entry = self.get(Index::Slots, key)?.unwrap_or_default();
        let slot = Slot(&entry);
        // The past is read from the commits below `past_end` down to the floor.
        let (floor, past_end) = match self.cut {
            // No stored tally can be trusted, so every increment is added up.
            _ if slot.is_irregular() => (0, u64::MAX),
            Some(cut) => (cut.floor(), cut.end()),
            // The newest head has the tally of all.
            None => (u64::MAX, 0),
        };
        let mut sum = LaneSum {
            view: self,
            lane,
            floor,
            newest_below: None,
            below: Tally::default(),
            above: Tally::default(),
        };

        for head in slot.heads() {
            let head = head?;
            if head.status != FactStatus::Void {
                sum.add(&head);
            }
        }
        if past_end > 0 {
            let mut past = self.scan(Index::Past, keys::past_before(key, past_end))?;
            while let Some((_, entry)) = past.next()? {
                let record = Record::decode(entry)?;
                if record.status == FactStatus::Void {
                    continue;
                }
                sum.add(&record);
                // Its tally stands for all that are older.
                if record.number.commit < floor {
                    break;
                }
            }
        }
        Ok(Tally {
            count: sum.below.count + sum.above.count,
            sum: sum.below.sum + sum.above.sum,
        })
    }
}

/// A lane's total, in two parts: one stored tally for all commits below a floor, and the increments
/// of the others one by one.
struct LaneSum<'a> {
    view: &'a View<'a>,
    lane: &'a FamilyAttribute,
    floor: u64,
    /// The newest fact seen below the floor, from which `below` comes.
    newest_below: Option<FactNumber>,
    below: Tally,
    above: Tally,
}

impl LaneSum<'_> {
    fn add(&mut self, record: &Record<'_>) {
        if record.number.commit < self.floor {
            if self.newest_below < Some(record.number) {
                self.newest_below = Some(record.number);
                self.below = record.tally.unwrap_or_default();
            }
        } else if record.commits().any(|commit| self.view.sees(commit)) {
            self.above.add_record(self.lane, record);
        }
    }
}
