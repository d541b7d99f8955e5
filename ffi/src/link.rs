//! Sync over a line that the host carries.
//!
//! The library does no I/O for a link, and keeps no timer. The host passes in the bytes that
//! arrive, takes out those to send, and asks when to call again.

use std::mem::MaybeUninit;
use std::sync::Arc;

use pomodb::{ErrorKind, Replica};
use pomodb_sync::Link;

use crate::arguments::{POMO_FOREVER, array, free, handle, handle_mut, output, output_handle};
use crate::error::{Outcome, call};
use crate::replica::{pomo_replica, shared_of};
use crate::result::pomo_result;
use crate::rows::pomo_rows;
use crate::shared::Shared;
use crate::value::pomo_str;

/// The most that one call of `pomo_link_send` gives, however large the host's buffer is.
const MOST_SEND_BYTES: usize = 64 * 1024;

/// Keeps a replica in step with the device at the other end of a line, such as a serial port or
/// BLE. It is authenticated and encrypted, and starts again by itself when bytes are lost. It is in
/// both builds.
pub struct pomo_link {
    link: Link,
    shared: Arc<Shared>,
}

/// The body of a function that makes a link.
///
/// # Safety
///
/// As for [`shared_of`] and [`output_handle`].
unsafe fn start(
    replica: *const pomo_replica,
    out: *mut *mut pomo_link,
    start: impl FnOnce(&Replica) -> Outcome<Link>,
) -> pomo_result {
    call(|| {
        output_handle(out, || {
            let shared = shared_of(replica)?;
            let link = start(&shared.replica)?;
            Ok(pomo_link { link, shared })
        })
    })
}

/// One end of a link. One side `dials`, and the other does not. The caller frees `*out`. Any
/// thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_new(
    replica: *const pomo_replica,
    dials: bool,
    out: *mut *mut pomo_link,
) -> pomo_result {
    start(replica, out, |replica| {
        if dials {
            Ok(Link::dial(replica)?)
        } else {
            Ok(Link::accept(replica)?)
        }
    })
}

/// An end that dials, and first joins a space under `name`: by the peer's ticket, or after a grant,
/// by the space's ID. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_join(
    replica: *const pomo_replica,
    name: pomo_str,
    ticket_or_id: pomo_str,
    out: *mut *mut pomo_link,
) -> pomo_result {
    start(replica, out, |replica| {
        // Whatever is not a space's ID is read as a ticket, and gets a ticket's errors.
        Ok(match ticket_or_id.parse() {
            Ok(id) => Link::join(replica, name.text()?, &id)?,
            Err(_) => Link::redeem(replica, name.text()?, &ticket_or_id.parse()?)?,
        })
    })
}

/// Passes on bytes from the peer, in pieces of any size. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_receive(
    link: *mut pomo_link,
    bytes: *const u8,
    length: usize,
) -> pomo_result {
    call(|| {
        let pomo_link { link, shared } = handle_mut(link)?;
        link.receive(array(bytes, length)?);
        shared.clone().run_callbacks();
        Ok(())
    })
}

/// Fills `buffer` with up to `capacity` bytes for the peer. Call it until it gives none: after
/// receiving, after each commit, and after the timeout, but no faster than the line takes them. It
/// fails, once, if a join is refused. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_send(
    link: *mut pomo_link,
    buffer: *mut u8,
    capacity: usize,
    out_length: *mut usize,
) -> pomo_result {
    call(|| {
        // The host's memory may be uninitialized, which no slice of bytes may be. So the link fills
        // a buffer of ours, and that is copied.
        let capacity = array(buffer.cast::<MaybeUninit<u8>>(), capacity)?.len();
        let mut bytes = vec![0; capacity.min(MOST_SEND_BYTES)];
        output(out_length, || {
            let pomo_link { link, shared } = handle_mut(link)?;
            // Only a closed replica is an error here. While it is suspended, a link waits.
            if let Err(error) = shared.replica.refresh()
                && error.kind() == ErrorKind::Closed
            {
                return Err(error.into());
            }
            let length = link.send(&mut bytes)?;
            for (position, &byte) in bytes[..length].iter().enumerate() {
                buffer.add(position).write(byte);
            }
            Ok(length)
        })
    })
}

/// The milliseconds until pomo_link_send is next due, or POMO_FOREVER, as for NULL. It only
/// borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_timeout(link: *const pomo_link) -> u32 {
    let Some(due) = link.as_ref().and_then(|link| link.link.timeout()) else {
        return POMO_FOREVER;
    };
    // Rounded up, or the host would wake too early and find nothing to send.
    let milliseconds = due.as_micros().div_ceil(1000);
    milliseconds.try_into().unwrap_or(POMO_FOREVER)
}

/// Rows as from pomo_sync_status. The caller frees `*out`. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_status(
    link: *const pomo_link,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    call(|| {
        output_handle(out, || {
            Ok(pomo_rows::of_status(handle(link)?.link.status()))
        })
    })
}

/// Takes the link. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_free(link: *mut pomo_link) {
    free(link);
}
