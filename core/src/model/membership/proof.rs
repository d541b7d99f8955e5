//! Showing a grant to a peer that has not heard of it.

use super::{Change, Role, Roster};
use crate::model::{Body, Commit, DeviceId, Digest};

impl Roster {
    /// The commits of a chain of grants from the founder to `device`. See [`Roster::check_proof`].
    pub fn proof(&self, device: DeviceId) -> Vec<u64> {
        let verdict = self.verdict();
        let live = self
            .grants_of(device, Role::Relay)
            .filter(|(grant, _)| self.is_live(verdict, device, *grant));
        let own = live.max_by_key(|(_, role)| *role).map(|(grant, _)| grant);
        let chain = std::iter::successors(own, |&number| {
            let event = self.event(number);
            let mut grants = self
                .grants_of(event.author, Role::Admin)
                .map(|(grant, _)| grant);
            grants.rfind(|grant| event.past.contains(grant) && verdict.counts(*grant))
        });
        let mut commits: Vec<u64> = chain.map(|event| self.event(event).commit).collect();
        commits.reverse();
        commits
    }

    /// Whether `chain` shows, by signatures alone, that `device` was granted a role in `space`: it
    /// starts with the space's first commit, and each commit's author is an admin of the one before.
    pub fn check_proof(space: Digest, chain: &[Commit], device: DeviceId) -> bool {
        let granted = |commit: &Commit, member: DeviceId, least: Role| {
            let Body::Membership(changes) = &commit.body else {
                return false;
            };
            changes.iter().any(|change| matches!(change, Change::Grant { device, role } if *device == member && *role >= least))
        };
        chain.first().is_some_and(|first| first.digest() == space)
            && chain
                .last()
                .is_some_and(|last| granted(last, device, Role::Relay))
            && chain
                .windows(2)
                .all(|pair| granted(&pair[0], pair[1].header.author, Role::Admin))
            && chain.iter().all(|commit| commit.verify(space).is_ok())
    }

    /// Whether a checked proof is worth hearing the device's commits for. It is not if the part of it
    /// that is news rests on a grant which is known to have ended.
    pub fn leaves_open(&self, chain: &[Commit], device: DeviceId) -> bool {
        let is_held = |commit: &Commit| {
            self.events
                .iter()
                .any(|event| event.digest == commit.digest())
        };
        let news = chain
            .iter()
            .rposition(is_held)
            .and_then(|last| chain.get(last + 1));
        let (subject, needed) = news.map_or((device, Role::Relay), |commit| {
            (commit.header.author, Role::Admin)
        });
        self.role(subject) >= Some(needed) || self.may_contest(subject)
    }

    /// Whether a revoked admin is senior to all who revoked it, so that a revocation of its own would win.
    /// Refusing to hear it would make the outcome depend on who came first.
    pub fn may_contest(&self, device: DeviceId) -> bool {
        let verdict = self.verdict();
        let admin_grants = |device| {
            self.grants_of(device, Role::Admin)
                .map(|(grant, _)| grant)
                .filter(|grant| verdict.counts(*grant))
        };
        // The grants by which a revocation's author made it.
        let behind = |ender: u32| {
            let event = self.event(ender);
            let is_known = move |other: u32| event.past.contains(&other) && verdict.counts(other);
            admin_grants(event.author).filter(move |grant| {
                is_known(*grant) && !self.enders(event.author, *grant).any(is_known)
            })
        };
        admin_grants(device).any(|grant| {
            let enders = self
                .enders(device, grant)
                .filter(|ender| verdict.counts(*ender));
            enders
                .flat_map(behind)
                .all(|theirs| self.rank(grant) < self.rank(theirs))
        })
    }
}
