//! Agreeing on the spaces that two devices share, and running an [`Exchange`] for each.
//!
//! The initiator offers every space in which it takes the peer for a member, or else the one that
//! it wants to join, and ends with `Ready`. The responder answers each offer, and if asked, offers
//! those of its own spaces that have not come up. Then it is `Ready` too.
//!
//! An offer from a device that the receiver does not know as a member takes a detour. Here Dan has
//! been granted a role, and Cat has not got that grant yet:
//!
//! ```text
//!   Dan ─▶ Cat   Offer
//!   Dan ◀─ Cat   Unknown              I do not hold that space, or you are no member of it
//!   Dan ─▶ Cat   Proof                the chain of grants from the founder to me
//!   Dan ◀─ Cat   Accept, Decline, or Notice if Dan has been revoked
//! ```
//!
//! A hub comes by a new space in the same way, if it hosts the founder at the start of the proof.
//!
//! Unless it is joining, a device mentions a space only to a peer that it knows as a member, or as
//! a former one (`refusal`). It answers a stranger's offer the same way whether or not it holds the
//! space, so a stranger learns nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::time::Duration;

use pomodb::replication::{self, History, Secret};
use pomodb_core::Result;
use pomodb_core::model::Digest;
use serde_bytes::ByteBuf;

use super::context::Context;
use super::errors::violation;
use super::exchange::{Exchange, ExchangeStatus};
use super::message::{Heads, Message};
use super::refusal::{Proof, notice_for_peer};

/// A bound on what a peer can make a round hold.
pub const MOST_SPACES: usize = 16_384;

/// An ID that no space has.
const NO_SPACE: Digest = Digest([0; 32]);

/// One agreement on the shared spaces, and the exchanges that follow from it.
#[derive(Debug, Default)]
pub struct Round {
    exchanges: BTreeMap<Digest, Exchange>,
    /// The peer's offers that were answered with `Unknown`. Each has its heads until the peer sends
    /// its proof or gives up. The entry stays after that, so that the offer cannot be repeated.
    unknown_offers: BTreeMap<Digest, Option<Heads>>,
    /// The spaces that were offered only to hand over a notice. Each has it until the peer answers.
    notices: BTreeMap<Digest, Option<Vec<ByteBuf>>>,
    /// Whether each side has sent its `Ready`.
    has_ended_offers: bool,
    peer_has_ended_offers: bool,
    /// The exchanges that may have something to send. Only these are polled, so that idle spaces
    /// cost nothing.
    awake: BTreeSet<Digest>,
    /// They take turns, so that a large space does not hold up the others.
    last_polled: Option<Digest>,
    /// When to wake which exchange, the soonest first.
    timeouts: BTreeSet<(Duration, Digest)>,
    /// The exchanges that have been polled since their status was last taken.
    touched: BTreeSet<Digest>,
    /// Whether any space has been agreed on.
    pub has_agreed: bool,
    /// Whether any exchange has failed.
    pub has_failed: bool,
}

/// Making offers.
impl Round {
    /// Offers every space of which the peer is a member, and that has not come up yet.
    pub fn offer_shared(&mut self, context: &mut Context) -> Result<()> {
        context.local.replica.refresh()?;
        for summary in replication::summaries(&context.local.replica) {
            if summary.roster.role(context.peer).is_some()
                && !self.has_come_up(summary.id)
                && let Some((_, history)) = context.chosen_space(summary.id)?
            {
                self.offer(context, summary.id, &summary.name, Some(&history));
            }
        }
        Ok(())
    }

    /// Offers every space from which the peer has been revoked, and that has not come up.
    fn offer_notices(&mut self, context: &mut Context) -> Result<()> {
        for summary in replication::summaries(&context.local.replica) {
            if summary.roster.exclusion(context.peer).is_some()
                && !self.has_come_up(summary.id)
                && let Some((_, history)) = context.chosen_space(summary.id)?
                && let Some(notice) = notice_for_peer(context, &summary.name, &history, None)?
            {
                context.send(Message::Offer(summary.id, Heads::List(Vec::new())));
                self.notices.insert(summary.id, Some(notice));
            }
        }
        Ok(())
    }

    /// Offers a space that the replica is to hold under `name`, after an invitation's `secret`.
    pub fn offer_to_join(
        &mut self,
        context: &mut Context,
        id: Digest,
        name: &str,
        secret: Option<Secret>,
    ) -> Result<()> {
        replication::check_joinable(&context.local.replica, name, id)?;
        if let Some(secret) = secret {
            context.send(Message::Redeem(id, secret.to_vec().into()));
        }
        // An earlier join that was cut short has left part of the space here.
        let space = replication::find_space(&context.local.replica, id);
        let history = space.as_ref().map(History::of).transpose()?;
        self.offer(context, id, name, history.as_ref());
        Ok(())
    }

