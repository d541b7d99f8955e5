//! The libp2p side of the protocol: one stream for each session, opened by the side that dialled.
//!
//! The stock request-response codec caps sizes and times, and cannot send both ways at once, so
//! this hands over the raw stream.
//!
//! libp2p splits a protocol in two: one *behaviour* for the swarm, and a *handler* for each
//! connection. Both halves here are only queues:
//!
//! ```text
//!   event loop ── Request ──────▶ Opener ──▶ Handler ──▶ libp2p negotiates a stream
//!   event loop ◀─ StreamEvent ─── Opener ◀── Handler ◀── the stream, or why there is none
//! ```

use std::collections::VecDeque;
use std::io;
use std::task::{Context, Poll};
use std::time::Duration;

use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::core::upgrade::ReadyUpgrade;
use libp2p::swarm::handler::{
    ConnectionEvent, DialUpgradeError, FullyNegotiatedInbound, FullyNegotiatedOutbound,
};
use libp2p::swarm::{
    ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId, FromSwarm,
    NetworkBehaviour, NotifyHandler, StreamUpgradeError, SubstreamProtocol, THandlerInEvent,
    ToSwarm,
};
use libp2p::{Multiaddr, PeerId, Stream, StreamProtocol};

const SYNC_PROTOCOL: StreamProtocol = StreamProtocol::new("/pomodb/sync/1");
/// Nobody speaks this, so any libp2p peer refuses it, and thereby shows that it is there.
const PROBE_PROTOCOL: StreamProtocol = StreamProtocol::new("/pomodb/knock");
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// Opens a stream for a session.
    Open,
    /// Asks only for a sign of life.
    Probe,
    /// Does nothing but have libp2p poll the connection.
    Wake,
}

/// How the negotiation of a stream ended.
#[derive(Debug)]
pub enum Negotiation {
    Inbound(Stream),
    Outbound(Stream),
    /// The peer does not speak this version of the protocol.
    Refused,
    /// A probe has had its sign of life.
    Alive,
    Unanswered,
    /// The stream or its connection broke.
    Broken(io::Error),
}

#[derive(Debug)]
pub struct StreamEvent {
    pub connection: ConnectionId,
    pub outcome: Negotiation,
}

#[derive(Debug, Default)]
pub struct Opener {
    queue: VecDeque<ToSwarm<StreamEvent, Request>>,
}

impl Opener {
    pub fn request(&mut self, peer_id: PeerId, connection: ConnectionId, event: Request) {
        self.queue.push_back(ToSwarm::NotifyHandler {
            peer_id,
            handler: NotifyHandler::One(connection),
            event,
        });
    }
}

impl NetworkBehaviour for Opener {
    type ConnectionHandler = Handler;
    type ToSwarm = StreamEvent;

    fn handle_established_inbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(Handler::default())
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(Handler::default())
    }

    fn on_swarm_event(&mut self, _: FromSwarm<'_>) {}

    fn on_connection_handler_event(
        &mut self,
        _: PeerId,
        connection: ConnectionId,
        outcome: Negotiation,
    ) {
        let event = StreamEvent {
            connection,
            outcome,
        };
        self.queue.push_back(ToSwarm::GenerateEvent(event));
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Self::ToSwarm, THandlerInEvent<Self>>> {
        match self.queue.pop_front() {
            Some(event) => Poll::Ready(event),
            None => Poll::Pending,
        }
    }
}

#[derive(Debug, Default)]
pub struct Handler {
    requests: VecDeque<Request>,
    outcomes: VecDeque<Negotiation>,
}

type Upgrade = ReadyUpgrade<StreamProtocol>;

impl ConnectionHandler for Handler {
    type FromBehaviour = Request;
    type ToBehaviour = Negotiation;
    type InboundProtocol = Upgrade;
    type OutboundProtocol = Upgrade;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Request;

    fn listen_protocol(&self) -> SubstreamProtocol<Upgrade> {
        SubstreamProtocol::new(ReadyUpgrade::new(SYNC_PROTOCOL), ()).with_timeout(ANSWER_TIMEOUT)
    }

    fn poll(
        &mut self,
        _: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Upgrade, Request, Negotiation>> {
        if let Some(request) = self.requests.pop_front() {
            let upgrade = ReadyUpgrade::new(if request == Request::Open {
                SYNC_PROTOCOL
            } else {
                PROBE_PROTOCOL
            });
            let protocol = SubstreamProtocol::new(upgrade, request).with_timeout(ANSWER_TIMEOUT);
            return Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol });
        }
        match self.outcomes.pop_front() {
            Some(outcome) => Poll::Ready(ConnectionHandlerEvent::NotifyBehaviour(outcome)),
            None => Poll::Pending,
        }
    }

    fn on_behaviour_event(&mut self, request: Request) {
        if request != Request::Wake {
            self.requests.push_back(request);
        }
    }

    fn on_connection_event(&mut self, event: ConnectionEvent<'_, Upgrade, Upgrade, (), Request>) {
        let outcome = match event {
            ConnectionEvent::FullyNegotiatedInbound(FullyNegotiatedInbound {
                protocol, ..
            }) => Negotiation::Inbound(protocol),
            ConnectionEvent::FullyNegotiatedOutbound(FullyNegotiatedOutbound {
                protocol,
                info: Request::Open,
            }) => Negotiation::Outbound(protocol),
            ConnectionEvent::DialUpgradeError(DialUpgradeError { error, info }) => {
                match (error, info) {
                    (StreamUpgradeError::NegotiationFailed, Request::Probe) => Negotiation::Alive,
                    (StreamUpgradeError::NegotiationFailed, Request::Open) => Negotiation::Refused,
                    (StreamUpgradeError::Io(error), _) => Negotiation::Broken(error),
                    _ => Negotiation::Unanswered,
                }
            }
            _ => return,
        };
        self.outcomes.push_back(outcome);
    }
}
