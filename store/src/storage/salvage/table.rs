//! What was found of one table: its entries, how far each can be trusted, and its holes.
//!
//! Only keys are held in memory. A value is read again when it is wanted.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Range;

use redb::TableHandle;

use super::census::Census;
use super::node::Node;
use super::pages::{Pages, Place};
use super::walk::{Definitions, Mend};
use crate::storage::disk::{BLOCKS, CHECKPOINTS, FORMAT_KEY, LOG, META, NOTES, SPACES, checked};
use crate::storage::runs::KeyRange;

/// The tables of a replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Meta,
    Spaces,
    Checkpoints,
    Log,
    Blocks,
    Notes,
}

impl Kind {
    pub(super) const ALL: [Kind; 6] = [
        Kind::Meta,
        Kind::Spaces,
        Kind::Checkpoints,
        Kind::Log,
        Kind::Blocks,
        Kind::Notes,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Kind::Meta => META.name(),
            Kind::Spaces => SPACES.name(),
            Kind::Checkpoints => CHECKPOINTS.name(),
            Kind::Log => LOG.name(),
            Kind::Blocks => BLOCKS.name(),
            Kind::Notes => NOTES.name(),
        }
    }
}

/// How far an entry can be trusted, least first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// It may be from a write that was never committed.
    Unknown,
    /// It was in the table once, and may have been changed or removed since.
    Committed,
    /// It is in a page that was in use, and is damaged. Its key may not be the one that it had.
    Damaged,
    /// It was in the table at the last commit.
    Current,
}

/// A key, and a value whose own checksum holds.
#[derive(Debug)]
pub struct Entry {
    pub key: Vec<u8>,
    /// Without the checksum.
    pub value: Place,
    pub standing: Standing,
}

impl Entry {
    /// The first number in the key, or the second.
    pub fn number(&self, position: usize) -> Option<u64> {
        let (numbers, _) = self.key.as_chunks();
        numbers.get(position).copied().map(u64::from_be_bytes)
    }
}

#[derive(Debug, Default)]
pub struct Table {
    /// By key. Only a key in a hole can have several, of which the best comes first.
    entries: Vec<Entry>,
    /// In order.
    holes: Vec<KeyRange>,
    /// How many keys it had, if that is known.
    pub length: Option<u64>,
    /// The pages that were its own and are damaged. A value may have partly survived in one.
    pub damaged_pages: Vec<Place>,
}

impl Table {
    /// A table that is one hole.
    pub(super) fn unknown() -> Table {
        Table {
            holes: vec![KeyRange::all()],
            ..Table::default()
        }
    }

    pub(super) fn walk(pages: &Pages, tables: &Definitions, kind: Kind, mend: Mend) -> Table {
        let Some(definition) = tables.get(kind.name()) else {
            return Table::unknown();
        };
        let mut table = Table {
            length: Some(definition.length),
            ..Table::default()
        };
        definition.walk(pages, mend, |visited| {
            // The values in a damaged leaf still have checksums of their own.
            let standing = match visited.node {
                Some(_) => Standing::Current,
                None => Standing::Damaged,
            };
            let entries = sound_entries(visited.bytes, visited.place, standing);
            let before = table.entries.len();
            let is_checked = |entry: &Entry| visited.node.is_some() || entry.key != FORMAT_KEY;
            table.entries.extend(entries.filter(is_checked));
            // A value that was damaged before it was written is in a page that looks sound.
            let found = table.entries.len() - before;
            if visited
                .node
                .is_none_or(|node| node.is_leaf && found < node.count)
            {
                table.holes.push(visited.keys.clone());
                table.damaged_pages.push(visited.place);
            }
        });
        table.sort();
        table
    }

    /// Adds what the census has found in the holes.
    pub(super) fn fill_holes(&mut self, pages: &Pages, census: &Census, kind: Kind) {
        let walked: HashSet<u64> = self.damaged_pages.iter().map(|page| page.offset).collect();
        for leaf in &census.leaves {
            if leaf.kind == kind && !walked.contains(&leaf.place.offset) {
                let bytes = pages.read(leaf.place);
                let entries = sound_entries(&bytes, leaf.place, leaf.standing);
                let in_holes = entries.filter(|entry| is_in_one(&self.holes, &entry.key));
                self.entries.extend(in_holes);
            }
        }
        self.sort();

        let current = self.current().count() as u64;
        if census.is_complete {
            self.length.get_or_insert(current);
        }
        // No key is missing, so all else is out of date.
        if self.length == Some(current) {
            self.entries
                .retain(|entry| entry.standing == Standing::Current);
            self.holes.clear();
        }
    }

    fn sort(&mut self) {
        let rank = |entry: &Entry| (Reverse(entry.standing), entry.value);
        self.entries
            .sort_by(|left, right| (&left.key, rank(left)).cmp(&(&right.key, rank(right))));
        // Beside a current entry, all others are out of date.
        self.entries
            .dedup_by(|later, first| later.key == first.key && first.standing == Standing::Current);
    }

    /// Whether every entry has been found.
    pub fn is_whole(&self) -> bool {
        self.holes.is_empty()
    }

    /// Whether the table may have had this key, though no current entry was found for it.
    pub fn may_hide(&self, key: &[u8]) -> bool {
        is_in_one(&self.holes, key)
    }

    pub fn current(&self) -> impl Iterator<Item = &Entry> {
        let is_current = |entry: &&Entry| entry.standing == Standing::Current;
        self.entries.iter().filter(is_current)
    }

    /// The entries whose keys start with `prefix`, by key, and for each key the best first.
    pub fn best_first(&self, prefix: &[u8]) -> std::slice::Iter<'_, Entry> {
        let start = self.entries.partition_point(|entry| *entry.key < *prefix);
        let rest = &self.entries[start..];
        rest[..rest.partition_point(|entry| entry.key.starts_with(prefix))].iter()
    }
}

fn is_in_one(holes: &[KeyRange], key: &[u8]) -> bool {
    let first = holes.partition_point(|hole| hole.ends_before(key));
    holes.get(first).is_some_and(|hole| *hole.start <= *key)
}

/// Where a value lies without its checksum, if that holds.
pub(super) fn sound_value(bytes: &[u8], key: &[u8], value: Range<usize>) -> Option<Range<usize>> {
    if key == FORMAT_KEY {
        return Some(value);
    }
    let length = checked(&bytes[value.clone()]).ok()?.len();
    Some(value.start..value.start + length)
}

fn sound_entries(bytes: &[u8], page: Place, standing: Standing) -> impl Iterator<Item = Entry> {
    let entries = Node::new(bytes, None).into_iter().flat_map(Node::entries);
    entries.filter_map(move |(key, value)| {
        Some(Entry {
            value: page.part(sound_value(bytes, key, value)?),
            key: key.to_vec(),
            standing,
        })
    })
}
