//! A dial, from the address to the open stream.
//!
//! One address can give several routes. Say that `hub.example` has an IPv6 and an IPv4 address. If
//! the address names its device, both routes are handed to libp2p in one attempt, and race. If not,
//! they are tried in turn. The dial fails when none is left, with the cause of the last failure.

use std::collections::VecDeque;

use libp2p::Multiaddr;
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use pomodb_core::{Error, ErrorKind, Result};

use super::causes::Cause;
use super::targets::TargetKey;
use super::{Address, Progress};
use crate::Report;
use crate::protocol::Goal;

/// Why a stream is opened, and so who is told when it fails or ends.
pub enum Purpose {
    /// A single sync or join.
    Once {
        goal: Goal,
        progress: Progress,
        /// Called once, on the node's thread.
        done: Box<dyn FnOnce(Result<Report>) + Send>,
    },
    /// A live session with a target.
    Target(TargetKey),
    /// The same, over a direct connection that has appeared beside the target's relayed one.
    DirectUpgrade(TargetKey),
}

pub struct Dial {
    pub purpose: Purpose,
    /// Says which device to expect, and is named in an error.
    pub address: Address,
    /// What is left to try.
    pub routes: VecDeque<Multiaddr>,
}

impl Dial {
    /// There must be an address, and all must name the same device.
    pub async fn resolve(purpose: Purpose, mut addresses: Vec<Address>) -> Dial {
        let mut routes = VecDeque::new();
        for address in &addresses {
            routes.extend(address.resolve().await);
        }
        Dial {
            purpose,
            address: addresses.swap_remove(0),
            routes,
        }
    }

    /// The next attempt. libp2p races several routes only if it knows whom to expect.
    pub fn next_attempt(&mut self) -> Option<DialOpts> {
        let first = self.routes.pop_front()?;
        // Both kinds dial from a new port. From the listening port, two devices that dial each
        // other at once would collide.
        let Some(peer) = self.address.peer else {
            let attempt = DialOpts::unknown_peer_id().address(first);
            return Some(attempt.allocate_new_port().build());
        };
        let mut routes = vec![first];
        routes.extend(self.routes.drain(..));
        // A connection to the same device may lead to another copy of its replica.
        let attempt = DialOpts::peer_id(peer)
            .condition(PeerCondition::Always)
            .addresses(routes);
        Some(attempt.allocate_new_port().build())
    }

    pub fn failure(&self, cause: Cause) -> Error {
        let route = &self.address.route;
        cause.into_error(|cause| {
            ErrorKind::Connection.error(format!(
                "cannot sync with {route}: {cause}; check the address, and that `pomo serve` runs \
                 there"
            ))
        })
    }
}
