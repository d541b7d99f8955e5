//! Which events lie in the causal past of which.
//!
//! Storing each event's past takes memory that grows with the square of their number, once two
//! branches arrive in turns. So an event keeps only its parents and two numbers, and a question is
//! answered by a walk towards the parents that those numbers cut short:
//!
//! ```text
//!         ┌── 2 ── 4 ──┐         event   0  1  2  3  4  5  6
//!   0 ── 1             6         depth   0  1  2  2  3  3  4    the longest chain before it
//!         └── 3 ── 5 ──┘         floor   1  2  3  2  3  2  7    all below this are it or its past
//! ```
//!
//! Has 5 seen 1? Yes, since 1 is below its floor. Has 5 seen 2? The walk goes on to 3, which is no
//! deeper than 2, and so cannot lead to it.
//!
//! Along a branch, one event after another asks about the same grant. Recent answers are kept, so
//! that each such walk ends at its first step.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;

use foldhash::fast::FixedState;

use super::{EventNumber, Frontier};
use crate::lock;

/// About a megabyte of them.
const MOST_ANSWERS: usize = 50_000;

#[derive(Clone, Debug, Default)]
pub(super) struct Ancestry {
    /// One for each event.
    nodes: Vec<Node>,
    /// The frontier of all events.
    latest: Frontier,
    answers: Answers,
}

#[derive(Clone, Debug)]
struct Node {
    parents: Frontier,
    depth: u32,
    floor: EventNumber,
}

/// A set of events that includes the past of each.
#[derive(Clone, Debug, Default)]
pub(super) struct Past {
    /// All events below this are in it.
    floor: EventNumber,
    /// The others that are, in order.
    above: Vec<EventNumber>,
}

impl Past {
    pub fn contains(&self, event: &EventNumber) -> bool {
        *event < self.floor || self.above.binary_search(event).is_ok()
    }

    pub fn iter(&self) -> impl Iterator<Item = EventNumber> {
        (0..self.floor).chain(self.above.iter().copied())
    }
}

/// Whether the first event of a pair is the second, or has seen it.
#[derive(Debug, Default)]
struct Answers(Mutex<HashMap<(EventNumber, EventNumber), bool, FixedState>>);

/// A copy starts with none. Two copies may go on to give one number to different events, so they
/// cannot share answers.
impl Clone for Answers {
    fn clone(&self) -> Answers {
        Answers::default()
    }
}

impl Ancestry {
    /// Adds the next event.
    pub fn push(&mut self, parents: &Frontier) {
        let number = self.nodes.len() as EventNumber;
        self.latest.0.retain(|latest| !parents.0.contains(latest));
        let nodes = parents.0.iter().map(|parent| self.node(*parent));
        let depth = nodes.clone().map(|node| node.depth + 1).max().unwrap_or(0);
        let floor = if self.latest.0.is_empty() {
            // It joins all branches, so every event so far is in its past.
            number + 1
        } else {
            nodes.map(|node| node.floor).max().unwrap_or(0)
        };
        self.latest.0.push(number);
        self.nodes.push(Node {
            parents: parents.clone(),
            depth,
            floor,
        });
    }

    fn node(&self, event: EventNumber) -> &Node {
        &self.nodes[event as usize]
    }

    pub fn latest(&self) -> &Frontier {
        &self.latest
    }

    /// The length of the longest chain of events that leads up to this one.
    pub fn depth(&self, event: EventNumber) -> u32 {
        self.node(event).depth
    }

    /// Whether `target` is the event `from`, or in its past.
    pub fn reaches(&self, from: EventNumber, target: EventNumber) -> bool {
        if let Some(answer) = self.plain_answer(from, target) {
            return answer;
        }
        let mut answers = lock(&self.answers.0);
        let mut visited = HashSet::with_hasher(FixedState::default());
        let mut waiting = vec![from];
        let mut is_reached = false;
        while !is_reached && let Some(event) = waiting.pop() {
            let remembered = || answers.get(&(event, target)).copied();
            match self.plain_answer(event, target).or_else(remembered) {
                Some(answer) => is_reached = answer,
                None if visited.insert(event) => waiting.extend(&self.node(event).parents.0),
                None => {}
            }
        }
        if answers.len() >= MOST_ANSWERS {
            answers.clear();
        }
        answers.insert((from, target), is_reached);
        is_reached
    }

