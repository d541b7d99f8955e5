//! Putting libp2p's parts together, with the settings that differ from its defaults.
//!
//! A swarm is a *transport*, which makes authenticated connections that carry streams, and the
//! *behaviours* that use those streams. Cargo features choose among both. The transports are
//! offered a route in this order, and the first that understands it takes it:
//!
//! ```text
//!   a relay's circuit, with Noise and Yamux
//!   libp2p's resolver, and under it:
//!       TCP, with Noise and Yamux
//!       QUIC, which has its own encryption and streams
//! ```

use std::time::Duration;

use libp2p::core::muxing::StreamMuxerBox;
use libp2p::core::transport::Boxed;
use libp2p::core::transport::dummy::DummyTransport;
use libp2p::identity::Keypair;
use libp2p::swarm::NetworkBehaviour;
#[cfg(any(feature = "mdns", feature = "relay"))]
use libp2p::swarm::behaviour::toggle::Toggle;
use libp2p::{PeerId, Swarm, Transport, connection_limits};
use pomodb::Replica;
use pomodb::replication::Summary;
use pomodb_core::{Error, ErrorKind};

#[cfg(any(feature = "tcp", feature = "quic", feature = "relay"))]
use super::causes::Exposed;
use super::circuits::Relays;
use super::opener::Opener;
use super::{NodeOptions, address};

#[cfg(any(feature = "tcp", feature = "quic", feature = "relay"))]
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// A connection without a stream is closed after this long.
const UNUSED_TIMEOUT: Duration = Duration::from_secs(10);
const MOST_HANDSHAKES: u32 = 128;
/// Copies of a replica count as one peer.
const MOST_CONNECTIONS_PER_PEER: u32 = 32;
/// The streams that a connection needs besides circuits: for sessions, probes and libp2p's own use.
#[cfg(any(feature = "tcp", feature = "quic"))]
const SPARE_STREAMS: u32 = 64;

#[cfg(feature = "relay")]
const IDENTIFY_INTERVAL: Duration = Duration::from_secs(3600);
#[cfg(feature = "mdns")]
const MDNS_QUERY_INTERVAL: Duration = Duration::from_secs(60);

type BoxedTransport = Boxed<(PeerId, StreamMuxerBox)>;

/// The node's behaviours. The derive makes `StackEvent`, with a variant for each field.
#[derive(NetworkBehaviour)]
pub struct Stack {
    limits: connection_limits::Behaviour,
    pub opener: Opener,
    #[cfg(feature = "mdns")]
    mdns_ipv4: Toggle<libp2p::mdns::tokio::Behaviour>,
    #[cfg(feature = "mdns")]
    mdns_ipv6: Toggle<libp2p::mdns::tokio::Behaviour>,
    #[cfg(feature = "relay")]
    relay_client: libp2p::relay::client::Behaviour,
    #[cfg(feature = "relay")]
    relay_server: Toggle<libp2p::relay::Behaviour>,
    #[cfg(feature = "relay")]
    identify: libp2p::identify::Behaviour,
    #[cfg(feature = "relay")]
    hole_punching: libp2p::dcutr::Behaviour,
}

/// Must be called within the runtime.
#[cfg_attr(not(feature = "relay"), allow(unused_variables))]
pub fn swarm(
    replica: &Replica,
    options: &NodeOptions,
    relays: &Relays,
) -> Result<Swarm<Stack>, Error> {
    if options.mdns && !cfg!(feature = "mdns") {
        return Err(left_out("mdns"));
    }
    if options.relay_for.is_some() && !cfg!(feature = "relay") {
        return Err(left_out("relay"));
    }
    let keypair = address::keypair(replica);
    #[cfg(any(feature = "mdns", feature = "relay"))]
    let own = keypair.public().to_peer_id();
    let transport = direct(&keypair, most_circuits(options))?;
    #[cfg(feature = "relay")]
    let (transport, relay_client) = {
        let (circuits, client) = libp2p::relay::client::new(own);
        let gate = super::circuits::Gate {
            client: circuits.map_err(Exposed).boxed(),
            relays: relays.clone(),
        };
        let circuits = secured(gate, &keypair, libp2p::yamux::Config::default())?;
        let direct = match options.relay_for {
            Some(_) => wrapped(transport, super::pacing::Paced::new),
            None => transport,
        };
        (either(circuits, direct), client)
    };
    let limits = connection_limits::ConnectionLimits::default()
        .with_max_pending_incoming(Some(MOST_HANDSHAKES))
        .with_max_established_incoming(Some(options.max_connections))
        .with_max_established_per_peer(Some(MOST_CONNECTIONS_PER_PEER));
    let stack = Stack {
        limits: connection_limits::Behaviour::new(limits),
        opener: Opener::default(),
        #[cfg(feature = "mdns")]
        mdns_ipv4: options
            .mdns
            .then(|| mdns(own, Family::Ipv4))
            .transpose()?
            .into(),
        #[cfg(feature = "mdns")]
        mdns_ipv6: options
            .mdns
            .then(|| mdns(own, Family::Ipv6))
            .transpose()?
            .into(),
        #[cfg(feature = "relay")]
        relay_client,
        #[cfg(feature = "relay")]
        relay_server: options
            .relay_for
            .map(|devices| relay_server(own, replica, devices, options.max_connections))
            .into(),
        #[cfg(feature = "relay")]
        identify: identify(&keypair),
        #[cfg(feature = "relay")]
        hole_punching: libp2p::dcutr::Behaviour::new(own),
    };
    // A swarm refuses a peer with its own ID, but a copy of this replica has that ID and must be
    // able to sync with it. The handshake proves the device key; the ID given here goes nowhere
    // else.
    let config =
        libp2p::swarm::Config::with_tokio_executor().with_idle_connection_timeout(UNUSED_TIMEOUT);
    Ok(Swarm::new(transport, stack, PeerId::random(), config))
}

