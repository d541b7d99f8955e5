//! `pomodb::Space`

use std::fmt::Debug;
use std::io::Read;

#[cfg(feature = "sql")]
use pomodb::Executed;
use pomodb::{
    Cid, DeviceId, Query, Result, Role, Rows, Snapshot, Space, Subscription, Transaction, Value,
};

use crate::any;

fn check<AnyProgress: FnMut(u64)>() {
    let _: fn(&Space, AnyProgress) -> Result<()> = Space::check;
    let _ = any::<&Space>().check(|_| any());
}

#[cfg(feature = "sql")]
fn execute<AnyScript: Into<Query>>() {
    let _: fn(&Space, AnyScript) -> Result<Executed> = Space::execute;
    let _ = any::<&Space>().execute(any::<AnyScript>());
}

fn grant() {
    let _: fn(&Space, DeviceId, Role) -> Result<()> = Space::grant;
    let _ = any::<&Space>().grant(any(), any());
}

fn revoke() {
    let _: fn(&Space, DeviceId) -> Result<()> = Space::revoke;
    let _ = any::<&Space>().revoke(any());
}

fn import_facts<AnyReader: Read>() {
    let _: fn(&Space, AnyReader) -> Result<u64> = Space::import_facts;
    let _ = any::<&Space>().import_facts(any::<AnyReader>());
}

fn name<'this>() {
    let _: fn(&'this Space) -> &'this str = Space::name;
    let _ = any::<&'this Space>().name();
}

fn id() {
    let _: fn(&Space) -> Cid = Space::id;
    let _ = any::<&Space>().id();
}

fn role() {
    let _: fn(&Space) -> Result<Option<Role>> = Space::role;
    let _ = any::<&Space>().role();
}

fn transact<T, AnyEdit: FnOnce(&mut Transaction<'_>) -> Result<T>>() {
    let _: fn(&Space, AnyEdit) -> Result<T> = Space::transact;
    let _ = any::<&Space>().transact::<T>(|_| any());
}

fn transaction<'this>() {
    let _: fn(&'this Space) -> Result<Transaction<'this>> = Space::transaction;
    let _ = any::<&'this Space>().transaction();
}

fn snapshot() {
    let _: fn(&Space) -> Result<Snapshot> = Space::snapshot;
    let _ = any::<&Space>().snapshot();
}

fn get<AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&Space, AnyEntity, AnyAttribute) -> Result<Option<Value>> = Space::get;
    let _ = any::<&Space>().get(any::<AnyEntity>(), any::<AnyAttribute>());
}

fn query<AnyQuery: Into<Query>>() {
    let _: fn(&Space, AnyQuery) -> Result<Rows> = Space::query;
    let _ = any::<&Space>().query(any::<AnyQuery>());
}

fn watch<AnyQuery: Into<Query>>() {
    let _: fn(&Space, AnyQuery) -> Result<Subscription> = Space::watch;
    let _ = any::<&Space>().watch(any::<AnyQuery>());
}

fn auto_traits(this: Space) -> impl Send + Sync + Unpin {
    this
}

fn traits(this: Space) -> impl Clone + Debug {
    this
}
