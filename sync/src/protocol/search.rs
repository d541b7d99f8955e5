//! Finding the commits that a peer lacks.
//!
//! The search walks back from our heads, newest commit first. A commit that the peer holds settles
//! its whole past, so the walk covers the difference and little else. Each probe asks about eight
//! times as many commits as the one before: bytes grow in proportion to the difference, and round
//! trips with its logarithm.

use std::collections::BTreeMap;

use pomodb::replication::{History, Node};
use pomodb_core::Result;
use pomodb_core::model::Digest;
use rangemap::RangeSet;

use super::message::{bit, violation};

const FIRST_WINDOW: usize = 5;
const LARGEST_WINDOW: usize = 16_384;
/// A probe holds a window, and the commits where that ends.
pub const MOST_PROBED: usize = 2 * LARGEST_WINDOW;

/// Commits by number.
pub type Commits = RangeSet<u64>;

pub fn count(commits: &Commits) -> u64 {
    commits.iter().map(|range| range.end - range.start).sum()
}

#[derive(Clone, Debug, Default)]
struct Walk {
    /// The commits to visit, and whether the peer is known to hold each.
    queue: BTreeMap<u64, bool>,
    /// The peer holds every commit numbered below this.
    floor: u64,
}

impl Walk {
    /// The newest commit in the queue that the peer may lack.
    fn next_unsure(&mut self, history: &History) -> Result<Option<u64>> {
        while self.queue.range(self.floor..).any(|(_, held)| !held) {
            match self.queue.last_key_value() {
                Some((&number, true)) => _ = self.pass(history, number, true)?,
                other => return Ok(other.map(|(number, _)| *number)),
            }
        }
        Ok(None)
    }

    /// Replaces a commit in the queue with its parents.
    fn pass(&mut self, history: &History, number: u64, held: bool) -> Result<Node> {
        let node = history.node(number)?;
        self.queue.remove(&number);
        node.parents
            .iter()
            .for_each(|parent| *self.queue.entry(*parent).or_default() |= held);
        self.floor = self.floor.max(if held { node.floor } else { 0 });
        Ok(node)
    }
}

#[derive(Debug)]
pub struct Search {
    walk: Walk,
    window: usize,
    /// The commits of the probe that is out.
    asked: Vec<u64>,
    /// Answers about commits that the walk has not reached.
    answers: BTreeMap<u64, bool>,
    missing: Commits,
}

impl Search {
    /// Commits numbered below `floor` are left out.
    pub fn new(heads: &[u64], floor: u64) -> Search {
        let walk = Walk {
            queue: heads.iter().map(|head| (*head, false)).collect(),
            floor,
        };
        Search {
            walk,
            window: FIRST_WINDOW,
            asked: Vec::new(),
            answers: BTreeMap::new(),
            missing: Commits::new(),
        }
    }

    /// What a peer lacks of the past of `heads`, given all of its own heads.
    pub fn exact(history: &History, heads: &[u64], theirs: &[u64]) -> Result<Commits> {
        if theirs.is_empty() {
            // The newest commit is always a head, so these are all the commits there were.
            return Ok(heads
                .iter()
                .max()
                .map(|newest| 0..newest + 1)
                .into_iter()
                .collect());
        }
        let mut search = Search::new(heads, 0);
        search
            .walk
            .queue
            .extend(theirs.iter().map(|head| (*head, true)));
        search.advance(history, |_| Some(false))?;
        Ok(search.missing)
    }

    /// The next commits to ask about. None if the search is over. The peer is `known` to hold some.
    pub fn probe(&mut self, history: &History, known: &Commits) -> Result<Vec<Digest>> {
        let is_known = |number: u64| known.contains(&number).then_some(true);
        self.advance(history, is_known)?;
        let (mut walk, mut asked) = (self.walk.clone(), Vec::new());
        while asked.len() < self.window {
            let Some(number) = walk.next_unsure(history)? else {
                break;
            };
            let answer = self.answers.get(&number).copied().or(is_known(number));
            let node = walk.pass(history, number, answer == Some(true))?;
            asked.extend(answer.is_none().then_some((number, node.digest)));
        }
        // Where the window ends, so that old branches are settled in the same round.
        let unsure = walk.queue.range(walk.floor..).filter(|(number, held)| {
            !**held && !self.answers.contains_key(number) && !known.contains(number)
        });
        for (number, _) in unsure.take(LARGEST_WINDOW) {
            asked.push((*number, history.node(*number)?.digest));
        }
        self.window = (self.window * 8).min(LARGEST_WINDOW);
        let digests;
        (self.asked, digests) = asked.into_iter().unzip();
        Ok(digests)
    }

    /// Takes the answer to the last probe.
    pub fn answer(&mut self, bits: &[u8]) -> Result<()> {
        if bits.len() != self.asked.len().div_ceil(8) {
            return Err(violation("an answer does not fit its probe"));
        }
        for (position, number) in self.asked.drain(..).enumerate() {
            self.answers.insert(number, bit(bits, position));
        }
        Ok(())
    }

    /// Walks on while there are answers. `otherwise` stands in for those that there are not.
    fn advance(
        &mut self,
        history: &History,
        otherwise: impl Fn(u64) -> Option<bool>,
    ) -> Result<()> {
        while let Some(number) = self.walk.next_unsure(history)? {
            let Some(held) = self.answers.remove(&number).or(otherwise(number)) else {
                break;
            };
            self.walk.pass(history, number, held)?;
            if !held {
                self.missing.insert(number..number + 1);
            }
        }
        Ok(())
    }

    pub fn into_missing(self) -> Commits {
        self.missing
    }
}
