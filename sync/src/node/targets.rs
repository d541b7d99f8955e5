//! The peers that a node keeps dialling: remembered addresses, and members found by mDNS.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::Duration;

use pomodb::DeviceId;

use super::Address;
use super::retry::Retry;
use crate::peers::Who;

#[cfg(feature = "mdns")]
const MOST_DISCOVERED: usize = 1024;
#[cfg(feature = "mdns")]
const MOST_ADDRESSES: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Kept(String),
    #[cfg_attr(not(feature = "mdns"), expect(dead_code))]
    Discovered(DeviceId),
}

#[derive(Debug, Default)]
pub struct Target {
    addresses: Vec<Address>,
    pub device: Option<DeviceId>,
    /// The node that last answered there.
    pub instance: Option<u64>,
    pub dial: Retry,
    /// Set while there is another link to the same node, or no reason to have one.
    is_resting: bool,
}

#[derive(Debug, Default)]
pub struct Targets(BTreeMap<Key, Target>);

impl Targets {
    pub fn get(&mut self, key: &Key) -> Option<&mut Target> {
        self.0.get_mut(key)
    }

    pub fn who(&self, key: &Key) -> Who {
        match key {
            Key::Kept(address) => self
                .0
                .get(key)
                .and_then(|target| target.device)
                .map_or_else(|| Who::Address(address.clone()), Who::Device),
            Key::Discovered(device) => Who::Device(*device),
        }
    }

    /// Makes the remembered addresses these.
    pub fn keep(&mut self, kept: BTreeMap<String, Option<DeviceId>>) {
        self.0
            .retain(|key, _| !matches!(key, Key::Kept(address) if !kept.contains_key(address)));
        for (text, device) in kept {
            if let Entry::Vacant(entry) = self.0.entry(Key::Kept(text.clone())) {
                // One that this build has no transport for stays remembered, and is never due.
                let addresses: Vec<Address> = Address::parse(&text)
                    .inspect_err(|error| tracing::warn!("{error}"))
                    .into_iter()
                    .collect();
                entry.insert(Target {
                    addresses,
                    device,
                    ..Target::default()
                });
            }
        }
    }

    #[cfg(feature = "mdns")]
    pub fn discover(&mut self, address: Address) {
        let Ok(Some(device)) = address.device() else {
            return;
        };
        let key = Key::Discovered(device);
        if self.0.len() < MOST_DISCOVERED || self.0.contains_key(&key) {
            let target = self.0.entry(key).or_insert_with(|| Target {
                device: Some(device),
                ..Target::default()
            });
            target.addresses.retain(|known| *known != address);
            target.addresses.insert(0, address);
            target.addresses.truncate(MOST_ADDRESSES);
            target.dial.hurry();
        }
    }

    #[cfg(feature = "mdns")]
    pub fn expire(&mut self, address: &Address) {
        self.0.retain(|key, target| {
            if matches!(key, Key::Discovered(_)) {
                target.addresses.retain(|known| known != address);
            }
            matches!(key, Key::Kept(_)) || !target.addresses.is_empty() || target.dial.due.is_none()
        });
    }

    /// Rests the targets whose node `is_linked` already, and those found by mDNS that are not members.
    pub fn rest(&mut self, is_linked: impl Fn(u64) -> bool, is_member: impl Fn(DeviceId) -> bool) {
        for (key, target) in &mut self.0 {
            target.is_resting = target.instance.is_some_and(&is_linked)
                || target.addresses.is_empty()
                || matches!(key, Key::Discovered(device) if !is_member(*device));
        }
    }

    pub fn hurry(&mut self) {
        self.0.values_mut().for_each(|target| target.dial.hurry());
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.0
            .values()
            .filter(|target| !target.is_resting)
            .filter_map(|target| target.dial.due)
            .min()
    }

    /// The targets to dial now.
    pub fn take_due(&mut self, now: Duration) -> Vec<(Key, Vec<Address>)> {
        let due = self.0.iter_mut().filter(|(_, target)| !target.is_resting);
        due.filter_map(|(key, target)| {
            target
                .dial
                .begin_if_due(now)
                .then(|| (key.clone(), target.addresses.clone()))
        })
        .collect()
    }
}
