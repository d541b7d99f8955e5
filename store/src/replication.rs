//! What `pomodb-sync` needs of a replica: commits as blocks, the graph between them, and notes on
//! peers.
//!
//! This is not a stable interface. The two crates are released together.

use std::collections::BTreeSet;
use std::sync::Arc;

use pomodb_core::model::{Body, Commit, DeviceId, DeviceKey, Digest, Role, Roster, Wrap};
use pomodb_core::{ErrorKind, Result};

pub use crate::access::invitations::{Secret, invite, redeem};
use crate::database::Batch;
use crate::host::parallel;
pub use crate::host::wait::block_on;
use crate::storage::disk::Storage;
use crate::storage::log::{LogRow, damaged_row};
use crate::{Replica, Snapshot, Space};

pub fn device_key(replica: &Replica) -> &DeviceKey {
    &replica.0.device
}

/// The replica's clock, in Unix microseconds.
pub fn now(replica: &Replica) -> i64 {
    replica.0.host.now()
}

pub fn refresh(replica: &Replica) -> Result<()> {
    replica.refresh()
}

/// Random bytes from the replica's source.
pub fn random<const N: usize>(replica: &Replica) -> Result<[u8; N]> {
    replica.0.host.random().map(|bytes| *bytes)
}

/// A space as this process last saw it. Making one reads nothing from the file.
#[derive(Clone, Debug)]
pub struct Summary {
    pub id: Digest,
    /// The replica's own number for it. A space that is dropped and joined again gets another.
    pub number: u64,
    pub name: String,
    pub commits: u64,
    pub roster: Arc<Roster>,
}

pub fn summaries(replica: &Replica) -> Vec<Summary> {
    let state = replica.0.state();
    let summaries = state.spaces.values().map(|space| Summary {
        id: space.label.id,
        number: space.label.number,
        name: space.label.name.clone(),
        commits: space.commits,
        roster: space.roster.clone(),
    });
    summaries.collect()
}

/// What the node remembers of its peers, under keys that start with `prefix`. It is never synced.
pub fn notes(replica: &Replica, prefix: &str) -> Result<Vec<(String, Vec<u8>)>> {
    replica.0.current()?.reader.notes(prefix)
}

/// A number that changes whenever the notes do.
pub fn notes_version(replica: &Replica) -> u64 {
    replica.0.state().counters.notes
}

/// Sets or removes notes, durably.
pub fn put_notes(replica: &Replica, notes: &[(String, Option<Vec<u8>>)]) -> Result<()> {
    let mut batch = Batch::begin(&replica.0)?;
    notes
        .iter()
        .try_for_each(|(key, note)| batch.put_note(key, note.as_deref()))?;
    batch.commit()
}

pub fn space_id(space: &Space) -> Digest {
    space.label.id
}

pub fn find_space(replica: &Replica, id: Digest) -> Option<Space> {
    replica
        .0
        .state()
        .with_id(id)
        .map(|space| Space::new(&replica.0, space))
}

/// Refuses to join the space `id` under `name` if either is taken by something else.
pub fn check_joinable(replica: &Replica, name: &str, id: Digest) -> Result<()> {
    let state = replica.0.state();
    match state.with_id(id) {
        Some(space) if space.label.name == name => Ok(()),
        Some(space) => Err(ErrorKind::Exists.error(format!(
            "this replica holds that space already, as {:?}",
            space.label.name
        ))),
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

    pub(crate) fn at(snapshot: Snapshot) -> History {
        History(snapshot)
    }

    /// See [`Summary::number`].
    pub fn space_number(&self) -> u64 {
        self.0.space.label.number
    }

    pub fn commits(&self) -> u64 {
        self.0.space.commits
    }

    pub fn heads(&self) -> impl ExactSizeIterator<Item = (u64, Digest)> + '_ {
        self.0
            .space
            .heads
            .iter()
            .map(|head| (head.number, head.digest))
    }

    pub fn roster(&self) -> &Roster {
        &self.0.space.roster
    }

    pub fn number_of(&self, commit: Digest) -> Result<Option<u64>> {
        Ok(self
            .0
            .view()
            .find_commit(commit)?
            .map(|commit| commit.number))
    }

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
        let row = self
            .0
            .published
            .reader
            .log_row(self.0.space.label.number, number)?;
        let block = LogRow::block(number, row.as_deref().unwrap_or_default())?;
        if Digest::of(block) != node.digest {
            return Err(damaged_row(number, "its hash has changed"));
        }
        Ok((node, block.to_vec()))
    }
}

/// A commit's place in the graph.
#[derive(Debug)]
pub struct Node {
    pub digest: Digest,
    pub author: DeviceId,
    pub parents: Vec<u64>,
    /// Every commit numbered below this is this commit or one of its ancestors.
    pub floor: u64,
}

