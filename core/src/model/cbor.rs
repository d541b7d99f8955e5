//! Strict DAG-CBOR: each value has exactly one encoding, and nothing else decodes.
//!
//! Facts and commits are named by the hash of their bytes, so two encodings of one value would give
//! it two names. [`decode`] rules that out, at the price of encoding again. [`decode_trusted`] is
//! for bytes that name nothing, such as sync messages and checkpoints.

use std::fmt;

use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

/// Encodes one of our own types.
///
/// # Panics
/// On a NaN or an infinity. Values are checked before they get here.
pub fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_into(&mut bytes, value);
    bytes
}

/// [`encode`], appending to a buffer.
pub fn encode_into<T: Serialize>(bytes: &mut Vec<u8>, value: &T) {
    serde_ipld_dagcbor::to_writer(bytes, value).expect("checked values always encode");
}

/// Decodes bytes from outside.
///
/// The decoder skips what a type does not ask for, so the result must encode back to the same
/// bytes. Otherwise two blocks with different CIDs could mean the same thing.
pub fn decode<'a, T: Deserialize<'a> + Serialize>(bytes: &'a [u8]) -> Result<T, String> {
    let value = decode_trusted(bytes)?;
    match serde_ipld_dagcbor::to_vec(&value) {
        Ok(again) if again == bytes => Ok(value),
        _ => Err("the bytes are not canonical DAG-CBOR".to_owned()),
    }
}

/// Decodes bytes whose exact form does not matter, because nothing hashes or signs them.
pub fn decode_trusted<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, String> {
    serde_ipld_dagcbor::from_slice(bytes).map_err(|error| format!("malformed DAG-CBOR ({error})"))
}

/// Reads an array of at most `MOST` items. An empty item takes one byte to send and many to hold,
/// so a limit on the bytes alone would not bound the memory.
pub fn at_most<'de, const MOST: usize, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    deserializer.deserialize_seq(BoundedArray {
        most: MOST,
        items: Vec::new(),
    })
}

/// Collects the items of an array, and fails at the first that is one too many.
struct BoundedArray<T> {
    most: usize,
    items: Vec<T>,
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for BoundedArray<T> {
    type Value = Vec<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "an array of at most {} items", self.most)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut array: A) -> Result<Vec<T>, A::Error> {
        while let Some(item) = array.next_element()? {
            if self.items.len() == self.most {
                return Err(de::Error::invalid_length(self.most + 1, &self));
            }
            self.items.push(item);
        }
        Ok(self.items)
    }
}
