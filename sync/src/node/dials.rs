//! A dial, from the address to the open stream.
//!
//! One dial can have several routes: a ticket lists them, or `hub.example` has an IPv6 and an IPv4
//! address. If the device is known, they are handed to libp2p in one attempt, and race. If not,
//! they are tried in turn.
//!
//! The winner of a race may still turn out to be of no use. The others then race again:
//!
//! ```text
//!   attempt   127.0.0.1 by TCP          10.0.0.5 by QUIC           10.0.0.5 by TCP
//!   1         wins; another device      loses                      loses
//!   2                                   wins; its clock is wrong   loses
//!   3                                                              wins, and opens a stream
//! ```
//!
//! The dial fails when no route is left.

use std::collections::{BTreeMap, VecDeque};
use std::num::NonZeroU8;

use futures::future::join_all;
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::{Multiaddr, PeerId};
use pomodb_core::{Error, ErrorKind, Result};

use super::address::{tcp_twin, through_relay};
use super::causes::Cause;
use super::targets::TargetKey;
use super::{Address, Progress};
use crate::Report;
use crate::protocol::Goal;

/// How many routes race at once. libp2p's default is 8, and a ticket may start with as many that
/// never answer.
const MOST_RACING: NonZeroU8 = NonZeroU8::new(32).expect("it is not zero");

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

/// What a dial is for.
pub enum Aim {
    Session(Purpose),
    /// Only the connection, for a reservation or circuits to use.
    Relay(PeerId),
}

pub struct Dial {
    pub aim: Aim,
    /// Says which device to expect, and is named in an error.
    pub address: Address,
    /// Every route that the dial has ever had.
    known: Vec<Multiaddr>,
    /// The routes that are left for later attempts.
    waiting: VecDeque<Multiaddr>,
    /// The routes of the current attempt.
    racing: Vec<Multiaddr>,
    /// The last failure, or else the first that was a clock's, since that one can be put right.
    pub cause: Cause,
}

impl Dial {
    pub fn new(aim: Aim, address: Address, routes: Vec<Multiaddr>) -> Dial {
        let mut dial = Dial {
            aim,
            address,
            known: Vec::new(),
            waiting: VecDeque::new(),
            racing: Vec::new(),
            cause: Cause::default(),
        };
        dial.add_routes(routes);
        dial
    }

    /// There must be an address, and all must name the same device.
    pub async fn resolve(purpose: Purpose, mut addresses: Vec<Address>) -> Dial {
        let routes = resolve_all(&addresses).await;
        Dial::new(Aim::Session(purpose), addresses.swap_remove(0), routes)
    }

    fn add_routes(&mut self, routes: Vec<Multiaddr>) {
        for route in routes {
            if !self.known.contains(&route) {
                self.known.push(route.clone());
                self.waiting.push_back(route);
            }
        }
    }

    pub fn has_route(&self, route: &Multiaddr) -> bool {
        self.known.contains(route)
    }

    pub fn is_to_relay(&self, relay: PeerId) -> bool {
        matches!(self.aim, Aim::Relay(dialled) if dialled == relay)
    }

    /// The next attempt. libp2p races several routes only if it knows whom to expect.
    pub fn next_attempt(&mut self) -> Option<DialOpts> {
        let first = self.waiting.pop_front()?;
        self.racing = vec![first.clone()];
        let Some(peer) = self.address.peer else {
            let attempt = DialOpts::unknown_peer_id().address(first);
            return Some(attempt.allocate_new_port().build());
        };
        self.racing.extend(self.waiting.drain(..));
        // All the routes through one relay would use the same connection to it.
        let mut routes: Vec<Multiaddr> = Vec::new();
        for route in &self.racing {
            if !routes.iter().any(|other| is_same_way(route, other)) {
                routes.push(route.clone());
            }
        }
        // A connection to the same device may lead to another copy of its replica.
        let attempt = DialOpts::peer_id(peer)
            .condition(PeerCondition::Always)
            .addresses(routes)
            .override_dial_concurrency_factor(MOST_RACING);
        Some(match self.aim {
            // From the listening port, two devices that dial each other at once would collide.
            Aim::Session(_) => attempt.allocate_new_port().build(),
            // Hole punching needs the relay to see how the listening port looks from outside.
            Aim::Relay(_) => attempt.build(),
        })
    }

    /// The relays that the current attempt leads through, each with the routes to it.
    pub fn relays(&self) -> BTreeMap<PeerId, Vec<Multiaddr>> {
        let mut relays: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (relay, route) in self.racing.iter().filter_map(through_relay) {
            relays.entry(relay).or_default().push(route);
        }
        relays
    }

    /// Notes that something has answered on this route. The others have not failed, and are kept.
    pub fn on_winner(&mut self, winner: &Multiaddr) {
        let has_won = |route: &Multiaddr| is_same_way(route, winner);
        if self.racing.iter().any(has_won) {
            let losers = self.racing.extract_if(.., |route| !has_won(route));
            self.waiting.extend(losers);
        }
    }

    /// Gives up the routes of the current attempt.
    pub fn on_failure(&mut self, cause: Cause) {
        let failed = std::mem::take(&mut self.racing);
        if cause.is_clock {
            // TCP needs no clock, and a daemon usually has it on the same port.
            self.add_routes(failed.iter().filter_map(tcp_twin).collect());
        }
        if !self.cause.is_clock {
            self.cause = cause;
        }
    }
}

/// The error of a dial for a session that has no route left.
pub fn failure(address: &Address, cause: Cause) -> Error {
    let route = &address.route;
    let advice = if cause.is_clock {
        "set that clock, or use a TCP address"
    } else {
        "check the address, and that `pomo serve` runs there"
    };
    cause.into_error(|cause| {
        ErrorKind::Connection.error(format!("cannot sync with {route}: {cause}; {advice}"))
    })
}

/// The routes of all the addresses, whose names are looked up side by side.
pub async fn resolve_all(addresses: &[Address]) -> Vec<Multiaddr> {
    join_all(addresses.iter().map(Address::resolve))
        .await
        .concat()
}

fn is_same_way(left: &Multiaddr, right: &Multiaddr) -> bool {
    match (through_relay(left), through_relay(right)) {
        (Some((left, _)), Some((right, _))) => left == right,
        _ => left == right,
    }
}
