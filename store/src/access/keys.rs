//! Making a space's keys, and handing them to the members that lack them.
//!
//! Facts are sealed with a space key. A *wrap* is that key encrypted for one device, and travels in
//! a membership commit. Two rules hold:
//!
//! - Every member who may read gets every key, old ones too, so that it can read the history.
//! - Nothing is written with a key that any other device may know. The remaining keys are *safe*.
//!
//! One admin keeps both in the commit that grants or revokes. Concurrent changes can break them, so
//! members mend that afterwards. Say that the admins Ann and Bob and the writer Cat share the key
//! K1:
//!
//! ```text
//!      +-- Ann: revoke Cat; new key K2; wrap K2 for Ann and Bob --+
//! K1 --+                                                          +-- Dan lacks K2
//!      +-- Bob: grant Dan reader; wrap K1 for Dan ----------------+
//! ```
//!
//! Cat knows K1, so only K2 is safe. But Ann had not heard of Dan, nor Bob of K2. Whichever admin
//! receives the other's commit finds `(K2, Dan)` among the keyring's `lacking`, and commits a wrap
//! for it in [`hand_out_after_sync`]. A mere writer would do so before its next write, in
//! [`key_to_write_with`].
//!
//! Had Bob revoked a fourth member instead, each new key would be known to the device that the
//! other admin revoked. No key would be safe, and the next writer would make one.

use pomodb_core::Result;
use pomodb_core::model::{Change, DeviceId, KeyId, Role, SpaceKey};

use super::actor::Actor;
use super::commits::append_changes;
use crate::database::Batch;

/// The most old keys to wrap in one commit. A wrap takes about 170 bytes, so this many stay far
/// below the limit for a commit.
const MOST_WRAPS: usize = 20_000;

/// A key that has just been made.
pub(super) struct NewKey {
    key: SpaceKey,
    /// These announce the key, and wrap it for the members.
    pub changes: Vec<Change>,
}

/// A safe key that every member who may read has been given. This appends whatever membership
/// commits it takes to have one.
pub fn key_to_write_with(batch: &mut Batch, space: u64, actor: Actor<'_>) -> Result<SpaceKey> {
    hand_out_all(batch, space, actor)?;
    let state = batch.state.space(space)?;
    for id in &state.roster.keyring().safe {
        if let Some(key) = actor.key(batch, state, *id) {
            return Ok(key);
        }
    }
    rotate(batch, space, actor)
}

/// Commits a new key for all who may read, and returns it.
pub fn rotate(batch: &mut Batch, space: u64, actor: Actor<'_>) -> Result<SpaceKey> {
    let NewKey { key, changes } = new_key(batch, space, None)?;
    append_changes(batch, space, actor, &changes)?;
    Ok(key)
}

/// Hands out lacking keys after peers' membership commits have arrived.
///
/// If every writer answered those, a fleet would send a storm of the same wraps. So only admins and
/// a key's maker do, and the others when they next write. The exception is a key whose maker is
/// gone, and that an admin has never been given: it could not restore that maker's commits.
pub(super) fn hand_out_after_sync(batch: &mut Batch, space: u64) -> Result<()> {
    let roster = batch.state.space(space)?.roster.clone();
    let this_device = batch.shared.device.id();
    let is_admin = roster.role(this_device) == Some(Role::Admin);
    let introducers = &roster.keyring().introducers;
    let is_orphan = |key: KeyId| {
        let mut makers = introducers.iter().filter(|(made, _)| *made == key);
        makers.all(|(_, maker)| roster.role(*maker) < Some(Role::Writer))
    };
    let is_unknown_to_admin = |key: KeyId, device: DeviceId| {
        roster.role(device) == Some(Role::Admin)
            && roster.wraps_for(device).all(|(_, wrap)| wrap.key != key)
    };
    hand_out(batch, space, Actor::ThisDevice, |key, device| {
        is_admin
            || introducers.contains(&(key, this_device))
            || (is_unknown_to_admin(key, device) && is_orphan(key))
    })
}

/// Hands out every lacking key that the actor holds.
pub(super) fn hand_out_all(batch: &mut Batch, space: u64, actor: Actor<'_>) -> Result<()> {
    hand_out(batch, space, actor, |_, _| true)
}

/// Commits wraps of the lacking keys that `is_chosen` picks, if the actor may write.
fn hand_out(
    batch: &mut Batch,
    space: u64,
    actor: Actor<'_>,
    is_chosen: impl Fn(KeyId, DeviceId) -> bool,
) -> Result<()> {
    let state = batch.state.space(space)?;
    if actor.role(batch, state) < Some(Role::Writer) {
        return Ok(());
    }
    let lacking = state.roster.keyring().lacking.iter().copied();
    let changes = wrap_held(
        batch,
        space,
        actor,
        lacking.filter(|(key, device)| is_chosen(*key, *device)),
    )?;
    if changes.is_empty() {
        return Ok(());
    }
    append_changes(batch, space, actor, &changes)
}

/// Makes a key, and wraps it for all who may read but for the device that is `leaving`.
pub(super) fn new_key(batch: &Batch, space: u64, leaving: Option<DeviceId>) -> Result<NewKey> {
    let key = SpaceKey::new(batch.shared.host.random()?);
    let members = batch.state.space(space)?.roster.members(None);
    let readers = members
        .into_iter()
        .filter(|(device, role)| *role >= Role::Reader && Some(*device) != leaving);
    let mut changes = vec![Change::Key(key.id())];
    changes.extend(wrap_each(
        batch,
        readers.map(|(device, _)| (key.clone(), device)),
    )?);
    Ok(NewKey { key, changes })
}

/// Wraps each `wanted` key for the device beside it, skipping the keys that the actor lacks.
pub(super) fn wrap_held(
    batch: &Batch,
    space: u64,
    actor: Actor<'_>,
    wanted: impl Iterator<Item = (KeyId, DeviceId)>,
) -> Result<Vec<Change>> {
    let state = batch.state.space(space)?;
    let held = wanted.filter_map(|(id, recipient)| Some((actor.key(batch, state, id)?, recipient)));
    wrap_each(batch, held.take(MOST_WRAPS))
}

fn wrap_each(
    batch: &Batch,
    wanted: impl Iterator<Item = (SpaceKey, DeviceId)>,
) -> Result<Vec<Change>> {
    let mut changes = Vec::new();
    for (key, recipient) in wanted {
        // A faulty admin can grant a role to bytes that are no key, which must not stop the others.
        if recipient.is_usable() {
            let wrap = key.wrap(recipient, &*batch.shared.host.random()?)?;
            changes.push(Change::Wrap(wrap));
        }
    }
    Ok(changes)
}
