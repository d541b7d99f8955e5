//! The node's places at relays.
//!
//! A *reservation* makes a relay pass on connections to this node. It is asked for until the relay
//! agrees, and again whenever it is lost. libp2p holds one for each relay, and a second request
//! ends the first. So however many addresses a relay is given by, it has one entry here, and they
//! are the routes by which it is dialled.
//!
//! ```text
//!   take_due ──▶ the event loop dials the relay ──▶ ask ──▶ on_granted
//!      ▲                       │                     │          │
//!      └──────── a wait ◀── on_unreachable       on_closed ◀────┘
//! ```
//!
//! A relay says when a reservation ends as a time of day, and libp2p plans the renewal by this
//! device's clock. If that is behind, the renewal comes too late and the place is lost unnoticed,
//! so we also renew by a timer of our own. If it is ahead, libp2p takes the reservation for ended.
//! Only the relay can prevent that, and ours does, by granting reservations that never end.

use std::collections::BTreeMap;
use std::time::Duration;

use libp2p::core::transport::ListenerId;
use libp2p::{Multiaddr, PeerId};
use pomodb::DeviceId;

use super::causes::Cause;
use super::listeners::with_device;
use super::retry::Retry;
use super::{Address, Reply};

/// A stock relay's reservation lasts an hour.
const RENEWAL_INTERVAL: Duration = Duration::from_secs(20 * 60);

#[derive(Default)]
struct Reservation {
    /// There is at least one. Each ends in `/p2p-circuit`.
    addresses: Vec<Address>,
    /// Set while the relay is being asked, or has agreed.
    listener: Option<ListenerId>,
    retry: Retry,
    held_since: Option<Duration>,
    renew_at: Option<Duration>,
    /// Keeps a failure that repeats from being logged again.
    last_failure: String,
    /// Those who wait for the relay to agree, each with the answer to get.
    replies: Vec<(Reply<Vec<String>>, String)>,
}

impl Reservation {
    fn on_lost(&mut self, cause: &Cause, now: Duration, random: &mut fastrand::Rng) {
        if let Some(began) = self.held_since.take() {
            let moved_commits = false;
            self.retry.backoff.ended(began, now, moved_commits);
        }
        self.listener = None;
        self.renew_at = None;
        self.retry.failed(now, random);
        if self.last_failure != cause.text {
            self.last_failure = cause.text.clone();
            let advice = if cause.is_clock {
                "set the clock that is wrong"
            } else {
                "check that it is up, and relays for this device"
            };
            tracing::warn!(
                relay = %self.addresses[0],
                "no place at the relay ({cause}); {advice}"
            );
        }
    }

    fn answer(&mut self) {
        for (reply, address) in self.replies.drain(..) {
            let _ = reply.send(Ok(vec![address]));
        }
    }
}

pub struct Reservations {
    device: DeviceId,
    by_relay: BTreeMap<PeerId, Reservation>,
    random: fastrand::Rng,
}

impl Reservations {
    pub fn new(device: DeviceId, random: fastrand::Rng) -> Reservations {
        Reservations {
            device,
            by_relay: BTreeMap::new(),
            random,
        }
    }

    /// Adds an address at `relay`. `reply` gets it once the relay has agreed, by whatever route.
    pub fn add(&mut self, relay: PeerId, address: Address, reply: Reply<Vec<String>>) {
        let reservation = self.by_relay.entry(relay).or_default();
        // The relay knows only its own side of any NAT, so the address that we were given is better
        // than those that it gives.
        let reachable = with_device(&address.route, self.device);
        reservation.replies.push((reply, reachable));
        let mut known = reservation.addresses.iter();
        if !known.any(|known| known.route == address.route) {
            reservation.addresses.push(address);
        }
        if reservation.held_since.is_some() {
            reservation.answer();
        } else if reservation.listener.is_none() {
            // A dial that is under way may have only dead routes.
            reservation.retry = Retry::default();
        }
    }

    /// Asks a relay that has been reached, unless it has been asked or is not to be. `listen` makes
    /// the request.
    pub fn ask(
        &mut self,
        relay: PeerId,
        now: Duration,
        listen: impl FnOnce(Multiaddr) -> Result<ListenerId, Cause>,
    ) {
        let Some(reservation) = self.by_relay.get_mut(&relay) else {
            return;
        };
        if reservation.listener.is_some() || reservation.retry.due.is_some() {
            return;
        }
        match listen(reservation.addresses[0].route.clone()) {
            Ok(id) => reservation.listener = Some(id),
            Err(cause) => reservation.on_lost(&cause, now, &mut self.random),
        }
    }

