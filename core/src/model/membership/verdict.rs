//! What counts.
//!
//! A commit counts through a grant that itself counts, unless a revocation that counts ended that
//! grant without having seen the commit. That decides everything but circles, such as two admins who
//! revoke each other. In a circle that depends on nothing else undecided, the event with the most
//! senior grant counts, and the revocations that threaten it do not.
//!
//! A grant is senior to another if fewer membership commits lead up to it, and then by its commit's
//! digest. Nobody can make one that is senior to their own, however they backdate it.

use std::collections::{BTreeMap, BTreeSet};

use rangemap::RangeSet;

use super::{Change, Frontier, Role, Roster};
use crate::model::{DeviceId, Digest};

/// Which of the events in some causal past count.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Verdict {
    scope: RangeSet<u32>,
    void: BTreeSet<u32>,
}

impl Verdict {
    pub(super) fn counts(&self, event: u32) -> bool {
        self.scope.contains(&event) && !self.void.contains(&event)
    }
}

/// A way in which an event might count: a grant, and the revocations that would void it.
struct Support {
    grant: u32,
    threats: Vec<u32>,
}

/// The undecided events, each with the supports that it has left.
type Open = BTreeMap<u32, Vec<Support>>;

impl Roster {
    pub(super) fn grants_of(
        &self,
        device: DeviceId,
        least: Role,
    ) -> impl DoubleEndedIterator<Item = (u32, Role)> {
        self.grants
            .get(&device)
            .into_iter()
            .flatten()
            .copied()
            .filter(move |(_, role)| *role >= least)
    }

    /// The revocations that end a device's grant, if they count.
    pub(super) fn enders(&self, device: DeviceId, grant: u32) -> impl Iterator<Item = u32> {
        self.revocations
            .get(&device)
            .into_iter()
            .flatten()
            .copied()
            .filter(move |ender| self.event(*ender).past.contains(&grant))
    }

    /// The lower, the more senior.
    pub(super) fn rank(&self, event: u32) -> (u32, Digest) {
        (self.event(event).depth, self.event(event).digest)
    }

    pub(super) fn is_live(&self, verdict: &Verdict, device: DeviceId, grant: u32) -> bool {
        verdict.counts(grant)
            && !self
                .enders(device, grant)
                .any(|ender| verdict.counts(ender))
    }

    pub(super) fn role_by(&self, verdict: &Verdict, device: DeviceId) -> Option<Role> {
        self.grants_of(device, Role::Relay)
            .filter(|(grant, _)| self.is_live(verdict, device, *grant))
            .map(|(_, role)| role)
            .max()
    }

    /// Whether an accepted commit counts, given the replica's `number` for it, and its frontier.
    pub fn counts(
        &self,
        verdict: &Verdict,
        number: u64,
        author: DeviceId,
        frontier: &Frontier,
    ) -> bool {
        if let Ok(event) = self
            .events
            .binary_search_by_key(&number, |event| event.commit)
        {
            return verdict.counts(event as u32);
        }
        let has_seen = |ender: u32| {
            self.event(ender)
                .witnessed
                .iter()
                .any(|&(start, end)| (start..end).contains(&number))
        };
        self.grants_of(author, Role::Writer).any(|(grant, _)| {
            verdict.counts(grant)
                && self.includes(frontier, grant)
                && self
                    .enders(author, grant)
                    .all(|ender| !verdict.counts(ender) || has_seen(ender))
        })
    }

    /// If the verdicts differ on anything, a number below which they judge every commit alike.
    pub fn first_difference(&self, earlier: &Verdict, later: &Verdict) -> Option<u64> {
        let revocations = self
            .revocations
            .values()
            .flatten()
            .filter(|ender| earlier.counts(**ender) != later.counts(**ender));
        let unseen = revocations.map(|ender| {
            self.event(*ender)
                .witnessed
                .first()
                .map_or(0, |(_, end)| *end)
        });
        let turned = earlier
            .void
            .symmetric_difference(&later.void)
            .filter(|event| earlier.scope.contains(event));
        unseen
            .chain(turned.map(|event| self.event(*event).commit))
            .min()
    }

