//! Sync over a line that the host carries, such as a serial port or a BLE characteristic.

mod channel;
mod connection;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use channel::{ANSWER, CONFIRM, DATA, HELLO, Handshake, Packets, RESET, put_packet};
use connection::Conversation;
use pomodb::{Cid, DeviceId, Replica, replication};
use pomodb_core::{Error, ErrorKind, Result};

use crate::peers::{Peer, Who};
use crate::protocol::{Backoff, Goal, Local, Session, shares_nothing};
use crate::{PeerStatus, Ticket};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// A side without a stream says so no more often than this.
const RESET_INTERVAL: Duration = Duration::from_secs(1);
const NEVER: Duration = Duration::MAX;

#[derive(Debug)]
enum Phase {
    /// With when to dial.
    Idle(Duration),
    /// With when to give up.
    Shaking(Handshake, Duration),
    /// With when it began.
    Talking(Box<Conversation>, Duration),
}

/// Keeps every shared space in step with the device at the other end of a line, with no socket and no
/// thread. It is authenticated and encrypted, and starts again by itself when bytes are lost or garbled.
///
/// The host passes what arrives to [`receive`](Link::receive). After that, after each of its own
/// commits, and after the [`timeout`](Link::timeout), it calls [`send`](Link::send) until that gives
/// nothing. One side dials and the other accepts.
///
/// ```
/// use pomodb::{Replica, Role};
/// use pomodb_sync::Link;
///
/// let (gateway, sensor) = (Replica::in_memory()?, Replica::in_memory()?);
/// let site = gateway.create_space("site")?;
/// site.grant(sensor.device(), Role::Writer)?;
///
/// let mut ends = [Link::join(&sensor, "site", &site.id())?, Link::accept(&gateway)?];
/// let mut bytes = [0; 64];
/// for from in [0, 1].repeat(10) {
///     while let count @ 1.. = ends[from].send(&mut bytes)? {
///         ends[1 - from].receive(&bytes[..count]);
///     }
/// }
/// assert_eq!(sensor.space("site")?.role()?, Some(Role::Writer));
/// # Ok::<(), pomodb::Error>(())
/// ```
#[derive(Debug)]
pub struct Link {
    local: Local,
    /// `None` on the side that accepts.
    goal: Option<Goal>,
    /// The only device that may be shown a ticket.
    inviter: Option<DeviceId>,
    phase: Phase,
    packets: Packets,
    line: VecDeque<u8>,
    origin: Instant,
    backoff: Backoff,
    random: fastrand::Rng,
    reset_at: Duration,
    device: Option<DeviceId>,
    peer: Peer,
    /// Why a join was refused, until that has been reported.
    refusal: Option<Error>,
}

impl Link {
    /// The side that waits for the other to speak.
    pub fn accept(replica: &Replica) -> Result<Link> {
        Link::new(replica, None)
    }

    /// The side that speaks first.
    pub fn dial(replica: &Replica) -> Result<Link> {
        Link::new(replica, Some(Goal::Follow))
    }

    /// Dials, and first fetches the space `id` under `name`. The peer must have seen a grant for this device.
    pub fn join(replica: &Replica, name: &str, id: &Cid) -> Result<Link> {
        Link::new(replica, Some(Goal::join(replica, name, id, None)?))
    }

    /// Dials, and first joins by a ticket that the peer has made.
    pub fn redeem(replica: &Replica, name: &str, ticket: &Ticket) -> Result<Link> {
        let goal = Goal::join(
            replica,
            name,
            &ticket.space_id(),
            Some(ticket.secret.clone()),
        )?;
        Ok(Link {
            inviter: Some(ticket.inviter()),
            ..Link::new(replica, Some(goal))?
        })
    }

    fn new(replica: &Replica, goal: Option<Goal>) -> Result<Link> {
        let mut random =
            fastrand::Rng::with_seed(u64::from_le_bytes(replication::random(replica)?));
        let (inviter, packets, line, backoff, reset_at, device, peer, refusal) = Default::default();
        let (local, phase) = (
            Local::new(replica.clone(), random.u64(..)),
            Phase::Idle(if goal.is_some() {
                Duration::ZERO
            } else {
                NEVER
            }),
        );
        Ok(Link {
            local,
            goal,
            inviter,
            phase,
            packets,
            line,
            origin: Instant::now(),
            backoff,
            random,
            reset_at,
            device,
            peer,
            refusal,
        })
    }

    /// Takes bytes from the peer, in pieces of any size. Commits among them are durable when it returns.
    pub fn receive(&mut self, bytes: &[u8]) {
        for byte in bytes {
            if let Some([kind, body @ ..]) = self.packets.push(*byte).as_deref()
                && let Err(error) = self.on_packet(*kind, body)
            {
                self.fail(error);
                self.say_reset();
            }
        }
    }

