//! A space's commits as a sender needs them: their bytes, and the graph between them.

use pomodb_core::Result;
use pomodb_core::model::{DeviceId, Digest, Roster};

use crate::read::snapshot::Snapshot;
use crate::storage::disk::Storage;
use crate::storage::log::{LogRow, damaged_row};

/// A space's commits at one moment. They are numbered from 0, parents first, and keep their
/// numbers.
#[derive(Debug)]
pub struct History(Snapshot);

/// A commit's place in the graph.
#[derive(Debug)]
pub struct Node {
    /// The hash of its block.
    pub digest: Digest,
    /// The device that signed it.
    pub author: DeviceId,
    /// Its parents' numbers.
    pub parents: Vec<u64>,
    /// Every commit numbered below this is this commit or one of its ancestors.
    pub floor: u64,
}

impl History {
    pub(crate) fn at(snapshot: Snapshot) -> History {
        History(snapshot)
    }

    /// The replica's own number for the space. One that is dropped and joined again gets another.
    pub fn space_number(&self) -> u64 {
        self.0.space.label.number
    }

    /// How many commits there are.
    pub fn commits(&self) -> u64 {
        self.0.space.commits
    }

    /// How many of them are void.
    pub fn void_commits(&self) -> u64 {
        self.0.space.void
    }

    /// The number and the digest of each commit that no other descends from.
    pub fn heads(&self) -> impl ExactSizeIterator<Item = (u64, Digest)> + '_ {
        let heads = &self.0.space.heads;
        heads.iter().map(|head| (head.number, head.digest))
    }

    /// The space's members and keys.
    pub fn roster(&self) -> &Roster {
        &self.0.space.roster
    }

    /// A commit's number, if the space holds it.
    pub fn number_of(&self, commit: Digest) -> Result<Option<u64>> {
        let found = self.0.view().find_commit(commit)?;
        Ok(found.map(|commit| commit.number))
    }

    /// The place in the graph of the commit with this number.
    pub fn node(&self, number: u64) -> Result<Node> {
        let commit = self.0.view().commit(number)?;
        Ok(Node {
            digest: commit.digest,
            author: commit.author,
            parents: commit.parents,
            floor: commit.floor,
        })
    }

    /// A commit's bytes. They are hashed first, so that damage here is not sent on as a bad commit.
    pub fn block(&self, number: u64) -> Result<(Node, Vec<u8>)> {
        let node = self.node(number)?;
        let reader = &self.0.published.reader;
        let row = reader.log_row(self.space_number(), number)?;
        // A missing row is reported as damage, like one that is cut short.
        let block = LogRow::block(number, row.as_deref().unwrap_or_default())?;
        if Digest::of(block) != node.digest {
            return Err(damaged_row(number, "its hash has changed"));
        }
        Ok((node, block.to_vec()))
    }
}
