//! When each epoch was, by a clock that has not always been right.
//!
//! The log has what the clock read in each epoch. Where the readings fall, either those before the
//! fall were ahead or those after it are behind. A clock that is wrong for a while jumps twice,
//! away and back, so the other jump tells which:
//!
//! ```text
//! readings   Mon   Tue   2100  2100  Thu        Mon   Tue   1970  1970  Thu
//! believed   Mon   Tue   -     -     Thu        Mon   Tue   -     -     Thu
//! dates      Mon   Tue   Thu   Thu   Thu        Mon   Tue   Thu   Thu   Thu
//! ```
//!
//! An epoch whose reading is not believed takes the next that is, since only by then is it known to
//! have happened. If there is none yet, that is the present.
//!
//! Nothing of this is stored. So a reading that is wrong does no lasting harm, whichever version
//! wrote it, and the price is one pass over the space's commits. A space that knows its clock to
//! have been steady is spared that.

use pomodb_core::Result;
use pomodb_core::model::DeviceId;

use crate::host::is_set;
use crate::index::{Cut, View};

const MINUTE: i64 = 60_000_000;
/// A clock that falls no further is still about right, so its epochs keep the time before the fall.
const SMALL_FALL: i64 = 15 * MINUTE;
/// How long before a call its caller may have read the clock, to ask as of "now".
const PRESENT: i64 = MINUTE;

struct Epoch {
    first_commit: u64,
    /// What the log has for the clock.
    stamp: i64,
    /// The time that its first commit claims, and whether this device made that.
    claimed: i64,
    is_own: bool,
}

/// The commits that the space had at `time`, or `None` if that is all of them.
pub fn cut_at(view: View<'_>, device: DeviceId, now: i64, time: i64) -> Result<Option<Cut>> {
    if view.space.steady_until.is_some_and(|(_, last)| last <= now) {
        return view.cut_before(|commit| commit.epoch_time > time);
    }
    let epochs = epochs(view, device)?;
    let readings: Vec<Option<i64>> = (0..epochs.len())
        .map(|position| reading(&epochs, position, now))
        .collect();
    let mut judge = Judge {
        readings: &readings,
        now,
        believed: Vec::new(),
    };
    judge.weigh_all();
    // If the question is about a time that the clock has not reached, and the log has, then it is
    // more likely the clock that is wrong now.
    let first_ahead = judge.believed.get(judge.count_until(now));
    if is_set(now) && first_ahead.is_some_and(|ahead| time < ahead.time) {
        judge.believed.truncate(judge.count_until(now));
    }

    let (held, later) = judge.believed.split_at(judge.count_until(time));
    let start = held.last().map_or(0, |last| last.position + 1);
    let mut doubtful = start..later.first().map_or(epochs.len(), |next| next.position);
    let end = if later.is_empty() && time >= now.saturating_sub(PRESENT) {
        // They are all there by now, but none has arrived before its author made it.
        let was_made_later = |epoch: &Epoch| epoch.claimed > time && epoch.claimed <= now;
        let first_later = doubtful.find(|position| was_made_later(&epochs[*position]));
        first_later.unwrap_or(epochs.len())
    } else {
        // Without any reading the author's clock is a fair guess, as most commits arrive soon.
        let plausible = held.last().map_or(i64::MAX, |last| last.time)..=time;
        let last_held = doubtful.rfind(|position| {
            readings[*position].is_none() && plausible.contains(&epochs[*position].claimed)
        });
        last_held.map_or(start, |position| position + 1)
    };
    Ok(epochs.get(end).map(|epoch| Cut::prefix(epoch.first_commit)))
}

fn epochs(view: View<'_>, device: DeviceId) -> Result<Vec<Epoch>> {
    let mut epochs = Vec::new();
    let mut last = None;
    view.commits(0, |commit| {
        if last.replace(commit.epoch) != Some(commit.epoch) {
            epochs.push(Epoch {
                first_commit: commit.number,
                stamp: commit.epoch_time,
                claimed: commit.time,
                is_own: commit.author == device,
            });
        }
        Ok(())
    })?;
    Ok(epochs)
}

