//! What counts against the quota of a hub.

use pomodb::replication::{self, Hosting};
use pomodb::{Replica, Result, Role, Space};
use pomodb_core::model::{SpaceKey, Wrap};

use crate::support::{blocks, set, uri};

const QUOTA_BYTES: u64 = 100_000;

/// A hub with this role in a new space, and a quota for that space's founder.
struct Hub {
    replica: Replica,
    space: Space,
    hosting: Hosting,
}

impl Hub {
    fn new(replica: Replica, role: Role) -> Hub {
        let founder = Replica::in_memory().unwrap();
        let space = founder.create_space("main").unwrap();
        space.grant(replica.device(), role).unwrap();
        let hosting = Hosting {
            founders: [founder.device()].into(),
            quota_bytes: QUOTA_BYTES,
        };
        Hub {
            replica,
            space,
            hosting,
        }
    }

    /// Offers the hub all of the space.
    fn receive(&self, keys_ahead: &[Wrap]) -> Result<Vec<(u64, bool)>> {
        let id = replication::space_id(&self.space);
        let blocks = blocks(&self.space);
        replication::receive(
            &self.replica,
            id,
            "main",
            keys_ahead,
            blocks,
            Some(&self.hosting),
        )
    }
}

/// Facts that compress to a small commit, and take far more than the quota in the indexes.
fn write_many_alike(space: &Space) {
    let mut tx = space.transaction().unwrap();
    for number in 0..4000 {
        tx.set(format!("sensor/{number}"), "state", "as it was before")
            .unwrap();
    }
    tx.commit().unwrap();
}

#[test]
fn the_indexes_of_a_hub_with_a_key_count_against_the_quota() {
    let [blind, reader] = [Role::Relay, Role::Reader].map(|role| {
        let hub = Hub::new(Replica::in_memory().unwrap(), role);
        write_many_alike(&hub.space);
        hub.receive(&[]).unwrap();
        set(&hub.space, "one", "more", 1);
        hub
    });
    // The same commits fit where they are not indexed.
    blind.receive(&[]).unwrap();
    assert_eq!(uri(reader.receive(&[])), "error://limit/quota");
    let stored = reader.replica.space("main").unwrap().snapshot().unwrap();
    assert_eq!(stored.stats().facts, 4000);
}

#[test]
fn a_hub_stores_no_keys_that_come_ahead_since_no_quota_counts_them() {
    let is_stored_by = |is_hosted: bool| {
        let directory = tempfile::tempdir().unwrap();
        let mut hub = Hub::new(Replica::open(directory.path()).unwrap(), Role::Relay);
        if !is_hosted {
            // A space's founder is known only from its first commit on.
            hub.receive(&[]).unwrap();
            hub.hosting.founders.clear();
            set(&hub.space, "one", "more", 1);
        }
        let key = SpaceKey::new([1; 32].into());
        let wrap = key.wrap(hub.replica.device(), &[2; 32]).unwrap();
        hub.receive(std::slice::from_ref(&wrap)).unwrap();
        drop(hub);
        let file = std::fs::read(directory.path().join("replica.redb")).unwrap();
        file.windows(wrap.sealed.len())
            .any(|bytes| bytes == wrap.sealed)
    };
    assert_eq!([true, false].map(is_stored_by), [false, true]);
}
