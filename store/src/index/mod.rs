//! The indexes of one space. All are derived from its log; `docs/format.md` gives their bytes.

mod commit;
mod cut;
pub mod facts;
pub mod families;
pub mod keys;
mod new_facts;
mod rebuild_slot;
mod record;
mod rewind;
mod sequence_cache;
mod slot;
mod space;
pub mod update;
mod view;
mod void_facts;

use std::ops;

pub use commit::{CommitEntry, CommitStatus, Payload};
pub use cut::Cut;
pub use facts::Found;
pub use record::{FactNumber, FactStatus, Record, Tally};
pub use sequence_cache::SequenceCache;
use serde::{Deserialize, Serialize};
pub use slot::Slot;
pub use space::{Head, Label, SpaceState};
pub use update::Update;
pub use view::{Slots, View};
pub use void_facts::Copies;

use crate::storage::runs::Tree;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Index {
    /// Entity and attribute → the facts that nothing has superseded, the winner first.
    Slots,
    /// Entity, attribute and fact number, newest first → a superseded or void fact.
    Past,
    /// Attribute, value and entity of each current value.
    Values,
    /// Attribute, value and entity of each superseded value.
    PastValues,
    /// Entity and attribute of each slot with differing current values.
    Conflicts,
    /// Fact number → its slot.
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
}

/// A tree for each [`Index`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Indexes(pub [Tree; Index::ALL.len()]);

impl Default for Indexes {
    fn default() -> Indexes {
        Indexes(Index::ALL.map(|index| Tree::new(matches!(index, Index::Slots | Index::Past))))
    }
}

impl Indexes {
    pub fn apply(&mut self, update: Update) {
        self.0
            .iter_mut()
            .zip(update.edits)
            .for_each(|(tree, edits)| tree.apply(edits));
    }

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
