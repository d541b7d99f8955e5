//! What the parts of a session work with.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use pomodb::replication::{
    History, Hosting, {self},
};
use pomodb::{Replica, Space};
use pomodb_core::Result;
use pomodb_core::model::{DeviceId, Digest};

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
    pub hosting: Option<Arc<Hosting>>,
    /// A random number for this run of the node. Copies of a replica have the same device key, so only
    /// this shows whether two links lead to the same place.
    pub instance: u64,
}

impl Local {
    pub fn new(replica: Replica, instance: u64) -> Local {
        Local {
            replica,
            chosen: Chosen::default(),
            hosting: None,
            instance,
        }
    }
}

#[derive(Debug)]
pub struct Link {
    pub local: Local,
    pub peer: DeviceId,
    /// Whether the session goes on after the two sides are in step.
    pub is_live: bool,
    pub now: Duration,
    pub report: Report,
    /// Messages to send, each with its flight.
    pub outbox: VecDeque<(u32, Message)>,
    /// The flight of whatever is sent in answer to the message being handled.
    pub flight: u32,
}

impl Link {
    pub fn send(&mut self, message: Message) {
        self.outbox.push_back((self.flight, message));
    }

    /// A space that this device holds and is willing to sync.
    pub fn held(&self, id: Digest) -> Result<Option<(Space, History)>> {
        replication::find_space(&self.local.replica, id)
            .filter(|space| self.local.chosen.includes(space.name()))
            .map(|space| History::of(&space).map(|history| (space, history)))
            .transpose()
    }

    pub fn peer_is_member(&self, history: &History) -> bool {
        history.roster().role(self.peer).is_some()
    }
}
