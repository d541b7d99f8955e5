//! A commit: one signed step in the history of a space.
//!
//! The block is `[version, parents, author, time, kind, body, signature]`. That envelope stays the
//! same in every version, so a replica can verify, store and forward a commit that is too new for
//! it to read.
//!
//! ```text
//!   [version, parents, author, time, kind, body, signature]
//!    └────── signed, with the space's ID ─────┘
//!
//!   kind 0, facts        body = key ID ‖ nonce ‖ the sealed payload
//!   kind 1, membership   body = an array of changes, in the clear
//! ```
//!
//! The block does not name its space, but the signature covers it, so a commit cannot be replayed
//! in another space. A commit from outside is read in three steps, each of which needs more:
//! [`Commit::decode`] only the bytes, [`Commit::verify`] the space's ID, and [`Commit::open`] a
//! key. Whether its author was allowed to make it is a question for `membership`.

use serde_bytes::{ByteArray, Bytes};

use super::cid::{AsCids, are_sorted_and_distinct};
use super::{Change, Cid, DeviceId, DeviceKey, Digest, Fact, KeyId, SpaceKey, cbor, payload};
use crate::{Error, ErrorKind, Result, limits};

const VERSION: u64 = 1;
const KIND_FACTS: u64 = 0;
const KIND_MEMBERSHIP: u64 = 1;
const SIGNATURE_CONTEXT: &[u8] = b"PomoDB commit signature\0";
const SIGNATURE_BYTES: usize = 64;
/// The encoded signature at the end of a block, with its two-byte head.
const SIGNATURE_FIELD_BYTES: usize = 2 + SIGNATURE_BYTES;

/// A block's fields: version, parents, author, time, kind, body and signature. This is a tuple
/// because a struct would be encoded as a map.
type Envelope<'a> = (
    u64,
    Vec<Cid>,
    DeviceId,
    i64,
    u64,
    &'a Bytes,
    ByteArray<SIGNATURE_BYTES>,
);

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

impl Body {
    /// Reads a body by the version and the kind that its envelope gives.
    fn decode(version: u64, kind: u64, bytes: &[u8]) -> Result<Body> {
        match (version, kind) {
            (VERSION, KIND_FACTS) => match SealedBody::split(bytes) {
                Some(sealed) => Ok(Body::Facts(sealed.key)),
                None => Err(malformed("its body is too short")),
            },
            (VERSION, KIND_MEMBERSHIP) => {
                let changes = cbor::decode(bytes).map_err(|cause| malformed(&cause))?;
                Ok(Body::Membership(changes))
            }
            (0..=VERSION, _) => Err(malformed("its version or kind is unknown")),
            _ => Ok(Body::Newer),
        }
    }

    /// The changes of a membership commit. Any other has none.
    pub(super) fn changes(&self) -> &[Change] {
        match self {
            Body::Membership(changes) => changes,
            Body::Facts(_) | Body::Newer => &[],
        }
    }
}

