//! Why a commit is void, and what happens when that changes.
//!
//! A void commit was accepted, and stays in the graph so that heads still compare, but its facts
//! and changes of membership do not count. [`CommitEntry::status`] says so for any of three causes.
//!
//! 1. **Its author was revoked by an admin who had not seen it.** A revocation that counts ended
//!    the author's grant, and the commit is not in that revocation's causal past. A lower role is
//!    a revocation too. Granting the device again does not bring the commit back. Where admins
//!    revoke each other, the one with the more senior grant wins, and the other's commit is void.
//! 2. **Its author's grant is void.** The commit that made the author a member is itself void, so
//!    voiding one grant voids all that rests on it.
//! 3. **Its payload is malformed.** This device has the key, and the facts do not decrypt, inflate
//!    or decode, or break a rule of the format, such as its size limits or that no fact repeats.
//!    To a device without the key, the commit is only pending.
//!
//! The first two set [`CommitEntry::is_revoked`], unless the commit has another grant to count
//! through. Their rule is in `core/src/model/membership/verdict.rs`. They can come about long after
//! the commit arrived, and can end, if the revocation turns out to be void itself. The third sets
//! [`CommitEntry::payload`] when `admission.rs` opens the commit, and is final.
//!
//! Nothing else voids a commit, and a void parent does not. One with a bad signature, a missing
//! parent, or an author who had no role in its own past is refused, and never stored.
//!
//! # Example
//!
//! ```text
//! 0 ── 1 ── 2 ── 3        0  Ann founds the space, with Bob and Cat as writers
//!       \                 1  Bob writes     counts, since the revocation had seen it
//!        4                2  Bob writes     void, since the revocation had not
//!                         3  Cat writes     counts, though its parent is void
//!                         4  Ann revokes Bob
//! ```
//!
//! When 4 arrives, the verdict on the membership changes. The revocation had seen all commits below
//! 2, so [`outdated_commits`] goes through those from 2 on. It finds that 2 is indexed as counting,
//! and no longer does. [`SpaceState::toggle_revoked`] changes its entry, and `index/void_facts.rs`
//! works out what that means for its facts.
//!
//! A read of the past, as of commit 3, knows of no revocation. For it, [`space_at_cut`] does the
//! same in the other direction, in a private copy of the space.

use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::model::Verdict;

use crate::index::{CommitEntry, Copies, Cut, SpaceState, View};
use crate::storage::disk::Storage;

/// About how many facts change their status in one step, which bounds the memory that it takes.
const STEP_FACTS: u64 = 20_000;

/// The numbers of the commits, from `first` on, whose indexed status is not the one that `verdict`
/// gives them. They are grouped into steps for [`SpaceState::toggle_revoked`].
pub(super) fn outdated_commits(
    view: View<'_>,
    verdict: &Verdict,
    first: u64,
) -> Result<Vec<Vec<u64>>> {
    let roster = &view.space.roster;
    let mut steps = Vec::new();
    let mut step = Vec::new();
    let mut step_facts = 0;
    view.commits(first, |commit| {
        let is_revoked = !roster.counts(verdict, commit.number, commit.author, &commit.frontier);
        if is_revoked == commit.is_revoked {
            return Ok(());
        }
        step.push(commit.number);
        // The commit counts as one more, so that a step of empty commits is bounded too.
        step_facts += 1 + u64::from(commit.facts);
        if step_facts >= STEP_FACTS {
            steps.push(std::mem::take(&mut step));
            step_facts = 0;
        }
        Ok(())
    })?;
    if !step.is_empty() {
        steps.push(step);
    }
    // Newest first. Voiding an old commit before its void descendants would mark its facts as
    // ghosts, only to unmark them a step later.
    steps.reverse();
    Ok(steps)
}

impl SpaceState {
    /// Marks these commits as revoked if they were not, and the other way round. Their facts
    /// follow, by the commits in `cut` or else by all.
    pub(super) fn toggle_revoked(
        &mut self,
        storage: &dyn Storage,
        cut: Option<&Cut>,
        commits: &[u64],
    ) -> Result<()> {
        let mut facts = Vec::new();
        for &number in commits {
            let view = View::new(storage, self).with_void();
            let before = view.commit(number)?;
            view.facts_of_commit(number, &mut |found| {
                facts.push(found.digest());
                Ok(())
            })?;
            let after = CommitEntry {
                is_revoked: !before.is_revoked,
                ..before.clone()
            };
            self.index_commit(Some(&before), &after);
        }
        self.update_fact_statuses(storage, cut, facts, &Copies::default())
    }

    /// Voids the ghosts in a checkpoint of the first release that no commit upholds.
    pub(super) fn drop_ghosts_not_upheld(&mut self, storage: &dyn Storage) -> Result<()> {
        let view = View::new(storage, self);
        let mut ghosts = Vec::new();
        for fact in view.dependents()? {
            if view.void_status(&fact)?.is_some() {
                ghosts.push(fact);
            }
        }
        self.ghosts_upheld = true;
        self.update_fact_statuses(storage, None, ghosts, &Copies::default())
    }
}

/// The space with the statuses that its commits and facts have by the commits in `cut` alone. That
/// is a private copy, unless none can differ from now.
pub fn space_at_cut(
    storage: &dyn Storage,
    space: &Arc<SpaceState>,
    cut: &Cut,
) -> Result<Arc<SpaceState>> {
    // The cut includes the last commit that changed the meaning of earlier ones.
    if cut.floor() >= space.revision {
        return Ok(space.clone());
    }
    let view = View {
        cut: Some(cut),
        ..View::new(storage, space)
    };
    let roster = &space.roster;
    let verdict = roster.verdict_at(&view.frontier()?);
    let steps = match roster.first_difference(&verdict, roster.verdict()) {
        Some(first) => outdated_commits(view, &verdict, first)?,
        None => Vec::new(),
    };
    // Even under the same verdict, a fact may count, or be a ghost, only through a later commit.
    let dependents = view.dependents()?;
    if steps.is_empty() && dependents.is_empty() {
        return Ok(space.clone());
    }

    let mut then = SpaceState::clone(space);
    // Its lists and texts differ from those of the present, so it must not share their cache.
    then.sequences = Arc::default();
    then.update_fact_statuses(storage, Some(cut), dependents, &Copies::default())?;
    for step in &steps {
        then.toggle_revoked(storage, Some(cut), step)?;
    }
    // Those updates moved the copy's revision, though nothing has happened to the space.
    then.revision = space.revision;
    Ok(Arc::new(then))
}
