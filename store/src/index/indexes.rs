//! The list of a space's indexes. Each is a sorted map of its own.

use std::ops;

use serde::{Deserialize, Serialize};

use crate::storage::runs::Tree;

/// Each index's key, and after `→` its value if it has one. The order is part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Index {
    /// Entity and attribute → the facts that nothing has superseded, the winner first.
    Slots,
    /// Entity, attribute and fact number, newest first → a superseded or void fact.
    Past,
    /// Attribute, value and entity of each current value → whether the slot must be asked.
    Values,
    /// Attribute, value and entity of each superseded value.
    PastValues,
    /// Entity and attribute of each slot with differing current values.
    Conflicts,
    /// A commit's number and a position in it → the slot of the fact there.
    Places,
    /// The start of a fact's digest, and its number.
    Digests,
    /// The start of a cause's digest, and the number of the fact that names it.
    Causes,
    /// Commit number → what is known of it without reading its block.
    Commits,
    /// The start of a commit's digest, and its number.
    CommitDigests,
    /// Attribute, type and entity of each set, counter, list and text, and of each member by value.
    Families,
    /// The digest of each void fact → whether it is a ghost.
    Voids,
    /// The digest of each fact that is a ghost, or that both a void commit and another hold.
    Dependents,
}

impl Index {
    pub const ALL: [Index; 13] = [
        Index::Slots,
        Index::Past,
        Index::Values,
        Index::PastValues,
        Index::Conflicts,
        Index::Places,
        Index::Digests,
        Index::Causes,
        Index::Commits,
        Index::CommitDigests,
        Index::Families,
        Index::Voids,
        Index::Dependents,
    ];

    /// Whether its runs have Bloom filters, which serve the keys that start with an entity.
    fn is_filtered(self) -> bool {
        matches!(self, Index::Slots | Index::Past)
    }
}

/// A tree for each [`Index`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Indexes(pub [Tree; Index::ALL.len()]);

impl Default for Indexes {
    fn default() -> Indexes {
        Indexes(Index::ALL.map(|index| Tree::new(index.is_filtered())))
    }
}

impl Indexes {
    pub fn bytes(&self) -> u64 {
        self.0.iter().map(Tree::bytes).sum()
    }

    pub fn tail_bytes(&self) -> usize {
        self.0.iter().map(Tree::tail_bytes).sum()
    }
}

impl ops::Index<Index> for Indexes {
    type Output = Tree;

    fn index(&self, index: Index) -> &Tree {
        &self.0[index as usize]
    }
}
