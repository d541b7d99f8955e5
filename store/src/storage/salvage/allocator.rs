//! Which pages held our tables at the last commit. redb saves that among its own tables.
//!
//! Its allocator has, for each region and each order of page, a bitmap in which a free page is a
//! zero. Pages that a commit has let go stay allocated for a while, and are listed apart.
//!
//! ```text
//! region   the highest order, 3 bytes, its pages in 4, the end of each order's bitmap, bitmaps
//! bitmap   its number of levels, the end of each, levels; the last has a bit for each page
//! level    its number of bits, and the bits
//! list     a count in 2 bytes, and page numbers
//! ```

use super::header::Slot;
use super::node::{REGION_PAGES, array_at, place_of, u32_at, u64_at};
use super::pages::{Pages, Place};
use super::walk::{Definitions, Mend};

const STATE_TABLE: &[u8] = b"allocator_state";
const FREED_TABLES: [&[u8]; 2] = [b"data_pages_unreachable", b"system_pages_unreachable"];
/// The first byte of a key in the state's table.
const REGION_KEY: u8 = 3;
const TRANSACTION_KEY: u8 = 5;

/// For each of the smallest pages, by its position, whether it was part of one of our tables.
#[derive(Default)]
pub struct InUse(Vec<bool>);

impl InUse {
    /// `None` if any of redb's tables is damaged, or the commit did not save its allocator.
    pub fn read(pages: &Pages, slot: &Slot) -> Option<InUse> {
        let mut in_use = InUse::default();
        let lists = [slot.tables, slot.system_tables].into_iter().flatten();
        let mut not_ours: Vec<Place> = lists.map(|list| list.place).collect();
        let mut is_up_to_date = false;
        for (name, table) in Definitions::read(pages, slot.system_tables, Mend::Bits)?.iter() {
            let mut entries = Vec::new();
            let is_whole = table.walk(pages, Mend::Bits, |visited| {
                not_ours.push(visited.place);
                for (key, value) in visited.node.into_iter().flat_map(|node| node.entries()) {
                    entries.push((key.to_vec(), visited.bytes[value].to_vec()));
                }
            });
            if !is_whole {
                return None;
            }
            for (key, value) in entries {
                match (name, key.first()) {
                    (STATE_TABLE, Some(&REGION_KEY)) => in_use.add_region(&value)?,
                    (STATE_TABLE, Some(&TRANSACTION_KEY)) => {
                        is_up_to_date = u64_at(&value, 0) == Some(slot.transaction);
                    }
                    _ if FREED_TABLES.contains(&name) => not_ours.extend(listed_pages(&value)?),
                    _ => {}
                }
            }
        }
        for place in not_ours {
            in_use.remove(place);
        }
        is_up_to_date.then_some(in_use)
    }

    /// Regions come in order, and all but the last are full.
    fn add_region(&mut self, state: &[u8]) -> Option<()> {
        let first = self.0.len().max(1);
        let length = u32_at(state, 4)?.min(REGION_PAGES as usize);
        self.0.resize(first, false);
        self.0.resize(first + length, true);

        let orders = usize::from(*state.first()?) + 1;
        for (order, bitmap) in (0..).zip(parts(state, 8, orders)?) {
            let level = *parts(bitmap, 4, u32_at(bitmap, 0)?)?.last()?;
            let size = 1_usize.checked_shl(order)?;
            for (index, pages) in self.0[first..].chunks_exact_mut(size).enumerate() {
                if level.get(4 + index / 8)? >> (index % 8) & 1 == 0 {
                    pages.fill(false);
                }
            }
        }
        Some(())
    }

    pub fn contains(&self, position: u64) -> bool {
        self.0.get(position as usize) == Some(&true)
    }

    pub fn remove(&mut self, place: Place) {
        let positions = place.positions();
        let pages = self.0.iter_mut().take(positions.end as usize);
        for page in pages.skip(positions.start as usize) {
            *page = false;
        }
    }

    pub fn is_empty(&self) -> bool {
        !self.0.contains(&true)
    }
}

/// The `count` parts that follow a list of their ends, which is at `ends`.
fn parts(bytes: &[u8], ends: usize, count: usize) -> Option<Vec<&[u8]>> {
    let mut start = count.checked_mul(4)?.checked_add(ends)?;
    let mut parts = Vec::new();
    for position in 0..count {
        let end = u32_at(bytes, ends + 4 * position)?;
        parts.push(bytes.get(start..end)?);
        start = end;
    }
    Some(parts)
}

fn listed_pages(list: &[u8]) -> Option<Vec<Place>> {
    let count = usize::from(u16::from_le_bytes(array_at(list, 0)?));
    let numbers = (0..count).map(|position| u64_at(list, 2 + 8 * position));
    numbers.map(|number| number.map(place_of)).collect()
}
