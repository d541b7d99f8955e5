//! What a space says of itself: its commits, its void facts, its members and its size.

use pomodb_core::Result;
use pomodb_core::model::{Cid, DeviceId, Role, Value, ValueRef};

use super::past::commit_number;
use crate::index::{CommitStatus, Index, SpaceState, View};

/// A commit, as [`Snapshot::log`](crate::Snapshot::log) describes it.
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

/// A fact of a void commit, as [`Snapshot::void_facts`](crate::Snapshot::void_facts) lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VoidFact {
    /// The fact's CID.
    pub fact: Cid,
    /// Its entity: a string if the name is valid UTF-8, and otherwise bytes.
    pub entity: Value,
    /// The attribute that was edited.
    pub attribute: Value,
    /// The value written, or the element, amount, text or item added. `None` for a removal or a
    /// move.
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

/// The commits that the view shows, in the order in which they were stored.
pub fn entries(view: View<'_>) -> impl DoubleEndedIterator<Item = Result<LogEntry>> + '_ {
    let shown = (0..view.space.commits).filter(move |number| view.sees(*number));
    shown.map(move |number| {
        let entry = view.commit(number)?;
        Ok(LogEntry {
            commit: entry.digest.cid(),
            author: entry.author,
            time: entry.time,
            epoch: entry.epoch,
            facts: entry.facts.into(),
            status: entry.status(),
        })
    })
}

/// Sorted, so that they compare equal between replicas.
pub fn heads(view: View<'_>) -> Result<Vec<Cid>> {
    let mut heads: Vec<Cid> = view.heads()?.iter().map(|head| head.digest.cid()).collect();
    heads.sort_unstable();
    Ok(heads)
}

pub fn members(view: View<'_>) -> Result<Vec<Member>> {
    let members = view.members()?.into_iter();
    Ok(members
        .map(|(device, role)| Member { device, role })
        .collect())
}

/// The edits of a commit that do not count.
pub fn void_facts(view: View<'_>, commit: &Cid) -> Result<Vec<VoidFact>> {
    let view = view.with_void();
    let Some(number) = commit_number(view, commit)? else {
        return Ok(Vec::new());
    };
    let mut facts = Vec::new();
    view.facts_of_commit(number, &mut |found| {
        if let Some((attribute, value)) = found.edit()
            && !found.record.counts()
        {
            facts.push(VoidFact {
                fact: found.digest().cid(),
                entity: ValueRef::entity(found.entity).to_value(),
                attribute,
                value,
            });
        }
        Ok(())
    })?;
    Ok(facts)
}

pub fn stats(space: &SpaceState) -> SpaceStats {
    // Void facts are indexed like any other, and listed apart as well.
    let all_facts = space.indexes[Index::Digests].len();
    let void_facts = space.indexes[Index::Voids].len();
    SpaceStats {
        commits: space.commits,
        pending: space.pending,
        void: space.void,
        facts: all_facts.saturating_sub(void_facts),
        conflicts: space.indexes[Index::Conflicts].len(),
    }
}
