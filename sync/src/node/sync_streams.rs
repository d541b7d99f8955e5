//! A node's open links, and which of them to close.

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
use super::driver::Mailbox;
use super::targets::Key;
use crate::peers::LinkId;

/// Links from devices that share no space. They stay, since a grant may come, but only the newest do.
const MOST_STRANGERS: usize = 64;

pub struct Link {
    pub device: DeviceId,
    pub peer: PeerId,
    pub connection: ConnectionId,
    pub address: String,
    pub is_relayed: bool,
    /// `None` if the peer dialled.
    pub purpose: Option<Purpose>,
    pub began: Duration,
    pub instance: Option<u64>,
    pub is_stranger: bool,
    pub is_stopping: bool,
    pub mailbox: Arc<Mailbox>,
    pub progress: Progress,
}

impl Link {
    pub fn target(&self) -> Option<&Key> {
        match &self.purpose {
            Some(Purpose::Target(key) | Purpose::Shortcut(key)) => Some(key),
            _ => None,
        }
    }

    pub fn stop(&mut self) {
        self.is_stopping = true;
        self.mailbox.stop.notify_one();
    }
}

#[derive(Default)]
pub struct Links {
    pub open: BTreeMap<LinkId, Link>,
    last_id: LinkId,
}

impl Links {
    pub fn add(&mut self, link: Link) -> LinkId {
        let is_stranger = link.is_stranger;
        self.last_id += 1;
        self.open.insert(self.last_id, link);
        if is_stranger {
            let strangers = self
                .open
                .values_mut()
                .rev()
                .filter(|link| link.is_stranger && !link.is_stopping);
            strangers.skip(MOST_STRANGERS).for_each(Link::stop);
        }
        self.last_id
    }

    pub fn on_connection(&self, connection: ConnectionId) -> impl Iterator<Item = &Link> {
        self.open
            .values()
            .filter(move |link| link.connection == connection)
    }

    /// Of several links to the node `instance`, keeps one: a direct one if it can, then the one that the
    /// lower instance dialled, then the newest. Both nodes judge alike, and each closes what it dialled.
    pub fn deduplicate(&mut self, device: DeviceId, instance: u64, own: u64) {
        let same = self
            .open
            .iter_mut()
            .filter(|(_, link)| link.device == device && link.instance == Some(instance));
        let mut same: Vec<_> = same.filter(|(_, link)| !link.is_stopping).collect();
        same.sort_by_key(|(id, link)| {
            (
                link.is_relayed,
                link.purpose.is_some() != (own < instance),
                Reverse(**id),
            )
        });
        let [(_, best), rest @ ..] = &mut same[..] else {
            return;
        };
        for (_, link) in rest {
            // Either may be the ghost of a connection that has died unnoticed.
            best.mailbox.doubt.notify_one();
            if link.purpose.is_some() {
                link.stop()
            } else {
                link.mailbox.doubt.notify_one()
            }
        }
    }

    /// Tells the links that it may concern of a space that has changed from `before` to `after`.
    pub fn tell(&self, before: Option<&Summary>, after: Option<&Summary>) {
        let summaries = || before.into_iter().chain(after);
        let Some(id) = summaries().next().map(|space| space.id) else {
            return;
        };
        let concerned = self
            .open
            .values()
            .filter(|link| summaries().any(|space| space.roster.role(link.device).is_some()));
        concerned.for_each(|link| link.mailbox.tell_change(id));
    }
}
