//! Whether one commit lies in the causal past of another, for a caller that asks often.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};

use pomodb_core::Result;

use super::{CommitEntry, View};

/// Walks the graph of commits, and keeps those that it has read.
pub(super) struct Descent<'a> {
    view: View<'a>,
    commits: HashMap<u64, CommitEntry>,
}

impl<'a> Descent<'a> {
    pub fn new(view: View<'a>) -> Descent<'a> {
        Descent {
            view,
            commits: HashMap::new(),
        }
    }

    pub fn commit(&mut self, number: u64) -> Result<&CommitEntry> {
        Ok(match self.commits.entry(number) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(self.view.commit(number)?),
        })
    }

    /// Whether `target` is one of the commits `from`, or in the past of one.
    pub fn reaches(&mut self, from: &[u64], target: u64) -> Result<bool> {
        let mut visited = HashSet::new();
        let mut waiting = from.to_vec();
        while let Some(number) = waiting.pop() {
            // Parents have lower numbers, so nothing below the target leads to it.
            if number < target || !visited.insert(number) {
                continue;
            }
            let commit = self.commit(number)?;
            if number == target || target < commit.floor {
                return Ok(true);
            }
            waiting.extend(&commit.parents);
        }
        Ok(false)
    }
}
