//! Frames over a stream, each behind its length in four bytes, and the pulse between them.
//!
//! Reading and writing go on at once, or two peers that both had much to send would wait for each other.

use std::io;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use pomodb_core::{Error, ErrorKind, Result, lock};
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, timeout};

use crate::protocol::{Beat, Frame, Pulse, append_frame, check_frame};

/// Buffers grow by this much at a time, so a peer cannot claim memory by announcing a length.
pub const CHUNK_BYTES: usize = 16 * 1024;

pub struct Wire {
    origin: Instant,
    pulse: Mutex<Pulse>,
    /// The pulse may be due sooner.
    stirred: Notify,
    /// When bytes of a message last moved.
    progressed: Mutex<Duration>,
    /// The ping or pong to send next.
    beat: Mutex<Option<&'static [u8]>>,
    has_beat: Notify,
    is_busy: AtomicBool,
    pub message_limit: AtomicUsize,
}

fn broken(error: io::Error) -> Error {
    let cause = if error.kind() == io::ErrorKind::UnexpectedEof {
        "the peer closed it".to_owned()
    } else {
        error.to_string()
    };
    ErrorKind::Connection
        .error(format!(
            "the connection ended ({cause}); what arrived is kept"
        ))
        .with_source(error)
}

impl Wire {
    pub fn new(dialled: bool, message_limit: usize) -> Wire {
        Wire {
            origin: Instant::now(),
            pulse: Mutex::new(Pulse::new(Duration::ZERO, dialled)),
            stirred: Notify::new(),
            progressed: Mutex::default(),
            beat: Mutex::default(),
            has_beat: Notify::new(),
            is_busy: AtomicBool::new(false),
            message_limit: AtomicUsize::new(message_limit),
        }
    }

    pub fn now(&self) -> Duration {
        self.origin.elapsed()
    }

    /// When this side last worked, or bytes of a message last moved.
    pub fn progressed(&self) -> Duration {
        *lock(&self.progressed)
    }

    pub fn set_busy(&self, is_busy: bool) {
        self.is_busy.store(is_busy, Ordering::Relaxed);
        self.stirred.notify_one();
    }

    pub fn doubt(&self) {
        lock(&self.pulse).doubt(self.now());
        self.stirred.notify_one();
    }

    fn moved(&self, frame: Frame, note: fn(&mut Pulse, Duration, Frame)) {
        note(&mut lock(&self.pulse), self.now(), frame);
        if frame == Frame::Message {
            *lock(&self.progressed) = self.now();
        }
        self.stirred.notify_one();
    }

    /// Ends only when the stream does.
    pub async fn read_all(
        &self,
        mut reader: impl AsyncRead + Unpin,
        messages: mpsc::Sender<Result<Vec<u8>>>,
    ) {
        loop {
            let message = self.read(&mut reader).await;
            let has_ended = message.is_err();
            // Once nobody listens, the rest is read only to see the peer close its side.
            let _ = messages.send(message).await;
            if has_ended {
                return;
            }
        }
    }

    async fn read(&self, reader: &mut (impl AsyncRead + Unpin)) -> Result<Vec<u8>> {
        loop {
            let mut length = [0; 4];
            reader.read_exact(&mut length).await.map_err(broken)?;
            let length = check_frame(length, self.message_limit.load(Ordering::Relaxed))?;
            let (frame, mut bytes, mut filled) = (Frame::of_length(length), Vec::new(), 0);
            self.moved(frame, Pulse::heard);
            while filled < length {
                bytes.resize(length.min(filled + CHUNK_BYTES), 0);
                match reader.read(&mut bytes[filled..]).await.map_err(broken)? {
                    0 => return Err(broken(io::ErrorKind::UnexpectedEof.into())),
                    read => filled += read,
                }
                self.moved(frame, Pulse::heard);
            }
            if frame == Frame::Message {
                return Ok(bytes);
            }
        }
    }

    /// Writes until the queue ends, and then closes our side of the stream.
    pub async fn write_all(
        &self,
        mut writer: impl AsyncWrite + Unpin,
        mut queue: mpsc::Receiver<Vec<u8>>,
    ) -> Result<()> {
        loop {
            tokio::select! {
                bytes = queue.recv() => {
                    let Some(bytes) = bytes else { return writer.close().await.map_err(broken) };
                    for chunk in bytes.chunks(CHUNK_BYTES) {
                        self.moved(Frame::Message, Pulse::spoke);
                        writer.write_all(chunk).await.map_err(broken)?;
                    }
                }
                () = self.has_beat.notified() => {
                    let mut bytes = Vec::new();
                    lock(&self.beat).take().into_iter().for_each(|frame| append_frame(&mut bytes, frame));
                    writer.write_all(&bytes).await.map_err(broken)?;
                }
            }
            writer.flush().await.map_err(broken)?;
        }
    }

    /// Sends pings and pongs, and ends when the peer has fallen silent.
    pub async fn beat(&self) -> Error {
        loop {
            let (now, is_busy) = (self.now(), self.is_busy.load(Ordering::Relaxed));
            if is_busy {
                *lock(&self.progressed) = now;
            }
            let beat = lock(&self.pulse).poll(now, is_busy);
            match beat {
                Beat::Dead => {
                    return ErrorKind::Connection
                        .error("the peer fell silent; what arrived is kept");
                }
                Beat::Send(frame) => {
                    lock(&self.beat).get_or_insert(frame);
                    self.has_beat.notify_one();
                }
                Beat::Wait(until) => {
                    let _ = timeout(until.saturating_sub(now), self.stirred.notified()).await;
                }
            }
        }
    }
}
