//! The replica that inputs are given to.
//!
//! It has the same keys, nonces and times every time, so that an input can name its space and its
//! commits.

use pomodb::{Options, Replica, Role, Space};
use pomodb_core::model::{DeviceKey, SpaceKey};

/// The secrets of the space's two devices.
const FOUNDER: [u8; 32] = [1; 32];
pub const MEMBER: [u8; 32] = [2; 32];
/// Every "random" byte.
const ENTROPY: u8 = 7;

pub fn replica(secret: &[u8; 32]) -> Replica {
    let options = Options::new()
        .device_key(secret)
        .clock(|| 1)
        .entropy(|bytes| bytes.fill(ENTROPY));
    options.in_memory().expect("memory does not fail")
}

pub fn space_key() -> SpaceKey {
    SpaceKey::new([ENTROPY; 32].into())
}

/// The founder's replica, and its space, which has a second admin and a few facts.
pub fn founded() -> (Replica, Space) {
    let replica = replica(&FOUNDER);
    let space = fill(&replica).expect("the sample is valid");
    (replica, space)
}

fn fill(replica: &Replica) -> pomodb::Result<Space> {
    let space = replica.create_space("main")?;
    space.grant(DeviceKey::from_secret(&MEMBER).id(), Role::Admin)?;
    space.transact(|tx| {
        tx.set("e", "a", 1)?;
        tx.set("e", "b", "f")?;
        tx.set("f", "a", 2.5)
    })?;
    Ok(space)
}

/// Whatever has been stored can be read, and agrees with the log.
pub fn assert_sound(replica: &Replica) {
    let spaces = replica.spaces().expect("the replica is open");
    assert!(!spaces.is_empty(), "the sample's space is gone");
    for space in spaces {
        space.check(|_| {}).expect("the indexes agree with the log");
        let snapshot = space.snapshot().expect("the space is held");
        for entity in snapshot.entities("").expect("entities can be listed") {
            // A member can write what has no value, such as a counter that overflows.
            if let Err(error) = entity {
                assert!(!error.is("error://store"), "{error}");
            }
        }
    }
}
