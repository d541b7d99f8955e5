//! The task that runs one [`Session`] on one stream.
//!
//! The session touches the disk, so it runs on the blocking pool, one *step* at a time. A step
//! gives it at most one message and any changes to the replica, and takes a batch of frames to
//! send. Reading, writing and pings go on meanwhile, on the node's thread:
//!
//! ```text
//!   stream ─▶ read_all ─▶ incoming ─▶ step ─▶ outgoing ─▶ write_all ─▶ stream
//!                         1 message    ▲      1 batch        ▲
//!                                   Signals             keep_alive
//! ```
//!
//! Each queue holds one item. Say that the peer stops reading in the middle of a transfer. One
//! batch is then stuck in `write_all`, and the next waits in `outgoing`. Later steps find no room,
//! and ask the session for nothing. So a slow peer costs two batches, and holds up no other.

use std::collections::BTreeSet;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::maybe_done;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite};
use pomodb::DeviceId;
use pomodb_core::model::Digest;
use pomodb_core::{ErrorKind, Result, lock};
use tokio::sync::{Notify, mpsc};
use tokio::time::{sleep, timeout};

use super::task::{Progress, stopped};
use super::wire::{CHUNK_BYTES, Wire};
use super::workers::{Job, Workers};
use crate::Report;
use crate::peers::{PeerStore, StreamId};
use crate::protocol::{Goal, Local, Session, append_frame};

/// A single sync ends when the peer answers pings, but no message has moved for this long.
const STALL_TIMEOUT: Duration = Duration::from_secs(300);
/// How long to wait for the peer to close its side, which shows that it has read our last message.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

/// What the event loop tells a driver. A signal that repeats before it is seen counts once.
#[derive(Debug, Default)]
pub struct Signals {
    changed_spaces: Mutex<BTreeSet<Digest>>,
    has_changes: Notify,
    ping: Notify,
    stop: Notify,
}

impl Signals {
    pub fn space_changed(&self, space: Digest) {
        lock(&self.changed_spaces).insert(space);
        self.has_changes.notify_one();
    }

    /// Has the driver test whether the peer is still there.
    pub fn ping_now(&self) {
        self.ping.notify_one();
    }

    pub fn stop(&self) {
        self.stop.notify_one();
    }
}

/// What a session has learned of its peer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PeerInfo {
    /// Set once the session is live.
    pub instance: Option<u64>,
    /// Set once the two sides have agreed on their spaces.
    pub shares_a_space: Option<bool>,
    /// The message that says why, if they share none.
    pub why_not: Option<String>,
}

pub struct Driver {
    pub id: StreamId,
    pub peer: DeviceId,
    pub signals: Arc<Signals>,
    pub peers: Arc<PeerStore>,
    /// What this session has done.
    pub progress: Progress,
    /// What all the node's sessions have done.
    pub totals: Progress,
    pub workers: Arc<Workers>,
    /// Called whenever the session learns more of its peer.
    pub on_peer_info: Box<dyn Fn(PeerInfo) + Send + Sync>,
}

struct StepInput {
    now: Duration,
    message: Option<Vec<u8>>,
    /// Whether there is room for a batch in the outgoing queue.
    has_room: bool,
}

struct StepOutput {
    frames: Vec<u8>,
    /// Whether the session may have more to send.
    has_more: bool,
}

/// Runs blocking work off the node's thread.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|_| stopped())
}

impl Driver {
    /// Runs a session until it ends, the peer falls silent, or the driver is told to stop. `goal`
    /// is `None` if the peer opened the stream.
    pub async fn run(
        self,
        local: Local,
        goal: Option<Goal>,
        stream: impl AsyncRead + AsyncWrite + Unpin,
    ) -> Result<Report> {
        let peer = self.peer;
        let is_outbound = goal.is_some();
        let session = blocking(move || match goal {
            Some(goal) => Session::initiate(local, peer, goal),
            None => Session::respond(local, peer),
        })
        .await?;

        let wire = Wire::new(is_outbound, session.message_limit());
        let driver = Arc::new(self);
        let (reader, writer) = stream.split();
        let (incoming_sender, incoming) = mpsc::channel(1);
        let (outgoing, outgoing_receiver) = mpsc::channel(1);
        // These two are awaited again at the end, whether or not they have finished by then.
        let mut reading = pin!(maybe_done(wire.read_all(reader, incoming_sender)));
        let mut writing = pin!(maybe_done(wire.write_all(writer, outgoing_receiver)));
        let moving_bytes = async {
            // A failed write does not end the session. Reading will fail too, but may first bring
            // the peer's last message, which says more about the cause.
            futures::join!(&mut reading, &mut writing);
            std::future::pending::<()>().await
        };
        let pinging_on_request = async {
            loop {
                driver.signals.ping.notified().await;
                wire.ping_now();
            }
        };
        let outcome = tokio::select! {
            outcome = driver.run_steps(session, &wire, incoming, &outgoing) => outcome,
            error = wire.keep_alive() => return Err(error),
            () = driver.signals.stop.notified() => return Ok(driver.progress.report()),
            () = moving_bytes => unreachable!("it waits for ever"),
            () = pinging_on_request => unreachable!("it loops for ever"),
        };

        // The writer now sends what is queued, and closes our side. A timeout does not change the
        // outcome: all that matters has been acknowledged, or the session has failed anyway.
        drop(outgoing);
        let is_broken = matches!(&outcome, Err(error) if ErrorKind::Connection.matches(error));
        if !is_broken {
            let _ = timeout(CLOSE_TIMEOUT, futures::future::join(writing, reading)).await;
        }
        outcome
    }

