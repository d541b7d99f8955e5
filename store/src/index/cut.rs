//! Reading the past. A cut is a set of commits that includes the parents of each.
//!
//! Nothing is replayed. A slot's superseded facts are indexed newest first, and each commit's last
//! fact in a slot notes the oldest head that it left standing. A read seeks to the cut and looks
//! back that far, which without conflicts is a single record.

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

    /// The number of commits, if they are the first that the replica stored.
    pub fn prefix_length(&self) -> Option<u64> {
        self.above.is_empty().then_some(self.floor)
    }

    pub fn ranges(&self) -> Vec<Range<u64>> {
        let mut ranges = Vec::from_iter(Some(0..self.floor));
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
}

impl View<'_> {
    /// The causal past of some commits. The walk ends at the highest floor that it meets, which is at
    /// once unless the commits are concurrent with older ones.
    pub fn cut_of(&self, commits: impl IntoIterator<Item = u64>) -> Result<Cut> {
        let (mut cut, mut waiting) = (Cut::prefix(0), BTreeSet::from_iter(commits));
        while let Some(number) = waiting.pop_last().filter(|number| *number >= cut.floor) {
            let commit = self.commit(number)?;
            cut.floor = cut.floor.max(commit.floor);
            cut.above.insert(number);
            waiting.extend(commit.parents);
        }
        cut.above = cut.above.split_off(&cut.floor);
        Ok(cut)
    }

    /// The commits stored before the first that is `too_late`, or `None` if none is.
    pub fn cut_before(&self, too_late: impl Fn(&CommitEntry) -> bool) -> Result<Option<Cut>> {
        let (mut low, mut high) = (0, self.space.commits - 1);
        if !too_late(&self.commit(high)?) {
            return Ok(None);
        }
        while low < high {
            let middle = low.midpoint(high);
            if too_late(&self.commit(middle)?) {
                high = middle
            } else {
                low = middle + 1
            }
        }
        Ok(Some(Cut::prefix(low)))
    }

    /// The commits that no other in the view has as a parent.
    pub fn heads(&self) -> Result<Cow<'_, [Head]>> {
        let Some(cut) = self.cut else {
            return Ok(Cow::Borrowed(&self.space.heads));
        };
        let (mut heads, mut parents, mut covered) = (Vec::new(), BTreeSet::new(), 0);
        for number in cut.above.iter().copied().rev().chain((0..cut.floor).rev()) {
            if number < covered {
                break;
            }
            let commit = self.commit(number)?;
            heads.extend((!parents.contains(&number)).then(|| Head::of(&commit)));
            covered = covered.max(commit.floor);
            parents.extend(commit.parents);
        }
        Ok(heads.into())
    }

    pub fn frontier(&self) -> Result<Frontier> {
        Ok(self
            .space
            .roster
            .merge(self.heads()?.iter().map(|head| &head.frontier)))
    }

    pub fn members(&self) -> Result<Vec<(DeviceId, Role)>> {
        Ok(self.space.roster.members(Some(&self.frontier()?)))
    }
}
