//! Why a commit is void.
//!
//! A void commit stays in the graph and is synced like any other, but its facts, grants and
//! revocations have no effect. An accepted commit is void for one of three reasons:
//!
//! 1. Its author was revoked by an admin who had not seen it.
//! 2. The grant to its author is in a commit that is void itself.
//! 3. Its payload is malformed. [`Commit::open`](crate::model::Commit::open) finds that, on a
//!    replica that has the key, and membership plays no part in it.
//!
//! The first two are one rule:
//!
//! > A commit *counts* through a grant that counts, unless a revocation that counts ended that
//! > grant without having the commit in its causal past.
//!
//! The grant must lie in the commit's past, and give its author the role that the commit needs. If
//! there are several such grants, one is enough. Clocks and the order of arrival decide nothing.
//!
//! # A revocation and a concurrent write
//!
//! Ann revokes Bob, while Bob, who is offline, goes on writing. Parents are to the left:
//!
//! ```text
//!                ┌── R            G        Ann grants Bob the role of writer
//!   G ── b1 ─────┤                b1, b2   Bob writes
//!                └── b2 ── c      R        Ann revokes Bob
//!                                 c        Cat, another writer, writes
//! ```
//!
//! - `b1` counts. `R` ends the grant `G`, but has `b1` in its past.
//! - `b2` is accepted, since in its own past Bob is a writer. On a replica that lacks `R` it even
//!   counts. Once `R` arrives it is void, since `R` ends `G` and had not seen `b2`. Bob gains
//!   nothing by backdating: he chooses his own parents and time, but not the past of `R`.
//! - `c` counts, through Cat's own grant. Descending from a void commit does no harm.
//! - A commit of Bob's that descends from `R` is not void but refused: see `acceptance`.
//!
//! Had Bob been an admin, and `b2` a grant to Dan, then Dan's commits would be void by reason 2.
//! Granting Bob a role again would not bring `b2` back, since the new grant is not in its past.
//!
//! # Two admins who revoke each other
//!
//! Revocations are commits too, so they fall under the same rule, and it can go in a circle:
//!
//! ```text
//!                  ┌── 3          0   Ann founds the space     3   Bob revokes Cat
//!   0 ── 1 ── 2 ───┤              1   Ann makes Bob an admin   4   Cat revokes Bob
//!                  └── 4          2   Ann makes Cat an admin
//! ```
//!
//! Event 3 counts unless 4 does, and 4 counts unless 3 does. Seniority breaks the tie:
//!
//! > In a circle that depends on nothing else undecided, the event with the most senior grant
//! > counts, and the revocations that threaten it do not.
//!
//! A grant is *senior* to another if the longest chain of membership commits before it is shorter,
//! and then if its commit's digest is less. Bob's grant has one event before it and Cat's has two,
//! so 3 counts, 4 is void, and Bob stays. Nobody can make a grant that is senior to their own,
//! however they backdate it, because their own must lie in its past.
//!
//! Seniority only breaks circles. If Ann also revokes Bob without having seen 3, then 3 is void by
//! the rule itself, so 4 counts and Cat stays. The founder cannot be revoked, so a circle never
//! voids what Ann does.
//!
//! # In the code
//!
//! A [`Verdict`] lists the membership events that are void, and `resolution` works it out. Nothing
//! in the rule depends on a commit of facts, so [`Roster::counts`] can then decide each of those by
//! itself. When a new event changes the verdict, [`Roster::first_difference`] tells the store which
//! commits to look at again.

use std::collections::BTreeSet;

use super::ancestry::Past;
use super::roster::Grant;
use super::{EventNumber, Frontier, Role, Roster};
use crate::model::DeviceId;

/// Which of the events in some causal past count.
#[derive(Clone, Debug, Default)]
pub struct Verdict {
    /// The events in that past. Any other is treated as if it had not happened.
    pub(super) scope: Past,
    /// The events in the scope that do not count.
    pub(super) void: BTreeSet<EventNumber>,
}

impl Verdict {
    pub(super) fn counts(&self, event: EventNumber) -> bool {
        self.scope.contains(&event) && !self.void.contains(&event)
    }
}

impl Roster {
    /// Whether an accepted commit counts, given the replica's `number` for it, and its frontier.
    pub fn counts(
        &self,
        verdict: &Verdict,
        number: u64,
        author: DeviceId,
        frontier: &Frontier,
    ) -> bool {
        // The verdict has decided the membership commits already. Events and commits are both
        // numbered in their order of arrival, so the events are sorted by commit.
        let as_event = self
            .events
            .binary_search_by_key(&number, |event| event.commit);
        if let Ok(event) = as_event {
            return verdict.counts(event as EventNumber);
        }

        let voids_commit = |revocation: EventNumber| {
            verdict.counts(revocation) && !self.event(revocation).has_witnessed(number)
        };
        self.grants_of(author, Role::Writer).any(|grant| {
            verdict.counts(grant.event)
                && self.includes(frontier, grant.event)
                && !self
                    .revocations_ending(author, grant.event)
                    .any(voids_commit)
        })
    }

    /// If the verdicts differ on anything, a number below which they decide every commit alike.
    pub fn first_difference(&self, earlier: &Verdict, later: &Verdict) -> Option<u64> {
        // A revocation that starts or stops counting affects only commits that it had not seen.
        let by_revocations = self
            .all_revocations()
            .filter(|&revocation| earlier.counts(revocation) != later.counts(revocation))
            .map(|revocation| self.first_unseen(revocation));

        // An event that turns void, or counts again, affects itself and the commits that rest on
        // its grants, which all come after it.
        let by_changed_events = earlier
            .void
            .symmetric_difference(&later.void)
            .filter(|event| earlier.scope.contains(event))
            .map(|&event| self.event(event).commit);

        by_revocations.chain(by_changed_events).min()
    }

    /// A number below which no commit can be void for want of a grant, unless none can.
    pub fn first_unseen_by_a_revocation(&self) -> Option<u64> {
        let revocations = self.all_revocations();
        revocations
            .map(|revocation| self.first_unseen(revocation))
            .min()
    }

    /// A revocation has seen commit 0, so the first that it had not is where its first range ends.
    fn first_unseen(&self, revocation: EventNumber) -> u64 {
        let witnessed = &self.event(revocation).witnessed;
        witnessed.first().map_or(0, |&(_, end)| end)
    }

    /// The greatest role that `device` has by `verdict`, if it has any.
    pub(super) fn role_by(&self, verdict: &Verdict, device: DeviceId) -> Option<Role> {
        let grants = self.grants_in_force(verdict, device);
        grants.map(|grant| grant.role).max()
    }

    /// The grants to `device` that count, and that no revocation which counts has ended.
    pub(super) fn grants_in_force(
        &self,
        verdict: &Verdict,
        device: DeviceId,
    ) -> impl Iterator<Item = Grant> {
        self.grants_of(device, Role::Relay).filter(move |grant| {
            verdict.counts(grant.event)
                && !self
                    .revocations_ending(device, grant.event)
                    .any(|revocation| verdict.counts(revocation))
        })
    }
}
