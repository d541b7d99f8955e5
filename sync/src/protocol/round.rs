//! Agreeing on the spaces that two devices share, and an exchange for each.
//!
//! A device mentions a space only to a peer that it knows as a member. It answers a stranger's offer
//! the same way whether or not it holds the space, so a stranger learns nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::time::Duration;

use pomodb::replication::{
    History, Secret, {self},
};
use pomodb_core::Result;
use pomodb_core::model::{Commit, Digest, Roster};
use serde_bytes::ByteBuf;

use super::context::Link;
use super::exchange::{Exchange, Standing};
use super::message::{Heads, Message, violation};

/// Bounds on what a peer can make a round hold.
pub const MOST_SPACES: usize = 16_384;
const MOST_PROOF_COMMITS: usize = 256;

#[derive(Debug, Default)]
pub struct Round {
    exchanges: BTreeMap<Digest, Exchange>,
    /// Offers that were answered with `Unknown`: their heads, until the proof or the refusal comes.
    strangers: BTreeMap<Digest, Option<Heads>>,
    has_offered: bool,
    peer_is_ready: bool,
    /// Exchanges that may have something to send, and the one that last did. They take turns.
    awake: BTreeSet<Digest>,
    last: Option<Digest>,
    timeouts: BTreeSet<(Duration, Digest)>,
    /// Exchanges whose standing may have changed.
    touched: BTreeSet<Digest>,
    /// Whether any space has been agreed on, and whether any has failed.
    pub has_agreed: bool,
    pub has_failed: bool,
}

impl Round {
    /// Offers every space of which the peer is a member, and that has not come up yet.
    pub fn offer_shared(&mut self, link: &mut Link) -> Result<()> {
        replication::refresh(&link.local.replica)?;
        for summary in replication::summaries(&link.local.replica) {
            if summary.roster.role(link.peer).is_some()
                && !self.has_come_up(summary.id)
                && let Some((_, history)) = link.held(summary.id)?
            {
                self.offer(link, summary.id, &summary.name, Some(&history));
            }
        }
        Ok(())
    }

    pub fn offer_to_join(
        &mut self,
        link: &mut Link,
        id: Digest,
        name: &str,
        secret: Option<Secret>,
    ) -> Result<()> {
        replication::check_joinable(&link.local.replica, name, id)?;
        secret
            .into_iter()
            .for_each(|secret| link.send(Message::Redeem(id, secret.to_vec().into())));
        let history = replication::find_space(&link.local.replica, id)
            .as_ref()
            .map(History::of)
            .transpose()?;
        self.offer(link, id, name, history.as_ref());
        Ok(())
    }

    fn offer(&mut self, link: &mut Link, id: Digest, name: &str, history: Option<&History>) {
        self.exchanges
            .insert(id, Exchange::new(id, name, history).offer(link, history));
    }

    pub fn end_offers(&mut self, link: &mut Link, wants_offers: bool) {
        self.has_offered = true;
        link.send(Message::Ready(wants_offers));
    }

    fn has_come_up(&self, id: Digest) -> bool {
        self.exchanges.contains_key(&id) || self.strangers.contains_key(&id)
    }

    pub fn handle(&mut self, link: &mut Link, message: Message) -> Result<()> {
        let space = message.space();
        match (message, space) {
            (Message::Ready(wants_offers), _) => self.on_ready(link, wants_offers)?,
            (Message::Redeem(id, secret), _) if !self.peer_is_ready => {
                // A space that is not chosen is as good as not held.
                let id = if link.held(id)?.is_some() {
                    id
                } else {
                    Digest([0; 32])
                };
                replication::redeem(&link.local.replica, id, &secret, link.peer)?;
            }
            (Message::Offer(id, heads), _) => self.on_offer(link, id, heads)?,
            (Message::Proof(id, chain), _) => self.on_proof(link, id, chain)?,
            (message, Some(id)) => {
                match (
                    self.exchanges.get_mut(&id),
                    self.strangers.get_mut(&id),
                    message,
                ) {
                    (Some(exchange), _, message) => exchange.handle(link, message),
                    // This one set out beside the offer, before our answer to that was known.
                    (None, Some(_), Message::Probe(..)) => {}
                    (None, Some(heads), Message::Decline(_) | Message::Fail(..)) => *heads = None,
                    _ => return Err(violation("it spoke of a space that was not agreed on")),
                }
            }
            (_, None) => return Err(violation("a message came out of turn")),
        }
        space.into_iter().for_each(|id| self.wake(id));
        Ok(())
    }

    fn wake(&mut self, id: Digest) {
        if let Some(exchange) = self.exchanges.get(&id) {
            self.has_agreed |= exchange.is_agreed();
            self.awake.insert(id);
        }
    }

