//! How a commit enters a space, in two steps.
//!
//! [`SpaceState::admit`] decides, and changes nothing. A commit is accepted if its parents are held
//! and its author had the needed role in the commit's own causal past. That depends on no clock, no
//! key and no order of arrival, so every replica decides alike.
//!
//! [`SpaceState::append`] then enters it, and refuses nothing. A commit that this device cannot
//! read enters as pending, and one that does not count as [void](super::void_commits).

use std::ops::Range;
use std::sync::Arc;

use pomodb_core::model::{Body, Change, Commit, DeviceKey, Digest, Fact, Frontier, Header};
use pomodb_core::{ErrorKind, Result};

use crate::host::is_set;
use crate::index::{CommitEntry, Head, Payload, SpaceState, View};
use crate::storage::disk::Storage;
use crate::storage::log::{LogRow, Stamp, damaged_row};

/// An accepted commit's place in the graph.
#[derive(Debug)]
pub struct Admission {
    pub parents: Vec<Head>,
    /// The latest membership commits in its causal past.
    pub seen: Frontier,
}

/// All that a space needs to know of a commit in order to add it to its graph and its indexes.
pub(super) struct NewCommit<'a> {
    pub digest: Digest,
    pub header: &'a Header,
    pub stamp: Stamp,
    pub parents: Vec<Head>,
    /// The latest membership commits among it and its ancestors.
    pub frontier: Frontier,
    pub payload: Payload,
    pub is_revoked: bool,
    pub facts: &'a [Fact],
}

/// What this device can read of a commit's body.
struct Contents {
    payload: Payload,
    facts: Vec<Fact>,
}

impl Contents {
    fn read(facts: Vec<Fact>) -> Contents {
        Contents {
            payload: Payload::Read,
            facts,
        }
    }

    fn unread(payload: Payload) -> Contents {
        Contents {
            payload,
            facts: Vec::new(),
        }
    }
}

impl SpaceState {
    /// Decides whether to accept a commit whose signature holds. A refusal is an error, and `None`
    /// means that the commit is held already.
    pub fn admit(&self, storage: &dyn Storage, commit: &Commit) -> Result<Option<Admission>> {
        let view = View::new(storage, self);
        let head = |digest: &Digest| self.heads.iter().find(|head| head.digest == *digest);
        let named = &commit.header.parents;
        // A child of a head cannot be held, which saves the usual commit a lookup.
        let is_child_of_head = named.iter().any(|parent| head(parent).is_some());
        if !is_child_of_head && view.find_commit(commit.digest())?.is_some() {
            return Ok(None);
        }

        let mut parents = Vec::new();
        for parent in named {
            if let Some(head) = head(parent) {
                parents.push(head.clone());
            } else if let Some(entry) = view.find_commit(*parent)? {
                parents.push(Head::of(&entry));
            } else {
                return Err(ErrorKind::MissingParent.error(format!(
                    "commit {} is refused: its parent {parent} is missing",
                    commit.digest()
                )));
            }
        }
        let frontiers = parents.iter().map(|parent| &parent.frontier);
        let seen = self.roster.merge(frontiers);
        self.roster.authorize(commit, &seen)?;
        Ok(Some(Admission { parents, seen }))
    }

    /// Enters an admitted commit. If this device has just made it, its `own_facts` are passed,
    /// which saves decrypting them.
    pub(super) fn append(
        &mut self,
        storage: &dyn Storage,
        device: &DeviceKey,
        row: &LogRow,
        admission: Admission,
        own_facts: Option<Vec<Fact>>,
    ) -> Result<()> {
        let commit = &row.commit;
        let number = self.commits;
        let parents = admission.parents;
        let mut frontier = admission.seen;

        if let Body::Membership(changes) = &commit.body {
            let witnessed = self.witnessed(storage, changes, &parents)?;
            frontier = Arc::make_mut(&mut self.roster).record(number, commit, frontier, witnessed);
            for change in changes {
                if let Change::Wrap(wrap) = change {
                    self.add_wrap(device, wrap);
                }
            }
        }

        if commit.header.author == device.id() {
            if own_facts.is_some() {
                // A commit made here descends from all of this device's others.
                self.own.clear();
            } else {
                // This one may be from a copy of the replica, and only its parents are certain.
                let is_parent = |own: u64| parents.iter().any(|parent| parent.number == own);
                self.own.retain(|own| !is_parent(*own));
            }
            self.own.push(number);
        }

        let contents = match own_facts {
            Some(facts) => Contents::read(facts),
            None => self.open(device, commit),
        };
        let verdict = self.roster.verdict();
        let author = commit.header.author;
        let counts = self.roster.counts(verdict, number, author, &frontier);
        self.bytes += commit.block().len() as u64;
        self.replay_bytes += commit.block().len();
        let new = NewCommit {
            digest: commit.digest(),
            header: &commit.header,
            stamp: row.stamp,
            parents,
            frontier,
            payload: contents.payload,
            is_revoked: !counts,
            facts: &contents.facts,
        };
        self.insert(storage, new)
    }

