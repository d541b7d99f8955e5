//! What some commits changed in the stored relations. It is worked out from the indexes when a live
//! query asks, so no queue of changes is kept for anybody.

use std::collections::BTreeSet;

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Member, Type};
use pomodb_core::model::{ROLES, ValueRef};
use pomodb_core::program::Stored;

use super::families::relation_of;
use super::registers::emit_slot;
use crate::index::keys::Names;
use crate::index::{CommitEntry, Cut, Index, Slot, View, keys};
use crate::storage::runs::KeyRange;
use crate::types::Place;

#[derive(Clone, Copy, Debug)]
pub enum Change<'a> {
    /// A tuple, and whether it holds now.
    Tuple(&'a [ValueRef<'a>], bool),
    /// The entity and attribute of a list or text, whose tuples may all have changed.
    Cleared([ValueRef<'a>; 2]),
}

/// Takes a change to a relation. For [`Change::Cleared`], it says whether it wants the new tuples.
type Report<'a> = &'a mut dyn FnMut(Stored, Change<'_>) -> bool;

impl View<'_> {
    /// Reports how `relations` differ from what they were after the first `since` commits. A tuple
    /// may be reported as gone and then as back. The view's own cut, if any, must be a prefix.
    ///
    /// Returns `false`, having reported nothing, if there are over `most` commits and facts.
    pub fn changes(
        &self,
        since: u64,
        relations: &[Stored],
        most: u64,
        change: Report<'_>,
    ) -> Result<bool> {
        let end = self.cut.map_or(self.space.commits, Cut::end);
        if since >= end || relations.is_empty() {
            return Ok(true);
        }
        let mut commits: Vec<CommitEntry> = Vec::new();
        let mut size = end - since;
        for number in since..end {
            if size > most {
                return Ok(false);
            }
            commits.push(self.commit(number)?);
            size += u64::from(commits[commits.len() - 1].facts);
        }
        if size > most {
            return Ok(false);
        }

        for &relation in relations {
            if relation == Stored::Member && commits.iter().any(|commit| commit.facts == 0) {
                self.member_changes(change)?;
            }
            let added = &mut report(relation, true, change);
            match relation {
                Stored::Commit | Stored::Parent | Stored::Epoch => {
                    commits
                        .iter()
                        .try_for_each(|commit| self.emit_commit(relation, commit, added))?;
                }
                Stored::Fact | Stored::Link | Stored::Written => {
                    (since..end).try_for_each(|commit| {
                        self.facts_of_commit(commit, &mut |found| {
                            self.emit_fact(relation, true, found, added)
                        })
                    })?
                }

                _ => {}
            }
        }
        if relations.iter().any(|relation| relation.is_shortcut()) {
            self.slot_changes(since, end, relations, change)?;
        }
        Ok(true)
    }

    fn member_changes(&self, change: Report<'_>) -> Result<()> {
        for (device, held) in self.members()? {
            let device = device.to_string();
            for role in ROLES {
                change(
                    Stored::Member,
                    Change::Tuple(
                        &[ValueRef::String(&device), ValueRef::String(role.as_str())],
                        role == held,
                    ),
                );
            }
        }
        Ok(())
    }

    fn slot_changes(
        &self,
        since: u64,
        end: u64,
        relations: &[Stored],
        change: Report<'_>,
    ) -> Result<()> {
        let mut slots = BTreeSet::new();
        let mut places = self.scan(
            Index::Places,
            KeyRange {
                start: keys::number(since),
                end: Some(keys::number(end)),
            },
        )?;
        while let Some((_, place)) = places.next()? {
            slots.insert(place[..place.len() - keys::split_slot(place)?.2.len()].to_vec());
        }
        let earlier = Cut::prefix(since);
        let before = View {
            cut: Some(&earlier),
            ..*self
        };
        let (mut names, mut families) = (Names::default(), BTreeSet::new());
        for key in slots {
            let (latest, (entity, attribute)) = (
                self.get(Index::Slots, &key)?.unwrap_or_default(),
                names.read(&key)?,
            );
            let member = Member::parse(attribute)
                .filter(|member| relations.contains(&relation_of(member.of)));
            for (view, holds) in [(&before, false), (self, true)] {
                let rewound = view.rewind(&key, Slot(&latest))?;
                let slot = Slot(rewound.as_deref().unwrap_or(&latest));
                for &relation in relations.iter().filter(|relation| relation.is_register()) {
                    emit_slot(
                        relation,
                        true,
                        (entity, attribute),
                        slot,
                        &mut report(relation, holds, change),
                    )?;
                }
                let Some(set) = member.as_ref().filter(|member| member.of == Type::Set) else {
                    continue;
                };
                for element in slot
                    .values()?
                    .into_iter()
                    .filter_map(|value| set.meaning(value)?.added())
                {
                    change(
                        Stored::Element,
                        Change::Tuple(
                            &[
                                ValueRef::entity(entity),
                                (&set.attribute).into(),
                                (&element).into(),
                            ],
                            holds,
                        ),
                    );
                }
            }
            families.extend(
                member
                    .filter(|member| member.of != Type::Set)
                    .map(|member| (entity.to_vec(), member.attribute, member.of)),
            );
        }
        for (entity, attribute, of) in families {
            let (place, relation) = (Place::new(&entity, &attribute), relation_of(of));
            if of == Type::Counter {
                before.emit_family(place, of, None, &mut report(relation, false, change))?;
            }
            if of == Type::Counter
                || change(
                    relation,
                    Change::Cleared([ValueRef::entity(&entity), place.attribute]),
                )
            {
                self.emit_family(place, of, None, &mut report(relation, true, change))?;
            }
        }
        Ok(())
    }
}

/// Reports each tuple that is emitted as holding, or as gone.
fn report(
    relation: Stored,
    holds: bool,
    change: Report<'_>,
) -> impl FnMut(&[ValueRef<'_>]) -> Result<()> {
    move |tuple| {
        change(relation, Change::Tuple(tuple, holds));
        Ok(())
    }
}
