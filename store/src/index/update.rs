//! Turning a commit into edits of the indexes.
//!
//! This is the native form of the rules in `register.dl`, and a property test holds the two equal.
//! The usual write, a first value or one that names the slot's heads, reads its slot and nothing
//! else. Repeated facts and causes that arrive late take further lookups, and whatever involves a void
//! fact goes through `voids`.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Member, is_family};
use pomodb_core::model::{Digest, Fact, ValueRef};

use super::families::family_keys;
use super::keys::VALUE_PREFIX_BYTES;
use super::{CommitEntry, FactNumber, Index, Record, Slot, Tally, View, keys};
use crate::storage::codec::Put;
use crate::storage::runs::Edits;

/// The entry of a key in the values index that stands for exactly its slot's winning value.
pub const WINNER: &[u8] = &[];
/// The entry of any other key there: a losing value, or one too long for a key. Ask the slot.
const ASK_SLOT: &[u8] = &[1];

#[derive(Debug, Default)]
pub struct Update {
    pub(super) edits: [Edits; Index::ALL.len()],
    buffer: Vec<u8>,
}

impl Update {
    pub(super) fn of(&mut self, index: Index) -> &mut Edits {
        &mut self.edits[index as usize]
    }

    /// Indexes a new commit, or the new status of one that was `before`.
    pub fn commit(before: Option<&CommitEntry>, commit: &CommitEntry) -> Update {
        let mut update = Update::default();
        let old = before.map(CommitEntry::encode);
        update.of(Index::Commits).change(
            &keys::number(commit.number),
            old.as_deref(),
            Some(&commit.encode()),
        );
        if before.is_none() {
            let mut key = keys::digest(&commit.digest).to_vec();
            key.ordered_number(commit.number);
            update.of(Index::CommitDigests).insert(&key, &[]);
        }
        update
    }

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

    /// Notes a fact's slot, and its `original` number if an earlier commit held it.
    pub(super) fn place(&mut self, number: FactNumber, slot: &[u8], original: Option<FactNumber>) {
        self.buffer.clear();
        number.put_ordered(&mut self.buffer);
        let key_bytes = self.buffer.len();
        self.buffer.extend_from_slice(slot);
        original.inspect(|original| original.put_ordered(&mut self.buffer));
        let (key, place) = self.buffer.split_at(key_bytes);
        self.edits[Index::Places as usize].insert(key, place);
    }

    /// Lets a new fact be found by its digest, and by those of its causes.
    pub(super) fn name(&mut self, number: FactNumber, fact: &Fact) {
        for (index, digest) in [(Index::Digests, fact.digest())]
            .into_iter()
            .chain(fact.causes().iter().map(|cause| (Index::Causes, *cause)))
        {
            self.buffer.clear();
            self.buffer.extend_from_slice(keys::digest(&digest));
            number.put_ordered(&mut self.buffer);
            self.edits[index as usize].insert(&self.buffer, &[]);
        }
    }

    pub(super) fn list_in_family(&mut self, fact: &Fact, member: &Member) {
        let meaning = member
            .meaning(fact.value().into())
            .filter(|_| !fact.is_retraction());
        family_keys(fact.entity(), member, meaning.as_ref())
            .iter()
            .for_each(|key| self.of(Index::Families).insert(key, &[]));
    }

    /// Notes a value that a slot no longer has.
    pub(super) fn remember_value(
        &mut self,
        slot: &[u8],
        value: Option<ValueRef<'_>>,
    ) -> Result<()> {
        // The key may be there already. Nothing is ever removed here, so only counts suffer.
        value.map_or(Ok(()), |value| {
            value_key(slot, value).map(|key| self.of(Index::PastValues).insert(&key, &[]))
        })
    }

    /// Replaces a slot's `old` entry, in every index that it shows in.
    pub(super) fn set_heads(
        &mut self,
        view: View<'_>,
        (key, attribute): (&[u8], ValueRef<'_>),
        old: Option<&[u8]>,
        mut heads: Vec<(Digest, Record<'_>)>,
        is_irregular: bool,
    ) -> Result<()> {
        view.rank(&mut heads)?;
        let mut entry = std::mem::take(&mut self.buffer);
        Slot::encode(heads.iter().map(|(_, head)| head), is_irregular, &mut entry);
        self.of(Index::Slots)
            .change(key, old, Some(&entry[..]).filter(|entry| !entry.is_empty()));
        // A family's values are packed, so it is its members that are indexed.
        if !is_family(attribute) {
            self.index_values(key, Slot(old.unwrap_or_default()), Slot(&entry))?;
        }
        self.buffer = entry;
        Ok(())
    }

    /// Brings the values and conflicts indexes from one entry of a slot to the next.
    fn index_values(&mut self, key: &[u8], old: Slot<'_>, new: Slot<'_>) -> Result<()> {
        let (old, new) = (old.values()?, new.values()?);
        let conflict = |values: &[ValueRef<'_>]| (values.len() > 1).then_some(&[][..]);
        self.of(Index::Conflicts)
            .change(key, conflict(&old), conflict(&new));

        let mut changes = Vec::with_capacity(old.len() + new.len());
        for (values, is_new) in [(old, false), (new, true)] {
            for (position, value) in values.into_iter().enumerate() {
                let exact = position == 0 && value.heap_bytes() < VALUE_PREFIX_BYTES;
                changes.push((
                    value_key(key, value)?,
                    is_new,
                    if exact { WINNER } else { ASK_SLOT },
                ));
            }
        }
        changes.sort_unstable();
        for same_key in changes.chunk_by(|left, right| left.0 == right.0) {
            let entry = |is_new: bool| {
                same_key
                    .iter()
                    .find(|change| change.1 == is_new)
                    .map(|change| change.2)
            };
            self.of(Index::Values)
                .change(&same_key[0].0, entry(false), entry(true));
        }
        Ok(())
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

fn value_key(slot: &[u8], value: ValueRef<'_>) -> Result<Vec<u8>> {
    let (entity, attribute, _) = keys::split_slot(slot)?;
    let mut key = keys::attribute_value(attribute, value);
    key.extend_from_slice(entity);
    Ok(key)
}
