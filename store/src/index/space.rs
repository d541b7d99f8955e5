//! What a replica holds in memory of one space: its heads, members, keys and indexes.
//!
//! The layer `graph` has the methods by which commits change it.

use std::sync::{Arc, OnceLock};

use pomodb_core::model::{
    DeviceId, DeviceKey, Digest, Exclusion, Frontier, KeyId, Notice, Role, Roster, SpaceKey, Wrap,
};
use serde::{Deserialize, Serialize};

use super::revoked::RestorationCache;
use super::{CommitEntry, Indexes, SequenceCache};

/// What is known of a space apart from its log.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Label {
    /// This replica's own number and name for the space.
    pub number: u64,
    pub name: String,
    /// The digest of its first commit, by which every replica knows it.
    pub id: Digest,
}

/// What a new commit needs to know of a parent. A space's heads, the commits that are the parent of
/// no other, are kept in this form. The fields are those of [`CommitEntry`].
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

/// One space. Serialized, with its tail flushed, this is the space's checkpoint, so the names and
/// order of its fields are part of the format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SpaceState {
    pub label: Label,
    /// How many commits there are. They are numbered from 0 in the order in which they were stored,
    /// so parents come first.
    pub commits: u64,
    /// Oldest first.
    pub heads: Vec<Head>,
    /// The numbers of this device's latest commits: several if a copy of the replica wrote too.
    pub own: Vec<u64>,
    pub roster: Arc<Roster>,
    /// The keys that this device holds, still wrapped, since opening one takes a key exchange.
    wraps: Vec<Wrap>,
    /// How many commits are pending, and how many void.
    pub pending: u64,
    pub void: u64,
    /// How many commits are still sealed, void or not, and a number below which there is none.
    pub sealed: u64,
    pub first_sealed: u64,
    /// The size of all commits.
    pub bytes: u64,
    pub indexes: Indexes,
    /// The `wraps`, opened on first use.
    #[serde(skip)]
    keys: Arc<OnceLock<Vec<SpaceKey>>>,
    /// Shared with the copies of this state, so that it outlasts a write.
    #[serde(skip)]
    pub sequences: Arc<SequenceCache>,
    /// Likewise.
    #[serde(skip)]
    pub(super) restoration: Arc<RestorationCache>,
    /// What a peer has shown of this device's revocation. It is stored as a note.
    #[serde(skip)]
    pub notice: Option<Arc<Notice>>,
    /// How much of the log an open after a crash would replay.
    #[serde(skip)]
    pub replay_bytes: usize,
    /// How many commits there were when earlier ones last changed their meaning, as by a
    /// revocation or a late key. Live queries and caches cannot follow that step by step.
    pub revision: u64,
    /// Whether its ghosts are known to be upheld. The first release made a ghost of any void fact
    /// with a child that was not void, and its checkpoints lack this field.
    #[serde(default)]
    pub ghosts_upheld: bool,
    /// The last commit's epoch and its time, if the clock was set in each epoch, and later than in
    /// the one before. A time can then be found by a search. The first release does not keep this.
    #[serde(default)]
    pub steady_until: Option<(u64, i64)>,
}

impl SpaceState {
    /// A space with no commits.
    pub fn new(label: Label) -> SpaceState {
        SpaceState {
            label,
            commits: 0,
            heads: Vec::new(),
            own: Vec::new(),
            roster: Arc::default(),
            wraps: Vec::new(),
            pending: 0,
            void: 0,
            sealed: 0,
            first_sealed: 0,
            bytes: 0,
            indexes: Indexes::default(),
            keys: Arc::default(),
            sequences: Arc::default(),
            restoration: Arc::default(),
            notice: None,
            replay_bytes: 0,
            revision: 0,
            ghosts_upheld: true,
            steady_until: Some((0, i64::MIN)),
        }
    }

    /// What the space counts against the budget for tails: their memory, and the log to replay.
    pub fn tail_bytes(&self) -> usize {
        self.indexes.tail_bytes() + self.replay_bytes
    }

    pub fn notice_in_force(&self, this_device: DeviceId) -> Option<&Notice> {
        let notice = self.notice.as_deref();
        notice.filter(|notice| notice.holds(&self.roster, this_device))
    }

    /// This device's role: the roster's, unless it has notice that it has none.
    pub fn own_role(&self, this_device: DeviceId) -> Option<Role> {
        match self.notice_in_force(this_device) {
            Some(_) => None,
            None => self.roster.role(this_device),
        }
    }

    /// Why this device is no longer a member, if it is not.
    pub fn own_exclusion(&self, this_device: DeviceId) -> Option<Exclusion> {
        let notice = self.notice.as_ref();
        let noticed = notice.and_then(|notice| notice.exclusion(&self.roster, this_device));
        noticed.or_else(|| self.roster.exclusion(this_device))
    }

    /// The key with this ID, if this device holds it.
    pub fn key(&self, device: &DeviceKey, id: KeyId) -> Option<&SpaceKey> {
        let keys = self.keys.get_or_init(|| {
            let opened = self.wraps.iter().filter_map(|wrap| wrap.open(device));
            opened.collect()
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

    /// Keeps a wrap, if it gives this device a key that it lacks.
    pub fn add_wrap(&mut self, device: &DeviceKey, wrap: &Wrap) {
        if self.gains(device, wrap) {
            self.wraps.push(wrap.clone());
            // Earlier states share the opened keys, so this one starts a cache of its own.
            self.keys = Arc::default();
        }
    }
}
