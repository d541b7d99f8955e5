//! Entering a commit's facts into their slots. This is the native form of the rules in
//! `register.dl`, and a property test holds the two equal.
//!
//! The facts are grouped by slot, and enter it in the commit's order. Each supersedes the heads
//! that it names, and becomes a head itself. The usual write, a first value or one that names the
//! slot's heads, reads its slot and nothing else. Two cases take further lookups:
//!
//! - **A repeated fact.** Equal facts are one fact, so the commit is only added to the `copies` of
//!   the record that is there.
//! - **A cause that comes late.** If `b` names `a` and arrives first, the slot is marked
//!   [irregular](super::Slot::is_irregular). Each fact that enters such a slot is checked for
//!   children, so `a` is found to be superseded already, and goes straight to the past.
//!
//! A commit that is void, or whose facts [touch a void one](View::touches_void), goes through
//! `void_facts.rs` instead. `update.rs` shows the edits that result.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use pomodb_core::Result;
use pomodb_core::crdt::layout::FamilyAttribute;
use pomodb_core::model::{Digest, Fact, ValueRef};

use super::update::OldSlot;
use super::{FactNumber, Index, Record, SlotHead, Tally, Update, View, keys};

impl Update {
    /// Indexes the facts of a commit whose own entry `view` already has.
    pub fn of_facts(view: View<'_>, commit: u64, facts: &[Fact]) -> Result<Update> {
        let mut by_slot: Vec<Arrival> = facts
            .iter()
            .zip(0..)
            .map(|(fact, index)| Arrival {
                slot: keys::slot_of(fact),
                index,
            })
            .collect();
        by_slot.sort_unstable();

        let mut indexer = Indexer::new(view, commit, facts);
        let entity = |arrival: &Arrival| facts[arrival.index as usize].entity();
        for same_entity in by_slot.chunk_by(|left, right| entity(left) == entity(right)) {
            // One test of the filters spares a new entity the lookup of each of its slots.
            let is_new_entity = !view.may_hold_entity(&same_entity[0].slot)?;
            for same_slot in same_entity.chunk_by(|left, right| left.slot == right.slot) {
                match same_slot {
                    [only] if is_new_entity && is_simple_value(indexer.fact(only.index)) => {
                        indexer.index_first_value(only)?;
                    }
                    _ => indexer.index_slot(same_slot)?,
                }
            }
        }
        Ok(indexer.update)
    }
}

/// A fact of the commit: the key of its slot, and its position in the commit. It sorts by those.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Arrival {
    slot: Vec<u8>,
    index: u32,
}

/// Whether a fact that is alone in its slot can take the shortcut of [`Update::set_first_value`].
fn is_simple_value(fact: &Fact) -> bool {
    !names_facts(fact)
        && !Fact::is_reserved(fact.attribute().into())
        && keys::holds_whole(fact.value().into())
}

fn names_facts(fact: &Fact) -> bool {
    fact.causes().iter().any(|cause| !cause.is_nonce())
}

/// Makes the update for the facts of one commit.
struct Indexer<'a> {
    /// The indexes without these facts.
    view: View<'a>,
    commit: u64,
    facts: &'a [Fact],
    /// Where each fact of the commit lies. Empty if none has causes, since only those ask.
    positions: HashMap<Digest, u32>,
    /// The causes that have been found among the stored facts. Finding one hashes it, and many
    /// edits may name one long insertion.
    stored_causes: HashSet<Digest>,
    update: Update,
}

/// One slot, while the commit's facts enter it.
struct ChangingSlot<'a> {
    old: OldSlot<'a>,
    is_irregular: bool,
    heads: BTreeMap<Digest, Record<'a>>,
    /// The records that this commit sends to the past.
    superseded: Vec<Record<'a>>,
    /// Causes that had not arrived when a fact of this commit named them.
    awaited: BTreeSet<Digest>,
}

