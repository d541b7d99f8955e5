//! Between our text addresses and device keys, and libp2p's types.

use std::net::{IpAddr, SocketAddr};

use libp2p::identity::Keypair;
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId};
use pomodb::{DeviceId, Replica};
use pomodb_core::error::quote;
use pomodb_core::{Kind, Result};

/// A TCP address, and the device that is expected there, if the text names one.
#[derive(Clone, Copy, Debug)]
pub struct Address {
    pub socket: SocketAddr,
    pub peer: Option<PeerId>,
}

impl Address {
    /// Reads a multiaddr, or `IP:PORT`.
    pub fn parse(text: &str) -> Result<Address> {
        let plain = text.trim().parse().ok().map(|socket| Address { socket, peer: None });
        plain.or_else(|| Address::from_multiaddr(&text.trim().parse().ok()?)).ok_or_else(|| {
            Kind::Address.error(format!(
                "{} is not an address such as /ip4/192.0.2.1/tcp/7666/p2p/12D3KooW…",
                quote(text)
            ))
        })
    }

    fn from_multiaddr(multiaddr: &Multiaddr) -> Option<Address> {
        let parts: Vec<Protocol<'_>> = multiaddr.iter().collect();
        let ip: IpAddr = match parts.first()? {
            Protocol::Ip4(ip) => (*ip).into(),
            Protocol::Ip6(ip) => (*ip).into(),
            _ => return None,
        };
        match parts[1..] {
            [Protocol::Tcp(port)] => Some(Address { socket: (ip, port).into(), peer: None }),
            [Protocol::Tcp(port), Protocol::P2p(peer)] => {
                Some(Address { socket: (ip, port).into(), peer: Some(peer) })
            }
            _ => None,
        }
    }

    /// Without the device.
    pub fn multiaddr(&self) -> Multiaddr {
        Multiaddr::from(self.socket.ip()).with(Protocol::Tcp(self.socket.port()))
    }
}

pub fn keypair(replica: &Replica) -> Keypair {
    // libp2p wipes this copy.
    Keypair::ed25519_from_bytes(*pomodb::replication::device_key(replica).secret())
        .expect("any 32 bytes are a key")
}

/// The device behind a peer ID, unless it is some other kind of key.
pub fn device(peer: PeerId) -> Result<DeviceId> {
    peer.to_base58().parse()
}
