//! Counters: see `counter.dl`. The index keeps each lane's running total, so a read costs the same
//! after a million increments.

use std::collections::BTreeMap;

use data_encoding::BASE64URL_NOPAD;
use pomodb_core::crdt::layout::{Meaning, Member, Type};
use pomodb_core::model::parts::pack;
use pomodb_core::model::{Value, ValueRef};
use pomodb_core::{Error, ErrorKind, Result};

use super::{Editor, Place, Reading, tag};
use crate::index::keys::Names;
use crate::index::{Tally, keys};
use crate::storage::runs::KeyRange;

/// All that a transaction has added to one lane. It becomes one fact.
#[derive(Debug)]
pub struct Increment {
    entity: Vec<u8>,
    attribute: Value,
    lane: Value,
    tag: String,
    amount: i64,
}

#[derive(Clone, Debug)]
pub struct Lane {
    name: Value,
    made: Tally,
    /// The count and the sum of the reset that saw most.
    cleared: Option<(i64, i64)>,
}

impl Lane {
    pub fn is_open(&self) -> bool {
        self.made.count > 0
            && i128::from(self.made.count) > self.cleared.map_or(0, |(count, _)| count.into())
    }
}

fn overflow() -> Error {
    ErrorKind::Arithmetic.error("the counter's total does not fit a 64-bit integer")
}

impl Reading<'_> {
    pub(super) fn lanes(self, place: Place<'_>) -> Result<Vec<Lane>> {
        let (prefix, mut names) = (place.family(Type::Counter), Names::default());
        let mut made: BTreeMap<Value, Tally> = BTreeMap::new();
        self.view
            .slots(KeyRange::prefix(prefix.clone()), |key, _| {
                if let Some(member) = Member::parse(names.read(key)?.1)
                    && let Some(lane) = member.lane()
                {
                    made.insert(lane.clone(), self.view.tally(key, &member)?);
                }
                Ok(())
            })?;
        for (_, increment) in self
            .draft
            .increments
            .range(prefix.clone()..)
            .take_while(|(key, _)| key.starts_with(&prefix))
        {
            made.entry(increment.lane.clone())
                .or_default()
                .add(increment.amount);
        }
        let mut cleared = BTreeMap::new();
        self.meanings(prefix, |meaning| {
            if let Meaning::Reset { lane, count, sum } = meaning {
                cleared
                    .entry(lane)
                    .and_modify(|most| *most = (count, sum).max(*most))
                    .or_insert((count, sum));
            }
        })?;
        Ok(made
            .into_iter()
            .map(|(name, made)| Lane {
                cleared: cleared.get(&name).copied(),
                name,
                made,
            })
            .collect())
    }

    fn wide_total(self, place: Place<'_>) -> Result<Option<i128>> {
        let open = self.lanes(place)?.into_iter().filter(Lane::is_open);
        Ok(open
            .map(|lane| lane.made.sum - lane.cleared.map_or(0, |(_, sum)| sum.into()))
            .reduce(|total, lane| total + lane))
    }

    pub fn total(self, place: Place<'_>) -> Result<Option<i64>> {
        self.wide_total(place)?
            .map(|total| total.try_into().map_err(|_| overflow()))
            .transpose()
    }
}

impl Editor<'_> {
    pub fn increment(&mut self, place: Place<'_>, amount: i64) -> Result<()> {
        let before = match self.reading().wide_total(place)? {
            Some(total) => total,
            None => self
                .reading()
                .register(place)?
                .and_then(|value| value.as_i64())
                .unwrap_or(0)
                .into(),
        };
        i64::try_from(before + i128::from(amount)).map_err(|_| overflow())?;
        if let Some((Value::Integer(start), tag)) =
            self.claim(place, Type::Counter, |value| value.as_i64().is_some())?
        {
            self.add_to_lane(place, tag.clone().into(), tag, start)?;
        }
        self.add_to_lane(place, self.lane().into(), tag()?, amount)
    }

    /// A name for this device, which changes when it is granted a role anew. A reset may have seen
    /// increments in its old lane that are void now, and would swallow as many new ones.
    pub(super) fn lane(&self) -> String {
        let name = BASE64URL_NOPAD.encode(&self.device.as_bytes()[..9]);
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
            return self.draft.reserve(0);
        }
        self.draft.reserve_fact(place.entity, &attribute, 64)?;
        self.draft.increments.insert(
            key,
            Increment {
                entity: place.entity.to_vec(),
                attribute,
                lane,
                tag,
                amount,
            },
        );
        Ok(())
    }

    pub(super) fn reset(&mut self, place: Place<'_>) -> Result<()> {
        let prefix = place.family(Type::Counter);
        self.draft
            .increments
            .retain(|key, _| !key.starts_with(&prefix));
        for lane in self
            .reading()
            .lanes(place)?
            .into_iter()
            .filter(Lane::is_open)
        {
            let seen = [lane.made.count.into(), lane.made.sum]
                .map(|number: i128| number.try_into().map(ValueRef::Integer));
            let [Ok(count), Ok(sum)] = seen else {
                return Err(overflow());
            };
            let attribute = Type::Counter.attribute(
                place.attribute,
                &[ValueRef::String("reset"), (&lane.name).into()],
            );
            self.draft.set(
                self.view,
                place.entity,
                attribute,
                pack(&[count, sum]).into(),
            )?;
        }
        Ok(())
    }

    /// Turns the pending increments into facts.
    pub fn seal_counters(&mut self) -> Result<()> {
        std::mem::take(&mut self.draft.increments)
            .into_values()
            .try_for_each(
                |Increment {
                     entity,
                     attribute,
                     tag,
                     amount,
                     ..
                 }| {
                    let step = pack(&[ValueRef::Integer(amount), ValueRef::String(&tag)]);
                    self.draft
                        .set(self.view, &entity, attribute, step.into())
                        .map(drop)
                },
            )
    }
}
