//! One session, from the end of a handshake until the first fault.
//!
//! The packets carry a stream of frames, just as a libp2p stream does. The two are cut without
//! regard to each other. Here are messages of 100 and 700 bytes, each behind its length:
//!
//! ```text
//!   frames     | 4 + 100 | 4 + 700                  |
//!   packets    | 512                  | 296         |
//! ```
//!
//! The session is asked for messages only when the line has room, so a slow line builds no queue.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use pomodb::replication::Summary;
use pomodb_core::model::Digest;
use pomodb_core::{ErrorKind, Result};

use super::channel::{Cipher, Side};
use super::packet::PLAINTEXT_BYTES;
use crate::protocol::{Beat, Frame, Pulse, Session, append_frame, check_frame};

#[derive(Debug)]
pub struct Connection {
    pub session: Session,
    /// When the handshake ended.
    pub began: Duration,
    cipher: Cipher,
    pulse: Pulse,
    /// When the pulse next needs attention.
    pulse_at: Duration,
    /// Decrypted bytes that are not a whole frame yet.
    arrived: Vec<u8>,
    /// Frames that are not encrypted yet, and what they hold.
    unsent: VecDeque<u8>,
    unsent_kind: Frame,
    /// The replica's spaces, as the session was last told of them.
    spaces: BTreeMap<Digest, SpaceVersion>,
}

/// Changes whenever a space gains a commit, or is dropped and joined again.
#[derive(Debug, PartialEq, Eq)]
struct SpaceVersion {
    number: u64,
    commits: u64,
}

impl Connection {
    pub fn new(session: Session, cipher: Cipher, side: Side, now: Duration) -> Connection {
        Connection {
            session,
            began: now,
            cipher,
            pulse: Pulse::new(now, side == Side::Dialling),
            pulse_at: now,
            arrived: Vec::new(),
            unsent: VecDeque::new(),
            unsent_kind: Frame::Pong,
            spaces: BTreeMap::new(),
        }
    }

    /// Decrypts a packet's body, and gives the session each message that it completes.
    pub fn receive(&mut self, now: Duration, body: &[u8]) -> Result<()> {
        self.cipher.read(body, &mut self.arrived)?;
        self.pulse_at = now;
        while let Some((header, rest)) = self.arrived.split_first_chunk() {
            let length = check_frame(*header, self.session.message_limit())?;
            let kind = Frame::of_length(length);
            // Part of a frame shows life too, and a long one may take minutes to arrive.
            self.pulse.received(now, kind);
            let Some(content) = rest.get(..length) else {
                break;
            };
            if kind == Frame::Message {
                self.session.handle_message(now, content);
            }
            let frame_bytes = header.len() + length;
            self.arrived = self.arrived.split_off(frame_bytes);
        }
        Ok(())
    }

    /// Tells the session of each space that has changed, come or gone since the last call.
    pub fn notice_changes(&mut self, spaces: Vec<Summary>) {
        let before = std::mem::take(&mut self.spaces);
        for space in spaces {
            let version = SpaceVersion {
                number: space.number,
                commits: space.commits,
            };
            self.spaces.insert(space.id, version);
        }
        for id in before.keys().chain(self.spaces.keys()) {
            if before.get(id) != self.spaces.get(id) {
                self.session.handle_change(*id);
            }
        }
    }

    /// Puts the next packet on the line, and says whether there was one.
    pub fn send(&mut self, now: Duration, line: &mut VecDeque<u8>) -> Result<bool> {
        if self.unsent.is_empty() {
            self.take_frames(now)?;
        }
        if self.unsent.is_empty() {
            return Ok(false);
        }
        let length = self.unsent.len().min(PLAINTEXT_BYTES);
        let plaintext: Vec<u8> = self.unsent.drain(..length).collect();
        self.pulse.sent(now, self.unsent_kind);
        self.cipher.write(line, &plaintext);
        Ok(true)
    }

    /// Takes enough messages to fill a packet, or if there is none, any ping or pong that is due.
    fn take_frames(&mut self, now: Duration) -> Result<()> {
        let mut frames = Vec::new();
        while frames.len() < PLAINTEXT_BYTES
            && let Some(message) = self.session.poll_message(now)
        {
            append_frame(&mut frames, &message);
        }
        self.unsent_kind = Frame::Message;
        if frames.is_empty() {
            // A link handles messages within the host's call, so it is never busy in between.
            let is_busy = false;
            match self.pulse.poll(now, is_busy) {
                Beat::Wait(until) => self.pulse_at = until,
                Beat::Dead => {
                    let message = "the peer fell silent; what arrived is kept";
                    return Err(ErrorKind::Connection.error(message));
                }
                Beat::Send(content) => {
                    self.unsent_kind = Frame::of_length(content.len());
                    append_frame(&mut frames, content);
                }
            }
        }
        self.unsent = frames.into();
        Ok(())
    }

    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    /// When to call [`send`](Connection::send) again, if nothing happens before.
    pub fn next_due(&self) -> Duration {
        match self.session.poll_timeout() {
            Some(timeout) => timeout.min(self.pulse_at),
            None => self.pulse_at,
        }
    }
}
