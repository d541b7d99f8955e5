//! A replica's node, kept through suspensions, and the thread that runs callbacks for it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::thread::{JoinHandle, Thread};
use std::time::Duration;

use pomodb::{ChangeListener, ErrorKind, Result};
use pomodb_sync::{Events, Node, NodeOptions};

use crate::lock::lock;
use crate::replica::Home;

#[derive(Default)]
pub struct Network(Mutex<State>);

#[derive(Default)]
struct State {
    /// Set from a start until a stop, suspended or not.
    options: Option<NodeOptions>,
    /// Each address as it was asked for, and with the port that it got.
    listening: Vec<(String, String)>,
    running: Option<Running>,
}

struct Running {
    node: Arc<Node>,
    herald: JoinHandle<()>,
    _listener: ChangeListener,
}

/// Has the herald run the callbacks.
struct Summons {
    thread: Thread,
    is_due: AtomicBool,
}

impl Wake for Summons {
    fn wake(self: Arc<Self>) {
        self.is_due.store(true, Ordering::SeqCst);
        self.thread.unpark();
    }
}

/// Runs the callbacks whenever the replica or the status has changed, until the node stops.
fn herald(home: &Weak<Home>, mut events: Events, summons: Arc<Summons>) {
    let waker = Waker::from(summons.clone());
    loop {
        summons.is_due.store(false, Ordering::SeqCst);
        loop {
            match std::pin::pin!(events.changed()).poll(&mut Context::from_waker(&waker)) {
                Poll::Ready(Ok(_)) => {}
                Poll::Ready(Err(_)) => return,
                Poll::Pending => break,
            }
        }
        home.upgrade().inspect(|home| home.callbacks.run());
        // A callback that waits for something parks this thread too, and may use up its token.
        while !summons.is_due.load(Ordering::SeqCst) {
            thread::park();
        }
    }
}

impl Running {
    fn start(home: &Arc<Home>, options: NodeOptions) -> Result<Running> {
        let node = options.start(&home.replica)?;
        let (weak, events, (hand_over, handed)) = (
            Arc::downgrade(home),
            node.events(),
            std::sync::mpsc::channel(),
        );
        let run = move || {
            handed
                .recv()
                .into_iter()
                .zip([events])
                .for_each(|(summons, events)| herald(&weak, events, summons))
        };
        let herald = thread::Builder::new()
            .name("pomodb-callbacks".to_owned())
            .spawn(run);
        let herald = herald
            .map_err(|error| ErrorKind::Io.error(format!("cannot start a thread: {error}")))?;
        let summons = Arc::new(Summons {
            thread: herald.thread().clone(),
            is_due: AtomicBool::new(true),
        });
        let _ = hand_over.send(summons.clone());
        let listener = home.replica.on_change(move || summons.clone().wake());
        Ok(Running {
            node: Arc::new(node),
            herald,
            _listener: listener,
        })
    }

    fn end(self) {
        // Dropping it waits for writers, so no borrower, who may be one, must be the last to hold it.
        while Arc::strong_count(&self.node) > 1 {
            thread::sleep(Duration::from_millis(1));
        }
        drop(self.node);
        // From within a callback, the herald ends once that has returned.
        if self.herald.thread().id() != thread::current().id() {
            let _ = self.herald.join();
        }
    }
}

impl Network {
    pub fn start(&self, home: &Arc<Home>, options: NodeOptions) -> Result<()> {
        let mut state = lock(&self.0);
        if state.options.is_some() {
            return Err(ErrorKind::Exists.error("sync has been started already"));
        }
        (state.running, state.options) =
            (Some(Running::start(home, options.clone())?), Some(options));
        Ok(())
    }

    /// The node is lent only to start something, never to wait for it, so that a stop can always get in.
    pub fn with<T>(&self, start: impl FnOnce(&Node) -> T) -> Result<T> {
        let node = match &*lock(&self.0) {
            State {
                running: Some(running),
                ..
            } => Ok(running.node.clone()),
            State {
                options: Some(_), ..
            } => Err(ErrorKind::Suspended.error("the replica is suspended; resume it first")),
            State { .. } => Err(ErrorKind::Connection.error("sync is not running; start it first")),
        };
        node.map(|node| start(&node))
    }

    /// Returns the addresses. One at a relay is not waited for.
    pub fn listen(&self, address: &str) -> Result<Vec<String>> {
        let (found, pinned) = self.open(address)?;
        lock(&self.0).listening.push((address.to_owned(), pinned));
        Ok(found)
    }

    /// Also returns `address` with the port that it got.
    fn open(&self, address: &str) -> Result<(Vec<String>, String)> {
        let task = self.with(|node| node.listen(address))?;
        let found = match address.contains("/p2p-circuit") {
            true => task.wait_timeout(Duration::ZERO).or_else(|error| {
                if error.kind() == ErrorKind::Deadline {
                    Ok(Vec::new())
                } else {
                    Err(error)
                }
            })?,
            false => task.wait()?,
        };
        let port = found
            .first()
            .and_then(|first| first.split('/').nth(4))
            .unwrap_or("0");
        let parts: Vec<&str> = address
            .split('/')
            .zip(0..)
            .map(|(part, position)| {
                if (position, part) == (4, "0") {
                    port
                } else {
                    part
                }
            })
            .collect();
        let pinned = address
            .strip_suffix(":0")
            .map_or_else(|| parts.join("/"), |host| format!("{host}:{port}"));
        Ok((found, pinned))
    }

    pub fn addresses(&self) -> Vec<String> {
        self.with(Node::addresses)
            .and_then(pomodb_sync::Task::wait)
            .unwrap_or_default()
    }

    pub fn pause(&self) {
        let running = lock(&self.0).running.take();
        running.into_iter().for_each(Running::end);
    }

    pub fn resume(&self, home: &Arc<Home>) -> Result<()> {
        let mut state = lock(&self.0);
        let Some(options) = state.options.clone().filter(|_| state.running.is_none()) else {
            return Ok(());
        };
        state.running = Some(Running::start(home, options)?);
        let listening = state.listening.clone();
        drop(state);
        let mut outcome = Ok(());
        for (position, (asked, pinned)) in listening.into_iter().enumerate() {
            match self.open(&pinned).or_else(|_| self.open(&asked)) {
                Ok((_, pinned)) => lock(&self.0)
                    .listening
                    .get_mut(position)
                    .into_iter()
                    .for_each(|entry| entry.1.clone_from(&pinned)),
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }

    pub fn stop(&self) {
        let stopped = std::mem::take(&mut *lock(&self.0));
        stopped.running.into_iter().for_each(Running::end);
    }
}
