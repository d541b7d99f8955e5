//! How far an exchange has come, as its round and the driver need to know.
//!
//! ```text
//!   offered --> agreed --> succeeded
//!      |          |            |
//!      +----------+------------+--> declined, barred or failed
//! ```
//!
//! An exchange that takes up the peer's offer starts as agreed. It has succeeded once each side has
//! stored what the other held at the start. That ends it in a single sync, but not in a live one.

use pomodb::replication::History;
use pomodb_core::Error;
use pomodb_core::model::Digest;

use super::{End, Exchange};
use crate::protocol::context::Context;
use crate::protocol::search::CommitSet;

/// How far the exchange with a peer over one space has come.
#[derive(Clone, Debug)]
pub struct ExchangeStatus {
    /// The replica's own number for the space.
    pub space: u64,
    /// Whether commits can still flow.
    pub is_active: bool,
    /// Whether neither side is known to lack a commit of the other's.
    pub is_in_step: bool,
    /// Our numbers for the commits that the peer has stored, once that is known.
    pub held: Option<CommitSet>,
    /// How many commits the peer has spoken of that have not arrived.
    pub missing: u64,
    /// Why the exchange failed, if it did.
    pub error: Option<Error>,
}

impl Exchange {
    /// Whether the peer has yet to say if it agrees.
    pub fn is_offered(&self) -> bool {
        self.peer_heads.is_none() && self.end.is_none()
    }

    /// Whether the two sides have agreed to sync the space, even if that has failed since.
    pub fn is_agreed(&self) -> bool {
        self.peer_heads.is_some() && matches!(self.end, None | Some(End::Failed(_)))
    }

    /// Whether both sides have stored all that the other held at the start.
    pub fn has_succeeded(&self) -> bool {
        self.end.is_none() && self.has_received_all && self.outflow.is_done()
    }

    /// Whether the exchange has nothing more to send or to take.
    pub fn is_over(&self, context: &Context) -> bool {
        self.end.is_some() || (!context.is_live && self.has_succeeded())
    }

    /// The space, if the peer would not take this device's offer of it.
    pub fn declined(&self) -> Option<Digest> {
        matches!(self.end, Some(End::Declined)).then_some(self.space)
    }

    pub fn failure(&self) -> Option<&Error> {
        match &self.end {
            Some(End::Failed(error)) => Some(error),
            _ => None,
        }
    }

    /// Whether the space, whose `history` is now this, calls for a new round.
    pub fn is_stale(&self, context: &Context, history: Option<&History>) -> bool {
        let history = match history {
            Some(history) if Some(history.space_number()) == self.space_number => history,
            // The replica has dropped or joined the space since.
            _ => return true,
        };
        match self.end {
            None => self.peer_was_member() && !context.peer_is_member(history),
            Some(End::Barred) => context.peer_is_member(history),
            // The grant that the peer found missing may have arrived here since.
            Some(End::Declined) => history
                .roster()
                .latest_commits()
                .any(|commit| commit >= self.commits_at_start()),
            // The session tries a failed space again after a wait, and not at each change.
            Some(End::Failed(_)) => false,
        }
    }

    /// Whether this exchange has taken the peer for a member at some point.
    pub(super) fn peer_was_member(&self) -> bool {
        self.is_admitted || self.outflow.has_started()
    }

    /// `None` unless the space has been agreed on, and the replica holds it.
    pub fn status(&self) -> Option<ExchangeStatus> {
        if !self.is_agreed() {
            return None;
        }
        let announced = self.inflow.as_ref().map_or(0, |inflow| inflow.commits_left);
        // Before the peer's announcement, its heads are all that is known to be missing.
        let missing = announced.max(self.heads_lacking);
        Some(ExchangeStatus {
            space: self.space_number?,
            is_active: self.end.is_none(),
            is_in_step: self.has_succeeded() && missing == 0,
            held: self.outflow.held().cloned(),
            missing,
            error: self.failure().cloned(),
        })
    }
}
