//! Entering a commit's facts into their slots.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Member, is_family};
use pomodb_core::model::{Digest, Fact, ValueRef};

use super::keys::VALUE_PREFIX_BYTES;
use super::update::WINNER;
use super::{FactNumber, Index, Record, Slot, Tally, Update, View, keys};
use crate::storage::codec::Put;

impl Update {
    /// Indexes the facts of a commit that `view` already knows.
    pub fn facts(view: View<'_>, commit: u64, facts: &[Fact]) -> Result<Update> {
        let slot_key = |fact: &Fact| keys::slot(fact.entity(), fact.slot_attribute().into());
        let mut order: Vec<(Vec<u8>, u32)> = facts.iter().map(slot_key).zip(0..).collect();
        order.sort_unstable();
        let mut positions = HashMap::new();
        if facts.iter().any(|fact| !fact.causes().is_empty()) {
            positions.extend(facts.iter().map(Fact::digest).zip(0..));
        }
        let mut indexer = Indexer {
            view,
            commit,
            facts,
            positions,
            update: Update::default(),
        };
        for entity in order.chunk_by(|left, right| {
            facts[left.1 as usize].entity() == facts[right.1 as usize].entity()
        }) {
            let is_new = !view.may_hold_entity(&entity[0].0)?;
            for slot in entity.chunk_by(|left, right| left.0 == right.0) {
                match slot {
                    [(key, index)] if is_new && indexer.first_value(key, *index)? => {}
                    _ => indexer.slot(&slot[0].0, slot.iter().map(|(_, index)| *index))?,
                }
            }
        }
        Ok(indexer.update)
    }
}

struct Indexer<'a> {
    view: View<'a>,
    commit: u64,
    facts: &'a [Fact],
    /// Where each fact of the commit lies, if any of them has causes.
    positions: HashMap<Digest, u32>,
    update: Update,
}

/// One slot, while the commit's facts enter it.
struct Changing<'a> {
    key: &'a [u8],
    existed: bool,
    irregular: bool,
    heads: BTreeMap<Digest, Record<'a>>,
    superseded: Vec<Record<'a>>,
    /// Causes that come later in this commit than the fact that names them.
    awaited: BTreeSet<Digest>,
}

impl<'a> Indexer<'a> {
    /// A shortcut of [`slot`](Indexer::slot) for a plain value in an empty slot. Says whether the fact is one.
    fn first_value(&mut self, key: &[u8], index: u32) -> Result<bool> {
        let (fact, number) = (
            &self.facts[index as usize],
            FactNumber {
                commit: self.commit,
                index,
            },
        );
        let value = ValueRef::from(fact.value());
        if !fact.causes().is_empty()
            || Fact::is_reserved(fact.attribute().into())
            || value.heap_bytes() >= VALUE_PREFIX_BYTES
        {
            return Ok(false);
        }
        self.update.place(number, key, None);
        self.update.name(number, fact);
        let (Update { edits, buffer }, (entity, attribute, _)) =
            (&mut self.update, keys::split_slot(key)?);
        Slot::encode([&Record::new(number, fact)], false, buffer);
        edits[Index::Slots as usize].insert(key, buffer);
        buffer.clear();
        buffer.extend_from_slice(attribute);
        buffer.ordered_value(value, VALUE_PREFIX_BYTES);
        buffer.extend_from_slice(entity);
        edits[Index::Values as usize].insert(buffer, WINNER);
        Ok(true)
    }

