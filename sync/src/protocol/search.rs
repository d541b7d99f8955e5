//! Finding the commits that a peer lacks.
//!
//! A replica that holds a commit holds its whole past. So the search walks back from our heads,
//! newest commit first, and asks the peer about the commits that it meets. One that the peer lacks
//! is *missing*, and the walk goes on to its parents. One that the peer holds settles everything
//! behind it. The walk thus covers the difference and little else.
//!
//! Asking about one commit at a time would take a round trip for each. So a *probe* asks ahead,
//! about a *window* of the next commits, as if every answer were going to be no. Each window is
//! eight times the one before, up to a limit: bytes grow in proportion to the difference, and round
//! trips with its logarithm.
//!
//! Say that we hold a chain of 100 commits, and the peer holds the first 90:
//!
//! ```text
//!   0 ── ... ── 89 ── 90 ── ... ── 99
//!
//!   probe   window      where it ends   the peer holds   missing so far
//!   1       99 to 95    94              none             94 to 99
//!   2       93 to 54    53              89 to 53         90 to 99
//! ```
//!
//! After the second answer the walk passes 93 to 90 and comes to 89, which is held. No commit is
//! left in doubt, so the search is over. In a graph with branches, the window ends at several
//! commits, one on each branch that the walk has come across, and the probe asks about them all.
//!
//! If we hold all of the peer's heads, those say what it holds, and the same walk needs no probes:
//! see [`Search::exact`].

use std::collections::BTreeMap;

use pomodb::replication::{History, Node};
use pomodb_core::Result;
use pomodb_core::model::Digest;
use rangemap::RangeSet;

use super::errors::violation;
use super::message::bit_at;

const FIRST_WINDOW: usize = 5;
const WINDOW_GROWTH: usize = 8;
const LARGEST_WINDOW: usize = 16_384;
/// A probe holds a window, and at most as many again of the commits where that ends.
pub const MOST_PROBED: usize = 2 * LARGEST_WINDOW;

/// Commits of one space, by this replica's numbers for them.
pub type CommitSet = RangeSet<u64>;

pub fn count(commits: &CommitSet) -> u64 {
    commits.iter().map(|range| range.end - range.start).sum()
}

/// How many commits a space had when these were its heads. The newest commit is always a head.
pub fn commits_up_to(heads: &[u64]) -> u64 {
    heads.iter().max().map_or(0, |newest| newest + 1)
}

/// A walk through the graph from the newest commit to the oldest.
///
/// Parents have lower numbers than their children. So by the time that a commit is the newest in
/// the queue, every child that could show it to be held has been passed.
#[derive(Clone, Debug)]
struct Walk {
    /// The commits to visit, and whether the peer is known to hold each.
    queue: BTreeMap<u64, bool>,
    /// No commit numbered below this is in doubt.
    floor: u64,
}

impl Walk {
    /// The commits in the queue that the peer may lack, oldest first.
    fn in_doubt(&self) -> impl Iterator<Item = u64> {
        self.queue
            .range(self.floor..)
            .filter(|(_, is_held)| !**is_held)
            .map(|(number, _)| *number)
    }

    /// The newest commit that the peer may lack. Held ones that are newer are passed on the way,
    /// since a commit in doubt may turn out to lie in their past.
    fn next_in_doubt(&mut self, history: &History) -> Result<Option<u64>> {
        while self.in_doubt().next().is_some()
            && let Some((&newest, &is_held)) = self.queue.last_key_value()
        {
            if !is_held {
                return Ok(Some(newest));
            }
            self.pass(history, newest, is_held)?;
        }
        Ok(None)
    }

    /// Replaces a commit in the queue with its parents, which are held if it is.
    fn pass(&mut self, history: &History, number: u64, is_held: bool) -> Result<Node> {
        let node = history.node(number)?;
        self.queue.remove(&number);
        for &parent in &node.parents {
            *self.queue.entry(parent).or_default() |= is_held;
        }
        if is_held {
            // All commits below a commit's floor are in its past, so they need no visit.
            self.floor = self.floor.max(node.floor);
        }
        Ok(node)
    }
}

