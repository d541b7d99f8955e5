//! The exchange over one space: from the offer until each side has stored the other's commits, and
//! in a live session, on from there.
//!
//! A replica's heads stand for its whole history. If the two sides' heads are equal, the exchange
//! is over at once. A side that holds all the other's heads knows exactly what to send. Any other
//! has to ask (`search`). The two directions are independent, and run at the same time.
//!
//! # An example
//!
//! Ann and Bob were in step up to the commit `c`, and have both written since. Ann dials.
//!
//! ```text
//!   Ann holds   ... ── c ── a1              Bob holds   ... ── c ── b1 ── b2
//!
//!   flight
//!   1   Ann ─▶ Bob   Offer     my heads are [a1]
//!                    Probe     do you hold a1, c, ...?
//!                    Ready     I have no more offers
//!   2   Ann ◀─ Bob   Accept    my heads are [b2]
//!                    Probe     do you hold b2, b1, c, ...?
//!                    Have      no, yes, ...
//!                    Ready     I have no offers
//!   3   Ann ─▶ Bob   Have      no, no, yes, ...
//!                    Sending   1 commit
//!                    Commits   a1
//!   4   Ann ◀─ Bob   Sending   2 commits
//!                    Stored    your page is durable
//!                    Commits   b1, b2
//!   5   Ann ─▶ Bob   Stored    your page is durable
//! ```
//!
//! 1. Ann cannot know yet whether she will have to search. She sends her first probe beside the
//!    offer anyway, since that saves a round trip if she does.
//! 2. Bob lacks `a1`, so Ann's heads do not tell him what she holds, and he searches too.
//! 3. Bob holds `c`, and so its whole past. That ends Ann's search, and she sends what is left.
//! 4. Bob does likewise. He has had the one commit that Ann announced, and checks that he now holds
//!    the head that she named.
//! 5. Each has stored all that the other announced. Both now have the heads `[a1, b2]`.
//!
//! Had Ann written nothing, Bob would have held her head, and sent `b1` and `b2` in flight 2.
//!
//! # Limits
//!
//! Commits go only to a peer that is a member by this replica's roster, and that is checked again
//! before every page. A fault ends the exchange over this space, and no other. Whatever was stored
//! before then stays, so the next exchange has less to do.
//!
//! This file has the state and hands out the messages. `send` and `receive` have one direction
//! each, and `status` answers questions about how far the exchange has come.

mod receive;
mod send;
mod status;

use pomodb::replication::{self, History};
use pomodb_core::model::{Digest, Wrap};
use pomodb_core::{Error, ErrorKind, Result};
pub use status::ExchangeStatus;

use super::context::Context;
use super::errors::{error_from_peer, message_for_peer, violation};
use super::message::{Heads, MOST_KEYS, Message};
use super::outflow::Outflow;
use super::refusal::{Proof, take_notice};
use super::search::{MOST_PROBED, commits_up_to};

/// What the peer has announced that it will send.
#[derive(Debug, Default)]
struct Inflow {
    commits_left: u64,
    /// This device's keys, sent ahead of the commits that hold them, until they have been stored.
    keys: Vec<Wrap>,
}

/// Why an exchange has stopped short.
#[derive(Debug)]
enum End {
    /// The peer declined, or this device had no proof to show it.
    Declined,
    /// This side declined: the peer is no member, whatever its proof said.
    Barred,
    Failed(Error),
}

/// What this replica makes of the heads that the peer named.
enum PeerHeads {
    /// The peer had too many to list, or has not named any yet.
    Unlisted,
    /// They are all held here, under these numbers.
    AllHeld(Vec<u64>),
    /// This is the first that is not held here.
    Lacking(Digest),
}

/// This side of the exchange over one space.
#[derive(Debug)]
pub struct Exchange {
    space: Digest,
    /// The name to give the space if this replica is joining it.
    name: String,
    /// The replica's own number for the space, once it holds it.
    space_number: Option<u64>,
    /// The numbers of our heads when the exchange began. Only a live session sends later commits.
    start_heads: Vec<u64>,
    /// Those heads, as the peer is told them.
    our_heads: Heads,
    /// Set once the peer has offered or accepted.
    peer_heads: Option<Heads>,
    /// How many of the peer's heads we lack. A hash of them counts as one.
    heads_lacking: u64,
    outflow: Outflow,
    /// Set once the peer has said how much it will send.
    inflow: Option<Inflow>,
    /// Whether all that the peer held at the start has arrived.
    has_received_all: bool,
    /// Whether the peer has been found to be a member, and not just to have a proof.
    is_admitted: bool,
    /// What the peer showed, if this replica did not know it as a member.
    proof: Option<Proof>,
    end: Option<End>,
}

impl Exchange {
    /// Without a `history`, the replica does not hold the space yet.
    pub fn new(space: Digest, name: &str, history: Option<&History>) -> Exchange {
        let heads = || history.into_iter().flat_map(History::heads);
        Exchange {
            space,
            name: name.to_owned(),
            space_number: history.map(History::space_number),
            start_heads: heads().map(|(number, _)| number).collect(),
            our_heads: Heads::of(heads().map(|(_, digest)| digest)),
            peer_heads: None,
            heads_lacking: 0,
            outflow: Outflow::new(space),
            inflow: None,
            has_received_all: false,
            is_admitted: false,
            proof: None,
            end: None,
        }
    }

    pub fn on_strength_of(mut self, proof: Proof) -> Exchange {
        self.proof = Some(proof);
        self
    }

