//! The errors of a sync, and how they cross from one side to the other.
//!
//! Neither side trusts the other with more than it must. A peer is not told the details of a local
//! fault, and what a peer says is cleaned and shortened before anyone prints it.

use pomodb::replication::{self, Summary};
use pomodb_core::model::{Digest, Role};
use pomodb_core::{Error, ErrorKind};

use super::context::Context;

/// Errors that keep their kind on the other side, since it is that side which has to act.
const REFUSALS: [ErrorKind; 2] = [ErrorKind::Invitation, ErrorKind::Quota];
/// How much is kept of the URI and the message of a peer's error, together.
const MOST_PEER_ERROR_CHARACTERS: usize = 400;

/// The error for a peer that does not keep to the protocol.
pub fn violation(what: &str) -> Error {
    ErrorKind::Protocol.error(format!("the peer broke the sync protocol: {what}"))
}

/// The error for a round in which the two devices agreed on no space. `declined` are those that the
/// peer would not take. It blames a device only if a revocation shows that one to be out.
pub fn shares_nothing(context: &Context, declined: &[Digest]) -> Error {
    let device = context.local.replica.device();
    let peer = context.peer;
    let mut spaces = replication::summaries(&context.local.replica);
    spaces.retain(|space| context.local.chosen.includes(&space.name));

    let mut reasons = Vec::from_iter(own_exclusion(context, &spaces));
    let by_roster = || {
        let mut spaces = spaces.iter();
        spaces.find_map(|space| Some((space.name.clone(), space.roster.exclusion(peer)?)))
    };
    if let Some((name, exclusion)) = context.turned_away.clone().or_else(by_roster) {
        reasons.push(format!(
            "in the space {name:?}, the peer {peer} {exclusion}; {}",
            exclusion.remedy(&name, peer)
        ));
    }
    let may_be_revoked_from =
        |space: &&Summary| declined.contains(&space.id) && space.roster.founder() != Some(device);
    let message = if !reasons.is_empty() {
        reasons.join("; and ")
    } else if let Some(Summary { name, roster, .. }) = spaces.iter().find(may_be_revoked_from) {
        // A peer of the first release sends no notice, and hosts a space only for its founder.
        let mut message = format!(
            "this device shares no space with {peer}, which does not sync the space {name:?}, \
             or knows that this device has been revoked from it"
        );
        if let Some(key) = roster.recovery_key()
            && roster.role(peer) == Some(Role::Relay)
        {
            message += &format!("; a hub of the first release needs `--host-for {key}`");
        }
        message
    } else {
        format!(
            "this device shares no space with {peer}; to share one, its admin gives the other \
             device a role with `pomo grant`, and that device runs `pomo join`"
        )
    };
    ErrorKind::NotMember.error(message)
}

/// Says so if this device knows that it is out of one of `spaces`, and first if the peer is in it.
fn own_exclusion(context: &Context, spaces: &[Summary]) -> Option<String> {
    let excluding = spaces.iter().filter(|space| space.own_exclusion.is_some());
    let space = excluding.max_by_key(|space| space.roster.role(context.peer).is_some())?;
    let name = &space.name;
    let exclusion = space.own_exclusion?;
    Some(format!(
        "in the space {name:?}, this device {exclusion}, and takes no more writes; {}",
        exclusion.remedy(name, context.local.replica.device())
    ))
}

/// The error for a join that the peer declined. A stranger is not told which reason it had.
pub fn join_declined(context: &Context, space: Digest) -> Error {
    let device = context.local.replica.device();
    let peer = context.peer;
    let mut spaces = replication::summaries(&context.local.replica);
    spaces.retain(|held| held.id == space);
    ErrorKind::NotMember.error(own_exclusion(context, &spaces).unwrap_or_else(|| {
        format!(
            "{peer} does not hold the space {space}, or knows no grant for this device that is in \
             force; an admin runs `pomo grant {device}`"
        )
    }))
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
