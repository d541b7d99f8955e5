//! A row of the commit log. The log is the truth: replaying it rebuilds everything else.

use pomodb_core::model::{Commit, Wrap, cbor};
use pomodb_core::{Error, ErrorKind, Result};

use super::codec::{Put, Reader};

/// When this replica stored a commit.
#[derive(Clone, Copy, Debug)]
pub struct Stamp {
    pub epoch: u64,
    /// Local Unix microseconds. It never decreases, whatever the clock does.
    pub time: i64,
}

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
        let mut bytes = Vec::with_capacity(self.commit.block().len() + 16);
        bytes.varint(self.stamp.epoch);
        bytes.signed(self.stamp.time);
        bytes.sized(&cbor::encode(&self.keys));
        bytes.extend_from_slice(self.commit.block());
        bytes
    }

    pub fn decode(number: u64, bytes: &[u8]) -> Result<LogRow> {
        let (stamp, keys, block) = split(number, bytes)?;
        let keys = cbor::decode_trusted(keys).map_err(|cause| damaged_row(number, &cause))?;
        let commit =
            Commit::decode(block.to_vec()).map_err(|error| damaged_row(number, error.message()))?;
        Ok(LogRow {
            stamp,
            keys,
            commit,
        })
    }

    /// The commit's bytes alone.
    pub fn block(number: u64, bytes: &[u8]) -> Result<&[u8]> {
        Ok(split(number, bytes)?.2)
    }
}

fn split(number: u64, bytes: &[u8]) -> Result<(Stamp, &[u8], &[u8])> {
    let mut reader = Reader(bytes);
    let mut read = || {
        Ok((
            Stamp {
                epoch: reader.varint()?,
                time: reader.signed()?,
            },
            reader.sized()?,
            reader.0,
        ))
    };
    read().map_err(|_: Error| damaged_row(number, "it is cut short"))
}

/// A fault of this disk, which must never be taken for a peer's bad commit.
pub fn damaged_row(number: u64, cause: &str) -> Error {
    ErrorKind::Corrupt.error(format!("entry {number} of the log is damaged: {cause}"))
}
