//! What `pomodb-sync` needs of a replica: commits as blocks, the graph between them, and notes on
//! peers.
//!
//! This is a facade over the layers below, chiefly `exchange` and `access`. It is not a stable
//! interface: the two crates are released together.

use std::sync::Arc;
use std::thread::ThreadId;
use std::time::Duration;

use pomodb_core::model::{DeviceId, DeviceKey, Digest, Exclusion, Notice, Role, Roster, Wrap};
use pomodb_core::{ErrorKind, Result};

pub use crate::access::invitations::{Secret, id_of as ticket_id};
use crate::access::{invitations, notices};
use crate::database::Batch;
pub use crate::exchange::history::{History, Node};
pub use crate::exchange::hosting::Hosting;
use crate::exchange::receive::{self, Delivery};
pub use crate::host::is_set as is_clock_set;
pub use crate::host::wait::block_on;
use crate::replica::Replica;
use crate::replica::space::Space;

pub fn device_key(replica: &Replica) -> &DeviceKey {
    &replica.0.device
}

/// The replica's clock, in Unix microseconds.
pub fn now(replica: &Replica) -> i64 {
    replica.0.host.now()
}

/// Random bytes from the replica's source.
pub fn random<const N: usize>(replica: &Replica) -> Result<[u8; N]> {
    replica.0.host.random().map(|bytes| *bytes)
}

/// The threads that wait for a transaction which is open on the calling one.
pub fn threads_held_up(replica: &Replica) -> Vec<ThreadId> {
    replica.0.threads_held_up()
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
    /// How many commits are void.
    pub void: u64,
    /// Why this device is no longer a member, if it is not.
    pub own_exclusion: Option<Exclusion>,
}

pub fn summaries(replica: &Replica) -> Vec<Summary> {
    let state = replica.0.state();
    let summaries = state.spaces.values().map(|space| Summary {
        id: space.label.id,
        number: space.label.number,
        name: space.label.name.clone(),
        commits: space.commits,
        roster: space.roster.clone(),
        void: space.void,
        own_exclusion: space.own_exclusion(replica.device()),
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
    for (key, note) in notes {
        batch.put_note(key, note.as_deref())?;
    }
    batch.commit()
}

pub fn space_id(space: &Space) -> Digest {
    space.label.id
}

/// The space with this ID, as far as this process has seen.
pub fn find_space(replica: &Replica, id: Digest) -> Option<Space> {
    let label = replica.0.state().with_id(id)?.label.clone();
    Some(Space::new(&replica.0, label))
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

impl History {
    /// The space's commits as they are now.
    pub fn of(space: &Space) -> Result<History> {
        space.snapshot().map(History::at)
    }
}

/// Makes an invitation to a space. Returns this device, and the secret.
pub fn invite(
    space: &Space,
    role: Role,
    name: Option<&str>,
    valid_for: Duration,
) -> Result<(DeviceId, Secret)> {
    let secret = invitations::invite(&space.shared, space.label.number, role, name, valid_for)?;
    Ok((space.shared.device.id(), secret))
}

/// Keeps a peer's notice that this device has been revoked, if it is believable.
pub fn receive_notice(replica: &Replica, space: Digest, notice: Notice) -> Result<()> {
    notices::receive(&replica.0, space, notice)
}

/// Uses up an invitation for `device`. A member needs none, so that a join which was cut can go on.
pub fn redeem(replica: &Replica, space: Digest, secret: &[u8], device: DeviceId) -> Result<()> {
    invitations::redeem(&replica.0, space, secret, device)
}

/// Stores a peer's commits durably, in one epoch. Returns the number of each, and whether it was
/// new.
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
    let delivery = Delivery {
        space,
        name,
        keys,
        blocks,
    };
    let received = receive::receive(&replica.0, delivery, hosting)?;
    let pairs = received
        .into_iter()
        .map(|commit| (commit.number, commit.is_new));
    Ok(pairs.collect())
}
