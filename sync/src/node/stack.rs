//! Putting libp2p's parts together, with the settings that differ from its defaults.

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

use super::opener::Streams;
use super::{NodeOptions, address};

#[cfg(any(feature = "tcp", feature = "quic", feature = "relay"))]
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// A connection without a stream is closed after this long.
const UNUSED_TIMEOUT: Duration = Duration::from_secs(10);
const MOST_HANDSHAKES: u32 = 128;
/// Copies of a replica count as one peer.
const MOST_CONNECTIONS_PER_PEER: u32 = 32;

type Carrier = Boxed<(PeerId, StreamMuxerBox)>;

#[derive(NetworkBehaviour)]
pub struct Stack {
    limits: connection_limits::Behaviour,
    pub streams: Streams,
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
    for (is_wanted, feature, is_built) in [
        (options.mdns, "mdns", cfg!(feature = "mdns")),
        (
            options.relay_for.is_some(),
            "relay",
            cfg!(feature = "relay"),
        ),
    ] {
        if is_wanted && !is_built {
            return Err(
                ErrorKind::Address.error(format!("this build leaves out the feature `{feature}`"))
            );
        }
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
        streams: Streams::default(),
        #[cfg(feature = "mdns")]
        mdns: options.mdns.then(|| mdns(own)).transpose()?.into(),
        #[cfg(feature = "relay")]
        relay_client,
        #[cfg(feature = "relay")]
        relay_server: options
            .relay_for
            .map(|devices| relay_server(own, replica, devices, options.max_connections))
            .into(),
        // Hole punching needs only to learn how others see this device.
        #[cfg(feature = "relay")]
        identify: libp2p::identify::Behaviour::new(
            libp2p::identify::Config::new("pomodb/1".to_owned(), keypair.public())
                .with_interval(Duration::from_secs(3600))
                .with_hide_listen_addrs(true)
                .with_cache_size(0),
        ),
        #[cfg(feature = "relay")]
        hole_punching: libp2p::dcutr::Behaviour::new(own),
    };
    // A swarm refuses a peer with its own ID, but a copy of this replica has that ID and must be able
    // to sync with it. The handshake proves the device key; the ID given here goes nowhere else.
    let config =
        libp2p::swarm::Config::with_tokio_executor().with_idle_connection_timeout(UNUSED_TIMEOUT);
    Ok(Swarm::new(transport, stack, PeerId::random(), config))
}

#[cfg_attr(not(any(feature = "tcp", feature = "quic")), allow(unused_variables))]
fn direct(keypair: &Keypair) -> Result<Carrier, Error> {
    let build = || -> Result<Carrier, Error> {
        let carriers: [Carrier; _] = [
            #[cfg(feature = "tcp")]
            secured(
                libp2p::tcp::tokio::Transport::new(libp2p::tcp::Config::default()),
                keypair,
            )?,
            #[cfg(feature = "quic")]
            quic(keypair),
        ];
        Ok(carriers
            .into_iter()
            .reduce(either)
            .unwrap_or_else(|| DummyTransport::new().boxed()))
    };
    #[cfg(feature = "dns")]
    if let Ok(resolving) = libp2p::dns::tokio::Transport::system(build()?) {
        return Ok(resolving.boxed());
    }
    build()
}

fn either(first: Carrier, second: Carrier) -> Carrier {
    first
        .or_transport(second)
        .map(|connection, _| connection.into_inner())
        .boxed()
}

/// Noise and Yamux, over a transport that has neither of its own.
#[cfg(any(feature = "tcp", feature = "relay"))]
fn secured<T>(transport: T, keypair: &Keypair) -> Result<Carrier, Error>
where
    T: Transport<Error: Send + Sync, Dial: Send, ListenerUpgrade: Send> + Send + Unpin + 'static,
    T::Output: futures::AsyncRead + futures::AsyncWrite + Send + Unpin,
{
    let noise = libp2p::noise::Config::new(keypair)
        .map_err(|error| ErrorKind::Connection.error(error.to_string()))?;
    let upgraded = transport
        .upgrade(libp2p::core::upgrade::Version::V1Lazy)
        .authenticate(noise);
    Ok(upgraded
        .multiplex(libp2p::yamux::Config::default())
        .timeout(CONNECT_TIMEOUT)
        .boxed())
}

#[cfg(feature = "quic")]
fn quic(keypair: &Keypair) -> Carrier {
    let mut config = libp2p::quic::Config::new(keypair);
    // A link's own pulse is the only traffic while it is idle.
    (config.keep_alive_interval, config.max_idle_timeout) = (Duration::from_secs(45), 90_000);
    (config.handshake_timeout, config.max_concurrent_stream_limit) = (CONNECT_TIMEOUT, 64);
    (config.max_stream_data, config.max_connection_data) = (2 << 20, 4 << 20);
    libp2p::quic::tokio::Transport::new(config)
        .map(|(peer, muxer), _| (peer, StreamMuxerBox::new(muxer)))
        .boxed()
}

#[cfg(feature = "mdns")]
fn mdns(own: PeerId) -> Result<libp2p::mdns::tokio::Behaviour, Error> {
    let config = libp2p::mdns::Config {
        query_interval: Duration::from_secs(60),
        ..Default::default()
    };
    libp2p::mdns::tokio::Behaviour::new(config, own)
        .map_err(|error| ErrorKind::Address.error(format!("mDNS could not start: {error}")))
}

/// libp2p's own limits end a circuit at 128 KiB or two minutes, which is meant for hole punching alone.
#[cfg(feature = "relay")]
fn relay_server(
    own: PeerId,
    replica: &Replica,
    devices: super::RelayFor,
    most: u32,
) -> libp2p::relay::Behaviour {
    let replica = replica.clone();
    let may_reserve = move |peer: PeerId, _: &libp2p::Multiaddr, _: std::time::Instant| {
        devices == super::RelayFor::Anyone
            || address::device(peer).is_ok_and(|device| {
                pomodb::replication::summaries(&replica)
                    .iter()
                    .any(|space| space.roster.role(device).is_some())
            })
    };
    let config = libp2p::relay::Config {
        max_reservations: most as usize,
        reservation_rate_limiters: vec![Box::new(may_reserve)],
        max_circuits: most as usize,
        max_circuits_per_peer: most as usize,
        max_circuit_duration: Duration::from_secs(u32::MAX.into()),
        max_circuit_bytes: 0,
        circuit_src_rate_limiters: Vec::new(),
        ..Default::default()
    };
    libp2p::relay::Behaviour::new(own, config)
}
