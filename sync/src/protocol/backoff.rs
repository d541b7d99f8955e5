//! When to try again.

use std::time::Duration;

const SHORTEST: Duration = Duration::from_millis(250);
const LONGEST: Duration = Duration::from_secs(60);
/// A link that lasted this long was no failure.
const STEADY: Duration = Duration::from_secs(10);

/// The wait is about a quarter of the outage so far, up to a minute. So a short outage is over
/// quickly, and a long one costs few attempts.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backoff {
    failing_since: Option<Duration>,
}

impl Backoff {
    /// When to try again after a failure. The wait is shortened at random by up to a half, so that a
    /// fleet which lost its hub does not come back all at once.
    pub fn failed(&mut self, now: Duration, random: &mut fastrand::Rng) -> Duration {
        let outage = now.saturating_sub(*self.failing_since.get_or_insert(now));
        now + (outage / 4)
            .clamp(SHORTEST, LONGEST)
            .mul_f64(1.0 - random.f64() / 2.0)
    }

    /// Notes the end of a link that had been up since `began`. If it lasted or moved commits, the next
    /// outage is a new one.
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
        let (mut backoff, mut random) = (Backoff::default(), fastrand::Rng::with_seed(1));
        let (day, mut now, mut attempts) = (Duration::from_secs(86_400), Duration::ZERO, 0);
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
