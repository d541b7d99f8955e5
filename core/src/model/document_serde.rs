//! Documents through serde, so that one can be a field of an application's own type.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::value_serde::ValueVisitor;
use super::{Document, Value, json};
use crate::error::quote;

impl Serialize for Document {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Document::Null => serializer.serialize_none(),
            Document::Value(value) => value.serialize(serializer),
            Document::List(items) => serializer.collect_seq(items),
            Document::Object(members) => serializer.collect_map(
                members
                    .iter()
                    .map(|(attribute, member)| (json::member_key(attribute), member)),
            ),
        }
    }
}

impl<'de> Deserialize<'de> for Document {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Document, D::Error> {
        deserializer.deserialize_any(DocumentVisitor)
    }
}

struct DocumentVisitor;

macro_rules! visit_as_value {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E: de::Error>(self, value: $type) -> Result<Document, E> {
            ValueVisitor.$method(value).map(Document::Value)
        }
    )*};
}

impl<'de> Visitor<'de> for DocumentVisitor {
    type Value = Document;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a value, a list, an object or null")
    }

    visit_as_value! {
        visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str,
        visit_bytes: &[u8]
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(
        self,
        deserializer: D,
    ) -> Result<Document, D::Error> {
        ValueVisitor
            .visit_newtype_struct(deserializer)
            .map(Document::Value)
    }

    fn visit_unit<E: de::Error>(self) -> Result<Document, E> {
        Ok(Document::Null)
    }

    fn visit_none<E: de::Error>(self) -> Result<Document, E> {
        Ok(Document::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Document, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Document::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Document, A::Error> {
        let mut object = BTreeMap::new();
        // An attribute that is called `/` is written with an escape, so the key is what tells.
        let mut has_slash_key = false;
        while let Some((key, member)) = members.next_entry::<String, Document>()? {
            has_slash_key |= key == "/";
            if object.insert(json::key_attribute(&key), member).is_some() {
                let key = quote(&key);
                return Err(de::Error::custom(format!(
                    "the key {key} is in this object twice"
                )));
            }
        }
        if has_slash_key && let Some(value) = bytes_or_cid(&object) {
            return Ok(Document::Value(value));
        }
        Ok(Document::Object(object))
    }
}

/// The value that an object stands for in DAG-JSON. One that only looks like it is an ordinary
/// object.
fn bytes_or_cid(object: &BTreeMap<Value, Document>) -> Option<Value> {
    let member = object.get(&"/".into()).filter(|_| object.len() == 1)?;
    member.get("bytes").unwrap_or(member).as_value()?;
    json::parse(&format!(r#"{{"/":{member}}}"#)).ok()
}
