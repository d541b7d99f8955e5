//! Where a transaction's commits go: into a batch, or into a what-if's own snapshot.

use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::model::{Digest, Fact};

use super::staging;
use crate::access::commits::{Authorship, append_facts};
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
        match self {
            Target::Durable { batch, space } => {
                append_facts(batch, *space, Authorship::HERE_AND_NOW, facts)
            }
            Target::WhatIf(snapshot) => suppose_commit(snapshot, &facts),
        }
    }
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
