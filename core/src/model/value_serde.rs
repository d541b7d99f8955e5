//! Values through serde.
//!
//! Binary formats get the DAG-CBOR data model. Human-readable ones get the DAG-JSON forms of bytes
//! and CIDs, so that `serde_json` round-trips every value.

use std::collections::BTreeMap;
use std::fmt;

use cid::serde::CID_SERDE_PRIVATE_IDENTIFIER;
use data_encoding::BASE64_NOPAD;
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_bytes::{ByteBuf, Bytes};

use super::value::without_negative_zero;
use super::{Cid, Value, ValueRef};

impl Serialize for ValueRef<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            ValueRef::Boolean(boolean) => serializer.serialize_bool(boolean),
            ValueRef::Integer(integer) => serializer.serialize_i64(integer),
            ValueRef::Double(double) => serializer.serialize_f64(without_negative_zero(double)),
            ValueRef::String(text) => serializer.serialize_str(text),
            ValueRef::Bytes(bytes) if serializer.is_human_readable() => {
                serializer.collect_map(bytes_form(bytes))
            }
            ValueRef::Cid(bytes) if serializer.is_human_readable() => {
                serializer.collect_map(cid_form(&Cid::from_checked(bytes)))
            }
            ValueRef::Bytes(bytes) => serializer.serialize_bytes(bytes),
            ValueRef::Cid(bytes) => {
                serializer.serialize_newtype_struct(CID_SERDE_PRIVATE_IDENTIFIER, Bytes::new(bytes))
            }
        }
    }
}

pub(super) fn bytes_form(bytes: &[u8]) -> [(&'static str, BTreeMap<&'static str, String>); 1] {
    [("/", BTreeMap::from([("bytes", BASE64_NOPAD.encode(bytes))]))]
}

pub(super) fn cid_form(cid: &Cid) -> [(&'static str, String); 1] {
    [("/", cid.to_string())]
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        ValueRef::from(self).serialize(serializer)
    }
}

impl Serialize for Cid {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        ValueRef::Cid(self.as_bytes()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Value, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

impl<'de> Deserialize<'de> for Cid {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Cid, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::Cid(cid) => Ok(cid),
            other => Err(de::Error::custom(format!(
                "expected a CID, found {}",
                ValueRef::from(&other).type_name()
            ))),
        }
    }
}

pub(super) struct ValueVisitor;

/// What stands under the key `/` in DAG-JSON.
#[derive(Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = r#"expected a CID or {"bytes": "…"} under "/""#
)]
enum Slash {
    Cid(String),
    Bytes { bytes: String },
}

const NESTED: &str =
    r#"an object is not a value, except {"/":"bafy…"} for a CID and {"/":{"bytes":"…"}}"#;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a boolean, 64-bit signed integer, double, string, bytes or CID")
    }

    fn visit_bool<E: de::Error>(self, boolean: bool) -> Result<Value, E> {
        Ok(Value::Boolean(boolean))
    }

    fn visit_i64<E: de::Error>(self, integer: i64) -> Result<Value, E> {
        Ok(Value::Integer(integer))
    }

    fn visit_u64<E: de::Error>(self, integer: u64) -> Result<Value, E> {
        let too_large = |_| E::invalid_value(de::Unexpected::Unsigned(integer), &self);
        i64::try_from(integer)
            .map(Value::Integer)
            .map_err(too_large)
    }

    fn visit_f64<E: de::Error>(self, double: f64) -> Result<Value, E> {
        ValueRef::Double(double)
            .check()
            .map_err(|error| E::custom(error.message()))?;
        Ok(Value::Double(without_negative_zero(double)))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_string<E: de::Error>(self, text: String) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Value, E> {
        Ok(bytes.into())
    }

    fn visit_byte_buf<E: de::Error>(self, bytes: Vec<u8>) -> Result<Value, E> {
        Ok(bytes.into())
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(
        self,
        deserializer: D,
    ) -> Result<Value, D::Error> {
        let cid = Cid::from_bytes(&ByteBuf::deserialize(deserializer)?);
        cid.map(Value::Cid)
            .map_err(|error| de::Error::custom(error.message()))
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        if map.next_key::<String>()?.as_deref() != Some("/") {
            return Err(de::Error::custom(NESTED));
        }
        let slash = map.next_value()?;
        if map.next_key::<String>()?.is_some() {
            return Err(de::Error::custom(NESTED));
        }
        match slash {
            Slash::Cid(text) => text
                .parse()
                .map(Value::Cid)
                .map_err(|error| de::Error::custom(crate::Error::message(&error))),
            Slash::Bytes { bytes } => BASE64_NOPAD
                .decode(bytes.as_bytes())
                .map(Value::Bytes)
                .map_err(|_| de::Error::custom("bytes must be standard base64 without padding")),
        }
    }
}
