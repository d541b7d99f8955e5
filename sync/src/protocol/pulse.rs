//! Telling a dead connection from a slow or an idle one.
//!
//! Whoever receives bytes of a message sends something back within two seconds, if only an empty
//! frame, and goes on doing so while it is busy with them. So a side that has sent something and
//! gets nothing back knows that the connection is dead, however slow the network or the peer's
//! disk. An idle connection is tested with a ping:
//!
//! ```text
//!   second   the side that dialled         the other side
//!   0        connects
//!   25       sends a ping
//!   27                                     sends a pong, having nothing else to send
//!   52       sends a ping                  has lost its network
//!   62       gives up
//! ```

use std::time::Duration;

use super::frame::Frame;

/// How long an answer waits for a message that would make a pong needless.
const ANSWER_DELAY: Duration = Duration::from_secs(2);
/// How long a side waits for an answer before it gives up.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a silence lasts before a ping. It is short enough to keep a NAT's mapping open.
const PING_INTERVAL: Duration = Duration::from_secs(25);

const PING: &[u8] = &[0];
const PONG: &[u8] = &[];

/// What the driver of a connection must do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Beat {
    /// Nothing until this time, unless bytes move.
    Wait(Duration),
    /// Send a frame with this content.
    Send(&'static [u8]),
    /// Close the connection.
    Dead,
}

/// The timers by which one side watches a connection.
#[derive(Clone, Copy, Debug)]
pub struct Pulse {
    ping_interval: Duration,
    /// When to ping, unless an answer is awaited already.
    ping_at: Duration,
    /// Set while this side owes the peer an answer.
    pong_at: Option<Duration>,
    /// Set while the peer owes this side an answer.
    dead_at: Option<Duration>,
    answer_timeout: Duration,
}

impl Pulse {
    /// The side that dialled pings first, so the other normally never does.
    pub fn new(now: Duration, dialled: bool) -> Pulse {
        let ping_interval = if dialled {
            PING_INTERVAL
        } else {
            PING_INTERVAL + ANSWER_TIMEOUT
        };
        Pulse {
            ping_interval,
            ping_at: now + ping_interval,
            pong_at: None,
            dead_at: None,
            answer_timeout: ANSWER_TIMEOUT,
        }
    }

    /// Bytes of a frame have arrived.
    pub fn received(&mut self, now: Duration, frame: Frame) {
        self.ping_at = now + self.ping_interval;
        self.dead_at = None;
        self.answer_timeout = ANSWER_TIMEOUT;
        // Answering a pong would keep the two sides talking for ever.
        if frame != Frame::Pong {
            self.pong_at.get_or_insert(now + ANSWER_DELAY);
        }
    }

    /// Bytes of a frame have been handed to the network.
    pub fn sent(&mut self, now: Duration, frame: Frame) {
        // Any frame serves as an answer.
        self.pong_at = None;
        if frame != Frame::Pong {
            self.dead_at.get_or_insert(now + self.answer_timeout);
        }
    }

    /// Pings at once and waits half as long, because the network may have changed.
    pub fn ping_now(&mut self, now: Duration) {
        self.ping_at = now;
        self.answer_timeout = ANSWER_TIMEOUT / 2;
    }

    /// What to do now. `is_busy` says that this side is still at work on a message.
    pub fn poll(&mut self, now: Duration, is_busy: bool) -> Beat {
        // A busy side reads nothing, so the peer's silence means nothing. It also has to go on
        // answering. Both follow from acting as if the message were still arriving.
        if is_busy {
            self.received(now, Frame::Message);
        }
        let is_due = |at: Duration| now >= at;
        if self.dead_at.is_some_and(is_due) {
            return Beat::Dead;
        }
        if self.dead_at.is_none() && is_due(self.ping_at) {
            self.sent(now, Frame::Ping);
            return Beat::Send(PING);
        }
        if self.pong_at.is_some_and(is_due) {
            self.sent(now, Frame::Pong);
            return Beat::Send(PONG);
        }
        let next_check = self.dead_at.unwrap_or(self.ping_at);
        Beat::Wait(next_check.min(self.pong_at.unwrap_or(Duration::MAX)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second at which the first side gives up, and the frames that it sent and got.
    fn run(peer_answers: impl Fn(u64) -> bool, peer_is_busy: bool) -> (Option<u64>, usize) {
        let mut sides = [true, false].map(|dialled| Pulse::new(Duration::ZERO, dialled));
        let mut frames = 0;
        for second in 0..600 {
            let now = Duration::from_secs(second);
            let running_sides = if peer_answers(second) { 2 } else { 1 };
            for side in 0..running_sides {
                match sides[side].poll(now, side == 1 && peer_is_busy) {
                    Beat::Send(frame) => {
                        frames += 1;
                        sides[1 - side].received(now, Frame::of_length(frame.len()));
                    }
                    Beat::Dead => return (Some(second), frames),
                    Beat::Wait(until) => assert!(until > now),
                }
            }
        }
        (None, frames)
    }

    #[test]
    fn an_idle_link_costs_two_frames_in_27_seconds() {
        assert_eq!(run(|_| true, false), (None, 2 * (600 / 27)));
    }

    #[test]
    fn a_busy_peer_is_waited_for_and_a_silent_one_is_not() {
        assert_eq!(run(|_| true, true).0, None);
        assert_eq!(run(|second| second < 28, false).0, Some(27 + 25 + 10));
    }
}
