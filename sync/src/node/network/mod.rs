//! The node's event loop. It owns the libp2p swarm, dials what is due, and starts a driver on each
//! stream. It never waits for the disk or for a peer.
//!
//! The loop wakes for one of four things, and handles it to the end before the next:
//!
//! ```text
//!   a command, from the application or a task     on_command
//!   an event of the swarm                         on_swarm_event
//!   a change to the replica                       on_replica_change
//!   a timer                                       on_timer
//! ```
//!
//! Whatever takes time, such as a name's lookup or a whole session, is spawned as a task, and sends
//! its outcome back as a [`Command`]. So only the loop touches [`Network`], which needs no lock.
//!
//! | File | What is in it |
//! |---|---|
//! | `mod` | The state, the loop, commands and timers |
//! | `swarm_events` | What each of libp2p's events leads to |
//! | `connections` | From a dial to an open stream, and what follows a failure |
//! | `relays` | Connecting to relays, and keeping those connections sound at both ends |
//! | `sessions` | From an open stream to the end of its session |
//! | `changes` | Following the replica's spaces and remembered addresses |

mod changes;
mod connections;
mod relays;
mod sessions;
mod swarm_events;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use libp2p::swarm::ConnectionId;
use libp2p::{Multiaddr, PeerId, Swarm};
use pomodb::Replica;
use pomodb::replication::Summary;
use pomodb_core::{Error, Result};
use tokio::sync::Notify;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};
use tokio::time::{Instant, sleep, timeout};

use super::circuits::Relays;
use super::dials::{Dial, Purpose};
use super::driver::PeerInfo;
use super::listeners::Listeners;
use super::reservations::Reservations;
use super::stack::{self, Stack};
use super::sync_streams::SyncStreams;
use super::targets::Targets;
use super::workers::Workers;
use super::{Address, NodeOptions, Progress, RelayFor, Reply, clock};
use crate::Report;
use crate::peers::{PeerKey, PeerStore, StreamId};
use crate::protocol::Local;

/// How often the peers' records are stored while they change.
const SAVE_INTERVAL: Duration = Duration::from_secs(30);
/// How long a node that stops gives its connections to close, so that peers need not time out.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(500);

pub enum Command {
    Listen(Address, Reply<Vec<String>>),
    Addresses(Reply<Vec<String>>),
    /// The addresses are all of one device.
    Dial(Vec<Address>, Purpose),
    /// Dials a remembered address, even if the node does not dial the others.
    Connect(String),
    Reconnect,
    Stop(Stop),

    // The rest come from the node's own tasks.
    /// A dial's names have been looked up.
    Resolved(Box<Dial>),
    /// The same, for the routes to a relay at which to reserve.
    RelayResolved(PeerId, Vec<Multiaddr>),
    /// A session has learned more of its peer.
    PeerInfo(StreamId, PeerInfo),
    SessionEnded(StreamId, Result<Report>),
}

/// When the node's thread ends, once its connections are closed.
pub enum Stop {
    /// When the blocking pool has finished what it has begun.
    AfterWorkers,
    /// At once, since the pool may be waiting for the thread that stops the node.
    LeavingWorkers,
}

/// What the event loop is started with.
pub struct Setup {
    pub replica: Replica,
    pub options: NodeOptions,
    pub peers: Arc<PeerStore>,
    pub totals: Progress,
    pub workers: Arc<Workers>,
    /// The sending end of the loop's own queue, for its tasks.
    pub commands: UnboundedSender<Command>,
}

/// An established connection.
struct Connection {
    peer: PeerId,
    route: Multiaddr,
    is_relayed: bool,
    is_being_probed: bool,
}

