//! Between our text addresses and device keys, and libp2p's types.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use libp2p::identity::Keypair;
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId};
use pomodb::{DeviceId, Replica};
use pomodb_core::error::quote;
use pomodb_core::{ErrorKind, Result};

const MOST_RESOLVED: usize = 8;

/// The way to a device, and the device that is expected there, if the text names one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub route: Multiaddr,
    pub peer: Option<PeerId>,
}

impl Address {
    /// Reads a multiaddr, or `HOST:PORT` for TCP.
    pub fn parse(text: &str) -> Result<Address> {
        let multiaddr = text
            .trim()
            .parse()
            .ok()
            .or_else(|| host_and_port(text.trim()));
        let address = multiaddr
            .map(Address::split)
            .and_then(|address| Some((features(&address.route)?, address)));
        let (features, address) = address.ok_or_else(|| {
            ErrorKind::Address.error(format!(
                "{} is not an address such as hub.example:7666 or /ip4/192.0.2.1/tcp/7666/p2p/12D3KooW…",
                quote(text)
            ))
        })?;
        match features.into_iter().find(|(_, is_built)| !is_built) {
            Some((name, _)) => Err(ErrorKind::Address.error(format!(
                "{address} needs the feature `{name}`, which this build leaves out"
            ))),
            None => Ok(address),
        }
    }

    pub fn parse_to_dial(text: &str) -> Result<Address> {
        let address = Address::parse(text)?;
        if address.relay().is_some() && address.peer.is_none() {
            return Err(ErrorKind::Address.error(format!(
                "{address} does not say whom to reach through the relay; end it with /p2p/DEVICE"
            )));
        }
        address.device().map(|_| address)
    }

    pub fn split(mut route: Multiaddr) -> Address {
        let peer = if let Some(Protocol::P2p(peer)) = route.iter().last() {
            Some(peer)
        } else {
            None
        };
        peer.inspect(|_| _ = route.pop());
        Address { route, peer }
    }

    pub fn device(&self) -> Result<Option<DeviceId>> {
        self.peer.map(device).transpose()
    }

    /// The relay that the way leads through.
    pub fn relay(&self) -> Option<PeerId> {
        let peer = self.route.iter().find_map(|part| {
            if let Protocol::P2p(peer) = part {
                Some(peer)
            } else {
                None
            }
        });
        peer.filter(|_| is_relayed(&self.route))
    }

    /// The IP address and the port, and whether that is a TCP port.
    pub fn socket(&self) -> Option<(SocketAddr, bool)> {
        let mut parts = self.route.iter();
        let ip: IpAddr = match parts.next()? {
            Protocol::Ip4(ip) => ip.into(),
            Protocol::Ip6(ip) => ip.into(),
            _ => return None,
        };
        match parts.next()? {
            Protocol::Tcp(port) => Some(((ip, port).into(), true)),
            Protocol::Udp(port) => Some(((ip, port).into(), false)),
            _ => None,
        }
    }

    /// The route, once for each IP address of its host.
    ///
    /// libp2p's resolver reads `/etc/resolv.conf` once, which goes stale on a device that changes
    /// networks, and is missing on Android. So the system is asked first, and libp2p gets the name only
    /// if that fails.
    pub async fn resolve(&self) -> Vec<Multiaddr> {
        let (name, wanted): (_, fn(&IpAddr) -> bool) = match self.route.iter().next() {
            Some(Protocol::Dns(name)) => (name, |_| true),
            Some(Protocol::Dns4(name)) => (name, IpAddr::is_ipv4),
            Some(Protocol::Dns6(name)) => (name, IpAddr::is_ipv6),
            _ => return vec![self.route.clone()],
        };
        let found = tokio::net::lookup_host((&*name, 0))
            .await
            .into_iter()
            .flatten()
            .map(|socket| socket.ip());
        let routes = found
            .filter(wanted)
            .filter_map(|ip| self.route.replace(0, |_| Some(ip.into())));
        let routes: Vec<Multiaddr> = routes.take(MOST_RESOLVED).collect();
        if routes.is_empty() {
            vec![self.route.clone()]
        } else {
            routes
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.route.fmt(formatter)?;
        self.peer
            .map_or(Ok(()), |peer| write!(formatter, "/p2p/{peer}"))
    }
}

fn host_and_port(text: &str) -> Option<Multiaddr> {
    if let Ok(socket) = text.parse::<SocketAddr>() {
        return Some(Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port())));
    }
    let (host, port) = text.split_once(':')?;
    Some(Multiaddr::from(Protocol::Dns(host.into())).with(Protocol::Tcp(port.parse().ok()?)))
}

fn is_host_name(name: &str) -> bool {
    name.bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
        && name.bytes().any(|byte| byte.is_ascii_alphabetic())
}

/// The cargo features that a route needs, and whether each is built. `None` if it is no route of ours.
fn features(route: &Multiaddr) -> Option<Vec<(&'static str, bool)>> {
    let parts: Vec<Protocol<'_>> = route.iter().collect();
    let (direct, relay) = match &parts[..] {
        [direct @ .., Protocol::P2p(_), Protocol::P2pCircuit] => {
            (direct, Some(("relay", cfg!(feature = "relay"))))
        }
        direct => (direct, None),
    };
    let is_host = |part: &Protocol<'_>| match part {
        Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name) => is_host_name(name),
        other => matches!(other, Protocol::Ip4(_) | Protocol::Ip6(_)),
    };
    let transport = match direct {
        [Protocol::Dnsaddr(name)] if is_host_name(name) => ("dns", cfg!(feature = "dns")),
        [host, Protocol::Tcp(_)] if is_host(host) => ("tcp", cfg!(feature = "tcp")),
        [host, Protocol::Udp(_), Protocol::QuicV1] if is_host(host) => {
            ("quic", cfg!(feature = "quic"))
        }
        _ => return None,
    };
    Some(relay.into_iter().chain([transport]).collect())
}

pub fn is_relayed(route: &Multiaddr) -> bool {
    route.iter().any(|part| part == Protocol::P2pCircuit)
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
