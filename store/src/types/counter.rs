//! Counters: see `counter.dl`.
//!
//! Each device adds to a *lane* of its own, and the total is the sum of the lanes. The index keeps
//! each lane's running total, so a read costs the same after a million increments.
//!
//! Increments cannot be retracted one by one, so emptying a counter writes a *reset* for each lane:
//! how many increments it saw there, and their sum.
//!
//! ```text
//! lane A   +2 +3          reset saw 2 increments, sum 5    closed: counts for nothing
//! lane B   +4      +10    reset saw 1 increment, sum 4     open: counts 14 - 4
//! ```
//!
//! B's `+10` was concurrent with the reset, and survives it.

use std::collections::BTreeMap;

use data_encoding::BASE64URL_NOPAD;
use pomodb_core::crdt::layout::{FamilyAttribute, Meaning, Type};
use pomodb_core::model::parts::pack;
use pomodb_core::model::{Value, ValueRef};
use pomodb_core::{Error, ErrorKind, Result};

use super::slot::Converted;
use super::{Editor, Place, Reading, random_tag};
use crate::index::keys::SlotKeyDecoder;
use crate::index::{Tally, keys};
use crate::storage::runs::KeyRange;

/// The most that an increment's packed amount and tag take.
const INCREMENT_VALUE_BYTES: usize = 64;
/// How much of a device's ID names its lane.
const LANE_NAME_BYTES: usize = 9;

/// All that a transaction has added to one lane. It becomes one fact.
#[derive(Debug)]
pub struct Increment {
    entity: Vec<u8>,
    /// The lane's reserved attribute.
    attribute: Value,
    lane: Value,
    tag: String,
    amount: i64,
}

#[derive(Clone, Debug)]
pub struct Lane {
    name: Value,
    /// Every increment ever made in the lane.
    made: Tally,
    /// Of concurrent resets, the one that saw most, so that nothing is taken off twice.
    reset: Reset,
}

/// The increments of a lane that a reset saw. The default is no reset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Reset {
    count: i64,
    sum: i64,
}

impl Lane {
    /// Whether it has increments that no reset saw.
    pub fn is_open(&self) -> bool {
        self.made.count > 0 && i128::from(self.made.count) > i128::from(self.reset.count)
    }
}

fn overflow() -> Error {
    ErrorKind::Arithmetic.error("the counter's total does not fit a 64-bit integer")
}

fn narrow(number: i128) -> Result<i64> {
    number.try_into().map_err(|_| overflow())
}

impl Reading<'_> {
    pub(super) fn lanes(self, place: Place<'_>) -> Result<Vec<Lane>> {
        let family = place.family(Type::Counter);
        let tallies = self.tallies(&family)?;
        let resets = self.resets(family)?;
        let lanes = tallies.into_iter().map(|(name, made)| Lane {
            reset: resets.get(&name).copied().unwrap_or_default(),
            name,
            made,
        });
        Ok(lanes.collect())
    }

    /// By lane, the stored increments and the draft's together.
    fn tallies(self, family: &[u8]) -> Result<BTreeMap<Value, Tally>> {
        let mut tallies: BTreeMap<Value, Tally> = BTreeMap::new();
        let mut names = SlotKeyDecoder::default();
        self.view
            .slots(KeyRange::prefix(family.to_vec()), |key, _| {
                let (_, attribute) = names.read(key)?;
                if let Some(member) = FamilyAttribute::parse(attribute)
                    && let Some(lane) = member.lane()
                {
                    tallies.insert(lane.clone(), self.view.tally(key, &member)?);
                }
                Ok(())
            })?;
        let drafted = self.draft.increments.range(family.to_vec()..);
        for (_, increment) in drafted.take_while(|(key, _)| key.starts_with(family)) {
            tallies
                .entry(increment.lane.clone())
                .or_default()
                .add(increment.amount);
        }
        Ok(tallies)
    }

    /// By lane, the reset that saw most.
    fn resets(self, family: Vec<u8>) -> Result<BTreeMap<Value, Reset>> {
        let mut resets = BTreeMap::new();
        self.meanings(family, |meaning| {
            if let Meaning::Reset { lane, count, sum } = meaning {
                let reset = Reset { count, sum };
                let most = resets.entry(lane).or_insert(reset);
                *most = reset.max(*most);
            }
        })?;
        Ok(resets)
    }

    /// The total, which concurrent increments can carry beyond 64 bits. `None` if no lane is open.
    fn wide_total(self, place: Place<'_>) -> Result<Option<i128>> {
        let open = self.lanes(place)?.into_iter().filter(Lane::is_open);
        let sums = open.map(|lane| lane.made.sum - i128::from(lane.reset.sum));
        Ok(sums.reduce(|total, sum| total + sum))
    }

    pub fn total(self, place: Place<'_>) -> Result<Option<i64>> {
        self.wide_total(place)?.map(narrow).transpose()
    }
}