    pub fn on_unreachable(&mut self, relay: PeerId, cause: &Cause, now: Duration) {
        // The dial may have been for a circuit, while the reservation was not waiting for one.
        if let Some(reservation) = self.by_relay.get_mut(&relay)
            && reservation.listener.is_none()
            && reservation.retry.due.is_none()
        {
            reservation.on_lost(cause, now, &mut self.random);
        }
    }

    pub fn on_granted(&mut self, id: ListenerId, now: Duration) {
        let Some(reservation) = with_listener(&mut self.by_relay, id) else {
            return;
        };
        if reservation.held_since.is_none() {
            tracing::info!(relay = %reservation.addresses[0], "reachable through a relay");
            reservation.held_since = Some(now);
            reservation.last_failure = String::new();
        }
        reservation.renew_at = Some(now + RENEWAL_INTERVAL);
        reservation.answer();
    }

    /// A listener that a renewal has replaced closes too, which means nothing.
    pub fn on_closed(&mut self, id: ListenerId, cause: &Cause, now: Duration) {
        if let Some(reservation) = with_listener(&mut self.by_relay, id) {
            reservation.on_lost(cause, now, &mut self.random);
        }
    }

    /// The addresses at relays, even ones that are not held just now.
    pub fn addresses(&self) -> impl Iterator<Item = String> + '_ {
        self.by_relay
            .values()
            .flat_map(|reservation| &reservation.addresses)
            .map(|address| with_device(&address.route, self.device))
    }

    pub fn relays(&self) -> impl Iterator<Item = PeerId> + '_ {
        self.by_relay.keys().copied()
    }

    /// Cuts short every wait to ask a relay.
    pub fn reset_retries(&mut self) {
        for reservation in self.by_relay.values_mut() {
            reservation.retry.reset();
        }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.by_relay
            .values()
            .filter_map(|reservation| reservation.retry.due.or(reservation.renew_at))
            .min()
    }

    /// The relays to reach and to ask now, for a new place or a renewal, each with its addresses.
    pub fn take_due(&mut self, now: Duration) -> Vec<(PeerId, Vec<Address>)> {
        let mut due = Vec::new();
        for (relay, reservation) in &mut self.by_relay {
            let is_renewal = reservation.renew_at.take_if(|at| *at <= now).is_some();
            if is_renewal || reservation.retry.begin_if_due(now) {
                // libp2p keeps the old listener until the new one has taken its place.
                reservation.listener = None;
                due.push((*relay, reservation.addresses.clone()));
            }
        }
        due
    }
}

fn with_listener(
    by_relay: &mut BTreeMap<PeerId, Reservation>,
    id: ListenerId,
) -> Option<&mut Reservation> {
    by_relay
        .values_mut()
        .find(|reservation| reservation.listener == Some(id))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::node::Task;

    #[test]
    fn a_place_is_renewed_within_the_hour_whatever_the_time_of_day() {
        let device = pomodb::Replica::in_memory().unwrap().device();
        let mut reservations = Reservations::new(device, fastrand::Rng::with_seed(1));
        let relay = PeerId::random();
        let route = format!("/ip4/127.0.0.1/tcp/1/p2p/{relay}/p2p-circuit");
        let address = Address::split(route.parse().unwrap());
        reservations.add(relay, address, Task::new().1);

        let mut now = Duration::ZERO;
        let mut replaced = None;
        for _ in 0..5 {
            assert_eq!(reservations.take_due(now).len(), 1);
            let listener = ListenerId::next();
            reservations.ask(relay, now, |_| Ok(listener));
            if let Some(old) = replaced.replace(listener) {
                reservations.on_closed(old, &Cause::new("it was replaced"), now);
            }
            reservations.on_granted(listener, now);
            let due = reservations.next_due().unwrap();
            assert!((60..3600).contains(&(due - now).as_secs()), "{due:?}");
            now = due;
        }
        assert_eq!(
            reservations.by_relay[&relay].held_since,
            Some(Duration::ZERO)
        );
    }
}
