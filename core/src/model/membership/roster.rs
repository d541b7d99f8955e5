//! All accepted membership commits of a space, and whether to accept another commit.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::OnceLock;

use rangemap::RangeSet;
use serde::{Deserialize, Serialize};

use super::{Change, Frontier, Keyring, Role, Verdict};
use crate::model::{Body, Commit, DeviceId, Digest, KeyId, Wrap};
use crate::{ErrorKind, Result};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Event {
    /// The replica's own number for the commit.
    pub commit: u64,
    pub digest: Digest,
    pub author: DeviceId,
    seen: Frontier,
    pub changes: Vec<Change>,
    /// For a revocation, the numbers of the commits in its causal past: each range's start and end.
    pub witnessed: Vec<(u64, u64)>,
    /// The events in its causal past, and the length of the longest chain of them.
    #[serde(skip)]
    pub past: RangeSet<u32>,
    #[serde(skip)]
    pub depth: u32,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Vec<Event>", into = "Vec<Event>")]
pub struct Roster {
    pub(super) events: Vec<Event>,
    latest: Frontier,
    pub(super) grants: BTreeMap<DeviceId, Vec<(u32, Role)>>,
    pub(super) revocations: BTreeMap<DeviceId, Vec<u32>>,
    pub(super) keys: Vec<(u32, KeyId)>,
    verdict: OnceLock<Verdict>,
    keyring: OnceLock<Keyring>,
}

impl Roster {
    pub(super) fn event(&self, number: u32) -> &Event {
        &self.events[number as usize]
    }

    /// The frontier of a commit whose parents have these frontiers.
    pub fn merge<'a>(&self, frontiers: impl Iterator<Item = &'a Frontier> + Clone) -> Frontier {
        if frontiers.clone().any(|frontier| *frontier == self.latest) {
            return self.latest.clone();
        }
        let all: BTreeSet<u32> = frontiers
            .flat_map(|frontier| &frontier.0)
            .copied()
            .collect();
        Frontier(
            all.iter()
                .copied()
                .filter(|event| {
                    !all.iter()
                        .any(|other| self.event(*other).past.contains(event))
                })
                .collect(),
        )
    }

    /// Whether `event` lies in the past of `frontier`.
    pub(super) fn includes(&self, frontier: &Frontier, event: u32) -> bool {
        frontier
            .0
            .iter()
            .any(|latest| *latest == event || self.event(*latest).past.contains(&event))
    }

    pub(super) fn past_of(&self, frontier: &Frontier) -> RangeSet<u32> {
        frontier
            .0
            .iter()
            .flat_map(|latest| {
                self.event(*latest)
                    .past
                    .iter()
                    .cloned()
                    .chain(Some(*latest..latest + 1))
            })
            .collect()
    }

    /// What counts, by all events.
    pub fn verdict(&self) -> &Verdict {
        self.verdict.get_or_init(|| self.judge(&self.latest))
    }

    /// What counts, by the events in the past of `frontier` alone.
    pub fn verdict_at(&self, frontier: &Frontier) -> Cow<'_, Verdict> {
        if *frontier == self.latest {
            Cow::Borrowed(self.verdict())
        } else {
            Cow::Owned(self.judge(frontier))
        }
    }

    pub fn keyring(&self) -> &Keyring {
        self.keyring.get_or_init(|| Keyring::of(self))
    }

    /// Refuses a commit whose author lacked the needed role in the commit's past, `seen`.
    pub fn authorize(&self, commit: &Commit, seen: &Frontier) -> Result<()> {
        let changes = if let Body::Membership(changes) = &commit.body {
            &changes[..]
        } else {
            &[]
        };
        // Each key may have to be wrapped for every member.
        if changes
            .iter()
            .filter(|change| matches!(change, Change::Key(_)))
            .count()
            > 1
        {
            return Err(commit.refusal("it introduces more than one key"));
        }
        if commit.header.parents.is_empty() {
            return check_founding(commit);
        }
        let needed = Change::needed(changes);
        if self.role_by(&self.verdict_at(seen), commit.header.author) < Some(needed) {
            return Err(commit.refusal(&format!(
                "its author {} had no {needed} role",
                commit.header.author
            )));
        }
        if self
            .founder()
            .is_some_and(|founder| changes.contains(&Change::Revoke(founder)))
        {
            return Err(commit.refusal("it revokes the founder"));
        }
        if let Body::Facts(key) = &commit.body
            && !self
                .keys
                .iter()
                .rev()
                .any(|(event, known)| known == key && self.includes(seen, *event))
        {
            return Err(commit.refusal("its key was not introduced before it"));
        }
        Ok(())
    }

    /// Records an authorized membership commit under the replica's `number` for it, and returns the
    /// frontier of what follows it. If it revokes, it has `witnessed` these commits.
    pub fn record(
        &mut self,
        number: u64,
        commit: &Commit,
        seen: Frontier,
        witnessed: Vec<Range<u64>>,
    ) -> Frontier {
        self.push(Event {
            commit: number,
            digest: commit.digest(),
            author: commit.header.author,
            seen,
            changes: if let Body::Membership(changes) = &commit.body {
                changes.clone()
            } else {
                Vec::new()
            },
            witnessed: witnessed
                .into_iter()
                .map(|range| (range.start, range.end))
                .collect(),
            past: RangeSet::new(),
            depth: 0,
        })
    }

    fn push(&mut self, mut event: Event) -> Frontier {
        let number = self.events.len() as u32;
        for change in &event.changes {
            match change {
                // A commit may repeat itself, which must not multiply the work of a verdict.
                Change::Grant { device, role } => {
                    let grants = self.grants.entry(*device).or_default();
                    let same = grants.pop_if(|(event, _)| *event == number);
                    grants.push((number, *role).max(same.unwrap_or((number, *role))));
                }
                Change::Revoke(device) => {
                    let revocations = self.revocations.entry(*device).or_default();
                    revocations.extend((revocations.last() != Some(&number)).then_some(number));
                }
                Change::Key(key) => self.keys.push((number, *key)),
                Change::Wrap(_) => {}
            }
        }
        event.past = self.past_of(&event.seen);
        event.depth = event
            .seen
            .0
            .iter()
            .map(|earlier| self.event(*earlier).depth + 1)
            .max()
            .unwrap_or(0);
        self.latest
            .0
            .retain(|latest| !event.seen.0.contains(latest));
        self.latest.0.push(number);
        self.events.push(event);
        (self.verdict, self.keyring) = Default::default();
        Frontier(vec![number])
    }

    pub fn founder(&self) -> Option<DeviceId> {
        self.events.first().map(|first| first.author)
    }

    pub fn role(&self, device: DeviceId) -> Option<Role> {
        self.role_by(self.verdict(), device)
    }

    /// How often a device has been revoked or demoted, whether or not that counts.
    pub fn revocations_of(&self, device: DeviceId) -> usize {
        self.revocations.get(&device).map_or(0, Vec::len)
    }

    /// Every member in the past of `frontier`, or of all commits, with its role.
    pub fn members(&self, frontier: Option<&Frontier>) -> Vec<(DeviceId, Role)> {
        let verdict = self.verdict_at(frontier.unwrap_or(&self.latest));
        self.grants
            .keys()
            .filter_map(|device| Some((*device, self.role_by(&verdict, *device)?)))
            .collect()
    }

    /// The keys wrapped for `device`, each with the number of the commit that holds it.
    pub fn wraps_for(&self, device: DeviceId) -> impl Iterator<Item = (u64, &Wrap)> {
        self.wraps()
            .filter(move |(_, wrap)| wrap.device == device)
            .map(|(event, wrap)| (event.commit, wrap))
    }

    pub(super) fn wraps(&self) -> impl Iterator<Item = (&Event, &Wrap)> {
        self.events.iter().flat_map(|event| {
            event.changes.iter().filter_map(move |change| {
                if let Change::Wrap(wrap) = change {
                    Some((event, wrap))
                } else {
                    None
                }
            })
        })
    }

    /// The commits that a new commit must descend from to have seen all of the membership.
    pub fn latest_commits(&self) -> impl Iterator<Item = u64> + '_ {
        self.latest.0.iter().map(|event| self.event(*event).commit)
    }
}

/// The first commit of a space must make its author an admin.
fn check_founding(commit: &Commit) -> Result<()> {
    let grant = Change::Grant {
        device: commit.header.author,
        role: Role::Admin,
    };
    match &commit.body {
        Body::Membership(changes) if changes.contains(&grant) && !Change::any_revokes(changes) => {
            Ok(())
        }
        Body::Newer => {
            Err(ErrorKind::Format
                .error("this space was made by a newer PomoDB; upgrade to join it"))
        }
        _ => Err(commit.refusal("a first commit must make its author an admin, and revoke nobody")),
    }
}

impl PartialEq for Roster {
    fn eq(&self, other: &Roster) -> bool {
        self.events == other.events
    }
}

impl From<Vec<Event>> for Roster {
    fn from(events: Vec<Event>) -> Roster {
        let mut roster = Roster::default();
        events.into_iter().for_each(|event| _ = roster.push(event));
        roster
    }
}

impl From<Roster> for Vec<Event> {
    fn from(roster: Roster) -> Vec<Event> {
        roster.events
    }
}
