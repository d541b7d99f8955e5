//! The node's thread: it owns the libp2p swarm, and starts a session on each stream.

use std::collections::HashMap;
use std::net::TcpListener;
use std::time::Duration;

use futures::StreamExt;
use libp2p::core::transport::ListenerId;
use libp2p::core::upgrade::Version;
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::swarm::{ConnectionId, DialError, SwarmEvent};
use libp2p::{PeerId, Stream, Swarm, Transport, noise, tcp, yamux};
use pomodb::Replica;
use pomodb_core::{Error, Kind, Result};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::address::{self, Address};
use super::behaviour::{Behaviour, Opened};
use super::stream;
use super::task::{Progress, Reply};
use crate::Report;
use crate::protocol::{Goal, Session};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// A wildcard listener reports its interfaces one by one. This is how long to wait for the next.
const INTERFACE_PAUSE: Duration = Duration::from_millis(50);

pub enum Command {
    Listen(Address, Reply<Vec<String>>),
    Dial(Dial),
}

pub struct Dial {
    pub address: Address,
    pub goal: Goal,
    pub progress: Progress,
    pub done: Box<dyn FnOnce(Result<Report>) + Send>,
}

struct Listening {
    addresses: Vec<String>,
    /// When to answer, once there is an address.
    deadline: Option<Instant>,
    pause: Duration,
    reply: Reply<Vec<String>>,
}

pub struct Network {
    replica: Replica,
    swarm: Swarm<Behaviour>,
    listening: HashMap<ListenerId, Listening>,
    dialling: HashMap<ConnectionId, Dial>,
    sessions: JoinSet<ConnectionId>,
}

