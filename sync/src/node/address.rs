//! Between our text addresses and device keys, and libp2p's types.
//!
//! An address is a *route*, which says how to get there, and perhaps the device to expect:
//!
//! ```text
//!   text                                           route                               device
//!   hub.example:7666                               /dns/hub.example/tcp/7666           any
//!   /ip4/192.0.2.1/udp/7666/quic-v1/p2p/A          /ip4/192.0.2.1/udp/7666/quic-v1     A
//!   /ip4/192.0.2.1/tcp/1/p2p/R/p2p-circuit/p2p/A   all before /p2p/A, by the relay R   A
//! ```
//!
//! A device's ID and its libp2p peer ID are the same public key, and have the same text.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use libp2p::identity::Keypair;
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId};
use pomodb::{DeviceId, Replica};
use pomodb_core::error::quote;
use pomodb_core::{Error, ErrorKind, Result};

/// How many of a name's IP addresses are tried.
const MOST_RESOLVED: usize = 8;

/// libp2p cannot be told which interface such an address is on.
pub const LINK_LOCAL: &str = "a link-local IPv6 address, or one with a zone, cannot be used; \
                              take another of the host's addresses";

/// The way to a device, and the device that is expected there, if the text names one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub route: Multiaddr,
    pub peer: Option<PeerId>,
}

/// The IP address and port at the start of a route.
pub struct Socket {
    pub address: SocketAddr,
    pub is_tcp: bool,
}

impl Address {
    /// Reads a multiaddr, or `HOST:PORT` for TCP. It must be one that this build can use.
    pub fn parse(text: &str) -> Result<Address> {
        let multiaddr = match text.trim().parse() {
            Ok(multiaddr) => multiaddr,
            Err(_) => host_and_port(text.trim()).ok_or_else(|| not_an_address(text))?,
        };
        let address = Address::split(multiaddr);
        let features = needed_features(&address.route).ok_or_else(|| not_an_address(text))?;
        for Feature { name, is_built } in features {
            if !is_built {
                return Err(ErrorKind::Address.error(format!(
                    "{address} needs the feature `{name}`, which this build leaves out"
                )));
            }
        }
        Ok(address)
    }

    /// The same, but refuses an address that is good only for listening, or names no device key.
    pub fn parse_to_dial(text: &str) -> Result<Address> {
        let address = Address::parse(text)?;
        if address.relay().is_some() && address.peer.is_none() {
            return Err(ErrorKind::Address.error(format!(
                "{address} does not say whom to reach through the relay; end it with /p2p/DEVICE"
            )));
        }
        if is_link_local(&address.route) {
            return Err(ErrorKind::Address.error(format!("{address}: {LINK_LOCAL}")));
        }
        address.device()?;
        Ok(address)
    }

    /// Takes the peer off the end of a multiaddr, if it has one there.
    pub fn split(mut route: Multiaddr) -> Address {
        let Some(Protocol::P2p(peer)) = route.iter().last() else {
            return Address { route, peer: None };
        };
        route.pop();
        Address {
            route,
            peer: Some(peer),
        }
    }

    pub fn device(&self) -> Result<Option<DeviceId>> {
        self.peer.map(device).transpose()
    }

    /// The relay that the route leads through.
    pub fn relay(&self) -> Option<PeerId> {
        through_relay(&self.route).map(|(relay, _)| relay)
    }

    /// `None` if the route starts with a name.
    pub fn socket(&self) -> Option<Socket> {
        let mut parts = self.route.iter();
        let ip: IpAddr = match parts.next()? {
            Protocol::Ip4(ip) => ip.into(),
            Protocol::Ip6(ip) => ip.to_canonical(),
            _ => return None,
        };
        let transport = parts.next()?;
        let (Protocol::Tcp(port) | Protocol::Udp(port)) = transport else {
            return None;
        };
        Some(Socket {
            address: SocketAddr::new(ip, port),
            is_tcp: matches!(transport, Protocol::Tcp(_)),
        })
    }

    /// The route, once for each IP address of its host. There is always at least one.
    ///
    /// libp2p's resolver reads `/etc/resolv.conf` once, which goes stale on a device that changes
    /// networks, and is missing on Android. So the system is asked first, and libp2p gets the name
    /// only if that fails.
    pub async fn resolve(&self) -> Vec<Multiaddr> {
        let (name, is_wanted): (_, fn(&IpAddr) -> bool) = match self.route.iter().next() {
            Some(Protocol::Dns(name)) => (name, |_| true),
            Some(Protocol::Dns4(name)) => (name, IpAddr::is_ipv4),
            Some(Protocol::Dns6(name)) => (name, IpAddr::is_ipv6),
            _ => return vec![unmapped(&self.route)],
        };
        let Ok(found) = tokio::net::lookup_host((&*name, 0)).await else {
            return vec![self.route.clone()];
        };
        let routes: Vec<Multiaddr> = found
            .map(|socket| socket.ip().to_canonical())
            .filter(is_wanted)
            .filter_map(|ip| self.route.replace(0, |_| Some(ip.into())))
            .take(MOST_RESOLVED)
            .collect();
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
        if let Some(peer) = self.peer {
            write!(formatter, "/p2p/{peer}")?;
        }
        Ok(())
    }
}

