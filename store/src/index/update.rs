//! Turning a commit into edits of the indexes.
//!
//! This is the native form of the rules in `register.dl`, and a property test holds the two equal.
//! The usual write, a first value or one that names the slot's heads, reads its slot and nothing
//! else. Repeated facts and causes that arrive late take further lookups, and whatever involves a void
//! fact goes through `voids`.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Member, is_family};
use pomodb_core::model::{Digest, Fact, ValueRef};

use super::families::family_keys;
use super::keys::VALUE_PREFIX_BYTES;
use super::{CommitEntry, FactNumber, Index, Record, Slot, View, keys};
use crate::storage::codec::Put;
use crate::storage::runs::Edits;

/// The entry of a key in the values index that stands for exactly its slot's winning value.
pub const WINNER: &[u8] = &[];
/// The entry of any other key there: a losing value, or one too long for a key. Ask the slot.
const ASK_SLOT: &[u8] = &[1];

#[derive(Debug, Default)]
pub struct Update {
    pub(super) edits: [Edits; Index::ALL.len()],
    pub(super) buffer: Vec<u8>,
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

fn value_key(slot: &[u8], value: ValueRef<'_>) -> Result<Vec<u8>> {
    let (entity, attribute, _) = keys::split_slot(slot)?;
    let mut key = keys::attribute_value(attribute, value);
    key.extend_from_slice(entity);
    Ok(key)
}
