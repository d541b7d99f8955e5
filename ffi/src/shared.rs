//! What all the handles of one replica share.
//!
//! The host may free handles in any order, so each handle that needs the replica, its callbacks or
//! its network holds an `Arc` of [`Shared`].

use std::sync::Arc;

use pomodb::Replica;

use crate::callbacks::Callbacks;
use crate::sync::Network;

/// The fields are dropped in this order, so sync ends before the replica that it writes to.
pub struct Shared {
    pub network: Network,
    pub callbacks: Callbacks,
    pub replica: Replica,
}

impl Shared {
    pub fn new(replica: Replica) -> Arc<Shared> {
        Arc::new(Shared {
            network: Network::default(),
            callbacks: Callbacks::default(),
            replica,
        })
    }

    /// Runs the callbacks, after something that may have changed the replica.
    ///
    /// A callback may free the handle that the C function was called with. So this takes an `Arc`
    /// of its own, and the caller must not touch that handle afterwards.
    pub fn run_callbacks(self: Arc<Self>) {
        self.callbacks.run();
    }

    /// Reopens a suspended replica, and then restarts its sync.
    pub fn resume(self: &Arc<Self>) -> pomodb::Result<()> {
        self.replica.resume()?;
        self.network.resume(self)
    }
}
