//! A space, and its members.

use std::sync::Arc;
use std::time::Duration;

use pomodb::Space;
use pomodb_sync::Ticket;

use crate::arguments::{array, free, handle, output_handle};
use crate::error::{Outcome, call};
use crate::result::pomo_result;
use crate::shared::Shared;
use crate::value::{pomo_buffer, pomo_str};

/// One graph of commits with its own members and keys: the unit of sharing.
#[derive(Clone)]
pub struct pomo_space {
    pub space: Space,
    pub shared: Arc<Shared>,
}

impl pomo_space {
    pub fn new(space: Space, shared: &Arc<Shared>) -> pomo_space {
        pomo_space {
            space,
            shared: shared.clone(),
        }
    }
}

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

/// The ID that names the space on every replica. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_id(
    space: *const pomo_space,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    call(|| output_handle(out, || Ok(pomo_buffer::of(handle(space)?.space.id()))))
}

/// Gives a device the role "admin", "writer", "reader" or "relay". It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_grant(
    space: *const pomo_space,
    device: pomo_str,
    role: pomo_str,
) -> pomo_result {
    change(space, |space| {
        Ok(space.grant(device.parse()?, role.parse()?)?)
    })
}

/// Removes a device, and voids its writes that have not arrived here. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_revoke(
    space: *const pomo_space,
    device: pomo_str,
) -> pomo_result {
    change(space, |space| Ok(space.revoke(device.parse()?)?))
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
            let ticket = Ticket::issue(space, role.parse()?, valid_for, &addresses)?;
            Ok(pomo_buffer::of(ticket))
        })
    })
}

/// Verifies every commit and index entry. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_check(space: *const pomo_space) -> pomo_result {
    call(|| Ok(handle(space)?.space.check(|_| {})?))
}

/// Takes the handle. The space stays in the replica. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_free(space: *mut pomo_space) {
    free(space);
}