    /// The numbers of the commits that a membership commit had seen, if it revokes anybody. The
    /// revocation spares those.
    fn witnessed(
        &self,
        storage: &dyn Storage,
        changes: &[Change],
        parents: &[Head],
    ) -> Result<Vec<Range<u64>>> {
        if !Change::any_revokes(changes) {
            return Ok(Vec::new());
        }
        let parents = parents.iter().map(|parent| parent.number);
        Ok(View::new(storage, self).cut_of(parents)?.ranges())
    }

    /// Adds a commit to the graph and the indexes, without asking whether it is allowed. A what-if
    /// does only this.
    pub(super) fn insert(&mut self, storage: &dyn Storage, commit: NewCommit<'_>) -> Result<()> {
        let number = self.commits;
        let parents: Vec<u64> = commit.parents.iter().map(|parent| parent.number).collect();
        self.heads.retain(|head| !parents.contains(&head.number));
        let floor = if self.heads.is_empty() {
            // It joins all heads, so every commit so far is its ancestor.
            number + 1
        } else {
            let floors = commit.parents.iter().map(|parent| parent.floor);
            floors.max().unwrap_or(0)
        };
        let entry = CommitEntry {
            number,
            digest: commit.digest,
            author: commit.header.author,
            time: commit.header.time,
            epoch: commit.stamp.epoch,
            epoch_time: commit.stamp.time,
            parents,
            floor,
            frontier: commit.frontier,
            payload: commit.payload,
            is_revoked: commit.is_revoked,
            facts: commit.facts.len() as u32,
        };
        let Stamp { epoch, time } = commit.stamp;
        let is_steady =
            |last: &(u64, i64)| *last == (epoch, time) || (is_set(time) && time > last.1);
        self.steady_until = self.steady_until.filter(is_steady).and(Some((epoch, time)));
        self.heads.push(Head::of(&entry));
        self.commits += 1;
        // While no commit is sealed, the first that can be is this one.
        if self.sealed == 0 {
            self.first_sealed = number;
        }
        self.index_commit(None, &entry);
        self.index_facts(storage, &entry, commit.facts)
    }

    /// Tries to read a commit again, if it is sealed, now that a key has arrived.
    pub(super) fn retry_sealed(
        &mut self,
        storage: &dyn Storage,
        device: &DeviceKey,
        number: u64,
    ) -> Result<()> {
        let before = View::new(storage, self).commit(number)?;
        if before.payload != Payload::Sealed {
            return Ok(());
        }
        let row = storage
            .log_row(self.label.number, number)?
            .ok_or_else(|| damaged_row(number, "it is missing"))?;
        let contents = self.open(device, &LogRow::decode(number, &row)?.commit);
        if contents.payload == Payload::Sealed {
            return Ok(());
        }

        self.mark_revised();
        let entry = CommitEntry {
            payload: contents.payload,
            facts: contents.facts.len() as u32,
            ..before.clone()
        };
        self.index_commit(Some(&before), &entry);
        self.index_facts(storage, &entry, &contents.facts)
    }

    /// Decrypts a commit's facts, if this device has the key.
    fn open(&self, device: &DeviceKey, commit: &Commit) -> Contents {
        let key = match &commit.body {
            Body::Membership(_) => return Contents::read(Vec::new()),
            Body::Facts(key_id) => self.key(device, *key_id),
            Body::Newer => None,
        };
        let Some(key) = key else {
            return Contents::unread(Payload::Sealed);
        };
        match commit.open(self.label.id, key) {
            Ok(facts) => Contents::read(facts),
            // It cannot be refused, since devices without the key have accepted it.
            Err(_) => Contents::unread(Payload::Malformed),
        }
    }
}
