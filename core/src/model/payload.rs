//! The facts of one commit, as they are before sealing.
//!
//! Facts are laid out in columns, so that each entity and attribute is written once and similar
//! bytes lie together for the compressor. A cause inside the same commit is a small number instead
//! of 32 bytes that no compressor could shrink.
//!
//! ```text
//!   fact                             entity   attribute   value   cause
//!                                    step     step                count
//!   0  ["ann", "name", "Ann", []]    0        0           "Ann"   0
//!   1  ["ann", "age",  31,    []]    1        0           31      0
//!   2  ["bob", "name", "Bob", []]    0        2           "Bob"   0
//!   3  ["bob", "age",  27,    []]    1        1           27      0
//!   4  ["bob", "age",  28,    [3]]   1        1           28      1
//!
//!   entities   "ann", "bob"
//!   attributes "name", "age"
//!   causes     1                     the fact one place before fact 4
//! ```
//!
//! A *step* of 0 takes the next new entity or attribute, and a step of n takes the nth most
//! recently introduced. So each further person with a name and an age repeats the steps of facts 2
//! and 3, which compresses to almost nothing.
//!
//! A payload is one byte that says whether it is compressed, and then the seven columns. Any member
//! can seal any bytes, so decoding trusts nothing, and bounds its memory before it allocates.

use std::hash::Hash;

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashSet};
use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec_with_limit;
use serde::de::IgnoredAny;
use serde_bytes::Bytes;

use super::cid::are_sorted_and_distinct;
use super::fact::CAUSE_BYTES;
use super::{Digest, Fact, Value, ValueRef, cbor};
use crate::{Error, ErrorKind, Result, limits};

/// The first byte of a payload is one of these two.
const UNCOMPRESSED: u8 = 0;
const DEFLATE: u8 = 1;
/// The fastest level, since every commit waits for it.
const DEFLATE_LEVEL: u8 = 1;
/// Below this, setting up the compressor costs more than the few bytes that it could save.
const COMPRESS_FROM_BYTES: usize = 256;
/// The least that a fact's own block can take.
const SMALLEST_FACT_BYTES: usize = 5;

/// The columns, with values of the type `V`. This is a tuple because a struct would be encoded as
/// a map.
type Columns<'a, V> = (
    Vec<&'a Bytes>, // The distinct entities.
    Vec<V>,         // The distinct attributes.
    Vec<u32>,       // For each fact, its entity's step,
    Vec<u32>,       // its attribute's step,
    Vec<V>,         // its value,
    Vec<u32>,       // and its number of causes.
    Vec<V>,         // The causes of all facts, in order.
);

/// The error for a transaction that does not fit in a commit.
pub fn too_large() -> Error {
    ErrorKind::CommitLimit.error("the commit's facts are over the limit of 16 MiB")
}

/// Encodes distinct facts that are within the limit for a commit.
pub fn encode(facts: &[Fact]) -> Vec<u8> {
    let mut payload = vec![UNCOMPRESSED];
    cbor::encode_into(&mut payload, &to_columns(facts));
    if payload.len() >= COMPRESS_FROM_BYTES {
        let compressed = compress_to_vec(&payload[1..], DEFLATE_LEVEL);
        if compressed.len() < payload.len() {
            return [&[DEFLATE], &compressed[..]].concat();
        }
    }
    payload
}

fn to_columns(facts: &[Fact]) -> Columns<'_, ValueRef<'_>> {
    let mut entities = DictionaryWriter::new();
    let mut attributes = DictionaryWriter::new();
    let mut entity_steps = Vec::new();
    let mut attribute_steps = Vec::new();
    let mut causes = Vec::new();
    // Where each fact so far lies. A commit without causes, such as an import, need not know.
    let mut positions: HashMap<Digest, usize, FixedState> = HashMap::default();
    let has_causes = facts.iter().any(|fact| !fact.causes().is_empty());

    for (position, fact) in facts.iter().enumerate() {
        entity_steps.push(entities.step(Bytes::new(fact.entity())));
        attribute_steps.push(attributes.step(ValueRef::from(fact.attribute())));
        for cause in fact.causes() {
            causes.push(match positions.get(cause) {
                Some(earlier) => ValueRef::Integer((position - earlier) as i64),
                None => ValueRef::Bytes(&cause.0),
            });
        }
        if has_causes {
            positions.insert(fact.digest(), position);
        }
    }

    let values = facts.iter().map(|fact| fact.value().into()).collect();
    let cause_counts = facts
        .iter()
        .map(|fact| fact.causes().len() as u32)
        .collect();
    (
        entities.items,
        attributes.items,
        entity_steps,
        attribute_steps,
        values,
        cause_counts,
        causes,
    )
}

