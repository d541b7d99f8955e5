//! A commit: one signed step in the history of a space.
//!
//! The block is `[version, parents, author, time, kind, body, signature]`. That envelope stays the
//! same in every version, so a replica can verify, store and forward a commit that is too new for
//! it to read.

use serde_bytes::{ByteArray, Bytes};

use super::fact::Links;
use super::{Change, Cid, DeviceId, DeviceKey, Digest, Fact, KeyId, SpaceKey, cbor, payload};
use crate::{Error, ErrorKind, Result, limits};

const VERSION: u64 = 1;
const FACTS: u64 = 0;
const MEMBERSHIP: u64 = 1;
const SIGNATURE_CONTEXT: &[u8] = b"PomoDB commit signature\0";

/// Who made a commit, when, and on top of what.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    /// Sorted and distinct. Only the first commit of a space has none.
    pub parents: Vec<Digest>,
    pub author: DeviceId,
    /// The author's wall clock, in Unix microseconds.
    pub time: i64,
}

/// What a commit holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    /// Facts, sealed under the named key.
    Facts(KeyId),
    /// Changes to members and keys, which relays can read too.
    Membership(Vec<Change>),
    /// A body in a later version of the format.
    Newer,
}

/// A well-formed commit. Whether its signature holds is a separate question: see [`Commit::verify`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Commit {
    pub header: Header,
    pub body: Body,
    digest: Digest,
    block: Vec<u8>,
    body_bytes: usize,
}

/// The encoded signature at the end of a block: a two-byte head and 64 bytes.
const SIGNATURE_FIELD_BYTES: usize = 66;

type Envelope<'a> = (u64, Vec<Cid>, DeviceId, i64, u64, &'a Bytes, ByteArray<64>);

impl Commit {
    /// Seals and signs facts. `nonce` must be fresh random bytes.
    pub fn of_facts(
        space: Digest,
        header: Header,
        facts: &[Fact],
        key: &SpaceKey,
        nonce: &[u8; 24],
        author: &DeviceKey,
    ) -> Result<Commit> {
        Commit::of_payload(space, header, &payload::encode(facts), key, nonce, author)
    }

    /// The same for any payload, well formed or not.
    pub fn of_payload(
        space: Digest,
        header: Header,
        payload: &[u8],
        key: &SpaceKey,
        nonce: &[u8; 24],
        author: &DeviceKey,
    ) -> Result<Commit> {
        let sealed = key.seal(nonce, &header.seal_context(space), payload);
        let body = [&key.id().0[..], nonce, &sealed].concat();
        Commit::sign(Some(space), header, VERSION, FACTS, &body, author)
    }

    /// Signs membership changes. The commit that founds a space has no `space` yet.
    pub fn of_changes(
        space: Option<Digest>,
        header: Header,
        changes: &[Change],
        author: &DeviceKey,
    ) -> Result<Commit> {
        Commit::sign(
            space,
            header,
            VERSION,
            MEMBERSHIP,
            &cbor::encode(&changes),
            author,
        )
    }

    /// Signs any body. Tests use this to play other versions and misbehaving members.
    pub fn sign(
        space: Option<Digest>,
        header: Header,
        version: u64,
        kind: u64,
        body: &[u8],
        author: &DeviceKey,
    ) -> Result<Commit> {
        let blank = ByteArray::new([0; 64]);
        let mut block = cbor::encode(&(
            version,
            Links(&header.parents),
            header.author,
            header.time,
            kind,
            Bytes::new(body),
            blank,
        ));
        if block.len() > limits::COMMIT_BYTES {
            return Err(payload::too_large());
        }
        let signature = author.sign(&signed_message(space, &block));
        let start = block.len() - signature.len();
        block[start..].copy_from_slice(&signature);
        Commit::decode(block)
    }

    /// Reads a block, which must be canonical.
    pub fn decode(block: Vec<u8>) -> Result<Commit> {
        if block.len() > limits::COMMIT_BYTES {
            return Err(malformed("it is over the size limit"));
        }
        let (version, parents, author, time, kind, body, _): Envelope<'_> =
            cbor::decode(&block).map_err(|cause| malformed(&cause))?;
        let parents: Option<Vec<Digest>> = parents
            .iter()
            .map(|parent| Digest::from_cid(parent.as_bytes()))
            .collect();
        let parents = parents.filter(|parents| parents.is_sorted_by(|left, right| left < right));
        let parents = parents
            .ok_or_else(|| malformed("its parents are not sorted, distinct CIDs of commits"))?;
        let body_bytes = body.len();
        let body = match (version, kind) {
            (VERSION, FACTS) => Body::Facts(
                sealed_parts(body)
                    .ok_or_else(|| malformed("its body is too short"))?
                    .0,
            ),
            (VERSION, MEMBERSHIP) => {
                Body::Membership(cbor::decode(body).map_err(|cause| malformed(&cause))?)
            }
            (0..=VERSION, _) => return Err(malformed("its version or kind is unknown")),
            _ => Body::Newer,
        };
        Ok(Commit {
            header: Header {
                parents,
                author,
                time,
            },
            body,
            digest: Digest::of(&block),
            block,
            body_bytes,
        })
    }

