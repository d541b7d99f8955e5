//! What `pomodb-sync` needs of a replica: commits as blocks, and the graph between them.
//!
//! This is not a stable interface. The two crates are released together.

use pomodb_core::model::{Commit, DeviceKey, Digest, Roster, Wrap};
use pomodb_core::{Kind, Result};

use crate::batch::Batch;
use crate::disk::Storage;
use crate::log::{LogRow, damaged_row};
use crate::{Replica, Snapshot, Space};

pub fn device_key(replica: &Replica) -> &DeviceKey {
    &replica.0.device
}

pub fn space_id(space: &Space) -> Digest {
    space.label.id
}

pub fn find_space(replica: &Replica, id: Digest) -> Option<Space> {
    replica.0.published().state.with_id(id).map(|space| Space::new(&replica.0, space))
}

/// Refuses to join the space `id` under `name` if either is taken by something else.
pub fn check_joinable(replica: &Replica, name: &str, id: Digest) -> Result<()> {
    let state = replica.0.published().state;
    match state.with_id(id) {
        Some(space) if space.label.name == name => Ok(()),
        Some(space) => {
            Err(Kind::Exists
                .error(format!("this replica holds that space already, as {:?}", space.label.name)))
        }
        None => state.check_free(name),
    }
}

/// A space's commits at one moment. They are numbered from 0, parents first, and keep their numbers.
#[derive(Debug)]
pub struct History(Snapshot);

impl History {
    pub fn of(space: &Space) -> Result<History> {
        space.snapshot().map(History)
    }

    pub fn commits(&self) -> u64 {
        self.0.space.commits
    }

    pub fn heads(&self) -> impl ExactSizeIterator<Item = (u64, Digest)> + '_ {
        self.0.space.heads.iter().map(|head| (head.number, head.digest))
    }

    pub fn roster(&self) -> &Roster {
        &self.0.space.roster
    }

    pub fn number_of(&self, commit: Digest) -> Result<Option<u64>> {
        Ok(self.0.view().find_commit(commit)?.map(|commit| commit.number))
    }

    pub fn node(&self, number: u64) -> Result<Node> {
        let commit = self.0.view().commit(number)?;
        Ok(Node { digest: commit.digest, parents: commit.parents, floor: commit.floor })
    }

    /// A commit's bytes. They are hashed first, so that damage here is not sent on as a bad commit.
    pub fn block(&self, number: u64) -> Result<Vec<u8>> {
        let row = self.0.published.reader.log_row(self.0.space.label.number, number)?;
        let block = LogRow::block(number, row.as_deref().unwrap_or_default())?;
        if Digest::of(block) != self.node(number)?.digest {
            return Err(damaged_row(number, "its hash has changed"));
        }
        Ok(block.to_vec())
    }
}

/// A commit's place in the graph.
#[derive(Debug)]
pub struct Node {
    pub digest: Digest,
    pub parents: Vec<u64>,
    /// Every commit numbered below this is this commit or one of its ancestors.
    pub floor: u64,
}

/// Stores a peer's commits durably, in one epoch, and returns how many were new.
///
/// If one is refused, those before it are kept. A space that the replica lacks is added under
/// `name`. `keys` are wraps that the peer sent ahead of the commit that holds them.
pub fn receive(
    replica: &Replica,
    space: Digest,
    name: &str,
    keys: &[Wrap],
    blocks: Vec<Vec<u8>>,
) -> Result<u64> {
    // Signatures are the slow part, so they are checked before taking the write lock.
    let (mut commits, mut refusal) = (Vec::new(), None);
    for block in blocks {
        match Commit::decode(block).and_then(|commit| commit.verify(space).map(|()| commit)) {
            Ok(commit) => commits.push(commit),
            Err(error) => {
                refusal = Some(error);
                break;
            }
        }
    }
    let mut batch = Batch::begin(&replica.0)?;
    let number = match batch.state.with_id(space) {
        Some(held) => held.label.number,
        None => batch.add_space(name, space)?,
    };
    let mut new = 0;
    for commit in commits {
        match batch.append(number, commit, if new == 0 { keys } else { &[] }, None) {
            Ok(was_new) => new += u64::from(was_new),
            Err(error) if Kind::InvalidCommit.matches(&error) => {
                refusal = Some(error);
                break;
            }
            Err(error) => return Err(error),
        }
    }
    if new > 0 {
        batch.commit()?;
    }
    refusal.map_or(Ok(new), Err)
}
