//! One side of a conversation between two devices.
//!
//! The side that dialled is the *initiator*, and the other the *responder*. A single sync is one
//! [`Round`]. A live session starts a new round whenever the shared spaces change, or to try a
//! failed space again. That is simpler than amending a round, and cheap, since a space that is in
//! step takes only an offer and its acceptance.
//!
//! No message of one round may reach the next. So only the initiator begins a round, and it then
//! ignores all that arrives until the responder echoes the beginning. Here the responder finds that
//! the two now share another space:
//!
//! ```text
//!   initiator ◀─ responder   Renew
//!   initiator ◀─ responder   Commits           of the old round, and ignored
//!   initiator ─▶ responder   Begin, Offer, ..., Ready
//!   initiator ◀─ responder   Begin             all that follows is of the new round
//! ```
//!
//! Nothing is lost by that, since the new round finds whatever the old one had not delivered.
//!
//! A driver calls [`Session::handle_message`] and [`Session::handle_change`] as things happen.
//! After each, and at [`Session::poll_timeout`], it sends what [`Session::poll_message`] returns,
//! until there is a [`Session::outcome`].

use std::collections::BTreeSet;
use std::time::Duration;

use pomodb_core::model::{DeviceId, Digest};
use pomodb_core::{Error, ErrorKind, Result};

use super::context::{Context, Local, Outgoing};
use super::errors::{error_from_peer, join_declined, message_for_peer, shares_nothing, violation};
use super::exchange::{Exchange, ExchangeStatus};
use super::goal::Goal;
use super::message::{MESSAGE_BYTES, Message};
use super::round::{MOST_SPACES, Round};
use crate::Report;

/// Bounds the answers that pile up for a peer which sends without reading.
const MOST_QUEUED_MESSAGES: usize = 4 * MOST_SPACES;
/// The longest message from a peer that shares no space yet.
const STRANGER_MESSAGE_BYTES: usize = 1024 * 1024;
/// The wait before a failed space is tried again doubles from the first to the longest.
const FIRST_RETRY_DELAY: Duration = Duration::from_secs(5);
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(300);

/// One side of a sync with a peer whose identity the transport has proven.
#[derive(Debug)]
pub struct Session {
    context: Context,
    /// `None` for the responder.
    goal: Option<Goal>,
    round: Round,
    peer_instance: Option<u64>,
    /// Set from asking for a new round, or beginning one, until the peer's `Begin` arrives.
    is_renewing: bool,
    /// Spaces of this replica that have changed, and that the round has not been told of.
    changed: BTreeSet<Digest>,
    /// The last statuses of rounds that have ended, until the driver takes them.
    former_statuses: Vec<ExchangeStatus>,
    /// When to begin a new round because an exchange has failed.
    retry_at: Option<Duration>,
    retry_delay: Duration,
    /// The error that has ended the session.
    failure: Option<Error>,
}

/// Beginning sessions and rounds.
impl Session {
    /// The side that was dialled.
    pub fn respond(local: Local, peer: DeviceId) -> Session {
        Session {
            context: Context::new(local, peer),
            goal: None,
            round: Round::default(),
            peer_instance: None,
            is_renewing: false,
            changed: BTreeSet::new(),
            former_statuses: Vec::new(),
            retry_at: None,
            retry_delay: FIRST_RETRY_DELAY,
            failure: None,
        }
    }

    /// The side that dialled, and speaks first.
    pub fn initiate(local: Local, peer: DeviceId, goal: Goal) -> Session {
        let mut session = Session {
            goal: Some(goal.clone()),
            ..Session::respond(local, peer)
        };
        let opened = session.open(goal);
        session.end_on_error(opened);
        session
    }

    fn open(&mut self, goal: Goal) -> Result<()> {
        match goal {
            Goal::Sync => self.offer_shared(),
            Goal::Follow => self.renew(),
            Goal::Join(space, name, secret) => {
                let context = &mut self.context;
                self.round.offer_to_join(context, space, &name, secret)?;
                self.round.end_offers(context);
                Ok(())
            }
        }
    }

    fn offer_shared(&mut self) -> Result<()> {
        self.round.offer_shared(&mut self.context)?;
        self.round.invite_offers(&mut self.context);
        Ok(())
    }

    fn is_initiator(&self) -> bool {
        self.goal.is_some()
    }