/// The innermost cause that has something to say. libp2p's outer layers often have not.
fn cause(error: &(dyn std::error::Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain.map(ToString::to_string).filter(|text| !text.is_empty()).last().unwrap_or_default()
}

impl Network {
    /// Must be called within the runtime.
    pub fn new(replica: Replica) -> Result<Network> {
        let noise = noise::Config::new(&address::keypair(&replica))
            .map_err(|error| Kind::Connection.error(cause(&error)))?;
        let transport = tcp::tokio::Transport::new(tcp::Config::default())
            .upgrade(Version::V1Lazy)
            .authenticate(noise)
            .multiplex(yamux::Config::default())
            .timeout(CONNECT_TIMEOUT);
        // A swarm refuses a peer with its own ID, but a copy of this replica has that ID and must be
        // able to sync with it. Noise proves the device key; the ID given here goes nowhere else.
        let swarm = Swarm::new(
            transport.boxed(),
            Behaviour::default(),
            PeerId::random(),
            libp2p::swarm::Config::with_tokio_executor(),
        );
        Ok(Network {
            replica,
            swarm,
            listening: HashMap::new(),
            dialling: HashMap::new(),
            sessions: JoinSet::new(),
        })
    }

    /// Runs until the node is dropped.
    pub async fn run(mut self, mut commands: UnboundedReceiver<Command>) {
        loop {
            let due = self
                .listening
                .iter()
                .filter_map(|(id, listening)| Some((listening.deadline?, *id)))
                .min_by_key(|(at, _)| *at);
            tokio::select! {
                command = commands.recv() => match command {
                    Some(Command::Listen(address, reply)) => self.listen(address, reply),
                    Some(Command::Dial(dial)) => self.dial(dial),
                    None => return,
                },
                event = self.swarm.select_next_some() => self.handle(event),
                Some(Ok(connection)) = self.sessions.join_next() => {
                    self.swarm.close_connection(connection);
                }
                () = sleep_until(due.map_or_else(Instant::now, |(at, _)| at)), if due.is_some() => {
                    let listening = due.and_then(|(_, id)| self.listening.remove(&id));
                    listening.into_iter().for_each(|listening| _ = listening.reply.send(Ok(listening.addresses)));
                }
            }
        }
    }

    fn listen(&mut self, address: Address, reply: Reply<Vec<String>>) {
        // libp2p shares ports, and would silently split the connections with another daemon.
        let free = TcpListener::bind(address.socket).map(drop).map_err(|error| error.to_string());
        match free.and_then(|()| self.swarm.listen_on(address.multiaddr()).map_err(|error| cause(&error))) {
            Ok(id) => {
                let pause =
                    if address.socket.ip().is_unspecified() { INTERFACE_PAUSE } else { Duration::ZERO };
                self.listening.insert(id, Listening { addresses: Vec::new(), deadline: None, pause, reply });
            }
            Err(cause) => {
                _ = reply.send(Err(
                    Kind::Address.error(format!("cannot listen on {}: {cause}", address.multiaddr()))
                ))
            }
        }
    }

    fn dial(&mut self, dial: Dial) {
        let options = match dial.address.peer {
            Some(peer) => DialOpts::peer_id(peer)
                .condition(PeerCondition::Always)
                .addresses(vec![dial.address.multiaddr()])
                .allocate_new_port()
                .build(),
            None => DialOpts::unknown_peer_id().address(dial.address.multiaddr()).allocate_new_port().build(),
        };
        let connection = options.connection_id();
        match self.swarm.dial(options) {
            Ok(()) => _ = self.dialling.insert(connection, dial),
            Err(error) => (dial.done)(Err(unreachable(dial.address, &describe(&error)))),
        }
    }

    fn handle(&mut self, event: SwarmEvent<(PeerId, ConnectionId, Opened)>) {
        match event {
            SwarmEvent::NewListenAddr { listener_id, address } => {
                if let Some(listening) = self.listening.get_mut(&listener_id) {
                    listening.addresses.push(format!("{address}/p2p/{}", self.replica.device()));
                    listening.deadline = Some(Instant::now() + listening.pause);
                }
            }
            SwarmEvent::ListenerClosed { listener_id, reason: Err(error), .. }
            | SwarmEvent::ListenerError { listener_id, error } => {
                tracing::warn!("a listener failed: {error}");
                let failure = Kind::Address.error(format!("cannot listen: {error}"));
                self.listening
                    .remove(&listener_id)
                    .into_iter()
                    .for_each(|listening| _ = listening.reply.send(Err(failure.clone())));
            }
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                self.give_up(connection_id, &describe(&error))
            }
            SwarmEvent::ConnectionClosed { connection_id, .. } => {
                self.give_up(connection_id, "it closed the connection")
            }
            SwarmEvent::Behaviour((_, connection, Opened::Failed(cause))) => {
                self.give_up(
                    connection,
                    &format!("it does not speak this version of PomoDB's protocol ({cause})"),
                );
            }
            SwarmEvent::Behaviour((peer, connection, Opened::Outbound(stream))) => {
                if let Some(Dial { goal, progress, done, .. }) = self.dialling.remove(&connection) {
                    self.start(peer, connection, stream, Some(goal), progress, done);
                }
            }
            SwarmEvent::Behaviour((peer, connection, Opened::Inbound(stream))) => {
                self.start(peer, connection, stream, None, Progress::default(), Box::new(drop));
            }
            _ => {}
        }
    }

    fn give_up(&mut self, connection: ConnectionId, cause: &str) {
        if let Some(dial) = self.dialling.remove(&connection) {
            (dial.done)(Err(unreachable(dial.address, cause)));
        }
    }

    fn start(
        &mut self,
        peer: PeerId,
        connection: ConnectionId,
        stream: Stream,
        goal: Option<Goal>,
        progress: Progress,
        done: Box<dyn FnOnce(Result<Report>) + Send>,
    ) {
        let replica = self.replica.clone();
        let session = async move {
            let device = address::device(peer)?;
            let session = stream::blocking(move || match goal {
                Some(goal) => Session::initiate(replica, device, goal),
                None => Session::respond(replica, device),
            });
            stream::run(session.await?, stream, progress).await
        };
        self.sessions.spawn(async move {
            let outcome = session.await;
            match &outcome {
                Ok(report) => tracing::info!(%peer, sent = report.commits_sent, received = report.commits_received, "synced"),
                Err(error) => tracing::warn!(%peer, "{error}"),
            }
            done(outcome);
            connection
        });
    }
}

fn describe(error: &DialError) -> String {
    match error {
        DialError::WrongPeerId { obtained, .. } => format!("another device answered there, {obtained}"),
        DialError::Transport(attempts) => attempts.iter().map(|(_, error)| cause(error)).collect(),
        other => cause(other),
    }
}

fn unreachable(address: Address, cause: &str) -> Error {
    Kind::Connection.error(format!(
        "cannot sync with {}: {cause}; check the address, and that `pomo serve` runs there",
        address.multiaddr()
    ))
}
