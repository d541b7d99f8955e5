//! The messages. Each is the DAG-CBOR array `[flight, message]`.

use pomodb_core::model::{Digest, Wrap, cbor};
use pomodb_core::{Error, ErrorKind, Result, limits};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

/// The longest message: a page that holds the largest commit.
pub const MESSAGE_BYTES: usize = limits::COMMIT_BYTES + 1024;
/// More heads than this are sent as one digest.
const LISTED_HEADS: usize = 8;
/// Bounds on the work that one message can ask for.
pub const MOST_PAGE_COMMITS: usize = 4096;
pub const MOST_KEYS: usize = 1024;
const MOST_TOLD_CHARACTERS: usize = 400;

/// One message. The first field is the space, where there is one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Message {
    /// Begins a round of a live session, and is echoed. It carries the sender's instance.
    Begin(u64),
    /// Asks the side that dialled to begin another round.
    Renew,
    /// Shows the secret of an invitation, ahead of an offer to join.
    Redeem(Digest, ByteBuf),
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
    Proof(Digest, #[serde(deserialize_with = "blocks")] Vec<ByteBuf>),
    /// Ends the exchange over a space.
    Decline(Digest),
    /// Asks which of these commits the receiver holds.
    Probe(Digest, Vec<Digest>),
    /// One bit for each commit of the last probe, lowest bit first.
    Have(Digest, ByteBuf),
    /// How many more commits will follow, and the receiver's keys that are among them.
    Sending(Digest, u64, Vec<Wrap>),
    /// A page of commits, parents first.
    Commits(Digest, #[serde(deserialize_with = "blocks")] Vec<ByteBuf>),
    /// The oldest page that was not yet acknowledged is durable. The bits mark the commits in it that
    /// were held already, and end with the last of those.
    Stored(Digest, ByteBuf),
    /// Ends the exchange over a space with an error's URI and message.
    Fail(Digest, String, String),
    /// Ends the session with an error's URI and message.
    Abort(String, String),
}

fn blocks<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<ByteBuf>, D::Error> {
    cbor::at_most::<MOST_PAGE_COMMITS, _, _>(deserializer)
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
    pub fn listed(&self) -> Option<&[Digest]> {
        if let Heads::List(heads) = self {
            Some(heads)
        } else {
            None
        }
    }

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
    pub fn space(&self) -> Option<Digest> {
        match self {
            Message::Begin(_) | Message::Renew | Message::Ready(_) | Message::Abort(..) => None,
            Message::Redeem(space, _)
            | Message::Offer(space, _)
            | Message::Accept(space, _)
            | Message::Unknown(space)
            | Message::Proof(space, _)
            | Message::Decline(space)
            | Message::Probe(space, _)
            | Message::Have(space, _)
            | Message::Sending(space, ..)
            | Message::Commits(space, _)
            | Message::Stored(space, _)
            | Message::Fail(space, ..) => Some(*space),
        }
    }

    /// `flight` is one more than that of the message which caused this one. It only counts round trips.
    pub fn encode(&self, flight: u32) -> Vec<u8> {
        cbor::encode(&(flight, self))
    }

    /// Reads a message and its flight.
    pub fn decode(bytes: &[u8]) -> Result<(u32, Message)> {
        match cbor::decode_trusted(bytes)
            .map_err(|cause| violation(&format!("a message is {cause}")))?
        {
            (_, Message::Offer(_, Heads::List(heads)) | Message::Accept(_, Heads::List(heads)))
                if heads.len() > LISTED_HEADS =>
            {
                Err(violation("it lists too many heads"))
            }
            message => Ok(message),
        }
    }
}

/// The error for a peer that does not keep to the protocol.
pub fn violation(what: &str) -> Error {
    ErrorKind::Protocol.error(format!("the peer broke the sync protocol: {what}"))
}

/// Errors that keep their URI on the other side, since it is that side which has to act.
const REFUSALS: [ErrorKind; 2] = [ErrorKind::Invitation, ErrorKind::Quota];

/// What the peer is told of an error. This side's paths and troubles are none of its business.
pub fn excuse(error: &Error) -> String {
    if error.is("error://sync") || REFUSALS.iter().any(|kind| kind.matches(error)) {
        error.message()
    } else {
        "a fault on its own side"
    }
    .to_owned()
}

/// The error for what the peer has told us.
pub fn told(uri: &str, text: &str) -> Error {
    let letters = uri.chars().chain(": ".chars()).chain(text.chars());
    let told: String = letters
        .filter(|letter| !letter.is_control())
        .take(MOST_TOLD_CHARACTERS)
        .collect();
    let refusal =
        |kind: ErrorKind| Some(kind.error(told.strip_prefix(kind.uri())?.strip_prefix(": ")?));
    REFUSALS
        .into_iter()
        .find_map(refusal)
        .unwrap_or_else(|| ErrorKind::Peer.error(format!("the peer ended the sync with {told}")))
}

/// Packs flags into bytes, lowest bit first.
pub fn bits(flags: impl ExactSizeIterator<Item = bool>) -> Vec<u8> {
    let mut bits = vec![0; flags.len().div_ceil(8)];
    flags
        .enumerate()
        .for_each(|(position, flag)| bits[position / 8] |= u8::from(flag) << (position % 8));
    bits
}

/// Flags past the end are not set.
pub fn bit(bits: &[u8], position: usize) -> bool {
    bits.get(position / 8)
        .is_some_and(|byte| byte >> (position % 8) & 1 == 1)
}
