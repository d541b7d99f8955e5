//! The remembered peers, for a process that runs no node.

use std::collections::BTreeMap;

use pomodb::{DeviceId, Replica, Result};

use super::{PeerStatus, PeerStore};

/// What a replica remembers of its peers, read and changed without a [`Node`](crate::Node).
///
/// It shows how things stood when it was opened or last changed. A node on the same replica takes
/// up the changes.
#[derive(Debug)]
pub struct RememberedPeers(PeerStore);

impl RememberedPeers {
    /// Reads what `replica` remembers.
    pub fn open(replica: &Replica) -> Result<RememberedPeers> {
        Ok(RememberedPeers(PeerStore::open(
            replica,
            Default::default(),
        )?))
    }

    /// Durably adds an address for nodes to dial.
    pub fn remember(&self, address: &str) -> Result<()> {
        self.0.remember(address)?;
        Ok(())
    }

    /// Removes an address, or all those of a device, given its ID as text.
    pub fn forget(&self, peer: &str) -> Result<()> {
        self.0.forget(peer)
    }

    /// Each address, with the device that it names or that last answered there.
    pub fn addresses(&self) -> BTreeMap<String, Option<DeviceId>> {
        self.0.addresses()
    }

    /// [`Node::status`](crate::Node::status) as a node last stored it. No peer shows as connected.
    pub fn status(&self) -> Vec<PeerStatus> {
        self.0.status()
    }
}
