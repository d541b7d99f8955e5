//! The keys of the indexes.

use pomodb_core::Result;
use pomodb_core::model::{Digest, ValueRef};

use super::FactNumber;
use crate::storage::codec::{Put, Reader, TypeTags};
use crate::storage::runs::KeyRange;

/// How much of a value goes into a key. A match on a value this long is checked against its slot.
pub const VALUE_PREFIX_BYTES: usize = 96;
/// How much of a digest goes into a key. Every match is checked against the whole digest.
const DIGEST_PREFIX_BYTES: usize = 5;

pub fn entity(entity: &[u8]) -> Vec<u8> {
    let mut key = Vec::with_capacity(entity.len() + 32);
    key.ordered_bytes(entity);
    key
}

/// What the keys of all entities that start with `prefix` start with.
pub fn entity_prefix(prefix: &[u8]) -> Vec<u8> {
    let mut key = entity(prefix);
    key.pop();
    key
}

pub fn slot(entity: &[u8], attribute: ValueRef<'_>) -> Vec<u8> {
    let mut key = self::entity(entity);
    key.ordered_value(attribute, usize::MAX);
    key
}

/// What the keys of an entity's string attributes that start with `prefix` start with.
pub fn attribute_prefix(entity: &[u8], prefix: &str) -> Vec<u8> {
    let mut key = slot(entity, ValueRef::String(prefix));
    key.pop();
    key
}

/// The encoded entity and attribute at the start of `key`, and what follows them.
pub fn split_slot(key: &[u8]) -> Result<(&[u8], &[u8], &[u8])> {
    let mut reader = Reader(key);
    let entity = reader.encoded_bytes()?;
    Ok((entity, reader.encoded_value()?, reader.0))
}

/// Decodes the entity and attribute of slot keys, reusing its buffers.
#[derive(Debug, Default)]
pub struct Names(Vec<u8>, Vec<u8>);

impl Names {
    pub fn read<'a>(&'a mut self, key: &'a [u8]) -> Result<(&'a [u8], ValueRef<'a>)> {
        let mut reader = Reader(key);
        Ok((
            reader.ordered_bytes(&mut self.0)?,
            reader.ordered_value(&mut self.1)?,
        ))
    }
}

/// The number's bytes are inverted, so that a slot's newest facts come first.
pub fn past(slot: &[u8], number: FactNumber) -> Vec<u8> {
    let mut key = slot.to_vec();
    number.put_ordered(&mut key);
    key[slot.len()..].iter_mut().for_each(|byte| *byte = !*byte);
    key
}

/// A slot's superseded facts from commits numbered below `end`, newest first.
pub fn past_before(slot: &[u8], end: u64) -> KeyRange {
    let start = past(
        slot,
        FactNumber {
            commit: end.saturating_sub(1),
            index: u32::MAX,
        },
    );
    KeyRange {
        start,
        end: KeyRange::after(slot),
    }
}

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

/// Spans that hold at least the values of an encoded attribute from `low` to `high`, both included.
///
/// Integers and doubles compare by number but are stored apart, so a numeric range is two spans.
pub fn value_range(
    attribute: &[u8],
    low: Option<ValueRef<'_>>,
    high: Option<ValueRef<'_>>,
) -> Vec<KeyRange> {
    let Some(sample) = low.or(high) else {
        return vec![KeyRange::prefix(attribute.to_vec())];
    };
    let span = |sample: ValueRef<'_>, low: Option<ValueRef<'_>>, high: Option<ValueRef<'_>>| {
        let TypeTags { first, last } = TypeTags::of(sample);
        let key = |bound: Option<ValueRef<'_>>, tag: u8| match bound
            .filter(|bound| TypeTags::of(*bound).first == first)
        {
            Some(value) => attribute_value(attribute, value),
            None => [attribute, &[tag]].concat(),
        };
        KeyRange {
            start: key(low, first),
            end: KeyRange::after(&key(high, last)),
        }
    };
    if sample.as_f64().is_none() {
        return vec![span(sample, low, high)];
    }
    // Casts round towards zero or to the nearest, and either way no value inside the range is lost.
    let integer = |bound: ValueRef<'_>| match bound {
        ValueRef::Integer(integer) => Some(ValueRef::Integer(integer)),
        other => other
            .as_f64()
            .map(|double| ValueRef::Integer(double as i64)),
    };
    let double = |bound: ValueRef<'_>| bound.as_f64().map(ValueRef::Double);
    vec![
        span(
            ValueRef::Integer(0),
            low.and_then(integer),
            high.and_then(integer),
        ),
        span(
            ValueRef::Double(0.0),
            low.and_then(double),
            high.and_then(double),
        ),
    ]
}

pub fn number(number: u64) -> Vec<u8> {
    let mut key = Vec::with_capacity(16);
    key.ordered_number(number);
    key
}

pub fn digest(digest: &Digest) -> &[u8] {
    &digest.0[..DIGEST_PREFIX_BYTES]
}

/// What follows the digest in a key.
pub fn after_digest(key: &[u8]) -> Reader<'_> {
    Reader(key.get(DIGEST_PREFIX_BYTES..).unwrap_or_default())
}
