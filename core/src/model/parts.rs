//! Several values in one string: a DAG-JSON array.
//!
//! A fact has one attribute and one value, so this is how a CRDT gives it more, such as a position
//! or a random tag. Rules take such a string apart with `parts`.
//!
//! ```text
//!   [3,"x7"]                          a value: a counter's increment and its tag
//!   pomo/["likes","counter","LANE"]   a reserved attribute: one lane of the counter `likes`
//! ```

use data_encoding::HEXLOWER;
use serde_json::value::RawValue;

use super::{RESERVED_PREFIX, Value, ValueRef, cbor, json};

/// How much of the BLAKE3 hash [`hash`] keeps.
const HASH_BYTES: usize = 16;

/// The values as a DAG-JSON array, without white space.
pub fn pack(values: &[ValueRef<'_>]) -> String {
    let items: Vec<String> = values
        .iter()
        .map(|value| json::to_string(&value.to_value()))
        .collect();
    format!("[{}]", items.join(","))
}

/// The values in a packed string. After `pomo/`, in a reserved attribute, only the exact text that
/// [`pack`] gives counts, so that the store can find such attributes by their prefixes.
pub fn unpack(packed: ValueRef<'_>) -> Option<Vec<Value>> {
    let ValueRef::String(text) = packed else {
        return None;
    };
    let Some(array) = text.strip_prefix(RESERVED_PREFIX) else {
        return parse_array(text);
    };
    let values = parse_array(array)?;
    let borrowed: Vec<ValueRef<'_>> = values.iter().map(ValueRef::from).collect();
    if pack(&borrowed) != array {
        return None;
    }
    Some(values)
}

fn parse_array(text: &str) -> Option<Vec<Value>> {
    let items: Vec<&RawValue> = serde_json::from_str(text).ok()?;
    items
        .into_iter()
        .map(|item| json::parse(item.get()).ok())
        .collect()
}

/// 128 bits of the BLAKE3 hash of some values' DAG-CBOR array, in hexadecimal.
pub fn hash(values: &[ValueRef<'_>]) -> String {
    let hash = blake3::hash(&cbor::encode(&values));
    HEXLOWER.encode(&hash.as_bytes()[..HASH_BYTES])
}
