//! The indexes of one space: what their sorted runs hold, how to read them, and how facts change
//! them. All are derived from the space's log. `docs/format.md` gives their bytes.
//!
//! A *slot* is an entity and an attribute, and its *heads* are its facts that nothing has
//! superseded. Each fact is stored once, as a [`Record`]: a head in [`Index::Slots`], and any other
//! in [`Index::Past`]. The other indexes of facts only lead to those two. A [`View`] reads the
//! indexes, and an [`Update`] is a set of edits to them.
//!
//! | What is stored | |
//! |---|---|
//! | `indexes.rs` | The list of indexes |
//! | `keys.rs` | Their keys |
//! | `record.rs`, `slot.rs` | A fact, and the heads of a slot |
//! | `commit.rs` | What is known of a commit without reading the log |
//! | `families.rs` | The index of sets, counters, lists and text, and the totals of counters |
//! | `space.rs` | A space in memory, and its checkpoint |
//!
//! | Reading | |
//! |---|---|
//! | `view.rs` | Commits and slots |
//! | `facts.rs` | Facts, by slot, digest, cause or commit |
//! | `cut.rs`, `rewind.rs` | A moment in the past, and a slot as it was then |
//! | `revoked.rs` | Void commits, and how much of them has not been restored |
//! | `sequence_cache.rs` | Lists and texts that are kept in memory |
//!
//! | Writing | |
//! |---|---|
//! | `update.rs` | The edits to each index, and how a write moves records between them |
//! | `new_facts.rs` | Entering a commit's facts into their slots |
//! | `void_facts.rs` | Which facts are void, and which of those are ghosts |
//! | `fact_status.rs`, `descent.rs` | Working that out, from the graph of commits |
//! | `rebuild_slot.rs` | Indexing a slot again after that has changed |

mod commit;
mod cut;
mod descent;
mod fact_status;
pub mod facts;
pub mod families;
mod indexes;
pub mod keys;
mod new_facts;
mod rebuild_slot;
mod record;
mod revoked;
mod rewind;
mod sequence_cache;
mod slot;
mod space;
pub mod update;
mod view;
mod void_facts;

pub use commit::{CommitEntry, CommitStatus, Payload};
pub use cut::Cut;
pub use facts::Found;
pub use indexes::{Index, Indexes};
pub use record::{FactNumber, FactStatus, Record, Tally};
pub use revoked::Restoration;
pub use sequence_cache::SequenceCache;
pub use slot::{Slot, SlotHead};
pub use space::{Head, Label, SpaceState};
pub use update::Update;
pub use view::{Slots, View};
pub use void_facts::Copies;
