//! The facts of one commit, as they are before sealing.
//!
//! Facts are laid out in columns, so that each entity and attribute is written once and similar
//! bytes lie together for the compressor. A cause inside the same commit is a small number instead
//! of 32 bytes that no compressor could shrink.

use std::hash::Hash;

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashSet};
use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec_with_limit;
use serde::de::IgnoredAny;
use serde_bytes::Bytes;

use super::{Digest, Fact, Value, ValueRef, cbor};
use crate::{Error, ErrorKind, Result, limits};

const PLAIN: u8 = 0;
const DEFLATE: u8 = 1;
const DEFLATE_LEVEL: u8 = 1;
/// Below this, setting up the compressor costs more than the few bytes that it could save.
const COMPRESS_FROM_BYTES: usize = 256;
/// In a fact's own block.
const SMALLEST_FACT_BYTES: usize = 5;
const CAUSE_BYTES: usize = 41;

/// Entities, attributes, and for each fact its entity, attribute, value and number of causes, then
/// all the causes.
type Columns<'a, V> = (
    Vec<&'a Bytes>,
    Vec<V>,
    Vec<u32>,
    Vec<u32>,
    Vec<V>,
    Vec<u32>,
    Vec<V>,
);

/// The error for a transaction that does not fit in a commit.
pub fn too_large() -> Error {
    ErrorKind::CommitLimit
        .error("the transaction's facts are over the limit of 16 MiB; split it into several")
}

/// Encodes distinct facts that are within the limit for a commit.
pub fn encode(facts: &[Fact]) -> Vec<u8> {
    let (mut entities, mut attributes) = (Dictionary::new(), Dictionary::new());
    let mut positions: HashMap<Digest, usize, FixedState> = HashMap::default();
    let (mut entity_steps, mut attribute_steps, mut causes) = (Vec::new(), Vec::new(), Vec::new());
    let has_causes = facts.iter().any(|fact| !fact.causes().is_empty());
    for (position, fact) in facts.iter().enumerate() {
        entity_steps.push(entities.step(Bytes::new(fact.entity())));
        attribute_steps.push(attributes.step(ValueRef::from(fact.attribute())));
        causes.extend(
            fact.causes()
                .iter()
                .map(|cause| match positions.get(cause) {
                    Some(earlier) => ValueRef::Integer((position - earlier) as i64),
                    None => ValueRef::Bytes(&cause.0),
                }),
        );
        if has_causes {
            positions.insert(fact.digest(), position);
        }
    }
    let values = facts.iter().map(|fact| fact.value().into()).collect();
    let cause_counts = facts
        .iter()
        .map(|fact| fact.causes().len() as u32)
        .collect();
    let columns: Columns<'_, ValueRef<'_>> = (
        entities.items,
        attributes.items,
        entity_steps,
        attribute_steps,
        values,
        cause_counts,
        causes,
    );

    let mut plain = vec![PLAIN];
    cbor::encode_into(&mut plain, &columns);
    if plain.len() >= COMPRESS_FROM_BYTES {
        let compressed = compress_to_vec(&plain[1..], DEFLATE_LEVEL);
        if compressed.len() < plain.len() {
            return [&[DEFLATE], &compressed[..]].concat();
        }
    }
    plain
}

/// Decodes a payload. Every replica that holds the key finds the same facts or the same fault.
pub fn decode(payload: &[u8]) -> Result<Vec<Fact>, String> {
    let inflated;
    let plain = match payload.split_first() {
        Some((&PLAIN, plain)) => plain,
        Some((&DEFLATE, compressed)) => {
            inflated = decompress_to_vec_with_limit(compressed, limits::PAYLOAD_BYTES)
                .map_err(|_| "it does not inflate within the size limit")?;
            &inflated
        }
        _ => return Err("its compression is unknown".to_owned()),
    };
    check_lengths(plain)?;
    let (entities, attributes, entity_steps, attribute_steps, values, cause_counts, causes): Columns<
        '_,
        Value,
    > = cbor::decode(plain)?;

    let (mut entities_seen, mut attributes_seen, mut total_bytes) = (0, 0, 0);
    let mut causes = causes.iter();
    let mut digests: HashSet<Digest, FixedState> = HashSet::default();
    let mut facts: Vec<Fact> = Vec::new();
    for (position, value) in values.into_iter().enumerate() {
        let entity = look_back(&entities, &mut entities_seen, entity_steps[position])?;
        let attribute = look_back(&attributes, &mut attributes_seen, attribute_steps[position])?;
        let own_causes = (0..cause_counts[position]).map(|_| cause(causes.next()?, &facts));
        let own_causes: Vec<Digest> = own_causes
            .collect::<Option<_>>()
            .ok_or("a cause is malformed")?;
        if !own_causes.is_sorted_by(|left, right| left < right) {
            return Err("a fact's causes are not sorted and distinct".to_owned());
        }
        let fact = Fact::new(entity.to_vec(), attribute.clone(), value, own_causes)
            .map_err(|error| error.message().to_owned())?;
        total_bytes += fact.encoded_bytes();
        if total_bytes > limits::COMMIT_FACT_BYTES {
            return Err(too_large().message().to_owned());
        }
        if !digests.insert(fact.digest()) {
            return Err("it holds a fact twice".to_owned());
        }
        facts.push(fact);
    }
    if causes.next().is_some()
        || entities_seen != entities.len()
        || attributes_seen != attributes.len()
    {
        return Err("it holds data that no fact uses".to_owned());
    }
    Ok(facts)
}

