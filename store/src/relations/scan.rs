//! The stored relations of PomoLogic, answered from the indexes.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Type, is_family};
use pomodb_core::engine::algebra::{Emit, Scan, Source};
use pomodb_core::model::{Digest, RETRACT, ValueRef};
use pomodb_core::program::Stored;

use crate::index::{CommitEntry, Found, View, keys};

/// Stands for a fact's CID where nothing reads it.
pub(super) const UNREAD: ValueRef<'static> = ValueRef::Boolean(false);

impl Source for View<'_> {
    fn scan(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let relation = scan.relation;
        match relation {
            Stored::Current | Stored::Value | Stored::Conflict | Stored::Winner => {
                self.scan_slots(scan, emit)
            }
            Stored::Element => self.scan_family(Type::Set, scan, emit),
            Stored::Counter => self.scan_family(Type::Counter, scan, emit),
            Stored::Item => self.scan_family(Type::List, scan, emit),
            Stored::Text => self.scan_family(Type::Text, scan, emit),
            Stored::Fact | Stored::Link | Stored::Written => self.scan_facts(scan, emit),
            Stored::Ghost => {
                let visit = &mut |found: &Found<'_>| self.emit_fact(relation, true, found, emit);
                match scan.keys[Stored::FACT] {
                    Some(fact) => with_digest(fact, |fact| self.fact(fact, visit)),
                    None => self
                        .dependents()?
                        .into_iter()
                        .try_for_each(|fact| self.fact(fact, visit)),
                }
            }
            Stored::Commit | Stored::Parent | Stored::Epoch => {
                match scan.keys[if relation == Stored::Epoch { 2 } else { 0 }] {
                    Some(id) => {
                        self.with_commit(id, |commit| self.emit_commit(relation, &commit, emit))
                    }
                    None => self.commits(0, |commit| self.emit_commit(relation, &commit, emit)),
                }
            }
            Stored::Member => self.members()?.into_iter().try_for_each(|(device, role)| {
                emit(&[
                    ValueRef::String(&device.to_string()),
                    ValueRef::String(role.as_str()),
                ])
            }),
        }
    }

    fn estimate(&self, scan: &Scan<'_>, bound: u8) -> Result<f64> {
        self.estimate_rows(scan, bound)
    }
}

/// Runs `then` if the value could be the CID of a fact or a commit. Any other value matches nothing.
pub(super) fn with_digest(
    value: ValueRef<'_>,
    then: impl FnOnce(Digest) -> Result<()>,
) -> Result<()> {
    let ValueRef::Cid(cid) = value else {
        return Ok(());
    };
    Digest::from_cid(cid).map_or(Ok(()), then)
}

impl View<'_> {
    fn with_commit(
        &self,
        id: ValueRef<'_>,
        then: impl FnOnce(CommitEntry) -> Result<()>,
    ) -> Result<()> {
        with_digest(id, |digest| self.find_commit(digest)?.map_or(Ok(()), then))
    }

    pub(super) fn emit_commit(
        &self,
        relation: Stored,
        commit: &CommitEntry,
        emit: Emit<'_>,
    ) -> Result<()> {
        let id = commit.digest.cid_bytes();
        let id = ValueRef::Cid(&id);
        match relation {
            Stored::Commit => emit(&[
                id,
                ValueRef::String(&commit.author.to_string()),
                ValueRef::Integer(commit.time),
            ]),
            Stored::Epoch => emit(&[
                ValueRef::Integer(commit.epoch as i64),
                ValueRef::Integer(commit.epoch_time),
                id,
            ]),
            _ => commit.parents.iter().try_for_each(|parent| {
                emit(&[id, ValueRef::Cid(&self.commit(*parent)?.digest.cid_bytes())])
            }),
        }
    }

    /// Emits the tuples that one fact gives to `fact`, `ghost`, `link` or `written`.
    pub(super) fn emit_fact(
        &self,
        relation: Stored,
        wants_fact: bool,
        found: &Found<'_>,
        emit: Emit<'_>,
    ) -> Result<()> {
        let record = &found.record;
        let gives_tuples = if relation == Stored::Link {
            !record.causes.is_empty()
        } else {
            record.counts() != (relation == Stored::Ghost)
        };
        if !gives_tuples {
            return Ok(());
        }
        let cid = (wants_fact || relation != Stored::Fact).then(|| found.digest().cid_bytes());
        let cid = cid.as_ref().map_or(UNREAD, |cid| ValueRef::Cid(cid));
        match relation {
            Stored::Link => record
                .causes
                .iter()
                .try_for_each(|cause| emit(&[cid, ValueRef::Cid(&cause.cid_bytes())])),
            Stored::Written => self
                .writings(record)
                .try_for_each(|commit| emit(&[cid, ValueRef::Cid(&commit?.digest.cid_bytes())])),
            _ => {
                let (attribute, value) = record.statement(found.attribute);
                emit(&[ValueRef::entity(found.entity), attribute, value, cid])
            }
        }
    }

    fn scan_facts(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let visit =
            &mut |found: &Found<'_>| self.emit_fact(scan.relation, scan.wants_fact, found, emit);
        // A retraction lies in the slot that it empties, not under its own attribute.
        let attribute = scan.keys[Stored::ATTRIBUTE]
            .filter(|attribute| *attribute != ValueRef::String(RETRACT));
        match (scan.relation, scan.keys) {
            (Stored::Fact, [.., Some(fact)])
            | (Stored::Link | Stored::Written, [Some(fact), ..]) => {
                with_digest(fact, |fact| self.fact(fact, visit))
            }
            (Stored::Link, [_, Some(parent), ..]) => {
                with_digest(parent, |parent| self.children(parent, visit))
            }
            (Stored::Written, [_, Some(id), ..]) => {
                self.with_commit(id, |commit| self.facts_of_commit(commit.number, visit))
            }
            (Stored::Fact, [Some(entity), ..]) => entity.content().map_or(Ok(()), |entity| {
                self.facts(
                    &attribute.map_or_else(
                        || keys::entity(entity),
                        |attribute| keys::slot(entity, attribute),
                    ),
                    visit,
                )
            }),
            (Stored::Fact, _) if attribute.is_some_and(|attribute| !is_family(attribute)) => {
                match self.slots_ever(scan)? {
                    Some(slots) => slots.iter().try_for_each(|slot| self.facts(slot, visit)),
                    None => self.facts(&[], visit),
                }
            }
            _ => self.facts(&[], visit),
        }
    }
}
