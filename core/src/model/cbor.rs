//! Strict DAG-CBOR: each value has exactly one encoding, and nothing else decodes.

use std::fmt;

use serde::de::{
    SeqAccess, Visitor, {self},
};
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

/// Reads an array of at most `MOST` items. An empty item is one byte here, and many in memory.
pub fn at_most<'de, const MOST: usize, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    struct Bounded<T>(usize, Vec<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Bounded<T> {
        type Value = Vec<T>;

        fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(formatter, "an array of at most {} items", self.0)
        }

        fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Vec<T>, A::Error> {
            while let Some(item) = items.next_element()? {
                if self.1.len() == self.0 {
                    return Err(de::Error::invalid_length(self.0 + 1, &self));
                }
                self.1.push(item);
            }
            Ok(self.1)
        }
    }

    deserializer.deserialize_seq(Bounded(MOST, Vec::new()))
}