impl Editor<'_> {
    pub fn increment(&mut self, place: Place<'_>, amount: i64) -> Result<()> {
        // An overflow is found before anything is written, so that the transaction can go on.
        let before = match self.reading().wide_total(place)? {
            Some(total) => total,
            None => match self.reading().register(place)? {
                Some(Value::Integer(start)) => start.into(),
                _ => 0,
            },
        };
        narrow(before + i128::from(amount))?;

        if let Some(Converted {
            value: Value::Integer(start),
            tag,
        }) = self.claim(place, Type::Counter)?
        {
            // The start has a lane to itself, which every device that converts it names alike.
            self.add_to_lane(place, tag.clone().into(), tag, start)?;
        }
        self.add_to_lane(place, self.lane().into(), random_tag()?, amount)
    }

    /// A name for this device, which changes when it is granted a role anew. A reset may have seen
    /// increments in its old lane that are void now, and would swallow as many new ones.
    pub(super) fn lane(&self) -> String {
        let name = BASE64URL_NOPAD.encode(&self.device.as_bytes()[..LANE_NAME_BYTES]);
        match self.view.space.roster.revocations_of(self.device) {
            0 => name,
            revocations => format!("{name}{revocations}"),
        }
    }

    fn add_to_lane(
        &mut self,
        place: Place<'_>,
        lane: Value,
        tag: String,
        amount: i64,
    ) -> Result<()> {
        let attribute = Type::Counter.attribute(place.attribute, &[(&lane).into()]);
        let key = keys::slot(place.entity, (&attribute).into());
        if let Some(pending) = self.draft.increments.get_mut(&key) {
            pending.amount = pending.amount.checked_add(amount).ok_or_else(overflow)?;
            return self.draft.count_edit();
        }
        self.draft
            .reserve_fact(place.entity, &attribute, INCREMENT_VALUE_BYTES)?;
        let increment = Increment {
            entity: place.entity.to_vec(),
            attribute,
            lane,
            tag,
            amount,
        };
        self.draft.increments.insert(key, increment);
        Ok(())
    }

    /// Empties a counter of the increments that this replica has seen.
    pub(super) fn reset(&mut self, place: Place<'_>) -> Result<()> {
        // The draft's own increments need never be written.
        let family = place.family(Type::Counter);
        self.draft
            .increments
            .retain(|key, _| !key.starts_with(&family));
        for lane in self.reading().lanes(place)? {
            if !lane.is_open() {
                continue;
            }
            let count = ValueRef::Integer(narrow(lane.made.count.into())?);
            let sum = ValueRef::Integer(narrow(lane.made.sum)?);
            let parts = [ValueRef::String("reset"), (&lane.name).into()];
            let attribute = Type::Counter.attribute(place.attribute, &parts);
            self.write(place.entity, attribute, pack(&[count, sum]).into())?;
        }
        Ok(())
    }

    /// Turns the draft's increments into facts.
    pub(super) fn seal_counters(&mut self) -> Result<()> {
        for increment in std::mem::take(&mut self.draft.increments).into_values() {
            let parts = [
                ValueRef::Integer(increment.amount),
                ValueRef::String(&increment.tag),
            ];
            self.write(&increment.entity, increment.attribute, pack(&parts).into())?;
        }
        Ok(())
    }
}
