//! Commits that are only supposed: indexed in a private copy of a space, and never signed or stored.

use pomodb_core::Result;
use pomodb_core::model::{DeviceId, Digest, Fact, Header, cbor};

use super::admission::Admission;
use crate::index::{Cut, Payload, SpaceState, View};
use crate::storage::log::Stamp;

/// The space and the cut that `view` would have after one more commit, of `facts`, in `epoch`.
pub fn suppose(
    view: View<'_>,
    (author, time): (DeviceId, i64),
    epoch: u64,
    facts: &[Fact],
) -> Result<(SpaceState, Option<Cut>)> {
    let parents = view.heads()?.into_owned();
    let header = Header {
        parents: parents.iter().map(|head| head.digest).collect(),
        author,
        time,
    };
    // It has no block, so it gets a name that no real commit has.
    let digest = Digest::of(&cbor::encode(&(
        "what if",
        &header.parents,
        facts.iter().map(Fact::digest).collect::<Vec<_>>(),
    )));
    let seen = view
        .space
        .roster
        .merge(parents.iter().map(|head| &head.frontier));
    let (mut space, mut cut) = (view.space.clone(), view.cut.cloned());
    cut.iter_mut().for_each(|cut| cut.insert(space.commits));
    let stamp = Stamp {
        epoch,
        time: header.time.max(view.commit(space.commits - 1)?.epoch_time),
    };
    space.record(
        view.storage,
        (digest, &header),
        stamp,
        Admission { parents, seen },
        (Payload::Read, false),
        facts,
    )?;
    Ok((space, cut))
}
