//! The messages. Each is the DAG-CBOR array `[flight, message]`.
//!
//! The variants have unnamed fields because those are encoded as arrays, and their names and order
//! are part of the protocol. `session`, `round` and `exchange` show the messages in use.

use pomodb_core::model::{Digest, Wrap, cbor};
use pomodb_core::{Result, limits};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::errors::violation;

/// The longest message: a page that holds the largest commit.
pub const MESSAGE_BYTES: usize = limits::COMMIT_BYTES + 1024;
/// More heads than this are sent as one digest.
const MOST_LISTED_HEADS: usize = 8;
/// Bounds on the work that one message can ask for.
pub const MOST_PAGE_COMMITS: usize = 4096;
pub const MOST_KEYS: usize = 1024;

/// One message. The first field is the space, where there is one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Message {
    /// Begins a round of a live session, and is echoed. It carries the sender's instance.
    Begin(u64),
    /// Asks the initiator to begin another round.
    Renew,
    /// Shows the secret of an invitation, ahead of an offer to join.
    Redeem(Digest, ByteBuf),
    /// Proposes a space in which the sender takes both devices for members.
    Offer(Digest, Heads),
    /// Ends the sender's offers. The initiator says whether the responder should make its own.
    Ready(bool),
    /// Takes up an offer.
    Accept(Digest, Heads),
    /// The answer to an offer of a space that the sender does not hold, and equally to an offer
    /// from a device that it does not know as a member.
    Unknown(Digest),
    /// The answer to `Unknown`: the commits of a chain of grants from the founder to the sender.
    Proof(
        Digest,
        #[serde(deserialize_with = "bounded_blocks")] Vec<ByteBuf>,
    ),
    /// Ends the exchange over a space.
    Decline(Digest),
    /// In place of `Decline`, to a device whose proof asked for it: a chain of grants that ends in
    /// the revocation by which that device is no member.
    Notice(
        Digest,
        #[serde(deserialize_with = "bounded_blocks")] Vec<ByteBuf>,
    ),
    /// Asks which of these commits the receiver holds.
    Probe(Digest, Vec<Digest>),
    /// The answer to a probe: one bit for each of its commits, set if that is held.
    Have(Digest, ByteBuf),
    /// How many more commits will follow, and the receiver's keys that are among them.
    Sending(Digest, u64, Vec<Wrap>),
    /// A page of commits, parents first.
    Commits(
        Digest,
        #[serde(deserialize_with = "bounded_blocks")] Vec<ByteBuf>,
    ),
    /// The oldest page that was not yet acknowledged is durable. The bits mark the commits in it
    /// that were held already, and end with the last of those.
    Stored(Digest, ByteBuf),
    /// Ends the exchange over a space with an error's URI and message.
    Fail(Digest, String, String),
    /// Ends the session with an error's URI and message.
    Abort(String, String),
}

fn bounded_blocks<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<ByteBuf>, D::Error> {
    cbor::at_most::<MOST_PAGE_COMMITS, _, _>(deserializer)
}

/// A replica's heads in one space.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Heads {
    /// Sorted.
    List(Vec<Digest>),
    /// The hash of the sorted list. It shows only whether two replicas are in step.
    Hash(Digest),
}

impl Heads {
    /// The heads themselves, unless there were too many to list.
    pub fn listed(&self) -> Option<&[Digest]> {
        match self {
            Heads::List(heads) => Some(heads),
            Heads::Hash(_) => None,
        }
    }

    /// Equal sets of heads give equal values, whatever their order.
    pub fn of(heads: impl Iterator<Item = Digest>) -> Heads {
        let mut heads: Vec<Digest> = heads.collect();
        heads.sort_unstable();
        if heads.len() <= MOST_LISTED_HEADS {
            Heads::List(heads)
        } else {
            Heads::Hash(Digest::of(&cbor::encode(&heads)))
        }
    }
}

impl Message {
    /// The space that the message is about, unless it is about the whole session.
    pub fn space(&self) -> Option<Digest> {
        match self {
            Message::Begin(_) | Message::Renew | Message::Ready(_) | Message::Abort(..) => None,
            Message::Redeem(space, _)
            | Message::Offer(space, _)
            | Message::Accept(space, _)
            | Message::Unknown(space)
            | Message::Proof(space, _)
            | Message::Decline(space)
            | Message::Notice(space, _)
            | Message::Probe(space, _)
            | Message::Have(space, _)
            | Message::Sending(space, ..)
            | Message::Commits(space, _)
            | Message::Stored(space, _)
            | Message::Fail(space, ..) => Some(*space),
        }
    }

    /// `flight` is one more than that of the message which caused this one. It serves only to count
    /// round trips.
    pub fn encode(&self, flight: u32) -> Vec<u8> {
        cbor::encode(&(flight, self))
    }

    /// Reads a message and its flight.
    pub fn decode(bytes: &[u8]) -> Result<(u32, Message)> {
        let (flight, message) = cbor::decode_trusted(bytes)
            .map_err(|cause| violation(&format!("a message is {cause}")))?;
        if let Message::Offer(_, heads) | Message::Accept(_, heads) = &message
            && let Some(heads) = heads.listed()
            && heads.len() > MOST_LISTED_HEADS
        {
            return Err(violation("it lists too many heads"));
        }
        Ok((flight, message))
    }
}

/// Packs flags into bytes, lowest bit first.
pub fn pack_bits(flags: impl ExactSizeIterator<Item = bool>) -> Vec<u8> {
    let mut bits = vec![0; flags.len().div_ceil(8)];
    for (position, flag) in flags.enumerate() {
        bits[position / 8] |= u8::from(flag) << (position % 8);
    }
    bits
}

/// One of the flags that [`pack_bits`] packed. Those past the end are not set.
pub fn bit_at(bits: &[u8], position: usize) -> bool {
    let byte = bits.get(position / 8).copied().unwrap_or(0);
    (byte >> (position % 8)) & 1 == 1
}
