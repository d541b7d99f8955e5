//! All accepted membership commits of a space.
//!
//! Membership commits are few, so a [`Roster`] holds them all in memory, as *events* numbered in
//! their order of arrival. It also indexes what they say by device:
//!
//! ```text
//!   event 0   Ann grants Ann admin               grants        Ann: 0 (admin)
//!   event 1   Ann grants Bob writer                            Bob: 1 (writer), 2 (reader)
//!   event 2   Ann revokes Bob, grants reader     revocations   Bob: 2
//! ```
//!
//! A revocation *ends* the grants to its device that lie in its causal past, and no others. Event 2
//! ends Bob's grant in event 1, but not the one that it makes itself, so Bob is now a reader.
//!
//! The roster only records, and never forgets an event. Which events count is for a [`Verdict`] to
//! say. A checkpoint stores the events alone, and the rest is rebuilt from them.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::ancestry::Ancestry;
use super::{Change, EventNumber, Frontier, Keyring, Role, Verdict};
use crate::model::{Commit, DeviceId, Digest, KeyId, Wrap};

/// An accepted membership commit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Event {
    /// The replica's own number for the commit.
    pub commit: u64,
    pub digest: Digest,
    pub author: DeviceId,
    /// The latest events before this one.
    seen: Frontier,
    pub changes: Vec<Change>,
    /// For a revocation, the numbers of the commits in its causal past: each range's start and end.
    pub witnessed: Vec<(u64, u64)>,
}

impl Event {
    /// Whether this revocation has the commit with this number in its causal past.
    pub fn has_witnessed(&self, commit: u64) -> bool {
        let range = self.witnessed.partition_point(|&(_, end)| end <= commit);
        self.witnessed
            .get(range)
            .is_some_and(|&(start, _)| start <= commit)
    }

    fn wraps(&self) -> impl Iterator<Item = &Wrap> {
        self.changes.iter().filter_map(|change| match change {
            Change::Wrap(wrap) => Some(wrap),
            _ => None,
        })
    }
}

/// A role that an event gave to a device.
#[derive(Clone, Copy, Debug)]
pub(super) struct Grant {
    pub event: EventNumber,
    pub role: Role,
}

/// A key, and the event that introduced it.
#[derive(Clone, Copy, Debug)]
pub(super) struct IntroducedKey {
    pub event: EventNumber,
    pub key: KeyId,
}

/// An event's place in an order on which all replicas agree. The lower, the more senior.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    depth: u32,
    digest: Digest,
}

/// The membership of a space: every accepted membership commit, whether or not it counts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Vec<Event>", into = "Vec<Event>")]
pub struct Roster {
    pub(super) events: Vec<Event>,
    pub(super) ancestry: Ancestry,
    /// The grants to each device, oldest first, and at most one from each event.
    grants: BTreeMap<DeviceId, Vec<Grant>>,
    /// The events that revoke each device, oldest first.
    revocations: BTreeMap<DeviceId, Vec<EventNumber>>,
    /// Oldest first.
    pub(super) keys: Vec<IntroducedKey>,
    /// This and the keyring are worked out on first use, and forgotten when an event arrives.
    verdict: OnceLock<Verdict>,
    keyring: OnceLock<Keyring>,
}

/// Recording events.
impl Roster {
    /// Records an authorized membership commit under the replica's `number` for it, and returns the
    /// frontier of what follows it. If it revokes, `witnessed` are the commits in its causal past.
    pub fn record(
        &mut self,
        number: u64,
        commit: &Commit,
        seen: Frontier,
        witnessed: Vec<Range<u64>>,
    ) -> Frontier {
        let witnessed = witnessed.into_iter().map(|range| (range.start, range.end));
        self.push(Event {
            commit: number,
            digest: commit.digest(),
            author: commit.header.author,
            seen,
            changes: commit.body.changes().to_vec(),
            witnessed: witnessed.collect(),
        })
    }

    fn push(&mut self, event: Event) -> Frontier {
        let number = self.events.len() as EventNumber;
        for change in &event.changes {
            self.index_change(number, change);
        }
        self.ancestry.push(&event.seen);
        self.events.push(event);
        self.verdict = OnceLock::new();
        self.keyring = OnceLock::new();
        Frontier(vec![number])
    }

