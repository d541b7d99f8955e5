//! `pomodb::Transaction`

use std::fmt::Debug;

#[cfg(feature = "sql")]
use pomodb::Executed;
use pomodb::{Cid, Document, Query, Result, Rows, Transaction, Value};
use serde::ser::Serialize;

use crate::any;

#[cfg(feature = "sql")]
fn execute<'inner, AnyScript: Into<Query>>() {
    let _: fn(&mut Transaction<'inner>, AnyScript) -> Result<Executed> = Transaction::execute;
    let _ = any::<&mut Transaction<'inner>>().execute(any::<AnyScript>());
}

fn new_id<'inner>() {
    let _: fn(&Transaction<'inner>) -> Result<String> = Transaction::new_id;
    let _ = any::<&Transaction<'inner>>().new_id();
}

fn set<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>, AnyValue: Into<Value>>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute, AnyValue) -> Result<()> =
        Transaction::set;
    let _ = any::<&mut Transaction<'inner>>().set(
        any::<AnyEntity>(),
        any::<AnyAttribute>(),
        any::<AnyValue>(),
    );
}

fn unset<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute) -> Result<()> = Transaction::unset;
    let _ = any::<&mut Transaction<'inner>>().unset(any::<AnyEntity>(), any::<AnyAttribute>());
}

fn delete<'inner, AnyEntity: AsRef<[u8]>>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity) -> Result<()> = Transaction::delete;
    let _ = any::<&mut Transaction<'inner>>().delete(any::<AnyEntity>());
}

fn fact<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>, AnyValue: Into<Value>>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute, AnyValue, &[Cid]) -> Result<Cid> =
        Transaction::fact;
    let _ = any::<&mut Transaction<'inner>>().fact(
        any::<AnyEntity>(),
        any::<AnyAttribute>(),
        any::<AnyValue>(),
        any(),
    );
}

fn put_module<'inner>() {
    let _: fn(&mut Transaction<'inner>, &str, &str) -> Result<()> = Transaction::put_module;
    let _ = any::<&mut Transaction<'inner>>().put_module(any(), any());
}

fn remove_module<'inner>() {
    let _: fn(&mut Transaction<'inner>, &str) -> Result<()> = Transaction::remove_module;
    let _ = any::<&mut Transaction<'inner>>().remove_module(any());
}

fn get<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&Transaction<'inner>, AnyEntity, AnyAttribute) -> Result<Option<Value>> =
        Transaction::get;
    let _ = any::<&Transaction<'inner>>().get(any::<AnyEntity>(), any::<AnyAttribute>());
}

fn read<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&Transaction<'inner>, AnyEntity, AnyAttribute) -> Result<Option<Document>> =
        Transaction::read;
    let _ = any::<&Transaction<'inner>>().read(any::<AnyEntity>(), any::<AnyAttribute>());
}

fn query<'inner, AnyQuery: Into<Query>>() {
    let _: fn(&mut Transaction<'inner>, AnyQuery) -> Result<Rows> = Transaction::query;
    let _ = any::<&mut Transaction<'inner>>().query(any::<AnyQuery>());
}

fn size_bytes<'a>() {
    let _: fn(&Transaction<'a>) -> usize = Transaction::size_bytes;
    let _ = any::<&Transaction<'a>>().size_bytes();
}

fn split<'a>() {
    let _: fn(&mut Transaction<'a>) -> Result<()> = Transaction::split;
    let _ = any::<&mut Transaction<'a>>().split();
}

fn split_epoch<'a>() {
    let _: fn(&mut Transaction<'a>) -> Result<()> = Transaction::split_epoch;
    let _ = any::<&mut Transaction<'a>>().split_epoch();
}

fn commit<'a>() {
    let _: fn(Transaction<'a>) -> Result<Option<Cid>> = Transaction::commit;
    let _ = any::<Transaction<'a>>().commit();
}

fn increment<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute, i64) -> Result<()> =
        Transaction::increment;
    let _ = any::<&mut Transaction<'inner>>().increment(
        any::<AnyEntity>(),
        any::<AnyAttribute>(),
        any(),
    );
}

