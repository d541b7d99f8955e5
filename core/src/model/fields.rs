//! Reading a row into an application's own type.

use serde::de::value::{Error as FieldError, MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, IntoDeserializer, Visitor};
use serde::{Deserializer, forward_to_deserialize_any};

use super::value_serde::{bytes_form, cid_form};
use super::{Value, ValueRef};
use crate::{ErrorKind, Result};

/// Fills a struct or map by name, or a tuple by position, from named values. A single value can
/// also fill a plain type such as `String`.
pub fn from_fields<T: DeserializeOwned>(fields: &[(&str, &Value)]) -> Result<T> {
    T::deserialize(Fields(fields)).map_err(|error| {
        let names: Vec<&str> = fields.iter().map(|(name, _)| *name).collect();
        let target = std::any::type_name::<T>();
        ErrorKind::Deserialize.error(format!(
            "cannot read the fields {names:?} as {target}: {error}"
        ))
    })
}

/// The struct's field for a name. Variables start with a capital and Rust's fields do not, so
/// `FlightCount` fills `flight_count`, unless another of the `names` is exactly that.
pub(super) fn field_for<'a>(
    name: &'a str,
    names: &[&str],
    wanted: &'static [&'static str],
) -> &'a str {
    fn folded(name: &str) -> impl Iterator<Item = char> {
        name.chars()
            .filter(|&letter| letter != '_')
            .flat_map(char::to_lowercase)
    }
    let similar = || {
        wanted
            .iter()
            .copied()
            .find(|field| folded(field).eq(folded(name)) && !names.contains(field))
    };
    if wanted.contains(&name) {
        name
    } else {
        similar().unwrap_or(name)
    }
}

struct Fields<'a>(&'a [(&'a str, &'a Value)]);

macro_rules! forward_to_only_field {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
            self.only()?.$method(visitor)
        }
    )*};
}

impl<'a> Fields<'a> {
    fn present(&self) -> impl Iterator<Item = &'a (&'a str, &'a Value)> + use<'a> {
        self.0.iter().filter(|(_, value)| !Field(value).is_absent())
    }

    fn only(&self) -> Result<Field<'a>, FieldError> {
        match self.0 {
            [(_, value)] => Ok(Field(value)),
            _ => Err(de::Error::custom(
                "a plain type needs exactly one field; use a struct or a tuple",
            )),
        }
    }
}

impl<'de> Deserializer<'de> for Fields<'_> {
    type Error = FieldError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
        MapDeserializer::new(self.present().map(|(name, value)| (*name, Field(value))))
            .deserialize_any(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        wanted: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        let names: Vec<&str> = self.0.iter().map(|(name, _)| *name).collect();
        MapDeserializer::new(
            self.present()
                .map(|(name, value)| (field_for(name, &names, wanted), Field(value))),
        )
        .deserialize_any(visitor)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
        SeqDeserializer::new(self.0.iter().map(|(_, value)| Field(value))).deserialize_any(visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        self.deserialize_seq(visitor)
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
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        self.only()?.deserialize_enum(name, variants, visitor)
    }

    forward_to_only_field! {
        deserialize_bool deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_f32
        deserialize_f64 deserialize_char deserialize_str deserialize_string deserialize_bytes
        deserialize_byte_buf deserialize_option
    }

    forward_to_deserialize_any! { unit unit_struct map identifier ignored_any }
}

pub(super) struct Field<'a>(pub &'a Value);

impl Field<'_> {
    fn is_absent(&self) -> bool {
        ValueRef::from(self.0).is_absent()
    }
}

impl<'de> IntoDeserializer<'de, FieldError> for Field<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Field<'_> {
    type Error = FieldError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
        match self.0 {
            _ if self.is_absent() => Err(de::Error::custom(
                "the row lacks a column; read it as an Option",
            )),
            Value::Boolean(boolean) => visitor.visit_bool(*boolean),
            Value::Integer(integer) => visitor.visit_i64(*integer),
            Value::Double(double) => visitor.visit_f64(*double),
            Value::String(text) => visitor.visit_str(text),
            Value::Bytes(bytes) => {
                MapDeserializer::new(bytes_form(bytes).into_iter()).deserialize_any(visitor)
            }
            Value::Cid(cid) => {
                MapDeserializer::new(cid_form(cid).into_iter()).deserialize_any(visitor)
            }
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
        match self.0 {
            Value::Cid(cid) if !self.is_absent() => visitor.visit_string(cid.to_string()),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
        match self.0.as_bytes() {
            Some(bytes) => visitor.visit_bytes(bytes),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
        self.deserialize_bytes(visitor)
    }

    /// `Vec<u8>` and byte arrays ask for a sequence. An entity may look like a string, so strings
    /// fill them too.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
        match self.0.as_bytes() {
            Some(bytes) => SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, FieldError> {
        if self.is_absent() {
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

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, FieldError> {
        match self.0 {
            Value::String(variant) => visitor.visit_enum(variant.as_str().into_deserializer()),
            _ => self.deserialize_any(visitor),
        }
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str unit unit_struct tuple_struct
        map struct identifier ignored_any
    }
}
