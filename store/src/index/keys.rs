//! The keys of the indexes. A key is its parts one after another, each in an *ordered* encoding of
//! [`codec`](crate::storage::codec), so the keys that share their first parts are one range.
//!
//! ```text
//! slot    61 6e 6e 00   40 61 67 65 00            the entity "ann", the attribute "age"
//! past    61 6e 6e 00   40 61 67 65 00   f8 fd    that slot, and fact 2 of commit 7, inverted
//! value   40 61 67 65 00   1a 1e   61 6e 6e 00    "age", the value 30, "ann"
//! ```

use pomodb_core::Result;
use pomodb_core::model::{Digest, Fact, ValueRef};

use super::FactNumber;
use crate::storage::codec::{Put, Reader, TypeTags};
use crate::storage::runs::KeyRange;

/// How much of a value goes into a key. A match on a value this long is checked against its slot.
pub const VALUE_PREFIX_BYTES: usize = 96;
/// How much of a digest goes into a key. Every match is checked against the whole digest.
const DIGEST_PREFIX_BYTES: usize = 5;

/// What the keys of an entity's slots start with.
pub fn entity(entity: &[u8]) -> Vec<u8> {
    // With room for the attribute that usually follows.
    let mut key = Vec::with_capacity(entity.len() + 32);
    key.ordered_bytes(entity);
    key
}

/// What the keys of all entities that start with `prefix` start with.
pub fn entity_prefix(prefix: &[u8]) -> Vec<u8> {
    let mut key = entity(prefix);
    // Without the zero that ends the name, longer names match too.
    key.pop();
    key
}

pub fn slot(entity: &[u8], attribute: ValueRef<'_>) -> Vec<u8> {
    let mut key = self::entity(entity);
    key.ordered_value(attribute, usize::MAX);
    key
}

/// The key of the slot that a fact belongs to. A retraction belongs to the slot that it empties.
pub fn slot_of(fact: &Fact) -> Vec<u8> {
    slot(fact.entity(), fact.slot_attribute().into())
}

/// What the keys of an entity's string attributes that start with `prefix` start with.
pub fn attribute_prefix(entity: &[u8], prefix: &str) -> Vec<u8> {
    let mut key = slot(entity, ValueRef::String(prefix));
    key.pop();
    key
}

/// The parts of bytes that start with a slot's key, all left encoded.
pub struct SlotParts<'a> {
    /// The entity and the attribute together.
    pub slot: &'a [u8],
    pub entity: &'a [u8],
    pub attribute: &'a [u8],
    /// What follows the slot's key.
    pub rest: &'a [u8],
}

#[inline]
pub fn split_slot(bytes: &[u8]) -> Result<SlotParts<'_>> {
    let mut reader = Reader(bytes);
    let entity = reader.encoded_bytes()?;
    let attribute = reader.encoded_value()?;
    Ok(SlotParts {
        slot: &bytes[..entity.len() + attribute.len()],
        entity,
        attribute,
        rest: reader.0,
    })
}

/// Decodes the entity and attribute of slot keys, reusing its buffers.
#[derive(Debug, Default)]
pub struct SlotKeyDecoder {
    entity: Vec<u8>,
    attribute: Vec<u8>,
}

impl SlotKeyDecoder {
    /// The entity and the attribute with which `key` starts.
    pub fn read<'a>(&'a mut self, key: &'a [u8]) -> Result<(&'a [u8], ValueRef<'a>)> {
        let mut reader = Reader(key);
        let entity = reader.ordered_bytes(&mut self.entity)?;
        let attribute = reader.ordered_value(&mut self.attribute)?;
        Ok((entity, attribute))
    }
}

/// A fact's key in the past index. The number is inverted, so that the newest facts come first.
pub fn past(slot: &[u8], number: FactNumber) -> Vec<u8> {
    let mut key = slot.to_vec();
    number.put_ordered(&mut key);
    for byte in &mut key[slot.len()..] {
        *byte = !*byte;
    }
    key
}

/// A slot's past facts from commits numbered below `end`, newest first.
pub fn past_before(slot: &[u8], end: u64) -> KeyRange {
    let newest = FactNumber {
        commit: end.saturating_sub(1),
        index: u32::MAX,
    };
    KeyRange {
        start: past(slot, newest),
        end: KeyRange::after(slot),
    }
}

/// An encoded attribute, with which keys of the values and families indexes start.
pub fn attribute(attribute: ValueRef<'_>) -> Vec<u8> {
    let mut key = Vec::with_capacity(64);
    key.ordered_value(attribute, usize::MAX);
    key
}

