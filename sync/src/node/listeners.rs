//! Where a node can be reached: at its own ports, and at relays.
//!
//! libp2p calls both a *listener*, and reports a listener's addresses later, one event for each.
//!
//! - A port is opened once. The caller wants all its addresses, but no event says that the last has
//!   come. So for a wildcard such as `0.0.0.0`, they are gathered until there is a short pause.
//! - A *reservation* makes a relay pass on connections to this node. It is asked for until the
//!   relay agrees, and again whenever it is lost.

use std::collections::HashMap;
use std::io;
use std::net::TcpListener;
use std::time::Duration;

use libp2p::core::transport::ListenerId;
use libp2p::{Multiaddr, PeerId, Swarm};
use pomodb::DeviceId;
use pomodb_core::{Error, ErrorKind, Result};

use super::address::is_relayed;
use super::causes::{Cause, root_cause};
use super::retry::Retry;
use super::stack::Stack;
use super::{Address, Reply};

/// A wildcard listener reports its interfaces one by one. This is how long to wait for the next.
const INTERFACE_PAUSE: Duration = Duration::from_millis(50);
/// With no network yet, a wildcard has no address. After this long, the caller is told so, and the
/// listener gets its addresses when they come.
const FIRST_ADDRESS_WAIT: Duration = Duration::from_secs(3);

/// A port whose addresses have not been reported to the caller yet.
struct OpeningPort {
    addresses: Vec<String>,
    /// When to answer, unless another address comes first.
    reply_at: Duration,
    /// How long to wait after each address.
    pause: Duration,
    reply: Reply<Vec<String>>,
}

/// A place at a relay, which is taken again whenever it is lost.
struct Reservation {
    address: Address,
    /// Set while the relay is being asked, or has agreed.
    listener: Option<ListenerId>,
    retry: Retry,
    attempts: usize,
    held_since: Option<Duration>,
    /// Keeps a failure that repeats from being logged again.
    last_failure: String,
    /// Set until the relay first agrees.
    reply: Option<Reply<Vec<String>>>,
}

pub struct Listeners {
    device: DeviceId,
    opening: HashMap<ListenerId, OpeningPort>,
    /// None is ever removed, so a position here names a reservation for good.
    reservations: Vec<Reservation>,
    random: fastrand::Rng,
}

impl Listeners {
    pub fn new(device: DeviceId, random: fastrand::Rng) -> Listeners {
        Listeners {
            device,
            opening: HashMap::new(),
            reservations: Vec::new(),
            random,
        }
    }

    /// Opens a port or adds a reservation. `reply` gets the addresses once they are known.
    pub fn listen(
        &mut self,
        swarm: &mut Swarm<Stack>,
        address: Address,
        reply: Reply<Vec<String>>,
        now: Duration,
    ) {
        if address.relay().is_some() {
            self.reservations.push(Reservation {
                address,
                listener: None,
                retry: Retry::default(),
                attempts: 0,
                held_since: None,
                last_failure: String::new(),
                reply: Some(reply),
            });
            return;
        }
        match open_port(swarm, &address) {
            Ok(id) => {
                let port = OpeningPort {
                    addresses: Vec::new(),
                    reply_at: now + FIRST_ADDRESS_WAIT,
                    pause: pause_between_addresses(&address),
                    reply,
                };
                self.opening.insert(id, port);
            }
            Err(error) => {
                let _ = reply.send(Err(error));
            }
        }
    }

    /// Takes a listener's new address. Says whether it came with a change of network.
    pub fn on_address(&mut self, id: ListenerId, address: &Multiaddr, now: Duration) -> bool {
        if let Some(port) = self.opening.get_mut(&id) {
            port.addresses.push(with_device(address, self.device));
            port.reply_at = now + port.pause;
            return false;
        }
        let Some(position) = self.reservation_of(id) else {
            // A port that was open already has gained an interface.
            return true;
        };
        let reservation = &mut self.reservations[position];
        if reservation.held_since.is_none() {
            tracing::info!(relay = %reservation.address, "reachable through a relay");
            reservation.held_since = Some(now);
            reservation.last_failure = String::new();
        }
        if let Some(reply) = reservation.reply.take() {
            // The relay knows only its own side of any NAT, so the address by which we reached it
            // is better than the one that it gives.
            let reachable = with_device(&reservation.address.route, self.device);
            let _ = reply.send(Ok(vec![reachable]));
        }
        false
    }

    pub fn on_closed(&mut self, id: ListenerId, reason: io::Result<()>, now: Duration) {
        let cause = match reason {
            Ok(()) => Cause::new("the connection closed"),
            Err(error) => error.into(),
        };
        if let Some(position) = self.reservation_of(id) {
            self.on_reservation_lost(position, &cause.text, now);
        } else if let Some(port) = self.opening.remove(&id) {
            let describe =
                |cause: &str| ErrorKind::Address.error(format!("cannot listen: {cause}"));
            let _ = port.reply.send(Err(cause.into_error(describe)));
        } else {
            tracing::error!("a listener has closed: {}", cause.text);
        }
    }

