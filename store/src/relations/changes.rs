//! What some commits changed in the stored relations. It is worked out from the indexes when a live
//! query asks, so no queue of changes is kept for anybody.
//!
//! Commits and facts are only ever added. For the other relations, the places index says which
//! slots the commits wrote to. Each is read as it was before them and as it is now, and its old
//! tuples are reported as gone, and its new ones as holding. If Ann's age went from 30 to 31:
//!
//! ```text
//! value(ann, age, 30)   gone
//! value(ann, age, 31)   holds
//! ```
//!
//! The two readings are not compared, so a tuple may be reported as gone and then as back. None of
//! this can follow earlier commits that change their meaning. The caller watches the space's
//! `revision` for that.

use std::collections::BTreeSet;

use pomodb_core::Result;
use pomodb_core::crdt::layout::{FORMER_PARENT, FamilyAttribute, HOLDER, PARENT, Type};
use pomodb_core::model::{ROLES, Value, ValueRef};
use pomodb_core::program::Stored;

use super::families::relation_of;
use super::registers::Register;
use super::scan::{Relations, hides_removed};
use crate::index::keys::SlotKeyDecoder;
use crate::index::{CommitEntry, Cut, Index, Slot, View, keys};
use crate::storage::runs::KeyRange;
use crate::types::nested::is_nested;
use crate::types::{Place, Reading};

