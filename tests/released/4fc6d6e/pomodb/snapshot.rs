//! `pomodb::Snapshot`

use std::fmt::Debug;
use std::io::Write;

use pomodb::{
    AsOf, Cid, Cursor, Document, Entity, LogEntry, Member, Query, Reference, Result, Revision,
    Rows, Snapshot, SpaceStats, Transaction, Value, VoidFact,
};

use crate::any;

fn write_bundle<AnyWriter: Write>() {
    let _: fn(&Snapshot, &[Cid], AnyWriter) -> Result<u64> = Snapshot::write_bundle;
    let _ = any::<&Snapshot>().write_bundle(any(), any::<AnyWriter>());
}

fn entity<AnyEntity: AsRef<[u8]>>() {
    let _: fn(&Snapshot, AnyEntity) -> Result<Option<Entity>> = Snapshot::entity;
    let _ = any::<&Snapshot>().entity(any::<AnyEntity>());
}

fn entities<P: AsRef<[u8]>>(
    this: &Snapshot,
    prefix: P,
) -> Result<impl Iterator<Item = Result<Entity>> + use<'_, P>> {
    Snapshot::entities(this, prefix)
}

fn references_from<AnyEntity: AsRef<[u8]>>() {
    let _: fn(&Snapshot, AnyEntity) -> Result<Vec<Reference>> = Snapshot::references_from;
    let _ = any::<&Snapshot>().references_from(any::<AnyEntity>());
}

fn references_to<AnyEntity: AsRef<[u8]>>() {
    let _: fn(&Snapshot, AnyEntity) -> Result<Vec<Reference>> = Snapshot::references_to;
    let _ = any::<&Snapshot>().references_to(any::<AnyEntity>());
}

fn module() {
    let _: fn(&Snapshot, &str) -> Result<Option<String>> = Snapshot::module;
    let _ = any::<&Snapshot>().module(any());
}

fn modules() {
    let _: fn(&Snapshot) -> Result<Vec<String>> = Snapshot::modules;
    let _ = any::<&Snapshot>().modules();
}

fn as_of() {
    let _: fn(&Snapshot, AsOf) -> Result<Snapshot> = Snapshot::as_of;
    let _ = any::<&Snapshot>().as_of(any());
}

fn history<AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&Snapshot, AnyEntity, AnyAttribute) -> Result<Vec<Revision>> = Snapshot::history;
    let _ = any::<&Snapshot>().history(any::<AnyEntity>(), any::<AnyAttribute>());
}

fn export_facts<AnyWriter: Write>() {
    let _: fn(&Snapshot, AnyWriter) -> Result<u64> = Snapshot::export_facts;
    let _ = any::<&Snapshot>().export_facts(any::<AnyWriter>());
}

fn query<AnyQuery: Into<Query>>() {
    let _: fn(&Snapshot, AnyQuery) -> Result<Rows> = Snapshot::query;
    let _ = any::<&Snapshot>().query(any::<AnyQuery>());
}

fn explain<AnyQuery: Into<Query>>() {
    let _: fn(&Snapshot, AnyQuery) -> Result<String> = Snapshot::explain;
    let _ = any::<&Snapshot>().explain(any::<AnyQuery>());
}

fn get<AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&Snapshot, AnyEntity, AnyAttribute) -> Result<Option<Value>> = Snapshot::get;
    let _ = any::<&Snapshot>().get(any::<AnyEntity>(), any::<AnyAttribute>());
}

fn read<AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&Snapshot, AnyEntity, AnyAttribute) -> Result<Option<Document>> = Snapshot::read;
    let _ = any::<&Snapshot>().read(any::<AnyEntity>(), any::<AnyAttribute>());
}

fn epoch() {
    let _: fn(&Snapshot) -> u64 = Snapshot::epoch;
    let _ = any::<&Snapshot>().epoch();
}

fn heads() {
    let _: fn(&Snapshot) -> Result<Vec<Cid>> = Snapshot::heads;
    let _ = any::<&Snapshot>().heads();
}

fn members() {
    let _: fn(&Snapshot) -> Result<Vec<Member>> = Snapshot::members;
    let _ = any::<&Snapshot>().members();
}

fn log(this: &Snapshot) -> impl DoubleEndedIterator<Item = Result<LogEntry>> + '_ {
    Snapshot::log(this)
}

fn void_facts() {
    let _: fn(&Snapshot, &Cid) -> Result<Vec<VoidFact>> = Snapshot::void_facts;
    let _ = any::<&Snapshot>().void_facts(any());
}

fn stats() {
    let _: fn(&Snapshot) -> SpaceStats = Snapshot::stats;
    let _ = any::<&Snapshot>().stats();
}

fn cursor<AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&Snapshot, AnyEntity, AnyAttribute, usize) -> Result<Cursor> = Snapshot::cursor;
    let _ = any::<&Snapshot>().cursor(any::<AnyEntity>(), any::<AnyAttribute>(), any());
}

fn position<AnyEntity: AsRef<[u8]>, AnyAttribute: Into<Value>>() {
    let _: fn(&Snapshot, AnyEntity, AnyAttribute, &Cursor) -> Result<usize> = Snapshot::position;
    let _ = any::<&Snapshot>().position(any::<AnyEntity>(), any::<AnyAttribute>(), any());
}

fn what_if<AnyEdit: FnOnce(&mut Transaction<'_>) -> Result<()>>() {
    let _: fn(&Snapshot, AnyEdit) -> Result<Snapshot> = Snapshot::what_if;
    let _ = any::<&Snapshot>().what_if(|_| any());
}

fn auto_traits(this: Snapshot) -> impl Send + Sync + Unpin {
    this
}

fn traits(this: Snapshot) -> impl Clone + Debug {
    this
}
