//! The redb file: its tables, and reading and writing them.
//!
//! redb verifies its checksums only when asked to, and may panic on a damaged page. So each of our
//! values ends in a checksum of its own, and calls into redb are [`guarded`].
//!
//! | File | Holds |
//! |---|---|
//! | `tables.rs` | The tables, their keys, and the checksum on their values |
//! | `handle.rs` | The open file, its format and its owner |
//! | `locks.rs` | Waiting for other processes' locks on it |
//! | `reader.rs` | The file as it was at one moment |
//! | `writer.rs` | One atomic write |
//! | `counters.rs` | The numbers that a replica hands out |
//! | `errors.rs` | redb's errors and panics, as ours |

mod counters;
mod errors;
mod handle;
pub mod locks;
mod reader;
mod tables;
mod writer;

pub use counters::Counters;
pub use errors::{closed, failed, guarded, is_guarding, not_a_replica};
pub use handle::{Handle, initialize, owner};
use pomodb_core::Result;
pub use reader::Reader;
pub use tables::{BLOCK_KEY_PREFIX_BYTES, CHECKSUM_BYTES, ReadBlock, Section, block_key};
pub(super) use tables::{
    BLOCKS, CHECKPOINTS, COUNTERS_KEY, DEVICE_KEY, FORMAT_KEY, LOG, META, NOTES, SPACES, checked,
};
pub use writer::{Appended, Receipt, Writer, wait_for};

/// What reading needs of the file, whether through a [`Reader`] or a [`Writer`] at work.
pub trait Storage {
    /// Shows `read` the first block in a section of a run whose key is not less than `key`. It is
    /// an error if there is none.
    fn block(&self, run: u64, section: Section, key: &[u8], read: ReadBlock<'_>) -> Result<()>;

    /// The log's row for a commit, if the space has that many.
    fn log_row(&self, space: u64, commit: u64) -> Result<Option<Vec<u8>>>;
}
