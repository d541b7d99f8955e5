//! Content identifiers. Any CID may be a value; facts and commits have CIDs of one shape, which
//! [`Digest`] holds in 32 bytes.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize, Serializer};

use crate::error::quote;
use crate::{Error, ErrorKind, Result};

/// What the CID of a fact or a commit has before its digest: version 1, the codec dag-cbor, the
/// hash BLAKE3, and a length of 32 bytes.
const PREFIX: [u8; 4] = [0x01, 0x71, 0x1e, 0x20];
const DIGEST_BYTES: usize = 32;
/// A nonce only has to differ from the others in one slot, and what is not zero goes over the wire.
const NONCE_BYTES: usize = 5;
/// No block can be found whose digest ends in this many zeros.
const NONCE_ZEROS: usize = 16;
const CID_BYTES: usize = PREFIX.len() + DIGEST_BYTES;

/// A content identifier: the name of a fact, a commit, a space, or any IPLD block.
///
/// It prints as `bafy…` and parses from that text. CIDs order by their bytes.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cid(Box<[u8]>);

impl Cid {
    /// Reads the binary form of a CID.
    pub fn from_bytes(bytes: &[u8]) -> Result<Cid> {
        match cid::Cid::try_from(bytes) {
            // The parser stops at the end of a CID, so the comparison refuses what comes after.
            Ok(parsed) if parsed.to_bytes() == bytes => Ok(Cid(bytes.into())),
            _ => Err(ErrorKind::InvalidValue.error("these bytes are not a CID")),
        }
    }

    /// The binary form.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Skips the check, for bytes that came out of a `Cid`.
    pub(crate) fn from_checked(bytes: &[u8]) -> Cid {
        Cid(bytes.into())
    }
}

impl FromStr for Cid {
    type Err = Error;

    fn from_str(text: &str) -> Result<Cid> {
        match cid::Cid::try_from(text) {
            // The parser also takes paths such as /ipfs/…, which are not CIDs.
            Ok(parsed) if !text.contains("/ipfs/") => Ok(Cid(parsed.to_bytes().into())),
            _ => Err(ErrorKind::InvalidValue.error(format!("{} is not a CID", quote(text)))),
        }
    }
}

impl fmt::Display for Cid {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match cid::Cid::try_from(&*self.0) {
            Ok(cid) => formatter.pad(&cid.to_string()),
            // Only a damaged index can hold such bytes.
            Err(_) => formatter.pad("(damaged CID)"),
        }
    }
}

impl fmt::Debug for Cid {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// The BLAKE3 hash inside the CID of a fact or a commit. Digests order as their CIDs do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Digest(#[serde(with = "serde_bytes")] pub [u8; DIGEST_BYTES]);

impl Digest {
    /// The digest of a DAG-CBOR block.
    pub fn of(block: &[u8]) -> Digest {
        Digest(*blake3::hash(block).as_bytes())
    }

    /// The digest of the DAG-CBOR of anything.
    pub fn of_content(content: &impl Serialize) -> Digest {
        Digest::of(&super::cbor::encode(content))
    }

    /// A cause that names no fact, and only makes a fact differ from one that says the same. It is
    /// these bytes and then zeros.
    pub fn nonce(bytes: [u8; NONCE_BYTES]) -> Digest {
        let mut digest = [0; DIGEST_BYTES];
        digest[..NONCE_BYTES].copy_from_slice(&bytes);
        Digest(digest)
    }

    /// The [nonce](Digest::nonce) that follows from some content.
    pub fn nonce_of(content: &impl Serialize) -> Digest {
        let mut digest = Digest::of_content(content);
        digest.0[NONCE_BYTES..].fill(0);
        digest
    }

    pub fn is_nonce(&self) -> bool {
        self.0.ends_with(&[0; NONCE_ZEROS])
    }

    /// The digest in a binary CID, if the CID could name a fact or a commit.
    pub fn from_cid(cid: &[u8]) -> Option<Digest> {
        let digest = cid.strip_prefix(&PREFIX)?;
        digest.try_into().ok().map(Digest)
    }

    /// The binary form of the CID, without allocating.
    pub fn cid_bytes(&self) -> [u8; CID_BYTES] {
        let mut bytes = [0; CID_BYTES];
        bytes[..PREFIX.len()].copy_from_slice(&PREFIX);
        bytes[PREFIX.len()..].copy_from_slice(&self.0);
        bytes
    }

    /// The CID that has this digest.
    pub fn cid(&self) -> Cid {
        Cid(self.cid_bytes().into())
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cid().fmt(formatter)
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// Serializes digests as an array of CIDs, which is how a block names its causes or parents. A bare
/// [`Digest`] is serialized as 32 bytes instead.
pub(super) struct AsCids<'a>(pub &'a [Digest]);

impl Serialize for AsCids<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(Digest::cid))
    }
}

/// Whether the digests ascend without repeats: the one order that causes and parents may have.
pub(super) fn are_sorted_and_distinct(digests: &[Digest]) -> bool {
    digests.is_sorted_by(|left, right| left < right)
}