    fn offer(&mut self, context: &mut Context, id: Digest, name: &str, history: Option<&History>) {
        let mut exchange = Exchange::new(id, name, history);
        exchange.offer(context, history);
        self.exchanges.insert(id, exchange);
    }

    /// Ends this side's offers, and asks for none in return.
    pub fn end_offers(&mut self, context: &mut Context) {
        self.has_ended_offers = true;
        context.send(Message::Ready(false));
    }

    /// Ends the initiator's offers, and asks the responder to make its own.
    pub fn invite_offers(&mut self, context: &mut Context) {
        self.has_ended_offers = true;
        context.send(Message::Ready(true));
    }

    fn has_come_up(&self, id: Digest) -> bool {
        self.exchanges.contains_key(&id) || self.unknown_offers.contains_key(&id)
    }
}

/// Taking messages.
impl Round {
    /// An error here ends the whole session. An exchange keeps its own errors to itself.
    pub fn handle(&mut self, context: &mut Context, message: Message) -> Result<()> {
        if let Message::Ready(wants_offers) = message {
            return self.on_ready(context, wants_offers);
        }
        let Some(id) = message.space() else {
            return Err(violation("a message came out of turn"));
        };
        match message {
            Message::Redeem(_, secret) if !self.peer_has_ended_offers => {
                redeem(context, id, &secret)?;
            }
            Message::Offer(_, heads) => self.on_offer(context, id, heads)?,
            Message::Proof(_, chain) => self.on_proof(context, id, chain)?,
            message => self.pass_to_exchange(context, id, message)?,
        }
        self.wake(id);
        Ok(())
    }

    fn pass_to_exchange(
        &mut self,
        context: &mut Context,
        id: Digest,
        message: Message,
    ) -> Result<()> {
        if let Some(exchange) = self.exchanges.get_mut(&id) {
            exchange.handle(context, message);
            return Ok(());
        }
        if let Some(notice) = self.notices.get_mut(&id) {
            match (notice.take(), message) {
                (Some(notice), Message::Unknown(_)) => context.send(Message::Proof(id, notice)),
                (Some(_), _) => context.send(Message::Decline(id)),
                (None, _) => {}
            }
            return Ok(());
        }
        match (self.unknown_offers.get_mut(&id), message) {
            // This probe set out beside the offer, before the peer knew our answer to that.
            (Some(_), Message::Probe(..)) => {}
            // The peer has no proof to show.
            (Some(heads), Message::Decline(_) | Message::Fail(..)) => *heads = None,
            _ => return Err(violation("it spoke of a space that was not agreed on")),
        }
        Ok(())
    }

    fn on_offer(&mut self, context: &mut Context, id: Digest, heads: Heads) -> Result<()> {
        if self.peer_has_ended_offers || self.has_come_up(id) {
            return Err(violation("an offer came out of turn"));
        }
        if self.exchanges.len() + self.unknown_offers.len() >= MOST_SPACES {
            return Err(violation("it offers too many spaces"));
        }
        match context.chosen_space(id)? {
            Some((space, history)) if context.peer_is_member(&history) => {
                let mut exchange = Exchange::new(id, space.name(), Some(&history));
                exchange.accept(context, heads);
                self.exchanges.insert(id, exchange);
            }
            _ => {
                self.unknown_offers.insert(id, Some(heads));
                context.send(Message::Unknown(id));
            }
        }
        Ok(())
    }

    fn on_proof(&mut self, context: &mut Context, id: Digest, blocks: Vec<ByteBuf>) -> Result<()> {
        let Some(heads) = self.unknown_offers.get_mut(&id).and_then(Option::take) else {
            return Err(violation("a proof came unasked"));
        };
        if let Some(mut exchange) = exchange_for_proof(context, id, blocks)? {
            exchange.accept(context, heads);
            self.exchanges.insert(id, exchange);
        }
        Ok(())
    }

    fn on_ready(&mut self, context: &mut Context, wants_offers: bool) -> Result<()> {
        if self.peer_has_ended_offers {
            return Err(violation("it ended its offers twice"));
        }
        self.peer_has_ended_offers = true;
        // The initiator's offers are all in, so it is the responder's turn.
        if !self.has_ended_offers {
            if wants_offers {
                self.offer_shared(context)?;
                self.offer_notices(context)?;
            }
            self.end_offers(context);
        }
        Ok(())
    }
}

/// Running the exchanges.
impl Round {
    /// Whether both sides have made all their offers.
    pub fn is_ready(&self) -> bool {
        // This side ends its own offers no later than when the peer's `Ready` arrives.
        self.peer_has_ended_offers
    }

    /// Whether every offer has been taken up or refused.
    pub fn is_agreed(&self) -> bool {
        self.is_ready()
            && self.unknown_offers.values().all(Option::is_none)
            && self.notices.values().all(Option::is_none)
            && !self.exchanges.values().any(Exchange::is_offered)
    }

