//! Reading a document into an application's own type, as `serde_json` would read its JSON.

use std::collections::BTreeMap;

use serde::de::value::{
    Error as FieldError, MapAccessDeserializer, MapDeserializer, SeqDeserializer,
};
use serde::de::{DeserializeOwned, IntoDeserializer, Visitor};
use serde::{Deserializer, forward_to_deserialize_any};

use super::fields::{Field, field_for};
use super::{Document, Value, json};
use crate::{ErrorKind, Result};

/// Fills any type from a document.
pub(super) fn from_document<T: DeserializeOwned>(document: &Document) -> Result<T> {
    T::deserialize(Nested(document)).map_err(|error| {
        ErrorKind::Deserialize.error(format!(
            "cannot read the document as {}: {error}",
            std::any::type_name::<T>()
        ))
    })
}

struct Nested<'a>(&'a Document);

impl<'de> IntoDeserializer<'de, FieldError> for Nested<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

fn members<'de, 'a>(
    object: &'a BTreeMap<Value, Document>,
) -> MapDeserializer<'de, impl Iterator<Item = (Key, Nested<'a>)>, FieldError> {
    MapDeserializer::new(object.iter().map(|(attribute, member)| {
        (
            Key(json::member_key(attribute).into_owned()),
            Nested(member),
        )
    }))
}

/// What a single value can do better than `deserialize_any`.
macro_rules! forward_to_value {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
            match self.0 {
                Document::Value(value) => Field(value).$method(visitor),
                _ => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for Nested<'_> {
    type Error = FieldError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
        match self.0 {
            Document::Null => visitor.visit_unit(),
            Document::Value(value) => Field(value).deserialize_any(visitor),
            Document::List(items) => {
                SeqDeserializer::new(items.iter().map(Nested)).deserialize_any(visitor)
            }
            Document::Object(object) => members(object).deserialize_any(visitor),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        wanted: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        let Document::Object(object) = self.0 else {
            return self.deserialize_any(visitor);
        };
        let keys: Vec<_> = object.keys().map(json::member_key).collect();
        let names: Vec<&str> = keys.iter().map(|key| &**key).collect();
        MapDeserializer::new(
            names
                .iter()
                .map(|name| field_for(name, &names, wanted))
                .zip(object.values().map(Nested)),
        )
        .deserialize_any(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
        if *self.0 == Document::Null {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        match self.0 {
            Document::Value(value) => Field(value).deserialize_enum(name, variants, visitor),
            Document::Object(object) if object.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(members(object)))
            }
            _ => self.deserialize_any(visitor),
        }
    }

    forward_to_value! { deserialize_string deserialize_bytes deserialize_byte_buf deserialize_seq }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str unit unit_struct tuple_struct
        map identifier ignored_any
    }
}

/// A member's key. JSON writes a map's integer keys as text, so they are read back from that.
struct Key(String);

impl<'de> IntoDeserializer<'de, FieldError> for Key {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! parse_key {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
            Field(&json::parse(&self.0).unwrap_or(self.0.into())).$method(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Key {
    type Error = FieldError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
        visitor.visit_string(self.0)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        visitor.visit_enum(self.0.into_deserializer())
    }

    parse_key! {
        deserialize_bool deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64
    }

    forward_to_deserialize_any! {
        i128 u128 f32 f64 char str string bytes byte_buf option unit unit_struct seq tuple
        tuple_struct map struct identifier ignored_any
    }
}
