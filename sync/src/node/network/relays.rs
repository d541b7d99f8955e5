//! The connections between relays and the devices that use them, seen from both ends.
//!
//! A node dials each relay that it needs, for a reservation or for a circuit, like any other
//! device: by all its routes at once. One connection then serves both.
//!
//! Such a connection can be silent for hours, so neither end would notice its death. Each *probes*
//! it, and closes it if there is no answer. The device then dials all the routes again. The relay
//! stops handing circuits to a *guest*, a device with a reservation, that is no longer there.

use std::sync::Arc;
use std::time::Duration;

use libp2p::swarm::ConnectionId;
use libp2p::{Multiaddr, PeerId};

use super::{Command, Connection, Network};
use crate::node::address::through_relay;
use crate::node::causes::Cause;
use crate::node::circuits::Reach;
use crate::node::dials::{Aim, Dial, resolve_all};
use crate::node::opener::Request;
use crate::node::{Address, RelayFor, stack};

/// How often a device probes the relays at which it has a place.
const RELAY_PROBE_INTERVAL: Duration = Duration::from_secs(25);
/// How often a relay probes its guests. That only frees the room of those that never come back.
const GUEST_PROBE_INTERVAL: Duration = Duration::from_secs(600);

/// Using relays.
impl Network {
    /// Sees to a connection to a relay, for which reservations and circuits then wait.
    pub(super) fn reach_relay(&mut self, relay: PeerId, mut routes: Vec<Multiaddr>) {
        if self.is_reached(relay) {
            // The need for it may come from its death, which ended a circuit.
            self.probe(relay);
            self.on_relay_reached(relay);
            return;
        }
        self.relays.set(relay, Reach::Dialling);
        for dial in self.dials.values().filter(|dial| dial.is_to_relay(relay)) {
            routes.retain(|route| !dial.has_route(route));
        }
        if let Some(first) = routes.first() {
            let address = Address {
                route: first.clone(),
                peer: Some(relay),
            };
            self.attempt(Dial::new(Aim::Relay(relay), address, routes));
        }
    }

    /// A connection whose dial is not over does not count, since the other end may yet refuse it.
    fn is_reached(&self, relay: PeerId) -> bool {
        self.direct_connections(relay)
            .any(|id| !self.dials.contains_key(&id))
    }

    pub(super) fn on_relay_reached(&mut self, relay: PeerId) {
        self.relays.set(relay, Reach::Reached);
        let now = self.now();
        let listen = |route| self.swarm.listen_on(route).map_err(Cause::from);
        self.reservations.ask(relay, now, listen);
    }

    pub(super) fn on_relay_dial_failed(&mut self, relay: PeerId, cause: Cause) {
        if self.is_reached(relay) {
            self.on_relay_reached(relay);
        } else if !self.dials.values().any(|dial| dial.is_to_relay(relay)) {
            self.reservations.on_unreachable(relay, &cause, self.now());
            self.relays.set(relay, Reach::Failed(Arc::new(cause)));
        }
    }

    /// libp2p's client hands over one circuit each time that its connection is polled, and forgets
    /// to ask for the next time. Over QUIC, those that came together would wait for other traffic.
    pub(super) fn on_incoming_circuit(&mut self) {
        let relays: Vec<PeerId> = self.reservations.relays().collect();
        let opener = &mut self.swarm.behaviour_mut().opener;
        for (id, connection) in &self.connections {
            if relays.contains(&connection.peer) {
                opener.request(connection.peer, *id, Request::Wake);
            }
        }
    }

    pub(super) fn next_relay_due(&self) -> Option<Duration> {
        let has_relay = self.reservations.relays().next().is_some();
        let timers = [
            self.reservations.next_due(),
            has_relay.then_some(self.probe_relays_at),
            (!self.guests.is_empty()).then_some(self.probe_guests_at),
        ];
        timers.into_iter().flatten().min()
    }

    pub(super) fn on_relay_timer(&mut self, now: Duration) {
        for (relay, addresses) in self.reservations.take_due(now) {
            self.spawn(async move {
                let circuits = resolve_all(&addresses).await;
                let routes = circuits.iter().filter_map(through_relay);
                Command::RelayResolved(relay, routes.map(|(_, route)| route).collect())
            });
        }
        let mut peers = Vec::new();
        if self.probe_relays_at <= now {
            self.probe_relays_at = now + RELAY_PROBE_INTERVAL;
            peers.extend(self.reservations.relays());
        }
        if self.probe_guests_at <= now {
            self.probe_guests_at = now + GUEST_PROBE_INTERVAL;
            peers.extend(&self.guests);
        }
        for peer in peers {
            self.probe(peer);
        }
    }
}

/// Being a relay.
impl Network {
    #[cfg(feature = "relay")]
    pub(super) fn on_guest(&mut self, guest: PeerId) {
        self.guests.insert(guest);
        // A guest that comes back by another route has left a dead connection behind, which libp2p
        // may go on choosing for circuits. But the other may also lead to a copy of its replica.
        if self.direct_connections(guest).count() > 1 {
            self.probe(guest);
        }
    }

    /// A reservation never ends by itself, so a guest that is no longer a member is sent away.
    pub(super) fn dismiss_former_members(&mut self) {
        if self.relay_for != Some(RelayFor::Members) {
            return;
        }
        let is_former = |guest: &PeerId| !stack::is_member(*guest, self.spaces.values());
        for guest in self.guests.extract_if(is_former) {
            let _ = self.swarm.disconnect_peer_id(guest);
        }
    }
}

/// Both.
impl Network {
    fn direct_connections(&self, peer: PeerId) -> impl Iterator<Item = ConnectionId> + '_ {
        self.connections
            .iter()
            .filter(move |(_, connection)| connection.peer == peer && !connection.is_relayed)
            .map(|(id, _)| *id)
    }

    fn probe(&mut self, peer: PeerId) {
        let ids: Vec<ConnectionId> = self.direct_connections(peer).collect();
        for id in ids {
            self.probe_connection(id);
        }
    }

    pub(super) fn probe_connection(&mut self, id: ConnectionId) {
        if let Some(connection) = self.connections.get_mut(&id)
            && !connection.is_being_probed
        {
            connection.is_being_probed = true;
            let opener = &mut self.swarm.behaviour_mut().opener;
            opener.request(connection.peer, id, Request::Probe);
        }
    }

    /// Closes a connection that no session needs any more. If a reservation or circuits may be
    /// using it, it is only probed, and libp2p closes it once it is unused.
    pub(super) fn release(&mut self, id: ConnectionId) {
        let may_serve_relaying = |connection: &Connection| {
            !connection.is_relayed
                && (self.relay_for.is_some() || self.relays.contains(connection.peer))
        };
        if self.connections.get(&id).is_some_and(may_serve_relaying) {
            self.probe_connection(id);
        } else {
            self.swarm.close_connection(id);
        }
    }

    pub(super) fn on_disconnected(&mut self, id: ConnectionId) {
        if let Some(Connection { peer, .. }) = self.connections.remove(&id)
            && self.guests.contains(&peer)
            && self.direct_connections(peer).next().is_none()
        {
            self.guests.remove(&peer);
        }
    }
}