    pub fn exchanges(&self) -> impl Iterator<Item = &Exchange> {
        self.exchanges.values()
    }

    /// Takes a change to a space of this replica, and says whether it calls for a new round.
    pub fn on_change(&mut self, context: &Context, id: Digest) -> Result<bool> {
        let history = context.chosen_space(id)?.map(|(_, history)| history);
        self.wake(id);
        Ok(match self.exchanges.get(&id) {
            Some(exchange) => exchange.is_stale(context, history.as_ref()),
            // The two devices may have come to share it.
            None => history.is_some_and(|history| context.peer_is_member(&history)),
        })
    }

    fn wake(&mut self, id: Digest) {
        if let Some(exchange) = self.exchanges.get(&id) {
            self.has_agreed |= exchange.is_agreed();
            self.awake.insert(id);
        }
    }

    /// Lets the exchanges take turns, until one has queued a message or none is awake.
    pub fn poll(&mut self, context: &mut Context) {
        while let Some(&(at, id)) = self.timeouts.first()
            && at <= context.now
        {
            self.timeouts.pop_first();
            self.wake(id);
        }
        // Stopping at the first message means that pages are read only as fast as they are sent.
        while context.outbox.is_empty()
            && let Some(id) = self.next_awake()
        {
            self.poll_exchange(context, id);
        }
    }

    /// The first exchange that is awake after the one polled last, going round.
    fn next_awake(&self) -> Option<Digest> {
        let after = self.last_polled.map_or(Bound::Unbounded, Bound::Excluded);
        let later = self.awake.range((after, Bound::Unbounded)).next();
        later.or(self.awake.first()).copied()
    }

    fn poll_exchange(&mut self, context: &mut Context, id: Digest) {
        let exchange = self
            .exchanges
            .get_mut(&id)
            .expect("only exchanges are woken");
        exchange.poll(context);
        if context.outbox.is_empty() {
            // It had nothing to send, so it sleeps until a message, a change or its timeout.
            self.awake.remove(&id);
            if let Some(at) = exchange.timeout()
                && at > context.now
            {
                self.timeouts.insert((at, id));
            }
        }
        self.has_failed |= exchange.failure().is_some();
        self.touched.insert(id);
        self.last_polled = Some(id);
    }

    /// When [`poll`](Round::poll) next has something to do by itself.
    pub fn timeout(&self) -> Option<Duration> {
        self.timeouts.first().map(|(at, _)| *at)
    }

    /// The statuses that may have changed since this was last called.
    pub fn take_statuses(&mut self) -> Vec<ExchangeStatus> {
        let touched = std::mem::take(&mut self.touched);
        touched
            .union(&self.awake)
            .filter_map(|id| self.exchanges[id].status())
            .collect()
    }
}

/// Grants the peer the role that its invitation holds, so that the offer which follows is accepted.
fn redeem(context: &Context, id: Digest, secret: &[u8]) -> Result<()> {
    // A space that is not chosen must get the same refusal as one that is not held.
    let id = match context.chosen_space(id)? {
        Some(_) => id,
        None => NO_SPACE,
    };
    replication::redeem(&context.local.replica, id, secret, context.peer)
}

/// The exchange that the peer's proof entitles it to. If there is none, the peer is told so.
fn exchange_for_proof(
    context: &mut Context,
    id: Digest,
    blocks: Vec<ByteBuf>,
) -> Result<Option<Exchange>> {
    // The proof is checked before the space is looked for, so that the time taken does not tell a
    // stranger whether the space is held.
    let Some(proof) = Proof::check(context, id, blocks)? else {
        context.send(Message::Decline(id));
        return Ok(None);
    };
    let exchange = match context.chosen_space(id)? {
        Some((space, history)) if history.roster().is_proof_plausible(&proof.0, context.peer) => {
            Exchange::new(id, space.name(), Some(&history))
        }
        Some((space, history)) => {
            proof.refuse(context, space.name(), &history)?;
            return Ok(None);
        }
        // A hub knows nothing of a space but its ID, which therefore names it.
        None if would_host(context, id, &proof) => Exchange::new(id, &id.to_string(), None),
        None => {
            context.send(Message::Decline(id));
            return Ok(None);
        }
    };
    Ok(Some(exchange.on_strength_of(proof)))
}

/// Whether this device is a hub that would take on this space, which is new to it.
fn would_host(context: &Context, id: Digest, proof: &Proof) -> bool {
    let local = &context.local;
    let Some(hosting) = &local.hosting else {
        return false;
    };
    hosting.would_host(&proof.0, context.peer)
        && local.chosen.includes(&id.to_string())
        && replication::find_space(&local.replica, id).is_none()
}
