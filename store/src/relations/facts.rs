//! The relations over single facts, superseded or not: `fact`, `ghost`, `link` and `written`.
//!
//! `fact` and `written` have the facts that count, and `ghost` the ghosts. `link` has both, since a
//! ghost keeps its causes.

use pomodb_core::Result;
use pomodb_core::crdt::layout::is_family;
use pomodb_core::engine::algebra::{Emit, Scan};
use pomodb_core::model::{RETRACT, ValueRef};
use pomodb_core::program::Stored;

use super::columns::{LINK_CHILD, LINK_PARENT, UNREAD, WRITTEN_COMMIT, WRITTEN_FACT, digest_in};
use crate::index::facts::Visit;
use crate::index::{Found, View, keys};

/// What the key of every slot starts with.
const ALL_SLOTS: &[u8] = &[];

impl View<'_> {
    /// Scans `fact`, `link` or `written`.
    pub(super) fn scan_facts(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let visit =
            &mut |found: &Found<'_>| self.emit_fact(scan.relation, scan.wants_fact, found, emit);
        match scan.relation {
            Stored::Link => self.visit_for_link(scan, visit),
            Stored::Written => self.visit_for_written(scan, visit),
            _ => self.visit_for_fact(scan, visit),
        }
    }

    pub(super) fn scan_ghosts(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let visit = &mut |found: &Found<'_>| self.emit_fact(Stored::Ghost, true, found, emit);
        if let Some(cid) = scan.keys[Stored::FACT] {
            return self.fact_with_cid(cid, visit);
        }
        // Every ghost is among the dependents.
        for fact in self.dependents()? {
            self.fact(fact, visit)?;
        }
        Ok(())
    }

    pub(super) fn fact_with_cid(&self, cid: ValueRef<'_>, visit: Visit<'_>) -> Result<()> {
        match digest_in(cid) {
            Some(digest) => self.fact(digest, visit),
            None => Ok(()),
        }
    }

    fn visit_for_link(&self, scan: &Scan<'_>, visit: Visit<'_>) -> Result<()> {
        if let Some(child) = scan.keys[LINK_CHILD] {
            return self.fact_with_cid(child, visit);
        }
        let Some(parent) = scan.keys[LINK_PARENT] else {
            return self.facts(ALL_SLOTS, visit);
        };
        match digest_in(parent) {
            Some(parent) => self.children(parent, visit),
            None => Ok(()),
        }
    }

    fn visit_for_written(&self, scan: &Scan<'_>, visit: Visit<'_>) -> Result<()> {
        if let Some(fact) = scan.keys[WRITTEN_FACT] {
            return self.fact_with_cid(fact, visit);
        }
        let Some(id) = scan.keys[WRITTEN_COMMIT] else {
            return self.facts(ALL_SLOTS, visit);
        };
        match self.commit_with_cid(id)? {
            Some(commit) => self.facts_of_commit(commit.number, visit),
            None => Ok(()),
        }
    }

    fn visit_for_fact(&self, scan: &Scan<'_>, visit: Visit<'_>) -> Result<()> {
        if let Some(cid) = scan.keys[Stored::FACT] {
            return self.fact_with_cid(cid, visit);
        }
        // A retraction lies in the slot that it empties, not under its own attribute.
        let attribute = scan.keys[Stored::ATTRIBUTE]
            .filter(|attribute| *attribute != ValueRef::String(RETRACT));

        if let Some(entity) = scan.keys[Stored::ENTITY] {
            let Some(entity) = entity.content() else {
                return Ok(());
            };
            let prefix = match attribute {
                Some(attribute) => keys::slot(entity, attribute),
                None => keys::entity(entity),
            };
            return self.facts(&prefix, visit);
        }
        // The values indexes leave out the slots of families.
        if attribute.is_some_and(|attribute| !is_family(attribute))
            && let Some(slots) = self.slots_that_ever_matched(scan)?
        {
            for slot in &slots {
                self.facts(slot, visit)?;
            }
            return Ok(());
        }
        self.facts(ALL_SLOTS, visit)
    }

    /// Emits the tuples that one fact gives to `fact`, `ghost`, `link` or `written`. `fact` leaves
    /// out the CID unless the scan `wants_fact`.
    pub(super) fn emit_fact(
        &self,
        relation: Stored,
        wants_fact: bool,
        found: &Found<'_>,
        emit: Emit<'_>,
    ) -> Result<()> {
        let record = &found.record;
        let gives_tuples = match relation {
            Stored::Link => record.links().next().is_some(),
            // Of the facts that do not count, a search finds only the ghosts.
            Stored::Ghost => !record.counts(),
            _ => record.counts(),
        };
        if !gives_tuples {
            return Ok(());
        }

        let cid_bytes;
        let cid = if wants_fact || relation != Stored::Fact {
            cid_bytes = found.digest().cid_bytes();
            ValueRef::Cid(&cid_bytes)
        } else {
            UNREAD
        };
        match relation {
            Stored::Link => {
                for cause in record.links() {
                    emit(&[cid, ValueRef::Cid(&cause.cid_bytes())])?;
                }
            }
            Stored::Written => {
                for commit in self.commits_that_count(record) {
                    emit(&[cid, ValueRef::Cid(&commit?.digest.cid_bytes())])?;
                }
            }
            _ => {
                let (attribute, value) = record.statement(found.attribute);
                emit(&[ValueRef::entity(found.entity), attribute, value, cid])?;
            }
        }
        Ok(())
    }
}
