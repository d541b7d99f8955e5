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
//!
//! A *starting value* must not add to another, as increments do. So it is held by a reset, of which
//! only one in each lane counts. Here 100 is set to 90 on one device, and later to 80 on another:
//!
//! ```text
//! lane start   +0 +0 +0    reset [time 2 - MAX, sum -90]
//!                          reset [time 3 - MAX, sum -80]    the greater count: counts 0 + 80
//! ```

use std::collections::BTreeMap;

use data_encoding::BASE64URL_NOPAD;
use pomodb_core::crdt::layout::{FamilyAttribute, Meaning, START_ENDED, START_LANE, Type};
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
        let mut lanes = Vec::new();
        for (name, made) in self.tallies(place)? {
            let reset = self.reset_of(place, &name)?.unwrap_or_default();
            lanes.push(Lane { name, made, reset });
        }
        Ok(lanes)
    }

    /// By lane, the stored increments and the draft's together.
    fn tallies(self, place: Place<'_>) -> Result<BTreeMap<Value, Tally>> {
        let family = place.family(Type::Counter);
        // Each starting value leaves a reset for a lane that may never exist, so the lanes are read
        // around the resets.
        let resets = format!("{},\"reset\",", Type::Counter.prefix(place.attribute));
        let resets = keys::attribute_prefix(place.entity, &resets);
        let mut tallies: BTreeMap<Value, Tally> = BTreeMap::new();
        let mut names = SlotKeyDecoder::default();
        for range in KeyRange::prefix(family.clone()).around(resets) {
            self.view.slots(range, |key, _| {
                let (_, attribute) = names.read(key)?;
                if let Some(member) = FamilyAttribute::parse(attribute)
                    && let Some(lane) = member.lane()
                {
                    tallies.insert(lane.clone(), self.view.tally(key, &member)?);
                }
                Ok(())
            })?;
        }
        let drafted = self.draft.increments.range(family.clone()..);
        for (_, increment) in drafted.take_while(|(key, _)| key.starts_with(&family)) {
            tallies
                .entry(increment.lane.clone())
                .or_default()
                .add(increment.amount);
        }
        Ok(tallies)
    }

    /// Of a lane's resets, the one that saw most.
    fn reset_of(self, place: Place<'_>, lane: &Value) -> Result<Option<Reset>> {
        let mut resets = Vec::new();
        let key = Place::new(place.entity, &reset_attribute(place, lane)).key();
        self.meanings(key, |meaning| {
            if let Meaning::Reset { count, sum, .. } = meaning {
                resets.push(Reset { count, sum });
            }
        })?;
        // A starting value outlives a concurrent unset.
        if resets.iter().any(|reset| reset.count < 0) {
            resets.retain(|reset| reset.count != START_ENDED);
        }
        Ok(resets.into_iter().max())
    }

    /// The total, which concurrent increments can carry beyond 64 bits. `None` if no lane is open.
    pub(super) fn wide_total(self, place: Place<'_>) -> Result<Option<i128>> {
        Ok(total_of(&self.lanes(place)?))
    }

    /// The total as an integer, or the nearest double if it has grown too large for one.
    pub fn total(self, place: Place<'_>) -> Result<Option<Value>> {
        let as_value = |total| narrow(total).map_or(Value::Double(total as f64), Value::Integer);
        Ok(self.wide_total(place)?.map(as_value))
    }
}

fn reset_attribute(place: Place<'_>, lane: &Value) -> Value {
    let parts = [ValueRef::String("reset"), lane.into()];
    Type::Counter.attribute(place.attribute, &parts)
}

fn total_of(lanes: &[Lane]) -> Option<i128> {
    let open = lanes.iter().filter(|lane| lane.is_open());
    let sums = open.map(|lane| lane.made.sum - i128::from(lane.reset.sum));
    sums.reduce(|total, sum| total + sum)
}

