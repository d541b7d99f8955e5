//! The libp2p side of the protocol: one stream for each session, opened by the side that dialled.
//!
//! The stock request-response codec caps sizes and times, and cannot send both ways at once, so
//! this hands over the raw stream.

use std::collections::VecDeque;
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

const PROTOCOL: StreamProtocol = StreamProtocol::new("/pomodb/sync/1");
/// Nobody speaks this, so any libp2p peer refuses it, and thereby shows that it is there.
const KNOCK: StreamProtocol = StreamProtocol::new("/pomodb/knock");
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    Open,
    Knock,
}

#[derive(Debug)]
pub enum Opened {
    Inbound(Stream),
    Outbound(Stream),
    /// The peer does not speak this version of the protocol.
    Refused,
    Unanswered,
}

#[derive(Debug, Default)]
pub struct Streams {
    queue: VecDeque<ToSwarm<(PeerId, ConnectionId, Opened), Request>>,
}

impl Streams {
    pub fn request(&mut self, peer_id: PeerId, connection: ConnectionId, event: Request) {
        self.queue.push_back(ToSwarm::NotifyHandler {
            peer_id,
            handler: NotifyHandler::One(connection),
            event,
        });
    }
}

impl NetworkBehaviour for Streams {
    type ConnectionHandler = Handler;
    type ToSwarm = (PeerId, ConnectionId, Opened);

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
        peer: PeerId,
        connection: ConnectionId,
        opened: Opened,
    ) {
        self.queue
            .push_back(ToSwarm::GenerateEvent((peer, connection, opened)));
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Self::ToSwarm, THandlerInEvent<Self>>> {
        self.queue.pop_front().map_or(Poll::Pending, Poll::Ready)
    }
}

#[derive(Debug, Default)]
pub struct Handler {
    requests: VecDeque<Request>,
    opened: VecDeque<Opened>,
}

type Upgrade = ReadyUpgrade<StreamProtocol>;

impl ConnectionHandler for Handler {
    type FromBehaviour = Request;
    type ToBehaviour = Opened;
    type InboundProtocol = Upgrade;
    type OutboundProtocol = Upgrade;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Request;

    fn listen_protocol(&self) -> SubstreamProtocol<Upgrade> {
        SubstreamProtocol::new(ReadyUpgrade::new(PROTOCOL), ()).with_timeout(ANSWER_TIMEOUT)
    }

    fn poll(
        &mut self,
        _: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Upgrade, Request, Opened>> {
        if let Some(request) = self.requests.pop_front() {
            let upgrade = ReadyUpgrade::new(if request == Request::Open {
                PROTOCOL
            } else {
                KNOCK
            });
            let protocol = SubstreamProtocol::new(upgrade, request).with_timeout(ANSWER_TIMEOUT);
            return Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol });
        }
        self.opened.pop_front().map_or(Poll::Pending, |opened| {
            Poll::Ready(ConnectionHandlerEvent::NotifyBehaviour(opened))
        })
    }

    fn on_behaviour_event(&mut self, request: Request) {
        self.requests.push_back(request);
    }

    fn on_connection_event(&mut self, event: ConnectionEvent<'_, Upgrade, Upgrade, (), Request>) {
        self.opened.push_back(match event {
            ConnectionEvent::FullyNegotiatedInbound(FullyNegotiatedInbound {
                protocol, ..
            }) => Opened::Inbound(protocol),
            ConnectionEvent::FullyNegotiatedOutbound(FullyNegotiatedOutbound {
                protocol,
                info: Request::Open,
            }) => Opened::Outbound(protocol),
            ConnectionEvent::DialUpgradeError(DialUpgradeError { error, info }) => {
                match (error, info) {
                    (StreamUpgradeError::NegotiationFailed, Request::Knock) => return,
                    (StreamUpgradeError::NegotiationFailed, Request::Open) => Opened::Refused,
                    _ => Opened::Unanswered,
                }
            }
            _ => return,
        });
    }
}
