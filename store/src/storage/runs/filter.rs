//! Bloom filters over the first part of keys, so that looking up an entity skips the runs that
//! never heard of it. All bits of one item lie in one word: a test is a single memory read.

use xxhash_rust::xxh3::xxh3_64;

use super::KeyRange;

/// Sixteen bits an item, which with six bits set passes about one absent item in 200.
const ITEMS_PER_WORD: u64 = 4;

/// The first part of a key, with the zero that ends it.
pub fn group(key: &[u8]) -> &[u8] {
    key.iter()
        .position(|&byte| byte == 0)
        .map_or(key, |end| &key[..=end])
}

pub fn hash(key: &[u8]) -> u64 {
    xxh3_64(group(key))
}

/// The hash that all keys of `span` share, if they have one first part.
pub fn shared_hash(span: &KeyRange) -> Option<u64> {
    let group = group(&span.start);
    let (stem, end) = (group.strip_suffix(&[0])?, span.end.as_deref()?);
    (end.starts_with(group) || end.strip_prefix(stem) == Some(&[1])).then(|| hash(group))
}

pub fn words_for(items: u64) -> usize {
    items.div_ceil(ITEMS_PER_WORD) as usize
}

/// Which of `words` words holds the item, and its bits there.
pub fn locate(hash: u64, words: usize) -> (usize, u64) {
    let word = ((u128::from(hash) * words as u128) >> 64) as usize;
    (
        word,
        (0..6).fold(0, |bits, part| bits | 1 << (hash >> (6 * part) & 63)),
    )
}

pub fn insert(words: &mut [u64], hash: u64) {
    let (word, bits) = locate(hash, words.len());
    words[word] |= bits;
}
