//! One side of a conversation between two devices.
//!
//! A single sync is one *round*. A live session starts a new round whenever the shared spaces change,
//! or to try a failed space again. Only the side that dialled begins one, and it then ignores all that
//! it hears until the other side echoes the beginning. So no message of one round reaches the next.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use pomodb::replication::{
    Secret, {self},
};
use pomodb::{Cid, Replica};
use pomodb_core::model::{DeviceId, Digest};
use pomodb_core::{Error, ErrorKind, Result};

use super::context::{Link, Local};
use super::exchange::{Exchange, Standing};
use super::message::{MESSAGE_BYTES, Message, excuse, told, violation};
use super::round::{MOST_SPACES, Round};
use crate::Report;

const MOST_QUEUED_MESSAGES: usize = 4 * MOST_SPACES;
/// The longest message from a peer that shares no space yet.
const STRANGER_MESSAGE_BYTES: usize = 1024 * 1024;
/// The wait before a failed space is tried again doubles from the first to the longest.
const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_secs(300);

/// What the initiator of a session wants.
#[derive(Clone, Debug)]
pub enum Goal {
    /// To sync every space that both devices hold and belong to.
    Sync,
    /// The same, and then to keep them in step.
    Follow,
    /// To fetch the space with this ID, and hold it under this name, perhaps by an invitation.
    Join(Digest, String, Option<Secret>),
}

impl Goal {
    /// Refuses before any dial what could not be joined anyway, so that no ticket is spent on it.
    pub fn join(replica: &Replica, name: &str, id: &Cid, secret: Option<Secret>) -> Result<Goal> {
        let space = Digest::from_cid(id.as_bytes()).ok_or_else(|| {
            ErrorKind::InvalidName.error(format!("{id} is not the ID of a space"))
        })?;
        replication::check_joinable(replica, name, space)
            .map(|()| Goal::Join(space, name.to_owned(), secret))
    }
}

/// One side of a sync with a peer whose identity the transport has proven.
#[derive(Debug)]
pub struct Session {
    link: Link,
    /// `None` for the responder.
    goal: Option<Goal>,
    round: Round,
    peer_instance: Option<u64>,
    /// Set from asking for a new round until the peer has begun it.
    is_renewing: bool,
    /// Spaces of this replica that have changed.
    changed: BTreeSet<Digest>,
    /// Standings from rounds that have ended.
    former: Vec<Standing>,
    retry_at: Option<Duration>,
    retry: Duration,
    failure: Option<Error>,
}

impl Session {
    /// The side that was dialled.
    pub fn respond(local: Local, peer: DeviceId) -> Session {
        let (report, outbox) = (Report::default(), VecDeque::new());
        Session {
            link: Link {
                local,
                peer,
                is_live: false,
                now: Duration::ZERO,
                report,
                outbox,
                flight: 1,
            },
            goal: None,
            round: Round::default(),
            peer_instance: None,
            is_renewing: false,
            changed: BTreeSet::new(),
            former: Vec::new(),
            retry_at: None,
            retry: FIRST_RETRY,
            failure: None,
        }
    }

    /// The side that dialled, and speaks first.
    pub fn initiate(local: Local, peer: DeviceId, goal: Goal) -> Session {
        let mut session = Session {
            goal: Some(goal.clone()),
            ..Session::respond(local, peer)
        };
        let Session { round, link, .. } = &mut session;
        let opened = match goal {
            Goal::Sync => round
                .offer_shared(link)
                .map(|()| round.end_offers(link, true)),
            Goal::Join(space, name, secret) => round
                .offer_to_join(link, space, &name, secret)
                .map(|()| round.end_offers(link, false)),
            Goal::Follow => session.renew(),
        };
        session.note(opened);
        session
    }

    /// Begins a new round, or asks the peer to.
    fn renew(&mut self) -> Result<()> {
        if self.goal.is_some() {
            self.begin();
            self.round.offer_shared(&mut self.link)?;
            self.round.end_offers(&mut self.link, true);
        } else {
            self.link.send(Message::Renew);
        }
        self.is_renewing = true;
        Ok(())
    }

    fn begin(&mut self) {
        let former = std::mem::take(&mut self.round);
        let ended = former.exchanges().filter_map(Exchange::standing);
        self.former.extend(ended.map(|standing| Standing {
            is_active: false,
            is_in_step: false,
            ..standing
        }));
        self.former
            .drain(..self.former.len().saturating_sub(MOST_SPACES));
        if !former.has_failed {
            self.retry = FIRST_RETRY;
        }
        self.changed.clear();
        self.link.outbox.clear();
        (self.link.is_live, self.retry_at) = (true, None);
        self.link.send(Message::Begin(self.link.local.instance));
    }

    /// Takes a message from the peer. A fault ends the session: see [`Session::outcome`].
    pub fn handle_message(&mut self, now: Duration, bytes: &[u8]) {
        if self.failure.is_some() {
            return;
        }
        self.link.now = now;
        self.link.report.bytes_received += bytes.len() as u64;
        let handled = Message::decode(bytes).and_then(|(flight, message)| {
            // Only a single sync has round trips to count.
            let flight = if self.link.is_live { 0 } else { flight };
            self.link.report.round_trips = self.link.report.round_trips.max(u64::from(flight / 2));
            self.link.flight = flight.saturating_add(1);
            self.handle(message)
        });
        self.note(handled);
    }

