//! Listing, naming, granting and revoking devices.

use std::path::Path;

use pomodb::{DeviceId, ErrorKind, RecoveryKey, Result, Role, RoleChange, Snapshot, Space};

use super::recovery;
use super::stakes::{Stakes, Tense};
use crate::arguments::{Change, Grant};
use crate::context::Context;
use crate::messages::{command_in, list as listed};
use crate::results;

pub fn list(context: &mut Context, key_file: Option<&Path>) -> Result<()> {
    let Authority {
        space, snapshot, ..
    } = Authority::of(context, key_file)?;
    if space.role()?.is_none() {
        context.note("this device is no member, so these are the members that it last knew of");
    }
    context.out.listing(results::devices(&snapshot)?)
}

/// The space that a command is about, as this device sees it or a recovery key does.
pub struct Authority {
    pub space: Space,
    pub snapshot: Snapshot,
    key: Option<RecoveryKey>,
}

impl Authority {
    pub fn of(context: &mut Context, key_file: Option<&Path>) -> Result<Authority> {
        let key = key_file
            .map(|file| recovery::read(context, file))
            .transpose()?;
        let space = match &key {
            Some(key) => recovery::space(context, key)?,
            None => context.space()?,
        };
        let snapshot = match &key {
            Some(key) => space.snapshot()?.with_names_from(key)?,
            None => space.snapshot()?,
        };
        Ok(Authority {
            space,
            snapshot,
            key,
        })
    }

    /// The change that gives a device this role, or with `None` revokes it.
    pub fn change(&self, device: DeviceId, role: Option<Role>) -> RoleChange {
        let change = match role {
            Some(role) => RoleChange::grant(device, role),
            None => RoleChange::revoke(device),
        };
        match &self.key {
            Some(key) => change.recovery_key(key),
            None => change,
        }
    }
}

fn role_of(snapshot: &Snapshot, device: DeviceId) -> Result<Option<Role>> {
    let mut members = snapshot.members()?.into_iter();
    Ok(members
        .find(|member| member.device == device)
        .map(|member| member.role))
}

/// Names this device, or without a `name`, prints the one that it has.
pub fn name(context: &mut Context, name: Option<&str>) -> Result<()> {
    let space = context.space()?;
    let device = context.replica()?.device();
    match name {
        Some(name) => {
            space.name_device(device, name)?;
            warn_if_taken(context, &space, name)
        }
        None => match space.snapshot()?.device_name(device)? {
            Some(name) => context.out.text(&name),
            None => Err(ErrorKind::NotFound.error("this device has no name in the space")),
        },
    }
}

fn warn_if_taken(context: &Context, space: &Space, name: &str) -> Result<()> {
    if space.snapshot()?.find_device(name).is_err() {
        context.note("another device has that name too, so commands need their IDs");
    }
    Ok(())
}

pub fn grant(context: &mut Context, grant: &Grant) -> Result<()> {
    let authority = Authority::of(context, grant.change.recovery_key.as_deref())?;
    let Authority {
        space, snapshot, ..
    } = &authority;
    let device = snapshot.find_device(&grant.change.device)?;
    let name = grant.name.as_deref();
    // Naming a device must not demote an admin, give a hub the keys, or let a stolen phone back in.
    let held = role_of(snapshot, device)?.filter(|_| name.is_some());
    if let (None, None, Some(name)) = (grant.role, held, name)
        && snapshot
            .devices()?
            .iter()
            .any(|known| known.device == device)
    {
        if !grant.change.dry_run {
            space.name_device(device, name)?;
        }
        context.note("that device is no longer a member, and without --role it only gets the name");
        return Ok(());
    }

    let role = grant.role.or(held).unwrap_or(Role::Writer);
    change_role(context, &authority, &grant.change, device, Some(role), name)?;
    match name {
        // A hub cannot read the name that a recovery key has written.
        Some(name) if !grant.change.dry_run && space.role()? >= Some(Role::Reader) => {
            warn_if_taken(context, space, name)
        }
        _ => Ok(()),
    }
}

pub fn revoke(context: &mut Context, arguments: &Change) -> Result<()> {
    let authority = Authority::of(context, arguments.recovery_key.as_deref())?;
    let device = authority.snapshot.find_device(&arguments.device)?;
    change_role(context, &authority, arguments, device, None, None)?;

    let mut commands = Vec::new();
    for other in context.replica()?.spaces()? {
        if other.id() != authority.space.id() && role_of(&other.snapshot()?, device)?.is_some() {
            commands.push(format!("`{} revoke {device}`", command_in(other.name())));
        }
    }
    if !commands.is_empty() {
        let commands = listed(&commands);
        context.note(&format!(
            "it is a member of other spaces too; for those, run {commands}"
        ));
    }
    Ok(())
}

fn change_role(
    context: &mut Context,
    authority: &Authority,
    arguments: &Change,
    device: DeviceId,
    role: Option<Role>,
    name: Option<&str>,
) -> Result<()> {
    let mut change = authority.change(device, role);
    if let Some(name) = name {
        change = change.name(name);
    }
    let is_lowered = role.is_none() || role < role_of(&authority.snapshot, device)?;
    if !arguments.dry_run && !is_lowered {
        return authority.space.change_role(&change);
    }

    let stakes = Stakes::of(context, authority, &change, role)?;
    if arguments.dry_run {
        context.note(&stakes.warning(Tense::Would));
        return context.out.record(stakes.fields());
    }
    authority.space.change_role(&change)?;
    context.note(&stakes.warning(Tense::Is));
    Ok(())
}
