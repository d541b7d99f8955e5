//! A replica's node, and what is needed to start it again after a suspension.
//!
//! ```text
//!          start              pause
//! stopped ───────▶ running ─────────▶ paused
//!         ◀───────         ◀─────────
//!          stop               resume
//! ```
//!
//! A paused network has no node, but remembers its options and addresses. Stopping forgets them.
//!
//! The lock is never held while a node is used or ended. Ending one waits for the callback thread,
//! and a callback may call in here.

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use pomodb::{ErrorKind, Result};
use pomodb_sync::{Node, NodeOptions, Task};

use super::callback_thread::CallbackThread;
use crate::lock::lock;
use crate::shared::Shared;

/// Where the port is, once an address such as `/ip4/0.0.0.0/tcp/0` is split at its slashes.
const PORT_POSITION: usize = 4;

#[derive(Default)]
pub struct Network(Mutex<State>);

#[derive(Default)]
struct State {
    /// Set from a start until a stop, paused or not.
    options: Option<NodeOptions>,
    listening: Vec<ListenAddress>,
    running: Option<Running>,
}

#[derive(Clone)]
struct ListenAddress {
    /// As the host gave it, perhaps with port 0 for any port.
    requested: String,
    /// The same with the port that it got, at which peers will look for this device again.
    with_port: String,
}

struct Running {
    node: Arc<Node>,
    callback_thread: CallbackThread,
}

impl Running {
    fn start(shared: &Arc<Shared>, options: NodeOptions) -> Result<Running> {
        let node = options.start(&shared.replica)?;
        let callback_thread = CallbackThread::start(shared, node.events())?;
        Ok(Running {
            node: Arc::new(node),
            callback_thread,
        })
    }

    fn end(self) {
        // Dropping the node waits for writers. A thread that has borrowed it in `Network::with` may
        // be a writer, so that thread must not be the last to hold it.
        while Arc::strong_count(&self.node) > 1 {
            thread::sleep(Duration::from_millis(1));
        }
        drop(self.node);
        self.callback_thread.join();
    }
}

impl Network {
    pub fn start(&self, shared: &Arc<Shared>, options: NodeOptions) -> Result<()> {
        let mut state = lock(&self.0);
        if state.options.is_some() {
            return Err(ErrorKind::Exists.error("sync has been started already"));
        }
        state.running = Some(Running::start(shared, options.clone())?);
        state.options = Some(options);
        Ok(())
    }

    /// Lends the node to `start`, which may begin a task but must not wait for it: a stop or a
    /// pause waits until the node has been given back.
    pub fn with<T>(&self, start: impl FnOnce(&Node) -> T) -> Result<T> {
        let node = self.node()?;
        Ok(start(&node))
    }

    fn node(&self) -> Result<Arc<Node>> {
        let state = lock(&self.0);
        if let Some(running) = &state.running {
            Ok(running.node.clone())
        } else if state.options.is_some() {
            Err(ErrorKind::Suspended.error("the replica is suspended; resume it first"))
        } else {
            Err(ErrorKind::Connection.error("sync is not running; start it first"))
        }
    }

    /// Listens at an address, now and after each resume. Returns the addresses that this gives.
    pub fn listen(&self, address: &str) -> Result<Vec<String>> {
        let bound = self.bind(address)?;
        let entry = ListenAddress {
            requested: address.to_owned(),
            with_port: with_bound_port(address, &bound),
        };
        lock(&self.0).listening.push(entry);
        Ok(bound)
    }

    /// Has the running node listen at an address. Returns the addresses that this gives.
    fn bind(&self, address: &str) -> Result<Vec<String>> {
        let task = self.with(|node| node.listen(address))?;
        if !address.contains("/p2p-circuit") {
            return task.wait();
        }
        // A relay may be out of reach for any length of time, so it is not waited for.
        match task.wait_timeout(Duration::ZERO) {
            Err(error) if error.kind() == ErrorKind::Deadline => Ok(Vec::new()),
            outcome => outcome,
        }
    }

    /// Listens on the same port as before if that is free, and otherwise as the host first asked.
    /// Returns the address with the port that it has now.
    fn bind_again(&self, address: &ListenAddress) -> Result<String> {
        if let Ok(bound) = self.bind(&address.with_port) {
            return Ok(with_bound_port(&address.with_port, &bound));
        }
        let bound = self.bind(&address.requested)?;
        Ok(with_bound_port(&address.requested, &bound))
    }

    /// The addresses at which the node listens. There are none unless it is running.
    pub fn addresses(&self) -> Vec<String> {
        self.with(Node::addresses)
            .and_then(Task::wait)
            .unwrap_or_default()
    }

    pub fn pause(&self) {
        // A statement of its own, so that the lock is released before the node is ended.
        let running = lock(&self.0).running.take();
        if let Some(running) = running {
            running.end();
        }
    }

    /// Starts the node again if it is paused. Every address is tried, even after one has failed,
    /// and the last failure is returned.
    pub fn resume(&self, shared: &Arc<Shared>) -> Result<()> {
        let mut state = lock(&self.0);
        if state.running.is_some() {
            return Ok(());
        }
        let Some(options) = state.options.clone() else {
            return Ok(());
        };
        state.running = Some(Running::start(shared, options)?);
        let listening = state.listening.clone();
        drop(state);

        let mut outcome = Ok(());
        for (position, address) in listening.iter().enumerate() {
            match self.bind_again(address) {
                Ok(with_port) => {
                    // The entry is gone if another thread has stopped sync meanwhile.
                    if let Some(entry) = lock(&self.0).listening.get_mut(position) {
                        entry.with_port = with_port;
                    }
                }
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }

    pub fn stop(&self) {
        let stopped = std::mem::take(&mut *lock(&self.0));
        if let Some(running) = stopped.running {
            running.end();
        }
    }

    /// Stops for a thread that has a transaction open. A callback, or a thread that has borrowed
    /// the node, may be waiting for that, so neither is waited for. The node ends with its last
    /// borrower, and the callback thread with the node.
    pub fn abandon(&self) {
        let stopped = std::mem::take(&mut *lock(&self.0));
        drop(stopped);
    }
}

/// Replaces port 0 in `address` with the port of the first address that it was `bound` to.
///
/// ```text
/// /ip4/0.0.0.0/tcp/0   bound to /ip4/127.0.0.1/tcp/4001   gives /ip4/0.0.0.0/tcp/4001
/// 0.0.0.0:0            bound to the same                  gives 0.0.0.0:4001
/// ```
fn with_bound_port(address: &str, bound: &[String]) -> String {
    let port = bound
        .first()
        .and_then(|first| first.split('/').nth(PORT_POSITION))
        .unwrap_or("0");
    if let Some(host) = address.strip_suffix(":0") {
        return format!("{host}:{port}");
    }
    let mut parts: Vec<&str> = address.split('/').collect();
    if parts.get(PORT_POSITION) == Some(&"0") {
        parts[PORT_POSITION] = port;
    }
    parts.join("/")
}