fn insert_item<
    'inner,
    AnyEntity: AsRef<[u8]>,
    AnyAttribute: Into<Value>,
    AnyItem: Into<Document>,
>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute, usize, AnyItem) -> Result<()> =
        Transaction::insert_item;
    let _ = any::<&mut Transaction<'inner>>().insert_item(
        any::<AnyEntity>(),
        any::<AnyAttribute>(),
        any(),
        any::<AnyItem>(),
    );
}

fn push_item<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>, AnyItem: Into<Document>>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute, AnyItem) -> Result<()> =
        Transaction::push_item;
    let _ = any::<&mut Transaction<'inner>>().push_item(
        any::<AnyEntity>(),
        any::<AnyAttribute>(),
        any::<AnyItem>(),
    );
}

fn remove_item<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute, usize) -> Result<()> =
        Transaction::remove_item;
    let _ = any::<&mut Transaction<'inner>>().remove_item(
        any::<AnyEntity>(),
        any::<AnyAttribute>(),
        any(),
    );
}

fn move_item<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute, usize, usize) -> Result<()> =
        Transaction::move_item;
    let _ = any::<&mut Transaction<'inner>>().move_item(
        any::<AnyEntity>(),
        any::<AnyAttribute>(),
        any(),
        any(),
    );
}

fn put<'inner, AnyEntity: AsRef<[u8]>, AnyDocument: Serialize + ?Sized>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, &AnyDocument) -> Result<()> = Transaction::put;
    let _ = any::<&mut Transaction<'inner>>().put(any::<AnyEntity>(), any::<&AnyDocument>());
}

fn put_attribute<
    'inner,
    AnyEntity: AsRef<[u8]>,
    AnyAttribute: Into<Value>,
    AnyDocument: Into<Document>,
>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute, AnyDocument) -> Result<bool> =
        Transaction::put_attribute;
    let _ = any::<&mut Transaction<'inner>>().put_attribute(
        any::<AnyEntity>(),
        any::<AnyAttribute>(),
        any::<AnyDocument>(),
    );
}

fn add<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>, AnyElement: Into<Value>>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute, AnyElement) -> Result<()> =
        Transaction::add;
    let _ = any::<&mut Transaction<'inner>>().add(
        any::<AnyEntity>(),
        any::<AnyAttribute>(),
        any::<AnyElement>(),
    );
}

fn remove<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>, AnyElement: Into<Value>>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute, AnyElement) -> Result<()> =
        Transaction::remove;
    let _ = any::<&mut Transaction<'inner>>().remove(
        any::<AnyEntity>(),
        any::<AnyAttribute>(),
        any::<AnyElement>(),
    );
}

fn splice<'inner, AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&mut Transaction<'inner>, AnyEntity, AnyAttribute, usize, usize, &str) -> Result<()> =
        Transaction::splice;
    let _ = any::<&mut Transaction<'inner>>().splice(
        any::<AnyEntity>(),
        any::<AnyAttribute>(),
        any(),
        any(),
        any(),
    );
}

fn move_node<'inner, AnyNode: AsRef<[u8]>, AnyParent: AsRef<[u8]>>() {
    let _: fn(&mut Transaction<'inner>, AnyNode, AnyParent) -> Result<()> = Transaction::move_node;
    let _ = any::<&mut Transaction<'inner>>().move_node(any::<AnyNode>(), any::<AnyParent>());
}

fn remove_node<'inner, AnyNode: AsRef<[u8]>>() {
    let _: fn(&mut Transaction<'inner>, AnyNode) -> Result<()> = Transaction::remove_node;
    let _ = any::<&mut Transaction<'inner>>().remove_node(any::<AnyNode>());
}

fn auto_traits<'a>(this: Transaction<'a>) -> impl Send + Unpin {
    this
}

fn impl_debug<'a>(this: Transaction<'a>) -> impl Debug {
    this
}
