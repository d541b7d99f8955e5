//! The libp2p node that drives the protocol, on a thread of its own.
//!
//! libp2p needs tokio, and an application should not. So a [`Node`] is only a handle, which sends
//! commands to the node's thread and gets each answer through a [`Task`]. That thread never waits
//! for the disk. Whatever does runs on a pool, so one slow write holds up no other peer.
//!
//! Here `node.sync("hub.example:7666").wait()` is followed through:
//!
//! ```text
//!   caller        the node's thread                              the blocking pool
//!
//!   Dial ───────▶ the event loop takes the command
//!                 the name is looked up ───────────────────────▶ the system's resolver
//!                 libp2p connects, and proves both device keys
//!                 a stream is opened on the connection
//!                 a driver is spawned for the stream ──────────▶ Session::initiate
//!                 the driver reads and writes frames ◀─────────▶ a step of the session,
//!                                                                again and again
//!                 the driver ends, and tells the event loop
//!   Report ◀───── the connection is closed
//! ```
//!
//! The other node does the same from the stream on, with `Session::respond`. In libp2p's words, a
//! *connection* joins two peers and carries any number of *streams*. Each session has one stream.
//!
//! | File | What is in it |
//! |---|---|
//! | `mod`, `options`, `joining`, `task` | The public API, which runs on the caller's thread |
//! | `network/` | The event loop, which owns the rest |
//! | `address` | Parsing and resolving addresses |
//! | `listeners` | The node's ports |
//! | `reservations` | Its places at relays |
//! | `circuits` | Holding back a connection through a relay until the relay can take it |
//! | `targets` | Which addresses are dialled when |
//! | `retry` | The timer of an attempt that is repeated until it succeeds |
//! | `dials` | One dial: its purpose, and the routes that are left to try |
//! | `causes` | Finding what went wrong within libp2p's errors |
//! | `clock` | Recognizing the failures that a wrong clock causes |
//! | `stack` | libp2p's transports and behaviours, and their settings |
//! | `closing` | A deadline for closing a connection |
//! | `pacing` | Keeping a relay from offering one device too many circuits at once |
//! | `opener` | The libp2p behaviour that opens and accepts streams |
//! | `sync_streams` | The open streams, and which of them to close |
//! | `driver` | The task that runs one session on its stream |
//! | `wire` | That task's reading and writing of frames, and its pings |
//! | `workers` | Which tasks the pool works for, and whether a transaction holds one up |

mod address;
mod causes;
mod circuits;
mod clock;
#[cfg(any(feature = "tcp", feature = "relay"))]
mod closing;
mod dials;
mod driver;
mod joining;
mod listeners;
mod network;
mod opener;
mod options;
#[cfg(feature = "relay")]
mod pacing;
mod reservations;
mod retry;
mod stack;
mod sync_streams;
mod targets;
mod task;
mod wire;
mod workers;

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

pub use address::Address;
use dials::Purpose;
use network::{Command, Network, Setup, Stop};
pub use options::{NodeOptions, RelayFor};
use pomodb::replication::History;
use pomodb::{Cid, DeviceId, Replica, Space};
use pomodb_core::model::Digest;
use pomodb_core::{Error, ErrorKind, Result};
pub use task::{Progress, Reply, Task};
use tokio::runtime::Runtime;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use workers::{Job, MOST_WORKERS, Workers};

use crate::peers::PeerStore;
use crate::protocol::Goal;
use crate::{Events, PeerStatus, Report};

/// A replica's presence on the network. It answers peers for as long as it lives, and keeps in step
/// with those that it is [connected](Node::connect) to, or that have connected to it.
///
/// An address is `HOST:PORT` or a libp2p multiaddr, such as `/dns/hub.example/udp/7666/quic-v1` or
/// `/ip4/192.0.2.1/tcp/7666/p2p/12D3KooW…`. With the device at its end, any other device that
/// answers there is refused.
#[derive(Debug)]
pub struct Node {
    replica: Replica,
    peers: Arc<PeerStore>,
    totals: Progress,
    workers: Arc<Workers>,
    commands: UnboundedSender<Command>,
    thread: Option<JoinHandle<()>>,
}

impl Node {
    /// Starts a node with the default [settings](NodeOptions).
    pub fn start(replica: &Replica) -> Result<Node> {
        NodeOptions::new().start(replica)
    }

