//! When to dial again.
//!
//! The wait is about a quarter of the outage so far, and from a quarter of a second to a minute. So
//! the end of a short outage is noticed quickly, and a long one costs few attempts. After 20
//! seconds of failures, for example, the next attempt comes within 5.

use std::time::Duration;

const SHORTEST: Duration = Duration::from_millis(250);
const LONGEST: Duration = Duration::from_secs(60);
/// A connection that lasted this long was no failure.
const STEADY: Duration = Duration::from_secs(10);

/// The state of the attempts to reach one peer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backoff {
    failing_since: Option<Duration>,
}

impl Backoff {
    /// When to try again after a failure. The wait is shortened at random by up to a half, so that
    /// a fleet which lost its hub does not come back all at once.
    pub fn failed(&mut self, now: Duration, random: &mut fastrand::Rng) -> Duration {
        let failing_since = *self.failing_since.get_or_insert(now);
        let outage = now.saturating_sub(failing_since);
        let wait = (outage / 4).clamp(SHORTEST, LONGEST);
        now + wait.mul_f64(1.0 - random.f64() / 2.0)
    }

    /// Notes the end of a connection that had been up since `began`. If it lasted or moved commits,
    /// the next outage is a new one.
    pub fn ended(&mut self, began: Duration, now: Duration, moved_commits: bool) {
        if moved_commits || now.saturating_sub(began) >= STEADY {
            self.failing_since = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_of_outage_costs_about_an_attempt_a_minute_and_a_blip_under_a_second() {
        let mut backoff = Backoff::default();
        let mut random = fastrand::Rng::with_seed(1);
        let day = Duration::from_secs(86_400);
        let mut now = Duration::ZERO;
        let mut attempts = 0;
        while now < day {
            now = backoff.failed(now, &mut random);
            attempts += 1;
        }
        assert!(
            (1440..2 * 1440).contains(&attempts) && now <= day + LONGEST,
            "{attempts}"
        );

        // A peer that accepts and hangs up is still failing.
        backoff.ended(now, now + SHORTEST, false);
        assert!(backoff.failed(now, &mut random) >= now + LONGEST / 2);
        backoff.ended(now, now + STEADY, false);
        assert!(backoff.failed(now, &mut random) <= now + SHORTEST);
    }
}
