//! One sync between two devices: which spaces they share, and an exchange for each.
//!
//! A device mentions a space only to a peer that it knows as a member. It answers a stranger's offer
//! the same way whether or not it holds the space, so a stranger learns nothing.

use std::collections::{BTreeMap, VecDeque};

use pomodb::replication::{self, History};
use pomodb::{Replica, Space};
use pomodb_core::model::{Commit, DeviceId, Digest, Roster};
use pomodb_core::{Error, Kind, Result};
use serde_bytes::ByteBuf;

use super::exchange::{Exchange, Link};
use super::message::{Heads, Message, violation};
use crate::Report;

/// Bounds on what a peer can make a session hold.
const MOST_SPACES: usize = 65_536;
const MOST_PROOF_COMMITS: usize = 256;
const MOST_QUEUED_MESSAGES: usize = 4 * MOST_SPACES;
const MOST_ABORT_CHARACTERS: usize = 400;

/// What the initiator of a session wants.
#[derive(Clone, Debug)]
pub enum Goal {
    /// To sync every space that both devices hold and belong to.
    Sync,
    /// To fetch the space with this ID, and hold it under this name.
    Join(Digest, String),
}

/// One side of a sync with a peer whose identity the transport has proven.
#[derive(Debug)]
pub struct Session {
    link: Link,
    /// `None` for the responder.
    goal: Option<Goal>,
    exchanges: BTreeMap<Digest, Exchange>,
    /// Offers that were answered with `Unknown`: their heads, until the proof or the refusal comes.
    strangers: BTreeMap<Digest, Option<Heads>>,
    peer_is_ready: bool,
    failure: Option<Error>,
}

impl Session {
    /// The side that was dialled.
    pub fn respond(replica: Replica, peer: DeviceId) -> Session {
        let link = Link { replica, peer, report: Report::default(), outbox: VecDeque::new(), flight: 1 };
        Session {
            link,
            goal: None,
            exchanges: BTreeMap::new(),
            strangers: BTreeMap::new(),
            peer_is_ready: false,
            failure: None,
        }
    }

    /// The side that dialled, and speaks first.
    pub fn initiate(replica: Replica, peer: DeviceId, goal: Goal) -> Session {
        let mut session = Session { goal: Some(goal.clone()), ..Session::respond(replica, peer) };
        let opened = match &goal {
            Goal::Sync => session.offer_shared(),
            Goal::Join(space, name) => session.offer_to_join(*space, name),
        };
        session.link.send(Message::Ready(matches!(goal, Goal::Sync)));
        session.note(opened);
        session
    }

    fn offer_shared(&mut self) -> Result<()> {
        for space in self.link.replica.spaces() {
            let (id, history) = (replication::space_id(&space), History::of(&space)?);
            if history.roster().role(self.link.peer).is_some() && !self.exchanges.contains_key(&id) {
                self.exchanges.insert(id, Exchange::offer(&mut self.link, id, space.name(), Some(&history))?);
            }
        }
        Ok(())
    }

    fn offer_to_join(&mut self, id: Digest, name: &str) -> Result<()> {
        replication::check_joinable(&self.link.replica, name, id)?;
        let history =
            replication::find_space(&self.link.replica, id).as_ref().map(History::of).transpose()?;
        self.exchanges.insert(id, Exchange::offer(&mut self.link, id, name, history.as_ref())?);
        Ok(())
    }

    /// Takes a message from the peer. A fault ends the session: see [`Session::outcome`].
    pub fn handle_message(&mut self, bytes: &[u8]) {
        if self.failure.is_some() {
            return;
        }
        self.link.report.bytes_received += bytes.len() as u64;
        let handled = Message::decode(bytes).and_then(|(flight, message)| {
            self.link.report.round_trips = self.link.report.round_trips.max(u64::from(flight / 2));
            self.link.flight = flight.saturating_add(1);
            self.handle(message)
        });
        self.note(handled);
    }

    fn handle(&mut self, message: Message) -> Result<()> {
        if self.link.outbox.len() > MOST_QUEUED_MESSAGES
            || self.exchanges.len() + self.strangers.len() > MOST_SPACES
        {
            return Err(violation("it asks for more than it reads, or offers too many spaces"));
        }
        let space = match message {
            Message::Offer(space, heads) => return self.on_offer(space, heads),
            Message::Proof(space, chain) => return self.on_proof(space, chain),
            Message::Ready(wants_offers) => return self.on_ready(wants_offers),
            Message::Abort(uri, text) => {
                let told: String = format!("{uri}: {text}")
                    .chars()
                    .filter(|letter| !letter.is_control())
                    .take(MOST_ABORT_CHARACTERS)
                    .collect();
                return Err(Kind::Peer.error(format!("the peer ended the sync with {told}")));
            }
            Message::Accept(space, _)
            | Message::Unknown(space)
            | Message::Decline(space)
            | Message::Probe(space, _)
            | Message::Have(space, _)
            | Message::Sending(space, ..)
            | Message::Commits(space, _)
            | Message::Stored(space) => space,
        };
        match (self.exchanges.get_mut(&space), self.strangers.get_mut(&space), message) {
            (Some(exchange), _, message) => exchange.handle(&mut self.link, message),
            // This one set out beside the offer, before our answer to that was known.
            (None, Some(_), Message::Probe(..)) => Ok(()),
            (None, Some(heads), Message::Decline(_)) => {
                *heads = None;
                Ok(())
            }
            _ => Err(violation("it spoke of a space that was not agreed on")),
        }
    }

