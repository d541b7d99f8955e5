//! Sync over libp2p.
//!
//! The small build, which lacks the feature `node`, exports the same functions, so that one header
//! serves both builds. There, those in this file fail with POMO_UNSUPPORTED.
//!
//! A function that waits for a peer does so in two steps. It borrows the node only to start a task,
//! and waits for the task afterwards, so that another thread can stop sync meanwhile.

// The small build leaves out the bodies that use these imports and arguments.
#![cfg_attr(not(feature = "node"), allow(unused_imports, unused_variables))]

#[cfg(feature = "node")]
mod callback_thread;
#[cfg(feature = "node")]
mod network;
#[cfg(not(feature = "node"))]
mod no_network;
mod options;

use std::ffi::c_void;
use std::sync::Arc;

#[cfg(feature = "node")]
pub use network::Network;
#[cfg(not(feature = "node"))]
pub use no_network::Network;
use options::pomo_sync_options;
use pomodb_sync::PeerStatus;
#[cfg(feature = "node")]
use pomodb_sync::{Invitation, Node, NodeOptions};

use crate::arguments::{handle, output_handle, output_handle_if_wanted, timeout};
use crate::error::{call, null};
use crate::listener::{UserPointer, pomo_listener, register};
use crate::replica::{pomo_replica, shared_of};
use crate::result::pomo_result;
use crate::rows::{pomo_rows, text};
use crate::space::pomo_space;
use crate::value::pomo_str;

/// [`call`], in a build that has a node. The small build does not compile the body, and fails.
macro_rules! with_node {
    ($body:expr) => {{
        #[cfg(feature = "node")]
        let body = $body;
        #[cfg(not(feature = "node"))]
        let body = || {
            let message = "this is the small build, which syncs only over a pomo_link".to_owned();
            Err(crate::error::Failure {
                code: pomo_result::PomoUnsupported,
                uri: "error://ffi/unsupported",
                message,
            })
        };
        call(body)
    }};
}

/// Gets the rows of pomo_sync_status, which it only borrows.
pub type pomo_status_callback =
    Option<unsafe extern "C" fn(user: *mut c_void, status: *const pomo_rows)>;

/// Starts the library's threads, and dials the peers that the replica remembers. `options` may be
/// NULL. In the small build, this and the functions that need it give POMO_UNSUPPORTED. It only
/// borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_start(
    replica: *const pomo_replica,
    options: *const pomo_sync_options,
) -> pomo_result {
    with_node!(|| {
        let pomo_sync_options { spaces, mdns } = options.as_ref().cloned().unwrap_or_default();
        let shared = shared_of(replica)?;
        let mut options = NodeOptions::new().mdns(mdns);
        if !spaces.is_empty() {
            options = options.spaces(spaces);
        }
        Ok(shared.network.start(&shared, options)?)
    })
}

/// Closes every connection, ends the threads, and fails the calls that are waiting for sync. It
/// waits for another thread's transaction, and for a callback on the library's thread. With a
/// transaction open on this thread, it fails with POMO_STORE_LOCKED and sync goes on. It only
/// borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_stop(replica: *const pomo_replica) -> pomo_result {
    with_node!(|| {
        let shared = shared_of(replica)?;
        // Stopping waits for the writer, which must not be this very thread.
        let may_stop = shared.replica.ensure_no_transaction();
        if may_stop.is_ok() {
            shared.network.stop();
        }
        // The callback thread may have ended before it reported the last changes.
        shared.run_callbacks();
        Ok(may_stop?)
    })
}

/// Accepts peers at an address such as "/ip4/0.0.0.0/tcp/0", or through a relay. `out` may be NULL;
/// otherwise the caller frees `*out`, rows of address. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_listen(
    replica: *const pomo_replica,
    address: pomo_str,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    with_node!(|| {
        let addresses = shared_of(replica)?.network.listen(address.text()?)?;
        let rows = addresses.iter().map(|address| [text(address)]);
        output_handle_if_wanted(out, pomo_rows::new(&["address"], rows))
    })
}

/// Keeps in step with the device at an address, through outages, and remembers it. It only borrows.
/// Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_connect(
    replica: *const pomo_replica,
    address: pomo_str,
) -> pomo_result {
    with_node!(|| {
        let shared = shared_of(replica)?;
        let address = address.text()?;
        let connected = shared.network.with(|node| node.connect(address))?;
        Ok(connected?)
    })
}

