//! What the index knows of a commit, which is enough to walk the graph without reading the log.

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
    /// Its author was revoked by an admin who had not seen it, or its payload is malformed. It stays
    /// in the graph, and its facts count on no replica.
    Void,
}

/// What this device has made of a commit's body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload {
    Read,
    /// Its key is missing, or its version is newer.
    Sealed,
    Malformed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CommitEntry {
    pub number: u64,
    pub digest: Digest,
    pub author: DeviceId,
    pub time: i64,
    /// The epoch in which this replica stored it, and the local time of that.
    pub epoch: u64,
    pub epoch_time: i64,
    pub parents: Vec<u64>,
    /// Every commit numbered below this is this commit or one of its ancestors.
    pub floor: u64,
    pub frontier: Frontier,
    pub payload: Payload,
    /// Whether it lacks a grant that counts for it.
    pub is_revoked: bool,
    pub facts: u32,
}

impl CommitEntry {
    pub fn status(&self) -> CommitStatus {
        match (self.payload, self.is_revoked) {
            (Payload::Read, false) => CommitStatus::Counts,
            (Payload::Sealed, false) => CommitStatus::Pending,
            _ => CommitStatus::Void,
        }
    }

    /// The author comes first, so that a block stores it once for a stretch of commits.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = [*self.author.as_bytes(), self.digest.0].concat();
        bytes.signed(self.time);
        bytes.varint(self.epoch);
        bytes.signed(self.epoch_time.wrapping_sub(self.time));
        bytes.varint(self.parents.len() as u64);
        self.parents
            .iter()
            .for_each(|parent| bytes.varint(self.number - parent));
        bytes.varint(self.number + 1 - self.floor);
        bytes.varint(self.frontier.0.len() as u64);
        self.frontier
            .0
            .iter()
            .for_each(|event| bytes.varint((*event).into()));
        bytes.extend([self.payload as u8, self.is_revoked.into()]);
        bytes.varint(self.facts.into());
        bytes
    }

    pub fn decode(number: u64, bytes: &[u8]) -> Result<CommitEntry> {
        let mut reader = Reader(bytes);
        let (author, digest, time) = (
            DeviceId::from_bytes(reader.array()?),
            reader.digest()?,
            reader.signed()?,
        );
        let earlier = |reader: &mut Reader<'_>| {
            number
                .checked_sub(reader.varint()?)
                .filter(|parent| *parent < number)
                .ok_or_else(damaged)
        };
        Ok(CommitEntry {
            number,
            digest,
            author,
            time,
            epoch: reader.varint()?,
            epoch_time: reader.signed()?.wrapping_add(time),
            parents: reader.list(earlier)?,
            floor: (number + 1)
                .checked_sub(reader.varint()?)
                .ok_or_else(damaged)?,
            frontier: Frontier(reader.list(Reader::small)?),
            payload: *[Payload::Read, Payload::Sealed, Payload::Malformed]
                .get(usize::from(reader.byte()?))
                .ok_or_else(damaged)?,
            is_revoked: reader.byte()? != 0,
            facts: reader.small()?,
        })
    }
}
