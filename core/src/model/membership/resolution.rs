//! Working out a [`Verdict`]. `verdict` gives the rule, and this file applies it to the events.
//!
//! Whether an event counts depends on grants before it and on revocations beside it, so no single
//! pass in any order can decide them all. Instead each event starts *undecided*, with its
//! *supports*: the grants through which it might count, each with the revocations that threaten it.
//! Two steps then take turns until no event is undecided:
//!
//! 1. Apply the rule wherever enough is known. A support fails if its grant is void or a threat
//!    counts, and holds if its grant counts and all threats are void. An event counts once a
//!    support holds, and is void once all have failed.
//! 2. Only if that decides nothing, break one circle by seniority.
//!
//! Take two admins who revoke each other, one of whom then brings in a new member:
//!
//! ```text
//!                  ┌── 3          event                          grant   threats
//!   0 ── 1 ── 2 ───┤              1   Ann makes Bob an admin     0
//!                  └── 4 ── 5     2   Ann makes Cat an admin     0
//!                                 3   Bob revokes Cat            1       4
//!                                 4   Cat revokes Bob            2       3
//!                                 5   Cat makes Dan a writer     2       3
//! ```
//!
//! The first pass finds that 1 and 2 count, and the second is stuck. Events 3 and 4 are a circle,
//! while 5 only waits for it. Grant 1 is senior to grant 2, so 3 counts and its threat, 4, is void.
//! In the third pass the only support of 5 fails, so 5 is void too.
//!
//! Each pass looks at every undecided event, which is bearable because membership commits are few.

use std::collections::{BTreeMap, BTreeSet};

use super::ancestry::Past;
use super::{Change, EventNumber, Frontier, Roster, Verdict};

/// A way in which an event might count.
struct Support {
    /// A grant in the event's past that gives its author the needed role.
    grant: EventNumber,
    /// The revocations that end that grant, and had not seen the event.
    threats: Vec<EventNumber>,
}

impl Support {
    /// The events that decide whether the support holds.
    fn dependencies(&self) -> impl Iterator<Item = EventNumber> {
        self.threats.iter().copied().chain([self.grant])
    }
}

/// A verdict in the making.
struct Resolution<'a> {
    roster: &'a Roster,
    /// Says that an event counts until it is found void, so it is right only about decided ones.
    verdict: Verdict,
    /// The undecided events, each with the supports that have not failed.
    undecided: BTreeMap<EventNumber, Vec<Support>>,
}

impl Roster {
    /// Decides which of the events in the past of `frontier` count.
    pub(super) fn resolve(&self, frontier: &Frontier) -> Verdict {
        let verdict = Verdict {
            scope: self.ancestry.past_of(frontier),
            void: BTreeSet::new(),
        };
        // Every event was accepted through a grant, so without a revocation they all count.
        let is_in_scope = |revocation: EventNumber| verdict.scope.contains(&revocation);
        if !self.all_revocations().any(is_in_scope) {
            return verdict;
        }

        // The first event founds the space, and needs no support.
        let events = verdict.scope.iter().skip(1);
        let undecided = events
            .map(|event| (event, self.supports(event, &verdict.scope)))
            .collect();
        let mut resolution = Resolution {
            roster: self,
            verdict,
            undecided,
        };
        while !resolution.undecided.is_empty() {
            let has_decided_any = resolution.apply_rule();
            if !has_decided_any {
                resolution.break_circle();
            }
        }
        resolution.verdict
    }

    fn supports(&self, number: EventNumber, scope: &Past) -> Vec<Support> {
        let event = self.event(number);
        let is_threat = |&revocation: &EventNumber| {
            // An admin may revoke itself, and that revocation is no threat to itself.
            revocation != number
                && scope.contains(&revocation)
                && !self.has_seen(revocation, number)
        };
        self.grants_of(event.author, Change::role_needed(&event.changes))
            .filter(|grant| self.has_seen(number, grant.event))
            .map(|grant| {
                let revocations = self.revocations_ending(event.author, grant.event);
                Support {
                    grant: grant.event,
                    threats: revocations.filter(is_threat).collect(),
                }
            })
            .collect()
    }
}