#[derive(Clone, Copy, Debug)]
pub enum Change<'a> {
    /// A tuple, and whether it holds now.
    Tuple {
        values: &'a [ValueRef<'a>],
        holds: bool,
    },
    /// The entity and attribute of a list or text, whose tuples may all have changed.
    Cleared([ValueRef<'a>; 2]),
}

const HOLDS: bool = true;
const GONE: bool = false;

/// Takes a change to a relation. For [`Change::Cleared`], it says whether it wants the new tuples.
type Report<'a> = &'a mut dyn FnMut(Stored, Change<'_>) -> bool;

/// A counter, list or text that the commits wrote to.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Family {
    entity: Vec<u8>,
    attribute: Value,
    of: Type,
    /// Whether its entity has been removed from a document.
    is_removed: bool,
}

impl View<'_> {
    /// Reports how `relations` differ from what they were after the first `since` commits. The
    /// view's own cut, if any, must be a prefix.
    ///
    /// Returns `false`, having reported nothing, if there are over `most` commits and facts.
    pub fn changes(
        &self,
        since: u64,
        relations: &[Stored],
        most: u64,
        report: Report<'_>,
    ) -> Result<bool> {
        let end = self.cut.map_or(self.space.commits, Cut::end);
        if since >= end || relations.is_empty() {
            return Ok(true);
        }
        let Some(commits) = self.commits_if_few(since, end, most)? else {
            return Ok(false);
        };
        for &relation in relations {
            self.report_commits(relation, &commits, report)?;
        }
        if relations.iter().any(|relation| relation.is_shortcut()) {
            self.report_slots(since, end, relations, report)?;
        }
        Ok(true)
    }

    /// The commits from `since` up to `end`, unless they and their facts number over `most`.
    fn commits_if_few(&self, since: u64, end: u64, most: u64) -> Result<Option<Vec<CommitEntry>>> {
        let mut commits = Vec::new();
        let mut size = end - since;
        for number in since..end {
            if size > most {
                return Ok(None);
            }
            let commit = self.commit(number)?;
            size += u64::from(commit.facts);
            commits.push(commit);
        }
        Ok((size <= most).then_some(commits))
    }

    /// Reports what `commits` changed in a relation, unless that is read from slots.
    fn report_commits(
        &self,
        relation: Stored,
        commits: &[CommitEntry],
        report: Report<'_>,
    ) -> Result<()> {
        match relation {
            Stored::Commit | Stored::Parent | Stored::Epoch => {
                let added = &mut emit_as(relation, HOLDS, report);
                for commit in commits {
                    self.emit_commit(relation, commit, added)?;
                }
            }
            Stored::Fact | Stored::Link | Stored::Written => {
                let added = &mut emit_as(relation, HOLDS, report);
                for commit in commits {
                    self.facts_of_commit(commit.number, &mut |found| {
                        self.emit_fact(relation, true, found, added)
                    })?;
                }
            }
            // Only a commit without facts can be one of membership.
            Stored::Member if commits.iter().any(|commit| commit.facts == 0) => {
                self.report_members(report)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Reports each member's role as holding, and every other role of its as gone.
    fn report_members(&self, report: Report<'_>) -> Result<()> {
        for (device, held) in self.members()? {
            let device = device.to_string();
            for role in ROLES {
                let tuple = [ValueRef::String(&device), ValueRef::String(role.as_str())];
                report(
                    Stored::Member,
                    Change::Tuple {
                        values: &tuple,
                        holds: role == held,
                    },
                );
            }
        }
        Ok(())
    }

    /// Reports the changes to the relations that are read from slots.
    fn report_slots(
        &self,
        since: u64,
        end: u64,
        relations: &[Stored],
        report: Report<'_>,
    ) -> Result<()> {
        let earlier = Cut::prefix(since);
        let before = View {
            cut: Some(&earlier),
            ..*self
        };
        let now = Relations::new(*self);
        let then = Relations::new(before);
        let written = self.slots_written(since, end)?;
        if relations.contains(&Stored::Child) {
            report_tree(&then, &now, &written, report)?;
        }

        let mut pass = SlotPass {
            then: then.reading(),
            now: now.reading(),
            relations,
            families: BTreeSet::new(),
            nested: BTreeSet::new(),
        };
        for key in &written {
            pass.report_slot(key, report)?;
        }
        for key in pass.slots_removed_or_back()?.difference(&written) {
            pass.report_slot(key, report)?;
        }
        for family in pass.families {
            self.report_family(&before, &family, report)?;
        }
        Ok(())
    }

    /// The keys of the slots that the commits from `since` up to `end` wrote to.
    fn slots_written(&self, since: u64, end: u64) -> Result<BTreeSet<Vec<u8>>> {
        let mut slots = BTreeSet::new();
        let mut places = self.scan(Index::Places, keys::numbers(since, end))?;
        while let Some((_, place)) = places.next()? {
            slots.insert(keys::split_slot(place)?.slot.to_vec());
        }
        Ok(slots)
    }

    fn report_family(&self, before: &View<'_>, family: &Family, report: Report<'_>) -> Result<()> {
        let place = Place::new(&family.entity, &family.attribute);
        let relation = relation_of(family.of);
        if family.of == Type::Counter {
            before.emit_family(place, family.of, None, &mut emit_as(relation, GONE, report))?;
        } else {
            // Listing the old tuples of a list or text would mean loading all of it as it was.
            let cleared = Change::Cleared([ValueRef::entity(&family.entity), place.attribute]);
            let wants_new_tuples = report(relation, cleared);
            if !wants_new_tuples {
                return Ok(());
            }
        }
        if family.is_removed {
            return Ok(());
        }
        let added = &mut emit_as(relation, HOLDS, report);
        self.emit_family(place, family.of, None, added)
    }
}

/// Reports slots one by one, and gathers what must be reported after them.
struct SlotPass<'a> {
    then: Reading<'a>,
    now: Reading<'a>,
    relations: &'a [Stored],
    /// A set's element depends on one slot. The other types depend on all of their family's, so
    /// each is reported once, at the end.
    families: BTreeSet<Family>,
    /// The nested entities that the slots name, or are the holders of.
    nested: BTreeSet<Vec<u8>>,
}

impl SlotPass<'_> {
    fn report_slot(&mut self, key: &[u8], report: Report<'_>) -> Result<()> {
        let latest = self.now.view.get(Index::Slots, key)?.unwrap_or_default();
        let mut names = SlotKeyDecoder::default();
        let (entity, attribute) = names.read(key)?;
        let member = FamilyAttribute::parse(attribute)
            .filter(|member| self.relations.contains(&relation_of(member.of)));
        let is_removed = self.now.is_removed(entity)?;
        if attribute == ValueRef::String(HOLDER) {
            self.nested.insert(entity.to_vec());
        }

        for (view, holds) in [(self.then.view, GONE), (self.now.view, HOLDS)] {
            let is_shown = |relation| holds == GONE || !is_removed || !hides_removed(relation);
            let rewound = view.rewind(key, Slot(&latest))?;
            let register = Register {
                entity,
                attribute,
                slot: Slot(rewound.as_deref().unwrap_or(&latest)),
            };
            for &relation in self.relations {
                if relation.is_register() && is_shown(relation) {
                    register.emit(relation, true, &mut emit_as(relation, holds, report))?;
                }
            }
            if let Some(set) = &member
                && set.of == Type::Set
                && is_shown(Stored::Element)
            {
                report_elements(set, register, holds, report)?;
            }
            if let Some(name) = register.slot.winner()?.and_then(ValueRef::content)
                && is_nested(name)
            {
                self.nested.insert(name.to_vec());
            }
        }

        if let Some(member) = member
            && member.of != Type::Set
        {
            self.families.insert(Family {
                entity: entity.to_vec(),
                attribute: member.attribute,
                of: member.of,
                is_removed,
            });
        }
        Ok(())
    }

    /// The slots of the nested entities that have left their documents, or come back. Those need
    /// not have been written themselves.
    fn slots_removed_or_back(&self) -> Result<BTreeSet<Vec<u8>>> {
        let mut changed = Vec::new();
        for entity in &self.nested {
            if self.then.is_removed(entity)? != self.now.is_removed(entity)? {
                changed.push(entity.clone());
            }
        }
        let mut slots = BTreeSet::new();
        for entity in self.now.with_dependents(changed)? {
            let range = KeyRange::prefix(keys::entity(&entity));
            self.now.view.slots(range, |key, _| {
                slots.insert(key.to_vec());
                Ok(())
            })?;
        }
        Ok(slots)
    }
}

/// Reports the nodes that the writes to `slots` may have moved.
fn report_tree(
    then: &Relations<'_>,
    now: &Relations<'_>,
    slots: &BTreeSet<Vec<u8>>,
    report: Report<'_>,
) -> Result<()> {
    let mut names = SlotKeyDecoder::default();
    let mut written = Vec::new();
    for key in slots {
        if let (node, ValueRef::String(PARENT | FORMER_PARENT)) = names.read(key)? {
            written.push(node.to_vec());
        }
    }
    for node in now.displaced_nodes(then, written)? {
        then.emit_node(&node, &mut emit_as(Stored::Child, GONE, report))?;
        now.emit_node(&node, &mut emit_as(Stored::Child, HOLDS, report))?;
    }
    Ok(())
}

/// Reports the elements in one slot of a set as holding, or as gone.
fn report_elements(
    set: &FamilyAttribute,
    register: Register<'_>,
    holds: bool,
    report: Report<'_>,
) -> Result<()> {
    let entity = ValueRef::entity(register.entity);
    for value in register.slot.values()? {
        if let Some(element) = set.meaning(value).and_then(|meaning| meaning.added()) {
            let tuple = [entity, (&set.attribute).into(), (&element).into()];
            report(
                Stored::Element,
                Change::Tuple {
                    values: &tuple,
                    holds,
                },
            );
        }
    }
    Ok(())
}

/// Reports each tuple that is emitted as holding, or as gone.
fn emit_as(
    relation: Stored,
    holds: bool,
    report: Report<'_>,
) -> impl FnMut(&[ValueRef<'_>]) -> Result<()> {
    move |tuple| {
        report(
            relation,
            Change::Tuple {
                values: tuple,
                holds,
            },
        );
        Ok(())
    }
}
