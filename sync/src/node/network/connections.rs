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
//! stays in `dials` until it has a stream.

use std::collections::VecDeque;

use libp2p::PeerId;
use libp2p::core::ConnectedPoint;
use libp2p::swarm::ConnectionId;
use pomodb_core::Error;

use super::{Command, Connection, Network};
use crate::node::Address;
use crate::node::causes::Cause;
use crate::node::dials::{Dial, Purpose};
use crate::node::opener::{Negotiation, Request};
use crate::node::sync_streams::SyncStream;
use crate::node::targets::TargetKey;

/// Each side of a hole-punched connection may open one, while an earlier one is ending.
const MOST_STREAMS_PER_CONNECTION: usize = 4;

impl Network {
    /// Looks up the addresses' names. The dial then comes back to the loop for its first attempt.
    pub(super) fn start_dial(&self, purpose: Purpose, addresses: Vec<Address>) {
        self.spawn(async move { Command::Resolved(Dial::resolve(purpose, addresses).await) });
    }

    /// Makes the dial's next attempt. `last_failure` says how the one before went.
    pub(super) fn attempt(&mut self, mut dial: Dial, mut last_failure: Cause) {
        while let Some(attempt) = dial.next_attempt() {
            let connection = attempt.connection_id();
            match self.swarm.dial(attempt) {
                Ok(()) => {
                    self.dials.insert(connection, dial);
                    return;
                }
                Err(error) => last_failure = error.into(),
            }
        }
        let error = dial.failure(last_failure);
        self.give_up(dial.purpose, error);
    }

    /// Goes on with the dial that was waiting for this connection, if there is one.
    pub(super) fn on_attempt_failed(&mut self, connection: ConnectionId, failure: Cause) {
        if let Some(dial) = self.dials.remove(&connection) {
            self.attempt(dial, failure);
        }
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
        };
        self.connections.insert(id, connection);

        // Hole punching makes direct connections that no dial of ours asked for. If a target is
        // reached through a relay, a session is started on this one, and will replace the other.
        if !is_relayed
            && !self.dials.contains_key(&id)
            && let Some(key) = self.relayed_target(peer)
        {
            let dial = Dial {
                purpose: Purpose::DirectUpgrade(key),
                address,
                routes: VecDeque::new(),
            };
            self.dials.insert(id, dial);
        }
        if self.dials.contains_key(&id) {
            let opener = &mut self.swarm.behaviour_mut().opener;
            opener.request(peer, id, Request::Open);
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
                if let Some(dial) = self.dials.remove(&connection) {
                    self.start_session(connection, stream, Some(dial.purpose));
                }
            }
            Negotiation::Refused => {
                let failure = "it does not speak this version of PomoDB's protocol";
                self.abandon(connection, failure);
            }
            Negotiation::Unanswered => self.abandon(connection, "it did not answer"),
        }
    }

    fn abandon(&mut self, connection: ConnectionId, failure: &str) {
        self.swarm.close_connection(connection);
        self.on_attempt_failed(connection, Cause::new(failure));
    }
}