    /// Opens the exchange by offering the space to the peer.
    pub fn offer(&mut self, context: &mut Context, history: Option<&History>) {
        context.send(Message::Offer(self.space, self.our_heads.clone()));
        // A first probe beside the offer saves a round trip when both sides are ahead. With too
        // many heads to list it would be large, and wasted whenever the two are in step.
        if let Some(history) = history
            && self.our_heads.listed().is_some()
            && context.peer_is_member(history)
        {
            let searched = self.outflow.search(context, history, &self.start_heads);
            self.end_on_error(context, searched);
        }
    }

    /// Opens the exchange by taking up the peer's offer.
    pub fn accept(&mut self, context: &mut Context, peer_heads: Heads) {
        context.send(Message::Accept(self.space, self.our_heads.clone()));
        let planned = self.on_heads(context, peer_heads);
        self.end_on_error(context, planned);
    }

    /// Takes a message about this space. Those that come after the end are dropped, since the peer
    /// may have sent them before it knew.
    pub fn handle(&mut self, context: &mut Context, message: Message) {
        if self.is_over(context) {
            return;
        }
        let handled = self.try_handle(context, message);
        self.end_on_error(context, handled);
    }

    fn try_handle(&mut self, context: &mut Context, message: Message) -> Result<()> {
        let awaits_answer = self.peer_heads.is_none();
        match message {
            Message::Decline(_) => {
                self.end = Some(End::Declined);
                Ok(())
            }
            Message::Notice(_, blocks) => {
                take_notice(context, self.space, blocks)?;
                self.end = Some(End::Declined);
                Ok(())
            }
            Message::Fail(_, uri, text) => {
                self.end = Some(End::Failed(error_from_peer(&uri, &text)));
                Ok(())
            }

            Message::Accept(_, heads) if awaits_answer => self.on_heads(context, heads),
            Message::Unknown(_) if awaits_answer => self.on_unknown(context),
            _ if awaits_answer => Err(violation("it went on without accepting the offer")),

            // The peer is sending.
            Message::Probe(_, commits) if commits.len() <= MOST_PROBED => {
                self.on_probe(context, &commits)
            }
            Message::Sending(_, count, keys) if keys.len() <= MOST_KEYS => {
                self.on_sending(context, count, keys)
            }
            Message::Commits(_, blocks) => self.on_commits(context, blocks),

            // The peer is answering what this side sent.
            Message::Have(_, bits) => {
                let history = self.history(context)?;
                self.outflow.on_have(context, &history, &bits)
            }
            Message::Stored(_, repeats) => self.outflow.on_stored(context, &repeats),

            _ => Err(violation("a message came out of turn, or is over a limit")),
        }
    }

    fn on_heads(&mut self, context: &mut Context, peer_heads: Heads) -> Result<()> {
        let is_in_step = peer_heads == self.our_heads && self.space_number.is_some();
        if is_in_step {
            // The peer sees the same, so neither side announces anything.
            self.heads_lacking = 0;
            self.outflow.start_in_step(self.commits_at_start());
            self.inflow = Some(Inflow::default());
            self.has_received_all = true;
        } else {
            // Until they have been looked up, they all count as lacking.
            self.heads_lacking = peer_heads.listed().map_or(1, |heads| heads.len() as u64);
        }
        self.peer_heads = Some(peer_heads);
        self.plan_sending(context)
    }

    /// Looks up the heads that the peer listed, and notes how many are lacking.
    fn look_up_peer_heads(&mut self, history: &History) -> Result<PeerHeads> {
        let Some(heads) = self.peer_heads.as_ref().and_then(Heads::listed) else {
            return Ok(PeerHeads::Unlisted);
        };
        let mut held = Vec::new();
        let mut lacking = Vec::new();
        for &head in heads {
            match history.number_of(head)? {
                Some(number) => held.push(number),
                None => lacking.push(head),
            }
        }
        self.heads_lacking = lacking.len() as u64;
        Ok(match lacking.first() {
            Some(&head) => PeerHeads::Lacking(head),
            None => PeerHeads::AllHeld(held),
        })
    }

    /// The space as it is now. It is read anew at each step, since others write to it meanwhile.
    fn history(&self, context: &Context) -> Result<History> {
        if let Some(space) = replication::find_space(&context.local.replica, self.space) {
            let history = History::of(&space)?;
            // A space that was dropped and joined again numbers its commits differently.
            let number = history.space_number();
            if self.space_number.is_none_or(|known| known == number) {
                return Ok(history);
            }
        }
        let message = format!("this replica no longer holds the space {}", self.space);
        Err(ErrorKind::NotFound.error(message))
    }

    fn commits_at_start(&self) -> u64 {
        commits_up_to(&self.start_heads)
    }

    /// Ends the exchange because the peer is no member.
    fn bar(&mut self, context: &mut Context) -> Result<()> {
        self.end = Some(End::Barred);
        match &self.proof {
            Some(proof) => proof.refuse(context, &self.name, &self.history(context)?),
            None => {
                context.send(Message::Decline(self.space));
                Ok(())
            }
        }
    }

    /// Ends the exchange if `outcome` is an error, and tells the peer why.
    fn end_on_error(&mut self, context: &mut Context, outcome: Result<()>) {
        let Err(error) = outcome else { return };
        let uri = error.uri().to_owned();
        context.send(Message::Fail(self.space, uri, message_for_peer(&error)));
        self.end = Some(End::Failed(error));
    }
}