    /// [`reaches`](Self::reaches), where that needs no walk.
    fn plain_answer(&self, from: EventNumber, target: EventNumber) -> Option<bool> {
        if from == target || target < self.node(from).floor {
            Some(true)
        } else if from < target || self.depth(from) <= self.depth(target) {
            Some(false)
        } else {
            None
        }
    }

    /// The events in `frontier` and in its past.
    pub fn past_of(&self, frontier: &Frontier) -> Past {
        let floors = frontier.0.iter().map(|event| self.node(*event).floor);
        let floor = if *frontier == self.latest {
            self.nodes.len() as EventNumber
        } else {
            floors.max().unwrap_or(0)
        };
        let above = self.reached_from(frontier.0.iter().copied(), floor);
        Past { floor, above }
    }

    /// Those of some `events`, which are sorted, that none of the others has seen.
    pub fn latest_among(&self, mut events: Vec<EventNumber>) -> Frontier {
        if let [oldest, _, ..] = events[..] {
            let parents = events.iter().flat_map(|event| &self.node(*event).parents.0);
            let seen = self.reached_from(parents.copied(), oldest);
            events.retain(|event| seen.binary_search(event).is_err());
        }
        Frontier(events)
    }

    /// The `starts` and their past, as far as that is numbered `least` or higher, in order.
    fn reached_from(
        &self,
        starts: impl Iterator<Item = EventNumber>,
        least: EventNumber,
    ) -> Vec<EventNumber> {
        let events = least..self.nodes.len() as EventNumber;
        let mut is_reached = vec![false; events.len()];
        let mut waiting: Vec<EventNumber> = starts.collect();
        while let Some(event) = waiting.pop() {
            if let Some(position) = event.checked_sub(least)
                && !std::mem::replace(&mut is_reached[position as usize], true)
            {
                waiting.extend(&self.node(event).parents.0);
            }
        }
        let reached = events.zip(is_reached).filter(|(_, is_reached)| *is_reached);
        reached.map(|(event, _)| event).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn walks_agree_with_each_events_whole_past() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut ancestry = Ancestry::default();
            let mut pasts = vec![BTreeSet::from([0])];
            ancestry.push(&Frontier::default());
            for number in 1..40 {
                let recent = number - random.u32(1..=number.min(8));
                let named: BTreeSet<u32> = (0..random.usize(1..4))
                    .map(|_| random.u32(recent..number))
                    .collect();
                let past: BTreeSet<u32> = named
                    .iter()
                    .flat_map(|event| pasts[*event as usize].clone())
                    .collect();

                let parents = ancestry.latest_among(Vec::from_iter(named.clone()));
                let is_seen = |event: &u32| {
                    let mut others = named.iter().filter(|other| *other != event);
                    others.any(|other| pasts[*other as usize].contains(event))
                };
                let unseen = named.iter().copied().filter(|event| !is_seen(event));
                assert_eq!(parents.0, Vec::from_iter(unseen), "seed {seed}");
                let found = BTreeSet::from_iter(ancestry.past_of(&parents).iter());
                assert_eq!(found, past, "seed {seed}");

                ancestry.push(&parents);
                pasts.push(past.into_iter().chain([number]).collect());
            }
            for _ in 0..2000 {
                let from = random.u32(..40);
                let target = random.u32(..40);
                let expected = pasts[from as usize].contains(&target);
                assert_eq!(ancestry.reaches(from, target), expected, "seed {seed}");
            }
        }
    }

    #[test]
    fn long_branches_that_arrive_in_turns_keep_a_bounded_number_of_answers() {
        let mut ancestry = Ancestry::default();
        ancestry.push(&Frontier::default());
        for number in 1..200_000_u32 {
            ancestry.push(&Frontier(vec![number.saturating_sub(2)]));
            if number > 2 {
                assert_eq!(ancestry.reaches(number, 2), number % 2 == 0);
            }
        }
        assert!(lock(&ancestry.answers.0).len() <= MOST_ANSWERS);
    }
}
