//! Moments in the past. A *cut* is a set of commits that includes the parents of each.
//!
//! A replica numbers commits as it stores them, parents first. So a cut is nearly always all
//! commits below some number, its *floor*, and a few above. To find that number quickly, each
//! commit has a floor too: all commits below it are the commit or its ancestors. A commit that
//! joins all heads has its own number + 1. Any other has the highest floor of its parents.
//!
//! ```text
//! 0 ── 1 ── 2 ─────── 5        commit   0  1  2  3  4  5
//!       \            /         floor    1  2  3  2  2  6
//!        3 ─────── 4
//! ```
//!
//! The causal past of commit 4 is found by a walk from the highest number down. Commit 4 sets the
//! floor to 2. Its parent 3 is not below that, and is read. The next parent, 1, is, so the walk
//! ends, with the floor 2 and {3, 4} above. For commit 5 it ends at once, with the floor 6.
//!
//! The walk is long only after a long stretch in which no commit has joined all heads.
//! `rewind.rs` reads a slot as it was at a cut.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;

use pomodb_core::Result;
use pomodb_core::model::{DeviceId, Frontier, Role};

use super::{CommitEntry, Head, View};

#[derive(Clone, Debug)]
pub struct Cut {
    /// Every commit numbered below this is in the cut.
    floor: u64,
    /// The others that are.
    above: BTreeSet<u64>,
}

impl Cut {
    /// The first `count` commits that the replica stored.
    pub fn prefix(count: u64) -> Cut {
        Cut {
            floor: count,
            above: BTreeSet::new(),
        }
    }

    /// Adds a commit whose parents are in the cut.
    pub fn insert(&mut self, commit: u64) {
        self.above.insert(commit);
    }

    pub fn contains(&self, commit: u64) -> bool {
        commit < self.floor || self.above.contains(&commit)
    }

    pub fn floor(&self) -> u64 {
        self.floor
    }

    /// The number of commits, if none is above the floor.
    pub fn prefix_length(&self) -> Option<u64> {
        self.above.is_empty().then_some(self.floor)
    }

    /// The numbers of the commits, as few ranges as possible. The first starts at 0.
    pub fn ranges(&self) -> Vec<Range<u64>> {
        let below_floor = 0..self.floor;
        let mut ranges = vec![below_floor];
        for &number in &self.above {
            match ranges.last_mut() {
                Some(last) if last.end == number => last.end += 1,
                _ => ranges.push(number..number + 1),
            }
        }
        ranges
    }

    /// One more than the greatest number in the cut.
    pub fn end(&self) -> u64 {
        self.above.last().map_or(self.floor, |last| last + 1)
    }

    /// The numbers of the commits, from the highest down.
    fn newest_first(&self) -> impl Iterator<Item = u64> {
        (0..self.floor).chain(self.above.iter().copied()).rev()
    }
}

impl View<'_> {
    /// Some commits and all their ancestors.
    pub fn cut_of(&self, commits: impl IntoIterator<Item = u64>) -> Result<Cut> {
        let mut cut = Cut::prefix(0);
        let mut waiting = BTreeSet::from_iter(commits);
        while let Some(number) = waiting.pop_last()
            && number >= cut.floor
        {
            let commit = self.commit(number)?;
            cut.floor = cut.floor.max(commit.floor);
            cut.above.insert(number);
            waiting.extend(commit.parents);
        }
        // The floor may have risen past some of those that were read.
        cut.above = cut.above.split_off(&cut.floor);
        Ok(cut)
    }

    /// The commits stored before the first that is `too_late`, or `None` if none is. This is a
    /// binary search, so all that were stored after that one must be too late as well.
    pub fn cut_before(&self, too_late: impl Fn(&CommitEntry) -> bool) -> Result<Option<Cut>> {
        let mut low = 0;
        let mut high = self.space.commits - 1;
        if !too_late(&self.commit(high)?) {
            return Ok(None);
        }
        while low < high {
            let middle = low.midpoint(high);
            if too_late(&self.commit(middle)?) {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        Ok(Some(Cut::prefix(low)))
    }

    /// The commits that no other in the view has as a parent.
    pub fn heads(&self) -> Result<Cow<'_, [Head]>> {
        let Some(cut) = self.cut else {
            return Ok(Cow::Borrowed(&self.space.heads));
        };
        let mut heads = Vec::new();
        let mut parents = BTreeSet::new();
        let mut highest_floor = 0;
        for number in cut.newest_first() {
            // All the rest are ancestors of a commit that has been read.
            if number < highest_floor {
                break;
            }
            let commit = self.commit(number)?;
            // Children have higher numbers, so any that it has have been read.
            if !parents.contains(&number) {
                heads.push(Head::of(&commit));
            }
            highest_floor = highest_floor.max(commit.floor);
            parents.extend(commit.parents);
        }
        Ok(Cow::Owned(heads))
    }

    /// The latest membership commits in the view.
    pub fn frontier(&self) -> Result<Frontier> {
        let heads = self.heads()?;
        let frontiers = heads.iter().map(|head| &head.frontier);
        Ok(self.space.roster.merge(frontiers))
    }

    /// The members and their roles, by the membership commits in the view.
    pub fn members(&self) -> Result<Vec<(DeviceId, Role)>> {
        Ok(self.space.roster.members(Some(&self.frontier()?)))
    }
}
