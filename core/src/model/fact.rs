//! A fact: the DAG-CBOR array `[entity, attribute, value, causes]`.
//!
//! A fact is named by the hash of that block, and its causes are the names of earlier facts.
//! Nothing is changed in place: a write is a new fact, which names those that it replaces.
//!
//! ```text
//!   A = ["note/1", "title",        "Milk",  []]     sets the title
//!   B = ["note/1", "title",        "Eggs",  [A]]    overwrites it
//!   C = ["note/1", "pomo/retract", "title", [B]]    removes it
//! ```
//!
//! All three belong to one *slot*: the entity `note/1` and the attribute `title`. A fact has no
//! author or time. Those belong to the commit that carries it.

use serde_bytes::{ByteBuf, Bytes};

use super::cid::AsCids;
use super::{Cid, Digest, Value, ValueRef, cbor};
use crate::{ErrorKind, Result, limits};

/// Attributes that start with this belong to PomoDB.
pub const RESERVED_PREFIX: &str = "pomo/";
/// The attribute of a retraction. Its value is the attribute of the slot that it empties.
pub const RETRACT: &str = "pomo/retract";

/// What each cause adds to a fact's block: a CID of 36 bytes, and 5 that mark it as one.
pub(super) const CAUSE_BYTES: usize = 41;
/// Room for the rest of a block: the heads of its arrays and strings, and any numbers.
const OVERHEAD_BYTES: usize = 48;

/// A statement about an entity, and the facts that it came after. It always obeys the limits, and
/// its causes are sorted and distinct.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fact {
    entity: Vec<u8>,
    attribute: Value,
    value: Value,
    causes: Vec<Digest>,
    /// The hash and the length of the block, which is not kept itself.
    digest: Digest,
    encoded_bytes: usize,
}

impl Fact {
    /// Checks the parts, and puts the causes in order.
    pub fn new(
        entity: Vec<u8>,
        attribute: Value,
        value: Value,
        mut causes: Vec<Digest>,
    ) -> Result<Fact> {
        Fact::check_entity(&entity)?;
        Fact::check_attribute((&attribute).into())?;
        if attribute.as_str() == Some(RETRACT) {
            // A retraction's value names the attribute that it empties.
            Fact::check_attribute((&value).into())?;
        }
        ValueRef::from(&value).check()?;
        causes.sort_unstable();
        causes.dedup();
        let block = encode(&entity, (&attribute).into(), (&value).into(), &causes);
        Ok(Fact {
            entity,
            attribute,
            value,
            causes,
            digest: Digest::of(&block),
            encoded_bytes: block.len(),
        })
    }

    /// A fact that ends `causes` and puts nothing in their place.
    pub fn retraction(entity: Vec<u8>, attribute: Value, causes: Vec<Digest>) -> Result<Fact> {
        Fact::new(entity, RETRACT.into(), attribute, causes)
    }

    /// Reads a fact's block, which must be in its one canonical form.
    pub fn decode(block: &[u8]) -> Result<Fact> {
        let malformed =
            |cause: String| ErrorKind::InvalidValue.error(format!("not a fact: {cause}"));
        let (entity, attribute, value, causes): (ByteBuf, Value, Value, Vec<Cid>) =
            cbor::decode(block).map_err(malformed)?;
        let causes = causes.iter().map(Fact::cause).collect::<Result<_>>()?;
        let fact = Fact::new(entity.into_vec(), attribute, value, causes)?;
        // `Fact::new` has put the causes in order, which changes the hash unless they were so.
        if fact.digest != Digest::of(block) {
            return Err(malformed(
                "its causes are not sorted and distinct".to_owned(),
            ));
        }
        Ok(fact)
    }

    /// The fact's block.
    pub fn encode(&self) -> Vec<u8> {
        encode(
            &self.entity,
            (&self.attribute).into(),
            (&self.value).into(),
            &self.causes,
        )
    }

    /// The digest of the fact with these parts, which come from a checked fact.
    pub fn digest_of(
        entity: &[u8],
        attribute: ValueRef<'_>,
        value: ValueRef<'_>,
        causes: &[Digest],
    ) -> Digest {
        Digest::of(&encode(entity, attribute, value, causes))
    }

    /// A CID as a cause. Only the CID of a fact can be one.
    pub fn cause(cid: &Cid) -> Result<Digest> {
        Digest::from_cid(cid.as_bytes()).ok_or_else(|| {
            ErrorKind::InvalidValue.error(format!(
                "{cid} cannot be a cause: a fact's CID is dag-cbor and BLAKE3-256"
            ))
        })
    }

    /// Refuses an entity that is too long.
    pub fn check_entity(entity: &[u8]) -> Result<()> {
        check_name_length("an entity", entity.len())
    }

    /// Refuses a value that cannot be an attribute, because of its type or its length.
    pub fn check_attribute(attribute: ValueRef<'_>) -> Result<()> {
        if let ValueRef::Boolean(_) | ValueRef::Cid(_) = attribute {
            let found = attribute.type_name();
            let message =
                format!("an attribute is an integer, double, string or bytes, not a {found}");
            return Err(ErrorKind::InvalidValue.error(message));
        }
        check_name_length("an attribute", attribute.heap_bytes())?;
        attribute.check()
    }

    /// Whether the attribute belongs to PomoDB.
    pub fn is_reserved(attribute: ValueRef<'_>) -> bool {
        matches!(attribute, ValueRef::String(text) if text.starts_with(RESERVED_PREFIX))
    }

    pub fn entity(&self) -> &[u8] {
        &self.entity
    }

    pub fn attribute(&self) -> &Value {
        &self.attribute
    }

    pub fn value(&self) -> &Value {
        &self.value
    }

    pub fn causes(&self) -> &[Digest] {
        &self.causes
    }

    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// The length of the fact's block, which counts towards a commit's limit.
    pub fn encoded_bytes(&self) -> usize {
        self.encoded_bytes
    }

    pub fn is_retraction(&self) -> bool {
        self.attribute.as_str() == Some(RETRACT)
    }

    /// The attribute of the slot that this fact belongs to. A retraction is in the slot it empties.
    pub fn slot_attribute(&self) -> &Value {
        if self.is_retraction() {
            &self.value
        } else {
            &self.attribute
        }
    }
}

fn check_name_length(what: &str, length: usize) -> Result<()> {
    if length > limits::NAME_BYTES {
        return Err(ErrorKind::NameLimit.error(format!(
            "{what} of {length} bytes is over the limit of 1 KiB"
        )));
    }
    Ok(())
}

fn encode(
    entity: &[u8],
    attribute: ValueRef<'_>,
    value: ValueRef<'_>,
    causes: &[Digest],
) -> Vec<u8> {
    let content_bytes = entity.len() + attribute.heap_bytes() + value.heap_bytes();
    let mut block = Vec::with_capacity(OVERHEAD_BYTES + content_bytes + CAUSE_BYTES * causes.len());
    let fields = (Bytes::new(entity), attribute, value, AsCids(causes));
    cbor::encode_into(&mut block, &fields);
    block
}