impl Resolution<'_> {
    /// Decides the events that can be decided in one pass, and says whether there were any.
    fn apply_rule(&mut self) -> bool {
        let events: Vec<EventNumber> = self.undecided.keys().copied().collect();
        for &event in &events {
            let entry = self.undecided.get_mut(&event);
            let mut supports = std::mem::take(entry.expect("only this loop removes it"));
            supports.retain(|support| !self.has_failed(support));

            // A support that has not failed holds once everything that it depends on is decided.
            let holds = |support: &Support| support.dependencies().all(|on| self.is_decided(on));
            if supports.is_empty() {
                self.undecided.remove(&event);
                self.verdict.void.insert(event);
            } else if supports.iter().any(holds) {
                self.undecided.remove(&event);
            } else {
                self.undecided.insert(event, supports);
            }
        }
        self.undecided.len() < events.len()
    }

    fn is_decided(&self, event: EventNumber) -> bool {
        !self.undecided.contains_key(&event)
    }

    fn has_failed(&self, support: &Support) -> bool {
        let is_void = |event| self.is_decided(event) && !self.verdict.counts(event);
        let counts = |event| self.is_decided(event) && self.verdict.counts(event);
        is_void(support.grant) || support.threats.iter().copied().any(counts)
    }

    /// Lets one event count by seniority, and voids the revocations that threaten it.
    fn break_circle(&mut self) {
        let (winner, support) = self.most_senior_in_a_circle();
        let threats = support.threats.clone();
        self.undecided.remove(&winner);
        for threat in threats {
            // A threat that is decided already is void, or the support would have failed.
            if self.undecided.remove(&threat).is_some() {
                self.verdict.void.insert(threat);
            }
        }
    }

    /// Among the circles that depend on nothing else undecided, the event with the most senior
    /// grant, and its support through that grant.
    fn most_senior_in_a_circle(&self) -> (EventNumber, &Support) {
        let mut depends_on = Edges::new();
        let mut needed_by = Edges::new();
        for (event, support) in self.open_supports() {
            for other in support.dependencies() {
                if !self.is_decided(other) {
                    depends_on.entry(event).or_default().push(other);
                    needed_by.entry(other).or_default().push(event);
                }
            }
        }

        // An event that nothing waits for is in no circle. A grant that is still in doubt gives
        // no seniority.
        let mut candidates: Vec<(EventNumber, &Support)> = self
            .open_supports()
            .filter(|(event, support)| {
                needed_by.contains_key(event) && self.is_decided(support.grant)
            })
            .collect();
        candidates.sort_by_key(|(event, support)| {
            (self.roster.rank(support.grant), self.roster.rank(*event))
        });

        // All that the event depends on must depend on it in turn. Otherwise it waits for another
        // circle, whose outcome may yet decide it by the rule.
        let is_in_closed_circle =
            |event| reachable(&depends_on, event).is_subset(&reachable(&needed_by, event));
        candidates
            .into_iter()
            .find(|(event, _)| is_in_closed_circle(*event))
            .expect("some circle needs nothing else, and its earliest event's grants are decided")
    }

    /// Every support that has not failed, with the undecided event that it is for.
    fn open_supports(&self) -> impl Iterator<Item = (EventNumber, &Support)> {
        self.undecided
            .iter()
            .flat_map(|(&event, supports)| supports.iter().map(move |support| (event, support)))
    }
}

/// A directed graph: for each event, the events that it points to.
type Edges = BTreeMap<EventNumber, Vec<EventNumber>>;

/// `start`, and every event to which a path leads from it.
fn reachable(edges: &Edges, start: EventNumber) -> BTreeSet<EventNumber> {
    let mut reached = BTreeSet::from([start]);
    let mut to_visit = vec![start];
    while let Some(event) = to_visit.pop() {
        for &next in edges.get(&event).into_iter().flatten() {
            if reached.insert(next) {
                to_visit.push(next);
            }
        }
    }
    reached
}