    fn with_options(replica: &Replica, options: NodeOptions) -> Result<Node> {
        let peers = Arc::new(PeerStore::open(replica, options.chosen.clone())?);
        let totals = Progress::default();
        let workers = Arc::new(Workers::new(replica));
        let (commands, receiver) = mpsc::unbounded_channel();
        let setup = Setup {
            replica: replica.clone(),
            options,
            peers: peers.clone(),
            totals: totals.clone(),
            workers: workers.clone(),
            commands: commands.clone(),
        };
        let thread = spawn_thread(setup, receiver)?;
        Ok(Node {
            replica: replica.clone(),
            peers,
            totals,
            workers,
            commands,
            thread: Some(thread),
        })
    }

    /// Accepts peers at `address`, and gives the addresses by which they can reach this device.
    /// Port 0 picks a free port.
    ///
    /// A relay's address followed by `/p2p-circuit` accepts peers through that relay. The task is
    /// then done once the relay has first agreed. The node asks until it does, and again after any
    /// outage. Several addresses of one relay are routes to one place there, and any of them will
    /// do.
    ///
    /// `[::]` is IPv6 alone, so for both families listen at `0.0.0.0` too, which can have the same
    /// port. Link-local addresses are left out of the answer, since they cannot be dialled.
    pub fn listen(&self, address: &str) -> Task<Vec<String>> {
        let (task, reply) = Task::new();
        match Address::parse(address) {
            Ok(address) => self.send(Command::Listen(address, reply)),
            Err(error) => {
                let _ = reply.send(Err(error));
            }
        }
        task
    }

    /// Every address at which the node listens now, relays included.
    pub fn addresses(&self) -> Task<Vec<String>> {
        let (task, reply) = Task::new();
        self.send(Command::Addresses(reply));
        task
    }

    /// Keeps every shared space in step with the device at `address`: each commit is passed on at
    /// once, both ways, and a lost connection is dialled again. [`status`](Node::status) tells how
    /// it goes.
    ///
    /// The replica remembers the address for later nodes. That is a durable write, for which this
    /// waits.
    pub fn connect(&self, address: &str) -> Result<()> {
        let address = self.peers.remember(address)?;
        self.send(Command::Connect(address));
        Ok(())
    }

    /// Stops dialling an address, or all those of a device, given its ID as text. The device stays
    /// a member, and can still connect by itself.
    pub fn forget(&self, peer: &str) -> Result<()> {
        self.peers.forget(peer)
    }

    /// Tests every connection and dials without waiting. Call it when the network has changed, or
    /// the application has woken up; otherwise the node can take half a minute to notice.
    pub fn reconnect(&self) {
        self.send(Command::Reconnect);
    }

    /// A row for each peer and space, for the remembered addresses and every device that has
    /// synced.
    pub fn status(&self) -> Vec<PeerStatus> {
        self.peers.status()
    }

    /// The status, and then its changes.
    pub fn events(&self) -> Events {
        Events::new(&self.peers)
    }

    /// Done once `peer` has told this replica that it has durably stored `commit`. So the two must
    /// sync with each other, and not only through a third.
    pub fn stored(&self, peer: DeviceId, space: &Space, commit: &Cid) -> Task<()> {
        let (mut task, reply) = Task::new();
        // The peer's word may come behind commits of its own, which are stored first.
        task.depend_on(&self.workers, Job::Peer(peer));
        match commit_number(space, commit) {
            Ok(_) if peer == self.replica.device() => {
                let _ = reply.send(Ok(()));
            }
            Ok(number) => self
                .peers
                .await_commit(peer, number.space, number.commit, reply),
            Err(error) => {
                let _ = reply.send(Err(error));
            }
        }
        task
    }

    /// The commits and bytes that the node has moved since it started.
    pub fn totals(&self) -> Report {
        self.totals.report()
    }

    /// Syncs every space shared with the device at `address`, both ways and once. It is done when
    /// each side has durably stored all that the other held at the start. Sharing no space is an
    /// error.
    ///
    /// If [commits become void](Report::commits_voided), either side may restore some by itself.
    /// Those travel in the next sync.
    pub fn sync(&self, address: &str) -> Task<Report> {
        self.dial(&[address], Ok(Goal::Sync), |report, _, reply| {
            let _ = reply.send(Ok(report));
        })
    }

