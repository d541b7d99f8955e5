//! From a dial to an open stream, and what follows a failure.
//!
//! ```text
//!   start_dial ─▶ attempt ─▶ on_connected ─▶ on_negotiated ─▶ start_session
//!                  │   ▲          │               │
//!    no route left │   └──── on_attempt_failed ◀──┘
//!                  ▼
//!               give_up      fails a single sync, or plans a target's next dial
//! ```
//!
//! A dial is not over when it has a connection, since what answers there may not be PomoDB. It
//! stays in `dials` until it has a stream. A dial to a relay needs none, and ends when the relay
//! has answered a probe.

use libp2p::PeerId;
use libp2p::core::ConnectedPoint;
use libp2p::swarm::{ConnectionId, DialError};
use pomodb_core::Error;

use super::{Command, Connection, Network};
use crate::node::Address;
use crate::node::causes::Cause;
use crate::node::dials::{self, Aim, Dial, Purpose};
use crate::node::opener::{Negotiation, Request};
use crate::node::sync_streams::SyncStream;
use crate::node::targets::TargetKey;

/// Each side of a hole-punched connection may open one, while an earlier one is ending.
const MOST_STREAMS_PER_CONNECTION: usize = 4;

impl Network {
    /// Looks up the addresses' names. The dial then comes back to the loop for its first attempt.
    pub(super) fn start_dial(&self, purpose: Purpose, addresses: Vec<Address>) {
        self.spawn(
            async move { Command::Resolved(Box::new(Dial::resolve(purpose, addresses).await)) },
        );
    }

    /// Makes the dial's next attempt.
    pub(super) fn attempt(&mut self, mut dial: Dial) {
        while let Some(attempt) = dial.next_attempt() {
            for (relay, routes) in dial.relays() {
                self.reach_relay(relay, routes);
            }
            let connection = attempt.connection_id();
            match self.swarm.dial(attempt) {
                Ok(()) => {
                    self.dials.insert(connection, dial);
                    return;
                }
                Err(error) => dial.on_failure(error.into()),
            }
        }
        match dial.aim {
            Aim::Session(purpose) => {
                self.give_up(purpose, dials::failure(&dial.address, dial.cause));
            }
            Aim::Relay(relay) => self.on_relay_dial_failed(relay, dial.cause),
        }
    }

    pub(super) fn on_dial_error(&mut self, connection: ConnectionId, error: DialError) {
        // libp2p ends a race at the first answer, even if that is another device's.
        if let DialError::WrongPeerId { address, .. } = &error
            && let Some(dial) = self.dials.get_mut(&connection)
        {
            dial.on_winner(&Address::split(address.clone()).route);
        }
        self.on_attempt_failed(connection, error.into());
    }

    /// Goes on with the dial that was waiting for this connection, if there is one.
    pub(super) fn on_attempt_failed(&mut self, connection: ConnectionId, failure: Cause) {
        let Some(mut dial) = self.dials.remove(&connection) else {
            return;
        };
        // A circuit's failure only repeats that of the dial to its relay.
        if failure.is_clock && dial.relays().is_empty() {
            self.warn_of_clock(&failure.text);
        }
        dial.on_failure(failure);
        self.attempt(dial);
    }

    pub(super) fn give_up(&mut self, purpose: Purpose, error: Error) {
        match purpose {
            Purpose::Once { done, .. } => done(Err(error)),
            Purpose::Target(key) => {
                self.record_failure(&self.targets.peer_key(&key), &error);
                self.dial_later(&key);
            }
            // The relayed session carries on.
            Purpose::DirectUpgrade(_) => {}
        }
    }

    /// Plans a target's next dial.
    pub(super) fn dial_later(&mut self, key: &TargetKey) {
        // A relayed stream ends when a direct one replaces it, and that needs no dial.
        if self.streams.has_stream_to(key) {
            return;
        }
        let now = self.now();
        if let Some(target) = self.targets.get_mut(key) {
            target.retry.failed(now, &mut self.random);
        }
    }

    /// Notes a new connection, and asks for a stream on it if this side is to open one.
    pub(super) fn on_connected(
        &mut self,
        peer: PeerId,
        id: ConnectionId,
        endpoint: &ConnectedPoint,
    ) {
        let is_relayed = endpoint.is_relayed();
        let route = match endpoint {
            // For a peer that came through a relay, only our own address there names the relay.
            ConnectedPoint::Listener { local_addr, .. } if is_relayed => local_addr,
            _ => endpoint.get_remote_address(),
        };
        let address = Address::split(route.clone());
        let connection = Connection {
            peer,
            route: address.route.clone(),
            is_relayed,
            is_being_probed: false,
        };
        self.connections.insert(id, connection);

        // Hole punching makes direct connections that no dial of ours asked for. If a target is
        // reached through a relay, a session is started on this one, and will replace the other.
        if !is_relayed
            && !self.dials.contains_key(&id)
            && let Some(key) = self.relayed_target(peer)
        {
            let aim = Aim::Session(Purpose::DirectUpgrade(key));
            let dial = Dial::new(aim, address.clone(), Vec::new());
            self.dials.insert(id, dial);
        }
        let Some(dial) = self.dials.get_mut(&id) else {
            return;
        };
        dial.on_winner(&address.route);
        match dial.aim {
            Aim::Session(_) => {
                let opener = &mut self.swarm.behaviour_mut().opener;
                opener.request(peer, id, Request::Open);
            }
            Aim::Relay(_) => self.probe_connection(id),
        }
    }

    /// A target for which this node has a session with `peer` through a relay.
    fn relayed_target(&self, peer: PeerId) -> Option<TargetKey> {
        self.streams
            .running()
            .filter(|stream| stream.peer == peer && stream.is_relayed)
            .find_map(SyncStream::target)
            .cloned()
    }

    /// Starts a session on a new stream. One that is not wanted is dropped, which closes it.
    pub(super) fn on_negotiated(&mut self, connection: ConnectionId, outcome: Negotiation) {
        match outcome {
            Negotiation::Inbound(stream) => {
                if self.streams.count_on(connection) < MOST_STREAMS_PER_CONNECTION {
                    self.start_session(connection, stream, None);
                }
            }
            Negotiation::Outbound(stream) => {
                if let Some(dial) = self.dials.remove(&connection)
                    && let Aim::Session(purpose) = dial.aim
                {
                    self.start_session(connection, stream, Some(purpose));
                }
            }
            Negotiation::Alive => self.on_alive(connection),
            Negotiation::Refused => {
                let failure = "it does not speak this version of PomoDB's protocol";
                self.abandon(connection, Cause::new(failure));
            }
            Negotiation::Unanswered => self.abandon(connection, Cause::new("it did not answer")),
            Negotiation::Broken(error) => self.abandon(connection, Cause::of_closing(error)),
        }
    }

    fn on_alive(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get_mut(&id) else {
            return;
        };
        connection.is_being_probed = false;
        let peer = connection.peer;
        if self
            .dials
            .get(&id)
            .is_some_and(|dial| dial.is_to_relay(peer))
        {
            self.dials.remove(&id);
            self.on_relay_reached(peer);
        }
    }

    fn abandon(&mut self, connection: ConnectionId, failure: Cause) {
        if let Some(Connection { peer, route, .. }) = self.connections.get(&connection)
            && self.guests.contains(peer)
        {
            tracing::info!(%peer, address = %route, "a device with a place here no longer answers");
        }
        self.swarm.close_connection(connection);
        // Closing takes a moment, in which the connection must not pass for a way to a relay.
        self.on_disconnected(connection);
        self.on_attempt_failed(connection, failure);
    }
}