impl<'a> ChangingSlot<'a> {
    /// The slot as it is before the facts of `commit` enter.
    fn new(old: OldSlot<'a>, entity: &[u8], commit: u64) -> Result<ChangingSlot<'a>> {
        let mut is_irregular = old.slot().is_irregular();
        let mut heads = BTreeMap::new();
        for head in old.slot().heads() {
            let head = head?;
            // A commit that was pending enters after some with higher numbers.
            is_irregular |= head.number.commit > commit;
            heads.insert(head.digest(entity, old.attribute), head);
        }
        Ok(ChangingSlot {
            old,
            is_irregular,
            heads,
            superseded: Vec::new(),
            awaited: BTreeSet::new(),
        })
    }

    fn existed(&self) -> bool {
        self.old.entry.is_some()
    }

    /// The total so far of a counter's lane, which its newest head carries.
    fn tally(&self) -> Tally {
        let newest = self.heads.values().max_by_key(|head| head.number);
        newest.and_then(|head| head.tally).unwrap_or_default()
    }

    /// Notes on the commit's `last` new fact what a read of this moment needs: how far back the
    /// heads reach, and in a counter's lane the `tally`.
    fn summarize_on(&mut self, last: FactNumber, tally: Option<Tally>) {
        let oldest_head = self.heads.values().map(|head| head.number).min();
        let oldest_head = oldest_head.expect("causes have no cycles");
        let mut records = self.heads.values_mut().chain(&mut self.superseded);
        if let Some(record) = records.find(|record| record.number == last) {
            record.oldest_head = oldest_head;
            record.tally = tally;
        }
    }
}

impl<'a> Indexer<'a> {
    fn new(view: View<'a>, commit: u64, facts: &'a [Fact]) -> Indexer<'a> {
        let mut positions = HashMap::new();
        if facts.iter().any(names_facts) {
            positions.extend(facts.iter().map(Fact::digest).zip(0..));
        }
        Indexer {
            view,
            commit,
            facts,
            positions,
            stored_causes: HashSet::new(),
            update: Update::default(),
        }
    }

