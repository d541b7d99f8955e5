//! How a commit enters a space.

use std::sync::Arc;

use pomodb_core::model::{Body, Change, Commit, DeviceKey, Digest, Fact, Frontier, Header};
use pomodb_core::{ErrorKind, Result};

use crate::index::{CommitEntry, CommitStatus, Head, Payload, SpaceState, Update, View};
use crate::storage::disk::Storage;
use crate::storage::log::{LogRow, Stamp, damaged_row};
/// An accepted commit's place in the graph.
#[derive(Debug)]
pub struct Admission {
    pub parents: Vec<Head>,
    pub seen: Frontier,
}

impl SpaceState {
    /// Decides whether to accept a commit whose signature holds. `None` if it is held already.
    pub fn admit(&self, storage: &dyn Storage, commit: &Commit) -> Result<Option<Admission>> {
        let view = View::new(storage, self);
        let head = |digest: &Digest| self.heads.iter().find(|head| head.digest == *digest);
        // A child of a head cannot be held, which saves the usual commit a lookup.
        if !commit
            .header
            .parents
            .iter()
            .any(|parent| head(parent).is_some())
            && view.find_commit(commit.digest())?.is_some()
        {
            return Ok(None);
        }
        let mut parents = Vec::new();
        for parent in &commit.header.parents {
            parents.push(match head(parent) {
                Some(head) => head.clone(),
                None => Head::of(&view.find_commit(*parent)?.ok_or_else(|| {
                    ErrorKind::MissingParent.error(format!(
                        "commit {} is refused: its parent {parent} is missing",
                        commit.digest()
                    ))
                })?),
            });
        }
        let seen = self
            .roster
            .merge(parents.iter().map(|parent| &parent.frontier));
        self.roster.authorize(commit, &seen)?;
        Ok(Some(Admission { parents, seen }))
    }

    /// Enters an admitted commit. Its author passes the `facts`, which saves decrypting them.
    pub fn append(
        &mut self,
        storage: &dyn Storage,
        device: &DeviceKey,
        row: &LogRow,
        mut admission: Admission,
        facts: Option<Vec<Fact>>,
    ) -> Result<()> {
        let commit = &row.commit;
        if let Body::Membership(changes) = &commit.body {
            let past = || {
                View::new(storage, self)
                    .cut_of(admission.parents.iter().map(|parent| parent.number))
            };
            let witnessed = if Change::any_revokes(changes) {
                past()?.ranges()
            } else {
                Vec::new()
            };
            admission.seen = Arc::make_mut(&mut self.roster).record(
                self.commits,
                commit,
                admission.seen,
                witnessed,
            );
            for change in changes {
                if let Change::Wrap(wrap) = change {
                    self.learn(device, wrap);
                }
            }
        }
        if commit.header.author == device.id() {
            // A commit made here descends from all of these. One from a copy may not.
            self.own.retain(|own| {
                facts.is_none() && admission.parents.iter().all(|parent| parent.number != *own)
            });
            self.own.push(self.commits);
        }
        let (payload, facts) =
            facts.map_or_else(|| self.open(device, commit), |facts| (Payload::Read, facts));
        let counts = self.roster.counts(
            self.roster.verdict(),
            self.commits,
            commit.header.author,
            &admission.seen,
        );
        self.bytes += commit.block().len() as u64;
        self.replay_bytes += commit.block().len();
        self.record(
            storage,
            (commit.digest(), &commit.header),
            row.stamp,
            admission,
            (payload, !counts),
            &facts,
        )
    }

    /// Enters a commit without asking whether it is allowed. A what-if does only this.
    pub fn record(
        &mut self,
        storage: &dyn Storage,
        (digest, header): (Digest, &Header),
        stamp: Stamp,
        Admission { parents, seen }: Admission,
        (payload, is_revoked): (Payload, bool),
        facts: &[Fact],
    ) -> Result<()> {
        let number = self.commits;
        self.heads
            .retain(|head| parents.iter().all(|parent| parent.number != head.number));
        let inherited = parents.iter().map(|parent| parent.floor).max().unwrap_or(0);
        let entry = CommitEntry {
            number,
            digest,
            author: header.author,
            time: header.time,
            epoch: stamp.epoch,
            epoch_time: stamp.time,
            parents: parents.iter().map(|parent| parent.number).collect(),
            floor: if self.heads.is_empty() {
                number + 1
            } else {
                inherited
            },
            frontier: seen,
            payload,
            is_revoked,
            facts: facts.len() as u32,
        };
        self.heads.push(Head::of(&entry));
        self.commits += 1;
        if self.sealed == 0 {
            self.first_sealed = number;
        }
        self.index(storage, None, &entry, facts)
    }

    fn open(&self, device: &DeviceKey, commit: &Commit) -> (Payload, Vec<Fact>) {
        match &commit.body {
            Body::Membership(_) => (Payload::Read, Vec::new()),
            Body::Facts(key) if let Some(key) = self.key(device, *key) => commit
                .open(self.label.id, key)
                .map_or((Payload::Malformed, Vec::new()), |facts| {
                    (Payload::Read, facts)
                }),
            Body::Facts(_) | Body::Newer => (Payload::Sealed, Vec::new()),
        }
    }

    fn index(
        &mut self,
        storage: &dyn Storage,
        before: Option<&CommitEntry>,
        entry: &CommitEntry,
        facts: &[Fact],
    ) -> Result<()> {
        self.index_commit(before, entry);
        let view = View::new(storage, self);
        if entry.is_revoked || view.touches_void(facts)? {
            let (update, copies) = Update::register(view, entry.number, facts)?;
            self.indexes.apply(update);
            return self.settle(
                storage,
                None,
                facts.iter().map(Fact::digest).collect(),
                &copies,
            );
        }
        let update = Update::facts(view, entry.number, facts)?;
        self.indexes.apply(update);
        Ok(())
    }

    /// Indexes a new commit, or the new status of one that was `before`.
    pub fn index_commit(&mut self, before: Option<&CommitEntry>, entry: &CommitEntry) {
        let counts = |entry: &CommitEntry| {
            [
                entry.status() == CommitStatus::Pending,
                entry.status() == CommitStatus::Void,
                entry.payload == Payload::Sealed,
            ]
            .map(u64::from)
        };
        let changes = before.map_or([0; 3], counts).into_iter().zip(counts(entry));
        for (total, (old, new)) in [&mut self.pending, &mut self.void, &mut self.sealed]
            .into_iter()
            .zip(changes)
        {
            *total = *total + new - old;
        }
        self.indexes.apply(Update::commit(before, entry));
    }

    /// Notes that earlier commits have changed their meaning.
    pub fn revise(&mut self) {
        self.revision = self.commits;
    }

    /// Tries one commit again, now that a key has arrived.
    pub fn retry(&mut self, storage: &dyn Storage, device: &DeviceKey, number: u64) -> Result<()> {
        let before = View::new(storage, self).commit(number)?;
        if before.payload != Payload::Sealed {
            return Ok(());
        }
        let row = storage
            .log_row(self.label.number, number)?
            .ok_or_else(|| damaged_row(number, "it is missing"))?;
        let (payload, facts) = self.open(device, &LogRow::decode(number, &row)?.commit);
        if payload == Payload::Sealed {
            return Ok(());
        }
        self.revise();
        self.index(
            storage,
            Some(&before),
            &CommitEntry {
                payload,
                facts: facts.len() as u32,
                ..before.clone()
            },
            &facts,
        )
    }
}
