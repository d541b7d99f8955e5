//! The layout of redb's two kinds of page. Numbers are little-endian, and any bytes are safe here.
//!
//! ```text
//! leaf     01 00, n in 2 bytes   n ends of keys, n ends of values          keys, values
//! branch   02 00, n in 2 bytes   4 bytes, n + 1 checksums, n + 1 pages,    keys
//!                                n ends of keys
//! ```
//!
//! An end is an offset in the page, in 4 bytes. Keys of a fixed width, which only redb's own tables
//! have, need none. A page's checksum covers it up to its last key or value.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_128;

use super::pages::{PAGE_BYTES, Place};

const LEAF: u8 = 1;
const BRANCH: u8 = 2;
pub const LEAF_HEADER_BYTES: usize = 4;
const BRANCH_HEADER_BYTES: usize = 8;
const END_BYTES: usize = 4;
const CHECKSUM_BYTES: usize = 16;
const PAGE_NUMBER_BYTES: usize = 8;
/// A page number has this many bits each for the region, and for the page in it.
const INDEX_BITS: u32 = 20;
const ORDER_SHIFT: u32 = 59;
pub const REGION_PAGES: u64 = 1 << INDEX_BITS;

pub fn array_at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

pub fn u32_at(bytes: &[u8], offset: usize) -> Option<usize> {
    Some(u32::from_le_bytes(array_at(bytes, offset)?) as usize)
}

pub fn u64_at(bytes: &[u8], offset: usize) -> Option<u64> {
    Some(u64::from_le_bytes(array_at(bytes, offset)?))
}

/// Where the page with this number lies. One of the *order* n is 2ⁿ times the least size.
pub fn place_of(page_number: u64) -> Place {
    let order = page_number >> ORDER_SHIFT;
    let index = page_number & ((REGION_PAGES - 1) >> order);
    let region = (page_number >> INDEX_BITS) % REGION_PAGES;
    // The header has the first page to itself.
    let first = 1 + region * REGION_PAGES + (index << order);
    Place {
        offset: first * PAGE_BYTES,
        bytes: PAGE_BYTES << order,
    }
}

/// A page, and the checksum that it should have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pointer {
    pub place: Place,
    pub checksum: u128,
}

impl Pointer {
    /// The root of a tree, as a header or a table's definition has it at `offset`.
    pub fn root_at(bytes: &[u8], offset: usize) -> Option<Pointer> {
        Some(Pointer {
            place: place_of(u64_at(bytes, offset)?),
            checksum: u128::from_le_bytes(array_at(bytes, offset + PAGE_NUMBER_BYTES)?),
        })
    }
}

#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub bytes: &'a [u8],
    pub is_leaf: bool,
    /// How many keys it has, which is at least one.
    pub count: usize,
    key_width: Option<usize>,
}

impl<'a> Node<'a> {
    pub fn new(bytes: &'a [u8], key_width: Option<usize>) -> Option<Node<'a>> {
        let [kind, _, low, high] = array_at(bytes, 0)?;
        let count = u16::from_le_bytes([low, high]).into();
        (matches!(kind, LEAF | BRANCH) && count > 0).then_some(Node {
            bytes,
            is_leaf: kind == LEAF,
            count,
            key_width,
        })
    }

    /// Where the ends of the keys are listed.
    fn key_ends(self) -> usize {
        if self.is_leaf {
            LEAF_HEADER_BYTES
        } else {
            BRANCH_HEADER_BYTES + (CHECKSUM_BYTES + PAGE_NUMBER_BYTES) * (self.count + 1)
        }
    }

    fn value_ends(self) -> usize {
        match self.key_width {
            Some(_) => self.key_ends(),
            None => self.key_ends() + END_BYTES * self.count,
        }
    }

    /// Where the key at `position` starts, and so where the one before it ends.
    fn key_start(self, position: usize) -> Option<usize> {
        let values = if self.is_leaf { self.count } else { 0 };
        let first = self.value_ends() + END_BYTES * values;
        match self.key_width {
            Some(width) => width.checked_mul(position)?.checked_add(first),
            None if position == 0 => Some(first),
            None => u32_at(self.bytes, self.key_ends() + END_BYTES * (position - 1)),
        }
    }

    fn value_start(self, position: usize) -> Option<usize> {
        match position.checked_sub(1) {
            Some(before) => u32_at(self.bytes, self.value_ends() + END_BYTES * before),
            None => self.key_start(self.count),
        }
    }

    pub fn key(self, position: usize) -> Option<&'a [u8]> {
        self.bytes
            .get(self.key_start(position)?..self.key_start(position + 1)?)
    }

    /// How many of the page's bytes are in use, which may be more than were read.
    pub fn used_bytes(self) -> Option<usize> {
        if self.is_leaf {
            self.value_start(self.count)
        } else {
            self.key_start(self.count)
        }
    }

    pub fn checksum(self) -> Option<u128> {
        Some(xxh3_128(self.bytes.get(..self.used_bytes()?)?))
    }

    /// A leaf's keys, each with where its value lies. Those that lie outside it are left out.
    pub fn entries(self) -> impl Iterator<Item = (&'a [u8], Range<usize>)> {
        let count = if self.is_leaf { self.count } else { 0 };
        (0..count).filter_map(move |position| {
            let value = self.value_start(position)?..self.value_start(position + 1)?;
            self.bytes.get(value.clone())?;
            Some((self.key(position)?, value))
        })
    }

    /// A branch's children. Each has the keys after the key before it, up to its own.
    pub fn children(self) -> impl Iterator<Item = Pointer> {
        let count = if self.is_leaf { 0 } else { self.count + 1 };
        let numbers = BRANCH_HEADER_BYTES + CHECKSUM_BYTES * count;
        (0..count).map_while(move |position| {
            let checksum = array_at(self.bytes, BRANCH_HEADER_BYTES + CHECKSUM_BYTES * position)?;
            let number = u64_at(self.bytes, numbers + PAGE_NUMBER_BYTES * position)?;
            Some(Pointer {
                place: place_of(number),
                checksum: u128::from_le_bytes(checksum),
            })
        })
    }
}
