//! Who shares a space: roles, names, tickets, recovery keys, and what revocations have made void.

use std::time::Duration;

use pomodb::{DeviceInfo, RecoveryKey, RoleChange, Space, Value};
use pomodb_sync::Ticket;

use crate::arguments::{array, handle, output_handle};
use crate::error::{Outcome, call};
use crate::replica::{pomo_replica, shared_of};
use crate::result::pomo_result;
use crate::rows::{pomo_rows, text};
use crate::snapshot::{pomo_snapshot, read};
use crate::space::pomo_space;
use crate::value::{pomo_buffer, pomo_str};

/// The word for no role, which revokes. It is not the empty text, which a host passes by mistake.
const NO_ROLE: &str = "none";

/// The body of a function that changes the space, and then runs the callbacks.
///
/// # Safety
///
/// As for [`handle`].
unsafe fn change(space: *const pomo_space, change: impl FnOnce(&Space) -> Outcome) -> pomo_result {
    call(|| {
        // A copy, because a callback may free the handle.
        let pomo_space { space, shared } = handle(space)?.clone();
        change(&space)?;
        shared.run_callbacks();
        Ok(())
    })
}

/// # Safety
///
/// As for [`pomo_str::text`].
unsafe fn unless_empty<'a>(argument: pomo_str) -> Outcome<Option<&'a str>> {
    Ok(Some(argument.text()?).filter(|text| !text.is_empty()))
}

/// # Safety
///
/// As for [`pomo_str::text`].
unsafe fn find_device(space: &Space, id_or_name: pomo_str) -> Outcome<pomodb::DeviceId> {
    Ok(space.snapshot()?.find_device(id_or_name.text()?)?)
}

/// # Safety
///
/// As for [`pomo_str::text`].
unsafe fn role_change(
    space: &Space,
    device: pomo_str,
    role: pomo_str,
    recovery_key: pomo_str,
) -> Outcome<RoleChange> {
    let device = find_device(space, device)?;
    let change = match role.text()? {
        NO_ROLE => RoleChange::revoke(device),
        role => RoleChange::grant(device, role.parse()?),
    };
    Ok(match unless_empty(recovery_key)? {
        Some(key) => change.recovery_key(&key.parse()?),
        None => change,
    })
}

fn count(count: u64) -> Option<Value> {
    Some(i64::try_from(count).unwrap_or(i64::MAX).into())
}

fn device_rows(devices: Vec<DeviceInfo>) -> pomo_rows {
    let rows = devices.into_iter().map(|info| {
        [
            text(info.device),
            info.role.and_then(text),
            info.name.and_then(text),
            info.last_commit.map(Value::from),
            count(info.commits),
        ]
    });
    pomo_rows::new(&["device", "role", "name", "last_commit", "commits"], rows)
}

/// Gives a device the role "admin", "writer", "reader" or "relay". Here and below, a name that fits
/// one device serves in place of its ID. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_grant(
    space: *const pomo_space,
    device: pomo_str,
    role: pomo_str,
) -> pomo_result {
    change(space, |space| {
        Ok(space.grant(find_device(space, device)?, role.parse()?)?)
    })
}

/// Removes a device, and voids its writes that have not arrived here. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_revoke(
    space: *const pomo_space,
    device: pomo_str,
) -> pomo_result {
    change(
        space,
        |space| Ok(space.revoke(find_device(space, device)?)?),
    )
}

/// Grants a role, or with the role "none" revokes. Unless they are empty, it also gives the device
/// `name`, and acts as the founder by `recovery_key`, for which this replica needs no role. It only
/// borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_change_role(
    space: *const pomo_space,
    device: pomo_str,
    role: pomo_str,
    name: pomo_str,
    recovery_key: pomo_str,
) -> pomo_result {
    change(space, |space| {
        let mut change = role_change(space, device, role, recovery_key)?;
        if let Some(name) = unless_empty(name)? {
            change = change.name(name);
        }
        Ok(space.change_role(&change)?)
    })
}

/// Fails as pomo_space_change_role would, and otherwise gives the device's row of
/// pomo_snapshot_devices. A lower role would void all that it has done after its last_commit. The
/// caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_preview(
    space: *const pomo_space,
    device: pomo_str,
    role: pomo_str,
    recovery_key: pomo_str,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    call(|| {
        output_handle(out, || {
            let space = &handle(space)?.space;
            let change = role_change(space, device, role, recovery_key)?;
            Ok(device_rows(vec![space.preview(&change)?]))
        })
    })
}

/// Gives a device a name of up to 64 characters. A writer can name itself, and an admin any device.
/// It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_name_device(
    space: *const pomo_space,
    device: pomo_str,
    name: pomo_str,
) -> pomo_result {
    change(space, |space| {
        Ok(space.name_device(find_device(space, device)?, name.text()?)?)
    })
}

