//! Which addresses are dialled when.
//!
//! A *target* is a peer with which the node keeps a live session: a remembered address, or a device
//! that mDNS has found. A new target is dialled at once, and again whenever its dial fails or its
//! session ends, after a wait that grows with the outage. It is *paused*, and not dialled, while:
//!
//! - the node that last answered there is connected by another stream, or is this node itself;
//! - it was found by mDNS, and is a member of no space that this node syncs;
//! - this build has no transport for its address.
//!
//! Say that a laptop remembers two addresses of one hub:
//!
//! ```text
//!                               hub.example:7666        192.168.1.5:7666
//!   the node starts             dialled                 dialled
//!   the same node answers both  closed as a duplicate   live
//!                               paused                  live
//!   the laptop leaves home      dialled, and live       ends; dialled, and fails
//!                               live                    paused
//! ```
//!
//! A pause goes by the node's *instance* and not by its device, since copies of a replica have one
//! device, and each needs a session of its own. A single sync or join makes no target.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::Duration;

use pomodb::DeviceId;

use super::Address;
use super::retry::Retry;
use crate::peers::PeerKey;

// Anybody on the local network can announce anything, so what is kept of that is bounded.
#[cfg(feature = "mdns")]
const MOST_DISCOVERED: usize = 1024;
#[cfg(feature = "mdns")]
const MOST_ADDRESSES: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TargetKey {
    /// An address, as the replica stores it.
    Remembered(String),
    /// A device that mDNS has found.
    #[cfg_attr(not(feature = "mdns"), expect(dead_code))]
    Discovered(DeviceId),
}

#[derive(Debug, Default)]
pub struct Target {
    /// One that is remembered, or those that were discovered, newest first.
    addresses: Vec<Address>,
    pub device: Option<DeviceId>,
    /// The node that last answered there.
    pub instance: Option<u64>,
    pub retry: Retry,
    is_paused: bool,
}

#[derive(Debug, Default)]
pub struct Targets(BTreeMap<TargetKey, Target>);

impl Targets {
    pub fn contains(&self, key: &TargetKey) -> bool {
        self.0.contains_key(key)
    }

    pub fn get_mut(&mut self, key: &TargetKey) -> Option<&mut Target> {
        self.0.get_mut(key)
    }

    /// The key of the record in which a target's failures are noted.
    pub fn peer_key(&self, key: &TargetKey) -> PeerKey {
        match key {
            TargetKey::Remembered(address) => {
                let device = self.0.get(key).and_then(|target| target.device);
                PeerKey::at(address, device)
            }
            TargetKey::Discovered(device) => PeerKey::Device(*device),
        }
    }

    /// Makes these the remembered addresses. Those that were targets already keep their timers.
    pub fn set_remembered(&mut self, remembered: BTreeMap<String, Option<DeviceId>>) {
        self.0.retain(|key, _| match key {
            TargetKey::Remembered(address) => remembered.contains_key(address),
            TargetKey::Discovered(_) => true,
        });
        for (text, device) in remembered {
            let Entry::Vacant(entry) = self.0.entry(TargetKey::Remembered(text.clone())) else {
                continue;
            };
            let addresses = match Address::parse(&text) {
                Ok(address) => vec![address],
                // An address that this build has no transport for stays remembered, but paused.
                Err(error) => {
                    tracing::warn!("{error}");
                    Vec::new()
                }
            };
            entry.insert(Target {
                addresses,
                device,
                ..Target::default()
            });
        }
    }

    /// Takes an address that mDNS has found, and cuts short any wait to dial its device.
    #[cfg(feature = "mdns")]
    pub fn discover(&mut self, address: Address) {
        let Ok(Some(device)) = address.device() else {
            return;
        };
        if super::address::is_link_local(&address.route) {
            return;
        }
        let key = TargetKey::Discovered(device);
        if self.0.len() >= MOST_DISCOVERED && !self.contains(&key) {
            return;
        }
        let target = self.0.entry(key).or_insert_with(|| Target {
            device: Some(device),
            ..Target::default()
        });
        target.addresses.retain(|known| *known != address);
        target.addresses.insert(0, address);
        target.addresses.truncate(MOST_ADDRESSES);
        target.retry.reset();
    }

    /// Drops an address that mDNS no longer finds, and any idle target that is left with none.
    #[cfg(feature = "mdns")]
    pub fn expire(&mut self, address: &Address) {
        self.0.retain(|key, target| {
            if matches!(key, TargetKey::Remembered(_)) {
                return true;
            }
            target.addresses.retain(|known| known != address);
            let is_in_use = target.retry.due.is_none();
            !target.addresses.is_empty() || is_in_use
        });
    }

    /// Decides afresh which targets are paused. `is_connected` is asked about instances.
    pub fn update_pauses(
        &mut self,
        is_connected: impl Fn(u64) -> bool,
        is_member: impl Fn(DeviceId) -> bool,
    ) {
        for (key, target) in &mut self.0 {
            target.is_paused = target.instance.is_some_and(&is_connected)
                || target.addresses.is_empty()
                || matches!(key, TargetKey::Discovered(device) if !is_member(*device));
        }
    }

    /// Cuts short every wait to dial.
    pub fn reset_retries(&mut self) {
        for target in self.0.values_mut() {
            target.retry.reset();
        }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.0
            .values()
            .filter(|target| !target.is_paused)
            .filter_map(|target| target.retry.due)
            .min()
    }

    /// The targets to dial now, each with its addresses.
    pub fn take_due(&mut self, now: Duration) -> Vec<(TargetKey, Vec<Address>)> {
        let mut due = Vec::new();
        for (key, target) in &mut self.0 {
            if !target.is_paused && target.retry.begin_if_due(now) {
                due.push((key.clone(), target.addresses.clone()));
            }
        }
        due
    }
}
