//! An attempt that is made at once, and again after each failure.

use std::time::Duration;

use crate::protocol::Backoff;

/// The timer for dialling one target, or for asking one relay for a reservation.
#[derive(Debug)]
pub struct Retry {
    /// `None` while an attempt is under way, or what it gained still lasts.
    pub due: Option<Duration>,
    pub backoff: Backoff,
}

impl Default for Retry {
    fn default() -> Retry {
        Retry {
            due: Some(Duration::ZERO),
            backoff: Backoff::default(),
        }
    }
}

impl Retry {
    /// Whether to make an attempt now. If so, no other is due until it has
    /// [`failed`](Retry::failed).
    pub fn begin_if_due(&mut self, now: Duration) -> bool {
        self.due.take_if(|due| *due <= now).is_some()
    }

    /// Plans the next attempt, because the last has failed or what it gained is lost.
    pub fn failed(&mut self, now: Duration, random: &mut fastrand::Rng) {
        self.due = Some(self.backoff.failed(now, random));
    }

    /// Cuts the wait short, and forgets the failures so far.
    pub fn reset(&mut self) {
        if self.due.is_some() {
            self.due = Some(Duration::ZERO);
        }
        self.backoff = Backoff::default();
    }
}