/// A well-formed commit. Whether its signature holds is for [`Commit::verify`] to say.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Commit {
    pub header: Header,
    pub body: Body,
    digest: Digest,
    block: Vec<u8>,
    /// The length of the body, which ends where the signature's field begins.
    body_bytes: usize,
}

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

    /// Seals and signs any payload, well formed or not. `nonce` must be fresh random bytes.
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
        Commit::sign(Some(space), header, VERSION, KIND_FACTS, &body, author)
    }

    /// Signs membership changes. The commit that founds a space has no `space` yet.
    pub fn of_changes(
        space: Option<Digest>,
        header: Header,
        changes: &[Change],
        author: &DeviceKey,
    ) -> Result<Commit> {
        let body = cbor::encode(&changes);
        Commit::sign(space, header, VERSION, KIND_MEMBERSHIP, &body, author)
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
        // The signature is the last field and has a fixed size, so the block is encoded once with a
        // blank one, which is then overwritten.
        let blank = ByteArray::new([0; SIGNATURE_BYTES]);
        let mut block = cbor::encode(&(
            version,
            AsCids(&header.parents),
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

    /// Stands for a commit whose block is lost, where its descendants are to be indexed. It must
    /// never be verified, opened or sent.
    pub fn stand_in(digest: Digest, header: Header, body: Body) -> Commit {
        Commit {
            header,
            body,
            digest,
            block: Vec::new(),
            body_bytes: 0,
        }
    }

    /// Reads a block, which must be canonical.
    pub fn decode(block: Vec<u8>) -> Result<Commit> {
        if block.len() > limits::COMMIT_BYTES {
            return Err(malformed("it is over the size limit"));
        }
        let (version, parents, author, time, kind, body, _): Envelope<'_> =
            cbor::decode(&block).map_err(|cause| malformed(&cause))?;
        let parents = decode_parents(&parents)?;
        let body_bytes = body.len();
        let body = Body::decode(version, kind, body)?;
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
        // A space's ID is the digest of its first commit, so that commit cannot be signed for it.
        let signed_space = if !self.header.parents.is_empty() {
            Some(space)
        } else if self.digest == space {
            None
        } else {
            let reason = "it has no parents, and is not the first commit of this space";
            return Err(self.refusal(reason));
        };
        let message = signed_message(signed_space, &self.block);
        let signature = self
            .block
            .last_chunk()
            .expect("a decoded block ends in a signature");
        if !self.header.author.has_signed(&message, signature) {
            return Err(self.refusal("its signature does not hold"));
        }
        Ok(())
    }

    /// Decrypts the facts. An error says why the payload is malformed, which makes the commit void.
    pub fn open(&self, space: Digest, key: &SpaceKey) -> Result<Vec<Fact>, String> {
        let sealed = SealedBody::split(self.encoded_body()).ok_or("it is not sealed")?;
        let context = self.header.seal_context(space);
        let plaintext = key
            .open(sealed.nonce, &context, sealed.ciphertext)
            .ok_or("it does not decrypt")?;
        payload::decode(&plaintext)
    }

    fn encoded_body(&self) -> &[u8] {
        let end = self.block.len() - SIGNATURE_FIELD_BYTES;
        &self.block[end - self.body_bytes..end]
    }

    /// The hash of the block, which names the commit.
    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// The bytes that are stored and sent.
    pub fn block(&self) -> &[u8] {
        &self.block
    }

    /// For a space's first commit: its author, and then any other device that it makes an admin.
    pub fn admins_named(&self) -> impl Iterator<Item = DeviceId> {
        Change::admins_named(self.body.changes(), self.header.author)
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

/// The body of a commit of facts.
struct SealedBody<'a> {
    key: KeyId,
    nonce: &'a [u8; 24],
    ciphertext: &'a [u8],
}

impl SealedBody<'_> {
    /// The parts of `body`, unless it is too short to have them.
    fn split(body: &[u8]) -> Option<SealedBody<'_>> {
        let (key, rest) = body.split_first_chunk()?;
        let (nonce, ciphertext) = rest.split_first_chunk()?;
        Some(SealedBody {
            key: KeyId(*key),
            nonce,
            ciphertext,
        })
    }
}

fn decode_parents(cids: &[Cid]) -> Result<Vec<Digest>> {
    let parents: Option<Vec<Digest>> = cids
        .iter()
        .map(|cid| Digest::from_cid(cid.as_bytes()))
        .collect();
    match parents {
        Some(parents) if are_sorted_and_distinct(&parents) => Ok(parents),
        _ => Err(malformed(
            "its parents are not sorted, distinct CIDs of commits",
        )),
    }
}

/// The signature covers the space and every byte of the block before the signature itself. For a
/// first commit, zeros stand in for the space.
fn signed_message(space: Option<Digest>, block: &[u8]) -> Vec<u8> {
    let space = space.map_or([0; 32], |space| space.0);
    let unsigned = blake3::hash(&block[..block.len() - SIGNATURE_FIELD_BYTES]);
    [SIGNATURE_CONTEXT, &space, unsigned.as_bytes()].concat()
}

fn malformed(cause: &str) -> Error {
    ErrorKind::InvalidCommit.error(format!("a commit is malformed: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPACE: Digest = Digest([9; 32]);

    struct Sample {
        commit: Commit,
        facts: Vec<Fact>,
        key: SpaceKey,
        author: DeviceKey,
    }

    fn sample() -> Sample {
        let author = DeviceKey::from_secret(&[1; 32]);
        let key = SpaceKey::new([2; 32].into());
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
        let commit = Commit::of_facts(SPACE, header, &facts, &key, &[3; 24], &author).unwrap();
        Sample {
            commit,
            facts,
            key,
            author,
        }
    }

    #[test]
    fn a_commit_verifies_and_opens_in_its_own_space_only() {
        let Sample {
            commit, facts, key, ..
        } = sample();
        commit.verify(SPACE).unwrap();
        assert_eq!(commit.open(SPACE, &key).unwrap(), facts);
        assert!(commit.verify(Digest([8; 32])).is_err());
        assert!(commit.open(Digest([8; 32]), &key).is_err());
        assert!(commit.open(SPACE, &SpaceKey::new([4; 32].into())).is_err());
    }

    #[test]
    fn any_changed_bit_or_length_is_refused() {
        let block = sample().commit.block;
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
        let Sample { commit, key, .. } = sample();
        let thief = DeviceKey::from_secret(&[5; 32]);
        let (.., body, _): Envelope<'_> = cbor::decode(commit.block()).unwrap();
        let header = Header {
            author: thief.id(),
            ..commit.header.clone()
        };
        let copy = Commit::sign(Some(SPACE), header, VERSION, KIND_FACTS, body, &thief).unwrap();
        copy.verify(SPACE).unwrap();
        assert!(copy.open(SPACE, &key).is_err());
    }

    #[test]
    fn a_newer_version_still_verifies() {
        let Sample { commit, author, .. } = sample();
        let newer = Commit::sign(Some(SPACE), commit.header, 2, 7, b"?", &author).unwrap();
        newer.verify(SPACE).unwrap();
        assert_eq!(newer.body, Body::Newer);
    }
}
