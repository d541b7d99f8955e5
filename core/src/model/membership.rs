//! Who may do what in a space, judged in each commit's own causal past.
//!
//! Membership commits are few, so a [`Roster`] holds them all in memory, as *events* numbered in
//! order of arrival. Every commit carries a [`Frontier`]: the latest events that it has seen. A
//! commit's frontier follows from its parents', so acceptance needs no walk through the history and
//! cannot depend on the order of arrival.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Body, Commit, DeviceId, Digest, KeyId, Wrap};
use crate::error::quote;
use crate::{Error, Kind, Result};

/// What a member of a space may do. Each role includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// Stores and forwards commits, and has no key to read them.
    Relay,
    /// Reads facts.
    Reader,
    /// Writes facts.
    Writer,
    /// Grants roles.
    Admin,
}

pub const ROLES: [Role; 4] = [Role::Relay, Role::Reader, Role::Writer, Role::Admin];

impl Role {
    /// The role's name in lower case.
    pub fn as_str(self) -> &'static str {
        match self {
            Role::Relay => "relay",
            Role::Reader => "reader",
            Role::Writer => "writer",
            Role::Admin => "admin",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

impl FromStr for Role {
    type Err = Error;

    fn from_str(text: &str) -> Result<Role> {
        ROLES.into_iter().find(|role| role.as_str() == text).ok_or_else(|| {
            Kind::InvalidName
                .error(format!("{} is not a role; use admin, writer, reader or relay", quote(text)))
        })
    }
}

/// One change in a membership commit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    /// Gives a device a role. Needs an admin.
    Grant { device: DeviceId, role: Role },
    /// Introduces a key that later commits may use. Needs a writer.
    Key(KeyId),
    /// Hands a key to a device. Needs a writer.
    Wrap(Wrap),
}

/// The latest membership events in some causal past, by number, in ascending order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Frontier(pub Vec<u32>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Event {
    /// The replica's own number for the commit.
    commit: u64,
    author: DeviceId,
    seen: Frontier,
    changes: Vec<Change>,
}

/// All accepted membership commits of a space.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<Event>", into = "Vec<Event>")]
pub struct Roster {
    events: Vec<Event>,
    latest: Frontier,
    grants: BTreeMap<DeviceId, Vec<(u32, Role)>>,
    keys: Vec<(u32, KeyId)>,
}

