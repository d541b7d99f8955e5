//! Bloom filters, so that looking up an entity skips the runs that have nothing on it.
//!
//! A filter holds *groups* of keys, and so serves scans as well as lookups. A key's group is its
//! start, up to and including the first zero byte. In the indexes that have filters, that is the
//! entity. All bits of one group lie in one word, so a test is a single memory read.

use xxhash_rust::xxh3::xxh3_64;

use super::key_range::KeyRange;

/// Sixteen bits a group, which with six bits set passes about one absent group in 200.
const GROUPS_PER_WORD: u64 = 4;
const BITS_PER_GROUP: u32 = 6;
/// It takes this many bits of a hash to choose one of a word's 64.
const HASH_BITS_PER_BIT: u32 = 6;

/// The first part of a key, with the zero that ends it.
pub fn group(key: &[u8]) -> &[u8] {
    match key.iter().position(|&byte| byte == 0) {
        Some(end) => &key[..=end],
        None => key,
    }
}

/// The hash of a key's group.
pub fn hash(key: &[u8]) -> u64 {
    xxh3_64(group(key))
}

/// The hash that all keys of `range` have, if they are in one group.
pub fn shared_hash(range: &KeyRange) -> Option<u64> {
    let group = group(&range.start);
    let name = group.strip_suffix(&[0])?;
    let end = range.end.as_deref()?;
    // The first key beyond the group `name 00` is `name 01`.
    let ends_in_group = end.starts_with(group) || end.strip_prefix(name) == Some(&[1]);
    ends_in_group.then(|| hash(group))
}

/// The size of a filter for so many groups.
pub fn words_for(groups: u64) -> usize {
    groups.div_ceil(GROUPS_PER_WORD) as usize
}

/// Where a group lies in a filter.
#[derive(Clone, Copy)]
pub struct Location {
    /// The position of the word.
    pub word: usize,
    bits: u64,
}

impl Location {
    /// The place of the group with this hash, in a filter of so many `words`.
    pub fn of(hash: u64, words: usize) -> Location {
        // The hash's high bits choose the word, without a division, and its low bits the bits.
        let word = ((u128::from(hash) * words as u128) >> 64) as usize;
        let mut bits = 0;
        for part in 0..BITS_PER_GROUP {
            let bit = (hash >> (HASH_BITS_PER_BIT * part)) % 64;
            bits |= 1 << bit;
        }
        Location { word, bits }
    }

    /// `false` only if the group was never inserted, given the filter's word at this location.
    pub fn is_set_in(self, word: u64) -> bool {
        word & self.bits == self.bits
    }
}

pub fn insert(words: &mut [u64], hash: u64) {
    let location = Location::of(hash, words.len());
    words[location.word] |= location.bits;
}
