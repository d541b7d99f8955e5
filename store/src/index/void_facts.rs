//! Void facts and ghosts: facts that stop counting, or start to.
//!
//! A fact counts if some commit that holds it does. Otherwise it is void, and what it overwrote
//! comes back. But a member may have built on it in good faith, and that work must keep its
//! meaning. So a void fact from which one that counts descends is a *ghost*. It gives no value, yet
//! still supersedes its causes, and keeps its place in a list or text.
//!
//! # Example
//!
//! Four facts of one slot, with arrows to their causes. Then Bob's two commits become void.
//!
//! ```text
//! a "draft" ◄── b "spam" ◄──┬── c "more spam"    Bob
//!   Ann           Bob       └── d "mended"       Cat
//!
//!                              a        b        c        d        heads
//! before                       counts   counts   counts   counts   c d
//! after                        counts   ghost    void     counts   d
//! after, had there been no d   counts   void     void              a
//! ```
//!
//! Were `b` simply dropped, nothing would supersede `a`, and "draft" would come back in conflict
//! with "mended".
//!
//! # Causes that were named in advance
//!
//! A writer who foresees its revocation could name, as a cause, a fact that it has not committed
//! yet. Committed later, that fact would be void, but a ghost too, and blank whatever it
//! overwrites. So descent takes more than a link. A commit *upholds* a fact that it holds if the
//! commit counts, or, where none does, if it lies in the causal past of a commit that upholds a
//! child. A ghost is a fact that only void commits uphold. Honest writers have what they name in
//! their past anyway.
//!
//! # Method
//!
//! `fact_status.rs` works out which facts have changed their status. Then `rebuild_slot.rs` indexes
//! the slots of those again.
//!
//! Void facts stay indexed, among their slots' past facts, where reads pass them by. So a
//! revocation costs what it voids and the history of those slots, however large the space is.

use std::collections::{BTreeSet, HashSet};

use pomodb_core::Result;
use pomodb_core::crdt::layout::FamilyAttribute;
use pomodb_core::model::{Digest, Fact};

use super::fact_status::Evaluation;
use super::update::PRESENT;
use super::{FactNumber, FactStatus, Index, Record, Update, View, keys};
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;

/// The entries of the voids index.
const VOID: &[u8] = &[];
const GHOST: &[u8] = &[1];

/// The facts of a new commit that were indexed already, and whose records do not list it yet.
#[derive(Default)]
pub struct Copies {
    pub(super) commit: u64,
    pub(super) facts: HashSet<Digest>,
}