    /// Runs one session with whichever of `addresses` answers. If it succeeds, `finish` gets its
    /// report, the job that the task depends on, and the task's reply, on the node's thread.
    fn dial<T: Send + 'static>(
        &self,
        addresses: &[impl AsRef<str>],
        goal: Result<Goal>,
        finish: impl FnOnce(Report, Job, Reply<T>) + Send + 'static,
    ) -> Task<T> {
        let (mut task, reply) = Task::new();
        let job = Job::Session(task.progress());
        task.depend_on(&self.workers, job.clone());
        let done = move |outcome: Result<Report>| match outcome {
            Ok(report) => finish(report, job, reply),
            Err(error) => {
                let _ = reply.send(Err(error));
            }
        };
        match (dialable(addresses), goal) {
            (Ok(addresses), Ok(goal)) => {
                let purpose = Purpose::Once {
                    goal,
                    progress: task.progress(),
                    done: Box::new(done),
                };
                self.send(Command::Dial(addresses, purpose));
            }
            (Err(error), _) | (_, Err(error)) => done(Err(error)),
        }
        task
    }

    /// If the thread has ended, the command's reply is dropped, which its task reports.
    fn send(&self, command: Command) {
        let _ = self.commands.send(command);
    }
}

/// Starts the node's thread, and waits until it is ready for commands or has failed.
fn spawn_thread(setup: Setup, commands: UnboundedReceiver<Command>) -> Result<JoinHandle<()>> {
    let (report_start, start) = std::sync::mpsc::channel();
    let run = move || {
        // The runtime is made and dropped on this thread, since the caller may be within another.
        let outcome = new_runtime().and_then(|runtime| {
            let stop = runtime.block_on(async {
                let network = Network::new(setup)?;
                let _ = report_start.send(Ok(()));
                Ok::<Stop, Error>(network.run(commands).await)
            })?;
            match stop {
                Stop::AfterWorkers => drop(runtime),
                Stop::LeavingWorkers => runtime.shutdown_background(),
            }
            Ok(())
        });
        if let Err(error) = outcome {
            let _ = report_start.send(Err(error));
        }
    };
    let thread = thread::Builder::new()
        .name("pomodb-node".to_owned())
        .spawn(run)
        .map_err(could_not_start)?;
    start.recv().map_err(|_| task::stopped())??;
    Ok(thread)
}

fn new_runtime() -> Result<Runtime> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(MOST_WORKERS)
        .thread_name("pomodb-store")
        .build()
        .map_err(could_not_start)
}

fn could_not_start(error: io::Error) -> Error {
    ErrorKind::Connection
        .error(format!("the node could not start: {error}"))
        .with_source(error)
}

/// The replica's own numbers for a commit and its space.
struct CommitNumber {
    space: u64,
    commit: u64,
}

fn commit_number(space: &Space, commit: &Cid) -> Result<CommitNumber> {
    let history = History::of(space)?;
    if let Some(digest) = Digest::from_cid(commit.as_bytes())
        && let Some(number) = history.number_of(digest)?
    {
        return Ok(CommitNumber {
            space: history.space_number(),
            commit: number,
        });
    }
    let name = space.name();
    Err(ErrorKind::NotFound.error(format!("the space {name:?} has no commit {commit}")))
}

/// Those of a ticket's addresses that this build can use. If there is none, the error is the first
/// one's.
fn dialable(addresses: &[impl AsRef<str>]) -> Result<Vec<Address>> {
    let mut usable = Vec::new();
    let mut first_error = None;
    for address in addresses {
        match Address::parse_to_dial(address.as_ref()) {
            Ok(address) => usable.push(address),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    if usable.is_empty() {
        let none = || ErrorKind::Address.error("the ticket has no address to dial");
        return Err(first_error.unwrap_or_else(none));
    }
    Ok(usable)
}

/// Closes every connection, waits for any page that is being stored, and stores the peers' status.
///
/// With a transaction open on this thread, it only closes the connections. A page that has arrived
/// is stored once the transaction ends, and the peers' status stays as it was last stored.
impl Drop for Node {
    fn drop(&mut self) {
        let stop = if self.workers.caller_has_transaction() {
            Stop::LeavingWorkers
        } else {
            Stop::AfterWorkers
        };
        self.send(Command::Stop(stop));
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
        self.peers.node_stopped();
        if let Err(error) = self.peers.save() {
            tracing::debug!("the peers' status was not stored: {error}");
        }
    }
}