    fn fact(&self, index: u32) -> &'a Fact {
        &self.facts[index as usize]
    }

    fn number(&self, index: u32) -> FactNumber {
        FactNumber {
            commit: self.commit,
            index,
        }
    }

    /// A shortcut of [`index_slot`](Indexer::index_slot) for a simple value in an empty slot.
    fn index_first_value(&mut self, arrival: &Arrival) -> Result<()> {
        let fact = self.fact(arrival.index);
        let number = self.number(arrival.index);
        self.update.add_place(number, &arrival.slot, None);
        self.update.add_digests(number, fact);
        self.update.set_first_value(&arrival.slot, number, fact)
    }

    /// Indexes all the facts that the commit has for one slot, which are at least one.
    fn index_slot(&mut self, arrivals: &[Arrival]) -> Result<()> {
        let key = &arrivals[0].slot;
        let first = self.fact(arrivals[0].index);
        let old_entry = self.view.get(Index::Slots, key)?;
        let old = OldSlot {
            key,
            attribute: ValueRef::from(first.slot_attribute()),
            entry: old_entry.as_deref(),
        };
        let mut slot = ChangingSlot::new(old, first.entity(), self.commit)?;

        let member = FamilyAttribute::parse(old.attribute);
        let lane = member.as_ref().filter(|member| member.lane().is_some());
        let mut tally = slot.tally();
        let mut last_new = None;
        for arrival in arrivals {
            let fact = self.fact(arrival.index);
            let number = self.number(arrival.index);
            let original = self.add_copy_if_known(&mut slot, fact)?;
            self.update.add_place(number, key, original);
            if original.is_some() {
                continue;
            }
            self.add_new(&mut slot, number)?;
            last_new = Some(number);
            if let Some(member) = &member {
                self.update.add_to_family(fact, member);
            }
            if let Some(lane) = lane {
                tally.add_record(lane, &Record::new(number, fact));
            }
        }
        if let Some(last) = last_new {
            slot.summarize_on(last, lane.is_some().then_some(tally));
        }
        self.finish_slot(slot)
    }

    /// Turns what has happened to a slot into edits.
    fn finish_slot(&mut self, slot: ChangingSlot<'_>) -> Result<()> {
        for record in &slot.superseded {
            let key = keys::past(slot.old.key, record.number);
            self.update
                .edits(Index::Past)
                .insert(&key, &record.encode());
            self.update.add_past_value(slot.old, record)?;
        }
        let heads = slot
            .heads
            .into_iter()
            .map(|(digest, record)| SlotHead { digest, record })
            .collect();
        self.update
            .set_heads(self.view, slot.old, heads, slot.is_irregular)
    }

    /// Enters a fact that the slot does not have yet.
    fn add_new<'b>(&mut self, slot: &mut ChangingSlot<'b>, number: FactNumber) -> Result<()>
    where
        'a: 'b,
    {
        let fact = self.fact(number.index);
        self.update.add_digests(number, fact);
        for cause in fact.causes() {
            if let Some(head) = slot.heads.remove(cause) {
                slot.superseded.push(head);
            } else if self.may_arrive_later(*cause, fact, number)? {
                slot.is_irregular = true;
                slot.awaited.insert(*cause);
            }
        }

        // This fact may itself be a late cause: of a fact in this commit, or in an earlier one.
        let mut is_superseded = slot.awaited.contains(&fact.digest());
        if slot.is_irregular && slot.existed() {
            self.view.children(fact.digest(), &mut |child| {
                is_superseded |= child.slot == slot.old.key;
                Ok(())
            })?;
        }
        let record = Record::new(number, fact);
        if is_superseded {
            slot.superseded.push(record);
        } else {
            slot.heads.insert(fact.digest(), record);
        }
        Ok(())
    }

    /// If the slot has the fact already, notes that this commit holds it too, and returns the
    /// number that it has.
    fn add_copy_if_known(
        &mut self,
        slot: &mut ChangingSlot<'_>,
        fact: &Fact,
    ) -> Result<Option<FactNumber>> {
        // A known fact has superseded its causes already, so one that names a head is new.
        let is_head = |cause: &Digest| slot.heads.contains_key(cause);
        if !slot.existed() || fact.causes().iter().any(is_head) {
            return Ok(None);
        }
        if let Some(head) = slot.heads.get_mut(&fact.digest()) {
            head.copies.push(self.commit);
            return Ok(Some(head.number));
        }

        let mut original = None;
        self.view.fact(fact.digest(), &mut |found| {
            let number = found.record.number;
            original = Some(number);
            // It may have been a head until earlier in this commit, and so not be in the past yet.
            let mut just_superseded = slot.superseded.iter_mut();
            if let Some(record) = just_superseded.find(|record| record.number == number) {
                record.copies.push(self.commit);
                return Ok(());
            }
            let mut record = found.record.clone();
            record.copies.push(self.commit);
            self.update.edits(Index::Past).change(
                &keys::past(slot.old.key, number),
                Some(&found.record.encode()),
                Some(&record.encode()),
            );
            Ok(())
        })?;
        Ok(original)
    }

    /// Whether a cause of `fact`, which has this `number`, may enter the fact's slot after it.
    fn may_arrive_later(&mut self, cause: Digest, fact: &Fact, number: FactNumber) -> Result<bool> {
        if cause.is_nonce() || self.stored_causes.contains(&cause) {
            return Ok(false);
        }
        let Some(&index) = self.positions.get(&cause) else {
            // A digest does not say which slot its fact belongs to, so any unknown one may.
            let is_stored = self.view.has_fact(cause)?;
            if is_stored {
                self.stored_causes.insert(cause);
            }
            return Ok(!is_stored);
        };
        let other = self.fact(index);
        let is_same_slot =
            other.entity() == fact.entity() && other.slot_attribute() == fact.slot_attribute();
        Ok(is_same_slot && index >= number.index)
    }
}