fn not_an_address(text: &str) -> Error {
    let quoted = quote(text);
    let is_ipv6 = |host: &str| host.parse::<Ipv6Addr>().is_ok();
    let before_zone = text.split_once('%').map(|(before, _)| before);
    let before_port = text.trim().rsplit_once(':').map(|(before, _)| before);
    let message = if before_zone.is_some_and(|before| before.contains("::")) {
        format!("{quoted}: {LINK_LOCAL}")
    } else if before_port.is_some_and(is_ipv6) || is_ipv6(text.trim()) {
        format!("{quoted} is not an address; IPv6 takes brackets and a port, as in [::1]:7666")
    } else {
        format!(
            "{quoted} is not an address such as hub.example:7666 or \
             /ip4/192.0.2.1/tcp/7666/p2p/12D3KooW…"
        )
    };
    ErrorKind::Address.error(message)
}

/// Reads `HOST:PORT`, which the rest of a multiaddr may follow, such as `/p2p/DEVICE`.
fn host_and_port(text: &str) -> Option<Multiaddr> {
    let (start, rest) = text.split_at(text.find('/').unwrap_or(text.len()));
    let (host, port) = match start.parse::<SocketAddr>() {
        // A multiaddr would drop the zone, and so mean another address.
        Ok(SocketAddr::V6(socket)) if socket.scope_id() != 0 => return None,
        Ok(socket) => (socket.ip().into(), socket.port()),
        Err(_) => {
            let (name, port) = start.split_once(':')?;
            (Protocol::Dns(name.into()), port.parse().ok()?)
        }
    };
    let rest: Multiaddr = rest.parse().ok()?;
    Some(
        [host, Protocol::Tcp(port)]
            .into_iter()
            .chain(&rest)
            .collect(),
    )
}

/// A name needs a letter, so that a mistyped IP address is not taken for one.
fn is_host_name(name: &str) -> bool {
    name.bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
        && name.bytes().any(|byte| byte.is_ascii_alphabetic())
}

fn is_host(part: &Protocol<'_>) -> bool {
    match part {
        Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name) => is_host_name(name),
        Protocol::Ip4(_) | Protocol::Ip6(_) => true,
        _ => false,
    }
}

/// One of this crate's cargo features.
struct Feature {
    name: &'static str,
    is_built: bool,
}

const DNS: Feature = Feature {
    name: "dns",
    is_built: cfg!(feature = "dns"),
};
const QUIC: Feature = Feature {
    name: "quic",
    is_built: cfg!(feature = "quic"),
};
const RELAY: Feature = Feature {
    name: "relay",
    is_built: cfg!(feature = "relay"),
};
const TCP: Feature = Feature {
    name: "tcp",
    is_built: cfg!(feature = "tcp"),
};

/// The features that a route needs, or `None` if no build could use it.
fn needed_features(route: &Multiaddr) -> Option<Vec<Feature>> {
    let parts: Vec<Protocol<'_>> = route.iter().collect();
    let mut features = Vec::new();
    let direct = match &parts[..] {
        [to_relay @ .., Protocol::P2p(_), Protocol::P2pCircuit] => {
            features.push(RELAY);
            to_relay
        }
        direct => direct,
    };
    features.push(match direct {
        [Protocol::Dnsaddr(name)] if is_host_name(name) => DNS,
        [host, Protocol::Tcp(_)] if is_host(host) => TCP,
        [host, Protocol::Udp(_), Protocol::QuicV1] if is_host(host) => QUIC,
        _ => return None,
    });
    Some(features)
}

pub fn is_relayed(route: &Multiaddr) -> bool {
    route.iter().any(|part| part == Protocol::P2pCircuit)
}

/// The relay that a route leads through, and the route to that relay.
pub fn through_relay(route: &Multiaddr) -> Option<(PeerId, Multiaddr)> {
    if !is_relayed(route) {
        return None;
    }
    let to_relay = route
        .iter()
        .take_while(|part| *part != Protocol::P2pCircuit);
    let Address { route, peer } = Address::split(to_relay.collect());
    Some((peer?, route))
}

pub fn is_link_local(route: &Multiaddr) -> bool {
    matches!(route.iter().next(), Some(Protocol::Ip6(ip)) if ip.is_unicast_link_local())
}

/// The route with `::ffff:192.0.2.1` as `192.0.2.1`, since libp2p's IPv6 sockets take no IPv4.
pub fn unmapped(route: &Multiaddr) -> Multiaddr {
    let unmap = |part| match part {
        Protocol::Ip6(ip) => ip.to_canonical().into(),
        other => other,
    };
    route.iter().map(unmap).collect()
}

/// For a direct route by QUIC, the one to the same host and port by TCP.
pub fn tcp_twin(route: &Multiaddr) -> Option<Multiaddr> {
    match &route.iter().collect::<Vec<_>>()[..] {
        [host, Protocol::Udp(port), Protocol::QuicV1] if TCP.is_built => {
            Some(Multiaddr::from(host.clone()).with(Protocol::Tcp(*port)))
        }
        _ => None,
    }
}

/// The replica's device key, as libp2p takes it.
pub fn keypair(replica: &Replica) -> Keypair {
    // libp2p wipes this copy.
    Keypair::ed25519_from_bytes(*pomodb::replication::device_key(replica).secret())
        .expect("any 32 bytes are a key")
}

/// The device behind a peer ID, unless it is some other kind of key.
pub fn device(peer: PeerId) -> Result<DeviceId> {
    peer.to_base58().parse()
}
