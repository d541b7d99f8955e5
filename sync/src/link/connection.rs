//! One session, over one handshake's stream. Frames are as on a libp2p stream.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use pomodb::replication::Summary;
use pomodb_core::model::Digest;
use pomodb_core::{ErrorKind, Result};

use super::channel::{PLAIN_BYTES, Stream};
use crate::protocol::{Beat, Frame, Pulse, Session, append_frame, check_frame};

#[derive(Debug)]
pub struct Conversation {
    pub session: Session,
    stream: Stream,
    pulse: Pulse,
    arrived: Vec<u8>,
    /// Frames that are not yet encrypted, and what they are. A message is made only when the line has room.
    unsent: VecDeque<u8>,
    sending: Frame,
    /// Each space's number and count of commits, as the session last heard of them.
    spaces: BTreeMap<Digest, (u64, u64)>,
    /// When the pulse next needs attention.
    pulse_at: Duration,
}

impl Conversation {
    pub fn new(session: Session, stream: Stream, dials: bool, now: Duration) -> Conversation {
        let (arrived, unsent, spaces) = Default::default();
        Conversation {
            session,
            stream,
            pulse: Pulse::new(now, dials),
            arrived,
            unsent,
            sending: Frame::Pong,
            spaces,
            pulse_at: now,
        }
    }

    pub fn receive(&mut self, now: Duration, packet: &[u8]) -> Result<()> {
        self.stream.read(packet, &mut self.arrived)?;
        self.pulse_at = now;
        while let Some((length, rest)) = self.arrived.split_first_chunk() {
            let length = check_frame(*length, self.session.message_limit())?;
            self.pulse.heard(now, Frame::of_length(length));
            let Some(frame) = rest.get(..length) else {
                break;
            };
            if Frame::of_length(length) == Frame::Message {
                self.session.handle_message(now, frame);
            }
            self.arrived = self.arrived.split_off(4 + length);
        }
        Ok(())
    }

    pub fn follow(&mut self, spaces: Vec<Summary>) {
        let now = spaces
            .into_iter()
            .map(|space| (space.id, (space.number, space.commits)));
        let before = std::mem::replace(&mut self.spaces, now.collect());
        let changed = before
            .keys()
            .chain(self.spaces.keys())
            .filter(|id| before.get(id) != self.spaces.get(id));
        changed.for_each(|id| self.session.handle_change(*id));
    }

    /// Puts the next packet on the line, and says whether there was one.
    pub fn send(&mut self, now: Duration, line: &mut VecDeque<u8>) -> Result<bool> {
        if self.unsent.is_empty() {
            let mut frames = Vec::new();
            while let Some(message) = (frames.len() < PLAIN_BYTES)
                .then(|| self.session.poll_message(now))
                .flatten()
            {
                append_frame(&mut frames, &message);
            }
            self.sending = Frame::Message;
            if frames.is_empty() {
                match self.pulse.poll(now, false) {
                    Beat::Wait(until) => self.pulse_at = until,
                    Beat::Dead => {
                        return Err(ErrorKind::Connection
                            .error("the peer fell silent; what arrived is kept"));
                    }
                    Beat::Send(frame) => {
                        self.sending = Frame::of_length(frame.len());
                        append_frame(&mut frames, frame);
                    }
                }
            }
            self.unsent = frames.into();
        }
        let plain: Vec<u8> = self
            .unsent
            .drain(..self.unsent.len().min(PLAIN_BYTES))
            .collect();
        if !plain.is_empty() {
            self.pulse.spoke(now, self.sending);
            self.stream.write(line, &plain);
        }
        Ok(!plain.is_empty())
    }

    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn due(&self) -> Duration {
        self.session
            .poll_timeout()
            .map_or(self.pulse_at, |timeout| timeout.min(self.pulse_at))
    }
}
