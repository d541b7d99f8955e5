//! The node's own ports.
//!
//! libp2p reports a listener's addresses after it is opened, one event for each. The caller wants
//! them all, but no event says that the last has come. So for a wildcard such as `0.0.0.0`, they
//! are gathered until there is a short pause.
//!
//! A port is of one family: `[::]` takes no IPv4, and can have the same number as `0.0.0.0`.

use std::collections::{HashMap, HashSet};
use std::io;
use std::net::{Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use libp2p::core::transport::ListenerId;
use libp2p::{Multiaddr, Swarm};
use pomodb::DeviceId;
use pomodb_core::{Error, ErrorKind, Result};
use socket2::{Domain, Socket, Type};

use super::address::{LINK_LOCAL, is_link_local, is_relayed, unmapped};
use super::causes::Cause;
use super::stack::Stack;
use super::{Address, Reply};

/// A wildcard listener reports its interfaces one by one. This is how long to wait for the next.
const INTERFACE_PAUSE: Duration = Duration::from_millis(50);
/// With no network yet, a wildcard has no address. After this long, the caller is told so, and the
/// listener gets its addresses when they come.
const FIRST_ADDRESS_WAIT: Duration = Duration::from_secs(3);

/// A port whose addresses have not been reported to the caller yet.
struct OpeningPort {
    addresses: Vec<String>,
    /// When to answer, unless another address comes first.
    reply_at: Duration,
    /// How long to wait after each address.
    pause: Duration,
    reply: Reply<Vec<String>>,
}

pub struct Listeners {
    device: DeviceId,
    ports: HashSet<ListenerId>,
    opening: HashMap<ListenerId, OpeningPort>,
}

impl Listeners {
    pub fn new(device: DeviceId) -> Listeners {
        Listeners {
            device,
            ports: HashSet::new(),
            opening: HashMap::new(),
        }
    }

    /// Opens a port. `reply` gets the addresses once they are known.
    pub fn listen(
        &mut self,
        swarm: &mut Swarm<Stack>,
        address: &Address,
        reply: Reply<Vec<String>>,
        now: Duration,
    ) {
        match open_port(swarm, address) {
            Ok((id, socket)) => {
                // Only a wildcard has more than one address to wait for.
                let is_wildcard = socket.ip().is_unspecified();
                let port = OpeningPort {
                    addresses: Vec::new(),
                    reply_at: now + first_address_wait(socket),
                    pause: INTERFACE_PAUSE * u32::from(is_wildcard),
                    reply,
                };
                self.ports.insert(id);
                self.opening.insert(id, port);
            }
            Err(error) => {
                let _ = reply.send(Err(error));
            }
        }
    }

    /// libp2p calls a reservation a listener too.
    pub fn is_port(&self, id: ListenerId) -> bool {
        self.ports.contains(&id)
    }

    /// Takes a port's new address. Says whether it came with a change of network.
    pub fn on_address(&mut self, id: ListenerId, address: &Multiaddr, now: Duration) -> bool {
        let Some(port) = self.opening.get_mut(&id) else {
            // A port that was open already has gained an interface.
            return true;
        };
        if !is_link_local(address) {
            port.addresses.push(with_device(address, self.device));
        }
        port.reply_at = now + port.pause;
        false
    }

    pub fn on_closed(&mut self, id: ListenerId, cause: Cause) {
        self.ports.remove(&id);
        if let Some(port) = self.opening.remove(&id) {
            let describe =
                |cause: &str| ErrorKind::Address.error(format!("cannot listen: {cause}"));
            let _ = port.reply.send(Err(cause.into_error(describe)));
        } else {
            tracing::error!("a listener has closed: {cause}");
        }
    }

    /// The addresses at which another device could dial the ports.
    pub fn addresses(&self, swarm: &Swarm<Stack>) -> Vec<String> {
        let mut routes: Vec<&Multiaddr> = swarm
            .listeners()
            .filter(|route| !is_relayed(route) && !is_link_local(route))
            .collect();
        routes.sort_by_key(|route| route.to_vec());
        routes
            .into_iter()
            .map(|route| with_device(route, self.device))
            .collect()
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.opening.values().map(|port| port.reply_at).min()
    }

    /// Reports the addresses of each port that has been given long enough to find them.
    pub fn report_open_ports(&mut self, now: Duration) {
        for (_, port) in self.opening.extract_if(|_, port| port.reply_at <= now) {
            let _ = port.reply.send(Ok(port.addresses));
        }
    }
}

fn open_port(swarm: &mut Swarm<Stack>, address: &Address) -> Result<(ListenerId, SocketAddr)> {
    let cannot_listen = |cause: &str| -> Error {
        ErrorKind::Address.error(format!("cannot listen on {}: {cause}", address.route))
    };
    let Some(socket) = address.socket() else {
        return Err(cannot_listen("it takes an IP address, not a name"));
    };
    if is_link_local(&address.route) {
        return Err(cannot_listen(LINK_LOCAL));
    }
    if socket.is_tcp
        && let Err(error) = ensure_free(socket.address)
    {
        return Err(cannot_listen(&error.to_string()).with_source(error));
    }
    match swarm.listen_on(unmapped(&address.route)) {
        Ok(id) => Ok((id, socket.address)),
        Err(failure) => Err(Cause::from(failure).into_error(cannot_listen)),
    }
}

/// libp2p shares TCP ports, and would silently split the connections with another daemon. So the
/// port is first bound, and let go, as libp2p will bind it but for the sharing.
fn ensure_free(address: SocketAddr) -> io::Result<()> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    // On Unix this only overlooks connections that have ended. Windows would share the port.
    socket.set_reuse_address(cfg!(unix))?;
    socket.bind(&address.into())
}

/// A host with IPv6 switched off still opens `[::]`, and should not start seconds later for that.
fn first_address_wait(socket: SocketAddr) -> Duration {
    let is_ipv6_wildcard = socket.ip() == Ipv6Addr::UNSPECIFIED;
    if is_ipv6_wildcard && UdpSocket::bind((Ipv6Addr::LOCALHOST, 0)).is_err() {
        INTERFACE_PAUSE
    } else {
        FIRST_ADDRESS_WAIT
    }
}

pub fn with_device(route: &Multiaddr, device: DeviceId) -> String {
    format!("{route}/p2p/{device}")
}
