//! Showing a grant to a peer that does not know of it.
//!
//! A device syncs a space only with its members, but learns of new members only by syncing. So a
//! new member would be stuck with any peer that has not yet got its grant. It shows a *proof*
//! instead: the chain of grants that leads from the space's first commit to its own.
//!
//! ```text
//!   commit   signed by   says                    checked against
//!   0        Ann         Ann is an admin         its digest is the space's ID
//!   1        Ann         Bob is an admin         0 makes Ann an admin
//!   2        Bob         Dan is a writer         1 makes Bob an admin
//! ```
//!
//! Dan shows these three to Cat, who holds only 0 and 1. [`Roster::check_proof`] needs nothing but
//! the chain and the space's ID. Signatures cannot show that nobody has been revoked since, so
//! [`Roster::is_proof_plausible`] then compares the chain with what Cat knows. Commit 2 is the
//! first that is new to her, so it all rests on whether she still takes Bob for an admin.
//!
//! Even then a proof does not make Dan a member. It lets him hand over his commits, and he gets
//! Cat's only if his grant is in force once she has stored them.

use super::{Change, EventNumber, Role, Roster};
use crate::model::{Commit, DeviceId, Digest};

impl Roster {
    /// The numbers of the commits in a chain of grants from the founder to `device`. It is empty
    /// if the device is no member.
    pub fn proof(&self, device: DeviceId) -> Vec<u64> {
        let chain = self.chain_of_grants(device).into_iter();
        chain.map(|event| self.event(event).commit).collect()
    }

    /// The events of a device's [`proof`](Roster::proof).
    pub(super) fn chain_of_grants(&self, device: DeviceId) -> Vec<EventNumber> {
        let in_force = self.grants_in_force(self.verdict(), device);
        let greatest = in_force.max_by_key(|grant| grant.role);
        greatest.map_or_else(Vec::new, |grant| self.chain_to(grant.event))
    }

    /// The events from the first to `last`, of which each makes the next one's author an admin.
    pub(super) fn chain_to(&self, last: EventNumber) -> Vec<EventNumber> {
        // The walk goes backwards, and ends at the first event, which has nothing in its past.
        let grant_behind = |&event: &EventNumber| {
            let grants = self.grants_of(self.event(event).author, Role::Admin);
            let mut events = grants.map(|grant| grant.event);
            events.rfind(|&grant| self.has_seen(event, grant) && self.verdict().counts(grant))
        };
        let mut chain: Vec<_> = std::iter::successors(Some(last), grant_behind).collect();
        chain.reverse();
        chain
    }

    /// Whether `chain` shows, by signatures alone, that `device` was granted a role in `space`.
    pub fn check_proof(space: Digest, chain: &[Commit], device: DeviceId) -> bool {
        let last = chain.last();
        last.is_some_and(|last| grants(last, device, Role::Relay)) && is_chain(space, chain)
    }

    /// Whether a checked proof is reason enough to take the device's commits. It is not if the part
    /// of it that is new here rests on a grant which is known to have ended.
    pub fn is_proof_plausible(&self, chain: &[Commit], device: DeviceId) -> bool {
        let may_have =
            |device, needed| self.role(device) >= Some(needed) || self.may_contest(device);
        match self.first_new(chain) {
            Some(commit) => may_have(commit.header.author, Role::Admin),
            // The proof brings nothing new, so the roster knows best.
            None => may_have(device, Role::Relay),
        }
    }

    /// The commit of a chain that follows the last one which this roster holds.
    pub(super) fn first_new<'c>(&self, chain: &'c [Commit]) -> Option<&'c Commit> {
        let is_held = |commit: &Commit| self.number_of(commit.digest()).is_some();
        chain.get(chain.iter().rposition(is_held)? + 1)
    }

    /// Whether a revoked admin is senior to all who revoked it, so that a revocation of its own
    /// would win. Its commits must still be taken: refusing them would make the outcome depend on
    /// which of the two admins reached a replica first.
    pub fn may_contest(&self, device: DeviceId) -> bool {
        let verdict = self.verdict();
        self.counting_admin_grants(device).any(|own| {
            self.revocations_ending(device, own)
                .filter(|&revocation| verdict.counts(revocation))
                .flat_map(|revocation| self.grants_behind(revocation))
                .all(|theirs| self.rank(own) < self.rank(theirs))
        })
    }

    /// Whether `admin` would win if it and `other` revoked each other, as far as this roster knows.
    pub fn is_senior(&self, admin: DeviceId, other: DeviceId) -> bool {
        let seniority = |device| {
            let grants = self.grants_in_force(self.verdict(), device);
            let as_admin = grants.filter(|grant| grant.role == Role::Admin);
            as_admin.map(|grant| self.rank(grant.event)).min()
        };
        seniority(admin).is_some_and(|own| seniority(other).is_none_or(|theirs| own < theirs))
    }

    /// The events that count and make `device` an admin, whether or not those grants have ended.
    pub(super) fn counting_admin_grants(
        &self,
        device: DeviceId,
    ) -> impl Iterator<Item = EventNumber> {
        let verdict = self.verdict();
        self.grants_of(device, Role::Admin)
            .map(|grant| grant.event)
            .filter(|&grant| verdict.counts(grant))
    }

    /// The grants by which a revocation's author was an admin when it made that revocation.
    fn grants_behind(&self, revocation: EventNumber) -> impl Iterator<Item = EventNumber> {
        let verdict = self.verdict();
        let event = self.event(revocation);
        let was_known =
            move |other: EventNumber| self.has_seen(revocation, other) && verdict.counts(other);
        // A grant that had ended by then gives no seniority.
        self.counting_admin_grants(event.author)
            .filter(move |&grant| {
                was_known(grant) && !self.revocations_ending(event.author, grant).any(was_known)
            })
    }
}

/// Whether `chain` starts with the first commit of `space`, each commit makes the next one's author
/// an admin, and all signatures hold.
pub(super) fn is_chain(space: Digest, chain: &[Commit]) -> bool {
    let empowers_next = |pair: &[Commit]| grants(&pair[0], pair[1].header.author, Role::Admin);
    // Signatures are the slow part, so they come last.
    chain.first().is_some_and(|first| first.digest() == space)
        && chain.windows(2).all(empowers_next)
        && chain.iter().all(|commit| commit.verify(space).is_ok())
}

/// Whether `commit` grants `member` the role `least` or a greater one.
fn grants(commit: &Commit, member: DeviceId, least: Role) -> bool {
    Change::role_granted(commit.body.changes(), member) >= Some(least)
}
