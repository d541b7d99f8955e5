//! Requiring a role, founding a space, and granting and revoking roles.
//!
//! Roles are ordered: relay, reader, writer, admin. As an `Option<Role>`, `None` is no member and
//! sorts below them all, so `role < held` means a demotion or a revocation.

use pomodb_core::model::{Change, Commit, DeviceId, DeviceKey, Header, Role, SpaceKey};
use pomodb_core::{ErrorKind, Result};

use super::actor::Actor;
use super::commits::append_changes;
use super::role_change::RoleChange;
use super::{keys, names, notices};
use crate::database::{Batch, Shared};
use crate::index::SpaceState;

/// Refuses an `action`, such as "write to", for which this device lacks the role.
pub fn require(space: &SpaceState, device: DeviceId, needed: Role, action: &str) -> Result<()> {
    let name = &space.label.name;
    match space.own_role(device) {
        Some(role) if role >= needed => Ok(()),
        Some(role) => Err(ErrorKind::Role.error(format!(
            "as a {role}, this device cannot {action} the space {name:?}; \
             an admin can grant it more"
        ))),
        None => {
            let refusal = format!("this device cannot {action} the space {name:?}");
            let message = match space.own_exclusion(device) {
                Some(exclusion) => {
                    let remedy = exclusion.remedy(name, device);
                    format!("{refusal}, since it {exclusion}; {remedy}")
                }
                None => format!("{refusal} without a grant that counts; sync again"),
            };
            Err(ErrorKind::NotMember.error(message))
        }
    }
}

/// The first commit of a new space, which makes this device an admin and gives it a key. A
/// `recovery_key` signs it in the device's place, and gets the same.
pub fn founding_commit(shared: &Shared, recovery_key: Option<&DeviceKey>) -> Result<Commit> {
    let founder = recovery_key.unwrap_or(&shared.device);
    let mut admins = vec![founder.id(), shared.device.id()];
    admins.dedup();
    let key = SpaceKey::new(shared.host.random()?);

    let mut changes = Vec::new();
    for &device in &admins {
        let role = Role::Admin;
        changes.push(Change::Grant { device, role });
    }
    changes.push(Change::Key(key.id()));
    for device in admins {
        changes.push(Change::Wrap(key.wrap(device, &*shared.host.random()?)?));
    }
    let header = Header {
        parents: Vec::new(),
        author: founder.id(),
        time: shared.host.now(),
    };
    Commit::of_changes(None, header, &changes, founder)
}

/// Refuses a change that `this_device` cannot make in the space as it is.
pub fn check_change(space: &SpaceState, this_device: DeviceId, change: &RoleChange) -> Result<()> {
    let device = change.device;
    let roster = &space.roster;
    match change.actor() {
        Actor::ThisDevice if contests_notice(space, this_device, change) => {}
        Actor::ThisDevice => require(space, this_device, Role::Admin, "change roles in")?,
        Actor::Founder(key) if roster.founder() == Some(key.id()) => {}
        Actor::Founder(_) => {
            return Err(ErrorKind::Role.error(format!(
                "this recovery key did not found the space {:?}",
                space.label.name
            )));
        }
    }
    if let Some(name) = &change.name {
        names::checked(name)?;
    }
    if change.role.is_some() && !device.is_usable() {
        return Err(ErrorKind::InvalidName.error(format!("{device} is not a usable Ed25519 key")));
    }
    let held = roster.role(device);
    // A more senior admin may repeat a revocation, so that it cannot be contested.
    if held.is_none() && change.role.is_none() && roster.revocations_of(device) == 0 {
        return Err(ErrorKind::NotMember.error(format!(
            "{device} is not a member; `pomo members` lists those that are"
        )));
    }
    if change.role < held && roster.founder() == Some(device) {
        return Err(ErrorKind::Role.error(format!(
            "{device} founded the space, and cannot be revoked or demoted"
        )));
    }
    Ok(())
}

/// Whether this is a senior admin's answer to a junior who revoked it, which still counts.
fn contests_notice(space: &SpaceState, this_device: DeviceId, change: &RoleChange) -> bool {
    let exclusion = space.own_exclusion(this_device);
    exclusion.is_some_and(|exclusion| exclusion.is_revocation_by(change.device))
        && change.role < Some(Role::Admin)
        && space.roster.is_senior(this_device, change.device)
}

/// Gives a device a role or revokes it, and sees to the keys and to its name.
pub fn change_role(batch: &mut Batch, space: u64, change: &RoleChange) -> Result<()> {
    let state = batch.state.space(space)?;
    check_change(state, batch.shared.device.id(), change)?;
    let actor = change.actor();
    // The name comes first, since an admin who demotes itself could not write it afterwards.
    if let Some(name) = &change.name {
        names::write(batch, space, actor, change.device, name)?;
    }
    let changes = changes_for_role(batch, space, change)?;
    if !changes.is_empty() {
        append_changes(batch, space, actor, &changes)?;
    }
    // Even without a change, since a recovery key may hold a key that no admin has been given.
    keys::hand_out_all(batch, space, actor)?;
    if change.device == batch.shared.device.id() {
        notices::forget(batch, space)?;
    }
    Ok(())
}

/// Names this device, or as an admin, any that has had a role.
pub fn name_device(batch: &mut Batch, space: u64, device: DeviceId, name: &str) -> Result<()> {
    let state = batch.state.space(space)?;
    let this_device = batch.shared.device.id();
    if device == this_device {
        require(state, this_device, Role::Writer, "name itself in")?;
    } else {
        require(state, this_device, Role::Admin, "name another device in")?;
    }
    if !state.roster.was_ever_granted(device) {
        return Err(ErrorKind::NotMember.error(format!("{device} is not a member")));
    }
    names::write(batch, space, Actor::ThisDevice, device, name)
}

/// The changes that take a device from the role that it holds to the one asked for.
fn changes_for_role(batch: &Batch, space: u64, change: &RoleChange) -> Result<Vec<Change>> {
    let RoleChange { device, role, .. } = *change;
    let actor = change.actor();
    let state = batch.state.space(space)?;
    let held = state.roster.role(device);
    // By the roster, a device that has only a notice of its revocation still has its role.
    let is_revoked_elsewhere =
        device == batch.shared.device.id() && state.notice_in_force(device).is_some();
    if role.is_some() && role == held && !is_revoked_elsewhere {
        return Ok(Vec::new());
    }
    let is_lowered = role < held;
    let could_read = held >= Some(Role::Reader);
    let will_read = role >= Some(Role::Reader);

    let mut changes = Vec::new();
    if is_lowered || role.is_none() {
        changes.push(Change::Revoke(device));
    }
    if let Some(role) = role {
        changes.push(Change::Grant { device, role });
    }
    if will_read && !could_read {
        let every_key = state.roster.keys().map(|key| (key, device));
        changes.extend(keys::wrap_held(batch, space, actor, every_key)?);
    }
    // A device that removes itself would know a key of its own making. It leaves that to the next
    // writer.
    if is_lowered && !will_read && device != actor.id(batch) {
        changes.extend(keys::new_key(batch, space, Some(device))?.changes);
    }
    Ok(changes)
}
