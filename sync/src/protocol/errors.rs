//! The errors of a sync, and how they cross from one side to the other.
//!
//! Neither side trusts the other with more than it must. A peer is not told the details of a local
//! fault, and what a peer says is cleaned and shortened before anyone prints it.

use pomodb_core::model::{DeviceId, Digest};
use pomodb_core::{Error, ErrorKind};

/// Errors that keep their kind on the other side, since it is that side which has to act.
const REFUSALS: [ErrorKind; 2] = [ErrorKind::Invitation, ErrorKind::Quota];
/// How much is kept of the URI and the message of a peer's error, together.
const MOST_PEER_ERROR_CHARACTERS: usize = 400;

/// The error for a peer that does not keep to the protocol.
pub fn violation(what: &str) -> Error {
    ErrorKind::Protocol.error(format!("the peer broke the sync protocol: {what}"))
}

/// The error for a sync in which the two devices agreed on no space.
pub fn shares_nothing(device: DeviceId, peer: DeviceId) -> Error {
    ErrorKind::NotMember.error(format!(
        "this device shares no space with {peer}, or has been revoked; \
         an admin runs `pomo grant {device}`, and this device `pomo join`"
    ))
}

/// The error for a join that the peer declined. The peer does not say which reason it had.
pub fn join_declined(device: DeviceId, peer: DeviceId, space: Digest) -> Error {
    ErrorKind::NotMember.error(format!(
        "{peer} does not hold the space {space}, or knows no grant for this device that is in \
         force; an admin runs `pomo grant {device}`"
    ))
}

/// The message that the peer gets for an error. That of a local fault may hold paths and the like,
/// so it is withheld.
pub fn message_for_peer(error: &Error) -> String {
    let concerns_peer = error.is("error://sync") || REFUSALS.iter().any(|kind| kind.matches(error));
    if concerns_peer {
        error.message().to_owned()
    } else {
        "a fault on its own side".to_owned()
    }
}

/// The local error for one that the peer has sent.
pub fn error_from_peer(uri: &str, message: &str) -> Error {
    // The text may end up on a terminal, where control characters could do harm.
    let characters = uri.chars().chain(": ".chars()).chain(message.chars());
    let text: String = characters
        .filter(|character| !character.is_control())
        .take(MOST_PEER_ERROR_CHARACTERS)
        .collect();
    for kind in REFUSALS {
        if let Some(rest) = text.strip_prefix(kind.uri())
            && let Some(message) = rest.strip_prefix(": ")
        {
            return kind.error(message);
        }
    }
    ErrorKind::Peer.error(format!("the peer ended the sync with {text}"))
}
