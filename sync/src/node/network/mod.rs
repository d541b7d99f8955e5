//! The node's thread. It owns the libp2p swarm, dials what is due, and starts a link on each stream.
//! It never waits for the disk or for a peer.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use libp2p::swarm::ConnectionId;
use libp2p::{Multiaddr, PeerId, Swarm};
use pomodb::replication::{self, Summary};
use pomodb_core::Result;
use tokio::sync::Notify;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::time::{Instant, sleep, timeout};

use super::dials::{Dial, Purpose};
use super::driver::Acquaintance;
use super::listeners::Listeners;
use super::opener::Request;
use super::stack::{self, Stack};
use super::sync_streams::Links;
use super::targets::Targets;
use super::{Address, NodeOptions, Progress, Reply};
use crate::Report;
use crate::peers::{Book, LinkId};
use crate::protocol::Local;

mod connections;

/// How often the peers' records are stored while they change.
const SAVE_INTERVAL: Duration = Duration::from_secs(30);
/// How often a relay is asked for a sign of life, since a reservation by itself sends nothing for an hour.
const KNOCK_INTERVAL: Duration = Duration::from_secs(25);
/// How long a node that stops gives its connections to close, so that peers need not time out.
const FAREWELL: Duration = Duration::from_millis(500);

pub enum Command {
    Listen(Address, Reply<Vec<String>>),
    Addresses(Reply<Vec<String>>),
    /// The addresses are all of one device.
    Dial(Vec<Address>, Purpose),
    /// Dials a remembered address, even if the node does not resume the others.
    Connect(String),
    Reconnect,
    Stop,
    // The rest come from the node's own tasks.
    Resolved(Dial),
    RelayResolved(usize, Vec<Multiaddr>),
    Acquainted(LinkId, Acquaintance),
    Ended(LinkId, Result<Report>),
}

struct Connection {
    peer: PeerId,
    address: Multiaddr,
    is_relayed: bool,
}

pub struct Network {
    local: Local,
    book: Arc<Book>,
    totals: Progress,
    swarm: Swarm<Stack>,
    origin: Instant,
    random: fastrand::Rng,
    commands: UnboundedSender<Command>,
    listeners: Listeners,
    targets: Targets,
    /// The only remembered addresses to dial, if not all.
    only: Option<BTreeSet<String>>,
    dials: HashMap<ConnectionId, Dial>,
    connections: HashMap<ConnectionId, Connection>,
    links: Links,
    /// The replica's spaces, as the links last heard of them, and the version of its notes.
    spaces: BTreeMap<u64, Summary>,
    notes: Option<u64>,
    serves_relay: bool,
    save_at: Option<Duration>,
    knock_at: Duration,
}

impl Network {
    /// Must be called within the runtime.
    pub fn new(
        replica: &pomodb::Replica,
        options: &NodeOptions,
        book: Arc<Book>,
        totals: Progress,
    ) -> Result<(
        Network,
        UnboundedSender<Command>,
        UnboundedReceiver<Command>,
    )> {
        let (commands, receiver) = mpsc::unbounded_channel();
        // fastrand's own seed comes from the time and the thread, in which cloned machines can agree.
        let key = PeerId::random().to_bytes();
        let mut random = fastrand::Rng::with_seed(u64::from_le_bytes(
            *key.last_chunk().expect("a peer ID is 34 bytes"),
        ));
        let network = Network {
            local: Local {
                replica: replica.clone(),
                chosen: options.chosen.clone(),
                hosting: options.hosting.clone(),
                instance: random.u64(..),
            },
            book,
            totals,
            swarm: stack::swarm(replica, options)?,
            origin: Instant::now(),
            commands: commands.clone(),
            listeners: Listeners::new(replica.device(), random.fork()),
            random,
            targets: Targets::default(),
            only: (!options.dial_remembered).then(BTreeSet::new),
            dials: HashMap::new(),
            connections: HashMap::new(),
            links: Links::default(),
            spaces: BTreeMap::new(),
            notes: None,
            serves_relay: options.relay_for.is_some(),
            save_at: None,
            knock_at: KNOCK_INTERVAL,
        };
        Ok((network, commands, receiver))
    }

    fn now(&self) -> Duration {
        self.origin.elapsed()
    }

    /// Runs until the node is dropped.
    pub async fn run(mut self, mut commands: UnboundedReceiver<Command>) {
        let changed = Arc::new(Notify::new());
        let notifier = changed.clone();
        let _listener = self.local.replica.on_change(move || notifier.notify_one());
        self.on_change();
        loop {
            let knock_at = self.listeners.relays().next().map(|_| self.knock_at);
            let due = [
                self.listeners.next_due(),
                self.targets.next_due(),
                self.save_at,
                knock_at,
            ]
            .into_iter()
            .flatten()
            .min();
            let wait = due.unwrap_or_default().saturating_sub(self.now());
            tokio::select! {
                command = commands.recv() => match command {
                    Some(Command::Stop) | None => break,
                    Some(command) => self.on_command(command),
                },
                event = self.swarm.select_next_some() => self.on_event(event),
                () = changed.notified() => self.on_change(),
                () = sleep(wait), if due.is_some() => self.on_due(),
            }
        }
        self.links
            .open
            .iter()
            .for_each(|(id, link)| self.book.closed(*id, link.device));
        self.connections
            .keys()
            .for_each(|connection| _ = self.swarm.close_connection(*connection));
        let closing = async {
            while self.swarm.network_info().num_peers() > 0 {
                self.swarm.next().await;
            }
            // QUIC sends its last packet from a task of its own.
            tokio::task::yield_now().await;
        };
        let _ = timeout(FAREWELL, closing).await;
    }