fn left_out(feature: &str) -> Error {
    ErrorKind::Address.error(format!("this build leaves out the feature `{feature}`"))
}

/// How many circuits a connection to a relay must be able to carry in each direction, a stream for
/// each. A low `max_connections` is no reason for fewer, since it does not bound what is dialled.
fn most_circuits(options: &NodeOptions) -> u32 {
    let usual = NodeOptions::default().max_connections;
    options.max_connections.max(usual)
}

/// The transports that need no relay, under libp2p's resolver if that can be had.
fn direct(keypair: &Keypair, circuits: u32) -> Result<BoxedTransport, Error> {
    // The resolver fails on a system without its settings, and takes the transports with it.
    #[cfg(feature = "dns")]
    if let Ok(resolving) = libp2p::dns::tokio::Transport::system(tcp_and_quic(keypair, circuits)?) {
        return Ok(resolving.boxed());
    }
    tcp_and_quic(keypair, circuits)
}

/// Whichever of the two are built. With neither, the transport refuses every route.
#[cfg_attr(not(any(feature = "tcp", feature = "quic")), allow(unused_variables))]
fn tcp_and_quic(keypair: &Keypair, circuits: u32) -> Result<BoxedTransport, Error> {
    let transports: [BoxedTransport; _] = [
        #[cfg(feature = "tcp")]
        secured(
            libp2p::tcp::tokio::Transport::new(libp2p::tcp::Config::default()),
            keypair,
            yamux(circuits),
        )?,
        #[cfg(feature = "quic")]
        quic(keypair, circuits),
    ];
    let combined = transports.into_iter().reduce(either);
    Ok(combined.unwrap_or_else(|| DummyTransport::new().boxed()))
}

fn either(first: BoxedTransport, second: BoxedTransport) -> BoxedTransport {
    first
        .or_transport(second)
        .map(|connection, _| connection.into_inner())
        .boxed()
}

/// Yamux counts the streams of both directions, and ends the whole connection at one too many.
#[cfg(feature = "tcp")]
fn yamux(circuits: u32) -> libp2p::yamux::Config {
    /// Each stream takes 256 KiB of a window of 1 GiB. Yamux panics if they do not fit, and lets
    /// fast streams grow into what is left.
    const MOST_STREAMS: u32 = 3840;

    let streams = circuits.saturating_mul(2).saturating_add(SPARE_STREAMS);
    let mut config = libp2p::yamux::Config::default();
    config.set_max_num_streams(streams.min(MOST_STREAMS) as usize);
    config
}

/// Noise and Yamux, over a transport that has neither of its own.
#[cfg(any(feature = "tcp", feature = "relay"))]
fn secured<T>(
    transport: T,
    keypair: &Keypair,
    yamux: libp2p::yamux::Config,
) -> Result<BoxedTransport, Error>
where
    T: Transport<Error: Send + Sync, Dial: Send, ListenerUpgrade: Send> + Send + Unpin + 'static,
    T::Output: futures::AsyncRead + futures::AsyncWrite + Send + Unpin,
{
    let noise = libp2p::noise::Config::new(keypair)
        .map_err(|error| ErrorKind::Connection.error(error.to_string()))?;
    let upgraded = transport
        .map_err(Exposed)
        .upgrade(libp2p::core::upgrade::Version::V1Lazy)
        .authenticate(noise);
    let multiplexed = upgraded.multiplex(yamux).timeout(CONNECT_TIMEOUT).boxed();
    Ok(wrapped(multiplexed, super::closing::ClosesInTime::new))
}

/// The transport with each of its connections inside a wrapper.
#[cfg(any(feature = "tcp", feature = "relay"))]
fn wrapped<Wrapper>(
    transport: BoxedTransport,
    wrap: fn(StreamMuxerBox) -> Wrapper,
) -> BoxedTransport
where
    Wrapper: libp2p::core::StreamMuxer<Substream: Send, Error = std::io::Error> + Send + 'static,
{
    transport
        .map(move |(peer, connection), _| (peer, StreamMuxerBox::new(wrap(connection))))
        .map_err(Exposed)
        .boxed()
}