/// Counts the columns' items without keeping any. One byte of CBOR can become 32 in memory, so a
/// payload that cannot be within the limit is refused before that.
fn check_lengths(plain: &[u8]) -> Result<(), String> {
    let columns: [Vec<IgnoredAny>; 7] = cbor::decode_trusted(plain)?;
    let [
        entities,
        attributes,
        entity_steps,
        attribute_steps,
        facts,
        cause_counts,
        causes,
    ] = columns.map(|column| column.len());
    if [entity_steps, attribute_steps, cause_counts] != [facts; 3]
        || entities.max(attributes) > facts
    {
        return Err("its columns differ in length".to_owned());
    }
    if facts * SMALLEST_FACT_BYTES + causes * CAUSE_BYTES > limits::COMMIT_FACT_BYTES {
        return Err(too_large().message().to_owned());
    }
    Ok(())
}

fn cause(encoded: &Value, earlier: &[Fact]) -> Option<Digest> {
    match encoded {
        Value::Integer(back) => earlier
            .get(earlier.len().checked_sub(usize::try_from(*back).ok()?)?)
            .map(Fact::digest),
        Value::Bytes(digest) => digest.as_slice().try_into().ok().map(Digest),
        _ => None,
    }
}

/// Items in order of first use. A use is written as a step: 0 for the next new item, and n for the
/// nth most recently introduced. Records of one shape then repeat the same steps.
struct Dictionary<T> {
    items: Vec<T>,
    positions: HashMap<T, usize, FixedState>,
}

impl<T: Copy + Eq + Hash> Dictionary<T> {
    fn new() -> Self {
        Dictionary {
            items: Vec::new(),
            positions: HashMap::default(),
        }
    }

    fn step(&mut self, item: T) -> u32 {
        let position = *self.positions.entry(item).or_insert(self.items.len());
        let step = self.items.len() - position;
        if step == 0 {
            self.items.push(item);
        }
        step as u32
    }
}

fn look_back<'a, T>(items: &'a [T], seen: &mut usize, step: u32) -> Result<&'a T, &'static str> {
    let item = seen
        .checked_sub(step as usize)
        .and_then(|position| items.get(position));
    *seen += usize::from(step == 0);
    item.ok_or("a step leaves its dictionary")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn facts(random: &mut fastrand::Rng, count: usize) -> Vec<Fact> {
        let mut facts: Vec<Fact> = Vec::new();
        for number in 0..count {
            let mut causes: Vec<_> = facts
                .iter()
                .filter(|_| random.usize(..count) == 0)
                .map(Fact::digest)
                .collect();
            causes.extend(random.bool().then(|| Digest([random.u8(..); 32])));
            let fact = Fact::new(
                vec![random.u8(..4)],
                random.i64(..4).into(),
                (number as i64).into(),
                causes,
            );
            facts.push(fact.unwrap());
        }
        facts
    }

    #[test]
    fn payloads_round_trip() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in [0, 1, 2, 10, 300] {
            let facts = facts(&mut random, count);
            assert_eq!(decode(&encode(&facts)).unwrap(), facts);
        }
    }

    #[test]
    fn a_changed_payload_is_refused_or_means_other_facts() {
        let facts = facts(&mut fastrand::Rng::with_seed(2), 3);
        let payload = encode(&facts);
        assert_eq!(payload[0], PLAIN);
        for position in 0..payload.len() {
            for bit in 0..8 {
                let mut changed = payload.clone();
                changed[position] ^= 1 << bit;
                assert_ne!(decode(&changed).as_ref(), Ok(&facts));
            }
        }
    }

    #[test]
    fn a_payload_that_expands_too_far_is_refused() {
        let bomb = [
            &[DEFLATE],
            &compress_to_vec(&vec![0; limits::PAYLOAD_BYTES + 1], 1)[..],
        ]
        .concat();
        assert!(decode(&bomb).unwrap_err().contains("size limit"));
    }

    #[test]
    fn repeated_names_count_towards_the_limit() {
        let fact =
            |number| Fact::new(vec![7; 1024], "a".into(), Value::Integer(number), vec![]).unwrap();
        let facts: Vec<_> = (0..17_000).map(fact).collect();
        assert!(decode(&encode(&facts)).unwrap_err().contains("16 MiB"));
    }
}
