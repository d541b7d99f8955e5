//! Which spaces the replica had. The rows of one that was dropped linger in free pages, and must
//! not bring it back.
//!
//! A space's number is never used again. So one version of the list of spaces that lacks a number,
//! and was written after that number was given out, proves the drop.

use std::collections::{BTreeMap, BTreeSet};

use super::node::Node;
use super::pages::PAGE_BYTES;
use super::table::{Kind, Standing, Table};
use super::walk::Mend;
use super::{Salvage, roots};
use crate::storage::disk::{COUNTERS_KEY, Counters};

/// What a label takes in a leaf besides its value: the key, two ends and a checksum.
const LABEL_OVERHEAD_BYTES: u64 = 20;

pub struct FoundSpace {
    pub number: u64,
    /// Otherwise it was found only in pages that may be out of date.
    pub is_certain: bool,
}

/// The spaces that existed at some moment, and a number below which all had been given out.
struct Version {
    spaces: BTreeSet<u64>,
    next_space: u64,
}

impl Version {
    fn new(spaces: BTreeSet<u64>, next_space: Option<u64>) -> Version {
        let next_space = next_space.or(spaces.last().copied()).unwrap_or(0);
        Version { spaces, next_space }
    }
}

impl Salvage {
    /// Every space of which there is a trace, but for those known to have been dropped.
    pub fn spaces(&self) -> Vec<FoundSpace> {
        let mut standings = BTreeMap::new();
        let labels = self.table(Kind::Spaces);
        let kinds: &[Kind] = if labels.is_whole() {
            &[Kind::Spaces]
        } else {
            &[Kind::Spaces, Kind::Checkpoints, Kind::Log]
        };
        for entry in kinds
            .iter()
            .flat_map(|kind| self.table(*kind).best_first(&[]))
        {
            if let Some(number) = entry.number(0) {
                let best = standings.entry(number).or_insert(entry.standing);
                *best = entry.standing.max(*best);
            }
        }

        let mut versions = None;
        let mut spaces = Vec::new();
        for (number, standing) in standings {
            let is_certain = standing == Standing::Current;
            if is_certain || self.may_exist(number, versions.get_or_insert_with(|| self.versions()))
            {
                spaces.push(FoundSpace { number, is_certain });
            }
        }
        spaces
    }

    /// Whether nothing in the file hints at a space besides the first, even a dropped one.
    pub fn has_had_one_space(&self) -> bool {
        let versions = |kind| roots::all_versions(&self.pages, self.census(), kind);
        let has_one = |kind| {
            let table = versions(kind);
            table
                .best_first(&[])
                .all(|entry| entry.number(0) == Some(0))
        };
        let meta = versions(Kind::Meta);
        let counters = meta.best_first(COUNTERS_KEY);
        let mut counters = counters.filter_map(|entry| self.decode::<Counters>(entry));
        counters.all(|counters| counters.next_space <= 1)
            && [Kind::Spaces, Kind::Checkpoints, Kind::Log]
                .into_iter()
                .all(has_one)
    }

    fn may_exist(&self, number: u64, versions: &[Version]) -> bool {
        let key = number.to_be_bytes();
        let first_row = [key, [0; 8]].concat();
        let was_dropped =
            |version: &Version| number < version.next_space && !version.spaces.contains(&number);
        self.table(Kind::Spaces).may_hide(&key)
            && self.table(Kind::Log).may_hide(&first_row)
            && !versions.iter().any(was_dropped)
    }

    /// Every whole version of the list of spaces that is left.
    fn versions(&self) -> Vec<Version> {
        let mut versions = Vec::new();
        for list in &self.census().lists {
            let labels = Table::walk(&self.pages, list, Kind::Spaces, Mend::Nothing);
            if labels.is_whole() {
                let spaces = labels.current().filter_map(|label| label.number(0));
                let counters = roots::counters(&self.pages, list);
                let next_space = counters.map(|counters| counters.next_space);
                versions.push(Version::new(spaces.collect(), next_space));
            }
        }
        if self.labels_fit_one_leaf() {
            let leaves = self.census().leaves.iter();
            for leaf in leaves.filter(|leaf| leaf.kind == Kind::Spaces) {
                let bytes = self.pages.read(leaf.place);
                let keys = Node::new(&bytes, None).into_iter().flat_map(Node::entries);
                let spaces = keys.filter_map(|(key, _)| key.try_into().ok());
                versions.push(Version::new(spaces.map(u64::from_be_bytes).collect(), None));
            }
        }
        versions
    }

    /// If so, each leaf is a whole version. A quarter of a page is less than a split leaves in one.
    fn labels_fit_one_leaf(&self) -> bool {
        let labels = self.table(Kind::Spaces).best_first(&[]);
        let sizes: BTreeMap<_, _> = labels
            .map(|label| (&label.key, label.value.bytes))
            .collect();
        let total: u64 = sizes
            .values()
            .map(|bytes| bytes + LABEL_OVERHEAD_BYTES)
            .sum();
        total < PAGE_BYTES / 4
    }
}
