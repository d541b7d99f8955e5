//! What each of libp2p's events leads to.

use libp2p::swarm::{ConnectionError, SwarmEvent};

use super::Network;
use crate::node::address::is_relayed;
use crate::node::causes::{Cause, root_cause};
use crate::node::stack::StackEvent;

impl Network {
    pub(super) fn on_swarm_event(&mut self, event: SwarmEvent<StackEvent>) {
        let now = self.now();
        match event {
            SwarmEvent::NewListenAddr {
                listener_id,
                address,
            } => {
                // A relay grants no reservation until it has an address to name in it.
                if self.serves_relay && !is_relayed(&address) {
                    self.swarm.add_external_address(address.clone());
                }
                let network_changed = self.listeners.on_address(listener_id, &address, now);
                if network_changed {
                    self.reconnect();
                }
            }
            // An interface has gone, and may have taken connections with it.
            SwarmEvent::ExpiredListenAddr { address, .. } if !is_relayed(&address) => {
                self.swarm.remove_external_address(&address);
                self.reconnect();
            }
            SwarmEvent::ListenerClosed {
                listener_id,
                reason,
                ..
            } => {
                self.listeners.on_closed(listener_id, reason, now);
            }
            SwarmEvent::ListenerError { error, .. } => tracing::warn!("a listener failed: {error}"),
            SwarmEvent::IncomingConnectionError {
                send_back_addr,
                error,
                ..
            } => {
                tracing::debug!(
                    address = %send_back_addr,
                    "a connection was not accepted: {}",
                    root_cause(&error)
                );
            }
            SwarmEvent::ConnectionEstablished {
                peer_id,
                connection_id,
                endpoint,
                ..
            } => {
                self.on_connected(peer_id, connection_id, &endpoint);
            }
            SwarmEvent::OutgoingConnectionError {
                connection_id,
                error,
                ..
            } => {
                self.on_attempt_failed(connection_id, error.into());
            }
            // This concerns only a dial that has no stream yet. A driver notices by itself.
            SwarmEvent::ConnectionClosed {
                connection_id,
                cause,
                ..
            } => {
                self.connections.remove(&connection_id);
                let mut failure = Cause::new("it closed the connection");
                if let Some(ConnectionError::IO(error)) = cause {
                    failure.source = Cause::from(error).source;
                }
                self.on_attempt_failed(connection_id, failure);
            }
            SwarmEvent::Behaviour(StackEvent::Opener(event)) => {
                self.on_negotiated(event.connection, event.outcome);
            }
            #[cfg(feature = "mdns")]
            SwarmEvent::Behaviour(StackEvent::Mdns(event)) => self.on_mdns_event(event),
            _ => {}
        }
    }

    #[cfg(feature = "mdns")]
    fn on_mdns_event(&mut self, event: libp2p::mdns::Event) {
        use libp2p::mdns::Event;

        use crate::node::Address;

        let address = |peer, route| Address {
            peer: Some(peer),
            ..Address::split(route)
        };
        match event {
            Event::Discovered(found) => {
                for (peer, route) in found {
                    self.targets.discover(address(peer, route));
                }
            }
            Event::Expired(gone) => {
                for (peer, route) in gone {
                    self.targets.expire(&address(peer, route));
                }
            }
        }
        self.update_pauses();
    }
}
