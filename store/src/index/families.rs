//! The index of sets, counters, lists and text, and the totals of counters.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Content, Meaning, Member, Type};
use pomodb_core::model::ValueRef;

use super::{FactStatus, Index, Record, Slot, Tally, View, keys};
use crate::storage::codec::{Put, Reader};

/// In the families index, what follows an attribute and a type: an entity, or a value and an entity.
const ENTITY: u8 = 0;
const VALUE: u8 = 1;

pub fn stem(attribute: &[u8], of: Type, value: Option<ValueRef<'_>>) -> Vec<u8> {
    let key = [
        attribute,
        &[of as u8, if value.is_some() { VALUE } else { ENTITY }],
    ]
    .concat();
    value.map_or(key.clone(), |value| keys::attribute_value(&key, value))
}

/// The keys under which the families index lists a fact's entity. Nothing is ever removed there, so
/// a match is only a place to look.
pub fn family_keys(entity: &[u8], member: &Member, meaning: Option<&Meaning>) -> Vec<Vec<u8>> {
    let attribute = keys::attribute((&member.attribute).into());
    let value = match meaning {
        Some(
            Meaning::Element(value)
            | Meaning::Insertion {
                content: Content::Item(Some(value)),
                ..
            },
        ) => Some(value.into()),
        _ => None,
    };
    let mut keys: Vec<Vec<u8>> = [None]
        .into_iter()
        .chain(value.map(Some))
        .map(|value| stem(&attribute, member.of, value))
        .collect();
    keys.iter_mut().for_each(|key| key.ordered_bytes(entity));
    keys
}

impl View<'_> {
    /// All increments in the slot of a counter's lane. The last fact of each commit has the total so far.
    pub fn tally(&self, key: &[u8], lane: &Member) -> Result<Tally> {
        let entry = self.get(Index::Slots, key)?.unwrap_or_default();
        let (floor, end) = if Slot(&entry).is_irregular() {
            (0, u64::MAX)
        } else {
            self.cut
                .map_or((u64::MAX, 0), |cut| (cut.floor(), cut.end()))
        };
        let (mut newest, mut above) = (None, Tally::default());
        let mut count = |record: Record<'_>| {
            if record.standing == FactStatus::Void {
                return true;
            } else if record.number.commit < floor {
                newest = newest.max(Some((record.number, record.tally)));
            } else if record.commits().any(|commit| self.sees(commit)) {
                above.count_in(lane, record.value());
            }
            record.number.commit >= floor
        };
        Slot(&entry)
            .heads()
            .try_for_each(|head| head.map(|head| _ = count(head)))?;
        if end > 0 {
            let mut past = self.scan(Index::Past, keys::past_before(key, end))?;
            while past
                .next()?
                .map(|(_, entry)| Record::read(&mut Reader(entry)))
                .transpose()?
                .is_some_and(&mut count)
            {}
        }
        let below = newest.and_then(|(_, tally)| tally).unwrap_or_default();
        Ok(Tally {
            count: below.count + above.count,
            sum: below.sum + above.sum,
        })
    }
}
