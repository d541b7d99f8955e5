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
//! # Method
//!
//! The facts of the commits that changed go on a stack. Each is given the status that follows from
//! its commits and its children. If it has become void, or has ceased to be, its causes go on the
//! stack too. Above, `c` has no commit that counts and no child, so it is void. `b` has no such
//! commit either, but its child `d` is not void, so it is a ghost, and `a` is never looked at.
//! Then `rebuild_slot.rs` indexes the slots of the changed facts again.
//!
//! Void facts stay indexed, among their slots' past facts, where reads pass them by. So a
//! revocation costs what it voids and the history of those slots, however large the space is.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use pomodb_core::Result;
use pomodb_core::crdt::layout::FamilyAttribute;
use pomodb_core::model::{Digest, Fact};

use super::rebuild_slot::Revised;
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
    commit: u64,
    facts: HashSet<Digest>,
}

impl View<'_> {
    /// Whether a fact is void or a ghost. `None` if it counts, or is unknown.
    fn void_status(&self, fact: &Digest) -> Result<Option<FactStatus>> {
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
                if self.void_status(cause)? == Some(FactStatus::Void) {
                    return Ok(true);
                }
            }
            if self.void_status(&fact.digest())?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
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

/// A fact whose status has been worked out again.
struct EvaluatedFact {
    number: FactNumber,
    /// The key of its slot.
    slot: Vec<u8>,
    causes: Vec<Digest>,
    /// All commits that hold it, starting with the one in its number.
    commits: Vec<u64>,
    indexed_status: FactStatus,
    status: FactStatus,
}

impl EvaluatedFact {
    fn as_revised(&self) -> Revised<'_> {
        Revised {
            status: self.status,
            copies: &self.commits[1..],
        }
    }
}

/// Works out the statuses of facts, without changing the indexes.
struct Evaluation<'a> {
    /// It finds void facts too.
    view: View<'a>,
    copies: &'a Copies,
    facts: BTreeMap<Digest, EvaluatedFact>,
    /// For each commit read so far.
    is_revoked: HashMap<u64, bool>,
}

impl<'a> Evaluation<'a> {
    fn new(view: View<'a>, copies: &'a Copies) -> Evaluation<'a> {
        Evaluation {
            view,
            copies,
            facts: BTreeMap::new(),
            is_revoked: HashMap::new(),
        }
    }

    /// Evaluates the facts on the `stack`, and their causes for as long as that changes anything.
    fn run(mut self, mut stack: Vec<Digest>) -> Result<BTreeMap<Digest, EvaluatedFact>> {
        while let Some(digest) = stack.pop() {
            // A cause may be a fact that the replica lacks.
            let Some(mut fact) = self.take_or_load(digest)? else {
                continue;
            };
            let was_void = fact.status == FactStatus::Void;
            fact.status = self.status_of(digest, &fact.commits)?;
            // All that a cause asks of its children is whether they are void.
            if was_void != (fact.status == FactStatus::Void) {
                stack.extend(&fact.causes);
            }
            self.facts.insert(digest, fact);
        }
        Ok(self.facts)
    }

    /// A fact as it was last evaluated, or else as it is indexed.
    fn take_or_load(&mut self, digest: Digest) -> Result<Option<EvaluatedFact>> {
        if let Some(fact) = self.facts.remove(&digest) {
            return Ok(Some(fact));
        }
        let mut loaded = None;
        self.view.fact(digest, &mut |found| {
            let record = &found.record;
            let mut commits: Vec<u64> = record.commits().collect();
            if self.copies.facts.contains(&digest) {
                commits.push(self.copies.commit);
            }
            loaded = Some(EvaluatedFact {
                number: record.number,
                slot: found.slot.to_vec(),
                causes: record.causes.clone(),
                commits,
                indexed_status: record.status,
                status: record.status,
            });
            Ok(())
        })?;
        Ok(loaded)
    }

    /// The status that follows from the `commits` that hold a fact, and from its children.
    fn status_of(&mut self, fact: Digest, commits: &[u64]) -> Result<FactStatus> {
        let mut counts = false;
        let mut has_void_commit = false;
        for &commit in commits {
            if self.is_revoked(commit)? {
                has_void_commit = true;
            } else if self.view.sees(commit) {
                counts = true;
            }
        }
        Ok(if counts && has_void_commit {
            FactStatus::Mixed
        } else if counts {
            FactStatus::Counts
        } else if self.has_child_that_is_not_void(fact)? {
            FactStatus::Ghost
        } else {
            FactStatus::Void
        })
    }

    fn is_revoked(&mut self, commit: u64) -> Result<bool> {
        if let Some(&is_revoked) = self.is_revoked.get(&commit) {
            return Ok(is_revoked);
        }
        let is_revoked = self.view.commit(commit)?.is_revoked;
        self.is_revoked.insert(commit, is_revoked);
        Ok(is_revoked)
    }

    /// Such a child counts, or is a ghost and so has a descendant that counts.
    fn has_child_that_is_not_void(&self, fact: Digest) -> Result<bool> {
        let mut has_one = false;
        self.view.children(fact, &mut |child| {
            let status = match self.facts.get(&child.digest()) {
                Some(evaluated) => evaluated.status,
                None => child.record.status,
            };
            has_one |= status != FactStatus::Void;
            Ok(())
        })?;
        Ok(has_one)
    }
}
