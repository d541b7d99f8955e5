//! Strict DAG-CBOR: each value has exactly one encoding, and nothing else decodes.

use serde::{Deserialize, Serialize};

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
