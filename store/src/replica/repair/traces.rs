//! What the indexes and the checkpoint know of commits whose rows are lost.
//!
//! The indexes may be damaged too, so they are not read as maps. Every block that is left of every
//! run is gone through. An entry that a newer run overrides is as good as any, since a fact's
//! number and content never change, and whether it counts is worked out anew.
//!
//! The checkpoint says which runs are whose. Without it they are of use only in a replica that has
//! had one space, where a run's number tells its index.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use pomodb_core::Result;
use pomodb_core::model::{Change, DeviceId, Digest, Fact, Header, Roster};

use crate::index::keys::{self, SlotKeyDecoder};
use crate::index::{CommitEntry, FactNumber, Found, Index, Record, Slot, SpaceState};
use crate::replica::check::UNUSED_RUNS;
use crate::storage::codec::Reader;
use crate::storage::disk::{Section, block_key};
use crate::storage::log::Stamp;
use crate::storage::runs;
use crate::storage::salvage::{Kind, Salvage};

/// What is known of one lost commit.
#[derive(Default)]
pub struct Trace {
    pub entry: Option<CommitEntry>,
    pub membership: Option<Membership>,
    /// By their positions in the commit.
    pub facts: BTreeMap<u32, Fact>,
    /// The positions of those that did not count.
    pub void: BTreeSet<u32>,
}

/// A membership commit, as the roster has it.
pub struct Membership {
    digest: Digest,
    pub author: DeviceId,
    pub changes: Vec<Change>,
}

impl Trace {
    pub fn digest(&self) -> Option<Digest> {
        let of_entry = self.entry.as_ref().map(|entry| entry.digest);
        of_entry.or(self.membership.as_ref().map(|membership| membership.digest))
    }

    pub fn stamp(&self) -> Option<Stamp> {
        self.entry.as_ref().map(|entry| Stamp {
            epoch: entry.epoch,
            time: entry.epoch_time,
        })
    }

    /// The commit's header, if all of it is known.
    pub fn header(&self, digest_of: impl Fn(u64) -> Option<Digest>) -> Option<Header> {
        let entry = self.entry.as_ref()?;
        let parents = entry.parents.iter().map(|parent| digest_of(*parent));
        let mut parents: Vec<Digest> = parents.collect::<Option<_>>()?;
        parents.sort_unstable();
        Some(Header {
            parents,
            author: entry.author,
            time: entry.time,
        })
    }
}

/// The runs of a space's indexes.
pub struct Indexes<'a> {
    salvage: &'a Salvage,
    /// For each index, oldest first.
    runs: [Vec<u64>; Index::ALL.len()],
}

impl<'a> Indexes<'a> {
    pub fn of_checkpoint(salvage: &'a Salvage, checkpoint: &SpaceState) -> Indexes<'a> {
        let runs = Index::ALL.map(|index| checkpoint.indexes[index].run_ids().collect());
        Indexes { salvage, runs }
    }

    /// Each flush sets one number aside for each index, in their order.
    pub fn of_only_space(salvage: &'a Salvage) -> Indexes<'a> {
        let blocks = salvage.table(Kind::Blocks).best_first(&[]);
        let all: BTreeSet<u64> = blocks.filter_map(|block| block.number(0)).collect();
        let runs = Index::ALL.map(|index| {
            let is_its =
                |run: &u64| *run < UNUSED_RUNS && run % Index::ALL.len() as u64 == index as u64;
            all.iter().copied().filter(is_its).collect()
        });
        Indexes { salvage, runs }
    }

    /// The traces of the commits that are lost.
    pub fn traces(
        &self,
        roster: Option<&Roster>,
        is_lost: &dyn Fn(u64) -> bool,
    ) -> BTreeMap<u64, Trace> {
        let mut search = Search {
            indexes: self,
            is_lost,
            traces: BTreeMap::new(),
        };
        search.find_entries();
        if let Some(roster) = roster {
            search.find_membership(roster);
        }
        search.find_facts();
        search.traces
    }

    /// Visits each key and value that is left of an index, the newest run's first. An error only
    /// ends the visit of one block.
    fn visit(&self, index: Index, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) {
        let blocks = self.salvage.table(Kind::Blocks);
        for &run in self.runs[index as usize].iter().rev() {
            for block in blocks.best_first(&block_key(run, Section::Entries, &[])) {
                let _ = runs::visit_block(&self.salvage.read(block.value), &mut visit);
            }
        }
    }
}

struct Search<'a> {
    indexes: &'a Indexes<'a>,
    is_lost: &'a dyn Fn(u64) -> bool,
    traces: BTreeMap<u64, Trace>,
}

impl Search<'_> {
    fn find_entries(&mut self) {
        self.indexes.visit(Index::Commits, |key, entry| {
            let number = Reader(key).ordered_number()?;
            if (self.is_lost)(number) {
                let entry = CommitEntry::decode(number, entry)?;
                let trace = self.traces.entry(number).or_default();
                trace.entry.get_or_insert(entry);
            }
            Ok(())
        });
    }

