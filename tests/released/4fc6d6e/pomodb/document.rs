//! `pomodb::Document`

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use pomodb::{Document, Error, Result, Value};
use serde::de::{Deserialize, DeserializeOwned};
use serde::ser::Serialize;

use crate::{any, has_type};

fn variants(this: Document) {
    match this {
        Document::Null => {}
        Document::Value(field_0) => {
            has_type::<Value>(&raw const field_0);
        }
        Document::List(field_0) => {
            has_type::<Vec<Document>>(&raw const field_0);
        }
        Document::Object(field_0) => {
            has_type::<BTreeMap<Value, Document>>(&raw const field_0);
        }
    }
    let _ = Document::Null;
    let _ = Document::Value;
    let _ = Document::List;
    let _ = Document::Object;
}

fn from_serde<AnyValue: Serialize + ?Sized>() {
    let _: fn(&AnyValue) -> Result<Document> = Document::from_serde;
    let _ = Document::from_serde(any::<&AnyValue>());
}

fn deserialize<T: DeserializeOwned>() {
    let _: fn(&Document) -> Result<T> = Document::deserialize;
    let _ = any::<&Document>().deserialize::<T>();
}

fn as_value<'this>() {
    let _: fn(&'this Document) -> Option<&'this Value> = Document::as_value;
    let _ = any::<&'this Document>().as_value();
}

fn get<'this, AnyAttribute: Into<Value>>() {
    let _: fn(&'this Document, AnyAttribute) -> Option<&'this Document> = Document::get;
    let _ = any::<&'this Document>().get(any::<AnyAttribute>());
}

fn auto_traits(this: Document) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(
    this: Document,
) -> impl Clone + Debug + Display + Eq + FromStr<Err = Error> + Hash + PartialEq {
    this
}

fn impl_from_t<T: Into<Value>>(this: Document) -> impl From<T> {
    this
}

fn impl_serialize(this: Document) -> impl Serialize {
    this
}

fn impl_deserialize<'de>(this: Document) -> impl Deserialize<'de> {
    this
}
