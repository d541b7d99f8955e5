//! Putting a damaged commit together again, bit for bit. Its digest tells whether that has worked.
//!
//! The indexes have a commit's header and facts, and the roster its changes of membership. Only two
//! parts must come from what is left of its row:
//!
//! | Part | Needed |
//! |---|---|
//! | The key's ID and the nonce, near the start | For a commit of facts |
//! | The signature, at the end | If another device made it; this one signs alike every time |
//!
//! So this device's own membership commits need nothing, and a large commit can lose all between.

use pomodb_core::model::{Commit, DeviceKey, Digest, Fact, Header, KeyId};

use super::traces::Trace;
use crate::index::SpaceState;
use crate::storage::codec::Reader;
use crate::storage::salvage::{Kind, Salvage};

/// How a commit's block starts: an array of seven, and the version.
const BLOCK_START: [u8; 2] = [0x87, 0x01];
/// The sizes of encoded fields.
const PARENT_BYTES: usize = 41;
const AUTHOR_BYTES: usize = 34;
const SIGNATURE_FIELD_BYTES: usize = 2 + SIGNATURE_BYTES;
const SIGNATURE_BYTES: usize = 64;
/// CBOR's major types.
const NEGATIVE: u8 = 1;
const BYTES: u8 = 2;
const ARRAY: u8 = 4;

/// Bytes in a damaged page that are laid out like a commit.
pub struct Remnant {
    block: Vec<u8>,
    time: i64,
    body_start: usize,
}

/// The remnants in the log's damaged pages, in the log's order.
pub fn remnants(salvage: &Salvage) -> Vec<Remnant> {
    let mut remnants = Vec::new();
    for page in &salvage.table(Kind::Log).damaged_pages {
        let page = salvage.read(*page);
        let mut rest = &page[..];
        while let Some(start) = rest.windows(2).position(|bytes| bytes == BLOCK_START) {
            let remnant = Remnant::parse(&rest[start..]);
            let length = remnant.as_ref().map_or(1, |remnant| remnant.body_start);
            rest = &rest[start + length..];
            remnants.extend(remnant);
        }
    }
    remnants
}

impl Remnant {
    /// Goes by the lengths of the fields alone, since any of their contents may be damaged.
    fn parse(bytes: &[u8]) -> Option<Remnant> {
        let mut reader = Reader(bytes.get(BLOCK_START.len()..)?);
        let (ARRAY, parents) = head(&mut reader)? else {
            return None;
        };
        let parents = usize::try_from(parents).ok()?;
        reader.take(parents.checked_mul(PARENT_BYTES)?).ok()?;
        reader.take(AUTHOR_BYTES).ok()?;
        let time = match head(&mut reader)? {
            (NEGATIVE, time) => !(time as i64),
            (_, time) => time as i64,
        };
        let (0, 0 | 1) = head(&mut reader)? else {
            return None;
        };
        let (BYTES, body_bytes) = head(&mut reader)? else {
            return None;
        };
        let body_start = bytes.len() - reader.0.len();
        reader.take(body_bytes.try_into().ok()?).ok()?;
        reader.take(SIGNATURE_FIELD_BYTES).ok()?;
        Some(Remnant {
            block: bytes[..bytes.len() - reader.0.len()].to_vec(),
            time,
            body_start,
        })
    }

    /// The commit, if it is whole and of this space.
    pub fn as_commit(&self, space: Digest) -> Option<Commit> {
        let commit = Commit::decode(self.block.clone()).ok()?;
        commit.verify(space).is_ok().then_some(commit)
    }

    /// `commit` with this remnant's signature in place of its own.
    fn sign(&self, commit: &Commit) -> Option<Commit> {
        let mut block = commit.block().to_vec();
        *block.last_chunk_mut::<SIGNATURE_BYTES>()? = *self.block.last_chunk()?;
        Commit::decode(block).ok()
    }
}

/// The major type and the number with which a CBOR item starts.
fn head(reader: &mut Reader<'_>) -> Option<(u8, u64)> {
    let first = reader.byte().ok()?;
    let number = match first & 31 {
        small @ 0..24 => small.into(),
        size @ 24..28 => {
            let bytes = reader.take(1 << (size - 24)).ok()?.iter();
            bytes.fold(0, |number, byte| number << 8 | u64::from(*byte))
        }
        _ => return None,
    };
    Some((first >> 5, number))
}

/// The commit that has left this trace in the space, if enough of it is left.
pub fn rebuild(
    space: &SpaceState,
    trace: &Trace,
    header: Header,
    remnants: &[Remnant],
    device: &DeviceKey,
) -> Option<Commit> {
    let id = space.label.id;
    let digest = trace.digest()?;
    let is_it = |commit: &Commit| commit.digest() == digest;
    let time = header.time;
    let mut remnants = remnants.iter().filter(|remnant| remnant.time == time);

    if let Some(membership) = &trace.membership {
        let signed_for = Some(id).filter(|id| *id != digest);
        let ours = Commit::of_changes(signed_for, header, &membership.changes, device).ok()?;
        let theirs = remnants.find_map(|remnant| remnant.sign(&ours).filter(is_it));
        return theirs.or(Some(ours).filter(is_it));
    }

    let facts: Vec<Fact> = trace.facts.values().cloned().collect();
    remnants.find_map(|remnant| {
        let mut body = Reader(&remnant.block[remnant.body_start..]);
        let key = space.key(device, KeyId(body.array().ok()?))?;
        let nonce = body.array().ok()?;
        let ours = Commit::of_facts(id, header.clone(), &facts, key, &nonce, device).ok()?;
        let theirs = remnant.sign(&ours).filter(is_it);
        theirs.or(Some(ours).filter(is_it))
    })
}
