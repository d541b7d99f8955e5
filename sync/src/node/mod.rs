//! The libp2p node that drives the protocol, on a thread of its own.

mod address;
mod dials;
mod driver;
mod joining;
mod listeners;
mod network;
mod opener;
mod options;
mod retry;
mod stack;
mod sync_streams;
mod targets;
mod task;
mod wire;

use std::sync::Arc;
use std::thread::{self, JoinHandle};

pub use address::Address;
use dials::Purpose;
use network::{Command, Network};
pub use options::{NodeOptions, RelayFor};
use pomodb::replication::History;
use pomodb::{Cid, DeviceId, Replica, Space};
use pomodb_core::model::Digest;
use pomodb_core::{ErrorKind, Result};
pub use task::{Progress, Reply, Task};
use tokio::sync::mpsc::UnboundedSender;

use crate::peers::Book;
use crate::protocol::Goal;
use crate::{Events, PeerStatus, Report};

/// Steps of different links that can run, or wait for the disk, at once.
const MOST_WORKERS: usize = 64;

/// A replica's presence on the network. It answers peers for as long as it lives, and keeps in step
/// with those that it is [connected](Node::connect) to, or that have connected to it.
///
/// An address is `HOST:PORT` or a libp2p multiaddr, such as `/dns/hub.example/udp/7666/quic-v1` or
/// `/ip4/192.0.2.1/tcp/7666/p2p/12D3KooW…`. With the device at its end, any other device that answers
/// there is refused.
#[derive(Debug)]
pub struct Node {
    replica: Replica,
    book: Arc<Book>,
    totals: Progress,
    commands: UnboundedSender<Command>,
    thread: Option<JoinHandle<()>>,
}

impl Node {
    /// Starts a node with the default [settings](NodeOptions).
    pub fn start(replica: &Replica) -> Result<Node> {
        NodeOptions::new().start(replica)
    }

    fn with_options(replica: &Replica, options: NodeOptions) -> Result<Node> {
        let (book, totals) = (
            Arc::new(Book::open(replica, options.chosen.clone())?),
            Progress::default(),
        );
        let failed = |error: std::io::Error| {
            ErrorKind::Connection
                .error(format!("the node could not start: {error}"))
                .with_source(error)
        };
        let (started, commands) = std::sync::mpsc::channel();
        let parts = (replica.clone(), book.clone(), totals.clone());
        // The runtime is made and dropped on its own thread, since the caller may be within another.
        let run = move || {
            let mut builder = tokio::runtime::Builder::new_current_thread();
            let runtime = builder
                .enable_all()
                .max_blocking_threads(MOST_WORKERS)
                .thread_name("pomodb-store")
                .build();
            let ran = runtime.map_err(failed).and_then(|runtime| {
                runtime.block_on(async {
                    let (network, commands, receiver) =
                        Network::new(&parts.0, &options, parts.1, parts.2)?;
                    let _ = started.send(Ok(commands));
                    network.run(receiver).await;
                    Ok(())
                })
            });
            ran.unwrap_or_else(|error| _ = started.send(Err(error)));
        };
        let thread = thread::Builder::new()
            .name("pomodb-node".to_owned())
            .spawn(run)
            .map_err(failed)?;
        let commands = commands.recv().map_err(|_| task::stopped())??;
        Ok(Node {
            replica: replica.clone(),
            book,
            totals,
            commands,
            thread: Some(thread),
        })
    }

    /// Accepts peers at `address`, and gives the addresses by which they can reach this device.
    /// Port 0 picks a free port.
    ///
    /// A relay's address followed by `/p2p-circuit` accepts peers through that relay. The task is then
    /// done once the relay has first agreed. The node asks until it does, and again after any outage.
    pub fn listen(&self, address: &str) -> Task<Vec<String>> {
        let (task, reply) = Task::new();
        match Address::parse(address) {
            Ok(address) => self.send(Command::Listen(address, reply)),
            Err(error) => _ = reply.send(Err(error)),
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
    /// once, both ways, and a lost connection is dialled again. [`status`](Node::status) tells how it goes.
    ///
    /// The replica remembers the address for later nodes. That is a durable write, for which this waits.
    pub fn connect(&self, address: &str) -> Result<()> {
        self.book
            .keep(address)
            .map(|address| self.send(Command::Connect(address)))
    }

    /// Stops dialling an address, or all those of a device, given its ID as text. The device stays a
    /// member, and can still connect by itself.
    pub fn forget(&self, peer: &str) -> Result<()> {
        self.book.forget(peer)
    }

    /// Tests every connection and dials without waiting. Call it when the network has changed, or the
    /// application has woken up; otherwise the node can take half a minute to notice.
    pub fn reconnect(&self) {
        self.send(Command::Reconnect);
    }

    /// A row for each peer and space, for the remembered addresses and every device that has synced.
    pub fn status(&self) -> Vec<PeerStatus> {
        self.book.status(None)
    }

    /// The status, and then its changes.
    pub fn events(&self) -> Events {
        Events::new(&self.book)
    }

    /// Done once `peer` has told this replica that it has durably stored `commit`. So the two must
    /// sync with each other, and not only through a third.
    pub fn stored(&self, peer: DeviceId, space: &Space, commit: &Cid) -> Task<()> {
        let (task, reply) = Task::new();
        let find = || {
            let history = History::of(space)?;
            let number = Digest::from_cid(commit.as_bytes())
                .map(|digest| history.number_of(digest))
                .transpose()?;
            let unknown = || {
                ErrorKind::NotFound.error(format!(
                    "the space {:?} has no commit {commit}",
                    space.name()
                ))
            };
            Ok((
                history.space_number(),
                number.flatten().ok_or_else(unknown)?,
            ))
        };
        match find() {
            Ok(_) if peer == self.replica.device() => _ = reply.send(Ok(())),
            Ok((space, commit)) => self.book.await_commit(peer, space, commit, reply),
            Err(error) => _ = reply.send(Err(error)),
        }
        task
    }

    /// The commits and bytes that the node has moved since it started.
    pub fn totals(&self) -> Report {
        self.totals.report()
    }

    /// Syncs every space shared with the device at `address`, both ways and once. It is done when each
    /// side has durably stored all that the other held at the start. Sharing no space is an error.
    pub fn sync(&self, address: &str) -> Task<Report> {
        self.dial(&[address], Ok(Goal::Sync), |report, reply| {
            let _ = reply.send(Ok(report));
        })
    }

    /// Runs one session with whichever of `addresses` answers. If it succeeds, `finish` gets its
    /// report and the task's reply, on the node's thread.
    fn dial<T: Send + 'static>(
        &self,
        addresses: &[impl AsRef<str>],
        goal: Result<Goal>,
        finish: impl FnOnce(Report, Reply<T>) + Send + 'static,
    ) -> Task<T> {
        let (task, reply) = Task::new();
        let done = move |outcome: Result<Report>| match outcome {
            Ok(report) => finish(report, reply),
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
impl Drop for Node {
    fn drop(&mut self) {
        self.send(Command::Stop);
        let _ = self.thread.take().map(JoinHandle::join);
        self.book.end();
        if let Err(error) = self.book.save() {
            tracing::debug!("the peers' status was not stored: {error}");
        }
    }
}