/// An encoded attribute, then a value.
pub fn attribute_value(attribute: &[u8], value: ValueRef<'_>) -> Vec<u8> {
    let mut key = Vec::with_capacity(attribute.len() + 64);
    key.extend_from_slice(attribute);
    key.ordered_value(value, VALUE_PREFIX_BYTES);
    key
}

/// Whether a key holds all of this value, and no longer value is cut to the same.
#[inline]
pub fn holds_whole(value: ValueRef<'_>) -> bool {
    value.heap_bytes() < VALUE_PREFIX_BYTES
}

/// The key, in the values indexes, of a value of the slot whose key is `slot`.
pub fn value(slot: &[u8], value: ValueRef<'_>) -> Result<Vec<u8>> {
    let parts = split_slot(slot)?;
    let mut key = attribute_value(parts.attribute, value);
    key.extend_from_slice(parts.entity);
    Ok(key)
}

/// The parts of a key in the values indexes, all left encoded.
pub struct ValueParts<'a> {
    pub attribute: &'a [u8],
    /// The attribute and the value together.
    pub attribute_value: &'a [u8],
    pub entity: &'a [u8],
}

impl ValueParts<'_> {
    /// The key of the slot that has the value.
    pub fn slot(&self) -> Vec<u8> {
        [self.entity, self.attribute].concat()
    }
}

pub fn split_value(key: &[u8]) -> Result<ValueParts<'_>> {
    let mut reader = Reader(key);
    let attribute = reader.encoded_value()?;
    let value = reader.encoded_value()?;
    Ok(ValueParts {
        attribute,
        attribute_value: &key[..attribute.len() + value.len()],
        entity: reader.0,
    })
}

/// Ranges that hold at least the values of an encoded attribute from `low` to `high`, both
/// included. Integers and doubles compare by number but are stored apart, so numbers take two.
pub fn value_ranges(
    attribute: &[u8],
    low: Option<ValueRef<'_>>,
    high: Option<ValueRef<'_>>,
) -> Vec<KeyRange> {
    let Some(sample) = low.or(high) else {
        return vec![KeyRange::prefix(attribute.to_vec())];
    };
    if sample.as_f64().is_none() {
        return vec![range_in_type(attribute, TypeTags::of(sample), low, high)];
    }
    // Casts round towards zero or to the nearest, and either way no value inside the range is lost.
    let integer = |bound: ValueRef<'_>| match bound {
        ValueRef::Integer(integer) => Some(ValueRef::Integer(integer)),
        other => Some(ValueRef::Integer(other.as_f64()? as i64)),
    };
    let double = |bound: ValueRef<'_>| bound.as_f64().map(ValueRef::Double);
    let integers = range_in_type(
        attribute,
        TypeTags::of(ValueRef::Integer(0)),
        low.and_then(integer),
        high.and_then(integer),
    );
    let doubles = range_in_type(
        attribute,
        TypeTags::of(ValueRef::Double(0.0)),
        low.and_then(double),
        high.and_then(double),
    );
    vec![integers, doubles]
}

/// An attribute's values of one type. A bound that is missing, or of another type, is open.
fn range_in_type(
    attribute: &[u8],
    tags: TypeTags,
    low: Option<ValueRef<'_>>,
    high: Option<ValueRef<'_>>,
) -> KeyRange {
    let key = |bound: Option<ValueRef<'_>>, open_tag: u8| match bound {
        Some(value) if TypeTags::of(value) == tags => attribute_value(attribute, value),
        _ => [attribute, &[open_tag]].concat(),
    };
    KeyRange {
        start: key(low, tags.first),
        end: KeyRange::after(&key(high, tags.last)),
    }
}

/// A commit's key in the commits index, with which its keys in the places index start too.
pub fn number(number: u64) -> Vec<u8> {
    let mut key = Vec::with_capacity(16);
    key.ordered_number(number);
    key
}

/// The keys of the commits numbered from `start` up to `end`, or of their places.
pub fn numbers(start: u64, end: u64) -> KeyRange {
    KeyRange {
        start: number(start),
        end: Some(number(end)),
    }
}

/// The part of a digest with which a key starts.
pub fn digest(digest: &Digest) -> &[u8] {
    &digest.0[..DIGEST_PREFIX_BYTES]
}

/// The keys of a digest, and of any other that starts alike.
pub fn digest_range(digest: &Digest) -> KeyRange {
    KeyRange::prefix(self::digest(digest).to_vec())
}

/// What follows the digest in a key.
pub fn after_digest(key: &[u8]) -> Reader<'_> {
    Reader(key.get(DIGEST_PREFIX_BYTES..).unwrap_or_default())
}