    /// Whether this is the initiator of a live session.
    fn is_following(&self) -> bool {
        matches!(self.goal, Some(Goal::Follow))
    }

    /// Begins a new round, or asks the initiator to.
    fn renew(&mut self) -> Result<()> {
        if self.is_initiator() {
            self.begin_round();
            self.offer_shared()?;
        } else {
            self.context.send(Message::Renew);
        }
        self.is_renewing = true;
        Ok(())
    }

    /// Drops the round, with all that it had yet to send, and begins a live one.
    fn begin_round(&mut self) {
        let former = std::mem::take(&mut self.round);
        self.keep_last_statuses(&former);
        if !former.has_failed {
            self.retry_delay = FIRST_RETRY_DELAY;
        }
        self.retry_at = None;
        self.changed.clear();
        self.context.outbox.clear();
        self.context.is_live = true;
        self.context.turned_away = None;
        self.context
            .send(Message::Begin(self.context.local.instance));
    }

    fn keep_last_statuses(&mut self, former: &Round) {
        for status in former.exchanges().filter_map(Exchange::status) {
            self.former_statuses.push(ExchangeStatus {
                is_active: false,
                is_in_step: false,
                ..status
            });
        }
        // A peer that begins round after round must not make these pile up.
        let excess = self.former_statuses.len().saturating_sub(MOST_SPACES);
        self.former_statuses.drain(..excess);
    }
}

/// What the driver passes in.
impl Session {
    /// Takes a message from the peer. A fault ends the session: see [`Session::outcome`].
    pub fn handle_message(&mut self, now: Duration, bytes: &[u8]) {
        if self.failure.is_some() {
            return;
        }
        self.context.now = now;
        self.context.report.bytes_received += bytes.len() as u64;
        let handled = self.try_handle_message(bytes);
        self.end_on_error(handled);
    }

    fn try_handle_message(&mut self, bytes: &[u8]) -> Result<()> {
        let (flight, message) = Message::decode(bytes)?;
        self.context.note_flight(flight);
        if self.context.outbox.len() > MOST_QUEUED_MESSAGES {
            return Err(violation("it asks for more than it reads"));
        }
        match message {
            Message::Abort(uri, text) => return Err(error_from_peer(&uri, &text)),
            Message::Begin(instance) if !self.is_initiator() || self.is_following() => {
                // For the initiator, this is the echo of a round that it has begun already.
                if !self.is_initiator() {
                    self.begin_round();
                }
                self.peer_instance = Some(instance);
                self.is_renewing = false;
            }
            // Whatever comes before that echo belongs to the old round.
            _ if self.is_following() && self.is_renewing => {}
            Message::Renew if self.is_following() => self.renew()?,
            Message::Decline(space) | Message::Notice(space, _) => {
                self.round.handle(&mut self.context, message)?;
                // The grant that the peer missed may have arrived while its answer was on its way.
                self.handle_change(space);
            }
            _ => self.round.handle(&mut self.context, message)?,
        }
        Ok(())
    }

    /// Tells a live session that a space of its replica has changed, come or gone.
    pub fn handle_change(&mut self, space: Digest) {
        if self.context.is_live {
            self.changed.insert(space);
        }
    }

    /// Ends the session if `outcome` is an error, and tells the peer why.
    fn end_on_error(&mut self, outcome: Result<()>) {
        let Err(error) = outcome else { return };
        // Acknowledgements of what is stored stay true. Nothing else is worth sending now.
        let outbox = &mut self.context.outbox;
        outbox.retain(|outgoing| matches!(outgoing.message, Message::Stored(..)));
        // A peer that has ended the session itself needs no telling.
        if !ErrorKind::Peer.matches(&error) {
            let abort = Message::Abort(error.uri().to_owned(), message_for_peer(&error));
            self.context.send(abort);
        }
        self.failure = Some(error);
    }
}

/// What the driver takes out.
impl Session {
    /// The next message to send, if there is one now.
    pub fn poll_message(&mut self, now: Duration) -> Option<Vec<u8>> {
        self.context.now = now;
        if self.context.outbox.is_empty() && self.failure.is_none() {
            let polled = self.poll();
            self.end_on_error(polled);
        }
        let Outgoing { flight, message } = self.context.outbox.pop_front()?;
        let bytes = message.encode(flight);
        self.context.report.bytes_sent += bytes.len() as u64;
        Some(bytes)
    }

