//! Requiring a role, founding a space, and granting and revoking roles.
//!
//! Roles are ordered: relay, reader, writer, admin. As an `Option<Role>`, `None` is no member and
//! sorts below them all, so `role < held` means a demotion or a revocation.

use pomodb_core::model::{Change, Commit, DeviceId, Header, Role, SpaceKey};
use pomodb_core::{ErrorKind, Result};

use super::changes::append_changes;
use super::keys;
use crate::database::{Batch, Shared};
use crate::index::SpaceState;

/// Refuses an `action`, such as "write to", for which this device lacks the role.
pub fn require(space: &SpaceState, device: DeviceId, needed: Role, action: &str) -> Result<()> {
    let name = &space.label.name;
    match space.roster.role(device) {
        Some(role) if role >= needed => Ok(()),
        Some(role) => Err(ErrorKind::Role.error(format!(
            "as a {role}, this device cannot {action} the space {name:?}; \
             an admin can grant it more"
        ))),
        None if space.roster.revocations_of(device) > 0 => Err(ErrorKind::NotMember.error(
            format!("this device cannot {action} the space {name:?}, since it has been revoked"),
        )),
        None => Err(ErrorKind::NotMember.error(format!(
            "this device cannot {action} the space {name:?} without a grant that counts; \
             sync again"
        ))),
    }
}

/// The first commit of a new space, in which this device makes itself admin and gives itself a key.
pub fn founding_commit(shared: &Shared) -> Result<Commit> {
    let device = shared.device.id();
    let key = SpaceKey::new(shared.host.random()?);
    let changes = [
        Change::Grant {
            device,
            role: Role::Admin,
        },
        Change::Key(key.id()),
        Change::Wrap(key.wrap(device, &*shared.host.random()?)?),
    ];
    let header = Header {
        parents: Vec::new(),
        author: device,
        time: shared.host.now(),
    };
    Commit::of_changes(None, header, &changes, &shared.device)
}

/// Gives `device` a role, or with `None` revokes it, and sees to the keys.
pub fn set_role(batch: &mut Batch, space: u64, device: DeviceId, role: Option<Role>) -> Result<()> {
    let state = batch.state.space(space)?;
    require(
        state,
        batch.shared.device.id(),
        Role::Admin,
        "change roles in",
    )?;
    if role.is_some() && !device.is_usable() {
        return Err(ErrorKind::InvalidName.error(format!("{device} is not a usable Ed25519 key")));
    }
    let held = state.roster.role(device);
    if held.is_none() && role.is_none() {
        if state.roster.revocations_of(device) == 0 {
            return Err(ErrorKind::NotMember.error(format!(
                "{device} is not a member; `pomo members` lists those that are"
            )));
        }
        // A more senior admin may repeat a revocation, so that it cannot be contested.
        return append_changes(batch, space, &[Change::Revoke(device)]);
    }
    if role == held {
        return Ok(());
    }
    if role < held && state.roster.founder() == Some(device) {
        return Err(ErrorKind::Role.error(format!(
            "{device} founded the space, and cannot be revoked or demoted"
        )));
    }
    let changes = changes_for_role(batch, space, device, role)?;
    append_changes(batch, space, &changes)?;
    keys::hand_out_all(batch, space)
}

/// The changes that take `device` from the role that it holds to another `role`.
fn changes_for_role(
    batch: &Batch,
    space: u64,
    device: DeviceId,
    role: Option<Role>,
) -> Result<Vec<Change>> {
    let roster = &batch.state.space(space)?.roster;
    let held = roster.role(device);
    let is_lowered = role < held;
    let could_read = held >= Some(Role::Reader);
    let will_read = role >= Some(Role::Reader);

    let mut changes = Vec::new();
    if is_lowered {
        changes.push(Change::Revoke(device));
    }
    if let Some(role) = role {
        changes.push(Change::Grant { device, role });
    }
    if will_read && !could_read {
        let every_key = roster.keys().map(|key| (key, device));
        changes.extend(keys::wrap_held(batch, space, every_key)?);
    }
    // A device that removes itself would know a key of its own making. It leaves that to the next
    // writer.
    if is_lowered && !will_read && device != batch.shared.device.id() {
        changes.extend(keys::new_key(batch, space, Some(device))?.changes);
    }
    Ok(changes)
}
