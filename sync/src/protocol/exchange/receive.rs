//! The receiving half of an exchange: answering the peer's probes, and storing its pages.
//!
//! The store checks each commit. What is checked here is that the peer keeps its word: a single
//! sync sends no more than it announced, and the heads that it named arrive in the end.

use pomodb::replication;
use pomodb_core::Result;
use pomodb_core::model::{Digest, Wrap};
use serde_bytes::ByteBuf;

use super::{Exchange, Inflow, PeerHeads};
use crate::protocol::context::Context;
use crate::protocol::errors::violation;
use crate::protocol::message::{Message, pack_bits};

impl Exchange {
    pub(super) fn on_probe(&mut self, context: &mut Context, commits: &[Digest]) -> Result<()> {
        // A replica that is joining the space holds none of them.
        let mut numbers = vec![None; commits.len()];
        if self.space_number.is_some() {
            let history = self.history(context)?;
            for (number, commit) in numbers.iter_mut().zip(commits) {
                *number = history.number_of(*commit)?;
            }
        }
        // The peer asks only about commits that it holds, which shortens this side's own search.
        for &number in numbers.iter().flatten() {
            self.outflow.mark_held(number);
        }
        let bits = pack_bits(numbers.iter().map(Option::is_some));
        context.send(Message::Have(self.space, bits.into()));
        Ok(())
    }

    pub(super) fn on_sending(
        &mut self,
        context: &mut Context,
        count: u64,
        keys: Vec<Wrap>,
    ) -> Result<()> {
        match &mut self.inflow {
            // A later announcement only corrects the count.
            Some(inflow) => inflow.commits_left = count,
            None => {
                context.expect_commits(count);
                self.inflow = Some(Inflow {
                    commits_left: count,
                    keys,
                });
            }
        }
        self.finish_receiving_if_complete(context)
    }

    /// Stores a page durably, and then acknowledges it.
    pub(super) fn on_commits(&mut self, context: &mut Context, blocks: Vec<ByteBuf>) -> Result<()> {
        if self.must_refuse_commits(context)? {
            return self.bar(context);
        }
        let void_before = self.void_commits(context)?;
        let count = blocks.len() as u64;
        let inflow = match &mut self.inflow {
            // A live session pushes commits without announcing them.
            Some(inflow) if count > 0 && (context.is_live || count <= inflow.commits_left) => {
                inflow
            }
            _ => return Err(violation("it sent commits that it had not announced")),
        };

        let stored = replication::receive(
            &context.local.replica,
            self.space,
            &self.name,
            &inflow.keys,
            blocks.into_iter().map(ByteBuf::into_vec).collect(),
            context.local.hosting.as_deref(),
        )?;
        // The store keeps the keys with the first new commit, and so needs them only once.
        if stored.iter().any(|&(_, is_new)| is_new) {
            inflow.keys.clear();
        }
        inflow.commits_left = inflow.commits_left.saturating_sub(count);

        if self.space_number.is_none() {
            // The first page has added the space to the replica.
            self.space_number = Some(self.history(context)?.space_number());
        }
        // What came from the peer must not be sent back to it.
        for &(number, _) in &stored {
            self.outflow.mark_held(number);
        }
        context.report.commits_received += count;
        context.report.commits_voided += self.void_commits(context)?.saturating_sub(void_before);
        let repeats = repeat_bits(stored.iter().map(|&(_, is_new)| !is_new));
        context.send(Message::Stored(self.space, repeats.into()));
        self.finish_receiving_if_complete(context)
    }

    fn void_commits(&self, context: &Context) -> Result<u64> {
        match self.space_number {
            Some(_) => Ok(self.history(context)?.void_commits()),
            None => Ok(0),
        }
    }

    /// Whether the peer has been revoked since the exchange began, and cannot contest that.
    fn must_refuse_commits(&self, context: &Context) -> Result<bool> {
        if self.space_number.is_none() {
            return Ok(false);
        }
        let history = self.history(context)?;
        Ok(self.peer_was_member()
            && !context.peer_is_member(&history)
            && !history.roster().may_contest(context.peer))
    }

    fn finish_receiving_if_complete(&mut self, context: &mut Context) -> Result<()> {
        let is_complete = matches!(
            self.inflow,
            Some(Inflow {
                commits_left: 0,
                ..
            })
        );
        if self.has_received_all || !is_complete {
            return Ok(());
        }
        if let PeerHeads::Lacking(head) = self.look_up_peer_heads(&self.history(context)?)? {
            return Err(violation(&format!(
                "it withheld the commit {head}, which it named as a head"
            )));
        }
        self.has_received_all = true;
        self.heads_lacking = 0;
        self.plan_sending(context)
    }
}

/// The bits for a `Stored`. They end with the last repeat, so the usual page, with none, has none.
fn repeat_bits(are_repeats: impl ExactSizeIterator<Item = bool>) -> Vec<u8> {
    let mut bits = pack_bits(are_repeats);
    while bits.last() == Some(&0) {
        bits.pop();
    }
    bits
}
