//! Commits that are only supposed: indexed in a private copy of a space, and never signed or
//! stored. A what-if is one, and so is a transaction's draft when the transaction queries it.
//!
//! The copy shares every run with the original, and adds to a tail of its own. Nobody's role is
//! checked, so a supposed commit always counts.

use pomodb_core::Result;
use pomodb_core::model::{DeviceId, Digest, Fact, Header, cbor};

use super::admission::NewCommit;
use crate::index::{Cut, Payload, SpaceState, View};
use crate::storage::log::Stamp;

/// What a supposed commit has in place of a header and a place in the log.
pub struct Supposition<'a> {
    pub author: DeviceId,
    pub time: i64,
    pub epoch: u64,
    pub facts: &'a [Fact],
}

/// A private copy of a space, with supposed commits on top.
pub struct Staged {
    pub space: SpaceState,
    /// Set if the copy was made of a view of the past.
    pub cut: Option<Cut>,
}

impl Staged {
    /// A view of this copy, through the storage of the `original`.
    pub fn over<'a>(&'a self, original: View<'a>) -> View<'a> {
        View {
            space: &self.space,
            cut: self.cut.as_ref(),
            ..original
        }
    }
}

/// What `view` would show after one more commit.
pub fn suppose(view: View<'_>, supposition: Supposition<'_>) -> Result<Staged> {
    let Supposition {
        author,
        time,
        epoch,
        facts,
    } = supposition;
    let parents = view.heads()?.into_owned();
    let header = Header {
        parents: parents.iter().map(|head| head.digest).collect(),
        author,
        time,
    };
    let frontiers = parents.iter().map(|head| &head.frontier);
    let frontier = view.space.roster.merge(frontiers);

    let number = view.space.commits;
    // The times of epochs never decrease, whatever time the commit claims.
    let last_epoch_time = view.commit(number - 1)?.epoch_time;
    let commit = NewCommit {
        digest: supposed_digest(&header, facts),
        header: &header,
        stamp: Stamp {
            epoch,
            time: time.max(last_epoch_time),
        },
        parents,
        frontier,
        payload: Payload::Read,
        is_revoked: false,
        facts,
    };
    let mut space = view.space.clone();
    space.insert(view.storage, commit)?;

    let mut cut = view.cut.cloned();
    if let Some(cut) = &mut cut {
        cut.insert(number);
    }
    Ok(Staged { space, cut })
}

/// A supposed commit has no block to hash, so it gets a digest that no real commit has.
fn supposed_digest(header: &Header, facts: &[Fact]) -> Digest {
    let facts: Vec<Digest> = facts.iter().map(Fact::digest).collect();
    Digest::of(&cbor::encode(&("what if", &header.parents, facts)))
}