/// Decodes a payload. Every replica that holds the key finds the same facts or the same fault.
pub fn decode(payload: &[u8]) -> Result<Vec<Fact>, String> {
    let inflated;
    let encoded = match payload.split_first() {
        Some((&UNCOMPRESSED, encoded)) => encoded,
        Some((&DEFLATE, compressed)) => {
            inflated = decompress_to_vec_with_limit(compressed, limits::PAYLOAD_BYTES)
                .map_err(|_| "it does not inflate within the size limit")?;
            &inflated
        }
        _ => return Err("its compression is unknown".to_owned()),
    };
    check_lengths(encoded)?;
    from_columns(cbor::decode(encoded)?)
}

/// Rebuilds the facts from columns that have passed [`check_lengths`].
fn from_columns(columns: Columns<'_, Value>) -> Result<Vec<Fact>, String> {
    let (entities, attributes, entity_steps, attribute_steps, values, cause_counts, causes) =
        columns;
    let mut entities = DictionaryReader::new(&entities);
    let mut attributes = DictionaryReader::new(&attributes);
    let mut causes = causes.iter();
    let mut total_bytes = 0;
    let mut digests: HashSet<Digest, FixedState> = HashSet::default();
    let mut facts: Vec<Fact> = Vec::new();

    for (position, value) in values.into_iter().enumerate() {
        let entity = entities.item(entity_steps[position])?;
        let attribute = attributes.item(attribute_steps[position])?;
        let own_causes = take_causes(&mut causes, cause_counts[position], &facts)?;
        let fact = Fact::new(entity.to_vec(), attribute.clone(), value, own_causes)
            .map_err(|error| error.message().to_owned())?;

        // The limit is on the facts' own blocks, where a name takes its room at every use.
        total_bytes += fact.encoded_bytes();
        if total_bytes > limits::COMMIT_FACT_BYTES {
            return Err(too_large().message().to_owned());
        }
        if !digests.insert(fact.digest()) {
            return Err("it holds a fact twice".to_owned());
        }
        facts.push(fact);
    }

    if causes.next().is_some() || !entities.is_used_up() || !attributes.is_used_up() {
        return Err("it holds data that no fact uses".to_owned());
    }
    Ok(facts)
}

/// Counts the columns' items without keeping any. One byte of CBOR can become 32 in memory, so a
/// payload that cannot be within the limit is refused before that.
fn check_lengths(encoded: &[u8]) -> Result<(), String> {
    // `IgnoredAny` has no size, so these vectors have lengths but take no memory.
    let columns: [Vec<IgnoredAny>; 7] = cbor::decode_trusted(encoded)?;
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

/// Takes the next `count` causes from their column, for the fact that follows the `earlier` ones.
fn take_causes(
    column: &mut std::slice::Iter<'_, Value>,
    count: u32,
    earlier: &[Fact],
) -> Result<Vec<Digest>, &'static str> {
    // The count is unchecked, so no room is reserved for it.
    let causes: Option<Vec<Digest>> = (0..count)
        .map(|_| decode_cause(column.next()?, earlier))
        .collect();
    let causes = causes.ok_or("a cause is malformed")?;
    if !are_sorted_and_distinct(&causes) {
        return Err("a fact's causes are not sorted and distinct");
    }
    Ok(causes)
}

fn decode_cause(encoded: &Value, earlier: &[Fact]) -> Option<Digest> {
    match encoded {
        Value::Integer(places_back) => {
            let places_back = usize::try_from(*places_back).ok()?;
            let position = earlier.len().checked_sub(places_back)?;
            earlier.get(position).map(Fact::digest)
        }
        Value::Bytes(digest) => digest.as_slice().try_into().ok().map(Digest),
        _ => None,
    }
}

/// Collects items in their order of first use, and turns each use into a step.
struct DictionaryWriter<T> {
    items: Vec<T>,
    positions: HashMap<T, usize, FixedState>,
}

impl<T: Copy + Eq + Hash> DictionaryWriter<T> {
    fn new() -> Self {
        DictionaryWriter {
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

/// Turns steps back into items.
struct DictionaryReader<'a, T> {
    items: &'a [T],
    /// How many of the items the steps so far have introduced.
    introduced: usize,
}

impl<'a, T> DictionaryReader<'a, T> {
    fn new(items: &'a [T]) -> Self {
        DictionaryReader {
            items,
            introduced: 0,
        }
    }

    fn item(&mut self, step: u32) -> Result<&'a T, &'static str> {
        let position = self.introduced.checked_sub(step as usize);
        if step == 0 {
            self.introduced += 1;
        }
        position
            .and_then(|position| self.items.get(position))
            .ok_or("a step leaves its dictionary")
    }

    fn is_used_up(&self) -> bool {
        self.introduced == self.items.len()
    }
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
            if random.bool() {
                causes.push(Digest([random.u8(..); 32]));
            }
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
        assert_eq!(payload[0], UNCOMPRESSED);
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
