//! What is known of one peer, and the rows of status that are made from it.
//!
//! A record says which commits the peer holds, and not how many it lacks. So it stays true while
//! the peer is away: if the peer holds commits 0 to 6 and the replica goes on to have 10, the row
//! shows it 3 behind, with no change to the record.
//!
//! A node stores its records in the replica, so the fields' names and order are a stored format.
//! Records are never synced. Times are Unix microseconds.

use std::collections::{BTreeMap, BTreeSet};

use pomodb::DeviceId;
use pomodb::replication::{Summary, is_clock_set};
use serde::{Deserialize, Serialize};

use super::PeerStatus;
use crate::protocol::ExchangeStatus;

/// A day, so that a clock which is put back by some hours forgets no success.
const MOST_MICROSECONDS_AHEAD: i64 = 86_400_000_000;

/// Names a stream on which a session runs. A node numbers its streams as they open.
pub type StreamId = u64;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PeerRecord {
    /// Where the peer was last connected, or failing that, where it is dialled.
    pub address: Option<String>,
    /// The latest failure that was not of one space, such as a failed dial.
    pub error: Option<String>,
    /// The spaces that the peer has ever synced, sorted by their numbers.
    pub spaces: Vec<SpaceRecord>,
    /// The streams that are open to the peer, each with its address.
    #[serde(skip)]
    pub streams: BTreeMap<StreamId, String>,
}

/// How far a peer has come in one space.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SpaceRecord {
    /// The replica's own number for the space.
    space: u64,
    /// The commits that the peer has stored: the start and the end of each range of their numbers.
    held: Vec<(u64, u64)>,
    /// How many commits the peer has spoken of that have not arrived.
    missing: u64,
    last_success: Option<i64>,
    error: Option<String>,
    /// The streams on which commits of this space can flow now.
    #[serde(skip)]
    streams: BTreeSet<StreamId>,
    #[serde(skip)]
    is_in_step: bool,
}

impl PeerRecord {
    /// Where the record of a space is, or else where it belongs.
    fn position_of(&self, space: u64) -> Result<usize, usize> {
        self.spaces
            .binary_search_by_key(&space, |record| record.space)
    }

    fn space(&self, space: u64) -> Option<&SpaceRecord> {
        let position = self.position_of(space).ok()?;
        Some(&self.spaces[position])
    }

    /// Whether the peer is known to have stored the commit with this number.
    #[cfg(feature = "node")]
    pub fn holds(&self, space: u64, commit: u64) -> bool {
        let Some(record) = self.space(space) else {
            return false;
        };
        let mut ranges = record.held.iter();
        ranges.any(|&(start, end)| (start..end).contains(&commit))
    }

    /// Takes in what the session on `stream` says of one space.
    pub fn update(&mut self, stream: StreamId, status: &ExchangeStatus, now: i64) {
        let position = match self.position_of(status.space) {
            Ok(position) => position,
            Err(position) => {
                let record = SpaceRecord {
                    space: status.space,
                    ..SpaceRecord::default()
                };
                self.spaces.insert(position, record);
                position
            }
        };
        self.spaces[position].update(stream, status, now);
        // A session has got as far as a space, so any failure to reach the peer is over.
        self.error = None;
    }

    /// Notes that `stream` has closed.
    pub fn remove_stream(&mut self, stream: StreamId, now: i64) {
        self.streams.remove(&stream);
        for record in &mut self.spaces {
            let was_last = record.streams.remove(&stream) && record.streams.is_empty();
            if was_last && record.is_in_step {
                record.is_in_step = false;
                record.last_success = Some(now);
            }
        }
    }

    /// A row for each of `spaces` that the peer has synced. If there is none, a row for each that
    /// it is a member of, and failing that, one for no space.
    pub fn rows(&self, device: Option<DeviceId>, spaces: &[Summary], now: i64) -> Vec<PeerStatus> {
        let mut rows = Vec::new();
        for space in spaces {
            if let Some(record) = self.space(space.number) {
                rows.push(record.complete_row(self.unsynced_row(device, space), space, now));
            }
        }
        if rows.is_empty()
            && let Some(member) = device
        {
            for space in spaces {
                if space.roster.role(member).is_some() {
                    rows.push(self.unsynced_row(device, space));
                }
            }
        }
        if rows.is_empty() {
            rows.push(self.row_without_space(device));
        }
        rows
    }

    fn row_without_space(&self, device: Option<DeviceId>) -> PeerStatus {
        let newest_address = self.streams.values().next_back();
        PeerStatus {
            address: newest_address.or(self.address.as_ref()).cloned(),
            connected: !self.streams.is_empty(),
            last_error: self.error.clone(),
            ..PeerStatus::of(device)
        }
    }

    /// The row for a space of which the peer is not known to hold anything.
    fn unsynced_row(&self, device: Option<DeviceId>, space: &Summary) -> PeerStatus {
        PeerStatus {
            space: Some(space.name.clone()),
            commits_behind: space.commits,
            ..self.row_without_space(device)
        }
    }
}

impl SpaceRecord {
    fn update(&mut self, stream: StreamId, status: &ExchangeStatus, now: i64) {
        if status.is_active {
            self.streams.insert(stream);
        } else {
            self.streams.remove(&stream);
        }
        if let Some(held) = &status.held {
            self.held = held.iter().map(|range| (range.start, range.end)).collect();
        }
        // If the two have only just fallen out of step, they were in step until now.
        if status.is_in_step || self.is_in_step {
            self.last_success = Some(now);
        }
        // An error stays on show through the next attempt, until that succeeds or fails.
        if status.is_in_step || status.error.is_some() {
            self.error = status.error.as_ref().map(ToString::to_string);
        }
        self.missing = status.missing;
        self.is_in_step = status.is_in_step;
    }

    /// Fills in the peer's progress, in a row that has none.
    fn complete_row(&self, row: PeerStatus, space: &Summary, now: i64) -> PeerStatus {
        let held = self.held.iter().map(|(start, end)| end - start).sum();
        let commits_behind = space.commits.saturating_sub(held);
        // The replica may have a commit that the session has not been told of yet.
        let last_success = if self.is_in_step && commits_behind == 0 {
            Some(now)
        } else {
            // A time from a clock that was ahead would hide a silent peer until that date.
            let is_ahead = |time: &i64| time.saturating_sub(now) >= MOST_MICROSECONDS_AHEAD;
            self.last_success
                .filter(|time| !(is_clock_set(now) && is_ahead(time)))
        };
        PeerStatus {
            connected: !self.streams.is_empty(),
            last_success,
            commits_behind,
            commits_missing: self.missing,
            last_error: self.error.clone().or(row.last_error),
            ..row
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_success_in_the_future_is_hidden_only_by_a_clock_that_has_been_set() {
        const YEAR: i64 = 365 * MOST_MICROSECONDS_AHEAD;
        let replica = pomodb::Replica::in_memory().unwrap();
        replica.create_space("main").unwrap();
        let space = &pomodb::replication::summaries(&replica)[0];
        let record = SpaceRecord {
            last_success: Some(60 * YEAR),
            ..SpaceRecord::default()
        };
        let shown = |now| {
            record
                .complete_row(PeerStatus::of(None), space, now)
                .last_success
        };
        assert_eq!([0, 55 * YEAR].map(shown), [Some(60 * YEAR), None]);
    }
}
