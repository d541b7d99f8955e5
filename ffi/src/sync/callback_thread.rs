//! The thread that runs callbacks for the changes that sync brings.
//!
//! No call of the host's makes those changes, so there is no thread of the host's to run them on.
//! The node's own thread will not do either, since a callback may wait for the node.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::thread::{JoinHandle, Thread};

use pomodb::{ChangeListener, ErrorKind, Result};
use pomodb_sync::Events;

use crate::shared::Shared;

pub struct CallbackThread {
    thread: JoinHandle<()>,
    /// Wakes the thread after each change to the replica, until it is dropped.
    _listener: ChangeListener,
}

impl CallbackThread {
    /// Starts the thread. It ends when `events` do, which is when their node stops.
    pub fn start(shared: &Arc<Shared>, events: Events) -> Result<CallbackThread> {
        // A strong reference would keep the replica open after its last handle was freed.
        let weak = Arc::downgrade(shared);
        // The wakeup names the thread, so it can be made and sent only once that exists.
        let (sender, receiver) = mpsc::channel();
        let thread = thread::Builder::new()
            .name("pomodb-callbacks".to_owned())
            .spawn(move || {
                if let Ok(wakeup) = receiver.recv() {
                    run_until_node_stops(&weak, events, wakeup);
                }
            })
            .map_err(|error| ErrorKind::Io.error(format!("cannot start a thread: {error}")))?;
        let wakeup = Arc::new(Wakeup {
            thread: thread.thread().clone(),
            is_due: AtomicBool::new(true),
        });
        let _ = sender.send(wakeup.clone());
        let listener = shared.replica.on_change(move || wakeup.clone().wake());
        Ok(CallbackThread {
            thread,
            _listener: listener,
        })
    }

    /// Waits for the thread to end. The node must have been dropped.
    pub fn join(self) {
        // A callback that stops sync cannot wait for its own thread, which ends once it returns.
        if self.thread.thread().id() != thread::current().id() {
            let _ = self.thread.join();
        }
    }
}

/// Wakes the callback thread.
struct Wakeup {
    thread: Thread,
    is_due: AtomicBool,
}

impl Wake for Wakeup {
    fn wake(self: Arc<Self>) {
        self.is_due.store(true, Ordering::SeqCst);
        self.thread.unpark();
    }
}

/// Runs the callbacks whenever the replica or the status has changed.
fn run_until_node_stops(shared: &Weak<Shared>, mut events: Events, wakeup: Arc<Wakeup>) {
    let waker = Waker::from(wakeup.clone());
    loop {
        // Cleared before the work, so that a change during it brings another round.
        wakeup.is_due.store(false, Ordering::SeqCst);
        // The events are only drained: each callback finds out for itself what is new.
        loop {
            match pin!(events.changed()).poll(&mut Context::from_waker(&waker)) {
                Poll::Ready(Ok(_)) => {}
                Poll::Ready(Err(_)) => return,
                Poll::Pending => break,
            }
        }
        if let Some(shared) = shared.upgrade() {
            shared.run_callbacks();
        }
        // `park` alone is not enough. A callback that waits for something parks this thread too,
        // and may use up the token that `unpark` left.
        while !wakeup.is_due.load(Ordering::SeqCst) {
            thread::park();
        }
    }
}
