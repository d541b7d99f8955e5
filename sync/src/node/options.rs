//! A node's settings.

use std::sync::Arc;

use pomodb::replication::Hosting;
use pomodb::{DeviceId, Replica};
use pomodb_core::Result;

use super::Node;
use crate::protocol::Chosen;

/// Who may wait at a relay to be reached. Anybody may reach them there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RelayFor {
    /// Members of a space that the relay's replica holds.
    Members,
    /// Any device.
    Anyone,
}

/// Settings for starting a [`Node`].
///
/// ```
/// # let replica = pomodb::Replica::in_memory()?;
/// let node = pomodb_sync::NodeOptions::new()
///     .spaces(["sensors"])
///     .max_connections(16)
///     .start(&replica)?;
/// # Ok::<(), pomodb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct NodeOptions {
    pub(super) chosen: Chosen,
    pub(super) hosting: Option<Arc<Hosting>>,
    pub(super) dial_remembered: bool,
    pub(super) mdns: bool,
    pub(super) relay_for: Option<RelayFor>,
    pub(super) max_connections: u32,
}

impl Default for NodeOptions {
    fn default() -> NodeOptions {
        NodeOptions {
            chosen: Chosen::default(),
            hosting: None,
            dial_remembered: true,
            mdns: false,
            relay_for: None,
            max_connections: 512,
        }
    }
}

impl NodeOptions {
    /// The default settings.
    pub fn new() -> NodeOptions {
        NodeOptions::default()
    }

    /// Syncs only the spaces with these names. To peers, the others seem not to be held.
    pub fn spaces(self, names: impl IntoIterator<Item = impl Into<String>>) -> NodeOptions {
        let names = names.into_iter().map(Into::into).collect();
        NodeOptions {
            chosen: Chosen(Some(Arc::new(names))),
            ..self
        }
    }

    /// Whether to dial the addresses that the replica [remembers](Node::connect). The default is
    /// `true`.
    pub fn dial_remembered(self, dial_remembered: bool) -> NodeOptions {
        NodeOptions {
            dial_remembered,
            ..self
        }
    }

    /// Whether to announce this device on the local network, and connect to the members of its
    /// spaces that are found there. The default is `false`. It needs the feature `mdns`.
    pub fn mdns(self, mdns: bool) -> NodeOptions {
        NodeOptions { mdns, ..self }
    }

    /// Carries connections between devices that cannot reach each other. It needs the feature
    /// `relay`.
    pub fn relay_for(self, devices: RelayFor) -> NodeOptions {
        NodeOptions {
            relay_for: Some(devices),
            ..self
        }
    }

    /// Makes this a hub, which takes on any space that one of `founders` founded, as soon as a
    /// member offers it. Members do once the hub has a [grant](pomodb::Space::grant), usually as a
    /// relay.
    ///
    /// The commits of all of one founder's spaces may take `quota_bytes`, and further ones are
    /// refused.
    pub fn host_for(
        self,
        founders: impl IntoIterator<Item = DeviceId>,
        quota_bytes: u64,
    ) -> NodeOptions {
        NodeOptions {
            hosting: Some(Arc::new(Hosting {
                founders: founders.into_iter().collect(),
                quota_bytes,
            })),
            ..self
        }
    }

    /// The most connections to accept at once. The default is 512.
    pub fn max_connections(self, max_connections: u32) -> NodeOptions {
        NodeOptions {
            max_connections,
            ..self
        }
    }

    /// Starts the node's thread. It listens nowhere until asked to.
    pub fn start(self, replica: &Replica) -> Result<Node> {
        Node::with_options(replica, self)
    }
}
