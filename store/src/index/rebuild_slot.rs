//! Indexing a slot again from all of its facts, after some have changed their status.
//!
//! The slot gets the entries that it would have if its facts had always had their new statuses. Its
//! records are loaded, and those that are not void are replayed in the order of their numbers. That
//! finds the heads, and each commit's oldest head and tally. Only the records that then differ are
//! written, but the slot's whole history is read.

use std::collections::{BTreeSet, HashMap, HashSet};

use pomodb_core::Result;
use pomodb_core::crdt::layout::FamilyAttribute;
use pomodb_core::model::Digest;

use super::keys::SlotKeyDecoder;
use super::update::OldSlot;
use super::{FactNumber, FactStatus, Index, Record, SlotHead, Tally, Update, View, keys};

/// What is now true of a fact, in place of what its record says.
pub(super) struct Revised<'a> {
    pub status: FactStatus,
    pub copies: &'a [u64],
}

/// A fact of the slot that is being rebuilt.
struct SlotFact<'a> {
    digest: Digest,
    record: Record<'a>,
    /// What the past index has for it so far. `None` for a head.
    past_entry: Option<&'a [u8]>,
}

/// What the replay of a slot's facts has found.
#[derive(Default)]
struct Outcome {
    superseded: HashSet<FactNumber>,
    is_irregular: bool,
}

impl Update {
    /// Rebuilds the slot with this key. `view` has no cut, and finds void facts.
    pub(super) fn rebuild_slot(
        &mut self,
        view: View<'_>,
        key: &[u8],
        revised: &HashMap<FactNumber, Revised<'_>>,
    ) -> Result<()> {
        let old_entry = view.get(Index::Slots, key)?;
        let mut names = SlotKeyDecoder::default();
        let (entity, attribute) = names.read(key)?;
        let old = OldSlot {
            key,
            attribute,
            entry: old_entry.as_deref(),
        };
        let past_entries = past_entries(view, key)?;
        let mut facts = load(old, entity, &past_entries, revised)?;

        let lane = FamilyAttribute::parse(attribute).filter(|member| member.lane().is_some());
        let outcome = replay(view, &mut facts, lane.as_ref())?;

        let mut heads = Vec::new();
        for fact in facts {
            let record = fact.record;
            if record.status == FactStatus::Void || outcome.superseded.contains(&record.number) {
                self.put_in_past(old, &record, fact.past_entry)?;
                continue;
            }
            if fact.past_entry.is_some() {
                let past_key = keys::past(key, record.number);
                self.edits(Index::Past)
                    .change(&past_key, fact.past_entry, None);
            }
            heads.push(SlotHead {
                digest: fact.digest,
                record,
            });
        }
        self.set_heads(view, old, heads, outcome.is_irregular)
    }

    /// Writes a record to the past index, unless its `old_entry` there is the same.
    fn put_in_past(
        &mut self,
        slot: OldSlot<'_>,
        record: &Record<'_>,
        old_entry: Option<&[u8]>,
    ) -> Result<()> {
        let entry = record.encode();
        if old_entry == Some(&entry) {
            return Ok(());
        }
        let key = keys::past(slot.key, record.number);
        self.edits(Index::Past)
            .change(&key, old_entry, Some(&entry));
        self.add_past_value(slot, record)
    }
}

/// All of a slot's entries in the past index.
fn past_entries(view: View<'_>, key: &[u8]) -> Result<Vec<Vec<u8>>> {
    let mut entries = Vec::new();
    let mut past = view.scan(Index::Past, keys::past_before(key, u64::MAX))?;
    while let Some((_, entry)) = past.next()? {
        entries.push(entry.to_vec());
    }
    Ok(entries)
}

/// A slot's facts in the order of their numbers, as `revised`, and without oldest heads or tallies.
fn load<'a>(
    old: OldSlot<'a>,
    entity: &[u8],
    past_entries: &'a [Vec<u8>],
    revised: &HashMap<FactNumber, Revised<'_>>,
) -> Result<Vec<SlotFact<'a>>> {
    let slot_fact = |mut record: Record<'a>, past_entry: Option<&'a [u8]>| {
        if let Some(revised) = revised.get(&record.number) {
            record.status = revised.status;
            record.copies = revised.copies.to_vec();
        }
        record.oldest_head = record.number;
        record.tally = None;
        SlotFact {
            digest: record.digest(entity, old.attribute),
            record,
            past_entry,
        }
    };
    let mut facts = Vec::new();
    for head in old.slot().heads() {
        facts.push(slot_fact(head?, None));
    }
    for entry in past_entries {
        facts.push(slot_fact(Record::decode(entry)?, Some(entry)));
    }
    facts.sort_unstable_by_key(|fact| fact.record.number);
    Ok(facts)
}

/// Goes through the facts that are not void, commit by commit, and gives each commit's last its
/// oldest head, and in a counter's `lane` its tally. Ghosts take part, since they supersede.
fn replay(
    view: View<'_>,
    facts: &mut [SlotFact<'_>],
    lane: Option<&FamilyAttribute>,
) -> Result<Outcome> {
    let mut facts: Vec<&mut SlotFact<'_>> = facts
        .iter_mut()
        .filter(|fact| fact.record.status != FactStatus::Void)
        .collect();
    let numbers: HashMap<Digest, FactNumber> = facts
        .iter()
        .map(|fact| (fact.digest, fact.record.number))
        .collect();

    let mut outcome = Outcome::default();
    let mut heads = BTreeSet::new();
    let mut tally = Tally::default();
    let commit_of = |fact: &SlotFact<'_>| fact.record.number.commit;
    for same_commit in facts.chunk_by_mut(|left, right| commit_of(left) == commit_of(right)) {
        for fact in same_commit.iter() {
            let record = &fact.record;
            // Its number may be that of the void commit, and so earlier than it began to count.
            outcome.is_irregular |= record.status == FactStatus::Mixed;
            for cause in &record.causes {
                if let Some(&number) = numbers.get(cause) {
                    outcome.is_irregular |= number > record.number;
                    outcome.superseded.insert(number);
                    heads.remove(&number);
                } else if !cause.is_nonce() && !view.has_fact(*cause)? {
                    // The cause may yet arrive in this slot.
                    outcome.is_irregular = true;
                }
            }
            heads.insert(record.number);
            if let Some(lane) = lane {
                tally.add_record(lane, record);
            }
        }
        let last = &mut same_commit[same_commit.len() - 1].record;
        last.oldest_head = heads.first().copied().unwrap_or(last.number);
        last.tally = lane.is_some().then_some(tally);
    }
    Ok(outcome)
}
