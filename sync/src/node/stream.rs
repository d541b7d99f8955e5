//! Running a [`Session`] over a stream. Each message goes out behind its length, in four bytes.
//!
//! Reading and writing go on at once, or two peers that both had much to send would wait for each
//! other. The session touches the disk, so it runs on the blocking pool and holds up no other peer.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use pomodb_core::{Error, Kind, Result};
use tokio::sync::Notify;
use tokio::time::timeout;

use super::task::Progress;
use crate::Report;
use crate::protocol::{MESSAGE_BYTES, Session};

/// A session ends when no byte has moved for this long.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// How long to wait for the peer to close its side, which shows that it has read our last message.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);
/// Buffers grow by this much at a time, so a peer cannot claim memory by announcing a length.
const CHUNK_BYTES: usize = 16 * 1024;

struct Driver {
    session: Arc<Mutex<Session>>,
    progress: Progress,
    /// The session may have something new to send.
    handled: Notify,
    /// Bytes have moved.
    active: Notify,
}

fn lock(session: &Mutex<Session>) -> MutexGuard<'_, Session> {
    session.lock().unwrap_or_else(PoisonError::into_inner)
}

fn broken(error: io::Error) -> Error {
    let cause = if error.kind() == io::ErrorKind::UnexpectedEof {
        "the peer closed it".to_owned()
    } else {
        error.to_string()
    };
    Kind::Connection.error(format!(
        "the connection ended before the sync did ({cause}); what arrived is kept, so sync again"
    ))
}

/// Runs blocking work off the node's thread.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|_| super::task::stopped())
}

pub async fn run(
    session: Session,
    stream: impl AsyncRead + AsyncWrite + Unpin,
    progress: Progress,
) -> Result<Report> {
    let driver = Driver {
        session: Arc::new(Mutex::new(session)),
        progress,
        handled: Notify::new(),
        active: Notify::new(),
    };
    let (mut reader, mut writer) = stream.split();
    let mut reading = std::pin::pin!(driver.read_all(&mut reader));
    tokio::select! {
        outcome = driver.write_all(&mut writer) => {
            // The peer's abort, if it sent one, says more than a failed write does.
            let _ = timeout(CLOSE_TIMEOUT, &mut reading).await;
            match outcome {
                Ok(report) => Ok(report),
                Err(error) => Err(driver.with(|session| session.verdict()).await?.and_then(Result::err).unwrap_or(error)),
            }
        }
        // A peer closes its side only once it needs nothing more from us.
        error = &mut reading => driver.with(|session| session.verdict()).await?.unwrap_or(Err(error)),
        error = driver.watch() => Err(error),
    }
}

impl Driver {
    async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Session) -> T + Send + 'static,
    ) -> Result<T> {
        let (session, progress) = (self.session.clone(), self.progress.clone());
        let outcome = blocking(move || {
            let mut session = lock(&session);
            let outcome = work(&mut session);
            progress.set(session.report());
            outcome
        });
        outcome.await.inspect(|_| self.active.notify_one())
    }

    /// Ends only when the stream does.
    async fn read_all(&self, reader: &mut (impl AsyncRead + Unpin)) -> Error {
        loop {
            let handled = async {
                let message = self.read(reader).await?;
                self.with(move |session| session.handle_message(&message)).await
            };
            match handled.await {
                Ok(()) => self.handled.notify_one(),
                Err(error) => return error,
            }
        }
    }

    async fn read(&self, reader: &mut (impl AsyncRead + Unpin)) -> Result<Vec<u8>> {
        let mut length = [0; 4];
        reader.read_exact(&mut length).await.map_err(broken)?;
        let length = u32::from_be_bytes(length) as usize;
        if length > MESSAGE_BYTES {
            return Err(Kind::Protocol
                .error(format!("the peer announced a message of {length} bytes, which is over the limit")));
        }
        let mut message = Vec::new();
        while message.len() < length {
            let start = message.len();
            message.resize(length.min(start + CHUNK_BYTES), 0);
            reader.read_exact(&mut message[start..]).await.map_err(broken)?;
            self.active.notify_one();
        }
        Ok(message)
    }

    /// Sends until the session is over, and then closes our side of the stream.
    async fn write_all(&self, writer: &mut (impl AsyncWrite + Unpin)) -> Result<Report> {
        loop {
            let (bytes, outcome) = self.with(take_messages).await?;
            for chunk in bytes.chunks(CHUNK_BYTES) {
                writer.write_all(chunk).await.map_err(broken)?;
                self.active.notify_one();
            }
            if let Some(outcome) = outcome {
                // All that matters has been acknowledged, or the session has failed anyway.
                let _ = writer.close().await;
                return outcome;
            }
            if bytes.is_empty() {
                writer.flush().await.map_err(broken)?;
                self.handled.notified().await;
            }
        }
    }

    async fn watch(&self) -> Error {
        // While the session is locked, it is this side that is slow.
        while timeout(IDLE_TIMEOUT, self.active.notified()).await.is_ok() || self.session.try_lock().is_err()
        {
        }
        Kind::Connection
            .error(format!("the peer was silent for {IDLE_TIMEOUT:?}; what arrived is kept, so sync again"))
    }
}

/// The messages that are ready, framed, up to and including the first large one.
fn take_messages(session: &mut Session) -> (Vec<u8>, Option<Result<Report>>) {
    let mut bytes = Vec::new();
    while bytes.len() < CHUNK_BYTES {
        let Some(message) = session.poll_message() else { break };
        bytes.extend((message.len() as u32).to_be_bytes());
        bytes.extend(message);
    }
    (bytes, session.outcome())
}