pub struct Network {
    local: Local,
    peers: Arc<PeerStore>,
    totals: Progress,
    workers: Arc<Workers>,
    swarm: Swarm<Stack>,
    /// The loop's times are durations since this.
    origin: Instant,
    random: fastrand::Rng,
    commands: UnboundedSender<Command>,
    listeners: Listeners,
    reservations: Reservations,
    relays: Relays,
    targets: Targets,
    /// The only remembered addresses to dial, or `None` to dial them all.
    dial_only: Option<BTreeSet<String>>,
    /// Each dial that has no stream yet, by the connection of its current attempt.
    dials: HashMap<ConnectionId, Dial>,
    connections: HashMap<ConnectionId, Connection>,
    streams: SyncStreams,
    /// The replica's spaces by their numbers, as the sessions were last told of them.
    spaces: BTreeMap<u64, Summary>,
    /// The version of the replica's notes when the loop last looked.
    notes_version: Option<u64>,
    relay_for: Option<RelayFor>,
    /// The devices that have a reservation here.
    guests: HashSet<PeerId>,
    /// What has been logged about clocks, which is not said twice.
    clock_warnings: HashSet<String>,
    /// When to store the peers' records, if they may have changed.
    save_at: Option<Duration>,
    probe_relays_at: Duration,
    probe_guests_at: Duration,
}

/// fastrand's own seed comes from the time and the thread, in which cloned machines can agree.
fn seeded_random() -> fastrand::Rng {
    let bytes = PeerId::random().to_bytes();
    let seed = bytes.last_chunk().expect("a peer ID is 34 bytes");
    fastrand::Rng::with_seed(u64::from_le_bytes(*seed))
}

impl Network {
    /// Must be called within the runtime.
    pub fn new(setup: Setup) -> Result<Network> {
        let Setup {
            replica,
            options,
            peers,
            totals,
            workers,
            commands,
        } = setup;
        let mut random = seeded_random();
        let dial_only = if options.dial_remembered {
            None
        } else {
            Some(BTreeSet::new())
        };
        let relays = Relays::default();
        Ok(Network {
            local: Local {
                replica: replica.clone(),
                chosen: options.chosen.clone(),
                hosting: options.hosting.clone(),
                instance: random.u64(..),
            },
            peers,
            totals,
            workers,
            swarm: stack::swarm(&replica, &options, &relays)?,
            origin: Instant::now(),
            commands,
            listeners: Listeners::new(replica.device()),
            reservations: Reservations::new(replica.device(), random.fork()),
            relays,
            random,
            targets: Targets::default(),
            dial_only,
            dials: HashMap::new(),
            connections: HashMap::new(),
            streams: SyncStreams::default(),
            spaces: BTreeMap::new(),
            notes_version: None,
            relay_for: options.relay_for,
            guests: HashSet::new(),
            clock_warnings: HashSet::new(),
            save_at: None,
            probe_relays_at: Duration::ZERO,
            probe_guests_at: Duration::ZERO,
        })
    }

    /// Runs until the node is dropped.
    pub async fn run(mut self, mut commands: UnboundedReceiver<Command>) -> Stop {
        let changed = Arc::new(Notify::new());
        let notifier = changed.clone();
        let _listener = self.local.replica.on_change(move || notifier.notify_one());
        // At first every space and every remembered address is new.
        self.on_replica_change();
        let stop = loop {
            let due = self.next_due();
            let wait = due.unwrap_or_default().saturating_sub(self.now());
            tokio::select! {
                command = commands.recv() => match command {
                    Some(Command::Stop(stop)) => break stop,
                    None => break Stop::AfterWorkers,
                    Some(command) => self.on_command(command),
                },
                event = self.swarm.select_next_some() => self.on_swarm_event(event),
                () = changed.notified() => self.on_replica_change(),
                () = sleep(wait), if due.is_some() => self.on_timer(),
            }
        };
        self.shut_down().await;
        stop
    }

    async fn shut_down(&mut self) {
        for (id, stream) in &self.streams.open {
            self.peers.stream_closed(*id, stream.device);
        }
        for connection in self.connections.keys() {
            self.swarm.close_connection(*connection);
        }
        let closing = async {
            while self.swarm.network_info().num_peers() > 0 {
                self.swarm.next().await;
            }
            // QUIC sends its last packet from a task of its own.
            tokio::task::yield_now().await;
        };
        let _ = timeout(SHUTDOWN_TIMEOUT, closing).await;
    }

