//! The numbers that a replica hands out, across all of its spaces.

use serde::{Deserialize, Serialize};

use crate::storage::log::Stamp;

/// Numbers that are never used twice in one replica, and the time of the last epoch. The names and
/// order of the fields are part of the format.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counters {
    /// The last epoch. The stored one may lag, since a write that only appends to the log does not
    /// store the counters. Replaying the log [reaches](Counters::reach) the true one.
    pub epoch: u64,
    pub epoch_time: i64,
    pub next_space: u64,
    pub next_run: u64,
    /// Changes to the notes on peers.
    pub notes: u64,
    /// Writes by processes that share the file, so that each can tell when it is behind.
    pub shared_writes: u64,
}

impl Counters {
    /// The last epoch and its time.
    pub fn stamp(&self) -> Stamp {
        Stamp {
            epoch: self.epoch,
            time: self.epoch_time,
        }
    }

    /// Moves on to this epoch, unless it is past.
    pub fn reach(&mut self, stamp: Stamp) {
        if stamp.epoch >= self.epoch {
            self.epoch = stamp.epoch;
            self.epoch_time = stamp.time;
        }
    }
}
