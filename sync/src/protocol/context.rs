//! What every part of a session works with: this device, the peer, the time, and the outbox.
//!
//! A round and its exchanges keep none of these. They are lent a [`Context`] for each call.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use pomodb::replication::{self, History, Hosting};
use pomodb::{Replica, Space};
use pomodb_core::Result;
use pomodb_core::model::{DeviceId, Digest, Exclusion};

use super::message::Message;
use crate::Report;

/// The spaces that a device syncs, by name. The default is all of them.
#[derive(Clone, Debug, Default)]
pub struct Chosen(pub Option<Arc<BTreeSet<String>>>);

impl Chosen {
    pub fn includes(&self, name: &str) -> bool {
        self.0.as_ref().is_none_or(|names| names.contains(name))
    }
}

/// This side of every session.
#[derive(Clone, Debug)]
pub struct Local {
    pub replica: Replica,
    pub chosen: Chosen,
    /// Set on a hub, which takes on the spaces of certain founders.
    pub hosting: Option<Arc<Hosting>>,
    /// A random number, drawn when the node starts. Copies of a replica have the same device key,
    /// so only this shows whether two connections lead to the same place.
    pub instance: u64,
}

impl Local {
    /// A device that syncs all its spaces, and is no hub.
    pub fn new(replica: Replica, instance: u64) -> Local {
        Local {
            replica,
            chosen: Chosen::default(),
            hosting: None,
            instance,
        }
    }
}

/// A message that waits to be sent.
#[derive(Debug)]
pub struct Outgoing {
    /// See [`Message::encode`].
    pub flight: u32,
    pub message: Message,
}

/// The state of a session that outlasts its rounds, and that all its parts share.
#[derive(Debug)]
pub struct Context {
    pub local: Local,
    pub peer: DeviceId,
    /// Whether the session goes on after the two sides are in step.
    pub is_live: bool,
    /// The time that the driver gave with its latest call.
    pub now: Duration,
    pub report: Report,
    pub outbox: VecDeque<Outgoing>,
    /// The flight of whatever is sent in answer to the message being handled.
    pub flight: u32,
    /// The name of a space from which this round has turned the peer away, and why.
    pub turned_away: Option<(String, Exclusion)>,
}

impl Context {
    pub fn new(local: Local, peer: DeviceId) -> Context {
        Context {
            local,
            peer,
            is_live: false,
            now: Duration::ZERO,
            report: Report::default(),
            outbox: VecDeque::new(),
            flight: 1,
            turned_away: None,
        }
    }

    /// Queues a message as an answer to the one being handled.
    pub fn send(&mut self, message: Message) {
        self.send_in_flight(self.flight, message);
    }

    /// Queues a message as a part of the given flight.
    pub fn send_in_flight(&mut self, flight: u32, message: Message) {
        self.outbox.push_back(Outgoing { flight, message });
    }

    /// Notes the flight of a message that has arrived. Two flights make a round trip.
    pub fn note_flight(&mut self, flight: u32) {
        // Only a single sync has round trips to count.
        let flight = if self.is_live { 0 } else { flight };
        self.report.round_trips = self.report.round_trips.max(u64::from(flight / 2));
        self.flight = flight.saturating_add(1);
    }

    /// Adds to the report the commits that either side has announced.
    pub fn expect_commits(&mut self, count: u64) {
        // The count may come from the peer, and be anything.
        self.report.commits_expected = self.report.commits_expected.saturating_add(count);
    }

    /// The space with this ID as it is now, if this device holds it and is willing to sync it.
    pub fn chosen_space(&self, id: Digest) -> Result<Option<(Space, History)>> {
        match replication::find_space(&self.local.replica, id) {
            Some(space) if self.local.chosen.includes(space.name()) => {
                let history = History::of(&space)?;
                Ok(Some((space, history)))
            }
            _ => Ok(None),
        }
    }

    /// Whether the peer has any role in the space, if only that of a relay.
    pub fn peer_is_member(&self, history: &History) -> bool {
        history.roster().role(self.peer).is_some()
    }
}