impl Roster {
    /// The frontier of a commit whose parents have these frontiers.
    pub fn merge<'a>(&self, frontiers: impl Iterator<Item = &'a Frontier> + Clone) -> Frontier {
        if frontiers.clone().any(|frontier| *frontier == self.latest) {
            return self.latest.clone();
        }
        let all: BTreeSet<u32> = frontiers.flat_map(|frontier| &frontier.0).copied().collect();
        let older = Frontier(all.iter().flat_map(|event| self.seen_by(*event)).copied().collect());
        Frontier(all.into_iter().filter(|event| !self.includes(&older, *event)).collect())
    }

    fn seen_by(&self, event: u32) -> &[u32] {
        self.events.get(event as usize).map_or(&[], |event| &event.seen.0)
    }

    /// Whether `event` lies in the past of `frontier`.
    fn includes(&self, frontier: &Frontier, event: u32) -> bool {
        if *frontier == self.latest {
            return true;
        }
        // An event has a greater number than any that it has seen, so the walk stops at `event`.
        let mut queue: BTreeSet<u32> = frontier.0.iter().copied().collect();
        while let Some(next) = queue.pop_last().filter(|next| *next >= event) {
            if next == event {
                return true;
            }
            queue.extend(self.seen_by(next));
        }
        false
    }

    /// The greatest role granted to `device` in the past of `frontier`.
    fn role_at(&self, frontier: &Frontier, device: DeviceId) -> Option<Role> {
        let grants = self.grants.get(&device)?.iter();
        grants.filter(|(event, _)| self.includes(frontier, *event)).map(|(_, role)| *role).max()
    }

    /// Refuses a commit whose author lacked the needed role in the commit's past, `seen`.
    pub fn authorize(&self, commit: &Commit, seen: &Frontier) -> Result<()> {
        if commit.header.parents.is_empty() {
            return check_founding(commit);
        }
        let needed = match &commit.body {
            Body::Membership(changes)
                if changes.iter().any(|change| matches!(change, Change::Grant { .. })) =>
            {
                Role::Admin
            }
            _ => Role::Writer,
        };
        if self.role_at(seen, commit.header.author) < Some(needed) {
            return Err(commit.refusal(&format!("its author {} had no {needed} role", commit.header.author)));
        }
        if let Body::Facts(key) = &commit.body
            && !self.keys.iter().any(|(event, known)| known == key && self.includes(seen, *event))
        {
            return Err(commit.refusal("its key was not introduced before it"));
        }
        Ok(())
    }

    /// Records an authorized membership commit, and returns the frontier of what follows it.
    pub fn record(
        &mut self,
        commit: u64,
        author: DeviceId,
        seen: Frontier,
        changes: Vec<Change>,
    ) -> Frontier {
        let number = self.events.len() as u32;
        for change in &changes {
            match change {
                Change::Grant { device, role } => {
                    self.grants.entry(*device).or_default().push((number, *role))
                }
                Change::Key(key) => self.keys.push((number, *key)),
                Change::Wrap(_) => {}
            }
        }
        self.latest.0.retain(|event| !seen.0.contains(event));
        self.latest.0.push(number);
        self.events.push(Event { commit, author, seen, changes });
        Frontier(vec![number])
    }

    pub fn role(&self, device: DeviceId) -> Option<Role> {
        self.role_at(&self.latest, device)
    }

    /// Every member in the past of `frontier`, or of all commits, with its role.
    pub fn members(&self, frontier: Option<&Frontier>) -> Vec<(DeviceId, Role)> {
        let frontier = frontier.unwrap_or(&self.latest);
        self.grants.keys().filter_map(|device| Some((*device, self.role_at(frontier, *device)?))).collect()
    }

    /// Every key, oldest first.
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = KeyId> + '_ {
        self.keys.iter().map(|(_, key)| *key)
    }

    /// The keys wrapped for `device`, each with the number of the commit that holds it.
    pub fn wraps_for(&self, device: DeviceId) -> impl Iterator<Item = (u64, &Wrap)> {
        self.events.iter().flat_map(move |event| {
            event.changes.iter().filter_map(move |change| match change {
                Change::Wrap(wrap) if wrap.device == device => Some((event.commit, wrap)),
                _ => None,
            })
        })
    }

    /// The commits that a new commit must descend from to have seen all of the membership.
    pub fn latest_commits(&self) -> impl Iterator<Item = u64> + '_ {
        self.latest.0.iter().map(|event| self.events[*event as usize].commit)
    }

    /// The commits of a chain of grants from the founder to `device`. See [`Roster::check_proof`].
    pub fn proof(&self, device: DeviceId) -> Vec<u64> {
        let earliest = |device: DeviceId, least: Role| {
            self.grants.get(&device)?.iter().find(|(_, role)| *role >= least).map(|(event, _)| *event)
        };
        // An admin's earliest grant precedes every grant that it made, so this ends at event 0.
        let chain = std::iter::successors(earliest(device, Role::Relay), |&event| {
            earliest(self.events[event as usize].author, Role::Admin).filter(|earlier| *earlier < event)
        });
        let mut commits: Vec<u64> = chain.map(|event| self.events[event as usize].commit).collect();
        commits.reverse();
        commits
    }

    /// Whether `chain` shows, by signatures alone, that `device` was granted a role in `space`: it
    /// starts with the space's first commit, and each commit's author is an admin of the one before.
    pub fn check_proof(space: Digest, chain: &[Commit], device: DeviceId) -> bool {
        let granted = |commit: &Commit, member: DeviceId, least: Role| {
            let Body::Membership(changes) = &commit.body else { return false };
            changes.iter().any(|change| matches!(change, Change::Grant { device, role } if *device == member && *role >= least))
        };
        chain.first().is_some_and(|first| first.digest() == space)
            && chain.last().is_some_and(|last| granted(last, device, Role::Relay))
            && chain.windows(2).all(|pair| granted(&pair[0], pair[1].header.author, Role::Admin))
            && chain.iter().all(|commit| commit.verify(space).is_ok())
    }
}

/// The first commit of a space must make its author an admin.
fn check_founding(commit: &Commit) -> Result<()> {
    let device = commit.header.author;
    match &commit.body {
        Body::Membership(changes) if changes.contains(&Change::Grant { device, role: Role::Admin }) => Ok(()),
        Body::Newer => Err(Kind::Format.error("this space was made by a newer PomoDB; upgrade to join it")),
        _ => Err(commit.refusal("a first commit must make its author an admin")),
    }
}

impl From<Vec<Event>> for Roster {
    fn from(events: Vec<Event>) -> Roster {
        let mut roster = Roster::default();
        for event in events {
            roster.record(event.commit, event.author, event.seen, event.changes);
        }
        roster
    }
}

impl From<Roster> for Vec<Event> {
    fn from(roster: Roster) -> Vec<Event> {
        roster.events
    }
}
