//! The sending half of an exchange: whether the peer may have commits, and how to find out which it
//! lacks. The [`Outflow`] then sends them.

use std::time::Duration;

use pomodb_core::Result;

use super::{End, Exchange, PeerHeads};
use crate::protocol::context::Context;
use crate::protocol::message::Message;
use crate::protocol::outflow::Outflow;
use crate::protocol::refusal::Proof;
use crate::protocol::search::Search;

impl Exchange {
    /// The peer does not know this device as a member, so it is shown the chain of grants.
    pub(super) fn on_unknown(&mut self, context: &mut Context) -> Result<()> {
        // The peer has dropped the probe that came with the offer, so that search is abandoned.
        self.outflow = Outflow::new(self.space);

        let mut chain = Vec::new();
        if self.space_number.is_some() {
            chain = Proof::own_blocks(&self.history(context)?, context.local.replica.device())?;
        }
        if chain.is_empty() {
            self.end = Some(End::Declined);
            context.send(Message::Decline(self.space));
        } else {
            context.send(Message::Proof(self.space, chain));
        }
        Ok(())
    }

    /// Works out what to send, as far as is possible with what is known now.
    ///
    /// This runs when the peer's heads arrive, and again once all its commits have. By then the
    /// replica may hold a space, a head or a grant that it lacked the first time.
    pub(super) fn plan_sending(&mut self, context: &mut Context) -> Result<()> {
        let is_joining = self.space_number.is_none() && !self.has_received_all;
        if self.outflow.has_started() || is_joining {
            return Ok(());
        }
        let history = self.history(context)?;
        let peer_heads = self.look_up_peer_heads(&history)?;

        if !context.peer_is_member(&history) {
            // A proof lets a device hand over commits. It gets some only if those make it a member.
            if self.has_received_all {
                self.bar(context)?;
            }
            return Ok(());
        }
        self.is_admitted = true;

        if let PeerHeads::AllHeld(peer_heads) = peer_heads {
            let missing = Search::exact(&history, &self.start_heads, &peer_heads)?;
            let commits = self.commits_at_start();
            self.outflow.start(context, &history, missing, commits);
        } else if !self.outflow.is_searching() {
            self.outflow.search(context, &history, &self.start_heads)?;
        }
        Ok(())
    }

    /// When [`poll`](Exchange::poll) next has something to do by itself.
    pub fn timeout(&self) -> Option<Duration> {
        if self.end.is_some() {
            return None;
        }
        self.outflow.timeout()
    }

    /// Queues the next page or probe, if there is one.
    pub fn poll(&mut self, context: &mut Context) {
        if self.is_over(context) || !self.outflow.has_started() {
            return;
        }
        let polled = self.try_poll(context);
        self.end_on_error(context, polled);
    }

    fn try_poll(&mut self, context: &mut Context) -> Result<()> {
        let history = self.history(context)?;
        if context.peer_is_member(&history) {
            return self.outflow.poll(context, &history);
        }
        // The peer has been revoked. A live session will begin a new round for that, but a single
        // sync would wait for pages that never come.
        if !context.is_live {
            self.bar(context)?;
        }
        Ok(())
    }
}
