//! Reading and writing frames on a stream, with pings and pongs between them.
//!
//! A driver runs three loops at once, which share a [`Wire`]: [`read_all`](Wire::read_all),
//! [`write_all`](Wire::write_all) and [`keep_alive`](Wire::keep_alive). Reading cannot wait for
//! writing, or two peers that both had much to send would wait for each other.
//!
//! The [`Pulse`] is told of every piece of a frame, so a long message on a slow network does not
//! look like silence.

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

/// What the loops of one stream share.
pub struct Wire {
    /// The session's times are durations since this.
    origin: Instant,
    pulse: Mutex<Pulse>,
    /// Wakes `keep_alive`, since the pulse may be due sooner than it was.
    pulse_changed: Notify,
    last_progress: Mutex<Duration>,
    /// The content of the ping or pong to send next.
    next_beat: Mutex<Option<&'static [u8]>>,
    has_beat: Notify,
    /// Set while a step of the session is running.
    is_busy: AtomicBool,
    message_limit: AtomicUsize,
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
    pub fn new(is_outbound: bool, message_limit: usize) -> Wire {
        Wire {
            origin: Instant::now(),
            pulse: Mutex::new(Pulse::new(Duration::ZERO, is_outbound)),
            pulse_changed: Notify::new(),
            last_progress: Mutex::default(),
            next_beat: Mutex::default(),
            has_beat: Notify::new(),
            is_busy: AtomicBool::new(false),
            message_limit: AtomicUsize::new(message_limit),
        }
    }

    pub fn now(&self) -> Duration {
        self.origin.elapsed()
    }

    /// When this side last worked, or bytes of a message last moved. Pings do not count.
    pub fn last_progress(&self) -> Duration {
        *lock(&self.last_progress)
    }

    pub fn set_busy(&self, is_busy: bool) {
        self.is_busy.store(is_busy, Ordering::Relaxed);
        self.pulse_changed.notify_one();
    }

    /// Sets the longest message that the peer may send from now on.
    pub fn set_message_limit(&self, limit: usize) {
        self.message_limit.store(limit, Ordering::Relaxed);
    }

    pub fn ping_now(&self) {
        lock(&self.pulse).ping_now(self.now());
        self.pulse_changed.notify_one();
    }

    fn note_received(&self, frame: Frame) {
        lock(&self.pulse).received(self.now(), frame);
        self.note_traffic(frame);
    }

    fn note_sent(&self, frame: Frame) {
        lock(&self.pulse).sent(self.now(), frame);
        self.note_traffic(frame);
    }

    fn note_traffic(&self, frame: Frame) {
        if frame == Frame::Message {
            *lock(&self.last_progress) = self.now();
        }
        self.pulse_changed.notify_one();
    }

    /// Passes on each message, and last the error with which the stream ended.
    pub async fn read_all(
        &self,
        mut reader: impl AsyncRead + Unpin,
        messages: mpsc::Sender<Result<Vec<u8>>>,
    ) {
        loop {
            let message = self.read_message(&mut reader).await;
            let has_ended = message.is_err();
            // Once nobody listens, the rest is read only to see the peer close its side.
            let _ = messages.send(message).await;
            if has_ended {
                return;
            }
        }
    }

    /// Reads up to the end of the next message. Pings and pongs on the way go only to the pulse.
    async fn read_message(&self, reader: &mut (impl AsyncRead + Unpin)) -> Result<Vec<u8>> {
        loop {
            let mut header = [0; 4];
            reader.read_exact(&mut header).await.map_err(broken)?;
            let length = check_frame(header, self.message_limit.load(Ordering::Relaxed))?;
            let frame = Frame::of_length(length);
            self.note_received(frame);

            let mut content = Vec::new();
            let mut filled = 0;
            while filled < length {
                content.resize(length.min(filled + CHUNK_BYTES), 0);
                let count = reader.read(&mut content[filled..]).await.map_err(broken)?;
                if count == 0 {
                    return Err(broken(io::ErrorKind::UnexpectedEof.into()));
                }
                filled += count;
                self.note_received(frame);
            }
            if frame == Frame::Message {
                return Ok(content);
            }
        }
    }

    /// Writes batches of frames until the queue ends, and then closes our side of the stream. Pings
    /// and pongs go between batches, so none lands inside a frame.
    pub async fn write_all(
        &self,
        mut writer: impl AsyncWrite + Unpin,
        mut batches: mpsc::Receiver<Vec<u8>>,
    ) -> Result<()> {
        loop {
            tokio::select! {
                batch = batches.recv() => {
                    let Some(batch) = batch else {
                        return writer.close().await.map_err(broken);
                    };
                    for chunk in batch.chunks(CHUNK_BYTES) {
                        self.note_sent(Frame::Message);
                        writer.write_all(chunk).await.map_err(broken)?;
                    }
                }
                () = self.has_beat.notified() => {
                    let mut frame = Vec::new();
                    if let Some(content) = lock(&self.next_beat).take() {
                        append_frame(&mut frame, content);
                    }
                    writer.write_all(&frame).await.map_err(broken)?;
                }
            }
            writer.flush().await.map_err(broken)?;
        }
    }

    /// Has pings and pongs sent when they are due, and ends when the peer has fallen silent.
    pub async fn keep_alive(&self) -> Error {
        loop {
            let now = self.now();
            let is_busy = self.is_busy.load(Ordering::Relaxed);
            // Time spent on our own disk is no stall of the peer's.
            if is_busy {
                *lock(&self.last_progress) = now;
            }
            let beat = lock(&self.pulse).poll(now, is_busy);
            match beat {
                Beat::Dead => {
                    return ErrorKind::Connection
                        .error("the peer fell silent; what arrived is kept");
                }
                Beat::Send(content) => {
                    // If the writer is stuck, one waiting beat is enough.
                    lock(&self.next_beat).get_or_insert(content);
                    self.has_beat.notify_one();
                }
                Beat::Wait(until) => {
                    let _ = timeout(until.saturating_sub(now), self.pulse_changed.notified()).await;
                }
            }
        }
    }
}