/// Every member and former member, as rows of device, role, name, last_commit and commits. A former
/// member has no role. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_devices(
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        Ok(device_rows(snapshot.devices()?))
    })
}

/// Whose commits are void and have not been restored, as rows of device, name, commits and edits.
/// The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_voided(
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        let rows = snapshot.voided()?.into_iter().map(|voided| {
            [
                text(voided.device),
                voided.name.and_then(text),
                count(voided.commits),
                count(voided.edits),
            ]
        });
        Ok(pomo_rows::new(
            &["device", "name", "commits", "edits"],
            rows,
        ))
    })
}

/// The void grants and revocations that an admin may want to make again, as rows of author, device,
/// name and role, which is "none" for a revocation. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_void_roles(
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        let mut rows = Vec::new();
        for voided in snapshot.voided()? {
            rows.extend(voided.roles.into_iter().map(|change| {
                [
                    text(voided.device),
                    text(change.device),
                    change.name.and_then(text),
                    text(change.role.map_or(NO_ROLE, pomodb::Role::as_str)),
                ]
            }));
        }
        Ok(pomo_rows::new(&["author", "device", "name", "role"], rows))
    })
}

/// Makes a device's void writes count again, as writes of this device. Its grants stay void. It
/// only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_restore(
    space: *const pomo_space,
    device: pomo_str,
) -> pomo_result {
    change(space, |space| {
        space.restore(find_device(space, device)?)?;
        Ok(())
    })
}

/// Makes a recovery key, as 64 hexadecimal digits. Whoever has it reads its spaces and outranks
/// their admins, so store it off the device. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_recovery_key_new(out: *mut *mut pomo_buffer) -> pomo_result {
    call(|| {
        output_handle(out, || {
            Ok(pomo_buffer::of(RecoveryKey::generate()?.reveal()))
        })
    })
}

/// Founds a space with a recovery key, which the replica does not keep. This device is an admin
/// that can be revoked. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_create_recoverable_space(
    replica: *const pomo_replica,
    name: pomo_str,
    recovery_key: pomo_str,
    out: *mut *mut pomo_space,
) -> pomo_result {
    call(|| {
        let shared = shared_of(replica)?;
        output_handle(out, || {
            let key = recovery_key.parse()?;
            let space = shared
                .replica
                .create_recoverable_space(name.text()?, &key)?;
            Ok(pomo_space::new(space, &shared))
        })
    })
}

/// Makes a ticket with which one device can join. It names `addresses`, or if there are none, those
/// at which this replica's sync listens. One for a pomo_link needs none. The caller frees `*out`.
/// Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_invite(
    space: *const pomo_space,
    role: pomo_str,
    valid_seconds: u32,
    addresses: *const pomo_str,
    address_count: usize,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    let nameless = pomo_buffer::default();
    pomo_space_invite_named(
        space,
        role,
        nameless.view(),
        valid_seconds,
        addresses,
        address_count,
        out,
    )
}

/// As pomo_space_invite, and the device that joins gets `name`, unless that is empty. The caller
/// frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_invite_named(
    space: *const pomo_space,
    role: pomo_str,
    name: pomo_str,
    valid_seconds: u32,
    addresses: *const pomo_str,
    address_count: usize,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    call(|| {
        let pomo_space { space, shared } = handle(space)?;
        let valid_for = Duration::from_secs(valid_seconds.into());
        let given = array(addresses, address_count)?;
        let addresses = if given.is_empty() {
            shared.network.addresses()
        } else {
            given
                .iter()
                .map(|address| address.text().map(str::to_owned))
                .collect::<Outcome<_>>()?
        };
        output_handle(out, || {
            let name = unless_empty(name)?;
            let ticket = Ticket::issue_named(space, role.parse()?, name, valid_for, &addresses)?;
            Ok(pomo_buffer::of(ticket))
        })
    })
}

/// This replica's tickets that a device could still use, as rows of id, role, name and expires. The
/// caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_tickets(
    space: *const pomo_space,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    call(|| {
        output_handle(out, || {
            let rows = handle(space)?.space.tickets()?.into_iter().map(|ticket| {
                [
                    text(ticket.id),
                    text(ticket.role),
                    ticket.name.and_then(text),
                    Some(ticket.expires.into()),
                ]
            });
            Ok(pomo_rows::new(&["id", "role", "name", "expires"], rows))
        })
    })
}

/// Ends a ticket, given as itself, or by its id or name. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_cancel_ticket(
    space: *const pomo_space,
    ticket: pomo_str,
) -> pomo_result {
    change(space, |space| {
        let given = ticket.text()?;
        let id = given.parse::<Ticket>().map(|ticket| ticket.id());
        Ok(space.cancel_ticket(id.as_deref().unwrap_or(given))?)
    })
}