    /// Checks that the author signed this commit for `space`.
    pub fn verify(&self, space: Digest) -> Result<()> {
        let founds = self.header.parents.is_empty();
        if founds && self.digest != space {
            return Err(
                self.refusal("it has no parents, and is not the first commit of this space")
            );
        }
        let signature = self
            .block
            .last_chunk()
            .expect("a decoded block ends in a signature");
        if !self.header.author.signed(
            &signed_message((!founds).then_some(space), &self.block),
            signature,
        ) {
            return Err(self.refusal("its signature does not hold"));
        }
        Ok(())
    }

    /// Decrypts the facts. An error says why the payload is malformed, which makes the commit void.
    pub fn open(&self, space: Digest, key: &SpaceKey) -> Result<Vec<Fact>, String> {
        let end = self.block.len() - SIGNATURE_FIELD_BYTES;
        let (_, nonce, sealed) =
            sealed_parts(&self.block[end - self.body_bytes..end]).ok_or("it is not sealed")?;
        let plain = key
            .open(nonce, &self.header.seal_context(space), sealed)
            .ok_or("it does not decrypt")?;
        payload::decode(&plain)
    }

    pub fn digest(&self) -> Digest {
        self.digest
    }

    pub fn block(&self) -> &[u8] {
        &self.block
    }

    /// The error that refuses this commit.
    pub fn refusal(&self, reason: &str) -> Error {
        ErrorKind::InvalidCommit.error(format!("commit {} is refused: {reason}", self.digest))
    }
}

impl Header {
    /// Ties a sealed payload to its commit, so that no one can sign another's ciphertext as theirs.
    fn seal_context(&self, space: Digest) -> Vec<u8> {
        cbor::encode(&(space, &self.parents, self.author, self.time))
    }
}

fn sealed_parts(body: &[u8]) -> Option<(KeyId, &[u8; 24], &[u8])> {
    let (key, rest) = body.split_first_chunk()?;
    let (nonce, sealed) = rest.split_first_chunk()?;
    Some((KeyId(*key), nonce, sealed))
}

/// The signature covers the space and every byte of the block before the signature itself.
fn signed_message(space: Option<Digest>, block: &[u8]) -> Vec<u8> {
    let unsigned = blake3::hash(&block[..block.len() - SIGNATURE_FIELD_BYTES]);
    [
        SIGNATURE_CONTEXT,
        &space.map_or([0; 32], |space| space.0),
        unsigned.as_bytes(),
    ]
    .concat()
}

fn malformed(cause: &str) -> Error {
    ErrorKind::InvalidCommit.error(format!("a commit is malformed: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPACE: Digest = Digest([9; 32]);

    fn sample() -> (Commit, Vec<Fact>, SpaceKey, DeviceKey) {
        let (author, key) = (
            DeviceKey::from_secret(&[1; 32]),
            SpaceKey::new([2; 32].into()),
        );
        let facts = vec![
            Fact::new(
                b"patient".to_vec(),
                "diagnosis".into(),
                "confidential".into(),
                vec![],
            )
            .unwrap(),
        ];
        let header = Header {
            parents: vec![SPACE],
            author: author.id(),
            time: 5,
        };
        (
            Commit::of_facts(SPACE, header, &facts, &key, &[3; 24], &author).unwrap(),
            facts,
            key,
            author,
        )
    }

    #[test]
    fn a_commit_verifies_and_opens_in_its_own_space_only() {
        let (commit, facts, key, _) = sample();
        commit.verify(SPACE).unwrap();
        assert_eq!(commit.open(SPACE, &key).unwrap(), facts);
        assert!(commit.verify(Digest([8; 32])).is_err());
        assert!(commit.open(Digest([8; 32]), &key).is_err());
        assert!(commit.open(SPACE, &SpaceKey::new([4; 32].into())).is_err());
    }

    #[test]
    fn any_changed_bit_or_length_is_refused() {
        let block = sample().0.block;
        let accepted = |block: Vec<u8>| {
            Commit::decode(block)
                .and_then(|commit| commit.verify(SPACE))
                .is_ok()
        };
        for position in 0..block.len() {
            let mut changed = block.clone();
            changed[position] ^= 1 << (position % 8);
            assert!(!accepted(changed), "byte {position}");
            assert!(!accepted(block[..position].to_vec()));
        }
        assert!(!accepted([&block[..], &[0]].concat()));
    }

    #[test]
    fn ciphertext_cannot_be_signed_by_another_author() {
        let (commit, _, key, _) = sample();
        let thief = DeviceKey::from_secret(&[5; 32]);
        let envelope: Envelope<'_> = cbor::decode(commit.block()).unwrap();
        let header = Header {
            author: thief.id(),
            ..commit.header.clone()
        };
        let copy = Commit::sign(Some(SPACE), header, VERSION, FACTS, envelope.5, &thief).unwrap();
        copy.verify(SPACE).unwrap();
        assert!(copy.open(SPACE, &key).is_err());
    }

    #[test]
    fn a_newer_version_still_verifies() {
        let (commit, _, _, author) = sample();
        let newer = Commit::sign(Some(SPACE), commit.header, 2, 7, b"?", &author).unwrap();
        newer.verify(SPACE).unwrap();
        assert_eq!(newer.body, Body::Newer);
    }
}
