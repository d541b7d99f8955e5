//! What each of libp2p's events leads to.

use libp2p::swarm::{ConnectionError, SwarmEvent};

use super::Network;
use crate::node::address::is_relayed;
use crate::node::causes::{CLOSED, Cause, root_cause};
use crate::node::clock;
use crate::node::stack::StackEvent;

impl Network {
    pub(super) fn on_swarm_event(&mut self, event: SwarmEvent<StackEvent>) {
        let now = self.now();
        match event {
            SwarmEvent::NewListenAddr { listener_id, .. }
                if !self.listeners.is_port(listener_id) =>
            {
                self.reservations.on_granted(listener_id, now);
            }
            SwarmEvent::NewListenAddr {
                listener_id,
                address,
            } => {
                // A relay grants no reservation until it has an address to name in it.
                if self.relay_for.is_some() {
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
                let cause = match reason {
                    Ok(()) => Cause::new("the connection closed"),
                    Err(error) => error.into(),
                };
                if self.listeners.is_port(listener_id) {
                    self.listeners.on_closed(listener_id, cause);
                } else {
                    self.reservations.on_closed(listener_id, &cause, now);
                }
            }
            SwarmEvent::ListenerError { error, .. } => tracing::warn!("a listener failed: {error}"),
            SwarmEvent::IncomingConnection { local_addr, .. } if is_relayed(&local_addr) => {
                self.on_incoming_circuit();
            }
            SwarmEvent::IncomingConnectionError {
                local_addr,
                send_back_addr,
                error,
                ..
            } => {
                if is_relayed(&local_addr) {
                    self.on_incoming_circuit();
                }
                let cause = root_cause(&error);
                tracing::debug!(
                    address = %send_back_addr,
                    "a connection was not accepted: {cause}"
                );
                if let Some(fault) = clock::explain(&cause) {
                    self.warn_of_clock(fault);
                }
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
                self.on_dial_error(connection_id, error);
            }
            // This concerns only a dial that has no stream yet. A driver notices by itself.
            SwarmEvent::ConnectionClosed {
                connection_id,
                cause,
                ..
            } => {
                self.on_disconnected(connection_id);
                let failure = match cause {
                    Some(ConnectionError::IO(error)) => Cause::of_closing(error),
                    _ => Cause::new(CLOSED),
                };
                self.on_attempt_failed(connection_id, failure);
            }
            SwarmEvent::Behaviour(StackEvent::Opener(event)) => {
                self.on_negotiated(event.connection, event.outcome);
            }
            #[cfg(feature = "mdns")]
            SwarmEvent::Behaviour(StackEvent::MdnsIpv4(event) | StackEvent::MdnsIpv6(event)) => {
                self.on_mdns_event(event);
            }
            #[cfg(feature = "relay")]
            SwarmEvent::Behaviour(StackEvent::RelayServer(
                libp2p::relay::Event::ReservationReqAccepted { src_peer_id, .. },
            )) => self.on_guest(src_peer_id),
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
