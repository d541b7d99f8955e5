//! redb's header. Its two *commit slots* name the last two commits, and each has a checksum.
//!
//! Nothing else in it is needed: the sizes of pages and regions are the same in every replica.

use pomodb_core::Result;
use xxhash_rust::xxh3::xxh3_128;

use super::node::{Pointer, array_at, u64_at};
use super::pages::{Pages, Place, flip_until};
use super::roots;
use crate::storage::disk::not_a_replica;

const MAGIC: &[u8] = b"redb";
/// The lowest bit of this byte says which slot is in force.
const FLAGS_OFFSET: usize = 9;
const SLOT_OFFSETS: [usize; 2] = [64, 192];
const SLOT_BYTES: usize = 128;
const VERSION: u8 = 3;

/// Offsets in a slot.
const HAS_TABLES: usize = 1;
const HAS_SYSTEM_TABLES: usize = 2;
const TABLES: usize = 8;
const SYSTEM_TABLES: usize = 40;
const TRANSACTION: usize = 104;
const CHECKSUM: usize = 112;

#[derive(Clone, Copy, Debug)]
pub struct Slot {
    /// The list of our tables, and that of redb's own. `None` is an empty list.
    pub tables: Option<Pointer>,
    pub system_tables: Option<Pointer>,
    pub transaction: u64,
}

pub fn has_magic(pages: &Pages) -> bool {
    pages.read(Place::page(0)).starts_with(MAGIC)
}

/// `None` if either slot is lost, since that one may have been the later.
pub fn last_commit(pages: &Pages) -> Result<Option<Slot>> {
    let mut header = pages.read(Place::page(0));
    let in_force = usize::from(header[FLAGS_OFFSET] & 1);
    let mut read = |number: usize| read_slot(&mut header[SLOT_OFFSETS[number]..][..SLOT_BYTES]);
    let (Some(named), Some(other)) = (read(in_force)?, read(1 - in_force)?) else {
        return Ok(None);
    };
    // The flags have no checksum. But a later commit in the other slot may also be one that a crash
    // cut short.
    let is_superseded =
        other.transaction > named.transaction && roots::is_whole(pages, other.tables);
    Ok(Some(if is_superseded { other } else { named }))
}

fn read_slot(bytes: &mut [u8]) -> Result<Option<Slot>> {
    let is_sound = |bytes: &[u8]| {
        array_at(bytes, CHECKSUM).map(u128::from_le_bytes) == Some(xxh3_128(&bytes[..CHECKSUM]))
    };
    if !is_sound(bytes) && flip_until(bytes, 0..SLOT_BYTES, is_sound).is_none() {
        return Ok(None);
    }
    if bytes[0] != VERSION {
        return Err(not_a_replica());
    }
    let root = |flag: usize, offset| Pointer::root_at(bytes, offset).filter(|_| bytes[flag] != 0);
    Ok(u64_at(bytes, TRANSACTION).map(|transaction| Slot {
        tables: root(HAS_TABLES, TABLES),
        system_tables: root(HAS_SYSTEM_TABLES, SYSTEM_TABLES),
        transaction,
    }))
}
