//! What some commits changed in the stored relations. It is worked out from the indexes when a live
//! query asks, so no queue of changes is kept for anybody.

use std::collections::BTreeSet;

use pomodb_core::Result;
use pomodb_core::logic::Stored;
use pomodb_core::model::{ROLES, ValueRef};

use super::keys::{self, Names};
use super::relations::emit_slot;
use super::{CommitEntry, Cut, Index, Slot, View};
use crate::tree::Span;

/// Takes a relation, a tuple, and whether it holds now.
pub type Change<'a> = &'a mut dyn FnMut(Stored, &[ValueRef<'_>], bool);

impl View<'_> {
    /// Reports how `relations` differ from what they were after the first `since` commits. A tuple
    /// may be reported as gone and then as back. The view's own cut, if any, must be a prefix.
    ///
    /// Returns `false`, having reported nothing, if there are over `most` commits and facts.
    pub fn changes(&self, since: u64, relations: &[Stored], most: u64, change: Change<'_>) -> Result<bool> {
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
            let added = &mut |tuple: &[ValueRef<'_>]| {
                change(relation, tuple, true);
                Ok(())
            };
            match relation {
                Stored::Commit | Stored::Parent | Stored::Epoch => {
                    commits.iter().try_for_each(|commit| self.emit_commit(relation, commit, added))?;
                }
                Stored::Fact | Stored::Link | Stored::Written => (since..end).try_for_each(|commit| {
                    self.facts_of_commit(commit, &mut |found| self.emit_fact(relation, true, found, added))
                })?,
                Stored::Member if commits.iter().any(|commit| commit.facts == 0) => {
                    self.member_changes(change)?
                }
                Stored::Member | Stored::Current | Stored::Value | Stored::Conflict => {}
            }
        }
        if relations.iter().any(|relation| relation.is_shortcut()) {
            self.slot_changes(since, end, relations, change)?;
        }
        Ok(true)
    }

    fn member_changes(&self, change: Change<'_>) -> Result<()> {
        for (device, held) in self.members()? {
            let device = device.to_string();
            for role in ROLES {
                change(
                    Stored::Member,
                    &[ValueRef::String(&device), ValueRef::String(role.as_str())],
                    role == held,
                );
            }
        }
        Ok(())
    }

    fn slot_changes(&self, since: u64, end: u64, relations: &[Stored], change: Change<'_>) -> Result<()> {
        let mut slots = BTreeSet::new();
        let mut places =
            self.scan(Index::Places, Span { start: keys::number(since), end: Some(keys::number(end)) })?;
        while let Some((_, place)) = places.next()? {
            slots.insert(place[..place.len() - keys::split_slot(place)?.2.len()].to_vec());
        }
        let earlier = Cut::prefix(since);
        let before = View { cut: Some(&earlier), ..*self };
        let mut names = Names::default();
        for key in slots {
            let latest = self.get(Index::Slots, &key)?.unwrap_or_default();
            for (view, holds) in [(&before, false), (self, true)] {
                let rewound = view.rewind(&key, Slot(&latest))?;
                let slot = Slot(rewound.as_deref().unwrap_or(&latest));
                for &relation in relations.iter().filter(|relation| relation.is_shortcut()) {
                    emit_slot(relation, true, names.read(&key)?, slot, &mut |tuple| {
                        change(relation, tuple, holds);
                        Ok(())
                    })?;
                }
            }
        }
        Ok(())
    }
}
