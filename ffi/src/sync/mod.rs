//! Sync over libp2p. The small build has the same functions, so that one header serves both.

#![cfg_attr(not(feature = "node"), allow(unused_imports, unused_variables))]

#[cfg(feature = "node")]
mod network;
mod options;

use std::ffi::c_void;

#[cfg(feature = "node")]
pub use network::Network;
use options::pomo_sync_options;
#[cfg(feature = "node")]
use pomodb_sync::Invitation;
#[cfg(feature = "node")]
use pomodb_sync::Node;
#[cfg(feature = "node")]
use pomodb_sync::NodeOptions;
use pomodb_sync::PeerStatus;

use crate::arguments::{give, handle, offer, timeout};
use crate::error::{call, null, pomo_result};
use crate::replica::{home, pomo_replica};
use crate::rows::{pomo_rows, text};
use crate::space::pomo_space;
use crate::value::pomo_str;
use crate::watch::{User, listen, pomo_listener};

/// cbindgen:ignore
#[cfg(not(feature = "node"))]
#[derive(Default)]
pub struct Network {}

#[cfg(not(feature = "node"))]
impl Network {
    pub fn addresses(&self) -> Vec<String> {
        Vec::new()
    }

    pub fn pause(&self) {}

    pub fn resume(&self, _: &crate::replica::Home) -> pomodb::Result<()> {
        Ok(())
    }

    pub fn stop(&self) {}
}

/// [`call`], in a build that has a node.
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

/// Starts the library's threads, and dials the peers that the replica remembers. `options` may be NULL. In the small
/// build, this and the functions that need it give POMO_UNSUPPORTED. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_start(
    replica: *const pomo_replica,
    options: *const pomo_sync_options,
) -> pomo_result {
    with_node!(|| {
        let pomo_sync_options {
            spaces: names,
            mdns,
        } = options.as_ref().cloned().unwrap_or_default();
        let (home, options) = (home(replica)?, NodeOptions::new().mdns(mdns));
        Ok(home.network.start(
            &home,
            if names.is_empty() {
                options
            } else {
                options.spaces(names)
            },
        )?)
    })
}

/// Closes every connection, ends the threads, and fails the calls that are waiting for sync. It waits for a
/// callback on the library's thread to return. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_stop(replica: *const pomo_replica) -> pomo_result {
    with_node!(|| {
        let home = home(replica)?;
        let stopped = home
            .replica
            .ensure_no_transaction()
            .map(|()| home.network.stop());
        home.after(stopped)
    })
}

/// Accepts peers at an address such as "/ip4/0.0.0.0/tcp/0", or through a relay. `out` may be NULL; otherwise
/// the caller frees `*out`, rows of address. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_listen(
    replica: *const pomo_replica,
    address: pomo_str,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    with_node!(|| {
        let addresses = home(replica)?.network.listen(address.text()?)?;
        offer(
            out,
            pomo_rows::new(
                &["address"],
                addresses.iter().map(|address| [text(address)]),
            ),
        )
    })
}

/// Keeps in step with the device at an address, through outages, and remembers it. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_connect(
    replica: *const pomo_replica,
    address: pomo_str,
) -> pomo_result {
    with_node!(|| home(replica).and_then(|home| address
        .text()
        .and_then(|address| Ok(home.network.with(|node| node.connect(address))??))))
}

/// Forgets an address, or a device and all its addresses. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_forget(
    replica: *const pomo_replica,
    peer: pomo_str,
) -> pomo_result {
    with_node!(
        || home(replica).and_then(|home| peer
            .text()
            .and_then(|peer| Ok(home.network.with(|node| node.forget(peer))??)))
    )
}

/// Tests every connection and dials without waiting, for when the network has changed. It only borrows. Any
/// thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_reconnect(replica: *const pomo_replica) -> pomo_result {
    with_node!(|| Ok(home(replica)?.network.with(Node::reconnect)?))
}

/// Syncs once with the device at an address, and waits until both have stored everything. It only borrows. Any
/// thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_once(
    replica: *const pomo_replica,
    address: pomo_str,
    timeout_ms: u32,
) -> pomo_result {
    with_node!(|| {
        let (home, address) = (home(replica)?, address.text()?);
        home.replica.ensure_no_transaction()?;
        Ok(home
            .network
            .with(|node| node.sync(address))?
            .wait_timeout(timeout(timeout_ms))
            .map(drop)?)
    })
}

/// Fetches a space under `name`, and then keeps in step with the device that it came from. With an empty
/// `address` it takes a ticket; after a grant, it takes the space's ID and an address. The caller frees `*out`.
/// Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_join(
    replica: *const pomo_replica,
    name: pomo_str,
    ticket_or_id: pomo_str,
    address: pomo_str,
    timeout_ms: u32,
    out: *mut *mut pomo_space,
) -> pomo_result {
    with_node!(|| give(out, || {
        let (home, name, address) = (home(replica)?, name.text()?, address.text()?);
        home.replica.ensure_no_transaction()?;
        let address = Some(address).filter(|address| !address.is_empty());
        let invitation = Invitation::parse(ticket_or_id.text()?, address)?;
        let task = home.network.with(|node| node.accept(name, &invitation))?;
        let space = task.wait_timeout(timeout(timeout_ms))?;
        Ok(home.space(space))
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
        let (pomo_space { space, home }, peer, commit) =
            (handle(space)?.clone(), peer.parse()?, commit.parse()?);
        Ok(home
            .network
            .with(|node| node.stored(peer, &space, &commit))?
            .wait_timeout(timeout(timeout_ms))?)
    })
}

/// A row for each peer and space: peer, space, connected, last_success, commits_behind, commits_missing,
/// address and last_error. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_status(
    replica: *const pomo_replica,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    with_node!(|| give(out, || Ok(pomo_rows::of_status(
        home(replica)?.network.with(Node::status)?
    ))))
}

/// Calls back with the status while sync runs, at first and whenever it has changed, as pomo_listen does. The
/// caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_on_status(
    replica: *const pomo_replica,
    callback: pomo_status_callback,
    user: *mut c_void,
    out: *mut *mut pomo_listener,
) -> pomo_result {
    with_node!(|| {
        let (home, callback) = (
            home(replica)?,
            callback.ok_or_else(|| null("the callback"))?,
        );
        let (weak, user, mut told) = (std::sync::Arc::downgrade(&home), User(user), None);
        let tell = move || {
            let (user, Some(status)) = (
                &user,
                weak.upgrade()
                    .and_then(|home| home.network.with(Node::status).ok()),
            ) else {
                return false;
            };
            // For a peer in step, the last success is always now.
            let mut timeless: Vec<PeerStatus> = status.clone();
            timeless.iter_mut().for_each(|row| row.last_success = None);
            if told.replace(timeless.clone()) != Some(timeless) {
                callback(user.0, &pomo_rows::of_status(status));
            }
            false
        };
        listen(home, Box::new(tell), out)
    })
}
