//! Reading a space as it is at one moment.

use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::model::{Cid, DeviceId, Document, Role, Value, ValueRef};

use super::past::AsOf;
use crate::database::{Published, Shared};
use crate::index::{CommitStatus, Cut, Index, SpaceState, View};
use crate::types::{Draft, Place, Reading};

/// A space at one moment. Later writes do not change it, and it never blocks them.
///
/// While a snapshot lives, the file cannot reuse the pages that it reads, so drop it when done and
/// come back with [`as_of`](Snapshot::as_of) if need be.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) published: Published,
    pub(crate) space: Arc<SpaceState>,
    pub(crate) cut: Option<Arc<Cut>>,
    /// How the cut was asked for, which is how a query's other spaces are read too.
    pub(crate) as_of: Option<AsOf>,
    pub(crate) epoch: u64,
    /// Last, so that the read has ended if this closes the replica.
    pub(crate) shared: Arc<Shared>,
}

/// A commit, as [`Snapshot::log`] describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogEntry {
    /// The commit's CID.
    pub commit: Cid,
    /// The device that signed it.
    pub author: DeviceId,
    /// The author's clock, in Unix microseconds.
    pub time: i64,
    /// The epoch in which this replica stored it.
    pub epoch: u64,
    /// How many facts it holds: 0 if it changes the membership, or cannot be read.
    pub facts: u64,
    /// Whether its facts count.
    pub status: CommitStatus,
}

/// A fact of a void commit, as [`Snapshot::void_facts`] lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VoidFact {
    /// The fact's CID.
    pub fact: Cid,
    /// Its entity: a string if the name is valid UTF-8, and otherwise bytes.
    pub entity: Value,
    /// The attribute that was edited.
    pub attribute: Value,
    /// The value written, or the element, amount, text or item added. `None` for a removal or a move.
    pub value: Option<Value>,
}

/// The size of a space on this replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SpaceStats {
    /// All stored commits.
    pub commits: u64,
    /// Commits that cannot be read yet.
    pub pending: u64,
    /// Commits whose facts do not count.
    pub void: u64,
    /// Distinct facts that count, superseded or not.
    pub facts: u64,
    /// Slots with differing current values.
    pub conflicts: u64,
}

/// A device that belongs to a space.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Member {
    /// Its ID.
    pub device: DeviceId,
    /// What it may do.
    pub role: Role,
}

impl Snapshot {
    pub(crate) fn new(shared: Arc<Shared>, space: u64) -> Result<Snapshot> {
        // A thread that is in a transaction must not see less than that does.
        if shared.is_own_writer() {
            shared.drain();
        }
        shared
            .current()
            .and_then(|published| Snapshot::of(shared, published, space))
    }

    pub(crate) fn of(shared: Arc<Shared>, published: Published, space: u64) -> Result<Snapshot> {
        let (space, epoch) = (
            published.state.space(space)?.clone(),
            published.state.counters.epoch,
        );
        Ok(Snapshot {
            published,
            space,
            cut: None,
            as_of: None,
            epoch,
            shared,
        })
    }

    pub(crate) fn view(&self) -> View<'_> {
        View {
            cut: self.cut.as_deref(),
            ..View::new(&*self.published.reader, &self.space)
        }
    }

    pub(crate) fn is_what_if(&self) -> bool {
        self.published
            .state
            .space(self.space.label.number)
            .is_ok_and(|stored| stored.commits < self.space.commits)
    }

    pub(crate) fn reading<T>(&self, read: impl FnOnce(Reading<'_>) -> T) -> T {
        read(Reading {
            view: self.view(),
            draft: &Draft::default(),
        })
    }

    /// The single value of a slot: a register's winning write, a text, or a counter's total.
    pub fn get(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
    ) -> Result<Option<Value>> {
        self.reading(|reading| reading.value(Place::new(entity.as_ref(), &attribute.into())))
    }

    /// Whatever a slot holds, lists, sets and nested objects included.
    pub fn read(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
    ) -> Result<Option<Document>> {
        self.reading(|reading| reading.content(Place::new(entity.as_ref(), &attribute.into())))
    }

    /// The replica's epoch at this moment. It advances with each batch of commits that the replica
    /// stores, in any space, and means nothing on another replica.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// The commits that no other descends from, sorted. Replicas with the same heads and keys give
    /// the same answers.
    pub fn heads(&self) -> Result<Vec<Cid>> {
        let mut heads: Vec<Cid> = self
            .view()
            .heads()?
            .iter()
            .map(|head| head.digest.cid())
            .collect();
        heads.sort_unstable();
        Ok(heads)
    }

    /// Every member.
    pub fn members(&self) -> Result<Vec<Member>> {
        Ok(self
            .view()
            .members()?
            .into_iter()
            .map(|(device, role)| Member { device, role })
            .collect())
    }

    /// Every commit, in the order in which this replica stored them, so parents come first.
    pub fn log(&self) -> impl DoubleEndedIterator<Item = Result<LogEntry>> + '_ {
        let view = self.view();
        (0..self.space.commits)
            .filter(move |number| view.sees(*number))
            .map(move |number| {
                let entry = view.commit(number)?;
                let (commit, facts) = (entry.digest.cid(), entry.facts.into());
                Ok(LogEntry {
                    commit,
                    author: entry.author,
                    time: entry.time,
                    epoch: entry.epoch,
                    facts,
                    status: entry.status(),
                })
            })
    }

    /// What a void commit of the [`log`](Snapshot::log) wrote, unless a commit that counts wrote the same.
    /// Nothing for any other commit, or for one that this device cannot read.
    pub fn void_facts(&self, commit: &Cid) -> Result<Vec<VoidFact>> {
        let (view, mut facts) = (self.view().with_void(), Vec::new());
        let Some(number) = super::past::find(view, commit)? else {
            return Ok(facts);
        };
        view.facts_of_commit(number, &mut |found| {
            if let Some((attribute, value)) = found.edit().filter(|_| !found.record.counts()) {
                let (fact, entity) = (
                    found.digest().cid(),
                    ValueRef::entity(found.entity).to_value(),
                );
                facts.push(VoidFact {
                    fact,
                    entity,
                    attribute,
                    value,
                });
            }
            Ok(())
        })?;
        Ok(facts)
    }

    /// Counts of all that the replica held when the snapshot was taken. `as_of` does not narrow them.
    pub fn stats(&self) -> SpaceStats {
        let SpaceState {
            commits,
            pending,
            void,
            ref indexes,
            ..
        } = *self.space;
        SpaceStats {
            commits,
            pending,
            void,
            facts: indexes[Index::Digests]
                .len()
                .saturating_sub(indexes[Index::Voids].len()),
            conflicts: indexes[Index::Conflicts].len(),
        }
    }
}
