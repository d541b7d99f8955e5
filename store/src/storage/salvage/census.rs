//! Looking at every page of the file, for leaves that no sound pointer leads to.
//!
//! A leaf does not say which table it is of, so that is told from its entries. Whether it was still
//! in use is known only if redb's allocator has survived.

use std::collections::HashSet;

use super::allocator::InUse;
use super::header::Slot;
use super::node::Node;
use super::pages::{PAGE_BYTES, Pages, Place};
use super::table::{Kind, Standing, sound_value};
use super::walk::Definitions;
use crate::storage::disk::{COUNTERS_KEY, DEVICE_KEY, FORMAT_KEY};
use crate::storage::log::LogRow;

/// How a label and a commit start: as a map of three fields, and an array of seven.
const LABEL_HEAD: u8 = 0xa3;
const COMMIT_HEAD: u8 = 0x87;

pub struct Leaf {
    pub place: Place,
    pub kind: Kind,
    pub standing: Standing,
    checksum: Option<u128>,
}

#[derive(Default)]
pub struct Census {
    pub leaves: Vec<Leaf>,
    /// Every version of the list of tables that is left.
    pub lists: Vec<Definitions>,
    /// Whether each page that was in use has been found sound, so that no entry is missing.
    pub is_complete: bool,
    /// The checksums that some page has for a child. redb works them out only when it commits.
    committed: HashSet<u128>,
}

impl Census {
    pub fn take(pages: &Pages, slot: Option<&Slot>) -> Census {
        // A page is crossed off here once it has been found sound.
        let mut missing = slot.and_then(|slot| InUse::read(pages, slot));
        let mut census = Census::default();
        let mut position = 1;
        while position < pages.file_bytes().div_ceil(PAGE_BYTES) {
            let is_in_use = missing
                .as_ref()
                .is_some_and(|pages| pages.contains(position));
            let (place, bytes) = read_page(pages, position);
            position += 1;
            if !census.add(place, &bytes, is_in_use) {
                continue;
            }
            // What looks like a page inside a sound one is part of a value.
            position = place.positions().end;
            if is_in_use && let Some(missing) = &mut missing {
                let bytes = place.bytes.next_power_of_two();
                missing.remove(Place { bytes, ..place });
            }
        }
        census.is_complete = missing.is_some_and(|missing| missing.is_empty());
        for leaf in &mut census.leaves {
            if leaf
                .checksum
                .is_some_and(|sum| census.committed.contains(&sum))
            {
                leaf.standing = leaf.standing.max(Standing::Committed);
            }
        }
        census
    }

    /// Notes what a page is, and says whether it seems sound.
    fn add(&mut self, place: Place, bytes: &[u8], is_in_use: bool) -> bool {
        let Some(node) = Node::new(bytes, None) else {
            return false;
        };
        if !node.is_leaf {
            self.committed
                .extend(node.children().map(|child| child.checksum));
            return node.checksum().is_some() && place.bytes == PAGE_BYTES;
        }
        if node
            .entries()
            .any(|(key, _)| key == Kind::Log.name().as_bytes())
        {
            let list = Definitions::in_leaf(node);
            let roots = list.iter().filter_map(|(_, table)| table.root);
            self.committed.extend(roots.map(|root| root.checksum));
            self.lists.push(list);
            return false;
        }

        let sound: Vec<(&[u8], &[u8])> = node
            .entries()
            .filter_map(|(key, value)| Some((key, &bytes[sound_value(bytes, key, value)?])))
            .collect();
        let Some(kind) = sound.iter().find_map(|(key, value)| kind_of(key, value)) else {
            return false;
        };
        self.leaves.push(Leaf {
            place,
            kind,
            standing: if is_in_use {
                Standing::Current
            } else {
                Standing::Unknown
            },
            checksum: node.checksum(),
        });
        sound.len() == node.count
    }
}

/// The page that starts at a position, with as many more as it claims to fill.
fn read_page(pages: &Pages, position: u64) -> (Place, Vec<u8>) {
    let first = Place::page(position);
    let bytes = pages.read(first);
    // Bytes that are no page may claim any length, but hardly have a first key too.
    let node = Node::new(&bytes, None).filter(|node| node.key(0).is_some());
    match node.and_then(Node::used_bytes) {
        Some(used) if used > bytes.len() && first.offset + used as u64 <= pages.file_bytes() => {
            let place = first.part(0..used);
            (place, pages.read(place))
        }
        _ => (first, bytes),
    }
}

/// The table that has such an entry. `None` if this one does not tell.
fn kind_of(key: &[u8], value: &[u8]) -> Option<Kind> {
    let is_row = || LogRow::block(0, value).is_ok_and(|block| block.first() == Some(&COMMIT_HEAD));
    Some(match key {
        // It has no checksum, so any leaf could seem to have it.
        FORMAT_KEY => return None,
        COUNTERS_KEY | DEVICE_KEY => Kind::Meta,
        // The other keys are names, or start with a number that is far below 2⁵⁶.
        [1..=u8::MAX, ..] => Kind::Notes,
        _ if key.len() == 8 && value.first() == Some(&LABEL_HEAD) => Kind::Spaces,
        _ if key.len() == 8 => Kind::Checkpoints,
        _ if key.len() == 16 && key[8..12] == [0; 4] && is_row() => Kind::Log,
        _ => Kind::Blocks,
    })
}