    /// Runs a task, and takes its outcome as a command.
    fn spawn(&self, task: impl Future<Output = Command> + Send + 'static) {
        let commands = self.commands.clone();
        tokio::spawn(async move { _ = commands.send(task.await) });
    }

    /// Changes the book on the blocking pool.
    fn write(&self, change: impl FnOnce(&Book) -> Result<()> + Send + 'static) {
        let book = self.book.clone();
        tokio::task::spawn_blocking(move || {
            change(&book).inspect_err(|error| tracing::error!("cannot remember the peers: {error}"))
        });
    }

    fn on_command(&mut self, command: Command) {
        match command {
            Command::Listen(address, reply) => {
                let now = self.now();
                self.listeners.listen(&mut self.swarm, address, reply, now);
            }
            Command::Addresses(reply) => _ = reply.send(Ok(self.listeners.addresses(&self.swarm))),
            Command::Dial(addresses, purpose) => self.resolve(purpose, addresses),
            Command::Connect(address) => {
                self.only
                    .iter_mut()
                    .for_each(|only| _ = only.insert(address.clone()));
                self.retarget();
            }
            Command::Reconnect => self.reconnect(),
            Command::Stop => {}
            Command::Resolved(dial) => self.dial(dial, String::new()),
            Command::RelayResolved(position, routes) => {
                let now = self.now();
                self.listeners
                    .reserve(&mut self.swarm, position, &routes, now);
            }
            Command::Acquainted(id, acquaintance) => self.on_acquainted(id, acquaintance),
            Command::Ended(id, outcome) => self.on_ended(id, outcome),
        }
    }

    fn resolve(&self, purpose: Purpose, addresses: Vec<Address>) {
        self.spawn(async move { Command::Resolved(Dial::resolve(purpose, addresses).await) });
    }

    fn on_due(&mut self) {
        let now = self.now();
        for (key, addresses) in self.targets.take_due(now) {
            self.resolve(Purpose::Target(key), addresses);
        }
        for (position, address) in self.listeners.take_due(now) {
            self.spawn(async move { Command::RelayResolved(position, address.resolve().await) });
        }
        if self.save_at.take_if(|at| *at <= now).is_some() {
            self.write(Book::save);
        }
        if self.knock_at <= now {
            self.knock_at = now + KNOCK_INTERVAL;
            let relays: Vec<PeerId> = self.listeners.relays().collect();
            for (id, connection) in self
                .connections
                .iter()
                .filter(|(_, connection)| relays.contains(&connection.peer))
            {
                self.swarm
                    .behaviour_mut()
                    .streams
                    .request(connection.peer, *id, Request::Knock);
            }
        }
    }

    fn save_later(&mut self) {
        self.save_at = self.save_at.or(Some(self.now() + SAVE_INTERVAL));
    }

    /// The network may be another now, so every link is tested and every wait cut short.
    fn reconnect(&mut self) {
        self.links
            .open
            .values()
            .for_each(|link| link.mailbox.doubt.notify_one());
        self.targets.hurry();
        self.listeners.hurry();
        self.knock_at = Duration::ZERO;
    }

    fn on_change(&mut self) {
        let summaries = replication::summaries(&self.local.replica)
            .into_iter()
            .map(|space| (space.number, space));
        let mut before = std::mem::replace(&mut self.spaces, summaries.collect());
        let mut members_changed = false;
        for space in self.spaces.values() {
            let earlier = before.remove(&space.number);
            if earlier
                .as_ref()
                .is_none_or(|earlier| earlier.commits != space.commits)
            {
                members_changed |= earlier
                    .as_ref()
                    .is_none_or(|earlier| !Arc::ptr_eq(&earlier.roster, &space.roster));
                self.links.tell(earlier.as_ref(), Some(space));
            }
        }
        before
            .values()
            .for_each(|dropped| self.links.tell(Some(dropped), None));
        let notes = Some(replication::notes_version(&self.local.replica));
        if std::mem::replace(&mut self.notes, notes) != notes {
            self.retarget();
        } else if members_changed {
            self.rest_targets();
        }
        self.book.moved_on();
        self.save_later();
    }

    /// Follows the remembered addresses, which another process may have changed.
    fn retarget(&mut self) {
        if let Err(error) = self.book.reload() {
            tracing::error!("cannot read the remembered peers: {error}");
        }
        let mut kept = self.book.kept();
        kept.retain(|address, _| self.only.as_ref().is_none_or(|only| only.contains(address)));
        self.targets.keep(kept);
        let forgotten = self.links.open.values_mut().filter(|link| {
            link.target()
                .is_some_and(|key| self.targets.get(key).is_none())
        });
        forgotten.for_each(|link| link.stop());
        self.rest_targets();
    }

    fn is_member(&self, device: pomodb::DeviceId) -> bool {
        self.spaces.values().any(|space| {
            self.local.chosen.includes(&space.name) && space.roster.role(device).is_some()
        })
    }

    fn rest_targets(&mut self) {
        let linked = self
            .links
            .open
            .values()
            .filter(|link| !link.is_stopping)
            .filter_map(|link| link.instance);
        let linked: BTreeSet<u64> = linked.chain([self.local.instance]).collect();
        let mut targets = std::mem::take(&mut self.targets);
        targets.rest(
            |instance| linked.contains(&instance),
            |device| self.is_member(device),
        );
        self.targets = targets;
    }
}
