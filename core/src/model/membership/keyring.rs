//! Which keys may be written with, and who still needs which.
//!
//! Facts are sealed with a key of their space, and a key reaches a device as a *wrap* in a
//! membership commit. Two things must hold, whatever membership changes have been merged:
//!
//! - A new commit must be unreadable to all but present readers. So a key is *safe* to write with
//!   only while every device that introduced it, wrapped it or was given it may still read.
//! - Every reader must be able to read the whole history, and so needs every key, safe or not.
//!
//! Say Ann introduced the key `K1`, and wrapped it for herself, for Bob, and for Cat, who is a
//! second admin. Then two things happen at once:
//!
//! ```text
//!        ┌── Ann revokes Bob, introduces K2, and wraps it for Ann and Cat
//!   ... ─┤
//!        └── Cat makes Dan a reader, and wraps K1 for him
//!
//!   safe          K2           Bob knows K1, and may no longer read
//!   lacking       (K2, Dan)    Ann did not know of Dan, nor Cat of K2
//!   introducers   (K2, Ann)
//! ```
//!
//! The keyring only reports this. The store acts on it: it wraps the keys that are lacking, and
//! introduces a new key when a writer holds no safe one.

use std::collections::BTreeSet;

use super::{Role, Roster};
use crate::model::{DeviceId, KeyId};

/// The state of a space's keys. It holds their IDs, and no secrets.
#[derive(Clone, Debug)]
pub struct Keyring {
    /// The keys that only devices which may read can know, the newest first.
    pub safe: Vec<KeyId>,
    /// Keys that a device may read with, and that no present writer has wrapped for it. Sorted.
    pub lacking: Vec<(KeyId, DeviceId)>,
    /// The keys in `lacking`, each with the device that introduced it.
    pub introducers: BTreeSet<(KeyId, DeviceId)>,
}

impl Keyring {
    pub(super) fn of(roster: &Roster) -> Keyring {
        let readers = members_with(roster, Role::Reader);
        let writers = members_with(roster, Role::Writer);

        let exposed = exposed_keys(roster, &readers);
        let safe = introductions(roster)
            .rev()
            .map(|(key, _)| key)
            .filter(|key| !exposed.contains(key))
            .collect();

        let lacking = lacking_wraps(roster, &readers, &writers);
        let is_lacking = |key: &KeyId| lacking.binary_search_by_key(key, |(key, _)| *key).is_ok();
        let introducers = introductions(roster)
            .filter(|(key, _)| is_lacking(key))
            .collect();

        Keyring {
            safe,
            lacking,
            introducers,
        }
    }
}

/// The present members that have the role `least` or a greater one.
fn members_with(roster: &Roster, least: Role) -> BTreeSet<DeviceId> {
    let members = roster.members(None).into_iter();
    members
        .filter(|(_, role)| *role >= least)
        .map(|(device, _)| device)
        .collect()
}

/// Every key with the device that introduced it, oldest first.
fn introductions(roster: &Roster) -> impl DoubleEndedIterator<Item = (KeyId, DeviceId)> {
    let keys = roster.keys.iter();
    keys.map(|introduced| (introduced.key, roster.event(introduced.event).author))
}

/// The keys that some device outside `readers` may know.
fn exposed_keys(roster: &Roster, readers: &BTreeSet<DeviceId>) -> BTreeSet<KeyId> {
    // Void events are included: a void commit gives away a secret as well as any other does.
    let mut exposed = BTreeSet::new();
    for (key, introducer) in introductions(roster) {
        if !readers.contains(&introducer) {
            exposed.insert(key);
        }
    }
    for (event, wrap) in roster.wraps() {
        if !readers.contains(&event.author) || !readers.contains(&wrap.device) {
            exposed.insert(wrap.key);
        }
    }
    exposed
}

/// Each key and reader for which there is no wrap by one of the `writers`, sorted.
fn lacking_wraps(
    roster: &Roster,
    readers: &BTreeSet<DeviceId>,
    writers: &BTreeSet<DeviceId>,
) -> Vec<(KeyId, DeviceId)> {
    // Only its recipient can tell a good wrap from a bad one, so a former writer's wraps are not
    // trusted, and are made again.
    let wrapped: BTreeSet<(KeyId, DeviceId)> = roster
        .wraps()
        .filter(|(event, _)| writers.contains(&event.author))
        .map(|(_, wrap)| (wrap.key, wrap.device))
        .collect();
    let wanted: BTreeSet<(KeyId, DeviceId)> = roster
        .keys()
        .flat_map(|key| readers.iter().map(move |reader| (key, *reader)))
        .collect();
    wanted.difference(&wrapped).copied().collect()
}