    fn index_change(&mut self, event: EventNumber, change: &Change) {
        // A commit may repeat a change, which must not multiply the work of a verdict. So an event
        // leaves each device at most one grant, with the greatest role, and one revocation.
        match *change {
            Change::Grant { device, role } => {
                let grants = self.grants.entry(device).or_default();
                match grants.last_mut() {
                    Some(last) if last.event == event => last.role = last.role.max(role),
                    _ => grants.push(Grant { event, role }),
                }
            }
            Change::Revoke(device) => {
                let revocations = self.revocations.entry(device).or_default();
                if revocations.last() != Some(&event) {
                    revocations.push(event);
                }
            }
            Change::Key(key) => self.keys.push(IntroducedKey { event, key }),
            Change::Wrap(_) => {}
        }
    }
}

/// Frontiers, and the order of events.
impl Roster {
    pub(super) fn event(&self, number: EventNumber) -> &Event {
        &self.events[number as usize]
    }

    /// What a commit has seen whose parents have these frontiers.
    pub fn merge<'a>(&self, frontiers: impl Iterator<Item = &'a Frontier> + Clone) -> Frontier {
        // The usual case: a parent has seen every event, so the others can add nothing.
        let latest = self.ancestry.latest();
        if frontiers.clone().any(|frontier| frontier == latest) {
            return latest.clone();
        }
        let union: BTreeSet<EventNumber> = frontiers
            .flat_map(|frontier| &frontier.0)
            .copied()
            .collect();
        self.ancestry.latest_among(Vec::from_iter(union))
    }

    /// Whether `other` lies in the causal past of `event`, which does not include itself.
    pub(super) fn has_seen(&self, event: EventNumber, other: EventNumber) -> bool {
        // A verdict asks each revocation about many events, and a revocation knows its past.
        if !self.event(event).witnessed.is_empty() {
            return self.event(event).has_witnessed(self.event(other).commit);
        }
        event != other && self.ancestry.reaches(event, other)
    }

    /// Whether `event` is in `frontier` or in its past.
    pub(super) fn includes(&self, frontier: &Frontier, event: EventNumber) -> bool {
        let mut latest = frontier.0.iter();
        latest.any(|&latest| latest == event || self.has_seen(latest, event))
    }

    /// The commits that a new commit must descend from to have seen all of the membership.
    pub fn latest_commits(&self) -> impl Iterator<Item = u64> + '_ {
        let latest = self.ancestry.latest().0.iter();
        latest.map(|event| self.event(*event).commit)
    }

    pub(super) fn rank(&self, number: EventNumber) -> Rank {
        Rank {
            depth: self.ancestry.depth(number),
            digest: self.event(number).digest,
        }
    }
}

/// What the events say, whether or not they count.
impl Roster {
    /// The author of the space's first commit, once that has been recorded.
    pub fn founder(&self) -> Option<DeviceId> {
        self.events.first().map(|first| first.author)
    }

    /// The founder, and then any other admin that the first commit names.
    pub fn first_admins(&self) -> impl Iterator<Item = DeviceId> {
        let first = self.events.first().into_iter();
        first.flat_map(|first| Change::admins_named(&first.changes, first.author))
    }

    /// The founder, if it founded the space for another device, as only a recovery key does.
    pub fn recovery_key(&self) -> Option<DeviceId> {
        self.first_admins().nth(1).and(self.founder())
    }

    pub fn was_ever_granted(&self, device: DeviceId) -> bool {
        self.grants.contains_key(&device)
    }

    /// Every device that has been granted a role in the past of `frontier`.
    pub fn ever_granted(&self, frontier: &Frontier) -> Vec<DeviceId> {
        let is_seen = |grant: &Grant| self.includes(frontier, grant.event);
        let granted = self
            .grants
            .iter()
            .filter(|(_, grants)| grants.iter().any(is_seen));
        granted.map(|(device, _)| *device).collect()
    }

    /// The event whose commit has this digest.
    pub(super) fn number_of(&self, commit: Digest) -> Option<EventNumber> {
        let position = self
            .events
            .iter()
            .position(|event| event.digest == commit)?;
        Some(position as EventNumber)
    }

    /// The events that revoke `device`, oldest first.
    pub(super) fn revocations(
        &self,
        device: DeviceId,
    ) -> impl DoubleEndedIterator<Item = EventNumber> {
        self.revocations.get(&device).into_iter().flatten().copied()
    }

    /// The number, digest, author and changes of each membership commit, oldest first.
    pub fn commits(&self) -> impl Iterator<Item = (u64, Digest, DeviceId, &[Change])> {
        let events = self.events.iter();
        events.map(|event| (event.commit, event.digest, event.author, &event.changes[..]))
    }

