//! Where a node can be reached: at its own ports, and at relays.

use std::collections::HashMap;
use std::net::TcpListener;
use std::time::Duration;

use libp2p::core::transport::ListenerId;
use libp2p::{Multiaddr, PeerId, Swarm};
use pomodb::DeviceId;
use pomodb_core::ErrorKind;

use super::address::is_relayed;
use super::dials::cause;
use super::retry::Retry;
use super::stack::Stack;
use super::{Address, Reply};

/// A wildcard listener reports its interfaces one by one. This is how long to wait for the next.
const INTERFACE_PAUSE: Duration = Duration::from_millis(50);
const FIRST_ADDRESS_WAIT: Duration = Duration::from_secs(3);

/// A port whose addresses have not been reported yet.
struct Opening {
    addresses: Vec<String>,
    /// When to answer, once there is an address.
    due: Option<Duration>,
    pause: Duration,
    reply: Reply<Vec<String>>,
}

/// A place at a relay, which is taken again whenever it is lost.
struct Reservation {
    address: Address,
    listener: Option<ListenerId>,
    request: Retry,
    attempts: usize,
    held_since: Option<Duration>,
    last_failure: String,
    reply: Option<Reply<Vec<String>>>,
}

pub struct Listeners {
    device: DeviceId,
    opening: HashMap<ListenerId, Opening>,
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

    pub fn listen(
        &mut self,
        swarm: &mut Swarm<Stack>,
        address: Address,
        reply: Reply<Vec<String>>,
        now: Duration,
    ) {
        if address.relay().is_some() {
            let (listener, request, attempts, held_since, last_failure) = Default::default();
            return self.reservations.push(Reservation {
                address,
                listener,
                request,
                attempts,
                held_since,
                last_failure,
                reply: Some(reply),
            });
        }
        let opened = address
            .socket()
            .ok_or_else(|| "it takes an IP address, not a name".to_owned())
            .and_then(|(socket, is_tcp)| {
                if is_tcp {
                    // libp2p shares ports, and would silently split the connections with another daemon.
                    TcpListener::bind(socket).map_err(|error| error.to_string())?;
                }
                let pause = if socket.ip().is_unspecified() {
                    INTERFACE_PAUSE
                } else {
                    Duration::ZERO
                };
                Ok((
                    swarm
                        .listen_on(address.route.clone())
                        .map_err(|error| cause(&error))?,
                    pause,
                ))
            });
        match opened {
            // With no network yet, a wildcard has no address. It gets them when they come.
            Ok((id, pause)) => {
                _ = self.opening.insert(
                    id,
                    Opening {
                        addresses: Vec::new(),
                        due: Some(now + FIRST_ADDRESS_WAIT),
                        pause,
                        reply,
                    },
                )
            }
            Err(cause) => {
                _ = reply.send(Err(ErrorKind::Address
                    .error(format!("cannot listen on {}: {cause}", address.route))))
            }
        }
    }

    /// Takes a listener's new address. Says whether it came with a change of network.
    pub fn on_address(&mut self, id: ListenerId, address: &Multiaddr, now: Duration) -> bool {
        if let Some(opening) = self.opening.get_mut(&id) {
            opening
                .addresses
                .push(format!("{address}/p2p/{}", self.device));
            opening.due = Some(now + opening.pause);
            return false;
        }
        let Some(reservation) = self
            .reservations
            .iter_mut()
            .find(|reservation| reservation.listener == Some(id))
        else {
            return true;
        };
        if reservation.held_since.is_none() {
            tracing::info!(relay = %reservation.address, "reachable through a relay");
            (reservation.held_since, reservation.last_failure) = (Some(now), String::new());
        }
        // The relay knows only its own side of any NAT, so the address by which we reached it is the better one.
        let reachable = format!("{}/p2p/{}", reservation.address.route, self.device);
        reservation
            .reply
            .take()
            .into_iter()
            .for_each(|reply| _ = reply.send(Ok(vec![reachable.clone()])));
        false
    }

    pub fn on_closed(&mut self, id: ListenerId, cause: &str, now: Duration) {
        if let Some(position) = self
            .reservations
            .iter()
            .position(|reservation| reservation.listener == Some(id))
        {
            return self.lost(position, cause, now);
        }
        match self.opening.remove(&id) {
            Some(opening) => {
                _ = opening.reply.send(Err(
                    ErrorKind::Address.error(format!("cannot listen: {cause}"))
                ))
            }
            None => tracing::error!("a listener has closed: {cause}"),
        }
    }

    fn lost(&mut self, position: usize, cause: &str, now: Duration) {
        let reservation = &mut self.reservations[position];
        reservation
            .held_since
            .take()
            .into_iter()
            .for_each(|began| reservation.request.backoff.ended(began, now, false));
        reservation.listener = None;
        reservation.request.failed(now, &mut self.random);
        if std::mem::replace(&mut reservation.last_failure, cause.to_owned()) != cause {
            tracing::warn!(relay = %reservation.address, "no place at the relay ({cause}); check that it is up, and relays for this device");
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
        reservation.attempts += 1;
        match swarm.listen_on(routes[(reservation.attempts - 1) % routes.len()].clone()) {
            Ok(id) => reservation.listener = Some(id),
            Err(error) => self.lost(position, &cause(&error), now),
        }
    }

    pub fn addresses(&self, swarm: &Swarm<Stack>) -> Vec<String> {
        let mut routes: Vec<&Multiaddr> = swarm
            .listeners()
            .filter(|route| !is_relayed(route))
            .collect();
        routes.sort_by_key(|route| route.to_vec());
        routes.extend(
            self.reservations
                .iter()
                .map(|reservation| &reservation.address.route),
        );
        routes
            .into_iter()
            .map(|route| format!("{route}/p2p/{}", self.device))
            .collect()
    }

    pub fn relays(&self) -> impl Iterator<Item = PeerId> + '_ {
        self.reservations
            .iter()
            .filter_map(|reservation| reservation.address.relay())
    }

    pub fn hurry(&mut self) {
        self.reservations
            .iter_mut()
            .for_each(|reservation| reservation.request.hurry());
    }

    pub fn next_due(&self) -> Option<Duration> {
        let opening = self.opening.values().filter_map(|opening| opening.due);
        opening
            .chain(
                self.reservations
                    .iter()
                    .filter_map(|reservation| reservation.request.due),
            )
            .min()
    }

    /// Reports the ports that have opened, and returns the relays to ask now.
    pub fn take_due(&mut self, now: Duration) -> Vec<(usize, Address)> {
        let opened = self
            .opening
            .extract_if(|_, opening| opening.due.is_some_and(|due| due <= now));
        opened.for_each(|(_, opening)| _ = opening.reply.send(Ok(opening.addresses)));
        let due = self
            .reservations
            .iter_mut()
            .enumerate()
            .filter_map(|(position, reservation)| {
                reservation
                    .request
                    .begin_if_due(now)
                    .then(|| (position, reservation.address.clone()))
            });
        due.collect()
    }
}
