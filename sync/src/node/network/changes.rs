//! Following the replica: its spaces for the sessions, and its remembered addresses for the dials.
//!
//! The replica says only that something has changed, so the loop compares it with what it last saw.

use std::collections::BTreeSet;
use std::sync::Arc;

use pomodb::{DeviceId, replication};

use super::Network;

impl Network {
    pub(super) fn on_replica_change(&mut self) {
        let members_changed = self.reload_spaces();
        if members_changed {
            self.dismiss_former_members();
        }
        let notes_version = Some(replication::notes_version(&self.local.replica));
        if self.notes_version != notes_version {
            self.notes_version = notes_version;
            self.reload_targets();
        } else if members_changed {
            // A device that mDNS has found may be a member now, or no longer.
            self.update_pauses();
        }
        self.peers.replica_changed();
        self.save_later();
    }

    /// Tells the sessions of each space that has changed, come or gone. Says whether there may be
    /// other members now.
    fn reload_spaces(&mut self) -> bool {
        let current = replication::summaries(&self.local.replica)
            .into_iter()
            .map(|space| (space.number, space))
            .collect();
        let mut previous = std::mem::replace(&mut self.spaces, current);
        let mut members_changed = false;
        for space in self.spaces.values() {
            match previous.remove(&space.number) {
                Some(before) if before.commits == space.commits => {}
                Some(before) => {
                    // A roster is shared until it changes, so comparing pointers is enough.
                    members_changed |= !Arc::ptr_eq(&before.roster, &space.roster);
                    self.streams.notify_change(Some(&before), Some(space));
                }
                None => {
                    members_changed = true;
                    self.streams.notify_change(None, Some(space));
                }
            }
        }
        for dropped in previous.values() {
            members_changed = true;
            self.streams.notify_change(Some(dropped), None);
        }
        members_changed
    }

    /// Follows the remembered addresses, which another process may have changed.
    pub(super) fn reload_targets(&mut self) {
        if let Err(error) = self.peers.reload() {
            tracing::error!("cannot read the remembered peers: {error}");
        }
        let mut addresses = self.peers.addresses();
        if let Some(dial_only) = &self.dial_only {
            addresses.retain(|address, _| dial_only.contains(address));
        }
        self.targets.set_remembered(addresses);
        for stream in self.streams.open.values_mut() {
            let is_forgotten = stream
                .target()
                .is_some_and(|key| !self.targets.contains(key));
            if is_forgotten {
                stream.stop();
            }
        }
        self.update_pauses();
    }

    /// Decides afresh which targets need no dial. It follows any change to the live sessions, the
    /// targets or the members.
    pub(super) fn update_pauses(&mut self) {
        let mut connected: BTreeSet<u64> = self
            .streams
            .running()
            .filter_map(|stream| stream.instance)
            .collect();
        // An address may lead back to this node.
        connected.insert(self.local.instance);
        // The targets are taken out for the call, since `is_member` borrows all of `self`.
        let mut targets = std::mem::take(&mut self.targets);
        targets.update_pauses(
            |instance| connected.contains(&instance),
            |device| self.is_member(device),
        );
        self.targets = targets;
    }

    /// Whether a device belongs to any space that this node syncs.
    pub(super) fn is_member(&self, device: DeviceId) -> bool {
        self.spaces.values().any(|space| {
            self.local.chosen.includes(&space.name) && space.roster.role(device).is_some()
        })
    }
}
