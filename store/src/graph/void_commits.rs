//! Applying a verdict on the membership to the commits and their facts: for good when a membership
//! commit arrives, and to a private copy when the past is read.

use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::model::{Digest, Verdict};

use crate::index::{CommitEntry, Copies, Cut, SpaceState, Update, View};
use crate::storage::disk::Storage;

/// How many facts are judged in one step, which bounds its memory.
const STEP_FACTS: u64 = 20_000;

/// The commits from `first` on whose status is not the one that `verdict` gives them, in steps. The
/// newest come first, so that few facts are ghosts only on the way.
pub fn misjudged(view: View<'_>, verdict: &Verdict, first: u64) -> Result<Vec<Vec<u64>>> {
    let (mut steps, mut facts) = (Vec::<Vec<u64>>::new(), STEP_FACTS);
    view.commits(first, |commit| {
        if view
            .space
            .roster
            .counts(verdict, commit.number, commit.author, &commit.frontier)
            == commit.is_revoked
        {
            if facts >= STEP_FACTS {
                steps.push(Vec::new());
                facts = 0;
            }
            facts += 1 + u64::from(commit.facts);
            steps
                .last_mut()
                .expect("one was just made")
                .push(commit.number);
        }
        Ok(())
    })?;
    steps.reverse();
    Ok(steps)
}

impl SpaceState {
    /// Makes void commits count, and the others void.
    pub fn reverse(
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
            self.index_commit(
                Some(&before),
                &CommitEntry {
                    is_revoked: !before.is_revoked,
                    ..before.clone()
                },
            );
        }
        self.settle(storage, cut, facts, &Copies::default())
    }

    pub fn settle(
        &mut self,
        storage: &dyn Storage,
        cut: Option<&Cut>,
        facts: Vec<Digest>,
        copies: &Copies,
    ) -> Result<()> {
        if let Some(update) = Update::settle(
            View {
                cut,
                ..View::new(storage, self)
            },
            facts,
            copies,
        )? {
            self.indexes.apply(update);
            self.revise();
        }
        Ok(())
    }
}

/// The space with what counts judged within `cut` alone.
pub fn within(
    storage: &dyn Storage,
    space: &Arc<SpaceState>,
    cut: &Cut,
) -> Result<Arc<SpaceState>> {
    // Nothing has changed its meaning since.
    if cut.floor() >= space.revision {
        return Ok(space.clone());
    }
    let view = View {
        cut: Some(cut),
        ..View::new(storage, space)
    };
    let verdict = space.roster.verdict_at(&view.frontier()?);
    let first = space
        .roster
        .first_difference(&verdict, space.roster.verdict());
    let (steps, dependents) = (
        first.map_or(Ok(Vec::new()), |first| misjudged(view, &verdict, first))?,
        view.dependents()?,
    );
    if steps.is_empty() && dependents.is_empty() {
        return Ok(space.clone());
    }
    let mut then = SpaceState::clone(space);
    then.sequences = Arc::default();
    then.settle(storage, Some(cut), dependents, &Copies::default())?;
    steps
        .iter()
        .try_for_each(|commits| then.reverse(storage, Some(cut), commits))?;
    then.revision = space.revision;
    Ok(Arc::new(then))
}
