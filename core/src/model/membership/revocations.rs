//! Looking back at revocations, to tell what they have cost and what may be worth restoring.

use std::collections::BTreeMap;

use super::roster::Event;
use super::{Change, EventNumber, Frontier, Role, Roster, Verdict};
use crate::model::DeviceId;

/// A revocation of one device that counts.
#[derive(Clone, Copy, Debug)]
pub struct Revocation<'a> {
    roster: &'a Roster,
    event: EventNumber,
    device: DeviceId,
}

impl Revocation<'_> {
    fn event(&self) -> &Event {
        self.roster.event(self.event)
    }

    /// The replica's own number for its commit.
    pub fn commit(&self) -> u64 {
        self.event().commit
    }

    pub fn author(&self) -> DeviceId {
        self.event().author
    }

    /// The role that it granted the device instead.
    pub fn role_left(&self) -> Option<Role> {
        Change::role_granted(&self.event().changes, self.device)
    }

    pub fn has_seen(&self, commit: u64) -> bool {
        self.event().has_witnessed(commit)
    }

    /// Which events counted on its author's replica, once it was made.
    pub fn verdict(&self) -> Verdict {
        self.roster.resolve(&Frontier(vec![self.event]))
    }
}

/// What a void event did to a device's role.
#[derive(Clone, Copy, Debug)]
pub struct VoidChange {
    /// The replica's own number for the commit.
    pub commit: u64,
    pub author: DeviceId,
    pub device: DeviceId,
    /// `None` if it only revoked.
    pub role: Option<Role>,
    pub current_role: Option<Role>,
}

impl Roster {
    /// The revocations of `device` that count, and that a commit with this `frontier` had not seen.
    pub fn revocations_since(
        &self,
        device: DeviceId,
        frontier: &Frontier,
    ) -> impl Iterator<Item = Revocation<'_>> {
        self.revocations(device)
            .filter(|&event| self.verdict().counts(event) && !self.includes(frontier, event))
            .map(move |event| Revocation {
                roster: self,
                event,
                device,
            })
    }

    /// Each author's last void change to each device, in the past of `frontier`, where making it
    /// again would change something and overrule nobody.
    pub fn void_changes(&self, frontier: &Frontier) -> Vec<VoidChange> {
        let verdict = self.verdict_at(frontier);
        let mut last_events = BTreeMap::new();
        for &number in &verdict.void {
            let event = self.event(number);
            for change in &event.changes {
                if let Change::Grant { device, .. } | Change::Revoke(device) = *change {
                    last_events.insert((event.author, device), number);
                }
            }
        }

        let mut changes = Vec::new();
        for ((author, device), number) in last_events {
            if self.is_worth_repeating(&verdict, number, device) {
                let event = self.event(number);
                changes.push(VoidChange {
                    commit: event.commit,
                    author,
                    device,
                    role: Change::role_granted(&event.changes, device),
                    current_role: self.role_by(&verdict, device),
                });
            }
        }
        changes
    }

    fn is_worth_repeating(&self, verdict: &Verdict, number: EventNumber, device: DeviceId) -> bool {
        let event = self.event(number);
        let held = self.role_by(verdict, device);
        let wanted = Change::role_granted(&event.changes, device);
        let would_change = if event.changes.contains(&Change::Revoke(device)) {
            held > wanted
        } else {
            held < wanted
        };

        let grants = self.grants_of(device, Role::Relay).map(|grant| grant.event);
        let mut decisions = grants.chain(self.revocations(device));
        let is_overruled =
            decisions.any(|other| verdict.counts(other) && !self.has_seen(number, other));
        // Of two admins who revoked each other, the loser's revocation is void with good reason.
        let is_against_winner = self
            .revocations(event.author)
            .any(|other| verdict.counts(other) && self.event(other).author == device);
        would_change && !is_overruled && !is_against_winner
    }
}
