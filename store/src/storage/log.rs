//! A row of the commit log. The log is the truth: replaying it rebuilds everything else.
//!
//! ```text
//! varint    the epoch in which this replica stored the commit
//! signed    the local time of that epoch
//! sized     the keys that came ahead of the commit, as a DAG-CBOR array
//! the rest  the commit's block, exactly as it was signed
//! ```

use pomodb_core::model::{Commit, Wrap, cbor};
use pomodb_core::{Error, ErrorKind, Result};

use super::codec::{Put, Reader};

/// Room for what precedes the block in the usual row, which has no keys.
const USUAL_PREFIX_BYTES: usize = 16;

/// When this replica stored a commit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stamp {
    pub epoch: u64,
    /// Local Unix microseconds. It goes back if the clock does: see `read/timeline.rs`.
    pub time: i64,
}

/// A commit, and what only this replica knows of its arrival.
#[derive(Debug)]
pub struct LogRow {
    pub stamp: Stamp,
    /// Keys that a peer sent ahead of the commit that grants them, so that the history before that
    /// grant could be read as it arrived.
    pub keys: Vec<Wrap>,
    pub commit: Commit,
}

impl LogRow {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.commit.block().len() + USUAL_PREFIX_BYTES);
        bytes.varint(self.stamp.epoch);
        bytes.signed(self.stamp.time);
        bytes.sized(&cbor::encode(&self.keys));
        bytes.extend_from_slice(self.commit.block());
        bytes
    }

    /// Decodes a row. Its `number` is only for the error.
    pub fn decode(number: u64, bytes: &[u8]) -> Result<LogRow> {
        let parts = Parts::of_row(number, bytes)?;
        let keys = cbor::decode_trusted(parts.keys).map_err(|cause| damaged_row(number, &cause))?;
        let commit = Commit::decode(parts.block.to_vec())
            .map_err(|error| damaged_row(number, error.message()))?;
        Ok(LogRow {
            stamp: parts.stamp,
            keys,
            commit,
        })
    }

    /// The commit's bytes alone, without decoding them.
    pub fn block(number: u64, bytes: &[u8]) -> Result<&[u8]> {
        Ok(Parts::of_row(number, bytes)?.block)
    }
}

/// A row with its keys and its commit left encoded.
struct Parts<'a> {
    stamp: Stamp,
    keys: &'a [u8],
    block: &'a [u8],
}

impl<'a> Parts<'a> {
    fn of_row(number: u64, bytes: &'a [u8]) -> Result<Parts<'a>> {
        // The reader's own error would blame an index.
        Parts::read(Reader(bytes)).map_err(|_| damaged_row(number, "it is cut short"))
    }

    fn read(mut reader: Reader<'a>) -> Result<Parts<'a>> {
        let epoch = reader.varint()?;
        let time = reader.signed()?;
        let keys = reader.sized()?;
        Ok(Parts {
            stamp: Stamp { epoch, time },
            keys,
            block: reader.0,
        })
    }
}

/// A fault of this disk, which must never be taken for a peer's bad commit.
pub fn damaged_row(number: u64, cause: &str) -> Error {
    ErrorKind::Corrupt.error(format!("entry {number} of the log is damaged: {cause}"))
}