/// A search for the commits that a peer lacks. Calls of [`Search::next_probe`] and
/// [`Search::answer`] take turns, until a probe is empty.
#[derive(Debug)]
pub struct Search {
    /// It moves only as far as there are answers.
    walk: Walk,
    /// The size of the next window.
    window: usize,
    /// The commits of the probe that waits for its answer.
    asked: Vec<u64>,
    /// Whether the peer holds each commit that was asked about, and that the walk has not reached.
    answers: BTreeMap<u64, bool>,
    missing: CommitSet,
}

impl Search {
    /// A search of the past of `heads`. Commits numbered below `floor` are left out.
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
            missing: CommitSet::new(),
        }
    }

    /// What a peer lacks of the past of `heads`, given all of its own heads.
    pub fn exact(history: &History, heads: &[u64], peer_heads: &[u64]) -> Result<CommitSet> {
        if peer_heads.is_empty() {
            // The peer is joining and lacks everything, which takes no walk to find.
            let mut everything = CommitSet::new();
            if !heads.is_empty() {
                everything.insert(0..commits_up_to(heads));
            }
            return Ok(everything);
        }
        let mut search = Search::new(heads, 0);
        for &head in peer_heads {
            search.walk.queue.insert(head, true);
        }
        // The peer holds the past of its heads and nothing else, so it lacks whatever is in doubt.
        search.advance(history, |_| Some(false))?;
        Ok(search.missing)
    }

    /// The next commits to ask about, or none if the search is over. The peer is not asked about
    /// those that it is `known` to hold.
    pub fn next_probe(&mut self, history: &History, known: &CommitSet) -> Result<Vec<Digest>> {
        let known_answer = |number: u64| known.contains(&number).then_some(true);
        self.advance(history, known_answer)?;

        // The window: a copy of the walk runs ahead, and takes each unanswered commit for missing.
        let mut ahead = self.walk.clone();
        let mut numbers = Vec::new();
        let mut digests = Vec::new();
        while numbers.len() < self.window
            && let Some(number) = ahead.next_in_doubt(history)?
        {
            let answer = self.answers.get(&number).copied().or(known_answer(number));
            let node = ahead.pass(history, number, answer == Some(true))?;
            if answer.is_none() {
                numbers.push(number);
                digests.push(node.digest);
            }
        }

        // Where the window ends, so that old branches are settled in the same round trip.
        let unanswered = ahead
            .in_doubt()
            .filter(|number| !self.answers.contains_key(number) && !known.contains(number));
        for number in unanswered.take(LARGEST_WINDOW) {
            numbers.push(number);
            digests.push(history.node(number)?.digest);
        }

        self.window = (self.window * WINDOW_GROWTH).min(LARGEST_WINDOW);
        self.asked = numbers;
        Ok(digests)
    }

    /// Takes the answer to the last probe.
    pub fn answer(&mut self, bits: &[u8]) -> Result<()> {
        if bits.len() != self.asked.len().div_ceil(8) {
            return Err(violation("an answer does not fit its probe"));
        }
        for (position, number) in self.asked.drain(..).enumerate() {
            self.answers.insert(number, bit_at(bits, position));
        }
        Ok(())
    }

    /// Walks on for as long as it is known whether the peer holds the next commit: from its
    /// answers, or else from `fallback`.
    fn advance(&mut self, history: &History, fallback: impl Fn(u64) -> Option<bool>) -> Result<()> {
        while let Some(number) = self.walk.next_in_doubt(history)? {
            let Some(is_held) = self.answers.remove(&number).or(fallback(number)) else {
                break;
            };
            self.walk.pass(history, number, is_held)?;
            if !is_held {
                self.missing.insert(number..number + 1);
            }
        }
        Ok(())
    }

    /// What the peer lacks, once the search is over.
    pub fn into_missing(self) -> CommitSet {
        self.missing
    }
}
