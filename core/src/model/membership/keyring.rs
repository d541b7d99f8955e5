//! Which keys may be written with, and who still needs which.

use std::collections::BTreeSet;

use super::{Role, Roster};
use crate::model::{DeviceId, KeyId};

#[derive(Clone, Debug)]
pub struct Keyring {
    /// The keys that only devices which may read can know, the newest first.
    pub safe: Vec<KeyId>,
    /// Keys that a device may read with, and that no present writer has wrapped for it.
    pub lacking: Vec<(KeyId, DeviceId)>,
    /// The keys in `lacking`, each with the device that introduced it.
    pub introducers: BTreeSet<(KeyId, DeviceId)>,
}

impl Keyring {
    pub(super) fn of(roster: &Roster) -> Keyring {
        let [readers, writers] = [Role::Reader, Role::Writer].map(|least| {
            roster
                .members(None)
                .into_iter()
                .filter(|(_, role)| *role >= least)
                .map(|(device, _)| device)
                .collect::<BTreeSet<_>>()
        });
        let introduced = || {
            roster
                .keys
                .iter()
                .map(|(event, key)| (*key, roster.event(*event).author))
        };
        // A void commit tells a secret as well as any other does.
        let told = roster
            .wraps()
            .flat_map(|(event, wrap)| [(wrap.key, event.author), (wrap.key, wrap.device)]);
        let exposed: BTreeSet<KeyId> = introduced()
            .chain(told)
            .filter(|(_, device)| !readers.contains(device))
            .map(|(key, _)| key)
            .collect();
        // Only its recipient can tell a good wrap from a bad one, so those of a former writer are made again.
        let trusted = roster
            .wraps()
            .filter(|(event, _)| writers.contains(&event.author));
        let held: BTreeSet<(KeyId, DeviceId)> =
            trusted.map(|(_, wrap)| (wrap.key, wrap.device)).collect();
        let wanted: BTreeSet<(KeyId, DeviceId)> = introduced()
            .flat_map(|(key, _)| readers.iter().map(move |device| (key, *device)))
            .collect();
        let lacking: Vec<(KeyId, DeviceId)> = wanted.difference(&held).copied().collect();
        Keyring {
            safe: introduced()
                .rev()
                .map(|(key, _)| key)
                .filter(|key| !exposed.contains(key))
                .collect(),
            introducers: introduced()
                .filter(|(key, _)| lacking.binary_search_by_key(key, |(key, _)| *key).is_ok())
                .collect(),
            lacking,
        }
    }
}

impl Roster {
    /// Every key, oldest first.
    pub fn keys(&self) -> impl Iterator<Item = KeyId> + '_ {
        self.keys.iter().map(|(_, key)| *key)
    }
}
