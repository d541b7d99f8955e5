//! What the index knows of a commit, which is enough to walk the graph without reading the log.
//!
//! `graph/void_commits.rs` says why a commit is void, and `cut.rs` what its floor is for.

use pomodb_core::Result;
use pomodb_core::model::{DeviceId, Digest, Frontier};

use crate::storage::codec::{Put, Reader, damaged};

/// Whether the facts of a commit are part of its space's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CommitStatus {
    /// They are.
    Counts,
    /// This device lacks the commit's key, or the commit is of a newer version. It is stored and
    /// forwarded, and tried again when a key arrives.
    Pending,
    /// Its author was revoked by an admin who had not seen it, or its payload is malformed. It
    /// stays in the graph, and its facts count on no replica.
    Void,
}

/// What this device has made of a commit's body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload {
    Read = 0,
    /// Its key is missing, or its version is newer.
    Sealed = 1,
    /// Its key is here, and it does not decrypt or decode.
    Malformed = 2,
}

impl Payload {
    fn from_byte(byte: u8) -> Result<Payload> {
        match byte {
            0 => Ok(Payload::Read),
            1 => Ok(Payload::Sealed),
            2 => Ok(Payload::Malformed),
            _ => Err(damaged()),
        }
    }
}

/// An entry of the commits index.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CommitEntry {
    /// Its position in this replica's log of the space.
    pub number: u64,
    pub digest: Digest,
    pub author: DeviceId,
    /// The time that its author claims, in Unix microseconds.
    pub time: i64,
    /// The epoch in which this replica stored it, and the local time of that.
    pub epoch: u64,
    pub epoch_time: i64,
    /// Their numbers, which are all lower.
    pub parents: Vec<u64>,
    /// Every commit numbered below this is this commit or one of its ancestors.
    pub floor: u64,
    /// The latest membership commits among it and its ancestors.
    pub frontier: Frontier,
    pub payload: Payload,
    /// Whether it lacks a grant that counts for it.
    pub is_revoked: bool,
    /// How many facts it holds. 0 unless its payload was read.
    pub facts: u32,
}

impl CommitEntry {
    pub fn status(&self) -> CommitStatus {
        if self.is_revoked {
            return CommitStatus::Void;
        }
        match self.payload {
            Payload::Read => CommitStatus::Counts,
            Payload::Sealed => CommitStatus::Pending,
            Payload::Malformed => CommitStatus::Void,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        // The author comes first, so that a block stores it once for a stretch of commits.
        let mut bytes = [*self.author.as_bytes(), self.digest.0].concat();
        bytes.signed(self.time);
        bytes.varint(self.epoch);
        // The local time, the parents and the floor are stored as differences, which are small.
        bytes.signed(self.epoch_time.wrapping_sub(self.time));
        bytes.varint(self.parents.len() as u64);
        for parent in &self.parents {
            bytes.varint(self.number - parent);
        }
        bytes.varint(self.number + 1 - self.floor);
        bytes.varint(self.frontier.0.len() as u64);
        for &event in &self.frontier.0 {
            bytes.varint(event.into());
        }
        bytes.extend([self.payload as u8, self.is_revoked.into()]);
        bytes.varint(self.facts.into());
        bytes
    }

    pub fn decode(number: u64, bytes: &[u8]) -> Result<CommitEntry> {
        let mut reader = Reader(bytes);
        let author = DeviceId::from_bytes(reader.array()?);
        let digest = reader.digest()?;
        let time = reader.signed()?;
        let epoch = reader.varint()?;
        let epoch_time = reader.signed()?.wrapping_add(time);
        // A parent that is not earlier could send a walk of the graph round in circles.
        let parents = reader.list(|reader| match number.checked_sub(reader.varint()?) {
            Some(parent) if parent < number => Ok(parent),
            _ => Err(damaged()),
        })?;
        let below_next = reader.varint()?;
        let floor = (number + 1).checked_sub(below_next).ok_or_else(damaged)?;
        let frontier = Frontier(reader.list(Reader::small)?);
        let payload = Payload::from_byte(reader.byte()?)?;
        let is_revoked = reader.byte()? != 0;
        let facts = reader.small()?;
        Ok(CommitEntry {
            number,
            digest,
            author,
            time,
            epoch,
            epoch_time,
            parents,
            floor,
            frontier,
            payload,
            is_revoked,
            facts,
        })
    }
}