    fn slot(&mut self, key: &[u8], indexes: impl Iterator<Item = u32> + Clone) -> Result<()> {
        let sample = &self.facts[indexes.clone().next().expect("a group is not empty") as usize];
        let (entity, attribute) = (sample.entity(), ValueRef::from(sample.slot_attribute()));
        let old_entry = self.view.get(Index::Slots, key)?;
        let old = Slot(old_entry.as_deref().unwrap_or_default());
        let mut slot = Changing {
            key,
            existed: old_entry.is_some(),
            irregular: old.is_irregular(),
            heads: BTreeMap::new(),
            superseded: Vec::new(),
            awaited: BTreeSet::new(),
        };
        for head in old.heads() {
            let head = head?;
            slot.irregular |= head.number.commit > self.commit;
            slot.heads.insert(head.digest(entity, attribute), head);
        }
        let member = Member::parse(attribute);
        let lane = member.as_ref().filter(|member| member.lane().is_some());
        let newest = slot.heads.values().max_by_key(|head| head.number);
        let (mut last_new, mut tally): (_, Tally) =
            (None, newest.and_then(|head| head.tally).unwrap_or_default());
        for index in indexes {
            let number = FactNumber {
                commit: self.commit,
                index,
            };
            if self.add(&mut slot, number)? {
                last_new = Some(number);
                let Some(member) = &member else { continue };
                let fact = &self.facts[index as usize];
                self.update.list_in_family(fact, member);
                lane.into_iter()
                    .for_each(|lane| tally.count_in(lane, Record::new(number, fact).value()));
            }
        }

        let mut heads: Vec<_> = slot.heads.into_iter().collect();
        let horizon = heads
            .iter()
            .map(|(_, head)| head.number)
            .min()
            .expect("causes have no cycles");
        let mut records = heads
            .iter_mut()
            .map(|(_, head)| head)
            .chain(&mut slot.superseded);
        if let Some(last) = records.find(|record| Some(record.number) == last_new) {
            (last.horizon, last.tally) = (horizon, lane.map(|_| tally));
        }
        for record in &slot.superseded {
            self.update
                .of(Index::Past)
                .insert(&keys::past(key, record.number), &record.encode());
            self.update
                .remember_value(key, record.value().filter(|_| !is_family(attribute)))?;
        }
        self.update.set_heads(
            self.view,
            (key, attribute),
            old_entry.as_deref(),
            heads,
            slot.irregular,
        )
    }

    /// Enters one fact into its slot, and says whether it was new.
    fn add<'b>(&mut self, slot: &mut Changing<'b>, number: FactNumber) -> Result<bool>
    where
        'a: 'b,
    {
        let fact = &self.facts[number.index as usize];
        // A known fact has superseded its causes already, so one that names a head is new.
        let may_be_known = slot.existed
            && !fact
                .causes()
                .iter()
                .any(|cause| slot.heads.contains_key(cause));
        let original = if may_be_known {
            self.add_copy(slot, fact.digest())?
        } else {
            None
        };
        self.update.place(number, slot.key, original);
        if original.is_some() {
            return Ok(false);
        }
        self.update.name(number, fact);

        for cause in fact.causes() {
            if let Some(head) = slot.heads.remove(cause) {
                slot.superseded.push(head);
            } else if !self.has_arrived(*cause, fact, number)? {
                slot.irregular = true;
                slot.awaited.insert(*cause);
            }
        }
        let mut named = slot.awaited.contains(&fact.digest());
        if slot.irregular && slot.existed {
            self.view.children(fact.digest(), &mut |child| {
                named |= child.slot == slot.key;
                Ok(())
            })?;
        }
        if named {
            slot.superseded.push(Record::new(number, fact));
        } else {
            slot.heads.insert(fact.digest(), Record::new(number, fact));
        }
        Ok(true)
    }

    /// If the slot has the fact already, notes that this commit holds it too, and returns its number.
    fn add_copy(&mut self, slot: &mut Changing<'_>, digest: Digest) -> Result<Option<FactNumber>> {
        if let Some(head) = slot.heads.get_mut(&digest) {
            head.copies.push(self.commit);
            return Ok(Some(head.number));
        }
        let mut original = None;
        self.view.fact(digest, &mut |found| {
            let number = *original.insert(found.record.number);
            // It may have been a head until earlier in this commit.
            if let Some(record) = slot
                .superseded
                .iter_mut()
                .find(|record| record.number == number)
            {
                record.copies.push(self.commit);
                return Ok(());
            }
            let mut record = found.record.clone();
            record.copies.push(self.commit);
            let (old, new) = (found.record.encode(), record.encode());
            self.update.of(Index::Past).change(
                &keys::past(slot.key, number),
                Some(&old),
                Some(&new),
            );
            Ok(())
        })?;
        Ok(original)
    }

    /// Whether a cause of `fact` is certain not to enter the fact's slot after it.
    fn has_arrived(&self, cause: Digest, fact: &Fact, number: FactNumber) -> Result<bool> {
        if let Some(&index) = self.positions.get(&cause) {
            let other = &self.facts[index as usize];
            let same_slot =
                other.entity() == fact.entity() && other.slot_attribute() == fact.slot_attribute();
            return Ok(index < number.index || !same_slot);
        }
        self.view.has_fact(cause)
    }
}
