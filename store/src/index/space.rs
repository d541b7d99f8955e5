//! What a replica holds in memory of one space.

use std::sync::{Arc, OnceLock};

use pomodb_core::model::{DeviceKey, Digest, Frontier, KeyId, Roster, SpaceKey, Wrap};
use serde::{Deserialize, Serialize};

use super::{CommitEntry, Indexes, SequenceCache};

/// What is known of a space apart from its log.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Label {
    pub number: u64,
    pub name: String,
    pub id: Digest,
}

/// A commit that is the parent of no other.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub number: u64,
    pub digest: Digest,
    pub floor: u64,
    pub frontier: Frontier,
}

impl Head {
    pub fn of(commit: &CommitEntry) -> Head {
        Head {
            number: commit.number,
            digest: commit.digest,
            floor: commit.floor,
            frontier: commit.frontier.clone(),
        }
    }
}

/// One space. Serialized, with its tail flushed, this is the space's checkpoint.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SpaceState {
    pub label: Label,
    /// Commits are numbered from 0 in the order in which they were stored, so parents come first.
    pub commits: u64,
    /// Oldest first.
    pub heads: Vec<Head>,
    /// This device's latest commits: several if a copy of the replica wrote too.
    pub own: Vec<u64>,
    pub roster: Arc<Roster>,
    /// The keys that this device holds, still wrapped, since opening one takes a key exchange.
    wraps: Vec<Wrap>,
    pub pending: u64,
    pub void: u64,
    /// Commits that could not be read, void or not, and a number below which there is none.
    pub sealed: u64,
    pub first_sealed: u64,
    /// The size of all commits.
    pub bytes: u64,
    pub indexes: Indexes,
    #[serde(skip)]
    keys: Arc<OnceLock<Vec<SpaceKey>>>,
    #[serde(skip)]
    pub sequences: Arc<SequenceCache>,
    /// How much of the log an open after a crash would replay.
    #[serde(skip)]
    pub replay_bytes: usize,
    /// How many commits there were when earlier ones last changed their meaning. Live queries cannot
    /// follow that step by step.
    pub revision: u64,
}

impl SpaceState {
    pub fn new(label: Label) -> SpaceState {
        let (heads, own, roster, wraps, indexes, keys, sequences) = Default::default();
        let (commits, pending, void, sealed, first_sealed, bytes, replay_bytes, revision) =
            Default::default();
        SpaceState {
            label,
            commits,
            heads,
            own,
            roster,
            wraps,
            pending,
            void,
            sealed,
            first_sealed,
            bytes,
            indexes,
            keys,
            sequences,
            replay_bytes,
            revision,
        }
    }

    pub fn tail_bytes(&self) -> usize {
        self.indexes.tail_bytes() + self.replay_bytes
    }

    pub fn key(&self, device: &DeviceKey, id: KeyId) -> Option<&SpaceKey> {
        let keys = self.keys.get_or_init(|| {
            self.wraps
                .iter()
                .filter_map(|wrap| wrap.open(device))
                .collect()
        });
        keys.iter().find(|key| key.id() == id)
    }

    /// Whether `wrap` gives this device a key that it lacks.
    pub fn gains(&self, device: &DeviceKey, wrap: &Wrap) -> bool {
        wrap.device == device.id()
            && self.wraps.iter().all(|held| held.key != wrap.key)
            && wrap.open(device).is_some()
    }

    pub fn key_count(&self) -> usize {
        self.wraps.len()
    }

    pub fn learn(&mut self, device: &DeviceKey, wrap: &Wrap) {
        if self.gains(device, wrap) {
            self.wraps.push(wrap.clone());
            self.keys = Arc::default();
        }
    }
}
