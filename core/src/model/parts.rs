//! Several values in one string: a DAG-JSON array. A fact has one attribute and one value, so this is
//! how a CRDT gives it more, such as a position or a random tag. Rules take it apart with `parts`.

use data_encoding::HEXLOWER;
use serde_json::value::RawValue;

use super::{RESERVED_PREFIX, Value, ValueRef, cbor, json};

pub fn pack(values: &[ValueRef<'_>]) -> String {
    format!(
        "[{}]",
        values
            .iter()
            .map(|value| json::to_string(&value.to_value()))
            .collect::<Vec<_>>()
            .join(",")
    )
}

/// The values in a packed string. After `pomo/`, in a reserved attribute, only the exact text that
/// [`pack`] gives counts, so that the store can find such attributes by their prefixes.
pub fn unpack(packed: ValueRef<'_>) -> Option<Vec<Value>> {
    let ValueRef::String(text) = packed else {
        return None;
    };
    let reserved = text.strip_prefix(RESERVED_PREFIX);
    let raw: Vec<&RawValue> = serde_json::from_str(reserved.unwrap_or(text)).ok()?;
    let values: Vec<Value> = raw
        .into_iter()
        .map(|raw| json::parse(raw.get()).ok())
        .collect::<Option<_>>()?;
    reserved
        .is_none_or(|text| pack(&values.iter().map(ValueRef::from).collect::<Vec<_>>()) == text)
        .then_some(values)
}

/// 128 bits of the BLAKE3 hash of some values' DAG-CBOR array, in hexadecimal.
pub fn hash(values: &[ValueRef<'_>]) -> String {
    HEXLOWER.encode(&blake3::hash(&cbor::encode(&values)).as_bytes()[..16])
}