/// Forgets an address, or a device and all its addresses. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_forget(
    replica: *const pomo_replica,
    peer: pomo_str,
) -> pomo_result {
    with_node!(|| {
        let shared = shared_of(replica)?;
        let peer = peer.text()?;
        let forgotten = shared.network.with(|node| node.forget(peer))?;
        Ok(forgotten?)
    })
}

/// Tests every connection and dials without waiting, for when the network has changed. It only
/// borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_reconnect(replica: *const pomo_replica) -> pomo_result {
    with_node!(|| Ok(shared_of(replica)?.network.with(Node::reconnect)?))
}

/// Syncs once with the device at an address, and waits until both have stored everything. It only
/// borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_once(
    replica: *const pomo_replica,
    address: pomo_str,
    timeout_ms: u32,
) -> pomo_result {
    with_node!(|| {
        let shared = shared_of(replica)?;
        let address = address.text()?;
        // The node could store nothing while this thread held the write lock.
        shared.replica.ensure_no_transaction()?;
        let task = shared.network.with(|node| node.sync(address))?;
        task.wait_timeout(timeout(timeout_ms))?;
        Ok(())
    })
}

/// Fetches a space under `name`, and then keeps in step with the device that it came from. With an
/// empty `address` it takes a ticket; after a grant, it takes the space's ID and an address. The
/// caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_join(
    replica: *const pomo_replica,
    name: pomo_str,
    ticket_or_id: pomo_str,
    address: pomo_str,
    timeout_ms: u32,
    out: *mut *mut pomo_space,
) -> pomo_result {
    with_node!(|| output_handle(out, || {
        let shared = shared_of(replica)?;
        let name = name.text()?;
        let address = address.text()?;
        shared.replica.ensure_no_transaction()?;
        let address = Some(address).filter(|address| !address.is_empty());
        let invitation = Invitation::parse(ticket_or_id.text()?, address)?;
        let task = shared.network.with(|node| node.accept(name, &invitation))?;
        let space = task.wait_timeout(timeout(timeout_ms))?;
        Ok(pomo_space::new(space, &shared))
    }))
}

/// Waits until a peer has durably stored a commit. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_wait_stored(
    space: *const pomo_space,
    peer: pomo_str,
    commit: pomo_str,
    timeout_ms: u32,
) -> pomo_result {
    with_node!(|| {
        let pomo_space { space, shared } = handle(space)?.clone();
        let peer = peer.parse()?;
        let commit = commit.parse()?;
        let task = shared
            .network
            .with(|node| node.stored(peer, &space, &commit))?;
        Ok(task.wait_timeout(timeout(timeout_ms))?)
    })
}

/// A row for each peer and space: peer, space, connected, last_success, commits_behind,
/// commits_missing, address, last_error, name, commits_void and notice. The caller frees `*out`.
/// Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_status(
    replica: *const pomo_replica,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    with_node!(|| output_handle(out, || {
        let status = shared_of(replica)?.network.with(Node::status)?;
        Ok(pomo_rows::of_status(status))
    }))
}

/// Calls back with the status while sync runs, at first and whenever it has changed, as pomo_listen
/// does. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_on_status(
    replica: *const pomo_replica,
    callback: pomo_status_callback,
    user: *mut c_void,
    out: *mut *mut pomo_listener,
) -> pomo_result {
    with_node!(|| {
        let shared = shared_of(replica)?;
        let callback = callback.ok_or_else(|| null("the callback"))?;
        let user = UserPointer(user);
        // `shared` will own the closure, so a strong reference would be a cycle.
        let weak = Arc::downgrade(&shared);
        let current_status = move || weak.upgrade()?.network.with(Node::status).ok();
        let mut reported = None;
        let report_if_changed = move || {
            let Some(status) = current_status() else {
                return false;
            };
            // For a peer in step the last success is always now, which is not a change.
            let mut without_times: Vec<PeerStatus> = status.clone();
            for row in &mut without_times {
                row.last_success = None;
            }
            if reported.as_ref() != Some(&without_times) {
                reported = Some(without_times);
                callback(user.get(), &pomo_rows::of_status(status));
            }
            // Only the latest status matters, so none is ever left for another pass.
            false
        };
        register(shared, Box::new(report_if_changed), out)
    })
}
