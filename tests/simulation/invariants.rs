//! What must hold once the network has healed.

use std::collections::BTreeSet;
use std::time::Duration;

use pomodb::replication::History;
use pomodb::{Cid, Document, Query, Role, Space};
use pomodb_core::model::{Body, Commit};
use serde::Deserialize;

use crate::chaos::{FOUNDER, MAIN, Milestone, SPACES, Scenario};
use crate::edits::LEDGER;
use crate::live::{QUERIES, Table, table};

fn heads(space: &Space) -> Vec<Cid> {
    space.snapshot().unwrap().heads().unwrap()
}

fn state(space: &Space) -> [Table; QUERIES.len()] {
    QUERIES.map(|query| table(&space.query(query).unwrap()))
}

/// The single values in a document that are under an attribute called `x`.
fn count_xs(document: &Document) -> usize {
    match document {
        Document::List(items) => items.iter().map(count_xs).sum(),
        Document::Object(members) => {
            let inside: usize = members.values().map(count_xs).sum();
            inside + usize::from(document.get("x").is_some())
        }
        _ => 0,
    }
}

#[derive(Deserialize)]
struct Ledger {
    count: usize,
    set: Vec<u32>,
    text: String,
    list: Vec<Record>,
}

#[derive(Deserialize)]
struct Record {
    id: u32,
}

impl Scenario {
    /// Every member has the founder's commits and, unless it is a relay, the founder's state.
    pub fn check_converged(&mut self) {
        let count = self.world.devices.len();
        for (which, name) in SPACES.iter().enumerate() {
            let spaces: Vec<Space> = (0..count)
                .filter(|device| self.role(*device, which).is_some())
                .map(|device| self.space(device, which).unwrap())
                .collect();
            // Only in `main` does a device ever stay revoked.
            assert!((self.has_distrust && which == MAIN) || spaces.len() == count);
            let (founders, others) = spaces.split_first().unwrap();
            for space in others {
                assert_eq!(heads(space), heads(founders), "{name} has not converged");
                if space.role().unwrap() != Some(Role::Relay) {
                    assert!(state(space) == state(founders), "the states differ");
                }
            }
            if founders.snapshot().unwrap().stats().void > 0 {
                self.reached.insert(Milestone::CommitVoided);
            }
            // Rebuilding the indexes is slow, so one member stands for all.
            let checked = &spaces[self.world.random.usize(..spaces.len())];
            checked.check(|_| {}).unwrap();
        }
    }

    /// The founder has every acknowledged commit of each device that is still a member.
    pub fn check_nothing_is_lost(&self) {
        let snapshot = self.space(FOUNDER, MAIN).unwrap().snapshot().unwrap();
        let log: BTreeSet<Cid> = snapshot.log().map(|entry| entry.unwrap().commit).collect();
        for (writer, commit) in &self.acknowledged {
            assert!(
                log.contains(commit) || self.role(*writer, MAIN).is_none(),
                "an acknowledged commit is lost"
            );
        }
    }

    /// Each data type has the same marks, once each. Among them is every one that was acknowledged.
    pub fn check_marks(&mut self) {
        // A revocation takes marks away, and a cheat may write anything.
        if self.has_distrust || self.marks.is_empty() {
            return;
        }
        let space = self.space(FOUNDER, MAIN).unwrap();
        let ledger = space.snapshot().unwrap().entity(LEDGER).unwrap().unwrap();
        let ledger: Ledger = ledger.deserialize().unwrap();
        assert!(self.marks.iter().all(|mark| ledger.set.contains(mark)));
        assert_eq!(ledger.count, ledger.set.len());

        let words = ledger.text.split_whitespace();
        let rows = space.query(Query::sql("SELECT id FROM marks WHERE id > 0"));
        let others: [Vec<u32>; 3] = [
            words.map(|word| word.parse().unwrap()).collect(),
            ledger.list.iter().map(|record| record.id).collect(),
            rows.unwrap().deserialize().unwrap(),
        ];
        for mut marks in others {
            marks.sort_unstable();
            assert_eq!(marks, ledger.set);
        }
        self.reached.insert(Milestone::MarksChecked);
    }

    /// Queries find the fields of just those nested objects that are in some document.
    pub fn check_queries_agree_with_get(&self) {
        let snapshot = self.space(FOUNDER, MAIN).unwrap().snapshot().unwrap();
        let entities = snapshot.entities("e").unwrap();
        let shown: usize = entities
            .map(|entity| count_xs(entity.unwrap().document()))
            .sum();
        assert_eq!(snapshot.query("?- E{x: _}.").unwrap().len(), shown);
    }

    /// Whoever writes next uses a key that just those have who may read.
    pub fn check_keys(&mut self) {
        let writers: Vec<usize> = (0..self.world.devices.len())
            .filter(|device| self.role(*device, MAIN) >= Some(Role::Writer))
            .collect();
        let writer = self.world.random.choice(writers).unwrap();
        assert!(self.write(writer, MAIN), "a writer cannot write");
        self.world.run_for(Duration::from_secs(30));

        let history = History::of(&self.space(writer, MAIN).unwrap()).unwrap();
        let (_, newest) = history.block(history.commits() - 1).unwrap();
        let Body::Facts(key) = Commit::decode(newest).unwrap().body else {
            panic!("nothing was written")
        };
        for (number, device) in self.world.devices.iter().enumerate() {
            let has_key = history
                .roster()
                .wraps_for(device.id)
                .any(|(_, wrap)| wrap.key == key);
            assert_eq!(has_key, self.role(number, MAIN) >= Some(Role::Reader));
            if has_key {
                let snapshot = self.space(number, MAIN).unwrap().snapshot().unwrap();
                assert_eq!(snapshot.stats().pending, 0, "a member cannot read");
            }
        }
    }

    /// Devices that are in step send nothing but pulses, and do not dial again.
    pub fn check_silent(&mut self) {
        let before = self.world.traffic;
        self.world.run_for(Duration::from_secs(600));
        assert_eq!(
            (self.world.traffic.messages, self.world.traffic.dials),
            (before.messages, before.dials),
            "it has not fallen silent"
        );
    }
}
