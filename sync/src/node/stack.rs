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
use pomodb_core::{Error, ErrorKind};

#[cfg(any(feature = "tcp", feature = "quic", feature = "relay"))]
use super::causes::Exposed;
use super::opener::Opener;
use super::{NodeOptions, address};

#[cfg(any(feature = "tcp", feature = "quic", feature = "relay"))]
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// A connection without a stream is closed after this long.
const UNUSED_TIMEOUT: Duration = Duration::from_secs(10);
const MOST_HANDSHAKES: u32 = 128;
/// Copies of a replica count as one peer.
const MOST_CONNECTIONS_PER_PEER: u32 = 32;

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
    mdns: Toggle<libp2p::mdns::tokio::Behaviour>,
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
pub fn swarm(replica: &Replica, options: &NodeOptions) -> Result<Swarm<Stack>, Error> {
    if options.mdns && !cfg!(feature = "mdns") {
        return Err(left_out("mdns"));
    }
    if options.relay_for.is_some() && !cfg!(feature = "relay") {
        return Err(left_out("relay"));
    }
    let keypair = address::keypair(replica);
    #[cfg(any(feature = "mdns", feature = "relay"))]
    let own = keypair.public().to_peer_id();
    let transport = direct(&keypair)?;
    #[cfg(feature = "relay")]
    let (transport, relay_client) = {
        let (circuits, client) = libp2p::relay::client::new(own);
        (either(secured(circuits, &keypair)?, transport), client)
    };
    let limits = connection_limits::ConnectionLimits::default()
        .with_max_pending_incoming(Some(MOST_HANDSHAKES))
        .with_max_established_incoming(Some(options.max_connections))
        .with_max_established_per_peer(Some(MOST_CONNECTIONS_PER_PEER));
    let stack = Stack {
        limits: connection_limits::Behaviour::new(limits),
        opener: Opener::default(),
        #[cfg(feature = "mdns")]
        mdns: Toggle::from(if options.mdns { Some(mdns(own)?) } else { None }),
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

/// The transports that need no relay, under libp2p's resolver if that can be had.
fn direct(keypair: &Keypair) -> Result<BoxedTransport, Error> {
    // The resolver fails on a system without its settings, and takes the transports with it.
    #[cfg(feature = "dns")]
    if let Ok(resolving) = libp2p::dns::tokio::Transport::system(tcp_and_quic(keypair)?) {
        return Ok(resolving.boxed());
    }
    tcp_and_quic(keypair)
}

/// Whichever of the two are built. With neither, the transport refuses every route.
#[cfg_attr(not(any(feature = "tcp", feature = "quic")), allow(unused_variables))]
fn tcp_and_quic(keypair: &Keypair) -> Result<BoxedTransport, Error> {
    let transports: [BoxedTransport; _] = [
        #[cfg(feature = "tcp")]
        secured(
            libp2p::tcp::tokio::Transport::new(libp2p::tcp::Config::default()),
            keypair,
        )?,
        #[cfg(feature = "quic")]
        quic(keypair),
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

/// Noise and Yamux, over a transport that has neither of its own.
#[cfg(any(feature = "tcp", feature = "relay"))]
fn secured<T>(transport: T, keypair: &Keypair) -> Result<BoxedTransport, Error>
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
    Ok(upgraded
        .multiplex(libp2p::yamux::Config::default())
        .timeout(CONNECT_TIMEOUT)
        .boxed())
}

#[cfg(feature = "quic")]
fn quic(keypair: &Keypair) -> BoxedTransport {
    const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(45);
    const IDLE_TIMEOUT_MILLISECONDS: u32 = 90_000;
    const MOST_STREAMS: u32 = 64;
    const STREAM_WINDOW_BYTES: u32 = 2 << 20;
    const CONNECTION_WINDOW_BYTES: u32 = 4 << 20;

    let mut config = libp2p::quic::Config::new(keypair);
    // These are longer than the wait between a session's own pings, so that those are the only
    // traffic while it is idle.
    config.keep_alive_interval = KEEP_ALIVE_INTERVAL;
    config.max_idle_timeout = IDLE_TIMEOUT_MILLISECONDS;
    config.handshake_timeout = CONNECT_TIMEOUT;
    config.max_concurrent_stream_limit = MOST_STREAMS;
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
fn mdns(own: PeerId) -> Result<libp2p::mdns::tokio::Behaviour, Error> {
    let config = libp2p::mdns::Config {
        query_interval: MDNS_QUERY_INTERVAL,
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

/// libp2p's own limits end a circuit at 128 KiB or two minutes, which is meant for hole punching
/// alone.
#[cfg(feature = "relay")]
fn relay_server(
    own: PeerId,
    replica: &Replica,
    devices: super::RelayFor,
    max_connections: u32,
) -> libp2p::relay::Behaviour {
    let replica = replica.clone();
    // A rate limiter is libp2p's only hook for refusing a reservation.
    let may_reserve = move |peer: PeerId, _: &libp2p::Multiaddr, _: std::time::Instant| {
        if devices == super::RelayFor::Anyone {
            return true;
        }
        let Ok(device) = address::device(peer) else {
            return false;
        };
        pomodb::replication::summaries(&replica)
            .iter()
            .any(|space| space.roster.role(device).is_some())
    };
    let config = libp2p::relay::Config {
        max_reservations: max_connections as usize,
        reservation_rate_limiters: vec![Box::new(may_reserve)],
        max_circuits: max_connections as usize,
        max_circuits_per_peer: max_connections as usize,
        max_circuit_duration: Duration::from_secs(u32::MAX.into()),
        // Zero means no limit.
        max_circuit_bytes: 0,
        circuit_src_rate_limiters: Vec::new(),
        ..Default::default()
    };
    libp2p::relay::Behaviour::new(own, config)
}
