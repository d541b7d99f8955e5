//! Content identifiers. Any CID may be a value; facts and commits have CIDs of one shape, which
//! [`Digest`] holds in 32 bytes.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::quote;
use crate::{Error, ErrorKind, Result};

/// CIDv1, dag-cbor, BLAKE3, 32 bytes.
const PREFIX: [u8; 4] = [0x01, 0x71, 0x1e, 0x20];

/// A content identifier: the name of a fact, a commit, a space, or any IPLD block.
///
/// It prints as `bafy…` and parses from that text. CIDs order by their bytes.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cid(Box<[u8]>);

impl Cid {
    /// Reads the binary form of a CID.
    pub fn from_bytes(bytes: &[u8]) -> Result<Cid> {
        match cid::Cid::try_from(bytes) {
            Ok(parsed) if parsed.to_bytes() == bytes => Ok(Cid(bytes.into())),
            _ => Err(ErrorKind::InvalidValue.error("these bytes are not a CID")),
        }
    }

    /// The binary form.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// For bytes that came out of a `Cid`.
    pub(crate) fn from_checked(bytes: &[u8]) -> Cid {
        Cid(bytes.into())
    }
}

impl FromStr for Cid {
    type Err = Error;

    fn from_str(text: &str) -> Result<Cid> {
        // The crate also takes paths such as /ipfs/…, which are not CIDs.
        let parsed = cid::Cid::try_from(text)
            .ok()
            .filter(|_| !text.contains("/ipfs/"));
        let parsed = parsed.ok_or_else(|| {
            ErrorKind::InvalidValue.error(format!("{} is not a CID", quote(text)))
        })?;
        Ok(Cid(parsed.to_bytes().into()))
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
pub struct Digest(#[serde(with = "serde_bytes")] pub [u8; 32]);

impl Digest {
    /// The digest of a DAG-CBOR block.
    pub fn of(block: &[u8]) -> Digest {
        Digest(*blake3::hash(block).as_bytes())
    }

    /// The digest in a binary CID, if the CID could name a fact or a commit.
    pub fn from_cid(cid: &[u8]) -> Option<Digest> {
        cid.strip_prefix(&PREFIX)?.try_into().ok().map(Digest)
    }

    pub fn cid_bytes(&self) -> [u8; 36] {
        let mut bytes = [0; 36];
        bytes[..4].copy_from_slice(&PREFIX);
        bytes[4..].copy_from_slice(&self.0);
        bytes
    }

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