    fn handle(&mut self, message: Message) -> Result<()> {
        if self.link.outbox.len() > MOST_QUEUED_MESSAGES {
            return Err(violation("it asks for more than it reads"));
        }
        match (message, &self.goal) {
            (Message::Abort(uri, text), _) => return Err(told(&uri, &text)),
            (Message::Begin(instance), None | Some(Goal::Follow)) => {
                if self.goal.is_none() {
                    self.begin();
                }
                (self.peer_instance, self.is_renewing) = (Some(instance), false);
            }
            (_, Some(Goal::Follow)) if self.is_renewing => {}
            (Message::Renew, Some(Goal::Follow)) => self.renew()?,
            (message @ Message::Decline(space), _) => {
                self.round.handle(&mut self.link, message)?;
                // It may have changed while the answer was on its way.
                self.handle_change(space);
            }
            (message, _) => self.round.handle(&mut self.link, message)?,
        }
        Ok(())
    }

    /// Tells a live session that a space of its replica has changed, come or gone.
    pub fn handle_change(&mut self, space: Digest) {
        if self.link.is_live {
            self.changed.insert(space);
        }
    }

    /// Ends the session if `outcome` is an error, and tells the peer why.
    fn note(&mut self, outcome: Result<()>) {
        let Err(error) = outcome else { return };
        // Acknowledgements of what is stored stay true. Nothing else is worth sending now.
        self.link
            .outbox
            .retain(|(_, message)| matches!(message, Message::Stored(..)));
        if !ErrorKind::Peer.matches(&error) {
            self.link
                .send(Message::Abort(error.uri().to_owned(), excuse(&error)));
        }
        self.failure = Some(error);
    }

    /// The next message to send, if there is one now.
    pub fn poll_message(&mut self, now: Duration) -> Option<Vec<u8>> {
        self.link.now = now;
        if self.link.outbox.is_empty() && self.failure.is_none() {
            let polled = self.poll();
            self.note(polled);
        }
        let (flight, message) = self.link.outbox.pop_front()?;
        let bytes = message.encode(flight);
        self.link.report.bytes_sent += bytes.len() as u64;
        Some(bytes)
    }

    fn poll(&mut self) -> Result<()> {
        let mut is_stale = self.retry_at.is_some_and(|at| at <= self.link.now);
        // Until the offers have crossed, it is not known which spaces the round has.
        while let Some(space) = self
            .round
            .is_ready()
            .then(|| self.changed.pop_first())
            .flatten()
        {
            is_stale |= self.round.on_change(&self.link, space)?;
        }
        if is_stale && !self.is_renewing {
            return self.renew();
        }
        self.round.poll(&mut self.link);
        if self.round.has_failed
            && self.retry_at.is_none()
            && matches!(self.goal, Some(Goal::Follow))
        {
            self.retry_at = Some(self.link.now + self.retry);
            self.retry = (self.retry * 2).min(LONGEST_RETRY);
        }
        Ok(())
    }

    /// When to call [`poll_message`](Session::poll_message) again, if nothing happens before. It holds
    /// once that has returned `None`.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.round
            .timeout()
            .into_iter()
            .chain(self.retry_at)
            .min()
            .filter(|_| self.failure.is_none())
    }

    /// How the peer stands in the spaces where that may have changed since this was last called.
    pub fn take_standings(&mut self) -> Vec<Standing> {
        // A space that the next round takes up again should not seem to have paused in between.
        let is_due = !self.former.is_empty() && self.round.is_agreed();
        if !is_due {
            return self.round.take_standings();
        }
        let current: Vec<Standing> = self
            .round
            .exchanges()
            .filter_map(Exchange::standing)
            .collect();
        let goes_on: BTreeSet<u64> = current.iter().map(|standing| standing.space).collect();
        self.former
            .drain(..)
            .filter(|standing| !goes_on.contains(&standing.space))
            .chain(current)
            .collect()
    }

    /// What has been done so far.
    pub fn report(&self) -> Report {
        self.link.report
    }

    /// The peer's [`Local::instance`], once the session is live.
    pub fn peer_instance(&self) -> Option<u64> {
        self.peer_instance
    }

    /// Whether the two devices share a space, once that is known.
    pub fn shares_a_space(&self) -> Option<bool> {
        if self.round.has_agreed {
            Some(true)
        } else {
            self.round.is_agreed().then_some(false)
        }
    }

    /// The longest message that the peer may send now.
    pub fn message_limit(&self) -> usize {
        let is_known = self.goal.is_some()
            || self.round.exchanges().next().is_some()
            || !self.former.is_empty();
        if is_known {
            MESSAGE_BYTES
        } else {
            STRANGER_MESSAGE_BYTES
        }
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
        let exchanges = || self.round.exchanges();
        if self.link.is_live
            || !self.round.is_agreed()
            || !exchanges().all(|exchange| exchange.is_over(&self.link))
        {
            return None;
        }
        if let Some(failure) = exchanges().find_map(Exchange::failure) {
            return Some(Err(failure.clone()));
        }
        let (device, peer) = (self.link.local.replica.device(), self.link.peer);
        Some(match self.goal.as_ref().filter(|_| !exchanges().any(Exchange::has_succeeded)) {
            Some(Goal::Join(space, ..)) => Err(ErrorKind::NotMember.error(format!(
                "{peer} does not hold the space {space}, or knows no grant for this device that is in force; an admin runs `pomo grant {device}`"
            ))),
            Some(_) => Err(shares_nothing(device, peer)),
            None => Ok(self.link.report),
        })
    }
}

pub fn shares_nothing(device: DeviceId, peer: DeviceId) -> Error {
    ErrorKind::NotMember.error(format!(
        "this device shares no space with {peer}, or has been revoked; an admin runs `pomo grant {device}`, and this device `pomo join`"
    ))
}