    fn reservation_of(&self, id: ListenerId) -> Option<usize> {
        self.reservations
            .iter()
            .position(|reservation| reservation.listener == Some(id))
    }

    fn on_reservation_lost(&mut self, position: usize, cause: &str, now: Duration) {
        let reservation = &mut self.reservations[position];
        if let Some(began) = reservation.held_since.take() {
            let moved_commits = false;
            reservation.retry.backoff.ended(began, now, moved_commits);
        }
        reservation.listener = None;
        reservation.retry.failed(now, &mut self.random);
        if reservation.last_failure != cause {
            reservation.last_failure = cause.to_owned();
            tracing::warn!(
                relay = %reservation.address,
                "no place at the relay ({cause}); check that it is up, and relays for this device"
            );
        }
    }

    /// Asks for a reservation, now that the relay's name has been looked up.
    pub fn reserve(
        &mut self,
        swarm: &mut Swarm<Stack>,
        position: usize,
        routes: &[Multiaddr],
        now: Duration,
    ) {
        let reservation = &mut self.reservations[position];
        // A listener has one route, so the attempts take the relay's routes in turn.
        let route = routes[reservation.attempts % routes.len()].clone();
        reservation.attempts += 1;
        match swarm.listen_on(route) {
            Ok(id) => reservation.listener = Some(id),
            Err(error) => self.on_reservation_lost(position, &root_cause(&error), now),
        }
    }

    /// The ports' addresses, and then those at relays, even ones that are not held just now.
    pub fn addresses(&self, swarm: &Swarm<Stack>) -> Vec<String> {
        let mut routes: Vec<&Multiaddr> = swarm
            .listeners()
            .filter(|route| !is_relayed(route))
            .collect();
        routes.sort_by_key(|route| route.to_vec());
        for reservation in &self.reservations {
            routes.push(&reservation.address.route);
        }
        routes
            .into_iter()
            .map(|route| with_device(route, self.device))
            .collect()
    }

    pub fn relays(&self) -> impl Iterator<Item = PeerId> + '_ {
        self.reservations
            .iter()
            .filter_map(|reservation| reservation.address.relay())
    }

    /// Cuts short every wait to ask a relay.
    pub fn reset_retries(&mut self) {
        for reservation in &mut self.reservations {
            reservation.retry.reset();
        }
    }

    pub fn next_due(&self) -> Option<Duration> {
        let replies = self.opening.values().map(|port| port.reply_at);
        let retries = self
            .reservations
            .iter()
            .filter_map(|reservation| reservation.retry.due);
        replies.chain(retries).min()
    }

    /// Reports the addresses of each port that has been given long enough to find them.
    pub fn report_open_ports(&mut self, now: Duration) {
        for (_, port) in self.opening.extract_if(|_, port| port.reply_at <= now) {
            let _ = port.reply.send(Ok(port.addresses));
        }
    }

    /// The reservations to ask for now: the position of each, and its relay's address.
    pub fn take_due(&mut self, now: Duration) -> Vec<(usize, Address)> {
        let mut due = Vec::new();
        for (position, reservation) in self.reservations.iter_mut().enumerate() {
            if reservation.retry.begin_if_due(now) {
                due.push((position, reservation.address.clone()));
            }
        }
        due
    }
}

fn open_port(swarm: &mut Swarm<Stack>, address: &Address) -> Result<ListenerId> {
    let cannot_listen = |cause: &str| -> Error {
        ErrorKind::Address.error(format!("cannot listen on {}: {cause}", address.route))
    };
    let Some(socket) = address.socket() else {
        return Err(cannot_listen("it takes an IP address, not a name"));
    };
    // libp2p shares ports, and would silently split the connections with another daemon. So the
    // port is first bound, and let go, in the way that fails if it is in use.
    if socket.is_tcp
        && let Err(error) = TcpListener::bind(socket.address)
    {
        return Err(cannot_listen(&error.to_string()).with_source(error));
    }
    swarm
        .listen_on(address.route.clone())
        .map_err(|failure| Cause::from(failure).into_error(cannot_listen))
}

/// Only a wildcard has more than one address to wait for.
fn pause_between_addresses(address: &Address) -> Duration {
    match address.socket() {
        Some(socket) if socket.address.ip().is_unspecified() => INTERFACE_PAUSE,
        _ => Duration::ZERO,
    }
}

fn with_device(route: &Multiaddr, device: DeviceId) -> String {
    format!("{route}/p2p/{device}")
}