/// What the clock read in an epoch, if that is known.
///
/// The first release stored the highest reading so far instead, which shows as a stamp that
/// repeats. This device's own commits still have the true one.
fn reading(epochs: &[Epoch], position: usize, now: i64) -> Option<i64> {
    let epoch = &epochs[position];
    // An unset clock counts from the same start at each boot, and a test's may stand still.
    if !is_set(epoch.stamp) {
        return Some(epoch.stamp);
    }
    let has_same_stamp = |other: Option<&Epoch>| other.is_some_and(|it| it.stamp == epoch.stamp);
    let repeats = has_same_stamp(epochs[..position].last());
    // The highest reading may have been in another space, so the first of several is suspect too.
    let is_suspect = repeats || has_same_stamp(epochs.get(position + 1)) || epoch.stamp > now;
    if epoch.is_own && is_suspect {
        Some(epoch.claimed.min(epoch.stamp))
    } else if repeats {
        None
    } else {
        Some(epoch.stamp)
    }
}

#[derive(Clone, Copy)]
struct Believed {
    position: usize,
    time: i64,
}

/// Picks the readings to believe, from the oldest on.
struct Judge<'a> {
    readings: &'a [Option<i64>],
    now: i64,
    /// Their times never fall.
    believed: Vec<Believed>,
}

impl Judge<'_> {
    /// How many of the believed readings are no later than `time`.
    fn count_until(&self, time: i64) -> usize {
        self.believed.partition_point(|each| each.time <= time)
    }

    fn weigh_all(&mut self) {
        let mut position = 0;
        while let Some(reading) = self.readings.get(position) {
            position = match *reading {
                Some(time) => self.weigh(position, time),
                None => position + 1,
            };
        }
    }

    /// Takes in a reading, and perhaps those that are behind with it. Returns the next position.
    fn weigh(&mut self, position: usize, time: i64) -> usize {
        // The present agrees with this reading, and not with those that it has yet to reach.
        if is_set(self.now) && time <= self.now {
            while self.believed.pop_if(|last| last.time > self.now).is_some() {}
        }
        if let Some(&Believed { time: peak, .. }) = self.believed.last()
            && time < peak
        {
            // This reading may be all that is behind, so the next one is weighed for itself.
            if is_set(peak) && !is_set(time) {
                return position + 1;
            }
            let fall = peak.saturating_sub(time);
            if is_set(peak)
                && let Some((end, jump_back)) = self.jump_back(position, peak, fall)
                && self
                    .jump_away(time, fall)
                    .is_none_or(|away| jump_back < away)
            {
                if fall <= SMALL_FALL {
                    self.believe(end - 1, peak);
                }
                return end;
            }
            self.believed.truncate(self.count_until(time));
        }
        self.believe(position, time);
        position + 1
    }

    fn believe(&mut self, position: usize, time: i64) {
        self.believed.push(Believed { position, time });
    }

    /// The jump by which the clock got past `time`, if that is large enough to explain its `fall`.
    fn jump_away(&self, time: i64, fall: i64) -> Option<i64> {
        let first_ahead = self.count_until(time);
        let before = self.believed[..first_ahead].last()?.time;
        let jump = self.believed[first_ahead].time.saturating_sub(before);
        (is_set(before) && jump >= fall).then_some(jump)
    }

    /// Where the clock reaches its `peak` again, and the jump by which it does, if that is large
    /// enough to make up for its `fall`. The present counts as a last reading.
    fn jump_back(&self, start: usize, peak: i64, fall: i64) -> Option<(usize, i64)> {
        let later = self.readings[start..].iter().copied();
        let mut before = peak;
        for (position, reading) in (start..).zip(later.chain([Some(self.now)])) {
            let Some(time) = reading else { continue };
            if time >= peak {
                let jump = time.saturating_sub(before);
                return (jump >= fall).then_some((position, jump));
            }
            before = time;
        }
        None
    }
}