    /// The grants to `device` of the role `least` or a greater one, oldest first.
    pub(super) fn grants_of(
        &self,
        device: DeviceId,
        least: Role,
    ) -> impl DoubleEndedIterator<Item = Grant> {
        let grants = self.grants.get(&device).into_iter().flatten();
        grants.copied().filter(move |grant| grant.role >= least)
    }

    /// The revocations that, if they count, end what the event `grant` gave to `device`.
    pub(super) fn revocations_ending(
        &self,
        device: DeviceId,
        grant: EventNumber,
    ) -> impl DoubleEndedIterator<Item = EventNumber> {
        self.revocations(device)
            .filter(move |revocation| self.has_seen(*revocation, grant))
    }

    /// Every event that revokes, once for each device that it revokes.
    pub(super) fn all_revocations(&self) -> impl Iterator<Item = EventNumber> {
        self.revocations.values().flatten().copied()
    }

    /// How often a device has been revoked or demoted, whether or not that counts.
    pub fn revocations_of(&self, device: DeviceId) -> usize {
        self.revocations.get(&device).map_or(0, Vec::len)
    }

    /// Every key, oldest first.
    pub fn keys(&self) -> impl Iterator<Item = KeyId> + '_ {
        self.keys.iter().map(|introduced| introduced.key)
    }

    /// The keys wrapped for `device`, each with the number of the commit that holds it.
    pub fn wraps_for(&self, device: DeviceId) -> impl Iterator<Item = (u64, &Wrap)> {
        self.wraps()
            .filter(move |(_, wrap)| wrap.device == device)
            .map(|(event, wrap)| (event.commit, wrap))
    }

    /// Every wrap, with the event that holds it.
    pub(super) fn wraps(&self) -> impl Iterator<Item = (&Event, &Wrap)> {
        self.events
            .iter()
            .flat_map(|event| event.wraps().map(move |wrap| (event, wrap)))
    }
}

/// What follows from the events that count.
impl Roster {
    /// What counts, by all events.
    pub fn verdict(&self) -> &Verdict {
        self.verdict
            .get_or_init(|| self.resolve(self.ancestry.latest()))
    }

    /// What counts, by the events in the past of `frontier` alone.
    pub fn verdict_at(&self, frontier: &Frontier) -> Cow<'_, Verdict> {
        if frontier == self.ancestry.latest() {
            Cow::Borrowed(self.verdict())
        } else {
            Cow::Owned(self.resolve(frontier))
        }
    }

    /// The state of the keys, by all events.
    pub fn keyring(&self) -> &Keyring {
        self.keyring.get_or_init(|| Keyring::of(self))
    }

    /// The role that `device` has now, if it is a member.
    pub fn role(&self, device: DeviceId) -> Option<Role> {
        self.role_by(self.verdict(), device)
    }

    /// The digests of the commits by which `device` is an admin now.
    pub fn admin_grants(&self, device: DeviceId) -> impl Iterator<Item = Digest> {
        let in_force = self.grants_in_force(self.verdict(), device);
        let as_admin = in_force.filter(|grant| grant.role == Role::Admin);
        as_admin.map(|grant| self.event(grant.event).digest)
    }

    /// Whether a grant that counts made `device` an admin, even if that has ended.
    pub fn has_been_admin(&self, device: DeviceId) -> bool {
        self.counting_admin_grants(device).next().is_some()
    }

    /// Every member in the past of `frontier`, or of all commits, with its role.
    pub fn members(&self, frontier: Option<&Frontier>) -> Vec<(DeviceId, Role)> {
        let verdict = self.verdict_at(frontier.unwrap_or(self.ancestry.latest()));
        self.grants
            .keys()
            .filter_map(|&device| Some((device, self.role_by(&verdict, device)?)))
            .collect()
    }
}

impl PartialEq for Roster {
    fn eq(&self, other: &Roster) -> bool {
        // Everything else is derived from the events.
        self.events == other.events
    }
}

impl From<Vec<Event>> for Roster {
    fn from(events: Vec<Event>) -> Roster {
        let mut roster = Roster::default();
        for event in events {
            roster.push(event);
        }
        roster
    }
}

impl From<Roster> for Vec<Event> {
    fn from(roster: Roster) -> Vec<Event> {
        roster.events
    }
}
