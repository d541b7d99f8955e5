//! Edits to the indexes, and how a write moves records between them.
//!
//! An [`Update`] is worked out from a view that does not change, and then applied as one new run in
//! each index that it touches. Say that Ann's age is 30, by the fact `a` of commit 1. Commit 2
//! holds `b`, which says 31 and names `a` as its cause:
//!
//! ```text
//!              before                     after
//! Slots        ann age → a                ann age → b           the new fact is the head,
//! Past                                    ann age 1.0 → a       and the old record moves here
//! Values       age 30 ann                 age 31 ann            the values follow suit
//! PastValues                              age 30 ann
//! Places       1.0 → ann age              + 2.0 → ann age       each fact is added to these
//! Digests      digest of a, 1.0           + digest of b, 2.0    three once, and never moves
//! Causes                                  digest of a, 2.0
//! ```
//!
//! Had `b` not named `a`, both would be heads. The slot would hold both records, the winner first,
//! `Values` would have both keys, and `Conflicts` would list the slot.
//!
//! This file has the edits to each index. `new_facts.rs` and `rebuild_slot.rs` decide which facts
//! are heads.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{FamilyAttribute, is_family};
use pomodb_core::model::{Digest, Fact, ValueRef};

use super::families::family_keys;
use super::keys::VALUE_PREFIX_BYTES;
use super::{CommitEntry, FactNumber, Index, Indexes, Record, Slot, SlotHead, View, keys};
use crate::storage::codec::Put;
use crate::storage::runs::Edits;

/// The entry of a key that says all by being there.
pub(super) const PRESENT: &[u8] = &[];
/// The entry of a key in the values index that stands for exactly its slot's winning value.
pub const WINNER: &[u8] = &[];
/// The entry of any other key there: a losing value, or one too long for a key.
const ASK_SLOT: &[u8] = &[1];

/// Edits to the indexes of a space. No key may be changed in two ways by one update.
#[derive(Debug, Default)]
pub struct Update {
    edits: [Edits; Index::ALL.len()],
    /// Reused for keys and entries, which saves an allocation for each.
    buffer: Vec<u8>,
}

/// A slot as it is before an update.
#[derive(Clone, Copy)]
pub(super) struct OldSlot<'a> {
    pub key: &'a [u8],
    pub attribute: ValueRef<'a>,
    /// `None` if the slots index lacks it.
    pub entry: Option<&'a [u8]>,
}

impl<'a> OldSlot<'a> {
    pub fn slot(self) -> Slot<'a> {
        Slot(self.entry.unwrap_or_default())
    }
}

/// A key of the values index, as a slot has it before an update or after.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ValueKey {
    key: Vec<u8>,
    moment: Moment,
    entry: &'static [u8],
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Moment {
    Before,
    After,
}

impl Indexes {
    pub fn apply(&mut self, update: Update) {
        for (tree, edits) in self.0.iter_mut().zip(update.edits) {
            tree.apply(edits);
        }
    }
}

impl Update {
    pub(super) fn edits(&mut self, index: Index) -> &mut Edits {
        &mut self.edits[index as usize]
    }

    /// Indexes a new commit, or the new status of one that was `before`.
    pub fn of_commit(before: Option<&CommitEntry>, commit: &CommitEntry) -> Update {
        let mut update = Update::default();
        let old = before.map(CommitEntry::encode);
        update.edits(Index::Commits).change(
            &keys::number(commit.number),
            old.as_deref(),
            Some(&commit.encode()),
        );
        if before.is_none() {
            let mut key = keys::digest(&commit.digest).to_vec();
            key.ordered_number(commit.number);
            update.edits(Index::CommitDigests).insert(&key, PRESENT);
        }
        update
    }

    /// Notes a fact's slot, and its `original` number if an earlier commit held it.
    pub(super) fn add_place(
        &mut self,
        number: FactNumber,
        slot: &[u8],
        original: Option<FactNumber>,
    ) {
        self.buffer.clear();
        number.put_ordered(&mut self.buffer);
        let key_bytes = self.buffer.len();
        self.buffer.extend_from_slice(slot);
        if let Some(original) = original {
            original.put_ordered(&mut self.buffer);
        }
        let (key, place) = self.buffer.split_at(key_bytes);
        self.edits[Index::Places as usize].insert(key, place);
    }

    /// Lets a new fact be found by its digest, and by those of its causes.
    pub(super) fn add_digests(&mut self, number: FactNumber, fact: &Fact) {
        self.add_digest(Index::Digests, &fact.digest(), number);
        for cause in fact.causes() {
            self.add_digest(Index::Causes, cause, number);
        }
    }