    fn on_packet(&mut self, kind: u8, body: &[u8]) -> Result<()> {
        let (now, dials) = (self.origin.elapsed(), self.goal.is_some());
        match (kind, &mut self.phase) {
            (DATA, Phase::Talking(conversation, _)) => conversation.receive(now, body)?,
            (DATA, _) => self.say_reset(),
            (RESET, Phase::Talking(conversation, _))
                if conversation.session.verdict().is_none() =>
            {
                self.fail(ErrorKind::Connection.error("the peer lost the link"));
            }
            (HELLO, _) if !dials => {
                let mut handshake =
                    Handshake::new(replication::device_key(&self.local.replica), false)?;
                handshake.read_hello(body)?;
                self.hang_up();
                // Nothing that is waiting can be read now, and a stranger's greetings must not pile up answers.
                self.line.clear();
                handshake.write(&mut self.line, ANSWER)?;
                self.phase = Phase::Shaking(handshake, NEVER);
            }
            (ANSWER | CONFIRM, Phase::Shaking(handshake, _)) if dials == (kind == ANSWER) => {
                let peer = handshake.read_peer(body)?;
                if self.inviter.is_some_and(|inviter| inviter != peer) {
                    return Err(ErrorKind::Invitation.error(format!(
                        "the ticket is not from {peer}, which is at the other end"
                    )));
                }
                if dials {
                    handshake.write(&mut self.line, CONFIRM)?;
                }
                self.begin(peer, now)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn begin(&mut self, peer: DeviceId, now: Duration) -> Result<()> {
        let Phase::Shaking(handshake, _) = std::mem::replace(&mut self.phase, Phase::Idle(NEVER))
        else {
            return Ok(());
        };
        let session = match self.goal.clone() {
            Some(goal) => Session::initiate(self.local.clone(), peer, goal),
            None => Session::respond(self.local.clone(), peer),
        };
        self.phase = Phase::Talking(
            Box::new(Conversation::new(
                session,
                handshake.finish()?,
                self.goal.is_some(),
                now,
            )),
            now,
        );
        if self.device.replace(peer) != Some(peer) {
            self.peer = Peer::default();
        }
        self.peer.links.insert(0, String::new());
        Ok(())
    }

    fn say_reset(&mut self) {
        let now = self.origin.elapsed();
        if self.goal.is_none() && now >= self.reset_at && self.line.is_empty() {
            self.reset_at = now + RESET_INTERVAL;
            put_packet(&mut self.line, RESET, &[]);
        }
    }

    fn hang_up(&mut self) {
        if let Phase::Talking(conversation, began) =
            std::mem::replace(&mut self.phase, Phase::Idle(NEVER))
        {
            let report = conversation.session.report();
            self.backoff.ended(
                began,
                self.origin.elapsed(),
                report.commits_sent + report.commits_received > 0,
            );
        }
        self.peer.unlink(0, replication::now(&self.local.replica));
    }

    fn fail(&mut self, error: Error) {
        self.hang_up();
        self.peer.error = Some(error.to_string());
        if matches!(self.goal, Some(Goal::Join(..))) && error.is("error://access") {
            (self.refusal, self.goal, self.inviter) = (Some(error), Some(Goal::Follow), None);
        }
        if self.goal.is_some() {
            self.phase = Phase::Idle(self.backoff.failed(self.origin.elapsed(), &mut self.random));
        }
    }

    /// Fills the start of `buffer` with bytes for the peer, and says how many. Call it only as fast as
    /// the line takes them: a peer that seems not to answer for ten seconds is dialled again.
    ///
    /// It fails, once, if a join is refused. The link then goes on with the spaces that it has.
    pub fn send(&mut self, buffer: &mut [u8]) -> Result<usize> {
        while self.line.len() < buffer.len() {
            match self.step() {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => self.fail(error),
            }
        }
        self.refusal.take().map_or(Ok(()), Err)?;
        let count = buffer.len().min(self.line.len());
        buffer
            .iter_mut()
            .zip(self.line.drain(..count))
            .for_each(|(place, byte)| *place = byte);
        Ok(count)
    }

    /// Says whether anything happened.
    fn step(&mut self) -> Result<bool> {
        let (now, replica) = (self.origin.elapsed(), &self.local.replica);
        let conversation = match &mut self.phase {
            Phase::Idle(at) | Phase::Shaking(_, at) if now < *at => return Ok(false),
            Phase::Idle(_) => {
                let mut handshake = Handshake::new(replication::device_key(replica), true)?;
                handshake.write(&mut self.line, HELLO)?;
                self.phase = Phase::Shaking(handshake, now + HANDSHAKE_TIMEOUT);
                return Ok(true);
            }
            Phase::Shaking(..) => {
                return Err(ErrorKind::Connection.error("nobody answers on the link"));
            }
            Phase::Talking(conversation, _) => conversation,
        };
        conversation.follow(replication::summaries(replica));
        let has_sent = conversation.send(now, &mut self.line)?;
        let session = &mut conversation.session;
        session
            .take_standings()
            .iter()
            .for_each(|standing| self.peer.update(0, standing, replication::now(replica)));
        if session.shares_a_space() == Some(false) {
            self.peer.error = self
                .device
                .map(|peer| shares_nothing(replica.device(), peer).to_string());
        }
        let Some(outcome) = session.outcome().filter(|_| !conversation.has_unsent()) else {
            return Ok(has_sent);
        };
        outcome?;
        // A join is over, and the side that dials goes on to keep in step.
        self.hang_up();
        if self.goal.is_some() {
            (self.goal, self.inviter, self.phase) = (Some(Goal::Follow), None, Phase::Idle(now));
        }
        Ok(true)
    }

    /// How long the host may wait before it calls [`send`](Link::send) again, if nothing arrives and
    /// nothing is written. It holds once that has given nothing.
    pub fn timeout(&self) -> Option<Duration> {
        let due = match &self.phase {
            Phase::Idle(at) | Phase::Shaking(_, at) => *at,
            Phase::Talking(conversation, _) => conversation.due(),
        };
        (due != NEVER).then(|| due.saturating_sub(self.origin.elapsed()))
    }

    /// A row for each space that the peer shares, or one for none. The rows have no address.
    pub fn status(&self) -> Vec<PeerStatus> {
        let (replica, who) = (
            &self.local.replica,
            self.device.map_or(Who::Address(String::new()), Who::Device),
        );
        let rows = self.peer.rows(
            &who,
            &replication::summaries(replica),
            replication::now(replica),
        );
        rows.into_iter()
            .map(|row| PeerStatus {
                address: None,
                ..row
            })
            .collect()
    }
}
