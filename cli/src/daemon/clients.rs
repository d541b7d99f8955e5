//! The places for the clients of one HTTP server, and who has to leave when they are all taken.
//!
//! No timer closes an idle connection, so idle ones could fill the server for good. Therefore a new
//! client gets the place of the one that has been idle longest. A client is idle from the end of
//! one answer until the whole head of its next request has come. If none is, the new client waits.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{Instant, timeout};

const MOST_CONNECTIONS: usize = 256;
/// A client that has been idle for less may well have a request on its way.
const LEAST_IDLE: Duration = Duration::from_secs(2);
/// How long to wait for a place before another client is asked to leave.
const PATIENCE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    IdleSince(Instant),
    /// With this many requests. hyper may take the next before it drops the last one's answer.
    Busy(usize),
    Dismissed,
}

pub struct Clients {
    free: Arc<Semaphore>,
    present: Vec<Weak<Activity>>,
}

impl Clients {
    pub fn new() -> Clients {
        Clients {
            free: Arc::new(Semaphore::new(MOST_CONNECTIONS)),
            present: Vec::new(),
        }
    }

    /// Waits for a place for a new client, and makes one if it can.
    pub async fn admit(&mut self) -> Place {
        self.present.retain(|client| client.strong_count() > 0);
        loop {
            if self.free.available_permits() == 0 {
                self.dismiss_longest_idle();
            }
            if let Ok(Ok(permit)) = timeout(PATIENCE, self.free.clone().acquire_owned()).await {
                let state = watch::Sender::new(State::IdleSince(Instant::now()));
                let activity = Arc::new(Activity(state));
                self.present.push(Arc::downgrade(&activity));
                return Place {
                    activity,
                    _permit: permit,
                };
            }
        }
    }

    fn dismiss_longest_idle(&self) {
        let clients = self.present.iter().filter_map(Weak::upgrade);
        let idle = clients.filter_map(|client| Some((client.idle_since()?, client)));
        if let Some((since, client)) = idle.min_by_key(|(since, _)| *since)
            && since.elapsed() >= LEAST_IDLE
        {
            client.0.send_replace(State::Dismissed);
        }
    }
}

/// One client's place, which is free again when this is dropped.
pub struct Place {
    activity: Arc<Activity>,
    _permit: OwnedSemaphorePermit,
}

impl Place {
    pub fn activity(&self) -> Arc<Activity> {
        self.activity.clone()
    }

    /// Done once another client needs this place.
    pub async fn lost(&self) {
        let mut states = self.activity.0.subscribe();
        let _ = states.wait_for(|state| *state == State::Dismissed).await;
    }
}

/// What a client is doing.
pub struct Activity(watch::Sender<State>);

impl Activity {
    /// The client keeps its place for as long as the result lives. A request that comes just as the
    /// client is dismissed wins, and another client has to leave.
    pub fn busy(self: &Arc<Self>) -> Busy {
        self.0.send_modify(|state| {
            *state = match *state {
                State::Busy(requests) => State::Busy(requests + 1),
                State::IdleSince(_) | State::Dismissed => State::Busy(1),
            };
        });
        Busy(self.clone())
    }

    fn idle_since(&self) -> Option<Instant> {
        match *self.0.borrow() {
            State::IdleSince(since) => Some(since),
            State::Busy(_) | State::Dismissed => None,
        }
    }
}

/// A request that is being answered.
pub struct Busy(Arc<Activity>);

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.0.send_modify(|state| {
            *state = match *state {
                State::Busy(requests @ 2..) => State::Busy(requests - 1),
                _ => State::IdleSince(Instant::now()),
            };
        });
    }
}
