//! Sync over a line that the host carries.

use std::sync::Arc;

use pomodb::Replica;
use pomodb_sync::Link;

use crate::arguments::{POMO_FOREVER, array, free, give, handle, handle_mut, put};
use crate::error::{Outcome, call, pomo_result};
use crate::replica::{Home, home, pomo_replica};
use crate::rows::pomo_rows;
use crate::value::pomo_str;

/// Keeps a replica in step with the device at the other end of a line, such as a serial port or BLE. It is
/// authenticated and encrypted, and starts again by itself when bytes are lost. It is in both builds.
pub struct pomo_link {
    link: Link,
    home: Arc<Home>,
}

unsafe fn start(
    replica: *const pomo_replica,
    out: *mut *mut pomo_link,
    start: impl FnOnce(&Replica) -> Outcome<Link>,
) -> pomo_result {
    call(|| {
        give(out, || {
            home(replica).and_then(|home| {
                Ok(pomo_link {
                    link: start(&home.replica)?,
                    home,
                })
            })
        })
    })
}

/// One end of a link. One side `dials`, and the other does not. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_new(
    replica: *const pomo_replica,
    dials: bool,
    out: *mut *mut pomo_link,
) -> pomo_result {
    start(replica, out, |replica| {
        Ok(if dials {
            Link::dial(replica)
        } else {
            Link::accept(replica)
        }?)
    })
}

/// An end that dials, and first joins a space under `name`: by the peer's ticket, or after a grant, by the
/// space's ID. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_join(
    replica: *const pomo_replica,
    name: pomo_str,
    ticket_or_id: pomo_str,
    out: *mut *mut pomo_link,
) -> pomo_result {
    start(replica, out, |replica| {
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
        handle_mut(link)?.link.receive(array(bytes, length)?);
        handle(link)?.home.clone().after(Ok(()))
    })
}

/// Fills `buffer` with up to `capacity` bytes for the peer. Call it until it gives none: after receiving, after
/// each commit, and after the timeout, but no faster than the line takes them. It fails, once, if a join is
/// refused. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_send(
    link: *mut pomo_link,
    buffer: *mut u8,
    capacity: usize,
    out_length: *mut usize,
) -> pomo_result {
    call(|| {
        // The caller's memory may be uninitialized, which no slice of bytes may be.
        let mut bytes = vec![
            0;
            array(buffer.cast::<std::mem::MaybeUninit<u8>>(), capacity)?
                .len()
                .min(1 << 16)
        ];
        put(out_length, || {
            let pomo_link { link, home } = handle_mut(link)?;
            match home.replica.refresh() {
                Err(error) if error.kind() == pomodb::ErrorKind::Closed => {
                    return Err(error.into());
                }
                _ => {}
            }
            let length = link.send(&mut bytes)?;
            (0..length).for_each(|position| buffer.add(position).write(bytes[position]));
            Ok(length)
        })
    })
}

/// The milliseconds until pomo_link_send is next due, or POMO_FOREVER, as for NULL. It only borrows. One thread
/// at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_timeout(link: *const pomo_link) -> u32 {
    let due = link.as_ref().and_then(|link| link.link.timeout());
    due.and_then(|due| due.as_micros().div_ceil(1000).try_into().ok())
        .unwrap_or(POMO_FOREVER)
}

/// Rows as from pomo_sync_status. The caller frees `*out`. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_status(
    link: *const pomo_link,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    call(|| {
        give(out, || {
            Ok(pomo_rows::of_status(handle(link)?.link.status()))
        })
    })
}

/// Takes the link. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_link_free(link: *mut pomo_link) {
    free(link);
}