    pub(super) fn judge(&self, frontier: &Frontier) -> Verdict {
        let mut verdict = Verdict {
            scope: self.past_of(frontier),
            void: BTreeSet::new(),
        };
        if !self
            .revocations
            .values()
            .flatten()
            .any(|ender| verdict.counts(*ender))
        {
            return verdict;
        }
        // The first event founds the space, and needs no support.
        let events = verdict.scope.iter().flat_map(Clone::clone).skip(1);
        let mut open: Open = events
            .map(|event| (event, self.supports(event, &verdict.scope)))
            .collect();
        while !open.is_empty() {
            if !decide(&mut open, &mut verdict) {
                let (event, threats) = self.break_circle(&open);
                open.remove(&event);
                verdict.void.extend(
                    threats
                        .into_iter()
                        .filter(|threat| open.remove(threat).is_some()),
                );
            }
        }
        verdict
    }

    fn supports(&self, number: u32, scope: &RangeSet<u32>) -> Vec<Support> {
        let event = self.event(number);
        let grants = self
            .grants_of(event.author, Change::needed(&event.changes))
            .filter(|(grant, _)| event.past.contains(grant));
        let is_threat = |ender: &u32| {
            *ender != number && scope.contains(ender) && !self.event(*ender).past.contains(&number)
        };
        grants
            .map(|(grant, _)| Support {
                grant,
                threats: self.enders(event.author, grant).filter(is_threat).collect(),
            })
            .collect()
    }

    /// The event that counts by seniority, and the revocations that therefore do not.
    fn break_circle(&self, open: &Open) -> (u32, Vec<u32>) {
        let (mut needs, mut needed_by) = (Edges::new(), Edges::new());
        for (event, supports) in open {
            let others = supports
                .iter()
                .flat_map(|support| support.threats.iter().chain([&support.grant]));
            for other in others.filter(|other| open.contains_key(other)) {
                needs.entry(*event).or_default().push(*other);
                needed_by.entry(*other).or_default().push(*event);
            }
        }
        let supports = open
            .iter()
            .flat_map(|(event, supports)| supports.iter().map(move |support| (*event, support)));
        let mut candidates: Vec<(u32, &Support)> = supports
            .filter(|(event, support)| {
                needed_by.contains_key(event) && !open.contains_key(&support.grant)
            })
            .collect();
        candidates.sort_by_key(|(event, support)| (self.rank(support.grant), self.rank(*event)));
        let found = candidates
            .into_iter()
            .find(|(event, _)| reach(&needs, *event).is_subset(&reach(&needed_by, *event)));
        let (event, support) = found
            .expect("some circle needs nothing else, and its earliest event's grants are decided");
        (event, support.threats.clone())
    }
}

/// Decides the events that can be decided in one pass, and says whether there were any.
fn decide(open: &mut Open, verdict: &mut Verdict) -> bool {
    let before = open.len();
    for event in open.keys().copied().collect::<Vec<_>>() {
        let mut supports = std::mem::take(open.get_mut(&event).expect("only this loop removes it"));
        let known = |other: &u32| (!open.contains_key(other)).then(|| verdict.counts(*other));
        supports.retain(|support| {
            known(&support.grant) != Some(false)
                && !support
                    .threats
                    .iter()
                    .any(|threat| known(threat) == Some(true))
        });
        let is_sure = |support: &Support| {
            support
                .threats
                .iter()
                .chain([&support.grant])
                .all(|other| known(other).is_some())
        };
        if supports.is_empty() || supports.iter().any(is_sure) {
            open.remove(&event);
            verdict.void.extend(supports.is_empty().then_some(event));
        } else {
            open.insert(event, supports);
        }
    }
    open.len() < before
}

type Edges = BTreeMap<u32, Vec<u32>>;

fn reach(edges: &Edges, start: u32) -> BTreeSet<u32> {
    let (mut reached, mut waiting) = (BTreeSet::from([start]), vec![start]);
    while let Some(event) = waiting.pop() {
        waiting.extend(
            edges
                .get(&event)
                .into_iter()
                .flatten()
                .filter(|next| reached.insert(**next)),
        );
    }
    reached
}
