//! Reading what is left of a damaged file, without redb.
//!
//! redb refuses a file with a bad header, may panic on a bad page, and writes to a file that was
//! not closed. So this reads its pages directly, and never writes. It follows redb's
//! `docs/design.md`, for version 3 of that format.
//!
//! Each page is named by a pointer that holds its checksum, from the header down. A *walk* follows
//! those, so all that it finds is certain, and it can find a flipped bit by trying each. Where a
//! page is beyond that, the table has a *hole*: a range of keys about which the walk knows nothing.
//!
//! ```text
//! header ── list of tables ── branch ─┬─ leaf a-f        found by the walk
//!                                     └─ ▒▒▒▒▒▒ ┬ g-m    the hole is all after f;
//!                                               └ n-z    these two are found by the census
//! ```
//!
//! A *census* of every page in the file then looks for leaves that fill the hole. It also finds
//! pages that redb had freed, with what was since changed or removed, and what was never committed.
//! So each entry has a [`Standing`], and the caller decides what may come from where.
//!
//! | File | Holds |
//! |---|---|
//! | `node.rs` | The layout of a leaf and of a branch |
//! | `pages.rs` | Reading a page, and mending a flipped bit |
//! | `header.rs` | The last commit that the header names |
//! | `walk.rs` | Following the pointers of a tree |
//! | `table.rs` | What was found of one table |
//! | `allocator.rs` | Which pages were in use |
//! | `census.rs` | Looking at every page |
//! | `roots.rs` | Finding the list of tables without the header |
//! | `spaces.rs` | Which spaces existed, and which had been dropped |

mod allocator;
mod census;
mod header;
mod node;
mod pages;
mod roots;
mod spaces;
mod table;
mod walk;

use std::cell::OnceCell;

use census::Census;
use header::Slot;
pub use pages::{Pages, Place};
use pomodb_core::model::{DeviceId, cbor};
use pomodb_core::{ErrorKind, Result};
use serde::de::DeserializeOwned;
pub use spaces::FoundSpace;
pub use table::{Entry, Kind, Standing, Table};
use walk::{Definitions, Mend};

use super::disk::{DEVICE_KEY, FORMAT_KEY, not_a_replica};

/// The format whose tables this knows.
const FORMAT: u64 = 1;

/// A file that may be damaged.
pub struct Salvage {
    pages: Pages,
    /// The last commit, if the header tells.
    slot: Option<Slot>,
    /// The tables as of the last commit, if their list was found.
    definitions: Option<Definitions>,
    census: OnceCell<Census>,
    tables: [OnceCell<Table>; Kind::ALL.len()],
}

impl Salvage {
    /// Fails if the file is another program's, or of another format.
    pub fn new(pages: Pages) -> Result<Salvage> {
        let mut salvage = Salvage {
            slot: header::last_commit(&pages)?,
            pages,
            definitions: None,
            census: OnceCell::new(),
            tables: Default::default(),
        };
        salvage.definitions = match &salvage.slot {
            Some(slot) => Definitions::read(&salvage.pages, slot.tables, Mend::Bits),
            None => roots::find_latest(&salvage.pages, salvage.census()),
        };
        salvage.check_format()?;
        Ok(salvage)
    }

    fn check_format(&self) -> Result<()> {
        let is_ours = match &self.definitions {
            Some(definitions) => definitions.get(Kind::Meta.name()).is_some(),
            None => header::has_magic(&self.pages) || !self.census().leaves.is_empty(),
        };
        // An empty file may well have been a replica.
        if !is_ours && self.pages.file_bytes() > 0 {
            return Err(not_a_replica());
        }
        let stored = self.table(Kind::Meta).best_first(FORMAT_KEY).next();
        let format = stored.and_then(|entry| self.decode::<u64>(entry));
        match format {
            Some(format) if format != FORMAT => Err(ErrorKind::Format.error(format!(
                "this replica has format {format}, which this version of PomoDB cannot mend; \
                 upgrade PomoDB"
            ))),
            _ => Ok(()),
        }
    }

    /// The device that the file belongs to, unless that record is lost.
    pub fn owner(&self) -> Option<DeviceId> {
        let mut stored = self.table(Kind::Meta).best_first(DEVICE_KEY);
        stored.find_map(|entry| self.decode(entry))
    }

    /// All that is left of a table. It is read on first use.
    pub fn table(&self, kind: Kind) -> &Table {
        self.tables[kind as usize].get_or_init(|| {
            let mut table = match &self.definitions {
                Some(definitions) => Table::walk(&self.pages, definitions, kind, Mend::Bits),
                None => Table::unknown(),
            };
            if !table.is_whole() {
                table.fill_holes(&self.pages, self.census(), kind);
            }
            table
        })
    }

    fn census(&self) -> &Census {
        self.census
            .get_or_init(|| Census::take(&self.pages, self.slot.as_ref()))
    }

    pub fn read(&self, place: Place) -> Vec<u8> {
        self.pages.read(place)
    }

    /// An entry's value, which is DAG-CBOR.
    pub fn decode<T: DeserializeOwned>(&self, entry: &Entry) -> Option<T> {
        cbor::decode_trusted(&self.read(entry.value)).ok()
    }
}
