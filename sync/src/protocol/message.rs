//! The messages. Each is the DAG-CBOR array `[flight, message]`.

use pomodb_core::model::{Digest, Wrap, cbor};
use pomodb_core::{Error, Kind, Result, limits};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

/// The longest message: a page that holds the largest commit.
pub const MESSAGE_BYTES: usize = limits::COMMIT_BYTES + 1024;
/// More heads than this are sent as one digest.
const LISTED_HEADS: usize = 8;

/// One message. The first field is the space, where there is one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Message {
    /// Proposes a space in which the sender takes both devices for members.
    Offer(Digest, Heads),
    /// Ends the sender's offers. From the initiator, says whether the responder should make its own.
    Ready(bool),
    /// Takes up an offer.
    Accept(Digest, Heads),
    /// The answer to an offer of a space that the sender does not hold, and equally to an offer from
    /// a device that it does not know as a member.
    Unknown(Digest),
    /// The commits of a chain of grants from the founder to the sender.
    Proof(Digest, Vec<ByteBuf>),
    /// Ends the exchange over a space.
    Decline(Digest),
    /// Asks which of these commits the receiver holds.
    Probe(Digest, Vec<Digest>),
    /// One bit for each commit of the last probe, lowest bit first.
    Have(Digest, ByteBuf),
    /// How many commits will follow, and the receiver's keys that are among them.
    Sending(Digest, u64, Vec<Wrap>),
    /// A page of commits, parents first.
    Commits(Digest, Vec<ByteBuf>),
    /// The oldest page that was not yet acknowledged is durable.
    Stored(Digest),
    /// Ends the session with an error's URI and message.
    Abort(String, String),
}

/// A replica's heads in one space.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Heads {
    /// Sorted.
    List(Vec<Digest>),
    /// The hash of the sorted list.
    Hash(Digest),
}

impl Heads {
    pub fn of(heads: impl Iterator<Item = Digest>) -> Heads {
        let mut heads: Vec<Digest> = heads.collect();
        heads.sort_unstable();
        if heads.len() <= LISTED_HEADS {
            Heads::List(heads)
        } else {
            Heads::Hash(Digest::of(&cbor::encode(&heads)))
        }
    }
}

impl Message {
    /// `flight` is one more than that of the message which caused this one. It only counts round trips.
    pub fn encode(&self, flight: u32) -> Vec<u8> {
        cbor::encode(&(flight, self))
    }

    /// Reads a message and its flight.
    pub fn decode(bytes: &[u8]) -> Result<(u32, Message)> {
        cbor::decode_trusted(bytes).map_err(|cause| violation(&format!("a message is {cause}")))
    }
}

/// The error for a peer that does not keep to the protocol.
pub fn violation(what: &str) -> Error {
    Kind::Protocol.error(format!("the peer broke the sync protocol: {what}"))
}