/// The devices whose spaces a hub hosts, and how much all the spaces of each may take.
#[derive(Debug)]
pub struct Hosting {
    pub founders: BTreeSet<DeviceId>,
    pub quota_bytes: u64,
}

/// About what a commit and a space take in the file, besides the commits themselves.
const COMMIT_OVERHEAD_BYTES: u64 = 256;
const SPACE_OVERHEAD_BYTES: u64 = 4096;
/// Beyond the quota, so that whoever has filled it can be revoked.
const ADMINS_RESERVE_BYTES: u64 = 1 << 20;

impl Hosting {
    fn admit(&self, batch: &Batch, space: u64, commit: &Commit) -> Result<()> {
        let roster = &batch.state.space(space)?.roster;
        let founder = roster.founder().unwrap_or(commit.header.author);
        let is_reserved = matches!(commit.body, Body::Membership(_))
            && roster.role(commit.header.author) == Some(Role::Admin);
        let most =
            self.quota_bytes
                .saturating_add(if is_reserved { ADMINS_RESERVE_BYTES } else { 0 });
        let theirs = batch
            .state
            .spaces
            .values()
            .filter(|space| space.roster.founder() == Some(founder));
        let used = theirs.map(|space| {
            // A hub that has been given a key indexes the facts, which may be far larger than their commits.
            let facts = if space.key_count() > 0 {
                space.indexes.bytes()
            } else {
                0
            };
            SPACE_OVERHEAD_BYTES + space.bytes + space.commits * COMMIT_OVERHEAD_BYTES + facts
        });
        if !self.founders.contains(&founder)
            || used.sum::<u64>() + commit.block().len() as u64 <= most
            || batch.view(space)?.find_commit(commit.digest())?.is_some()
        {
            return Ok(());
        }
        Err(ErrorKind::Quota.error(format!(
            "the spaces of {founder} have filled their quota of {} bytes on this hub",
            self.quota_bytes
        )))
    }
}

/// Checking this many takes about as long as starting a thread.
const FEW_SIGNATURES: usize = 16;

/// Stores a peer's commits durably, in one epoch. Returns the number of each, and whether it was new.
///
/// If one is refused, those before it are kept. A space that the replica lacks is added under
/// `name`. `keys` are wraps that the peer sent ahead of the commit that holds them.
pub fn receive(
    replica: &Replica,
    space: Digest,
    name: &str,
    keys: &[Wrap],
    blocks: Vec<Vec<u8>>,
    hosting: Option<&Hosting>,
) -> Result<Vec<(u64, bool)>> {
    // Signatures are the slow part, so they are checked before taking the write lock.
    let (mut commits, mut refusal) = (Vec::new(), None);
    let verify =
        |block| Commit::decode(block).and_then(|commit| commit.verify(space).map(|()| commit));
    for verified in parallel::map(blocks, FEW_SIGNATURES, verify)? {
        match verified {
            Ok(commit) => commits.push(commit),
            Err(error) => {
                refusal = Some(error);
                break;
            }
        }
    }
    let mut batch = Batch::begin(&replica.0)?;
    let number = batch.space_or_add(name, space)?;
    let roster = batch.state.space(number)?.roster.clone();
    // Keys that come ahead only save time, and would take room that no quota counts.
    let is_hosted = hosting.is_some_and(|hosting| {
        roster
            .founder()
            .is_none_or(|founder| hosting.founders.contains(&founder))
    });
    let keys = if is_hosted { &[] } else { keys };
    let (mut stored, mut any_new) = (Vec::new(), false);
    for commit in commits {
        let (digest, next) = (commit.digest(), batch.state.space(number)?.commits);
        let admitted = hosting.map_or(Ok(()), |hosting| hosting.admit(&batch, number, &commit));
        match admitted
            .and_then(|()| batch.append(number, commit, if any_new { &[] } else { keys }, None))
        {
            Ok(true) => {
                stored.push((next, true));
                any_new = true;
            }
            Ok(false) => stored.extend(
                batch
                    .view(number)?
                    .find_commit(digest)?
                    .map(|held| (held.number, false)),
            ),
            Err(error)
                if ErrorKind::InvalidCommit.matches(&error) || ErrorKind::Quota.matches(&error) =>
            {
                refusal = Some(error);
                break;
            }
            Err(error) => return Err(error),
        }
    }
    if !Arc::ptr_eq(&roster, &batch.state.space(number)?.roster) {
        batch.mend_keys(number)?;
    }
    if any_new {
        batch.commit()?;
    }
    refusal.map_or(Ok(stored), Err)
}
