//! Telling a dead link from a slow or an idle one.
//!
//! Whoever receives bytes of a message sends something back within two seconds, if only an empty
//! frame, and goes on doing so while it is busy with them. So a side that has spoken and hears nothing
//! knows that the link is dead, however slow the network or the peer's disk.

use std::time::Duration;

use super::Frame;

const ANSWER: Duration = Duration::from_secs(2);
const DEADLINE: Duration = Duration::from_secs(10);
/// Short enough to keep a NAT's mapping open.
const IDLE: Duration = Duration::from_secs(25);

/// What a link must do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Beat {
    /// Nothing until this time, unless bytes move.
    Wait(Duration),
    /// Send this frame.
    Send(&'static [u8]),
    Dead,
}

#[derive(Clone, Copy, Debug)]
pub struct Pulse {
    idle: Duration,
    ping_at: Duration,
    pong_at: Option<Duration>,
    dead_at: Option<Duration>,
    deadline: Duration,
}

impl Pulse {
    /// The side that dialled pings first, so the other normally never does.
    pub fn new(now: Duration, dialled: bool) -> Pulse {
        let idle = if dialled { IDLE } else { IDLE + DEADLINE };
        Pulse {
            idle,
            ping_at: now + idle,
            pong_at: None,
            dead_at: None,
            deadline: DEADLINE,
        }
    }

    /// Bytes of a frame have arrived.
    pub fn heard(&mut self, now: Duration, frame: Frame) {
        (self.ping_at, self.dead_at, self.deadline) = (now + self.idle, None, DEADLINE);
        if frame != Frame::Pong {
            self.pong_at.get_or_insert(now + ANSWER);
        }
    }

    /// Bytes of a frame have been handed to the network.
    pub fn spoke(&mut self, now: Duration, frame: Frame) {
        self.pong_at = None;
        if frame != Frame::Pong {
            self.dead_at.get_or_insert(now + self.deadline);
        }
    }

    /// Pings at once and waits half as long, because the network may have changed.
    pub fn doubt(&mut self, now: Duration) {
        (self.ping_at, self.deadline) = (now, DEADLINE / 2);
    }

    /// While this side `is_busy` it reads nothing, so the peer's silence means nothing.
    pub fn poll(&mut self, now: Duration, is_busy: bool) -> Beat {
        if is_busy {
            self.heard(now, Frame::Message);
        }
        let frame: &[u8] = match (self.dead_at, self.pong_at) {
            (Some(dead_at), _) if now >= dead_at => return Beat::Dead,
            (None, _) if now >= self.ping_at => &[0],
            (_, Some(pong_at)) if now >= pong_at => &[],
            (dead_at, pong_at) => {
                return Beat::Wait(
                    dead_at
                        .unwrap_or(self.ping_at)
                        .min(pong_at.unwrap_or(Duration::MAX)),
                );
            }
        };
        self.spoke(now, Frame::of_length(frame.len()));
        Beat::Send(frame)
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
            for side in 0..if peer_answers(second) { 2 } else { 1 } {
                match sides[side].poll(now, side == 1 && peer_is_busy) {
                    Beat::Send(frame) => {
                        frames += 1;
                        sides[1 - side].heard(now, Frame::of_length(frame.len()));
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