    /// Runs a step whenever there is a reason for one, until the session has an outcome.
    async fn run_steps(
        self: &Arc<Self>,
        session: Session,
        wire: &Wire,
        mut incoming: mpsc::Receiver<Result<Vec<u8>>>,
        outgoing: &mpsc::Sender<Vec<u8>>,
    ) -> Result<Report> {
        // The session moves to the pool and back for each step.
        let mut session = Box::new(session);
        let mut known = PeerInfo::default();
        let mut has_more = true;
        loop {
            let stall_at = stall_deadline(wire, &known)?;
            // While there is more to send, the next step waits for room, and sees to any changes
            // and timeouts then.
            let due = match session.poll_timeout() {
                Some(timeout) if !has_more => Some(timeout),
                _ => stall_at,
            };
            let wait = due.unwrap_or_default().saturating_sub(wire.now());
            let message = tokio::select! {
                biased;
                message = incoming.recv() => match message.unwrap_or_else(|| Err(stopped())) {
                    Ok(message) => Some(message),
                    // A peer closes its side once it needs nothing more from us, so the end of the
                    // stream is no failure if the outcome is settled.
                    Err(error) => return session.settled_outcome().unwrap_or(Err(error)),
                },
                Ok(_) = outgoing.reserve(), if has_more => None,
                () = self.signals.has_changes.notified(), if !has_more => None,
                () = sleep(wait), if due.is_some() => None,
            };

            // A message is handled even with no room to answer. Otherwise two peers whose queues
            // were both full would wait for each other.
            let room = outgoing.try_reserve().ok();
            let input = StepInput {
                now: wire.now(),
                message,
                has_room: room.is_some(),
            };
            let driver = self.clone();
            wire.set_busy(true);
            let (stepped, output) = blocking(move || {
                let step = || driver.step(&mut session, input);
                let output = driver.workers.run(driver.jobs(), step);
                (session, output)
            })
            .await?;
            wire.set_busy(false);
            session = stepped;
            has_more = output.has_more;

            wire.set_message_limit(session.message_limit());
            if let Some(room) = room
                && !output.frames.is_empty()
            {
                room.send(output.frames);
            }
            let info = PeerInfo {
                instance: session.peer_instance(),
                shares_a_space: session.shares_a_space(),
                why_not: (session.shares_a_space() == Some(false))
                    .then(|| session.why_nothing_is_shared().message().to_owned()),
            };
            if info != known {
                known = info.clone();
                (self.on_peer_info)(info);
            }
            if let Some(outcome) = session.outcome() {
                return outcome;
            }
        }
    }

    /// What a step of this session is part of.
    fn jobs(&self) -> Vec<Job> {
        vec![Job::Session(self.progress.clone()), Job::Peer(self.peer)]
    }

    /// Runs on the blocking pool.
    fn step(&self, session: &mut Session, input: StepInput) -> StepOutput {
        if let Some(message) = input.message {
            session.handle_message(input.now, &message);
        }
        let changed_spaces = std::mem::take(&mut *lock(&self.signals.changed_spaces));
        for space in changed_spaces {
            session.handle_change(space);
        }

        let mut frames = Vec::new();
        let mut has_more = true;
        while input.has_room && has_more && frames.len() < CHUNK_BYTES {
            match session.poll_message(input.now) {
                Some(message) => append_frame(&mut frames, &message),
                None => has_more = false,
            }
        }

        let statuses = session.take_statuses();
        if !statuses.is_empty() {
            self.peers.update(self.id, self.peer, &statuses);
        }
        self.totals.add(self.progress.report(), session.report());
        self.progress.set(session.report());
        StepOutput { frames, has_more }
    }
}

/// When a single sync will count as stalled, or the error if it does already. A live session may
/// be idle for ever, and has no such time.
fn stall_deadline(wire: &Wire, peer: &PeerInfo) -> Result<Option<Duration>> {
    if peer.instance.is_some() {
        return Ok(None);
    }
    let deadline = wire.last_progress() + STALL_TIMEOUT;
    if wire.now() >= deadline {
        return Err(ErrorKind::Connection.error(format!(
            "the sync has not moved for {STALL_TIMEOUT:?}, as when a writer holds up either \
             replica; what arrived is kept"
        )));
    }
    Ok(Some(deadline))
}