    #[inline]
    fn add_digest(&mut self, index: Index, digest: &Digest, number: FactNumber) {
        self.buffer.clear();
        self.buffer.extend_from_slice(keys::digest(digest));
        number.put_ordered(&mut self.buffer);
        self.edits[index as usize].insert(&self.buffer, PRESENT);
    }

    /// Lists the entity of a fact in a set, counter, list or text.
    pub(super) fn add_to_family(&mut self, fact: &Fact, member: &FamilyAttribute) {
        let meaning = if fact.is_retraction() {
            None
        } else {
            member.meaning(fact.value().into())
        };
        for key in family_keys(fact.entity(), member, meaning.as_ref()) {
            self.edits(Index::Families).insert(&key, PRESENT);
        }
    }

    /// Notes the value of a superseded fact, if it has one.
    pub(super) fn add_past_value(&mut self, slot: OldSlot<'_>, record: &Record<'_>) -> Result<()> {
        if let Some(value) = record.value()
            && !is_family(slot.attribute)
        {
            // The key may be there already. Nothing is ever removed here, so only counts suffer.
            let key = keys::value(slot.key, value)?;
            self.edits(Index::PastValues).insert(&key, PRESENT);
        }
        Ok(())
    }

    /// A shortcut of [`set_heads`](Update::set_heads) for an empty slot that gains one head. The
    /// fact must not have a reserved attribute, and a key must hold its whole value.
    pub(super) fn set_first_value(
        &mut self,
        key: &[u8],
        number: FactNumber,
        fact: &Fact,
    ) -> Result<()> {
        let parts = keys::split_slot(key)?;
        Slot::encode([&Record::new(number, fact)], &mut self.buffer);
        self.edits[Index::Slots as usize].insert(key, &self.buffer);

        // This is `keys::value`, without its allocation.
        self.buffer.clear();
        self.buffer.extend_from_slice(parts.attribute);
        self.buffer
            .ordered_value(fact.value().into(), VALUE_PREFIX_BYTES);
        self.buffer.extend_from_slice(parts.entity);
        self.edits[Index::Values as usize].insert(&self.buffer, WINNER);
        Ok(())
    }

    /// Gives a slot new heads, in every index that they show in.
    pub(super) fn set_heads(
        &mut self,
        view: View<'_>,
        old: OldSlot<'_>,
        mut heads: Vec<SlotHead<'_>>,
        is_irregular: bool,
    ) -> Result<()> {
        view.sort_heads(&mut heads)?;
        let mut entry = std::mem::take(&mut self.buffer);
        Slot::encode(heads.iter().map(|head| &head.record), &mut entry);
        if is_irregular {
            Slot::mark_irregular(&mut entry);
        }
        // A slot whose facts are all void has no heads, and leaves the index.
        let new = (!entry.is_empty()).then_some(&entry[..]);
        self.edits(Index::Slots).change(old.key, old.entry, new);
        // A family's values are packed, so it is its members that are indexed.
        if !is_family(old.attribute) {
            self.change_values(old.key, old.slot(), Slot(&entry))?;
        }
        self.buffer = entry;
        Ok(())
    }

    /// Brings the values and conflicts indexes from one entry of a slot to the next.
    fn change_values(&mut self, slot_key: &[u8], old: Slot<'_>, new: Slot<'_>) -> Result<()> {
        let old = old.values()?;
        let new = new.values()?;
        let conflict = |values: &[ValueRef<'_>]| (values.len() > 1).then_some(PRESENT);
        self.edits(Index::Conflicts)
            .change(slot_key, conflict(&old), conflict(&new));

        let mut value_keys = Vec::with_capacity(old.len() + new.len());
        for (moment, values) in [(Moment::Before, old), (Moment::After, new)] {
            for (position, value) in values.into_iter().enumerate() {
                let is_whole_winner = position == 0 && keys::holds_whole(value);
                value_keys.push(ValueKey {
                    key: keys::value(slot_key, value)?,
                    moment,
                    entry: if is_whole_winner { WINNER } else { ASK_SLOT },
                });
            }
        }
        // Each key must be changed once. It may be there before and after, and long values that
        // start alike share one.
        value_keys.sort_unstable();
        for same_key in value_keys.chunk_by(|left, right| left.key == right.key) {
            let entry_at = |moment: Moment| {
                let found = same_key.iter().find(|value| value.moment == moment);
                found.map(|value| value.entry)
            };
            self.edits(Index::Values).change(
                &same_key[0].key,
                entry_at(Moment::Before),
                entry_at(Moment::After),
            );
        }
        Ok(())
    }
}
