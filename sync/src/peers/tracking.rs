//! How a running node keeps the peers' records up to date, and who is told of that.
//!
//! Nothing here touches the disk, so the node's thread may call it. [`PeerStore::save`] stores the
//! changes later.

use std::sync::Arc;

use pomodb::{DeviceId, replication};
use pomodb_core::{Error, ErrorKind, lock};

use super::events::Inbox;
use super::{PeerKey, PeerStore, StreamId};
use crate::node::Reply;
use crate::protocol::ExchangeStatus;

/// A call of [`Node::stored`](crate::Node::stored) that waits for a peer to store a commit.
#[derive(Debug)]
pub(super) struct Waiter {
    peer: PeerKey,
    /// The replica's own numbers for the space and the commit.
    space: u64,
    commit: u64,
    reply: Reply<()>,
}

impl PeerStore {
    pub fn stream_opened(&self, stream: StreamId, device: DeviceId, address: &str) {
        let key = PeerKey::Device(device);
        let mut state = lock(&self.state);
        let record = state.records.entry(key.clone()).or_default();
        record.streams.insert(stream, address.to_owned());
        record.address = Some(address.to_owned());
        state.mark_changed(&key);
    }

    /// Takes in what a session says of its spaces, and answers those who waited for that.
    pub fn update(&self, stream: StreamId, device: DeviceId, statuses: &[ExchangeStatus]) {
        let key = PeerKey::Device(device);
        let state = &mut *lock(&self.state);
        let now = replication::now(&self.replica);
        let Some(record) = state.records.get_mut(&key) else {
            return;
        };
        // A session's step may finish after its stream has been closed.
        if !record.streams.contains_key(&stream) {
            return;
        }
        for status in statuses {
            record.update(stream, status, now);
        }

        let is_over = |waiter: &mut Waiter| {
            waiter.reply.is_canceled()
                || (waiter.peer == key && record.holds(waiter.space, waiter.commit))
        };
        for waiter in state.waiters.extract_if(.., is_over) {
            let _ = waiter.reply.send(Ok(()));
        }
        state.mark_changed(&key);
    }

    pub fn stream_closed(&self, stream: StreamId, device: DeviceId) {
        let key = PeerKey::Device(device);
        let mut state = lock(&self.state);
        let mut is_connected = false;
        if let Some(record) = state.records.get_mut(&key) {
            record.remove_stream(stream, replication::now(&self.replica));
            is_connected = !record.streams.is_empty();
        }
        state.mark_changed(&key);
        // Any device can connect, so the records of strangers must not pile up.
        if !state.is_listed(&key) && !is_connected {
            state.records.remove(&key);
        }
    }

    /// Records a failure, unless commits flow on another stream, and says whether that is news.
    pub fn record_failure(&self, key: &PeerKey, error: &Error) -> bool {
        let mut state = lock(&self.state);
        if !state.is_listed(key) {
            return false;
        }
        let Some(record) = state.records.get_mut(key) else {
            return false;
        };
        let text = Some(error.to_string());
        // A stream stays open when the two share no space, but nothing flows on it.
        let commits_flow = !record.streams.is_empty() && !ErrorKind::NotMember.matches(error);
        if record.error == text || commits_flow {
            return false;
        }
        record.error = text;
        state.mark_changed(key);
        true
    }

    /// The replica has changed, so every peer may be further behind.
    pub fn replica_changed(&self) {
        lock(&self.state).notify(Inbox::mark_all);
    }

    pub(super) fn subscribe(&self, inbox: &Arc<Inbox>) {
        lock(&self.state).subscribers.push(Arc::downgrade(inbox));
    }

    /// Answers once `device` is known to hold the commit with this number.
    pub fn await_commit(&self, device: DeviceId, space: u64, commit: u64, reply: Reply<()>) {
        let peer = PeerKey::Device(device);
        let mut state = lock(&self.state);
        // Callers that gave up on an absent peer would otherwise pile up.
        state.waiters.retain(|waiter| !waiter.reply.is_canceled());
        let record = state.records.get(&peer);
        if record.is_some_and(|record| record.holds(space, commit)) {
            let _ = reply.send(Ok(()));
        } else {
            state.waiters.push(Waiter {
                peer,
                space,
                commit,
                reply,
            });
        }
    }

    /// The node has stopped, so nothing more will happen.
    pub fn node_stopped(&self) {
        let mut state = lock(&self.state);
        // Dropping a reply fails its task.
        state.waiters.clear();
        state.notify(Inbox::end);
        state.subscribers.clear();
    }
}