    fn on_offer(&mut self, link: &mut Link, id: Digest, heads: Heads) -> Result<()> {
        if self.peer_is_ready || self.has_come_up(id) {
            return Err(violation("an offer came out of turn"));
        }
        if self.exchanges.len() + self.strangers.len() >= MOST_SPACES {
            return Err(violation("it offers too many spaces"));
        }
        match link.held(id)? {
            Some((space, history)) if link.peer_is_member(&history) => {
                self.exchanges.insert(
                    id,
                    Exchange::new(id, space.name(), Some(&history)).accept(link, heads),
                );
            }
            _ => {
                self.strangers.insert(id, Some(heads));
                link.send(Message::Unknown(id));
            }
        }
        Ok(())
    }

    fn on_proof(&mut self, link: &mut Link, id: Digest, chain: Vec<ByteBuf>) -> Result<()> {
        let heads = self
            .strangers
            .get_mut(&id)
            .and_then(Option::take)
            .ok_or_else(|| violation("a proof came unasked"))?;
        let chain = chain
            .into_iter()
            .take(MOST_PROOF_COMMITS)
            .map(|block| Commit::decode(block.into_vec()));
        // Checked before the space is looked for, so that the time taken tells nothing either.
        let chain = chain
            .collect::<Result<Vec<_>>>()
            .ok()
            .filter(|chain| Roster::check_proof(id, chain, link.peer));
        let is_hosted = |chain: &[Commit]| {
            link.local
                .hosting
                .as_ref()
                .is_some_and(|hosting| hosting.founders.contains(&chain[0].header.author))
                && link.local.chosen.includes(&id.to_string())
                && replication::find_space(&link.local.replica, id).is_none()
        };
        let exchange = match (
            &chain,
            if chain.is_some() {
                link.held(id)?
            } else {
                None
            },
        ) {
            (Some(chain), Some((space, history)))
                if history.roster().is_proof_plausible(chain, link.peer) =>
            {
                Exchange::new(id, space.name(), Some(&history))
            }
            // A hub knows nothing of a space but its ID, which therefore names it.
            (Some(chain), None) if is_hosted(chain) => Exchange::new(id, &id.to_string(), None),
            _ => {
                link.send(Message::Decline(id));
                return Ok(());
            }
        };
        self.exchanges.insert(id, exchange.accept(link, heads));
        Ok(())
    }

    fn on_ready(&mut self, link: &mut Link, wants_offers: bool) -> Result<()> {
        if std::mem::replace(&mut self.peer_is_ready, true) {
            return Err(violation("it ended its offers twice"));
        }
        if !self.has_offered {
            if wants_offers {
                self.offer_shared(link)?;
            }
            self.end_offers(link, false);
        }
        Ok(())
    }

    /// Whether both sides have made all their offers.
    pub fn is_ready(&self) -> bool {
        self.peer_is_ready
    }

    /// Whether every offer has been taken up or refused.
    pub fn is_agreed(&self) -> bool {
        self.peer_is_ready
            && self.strangers.values().all(Option::is_none)
            && !self.exchanges.values().any(Exchange::is_offered)
    }

    pub fn exchanges(&self) -> impl Iterator<Item = &Exchange> {
        self.exchanges.values()
    }

    /// Takes a change to a space of this replica, and says whether the spaces must be agreed on anew.
    pub fn on_change(&mut self, link: &Link, id: Digest) -> Result<bool> {
        let history = link.held(id)?.map(|(_, history)| history);
        self.wake(id);
        Ok(match self.exchanges.get(&id) {
            Some(exchange) => exchange.is_stale(link, history.as_ref()),
            None => history.is_some_and(|history| link.peer_is_member(&history)),
        })
    }

    /// Lets exchanges queue messages, until one has or none is left to.
    pub fn poll(&mut self, link: &mut Link) {
        while let Some(&(at, id)) = self.timeouts.first().filter(|(at, _)| *at <= link.now) {
            self.timeouts.remove(&(at, id));
            self.wake(id);
        }
        while link.outbox.is_empty() {
            let after = self.last.map_or(Bound::Unbounded, Bound::Excluded);
            let next = self
                .awake
                .range((after, Bound::Unbounded))
                .next()
                .or(self.awake.first());
            let Some(&id) = next else { return };
            let exchange = self
                .exchanges
                .get_mut(&id)
                .expect("only exchanges are woken");
            exchange.poll(link);
            if link.outbox.is_empty() {
                self.awake.remove(&id);
                self.timeouts.extend(
                    exchange
                        .timeout()
                        .filter(|at| *at > link.now)
                        .map(|at| (at, id)),
                );
            }
            self.has_failed |= exchange.failure().is_some();
            self.touched.insert(id);
            self.last = Some(id);
        }
    }

    pub fn timeout(&self) -> Option<Duration> {
        self.timeouts.first().map(|(at, _)| *at)
    }

    /// The standings that may have changed since this was last called.
    pub fn take_standings(&mut self) -> Vec<Standing> {
        let touched = std::mem::take(&mut self.touched);
        touched
            .union(&self.awake)
            .filter_map(|id| self.exchanges[id].standing())
            .collect()
    }
}