impl View<'_> {
    /// Whether a fact is void or a ghost. `None` if it counts, or is unknown.
    pub fn void_status(&self, fact: &Digest) -> Result<Option<FactStatus>> {
        Ok(match self.get(Index::Voids, &fact.0)?.as_deref() {
            Some(VOID) => Some(FactStatus::Void),
            Some(_) => Some(FactStatus::Ghost),
            None => None,
        })
    }

    /// Whether new `facts` that count would change the status of a fact that does not: by naming a
    /// void one, which makes it a ghost, or by repeating one, which makes it count.
    pub fn touches_void(&self, facts: &[Fact]) -> Result<bool> {
        if self.space.indexes[Index::Voids].len() == 0 {
            return Ok(false);
        }
        for fact in facts {
            for cause in fact.causes() {
                match self.void_status(cause)? {
                    Some(FactStatus::Void) => return Ok(true),
                    // Another of its commits may come to uphold it, and so its causes.
                    Some(_) if self.has_copies(*cause)? => return Ok(true),
                    _ => {}
                }
            }
            if self.void_status(&fact.digest())?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether several commits hold a fact.
    fn has_copies(&self, fact: Digest) -> Result<bool> {
        let mut has_copies = false;
        self.fact(fact, &mut |found| {
            has_copies = !found.record.copies.is_empty();
            Ok(())
        })?;
        Ok(has_copies)
    }

    /// The facts whose status rests on commits other than their first: the ghosts, and those that
    /// both a void commit and another hold. In the past their status may have differed.
    pub fn dependents(&self) -> Result<Vec<Digest>> {
        let mut entries = self.scan(Index::Dependents, KeyRange::all())?;
        let mut facts = Vec::new();
        while let Some((key, _)) = entries.next()? {
            facts.push(Reader(key).digest()?);
        }
        Ok(facts)
    }
}

impl Update {
    /// Indexes a commit's new facts as void, whatever its status. That changes no slot's heads.
    /// [`Update::of_statuses`] must follow, with the facts that were not new.
    pub fn of_facts_as_void(
        view: View<'_>,
        commit: u64,
        facts: &[Fact],
    ) -> Result<(Update, Copies)> {
        let mut update = Update::default();
        let mut copies = Copies {
            commit,
            facts: HashSet::new(),
        };
        for (fact, index) in facts.iter().zip(0..) {
            let number = FactNumber { commit, index };
            let slot = keys::slot_of(fact);
            let mut original = None;
            view.with_void().fact(fact.digest(), &mut |found| {
                original = Some(found.record.number);
                Ok(())
            })?;
            update.add_place(number, &slot, original);
            if original.is_some() {
                copies.facts.insert(fact.digest());
            } else {
                update.add_void_fact(number, &slot, fact);
            }
        }
        Ok((update, copies))
    }

    fn add_void_fact(&mut self, number: FactNumber, slot: &[u8], fact: &Fact) {
        let record = Record {
            status: FactStatus::Void,
            ..Record::new(number, fact)
        };
        self.add_digests(number, fact);
        if let Some(member) = FamilyAttribute::parse(fact.slot_attribute().into()) {
            self.add_to_family(fact, &member);
        }
        self.edits(Index::Past)
            .insert(&keys::past(slot, number), &record.encode());
        self.edits(Index::Voids).insert(&fact.digest().0, VOID);
    }

    /// Brings the statuses of some facts, and of all that this affects, into line with those of the
    /// commits in `view`. `None` if nothing changes.
    pub fn of_statuses(
        view: View<'_>,
        facts: Vec<Digest>,
        copies: &Copies,
    ) -> Result<Option<Update>> {
        let view = view.with_void();
        let evaluated = Evaluation::new(view, copies).run(facts)?;

        let mut update = Update::default();
        let mut slots = BTreeSet::new();
        for (digest, fact) in &evaluated {
            // Which of its commits count decides a fact's time, and so its place among the heads.
            // That may change while its status stays.
            let time_may_differ = fact.status == FactStatus::Mixed || copies.facts.contains(digest);
            if fact.status != fact.indexed_status || time_may_differ {
                slots.insert(&fact.slot);
            }
            update.change_status(digest, fact.indexed_status, fact.status);
        }
        if slots.is_empty() {
            return Ok(None);
        }

        let revised = evaluated
            .values()
            .map(|fact| (fact.number, fact.as_revised()))
            .collect();
        // A slot's entry is always that of all commits. A read of the past rewinds it later.
        let without_cut = View { cut: None, ..view };
        for slot in slots {
            update.rebuild_slot(without_cut, slot, &revised)?;
        }
        Ok(Some(update))
    }

    /// Keeps the indexes of void facts and of dependents in step with a fact's status.
    fn change_status(&mut self, fact: &Digest, old: FactStatus, new: FactStatus) {
        let as_void = |status| match status {
            FactStatus::Void => Some(VOID),
            FactStatus::Ghost => Some(GHOST),
            FactStatus::Counts | FactStatus::Mixed => None,
        };
        let as_dependent = |status| match status {
            FactStatus::Ghost | FactStatus::Mixed => Some(PRESENT),
            FactStatus::Counts | FactStatus::Void => None,
        };
        self.edits(Index::Voids)
            .change(&fact.0, as_void(old), as_void(new));
        self.edits(Index::Dependents)
            .change(&fact.0, as_dependent(old), as_dependent(new));
    }
}
