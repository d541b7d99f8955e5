//! Reading the file's pages, and mending those in which one bit has flipped.
//!
//! Reading never fails. What lies past the end of the file, or in a sector that the disk cannot
//! read, comes back as zeros, and so is damage like any other.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Range;

use redb::StorageBackend;

use super::node::{LEAF_HEADER_BYTES, Node, Pointer};

pub const PAGE_BYTES: u64 = 4096;
const SECTOR_BYTES: usize = 512;
/// No page of a replica comes near this, so a damaged length cannot use up the memory.
const LARGEST_PAGE_BYTES: u64 = 256 << 20;

/// Trying every bit takes time by the square of a page's size. In a larger page than this, only the
/// two ends are tried, which have all of a large commit that the indexes cannot give back.
const FULLY_SEARCHED_BYTES: usize = 64 << 10;
const SEARCHED_START_BYTES: usize = 1024;
const SEARCHED_END_BYTES: usize = 128;
/// How much all searches in one file may hash, which takes some tens of seconds.
const SEARCH_BUDGET_BYTES: u64 = 256 << 30;

/// A stretch of the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub offset: u64,
    pub bytes: u64,
}

impl Place {
    /// The smallest page, by its position in the file.
    pub(super) fn page(position: u64) -> Place {
        Place {
            offset: position * PAGE_BYTES,
            bytes: PAGE_BYTES,
        }
    }

    /// The positions of the smallest pages that make up this one.
    pub(super) fn positions(self) -> Range<u64> {
        self.offset / PAGE_BYTES..(self.offset + self.bytes).div_ceil(PAGE_BYTES)
    }

    pub(super) fn part(self, range: Range<usize>) -> Place {
        Place {
            offset: self.offset + range.start as u64,
            bytes: range.len() as u64,
        }
    }
}

pub struct Pages {
    file: Box<dyn StorageBackend>,
    file_bytes: u64,
    /// The flipped bits found so far, by their byte's offset. Every read turns them back.
    flips: RefCell<BTreeMap<u64, u8>>,
    search_budget: Cell<u64>,
}

impl Pages {
    pub fn new(file: impl StorageBackend, file_bytes: u64) -> Pages {
        Pages {
            file: Box::new(file),
            file_bytes,
            flips: RefCell::default(),
            search_budget: Cell::new(SEARCH_BUDGET_BYTES),
        }
    }

    pub(super) fn file_bytes(&self) -> u64 {
        self.file_bytes
    }

    pub(super) fn read(&self, place: Place) -> Vec<u8> {
        let length = place.bytes.min(LARGEST_PAGE_BYTES);
        let mut bytes = vec![0; length as usize];
        let present = self.file_bytes.saturating_sub(place.offset).min(length);
        let present = &mut bytes[..present as usize];
        if self.file.read(place.offset, present).is_err() {
            let offsets = (place.offset..).step_by(SECTOR_BYTES);
            for (sector, offset) in present.chunks_mut(SECTOR_BYTES).zip(offsets) {
                if self.file.read(offset, sector).is_err() {
                    sector.fill(0);
                }
            }
        }
        let flips = self.flips.borrow();
        for (offset, bit) in flips.range(place.offset..place.offset + length) {
            bytes[(offset - place.offset) as usize] ^= bit;
        }
        bytes
    }

    /// Looks for the bit whose flip gives a page its checksum, and leaves it flipped in `bytes`.
    pub(super) fn mend(&self, pointer: Pointer, bytes: &mut [u8], width: Option<usize>) -> bool {
        let node = Node::new(bytes, width);
        let used = node.and_then(Node::used_bytes).unwrap_or(0);
        let used = used.min(bytes.len());
        let (start, end) = match node {
            None => (0..LEAF_HEADER_BYTES, 0..0),
            Some(_) if used > FULLY_SEARCHED_BYTES => {
                (0..SEARCHED_START_BYTES, used - SEARCHED_END_BYTES..used)
            }
            // The flip may be in the very numbers that say how much is used.
            Some(_) => (0..used.max(PAGE_BYTES as usize), 0..0),
        };
        let is_sound = |bytes: &[u8]| {
            let Some(node) = Node::new(bytes, width) else {
                return false;
            };
            let cost = node.used_bytes().filter(|used| *used <= bytes.len());
            let left = cost.and_then(|cost| self.search_budget.get().checked_sub(cost as u64));
            let Some(left) = left else {
                return false;
            };
            self.search_budget.set(left);
            node.checksum() == Some(pointer.checksum)
        };
        let Some((position, bit)) = flip_until(bytes, start.chain(end), is_sound) else {
            return false;
        };
        let offset = pointer.place.offset + position as u64;
        self.flips.borrow_mut().insert(offset, bit);
        true
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // A child process may share the open file, and would keep its lock alive.
        let _ = self.file.close();
    }
}

/// Flips one bit at a time, in the bytes at `positions`, and stops at the one that makes all sound.
pub(super) fn flip_until(
    bytes: &mut [u8],
    positions: impl Iterator<Item = usize>,
    is_sound: impl Fn(&[u8]) -> bool,
) -> Option<(usize, u8)> {
    for position in positions {
        for bit in [1, 2, 4, 8, 16, 32, 64, 128] {
            *bytes.get_mut(position)? ^= bit;
            if is_sound(bytes) {
                return Some((position, bit));
            }
            bytes[position] ^= bit;
        }
    }
    None
}