    fn find_membership(&mut self, roster: &Roster) {
        for (number, digest, author, changes) in roster.commits() {
            if (self.is_lost)(number) {
                self.traces.entry(number).or_default().membership = Some(Membership {
                    digest,
                    author,
                    changes: changes.to_vec(),
                });
            }
        }
    }

    fn find_facts(&mut self) {
        let repeats = self.find_repeats();
        let digests = self.find_digests();
        let mut names = SlotKeyDecoder::default();
        let mut add = |slot: &[u8], record: Record<'_>| -> Result<()> {
            let own = Some(record.number).filter(|number| (self.is_lost)(number.commit));
            let repeated = repeats.get(&record.number).into_iter().flatten();
            let places: Vec<FactNumber> = repeated.copied().chain(own).collect();
            if places.is_empty() {
                return Ok(());
            }
            let expected = digests.get(&record.number);
            let (entity, attribute) = names.read(slot)?;
            let found = Found {
                slot,
                entity,
                attribute,
                record,
            };
            let fact = found.to_fact()?;
            // A free page may have a block of a write that was given up, under the same run.
            let digest = fact.digest();
            let is_it = |start: &Vec<u8>| start == keys::digest(&digest);
            if expected.is_some_and(|starts| !starts.iter().any(is_it)) {
                return Ok(());
            }
            for place in places {
                let trace = self.traces.entry(place.commit).or_default();
                trace.facts.entry(place.index).or_insert(fact.clone());
                if !found.record.counts() {
                    trace.void.insert(place.index);
                }
            }
            Ok(())
        };
        self.indexes.visit(Index::Slots, |slot, heads| {
            Slot(heads).heads().try_for_each(|head| add(slot, head?))
        });
        self.indexes.visit(Index::Past, |key, record| {
            add(keys::split_slot(key)?.slot, Record::decode(record)?)
        });
    }

    /// For each fact that lost commits have repeated, its places in those.
    fn find_repeats(&self) -> HashMap<FactNumber, Vec<FactNumber>> {
        let mut repeats: HashMap<FactNumber, Vec<FactNumber>> = HashMap::new();
        self.indexes.visit(Index::Places, |key, entry| {
            let place = FactNumber::read(&mut Reader(key))?;
            let original = keys::split_slot(entry)?.rest;
            if (self.is_lost)(place.commit) && !original.is_empty() {
                let original = FactNumber::read(&mut Reader(original))?;
                repeats.entry(original).or_default().push(place);
            }
            Ok(())
        });
        repeats
    }

    /// How the digest of each fact of the lost commits starts.
    fn find_digests(&self) -> HashMap<FactNumber, Vec<Vec<u8>>> {
        let mut digests: HashMap<FactNumber, Vec<Vec<u8>>> = HashMap::new();
        self.indexes.visit(Index::Digests, |key, _| {
            let mut rest = keys::after_digest(key);
            let start = &key[..key.len() - rest.0.len()];
            let number = FactNumber::read(&mut rest)?;
            if (self.is_lost)(number.commit) {
                digests.entry(number).or_default().push(start.to_vec());
            }
            Ok(())
        });
        digests
    }
}
