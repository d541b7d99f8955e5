//! `pomodb::Value`

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Cid, Value};
use serde::de::Deserialize;
use serde::ser::Serialize;

use crate::{any, has_type};

fn variants(this: Value) {
    match this {
        Value::Boolean(field_0) => {
            has_type::<bool>(&raw const field_0);
        }
        Value::Integer(field_0) => {
            has_type::<i64>(&raw const field_0);
        }
        Value::Double(field_0) => {
            has_type::<f64>(&raw const field_0);
        }
        Value::String(field_0) => {
            has_type::<String>(&raw const field_0);
        }
        Value::Bytes(field_0) => {
            has_type::<Vec<u8>>(&raw const field_0);
        }
        Value::Cid(field_0) => {
            has_type::<Cid>(&raw const field_0);
        }
    }
    let _ = Value::Boolean;
    let _ = Value::Integer;
    let _ = Value::Double;
    let _ = Value::String;
    let _ = Value::Bytes;
    let _ = Value::Cid;
}

fn as_bool() {
    let _: fn(&Value) -> Option<bool> = Value::as_bool;
    let _ = any::<&Value>().as_bool();
}

fn as_i64() {
    let _: fn(&Value) -> Option<i64> = Value::as_i64;
    let _ = any::<&Value>().as_i64();
}

fn as_f64() {
    let _: fn(&Value) -> Option<f64> = Value::as_f64;
    let _ = any::<&Value>().as_f64();
}

fn as_str<'this>() {
    let _: fn(&'this Value) -> Option<&'this str> = Value::as_str;
    let _ = any::<&'this Value>().as_str();
}

fn as_bytes<'this>() {
    let _: fn(&'this Value) -> Option<&'this [u8]> = Value::as_bytes;
    let _ = any::<&'this Value>().as_bytes();
}

fn as_cid<'this>() {
    let _: fn(&'this Value) -> Option<&'this Cid> = Value::as_cid;
    let _ = any::<&'this Value>().as_cid();
}

fn impl_from_cid(this: Value) -> impl From<Cid> {
    this
}

fn auto_traits(this: Value) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Value) -> impl Clone + Debug + Display + Eq + Hash + Ord + PartialEq + PartialOrd {
    this
}

fn impl_from_bool(this: Value) -> impl From<bool> {
    this
}

fn impl_from_i8(this: Value) -> impl From<i8> {
    this
}

fn impl_from_i16(this: Value) -> impl From<i16> {
    this
}

fn impl_from_i32(this: Value) -> impl From<i32> {
    this
}

fn impl_from_i64(this: Value) -> impl From<i64> {
    this
}

fn impl_from_u8(this: Value) -> impl From<u8> {
    this
}

fn impl_from_u16(this: Value) -> impl From<u16> {
    this
}

fn impl_from_u32(this: Value) -> impl From<u32> {
    this
}

fn impl_from_f32(this: Value) -> impl From<f32> {
    this
}

fn impl_from_f64(this: Value) -> impl From<f64> {
    this
}

fn impl_from_ref_str<'a>(this: Value) -> impl From<&'a str> {
    this
}

fn impl_from_ref_string<'a>(this: Value) -> impl From<&'a String> {
    this
}

fn impl_from_string(this: Value) -> impl From<String> {
    this
}

fn impl_from_ref_slice_u8<'a>(this: Value) -> impl From<&'a [u8]> {
    this
}

fn impl_from_vec_u8(this: Value) -> impl From<Vec<u8>> {
    this
}

fn impl_from_ref_value<'a>(this: Value) -> impl From<&'a Value> {
    this
}

fn impl_serialize(this: Value) -> impl Serialize {
    this
}

fn impl_deserialize<'de>(this: Value) -> impl Deserialize<'de> {
    this
}
