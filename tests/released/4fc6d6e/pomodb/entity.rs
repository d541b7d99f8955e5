//! `pomodb::Entity`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Document, Entity, Result, Value};
use serde::de::DeserializeOwned;

use crate::any;

fn id<'this>() {
    let _: fn(&'this Entity) -> &'this Value = Entity::id;
    let _ = any::<&'this Entity>().id();
}

fn document<'this>() {
    let _: fn(&'this Entity) -> &'this Document = Entity::document;
    let _ = any::<&'this Entity>().document();
}

fn get<'this, AnyAttribute: Into<Value>>() {
    let _: fn(&'this Entity, AnyAttribute) -> Option<&'this Document> = Entity::get;
    let _ = any::<&'this Entity>().get(any::<AnyAttribute>());
}

fn iter<'this>(this: &'this Entity) -> impl Iterator<Item = (&'this Value, &'this Document)> {
    Entity::iter(this)
}

fn deserialize<T: DeserializeOwned>() {
    let _: fn(&Entity) -> Result<T> = Entity::deserialize;
    let _ = any::<&Entity>().deserialize::<T>();
}

fn auto_traits(this: Entity) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Entity) -> impl Clone + Debug + Eq + PartialEq {
    this
}
