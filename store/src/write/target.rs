//! Where a transaction's commits go: into a batch, or into a what-if's own snapshot.

use std::sync::Arc;

use pomodb_core::model::{Commit, Digest, Fact};
use pomodb_core::{Result, limits};

use super::staging;
use crate::access::keys::key_to_write_with;
use crate::database::{Batch, Shared};
use crate::graph::suppose::Staged;
use crate::index::View;
use crate::read::snapshot::Snapshot;
use crate::types::Draft;

pub enum Target {
    Durable { batch: Box<Batch>, space: u64 },
    WhatIf(Box<Snapshot>),
}

impl Target {
    /// The space with the transaction's commits so far, and with its `staged` facts if those are
    /// given.
    pub fn view<'a>(&'a self, staged: Option<&'a Staged>) -> Result<View<'a>> {
        // Every edit and read comes through here.
        self.follow_thread();
        let view = match self {
            Target::Durable { batch, space } => batch.view(*space)?,
            Target::WhatIf(snapshot) => snapshot.view(),
        };
        match staged {
            Some(staged) => Ok(staged.over(view)),
            None => Ok(view),
        }
    }

    /// Notes that the calling thread has the transaction now.
    pub fn follow_thread(&self) {
        if let Target::Durable { batch, .. } = self {
            batch.follow_thread();
        }
    }

    pub fn shared(&self) -> &Shared {
        match self {
            Target::Durable { batch, .. } => &batch.shared,
            Target::WhatIf(snapshot) => &snapshot.shared,
        }
    }

    /// The snapshot through which a query reads other spaces and moments.
    pub fn surroundings(&self) -> Result<Snapshot> {
        match self {
            Target::Durable { batch, space } => {
                Snapshot::of(batch.shared.clone(), batch.base.clone(), *space)
            }
            Target::WhatIf(snapshot) => Ok(Snapshot::clone(snapshot)),
        }
    }

    /// Makes as few commits of a draft's facts as hold them, and leaves the draft empty. Returns
    /// the last.
    pub fn store(&mut self, draft: &mut Draft) -> Result<Digest> {
        let facts = std::mem::take(draft).facts;
        let (batch, space) = match self {
            Target::Durable { batch, space } => (batch, *space),
            Target::WhatIf(snapshot) => return suppose_commit(snapshot, &facts),
        };
        let mut rest = facts.into_iter();
        loop {
            let count = fitting_in_a_commit(rest.as_slice());
            if count == rest.len() {
                return append_commit(batch, space, rest.collect());
            }
            append_commit(batch, space, rest.by_ref().take(count).collect())?;
        }
    }
}

/// How many of the first facts go into one commit. A peer may see that before the next, so if it
/// can, it ends between two entities.
fn fitting_in_a_commit(facts: &[Fact]) -> usize {
    let mut bytes = 0;
    let Some(most) = facts.iter().position(|fact| {
        bytes += fact.encoded_bytes();
        bytes > limits::COMMIT_FACT_BYTES
    }) else {
        return facts.len();
    };
    let is_other = |fact: &Fact| fact.entity() != facts[most].entity();
    match facts[..most].iter().rposition(is_other) {
        Some(last) => last + 1,
        // A single fact that is too large is left for the commit to refuse.
        None => most.max(1),
    }
}

fn append_commit(batch: &mut Batch, space: u64, facts: Vec<Fact>) -> Result<Digest> {
    // Finding a key may append membership commits, so the parents are chosen after that.
    let key = key_to_write_with(batch, space)?;
    let id = batch.state.space(space)?.label.id;
    let header = batch.header(space, &facts)?;
    let nonce = batch.shared.host.random()?;
    let commit = Commit::of_facts(id, header, &facts, &key, &nonce, &batch.shared.device)?;
    let digest = commit.digest();
    batch.append_own(space, commit, facts)?;
    Ok(digest)
}

/// Moves a what-if's snapshot on by one commit. Its facts are staged for good.
fn suppose_commit(snapshot: &mut Snapshot, facts: &[Fact]) -> Result<Digest> {
    snapshot.epoch = snapshot.published.state.counters.epoch + 1;
    let Staged { space, cut } =
        staging::stage(snapshot.view(), &snapshot.shared, snapshot.epoch, facts)?;
    let newest = space.heads.last().expect("a commit was just recorded");
    let digest = newest.digest;
    snapshot.space = Arc::new(space);
    snapshot.cut = cut.map(Arc::new);
    Ok(digest)
}