impl Editor<'_> {
    pub fn increment(&mut self, place: Place<'_>, amount: i64) -> Result<()> {
        // An overflow is found before anything is written, so that the transaction can go on.
        let lanes = self.reading().lanes(place)?;
        let before = match self.reading().register(place)? {
            Some(Value::Integer(start)) => start.into(),
            _ => total_of(&lanes).unwrap_or(0),
        };
        narrow(before + i128::from(amount))?;

        if let Some(converted) = self.claim(place, Type::Counter)? {
            self.start_counter(place, &converted)?;
            if amount == 0 {
                return Ok(());
            }
        }
        self.add_to_own_lane(place, amount, &lanes)
    }

    /// Gives a counter a register's value, in place of the increments that this replica has seen.
    fn start_counter(&mut self, place: Place<'_>, converted: &Converted) -> Result<()> {
        let start = converted
            .value
            .as_i64()
            .expect("only an integer starts one");
        self.reset(place)?;
        // The least integer cannot be negated, so an increment makes up for the last step.
        let held = start.max(-i64::MAX);
        if held != start {
            let lanes = self.reading().lanes(place)?;
            self.add_to_own_lane(place, start - held, &lanes)?;
        }
        let count = converted.time.clamp(0, i64::MAX - 1) - i64::MAX;
        self.write_reset(place, &START_LANE.into(), Reset { count, sum: -held })?;
        self.add_to_lane(place, START_LANE.into(), 0)?;

        // A released peer puts the same value in a lane of its own, which is closed in advance.
        if let Some(lane) = &converted.released_tag {
            let whole = Reset {
                count: 1,
                sum: start,
            };
            self.write_reset(place, &lane.into(), whole)?;
        }
        Ok(())
    }

    /// A reset must be able to state a lane's sum. So if that would overflow, as it can although
    /// the total does not, the device goes on in a further lane.
    fn add_to_own_lane(&mut self, place: Place<'_>, amount: i64, lanes: &[Lane]) -> Result<()> {
        let is_full = |name: &str| {
            let lane = lanes.iter().find(|lane| lane.name.as_str() == Some(name));
            let sum = lane.map_or(0, |lane| lane.made.sum);
            narrow(sum).is_err() || narrow(sum + i128::from(amount)).is_err()
        };
        let mut name = self.lane();
        while is_full(&name) {
            name.push('+');
        }
        self.add_to_lane(place, name.into(), amount)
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

    fn add_to_lane(&mut self, place: Place<'_>, lane: Value, amount: i64) -> Result<()> {
        let attribute = Type::Counter.attribute(place.attribute, &[(&lane).into()]);
        let key = keys::slot(place.entity, (&attribute).into());
        if let Some(pending) = self.draft.increments.get_mut(&key) {
            pending.amount = pending.amount.checked_add(amount).ok_or_else(overflow)?;
            self.draft.count_edit();
            return Ok(());
        }
        self.draft
            .reserve_fact(place.entity, &attribute, INCREMENT_VALUE_BYTES)?;
        let increment = Increment {
            entity: place.entity.to_vec(),
            attribute,
            lane,
            tag: random_tag(self.host)?,
            amount,
        };
        self.draft.increments.insert(key, increment);
        Ok(())
    }

    /// Whether a slot has a counter with a starting value.
    pub(super) fn has_open_start(&mut self, place: Place<'_>) -> Result<bool> {
        if !self.draft.may_have_families(self.view, place.attribute)? {
            return Ok(false);
        }
        let is_open_start = |lane: &Lane| lane.name.as_str() == Some(START_LANE) && lane.is_open();
        Ok(self.reading().lanes(place)?.iter().any(is_open_start))
    }

    /// Empties a counter of the increments that this replica has seen.
    pub(super) fn reset(&mut self, place: Place<'_>) -> Result<()> {
        if self.has_open_start(place)? {
            let ended = Reset {
                count: START_ENDED,
                sum: 0,
            };
            self.write_reset(place, &START_LANE.into(), ended)?;
        }

        // The draft's own increments need never be written.
        let family = place.family(Type::Counter);
        let drafted = self.draft.increments.range(family.clone()..);
        let keys = drafted.map(|(key, _)| key.clone());
        let keys: Vec<_> = keys.take_while(|key| key.starts_with(&family)).collect();
        for key in keys {
            self.draft.increments.remove(&key);
        }
        for lane in self.reading().lanes(place)? {
            if lane.is_open() {
                let seen = Reset {
                    count: narrow(lane.made.count.into())?,
                    // Two copies of a device can overfill its lane, which is then not used again.
                    sum: narrow(lane.made.sum).unwrap_or(0),
                };
                self.write_reset(place, &lane.name, seen)?;
            }
        }
        Ok(())
    }

    fn write_reset(&mut self, place: Place<'_>, lane: &Value, reset: Reset) -> Result<()> {
        let value = pack(&[reset.count, reset.sum].map(ValueRef::Integer));
        self.write(place.entity, reset_attribute(place, lane), value.into())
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
