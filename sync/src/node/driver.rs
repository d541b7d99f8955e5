//! Running a [`Session`] over a stream.
//!
//! The session touches the disk, so it runs on the blocking pool, one step at a time. A link holds one
//! message that waits for it and two batches that wait for the peer. So a slow peer gets no queue, and
//! holds up no other.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::{AsyncRead, AsyncReadExt, AsyncWrite};
use pomodb::DeviceId;
use pomodb_core::model::Digest;
use pomodb_core::{ErrorKind, Result, lock};
use tokio::sync::{Notify, mpsc};
use tokio::time::{sleep, timeout};

use super::task::{Progress, stopped};
use super::wire::{CHUNK_BYTES, Wire};
use crate::Report;
use crate::peers::{Book, LinkId};
use crate::protocol::{Session, append_frame};

/// A single sync ends when the peer is there, but has sent no message for this long.
const PATIENCE: Duration = Duration::from_secs(300);
/// How long to wait for the peer to close its side, which shows that it has read our last message.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

/// What the node tells a link.
#[derive(Debug, Default)]
pub struct Mailbox {
    changed: Mutex<BTreeSet<Digest>>,
    has_changes: Notify,
    pub doubt: Notify,
    pub stop: Notify,
}

impl Mailbox {
    pub fn tell_change(&self, space: Digest) {
        lock(&self.changed).insert(space);
        self.has_changes.notify_one();
    }
}

/// What a link has learned of its peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Acquaintance {
    /// Set once the session is live.
    pub instance: Option<u64>,
    pub shares_a_space: Option<bool>,
}

pub struct Driver {
    pub id: LinkId,
    pub peer: DeviceId,
    pub dialled: bool,
    pub mailbox: Arc<Mailbox>,
    pub book: Arc<Book>,
    pub progress: Progress,
    /// Of all the node's links.
    pub totals: Progress,
    pub tell: Box<dyn Fn(Acquaintance) + Send + Sync>,
}

/// Runs blocking work off the node's thread.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|_| stopped())
}

impl Driver {
    pub async fn run(
        self,
        session: Session,
        stream: impl AsyncRead + AsyncWrite + Unpin,
    ) -> Result<Report> {
        let (wire, driver) = (
            Wire::new(self.dialled, session.message_limit()),
            Arc::new(self),
        );
        let (reader, writer) = stream.split();
        let ((arrived, incoming), (outgoing, queue)) = (mpsc::channel(1), mpsc::channel(1));
        let mut reading =
            std::pin::pin!(futures::future::maybe_done(wire.read_all(reader, arrived)));
        let mut writing =
            std::pin::pin!(futures::future::maybe_done(wire.write_all(writer, queue)));
        let moving = async {
            // A stream that cannot be written cannot be read either, and the peer's last words say more.
            futures::join!(&mut reading, &mut writing);
            std::future::pending::<()>().await
        };
        let doubting = async {
            loop {
                driver.mailbox.doubt.notified().await;
                wire.doubt();
            }
        };
        let outcome = tokio::select! {
            outcome = driver.work(session, &wire, incoming, &outgoing) => outcome,
            error = wire.beat() => return Err(error),
            () = driver.mailbox.stop.notified() => return Ok(driver.progress.report()),
            () = moving => unreachable!("it waits for ever"),
            () = doubting => unreachable!("it loops for ever"),
        };
        // All that matters has been acknowledged, or the session has failed anyway.
        drop(outgoing);
        if !outcome
            .as_ref()
            .is_err_and(|error| ErrorKind::Connection.matches(error))
        {
            let _ = timeout(CLOSE_TIMEOUT, futures::future::join(writing, reading)).await;
        }
        outcome
    }

    async fn work(
        self: &Arc<Self>,
        session: Session,
        wire: &Wire,
        mut incoming: mpsc::Receiver<Result<Vec<u8>>>,
        outgoing: &mpsc::Sender<Vec<u8>>,
    ) -> Result<Report> {
        let (mut session, mut known, mut has_more) =
            (Box::new(session), Acquaintance::default(), true);
        loop {
            let patience = known
                .instance
                .is_none()
                .then(|| wire.progressed() + PATIENCE);
            if patience.is_some_and(|until| wire.now() >= until) {
                return Err(ErrorKind::Connection.error(format!(
                    "the peer sent nothing for {PATIENCE:?}; what arrived is kept"
                )));
            }
            let due = session.poll_timeout().filter(|_| !has_more).or(patience);
            let message = tokio::select! {
                biased;
                message = incoming.recv() => match message.unwrap_or_else(|| Err(stopped())) {
                    Ok(message) => Some(message),
                    // A peer closes its side only once it needs nothing more from us.
                    Err(error) => return session.verdict().unwrap_or(Err(error)),
                },
                Ok(_) = outgoing.reserve(), if has_more => None,
                () = self.mailbox.has_changes.notified(), if !has_more => None,
                () = sleep(due.unwrap_or_default().saturating_sub(wire.now())), if due.is_some() => None,
            };
            // Messages are handled even with no room to answer, or two full links would wait for each other.
            let room = outgoing.try_reserve().ok();
            let (driver, now, has_room) = (self.clone(), wire.now(), room.is_some());
            let bytes;
            wire.set_busy(true);
            (session, (bytes, has_more)) = blocking(move || {
                let output = driver.step(&mut session, now, message, has_room);
                (session, output)
            })
            .await?;
            wire.set_busy(false);
            wire.message_limit
                .store(session.message_limit(), Ordering::Relaxed);
            if let Some(room) = room.filter(|_| !bytes.is_empty()) {
                room.send(bytes);
            }
            let acquaintance = Acquaintance {
                instance: session.peer_instance(),
                shares_a_space: session.shares_a_space(),
            };
            if std::mem::replace(&mut known, acquaintance) != acquaintance {
                (self.tell)(acquaintance);
            }
            if let Some(outcome) = session.outcome() {
                return outcome;
            }
        }
    }

    /// Returns the frames to send, and whether there may be more.
    fn step(
        &self,
        session: &mut Session,
        now: Duration,
        message: Option<Vec<u8>>,
        has_room: bool,
    ) -> (Vec<u8>, bool) {
        if let Some(message) = message {
            session.handle_message(now, &message);
        }
        std::mem::take(&mut *lock(&self.mailbox.changed))
            .into_iter()
            .for_each(|space| session.handle_change(space));
        let (mut bytes, mut has_more) = (Vec::new(), true);
        while has_room && has_more && bytes.len() < CHUNK_BYTES {
            has_more = session
                .poll_message(now)
                .map(|message| append_frame(&mut bytes, &message))
                .is_some();
        }
        let standings = session.take_standings();
        if !standings.is_empty() {
            self.book.update(self.id, self.peer, &standings);
        }
        self.totals.add(self.progress.report(), session.report());
        self.progress.set(session.report());
        (bytes, has_more)
    }
}
