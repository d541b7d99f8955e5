//! The libp2p node that drives the protocol: TCP, Noise and Yamux, on a thread of its own.

mod address;
mod behaviour;
mod stream;
mod swarm;
mod task;

use std::thread::{self, JoinHandle};

use address::Address;
use pomodb::{Cid, Replica, Space, replication};
use pomodb_core::model::Digest;
use pomodb_core::{Kind, Result};
use swarm::{Command, Dial, Network};
use task::Reply;
pub use task::{Progress, Task};
use tokio::sync::mpsc::{self, UnboundedSender};

use crate::Report;
use crate::protocol::Goal;

/// A replica's presence on the network. It answers peers for as long as it lives.
///
/// An address is a libp2p multiaddr such as `/ip4/192.0.2.1/tcp/7666/p2p/12D3KooW…`, or `IP:PORT`.
/// With the device at its end, any other device that answers there is refused.
#[derive(Debug)]
pub struct Node {
    replica: Replica,
    running: Option<(UnboundedSender<Command>, JoinHandle<()>)>,
}

impl Node {
    /// Starts the node's thread. It listens nowhere until asked to.
    pub fn start(replica: &Replica) -> Result<Node> {
        let failed =
            |error: std::io::Error| Kind::Connection.error(format!("the node could not start: {error}"));
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .thread_name("pomodb-store")
            .build()
            .map_err(failed)?;
        let network = {
            let _entered = runtime.enter();
            Network::new(replica.clone())?
        };
        let (commands, receiver) = mpsc::unbounded_channel();
        let thread = thread::Builder::new()
            .name("pomodb-node".to_owned())
            .spawn(move || runtime.block_on(network.run(receiver)));
        Ok(Node { replica: replica.clone(), running: Some((commands, thread.map_err(failed)?)) })
    }

    /// Accepts peers at `address`, and gives the addresses by which they can reach this device.
    /// Port 0 picks a free port.
    pub fn listen(&self, address: &str) -> Task<Vec<String>> {
        let (task, reply) = Task::new();
        match Address::parse(address) {
            Ok(address) => self.send(Command::Listen(address, reply)),
            Err(error) => _ = reply.send(Err(error)),
        }
        task
    }

    /// Syncs every space shared with the device at `address`, both ways. It is done once each side
    /// has durably stored all that the other held at the start. Sharing no space is an error.
    pub fn sync(&self, address: &str) -> Task<Report> {
        self.dial(address, Ok(Goal::Sync), Ok)
    }

    /// Fetches the space `id` from the device at `address`, and holds it under `name`.
    ///
    /// That device must have seen a [grant](Space::grant) for this one. If the join is cut short,
    /// joining again goes on from there.
    pub fn join(&self, name: &str, id: &Cid, address: &str) -> Task<Space> {
        let space = Digest::from_cid(id.as_bytes())
            .ok_or_else(|| Kind::InvalidName.error(format!("{id} is not the ID of a space")));
        let goal = space.and_then(|space| {
            replication::check_joinable(&self.replica, name, space)
                .map(|()| Goal::Join(space, name.to_owned()))
        });
        let (replica, name) = (self.replica.clone(), name.to_owned());
        self.dial(address, goal, move |_| replica.space(&name))
    }

    fn dial<T: Send + 'static>(
        &self,
        address: &str,
        goal: Result<Goal>,
        then: impl FnOnce(Report) -> Result<T> + Send + 'static,
    ) -> Task<T> {
        let (task, reply): (Task<T>, Reply<T>) = Task::new();
        let done = move |outcome: Result<Report>| _ = reply.send(outcome.and_then(then));
        match Address::parse(address).and_then(|address| Ok((address, goal?))) {
            Ok((address, goal)) => self.send(Command::Dial(Dial {
                address,
                goal,
                progress: task.progress(),
                done: Box::new(done),
            })),
            Err(error) => done(Err(error)),
        }
        task
    }

    /// If the thread has ended, the command's reply is dropped, which its task reports.
    fn send(&self, command: Command) {
        if let Some((commands, _)) = &self.running {
            let _ = commands.send(command);
        }
    }
}

/// Closes every connection, and waits for any page that is being stored.
impl Drop for Node {
    fn drop(&mut self) {
        if let Some((commands, thread)) = self.running.take() {
            drop(commands);
            let _ = thread.join();
        }
    }
}