    fn on_offer(&mut self, id: Digest, heads: Heads) -> Result<()> {
        if self.peer_is_ready || self.exchanges.contains_key(&id) || self.strangers.contains_key(&id) {
            return Err(violation("an offer came out of turn"));
        }
        match self.held(id)? {
            Some((space, history)) if history.roster().role(self.link.peer).is_some() => {
                self.accept(&space, &history, heads)
            }
            _ => {
                self.strangers.insert(id, Some(heads));
                self.link.send(Message::Unknown(id));
                Ok(())
            }
        }
    }

    fn on_proof(&mut self, id: Digest, chain: Vec<ByteBuf>) -> Result<()> {
        let heads = self
            .strangers
            .get_mut(&id)
            .and_then(Option::take)
            .ok_or_else(|| violation("a proof came unasked"))?;
        let chain = chain.into_iter().take(MOST_PROOF_COMMITS).map(|block| Commit::decode(block.into_vec()));
        // Checked before the space is looked for, so that the time taken tells nothing either.
        let proven = chain
            .collect::<Result<Vec<_>>>()
            .is_ok_and(|chain| Roster::check_proof(id, &chain, self.link.peer));
        match if proven { self.held(id)? } else { None } {
            Some((space, history)) => self.accept(&space, &history, heads),
            None => {
                self.link.send(Message::Decline(id));
                Ok(())
            }
        }
    }

    fn on_ready(&mut self, wants_offers: bool) -> Result<()> {
        if std::mem::replace(&mut self.peer_is_ready, true) {
            return Err(violation("it ended its offers twice"));
        }
        if self.goal.is_none() {
            if wants_offers {
                self.offer_shared()?;
            }
            self.link.send(Message::Ready(false));
        }
        Ok(())
    }

    fn held(&self, id: Digest) -> Result<Option<(Space, History)>> {
        replication::find_space(&self.link.replica, id)
            .map(|space| History::of(&space).map(|history| (space, history)))
            .transpose()
    }

    fn accept(&mut self, space: &Space, history: &History, heads: Heads) -> Result<()> {
        let id = replication::space_id(space);
        self.exchanges.insert(id, Exchange::accept(&mut self.link, id, space.name(), history, heads)?);
        Ok(())
    }

    /// Ends the session if `outcome` is an error, and tells the peer why.
    fn note(&mut self, outcome: Result<()>) {
        let Err(error) = outcome else { return };
        // Acknowledgements of what is stored stay true. Nothing else is worth sending now.
        self.link.outbox.retain(|(_, message)| matches!(message, Message::Stored(_)));
        if !Kind::Peer.matches(&error) {
            let text = if error.is("error://sync") { error.message() } else { "a fault on its own side" };
            self.link.send(Message::Abort(error.uri().to_owned(), text.to_owned()));
        }
        self.failure = Some(error);
    }

    /// The next message to send, if there is one now.
    pub fn poll_message(&mut self) -> Option<Vec<u8>> {
        if self.link.outbox.is_empty() && self.failure.is_none() {
            let page =
                self.exchanges.values_mut().find_map(|exchange| exchange.next_page(&self.link).transpose());
            let queued = page.transpose().map(|page| self.link.outbox.extend(page));
            self.note(queued);
        }
        let (flight, message) = self.link.outbox.pop_front()?;
        let bytes = message.encode(flight);
        self.link.report.bytes_sent += bytes.len() as u64;
        Some(bytes)
    }

    /// What has been done so far.
    pub fn report(&self) -> Report {
        self.link.report
    }

    /// How the session ended, once it has and its last message has been taken.
    pub fn outcome(&self) -> Option<Result<Report>> {
        self.verdict().filter(|_| self.link.outbox.is_empty())
    }

    /// How the session ends, if that is settled, even though messages may still be waiting.
    pub fn verdict(&self) -> Option<Result<Report>> {
        if let Some(failure) = &self.failure {
            return Some(Err(failure.clone()));
        }
        if !self.peer_is_ready
            || self.strangers.values().any(Option::is_some)
            || !self.exchanges.values().all(Exchange::is_over)
        {
            return None;
        }
        let (device, peer) = (self.link.replica.device(), self.link.peer);
        Some(match &self.goal {
            Some(Goal::Sync) if !self.exchanges.values().any(Exchange::has_succeeded) => Err(Kind::NotMember.error(format!(
                "this device shares no space with {peer}; an admin runs `pomo grant {device}`, and this device `pomo join`"
            ))),
            Some(Goal::Join(space, _)) if !self.exchanges[space].has_succeeded() => Err(Kind::NotMember.error(format!(
                "{peer} does not hold the space {space}, or has not seen a grant for this device; an admin runs `pomo grant {device}`"
            ))),
            _ => Ok(self.link.report),
        })
    }
}