#[cfg(feature = "quic")]
fn quic(keypair: &Keypair, circuits: u32) -> BoxedTransport {
    const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(45);
    const IDLE_TIMEOUT_MILLISECONDS: u32 = 90_000;
    /// Every connection keeps a little memory for each stream that the peer may open.
    const MOST_STREAMS: u32 = 3840;
    const STREAM_WINDOW_BYTES: u32 = 2 << 20;
    const CONNECTION_WINDOW_BYTES: u32 = 4 << 20;

    let mut config = libp2p::quic::Config::new(keypair);
    // These are longer than the wait between a session's own pings, so that those are the only
    // traffic while it is idle.
    config.keep_alive_interval = KEEP_ALIVE_INTERVAL;
    config.max_idle_timeout = IDLE_TIMEOUT_MILLISECONDS;
    config.handshake_timeout = CONNECT_TIMEOUT;
    config.max_concurrent_stream_limit = circuits.saturating_add(SPARE_STREAMS).min(MOST_STREAMS);
    config.max_stream_data = STREAM_WINDOW_BYTES;
    config.max_connection_data = CONNECTION_WINDOW_BYTES;
    libp2p::quic::tokio::Transport::new(config)
        .map(|(peer, muxer), _| (peer, StreamMuxerBox::new(muxer)))
        .map_err(|error| match error {
            libp2p::quic::Error::Io(error) => Exposed(error),
            other => Exposed(std::io::Error::other(other)),
        })
        .boxed()
}

#[cfg(feature = "mdns")]
#[derive(PartialEq)]
enum Family {
    Ipv4,
    Ipv6,
}

/// libp2p's mDNS speaks one family, and announces only that one's addresses.
#[cfg(feature = "mdns")]
fn mdns(own: PeerId, family: Family) -> Result<libp2p::mdns::tokio::Behaviour, Error> {
    let config = libp2p::mdns::Config {
        query_interval: MDNS_QUERY_INTERVAL,
        enable_ipv6: family == Family::Ipv6,
        ..Default::default()
    };
    libp2p::mdns::tokio::Behaviour::new(config, own).map_err(|error| {
        ErrorKind::Address
            .error(format!("mDNS could not start: {error}"))
            .with_source(error)
    })
}

/// Hole punching needs to learn how others see this device, and nothing else is told or kept.
#[cfg(feature = "relay")]
fn identify(keypair: &Keypair) -> libp2p::identify::Behaviour {
    let config = libp2p::identify::Config::new("pomodb/1".to_owned(), keypair.public())
        .with_interval(IDENTIFY_INTERVAL)
        .with_hide_listen_addrs(true)
        .with_cache_size(0);
    libp2p::identify::Behaviour::new(config)
}

/// Whether a peer belongs to one of these spaces.
pub fn is_member<'a>(peer: PeerId, mut spaces: impl Iterator<Item = &'a Summary>) -> bool {
    address::device(peer)
        .is_ok_and(|device| spaces.any(|space| space.roster.role(device).is_some()))
}

/// libp2p's own limits end a circuit at 128 KiB or two minutes, which is meant for hole punching
/// alone.
#[cfg(feature = "relay")]
fn relay_server(
    own: PeerId,
    replica: &Replica,
    devices: super::RelayFor,
    max_connections: u32,
) -> libp2p::relay::Behaviour {
    /// A device reads a reservation's end by its own clock, and this is more than any is wrong by.
    /// The reservation still ends with its connection.
    const FOR_EVER: Duration = Duration::from_secs(10_000 * 365 * 24 * 3600);
    /// Devices may each have several peers, all through this relay.
    const CIRCUITS_PER_CONNECTION: usize = 16;

    let max_circuits = (max_connections as usize).saturating_mul(CIRCUITS_PER_CONNECTION);
    let replica = replica.clone();
    // A rate limiter is libp2p's only hook for refusing a reservation.
    let may_reserve = move |peer: PeerId, _: &libp2p::Multiaddr, _: std::time::Instant| {
        devices == super::RelayFor::Anyone
            || is_member(peer, pomodb::replication::summaries(&replica).iter())
    };
    let config = libp2p::relay::Config {
        // Each needs a connection, and those are bounded. At a bound of its own, libp2p would
        // refuse renewals too.
        max_reservations: usize::MAX,
        max_reservations_per_peer: MOST_CONNECTIONS_PER_PEER as usize,
        reservation_duration: FOR_EVER,
        reservation_rate_limiters: vec![Box::new(may_reserve)],
        max_circuits,
        max_circuits_per_peer: max_connections as usize,
        max_circuit_duration: Duration::from_secs(u32::MAX.into()),
        // Zero means no limit.
        max_circuit_bytes: 0,
        circuit_src_rate_limiters: Vec::new(),
    };
    libp2p::relay::Behaviour::new(own, config)
}