    fn on_command(&mut self, command: Command) {
        match command {
            Command::Listen(address, reply) => self.listen(address, reply),
            Command::Addresses(reply) => {
                let mut addresses = self.listeners.addresses(&self.swarm);
                addresses.extend(self.reservations.addresses());
                let _ = reply.send(Ok(addresses));
            }
            Command::Dial(addresses, purpose) => self.start_dial(purpose, addresses),
            Command::Connect(address) => {
                if let Some(dial_only) = &mut self.dial_only {
                    dial_only.insert(address);
                }
                self.reload_targets();
            }
            Command::Reconnect => self.reconnect(),
            // The loop sees to this one itself.
            Command::Stop(_) => {}
            Command::Resolved(dial) => self.attempt(*dial),
            Command::RelayResolved(relay, routes) => self.reach_relay(relay, routes),
            Command::PeerInfo(id, info) => self.on_peer_info(id, info),
            Command::SessionEnded(id, outcome) => self.on_session_ended(id, outcome),
        }
    }

    fn listen(&mut self, address: Address, reply: Reply<Vec<String>>) {
        if let Some(relay) = address.relay() {
            self.reservations.add(relay, address, reply);
            return;
        }
        let is_quic = address.socket().is_some_and(|socket| !socket.is_tcp);
        if is_quic && let Some(fault) = clock::unfit_for_quic() {
            self.warn_of_clock(fault);
        }
        let now = self.now();
        self.listeners.listen(&mut self.swarm, &address, reply, now);
    }

    /// TCP may well hide the fault, which should be put right all the same.
    fn warn_of_clock(&mut self, fault: &str) {
        if self.clock_warnings.insert(fault.to_owned()) {
            tracing::warn!("{fault}; until that clock is set, only TCP works");
        }
    }

    /// The network may be another now, so every stream is tested and every wait cut short.
    fn reconnect(&mut self) {
        for stream in self.streams.open.values() {
            stream.signals.ping_now();
        }
        self.targets.reset_retries();
        self.reservations.reset_retries();
        self.probe_relays_at = Duration::ZERO;
    }

    /// Runs a task, and takes its outcome as a command.
    fn spawn(&self, task: impl Future<Output = Command> + Send + 'static) {
        let commands = self.commands.clone();
        tokio::spawn(async move {
            let _ = commands.send(task.await);
        });
    }
}

/// Timers.
impl Network {
    fn now(&self) -> Duration {
        self.origin.elapsed()
    }

    /// The earliest timer. With none, an idle node sleeps until something happens.
    fn next_due(&self) -> Option<Duration> {
        let timers = [
            self.listeners.next_due(),
            self.targets.next_due(),
            self.save_at,
            self.next_relay_due(),
        ];
        timers.into_iter().flatten().min()
    }

    fn on_timer(&mut self) {
        let now = self.now();
        for (key, addresses) in self.targets.take_due(now) {
            self.start_dial(Purpose::Target(key), addresses);
        }
        self.listeners.report_open_ports(now);
        self.on_relay_timer(now);
        if self.save_at.is_some_and(|at| at <= now) {
            self.save_at = None;
            self.write_peers(PeerStore::save);
        }
    }
}

/// The peers' records.
impl Network {
    /// Runs a write on the blocking pool, and does not wait for it.
    fn write_peers(&self, write: impl FnOnce(&PeerStore) -> Result<()> + Send + 'static) {
        let peers = self.peers.clone();
        tokio::task::spawn_blocking(move || {
            if let Err(error) = write(&peers) {
                tracing::error!("cannot remember the peers: {error}");
            }
        });
    }

    /// A save that is planned already is not put off, or a busy node would never save.
    fn save_later(&mut self) {
        if self.save_at.is_none() {
            self.save_at = Some(self.now() + SAVE_INTERVAL);
        }
    }

    /// A failure that repeats is a warning only the first time.
    fn record_failure(&mut self, peer: &PeerKey, error: &Error) {
        let is_news = self.peers.record_failure(peer, error);
        if is_news {
            tracing::warn!(%peer, error = error.uri(), "{}", error.message());
            self.save_later();
        } else {
            tracing::debug!(%peer, error = error.uri(), "{}", error.message());
        }
    }
}