    fn poll(&mut self) -> Result<()> {
        let mut needs_new_round = self.retry_at.is_some_and(|at| at <= self.context.now);
        // Until the offers have crossed, it is not known which spaces the round has.
        if self.round.is_ready() {
            while let Some(space) = self.changed.pop_first() {
                needs_new_round |= self.round.on_change(&self.context, space)?;
            }
        }
        if needs_new_round && !self.is_renewing {
            return self.renew();
        }

        self.round.poll(&mut self.context);
        // Both sides see a failure, so it is enough for the initiator to try again.
        if self.round.has_failed && self.retry_at.is_none() && self.is_following() {
            self.retry_at = Some(self.context.now + self.retry_delay);
            self.retry_delay = (self.retry_delay * 2).min(LONGEST_RETRY_DELAY);
        }
        Ok(())
    }

    /// When to call [`poll_message`](Session::poll_message) again, if nothing happens before. The
    /// answer holds once that has returned `None`.
    pub fn poll_timeout(&self) -> Option<Duration> {
        if self.failure.is_some() {
            return None;
        }
        [self.round.timeout(), self.retry_at]
            .into_iter()
            .flatten()
            .min()
    }

    /// The status of each exchange for which that may have changed since this was last called.
    pub fn take_statuses(&mut self) -> Vec<ExchangeStatus> {
        // The end of a round is reported only once the next has been agreed on. A space that goes
        // on from one to the other should not seem to have paused in between.
        if self.former_statuses.is_empty() || !self.round.is_agreed() {
            return self.round.take_statuses();
        }
        let exchanges = self.round.exchanges();
        let current: Vec<ExchangeStatus> = exchanges.filter_map(Exchange::status).collect();
        let continued: BTreeSet<u64> = current.iter().map(|status| status.space).collect();
        self.former_statuses
            .drain(..)
            .filter(|status| !continued.contains(&status.space))
            .chain(current)
            .collect()
    }

    /// What has been done so far.
    pub fn report(&self) -> Report {
        self.context.report
    }

    /// The peer's [`Local::instance`], once the session is live.
    pub fn peer_instance(&self) -> Option<u64> {
        self.peer_instance
    }

    /// Whether the two devices share a space, once that is known.
    pub fn shares_a_space(&self) -> Option<bool> {
        if self.round.has_agreed {
            Some(true)
        } else if self.round.is_agreed() {
            Some(false)
        } else {
            None
        }
    }

    /// What to report if the two devices share no space.
    pub fn why_nothing_is_shared(&self) -> Error {
        let declined = self.round.exchanges().filter_map(Exchange::declined);
        shares_nothing(&self.context, &Vec::from_iter(declined))
    }

    /// The longest message that the peer may send now. A stranger gets a lower limit.
    pub fn message_limit(&self) -> usize {
        let is_known = self.is_initiator()
            || self.round.exchanges().next().is_some()
            || !self.former_statuses.is_empty();
        if is_known {
            MESSAGE_BYTES
        } else {
            STRANGER_MESSAGE_BYTES
        }
    }

    /// How the session ended, once it has and its last message has been taken.
    pub fn outcome(&self) -> Option<Result<Report>> {
        if !self.context.outbox.is_empty() {
            return None;
        }
        self.settled_outcome()
    }

    /// How the session ends, if that is settled, even though messages may still be waiting. A live
    /// session ends only by failing.
    pub fn settled_outcome(&self) -> Option<Result<Report>> {
        if let Some(failure) = &self.failure {
            return Some(Err(failure.clone()));
        }
        let is_over = |exchange: &Exchange| exchange.is_over(&self.context);
        if self.context.is_live || !self.round.is_agreed() || !self.round.exchanges().all(is_over) {
            return None;
        }
        Some(self.single_sync_outcome())
    }

    /// The outcome of a round in which every exchange is over.
    fn single_sync_outcome(&self) -> Result<Report> {
        if let Some(failure) = self.round.exchanges().find_map(Exchange::failure) {
            return Err(failure.clone());
        }
        if self.round.exchanges().any(Exchange::has_succeeded) {
            return Ok(self.context.report);
        }
        // No space was synced. That is an error only for the side that wanted one to be.
        match self.goal {
            Some(Goal::Join(space, ..)) => Err(join_declined(&self.context, space)),
            Some(Goal::Sync | Goal::Follow) => Err(self.why_nothing_is_shared()),
            None => Ok(self.context.report),
        }
    }
}
