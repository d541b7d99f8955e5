//! From an open stream to the end of its session.
//!
//! The loop hands each stream to a [`Driver`], which runs as a task. The driver reports back when
//! it learns more of its peer, and when the session has ended.

use std::sync::Arc;

use libp2p::Stream;
use libp2p::swarm::ConnectionId;
use pomodb::DeviceId;
use pomodb_core::{ErrorKind, Result};

use super::{Command, Network};
use crate::Report;
use crate::node::dials::Purpose;
use crate::node::driver::{Driver, PeerInfo};
use crate::node::sync_streams::SyncStream;
use crate::node::targets::TargetKey;
use crate::node::{Progress, address};
use crate::peers::{PeerKey, StreamId};
use crate::protocol::Goal;

impl Network {
    /// `purpose` is `None` if the peer opened the stream.
    pub(super) fn start_session(
        &mut self,
        connection: ConnectionId,
        stream: Stream,
        purpose: Option<Purpose>,
    ) {
        let device = match self.device_on(connection) {
            Ok(device) => device,
            Err(error) => {
                if let Some(purpose) = purpose {
                    self.give_up(purpose, error);
                }
                return;
            }
        };
        let entry = self.new_sync_stream(connection, device, purpose);
        if let Some(key) = entry.target() {
            let Some(target) = self.targets.get_mut(key) else {
                // The target was forgotten while it was being dialled.
                return;
            };
            if let TargetKey::Remembered(address) = key {
                target.device = Some(device);
                let address = address.clone();
                self.write_peers(move |peers| peers.set_device_at(&address, device));
            }
        }
        let id = self.streams.add(entry);
        self.spawn_driver(id, stream);
    }

    /// The device at the other end of a connection, if that is still open.
    fn device_on(&self, connection: ConnectionId) -> Result<DeviceId> {
        match self.connections.get(&connection) {
            Some(connection) => address::device(connection.peer),
            None => Err(ErrorKind::Connection.error("the peer closed the connection")),
        }
    }

    /// The connection must be open.
    fn new_sync_stream(
        &self,
        id: ConnectionId,
        device: DeviceId,
        purpose: Option<Purpose>,
    ) -> SyncStream {
        let connection = &self.connections[&id];
        let progress = match &purpose {
            // The caller's task is watching this one.
            Some(Purpose::Once { progress, .. }) => progress.clone(),
            _ => Progress::default(),
        };
        SyncStream {
            device,
            peer: connection.peer,
            connection: id,
            address: connection.route.to_string(),
            is_relayed: connection.is_relayed,
            is_stranger: purpose.is_none() && !self.is_member(device),
            purpose,
            began: self.now(),
            instance: None,
            is_stopping: false,
            signals: Arc::default(),
            progress,
        }
    }

    fn spawn_driver(&self, id: StreamId, stream: Stream) {
        let entry = &self.streams.open[&id];
        self.peers.stream_opened(id, entry.device, &entry.address);
        let goal = match &entry.purpose {
            Some(Purpose::Once { goal, .. }) => Some(goal.clone()),
            Some(Purpose::Target(_) | Purpose::DirectUpgrade(_)) => Some(Goal::Follow),
            None => None,
        };
        let commands = self.commands.clone();
        let driver = Driver {
            id,
            peer: entry.device,
            signals: entry.signals.clone(),
            peers: self.peers.clone(),
            progress: entry.progress.clone(),
            totals: self.totals.clone(),
            workers: self.workers.clone(),
            on_peer_info: Box::new(move |info| {
                let _ = commands.send(Command::PeerInfo(id, info));
            }),
        };
        let local = self.local.clone();
        self.spawn(async move { Command::SessionEnded(id, driver.run(local, goal, stream).await) });
    }

    pub(super) fn on_peer_info(&mut self, id: StreamId, info: PeerInfo) {
        let Some(stream) = self.streams.open.get_mut(&id) else {
            return;
        };
        let device = stream.device;
        if info.shares_a_space == Some(true) {
            stream.is_stranger = false;
        }
        if let Some(instance) = info.instance {
            if stream.instance.is_none() {
                self.on_live(id, instance);
            }
            // A live session stays open without a space, so it has no outcome to say this.
            if let Some(message) = info.why_not {
                let error = ErrorKind::NotMember.error(message);
                self.record_failure(&PeerKey::Device(device), &error);
            }
        }
        self.save_later();
    }

    /// A session has become live, and so has learned which node it leads to.
    fn on_live(&mut self, id: StreamId, instance: u64) {
        let Some(stream) = self.streams.open.get_mut(&id) else {
            return;
        };
        let device = stream.device;
        stream.instance = Some(instance);
        if let Some(key) = stream.target()
            && let Some(target) = self.targets.get_mut(key)
        {
            target.instance = Some(instance);
        }
        if instance == self.local.instance {
            // The node has dialled itself. A fleet's one config file may well name the hub, and be
            // used on the hub too.
            stream.stop();
        } else if !stream.is_stranger {
            tracing::info!(peer = %device, address = stream.address, "connected");
        }
        self.streams
            .deduplicate(device, instance, self.local.instance);
        self.update_pauses();
    }

    pub(super) fn on_session_ended(&mut self, id: StreamId, outcome: Result<Report>) {
        let Some(stream) = self.streams.open.remove(&id) else {
            return;
        };
        let peer = stream.device;
        let report = stream.progress.report();
        let now = self.now();
        self.peers.stream_closed(id, peer);
        match &outcome {
            Err(error) => self.record_failure(&PeerKey::Device(peer), error),
            Ok(_) if stream.is_stopping || stream.is_stranger => {}
            Ok(_) => tracing::info!(
                %peer,
                sent = report.commits_sent,
                received = report.commits_received,
                "synced"
            ),
        }

        // After a good single sync, the side that dialled closes the connection. If the other did,
        // its last message could be lost.
        let may_close = stream.is_outbound() || stream.is_stopping || outcome.is_err();
        if may_close && self.streams.count_on(stream.connection) == 0 {
            self.release(stream.connection);
        }

        match stream.purpose {
            Some(Purpose::Once { done, .. }) => done(outcome),
            Some(Purpose::Target(key) | Purpose::DirectUpgrade(key)) => {
                if let Some(target) = self.targets.get_mut(&key) {
                    let backoff = &mut target.retry.backoff;
                    backoff.ended(stream.began, now, report.has_moved_commits());
                }
                self.dial_later(&key);
            }
            None => {}
        }
        self.update_pauses();
        self.save_later();
    }
}
