//! The streams on which sessions are running, and which of them to close.
//!
//! Two nodes can come to have several live sessions: each has dialled the other, or one has two
//! addresses, or a direct connection has appeared beside a relayed one. One session is enough. With
//! no message about it, both nodes rank the streams alike, and each closes only what it dialled.
//!
//! Here the nodes' instances are 3 and 8:
//!
//! ```text
//!   stream   route     dialled by
//!   a        relayed   3            3 closes it, since a direct one is better
//!   b        direct    8            8 closes it, since the lower instance's is better
//!   c        direct    3            kept
//! ```
//!
//! Of streams that are alike in both ways, the newest is kept.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use libp2p::PeerId;
use libp2p::swarm::ConnectionId;
use pomodb::DeviceId;
use pomodb::replication::Summary;

use super::Progress;
use super::dials::Purpose;
use super::driver::Signals;
use super::targets::TargetKey;
use crate::peers::StreamId;

/// Streams from devices that share no space stay open, since a grant may come. Only this many of
/// the newest do.
const MOST_STRANGERS: usize = 64;

/// What the event loop knows of a stream. The stream itself and its session are with its driver.
pub struct SyncStream {
    pub device: DeviceId,
    pub peer: PeerId,
    pub connection: ConnectionId,
    pub address: String,
    pub is_relayed: bool,
    /// `None` if the peer dialled.
    pub purpose: Option<Purpose>,
    pub began: Duration,
    /// The peer's instance, once the session is live.
    pub instance: Option<u64>,
    /// Set if the peer dialled, and is not known to share a space.
    pub is_stranger: bool,
    /// Set once the driver has been told to stop. The stream is listed until the driver has.
    pub is_stopping: bool,
    pub signals: Arc<Signals>,
    pub progress: Progress,
}

impl SyncStream {
    /// Whether this node opened the stream.
    pub fn is_outbound(&self) -> bool {
        self.purpose.is_some()
    }

    /// The target for which the stream was opened.
    pub fn target(&self) -> Option<&TargetKey> {
        match &self.purpose {
            Some(Purpose::Target(key) | Purpose::DirectUpgrade(key)) => Some(key),
            Some(Purpose::Once { .. }) | None => None,
        }
    }

    pub fn stop(&mut self) {
        self.is_stopping = true;
        self.signals.stop();
    }
}

#[derive(Default)]
pub struct SyncStreams {
    /// Oldest first.
    pub open: BTreeMap<StreamId, SyncStream>,
    last_id: StreamId,
}

impl SyncStreams {
    pub fn add(&mut self, stream: SyncStream) -> StreamId {
        let is_stranger = stream.is_stranger;
        self.last_id += 1;
        self.open.insert(self.last_id, stream);
        if is_stranger {
            self.stop_oldest_strangers();
        }
        self.last_id
    }

    fn stop_oldest_strangers(&mut self) {
        let newest_first = self.open.values_mut().rev();
        let strangers = newest_first.filter(|stream| stream.is_stranger && !stream.is_stopping);
        for stream in strangers.skip(MOST_STRANGERS) {
            stream.stop();
        }
    }

    /// The streams that have not been told to stop.
    pub fn running(&self) -> impl Iterator<Item = &SyncStream> {
        self.open.values().filter(|stream| !stream.is_stopping)
    }

    pub fn count_on(&self, connection: ConnectionId) -> usize {
        self.open
            .values()
            .filter(|stream| stream.connection == connection)
            .count()
    }

    pub fn has_stream_to(&self, target: &TargetKey) -> bool {
        self.open
            .values()
            .any(|stream| stream.target() == Some(target))
    }

    /// Of several streams to the node `instance`, keeps the best, as the module's opening shows.
    pub fn deduplicate(&mut self, device: DeviceId, instance: u64, own_instance: u64) {
        let mut candidates: Vec<_> = self
            .open
            .iter_mut()
            .filter(|(_, stream)| stream.device == device && stream.instance == Some(instance))
            .filter(|(_, stream)| !stream.is_stopping)
            .collect();
        // The best comes first, and `false` sorts before `true`.
        let is_lower = own_instance < instance;
        candidates.sort_by_key(|(id, stream)| {
            let is_dialled_by_higher = stream.is_outbound() != is_lower;
            (stream.is_relayed, is_dialled_by_higher, Reverse(**id))
        });
        let [(_, best), duplicates @ ..] = &mut candidates[..] else {
            return;
        };
        for (_, duplicate) in duplicates {
            // A duplicate often means that one of the two has died unnoticed, so whichever this
            // node leaves open is tested.
            best.signals.ping_now();
            if duplicate.is_outbound() {
                duplicate.stop();
            } else {
                duplicate.signals.ping_now();
            }
        }
    }

    /// Tells of a space that has changed from `before` to `after`. Only sessions with its members
    /// are told, including a member that the change has removed.
    pub fn notify_change(&self, before: Option<&Summary>, after: Option<&Summary>) {
        let Some(space) = before.or(after) else {
            return;
        };
        for stream in self.open.values() {
            let has_peer = |summary: &Summary| summary.roster.role(stream.device).is_some();
            if before.is_some_and(has_peer) || after.is_some_and(has_peer) {
                stream.signals.space_changed(space.id);
            }
        }
    }
}
