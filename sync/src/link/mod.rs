//! Sync over a line that the host carries, such as a serial port or a BLE characteristic.
//!
//! A line may lose or garble bytes, and does not say when the other end has restarted. A [`Link`]
//! has one cure for all of that: it drops the connection, and the side that dials starts again.
//! Stored commits are kept, so the new session goes on from where the old one had come.
//!
//! ```text
//!   dials ─▶ accepts   Hello, and so on       a handshake, and then a session
//!   dials ─▶ accepts   Data                   stored
//!   dials ─▶ accepts   Data, one byte lost    does not decrypt: the connection is dropped
//!   dials ◀─ accepts   Reset                  the side that dials drops it too
//!                                             it waits up to a quarter of a second
//!   dials ─▶ accepts   Hello, and so on       a new session finds what is still lacking
//! ```
//!
//! If the `Reset` is lost too, the next `Data` gets another, or else the pulse finds the peer
//! silent. The wait grows while attempts keep failing. So this suits a line on which damage is
//! rare: there has to be time between faults for a handshake and a page of commits.
//!
//! | File | What is in it |
//! |---|---|
//! | `mod` | [`Link`]: its phases, and when it dials again |
//! | `connection` | One session, with its frames and its pulse |
//! | `channel` | The handshake, and encryption |
//! | `packet` | Finding packets among the line's bytes |

mod channel;
mod connection;
mod packet;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use channel::{Handshake, Side};
use connection::Connection;
use packet::{Kind, Packet, PacketReader, write_packet};
use pomodb::{Cid, DeviceId, Replica, replication};
use pomodb_core::{Error, ErrorKind, Result};

use crate::peers::{PeerRecord, StreamId, add_standing};
use crate::protocol::{Backoff, Goal, Local, Session};
use crate::{PeerStatus, Ticket};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// A side without a connection says so no more often than this.
const RESET_INTERVAL: Duration = Duration::from_secs(1);
const NEVER: Duration = Duration::MAX;
/// A peer's record can have many streams, and a link has one at a time.
const ONLY_STREAM: StreamId = 0;

/// Only the side that dials has timers before it is connected. The other's are [`NEVER`].
#[derive(Debug)]
enum Phase {
    Idle {
        dial_at: Duration,
    },
    Handshaking {
        handshake: Handshake,
        give_up_at: Duration,
    },
    Connected(Box<Connection>),
}

/// Keeps every shared space in step with the device at the other end of a line, with no socket and
/// no thread. It is authenticated and encrypted, and starts again by itself when bytes are lost or
/// garbled.
///
/// The host passes what arrives to [`receive`](Link::receive). After that, after each of its own
/// commits, and after the [`timeout`](Link::timeout), it calls [`send`](Link::send) until that
/// gives nothing. One side dials and the other accepts.
///
/// ```
/// use pomodb::{Replica, Role};
/// use pomodb_sync::Link;
///
/// let gateway = Replica::in_memory()?;
/// let sensor = Replica::in_memory()?;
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
    reader: PacketReader,
    /// Bytes for the peer that the host has not taken yet.
    line: VecDeque<u8>,
    /// The link's times are durations since this.
    origin: Instant,
    backoff: Backoff,
    random: fastrand::Rng,
    /// The earliest time for another `Reset`.
    next_reset_at: Duration,
    /// The device that last completed a handshake, and what is known of it.
    peer: Option<DeviceId>,
    record: PeerRecord,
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

    /// Dials, and first fetches the space `id` under `name`. The peer must have seen a grant for
    /// this device.
    pub fn join(replica: &Replica, name: &str, id: &Cid) -> Result<Link> {
        Link::new(replica, Some(Goal::join(replica, name, id, None)?))
    }

    /// Dials, and first joins by a ticket that the peer has made.
    pub fn redeem(replica: &Replica, name: &str, ticket: &Ticket) -> Result<Link> {
        let secret = Some(ticket.secret.clone());
        let goal = Goal::join(replica, name, &ticket.space_id(), secret)?;
        Ok(Link {
            inviter: Some(ticket.inviter()),
            ..Link::new(replica, Some(goal))?
        })
    }

    fn new(replica: &Replica, goal: Option<Goal>) -> Result<Link> {
        let seed = u64::from_le_bytes(replication::random(replica)?);
        let mut random = fastrand::Rng::with_seed(seed);
        let dial_at = if goal.is_some() {
            Duration::ZERO
        } else {
            NEVER
        };
        Ok(Link {
            local: Local::new(replica.clone(), random.u64(..)),
            goal,
            inviter: None,
            phase: Phase::Idle { dial_at },
            reader: PacketReader::default(),
            line: VecDeque::new(),
            origin: Instant::now(),
            backoff: Backoff::default(),
            random,
            next_reset_at: Duration::ZERO,
            peer: None,
            record: PeerRecord::default(),
            refusal: None,
        })
    }

    /// Takes bytes from the peer, in pieces of any size. Commits among them are durable when it
    /// returns.
    pub fn receive(&mut self, bytes: &[u8]) {
        for byte in bytes {
            if let Some(packet) = self.reader.push(*byte)
                && let Err(error) = self.on_packet(&packet)
            {
                self.fail(error);
                self.send_reset();
            }
        }
    }

    /// Fills the start of `buffer` with bytes for the peer, and says how many. Call it only as fast
    /// as the line takes them: a peer that seems not to answer for ten seconds is dialled again.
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
        if let Some(refusal) = self.refusal.take() {
            return Err(refusal);
        }
        let count = buffer.len().min(self.line.len());
        for (place, byte) in buffer.iter_mut().zip(self.line.drain(..count)) {
            *place = byte;
        }
        Ok(count)
    }

    /// How long the host may wait before it calls [`send`](Link::send) again, if nothing arrives
    /// and nothing is written. It holds once that has given nothing.
    pub fn timeout(&self) -> Option<Duration> {
        let due = match &self.phase {
            Phase::Idle { dial_at } => *dial_at,
            Phase::Handshaking { give_up_at, .. } => *give_up_at,
            Phase::Connected(connection) => connection.next_due(),
        };
        if due == NEVER {
            return None;
        }
        Some(due.saturating_sub(self.now()))
    }

    /// A row for each space that the peer shares, or one for none. The rows have no address.
    pub fn status(&self) -> Vec<PeerStatus> {
        let replica = &self.local.replica;
        let spaces = replication::summaries(replica);
        let mut rows = self
            .record
            .rows(self.peer, &spaces, replication::now(replica));
        for row in &mut rows {
            row.address = None;
        }
        add_standing(&mut rows, replica, &spaces, |_| true);
        rows
    }

    fn now(&self) -> Duration {
        self.origin.elapsed()
    }

    fn side(&self) -> Side {
        match self.goal {
            Some(_) => Side::Dialling,
            None => Side::Accepting,
        }
    }

    fn on_packet(&mut self, packet: &Packet) -> Result<()> {
        let now = self.now();
        let body = packet.body();
        match (packet.kind, self.side(), &mut self.phase) {
            (Kind::Data, _, Phase::Connected(connection)) => connection.receive(now, body)?,
            (Kind::Data, _, _) => self.send_reset(),
            // Once the session's outcome is settled, that is the one to report.
            (Kind::Reset, _, Phase::Connected(connection))
                if connection.session.settled_outcome().is_none() =>
            {
                self.fail(ErrorKind::Connection.error("the peer lost the link"));
            }
            // The peer may start again in any phase.
            (Kind::Hello, Side::Accepting, _) => self.answer_hello(body)?,
            (Kind::Answer, Side::Dialling, Phase::Handshaking { handshake, .. })
            | (Kind::Confirm, Side::Accepting, Phase::Handshaking { handshake, .. }) => {
                let peer = handshake.read_peer(body)?;
                if self.inviter.is_some_and(|inviter| inviter != peer) {
                    return Err(ErrorKind::Invitation.error(format!(
                        "the ticket is not from {peer}, which is at the other end"
                    )));
                }
                if packet.kind == Kind::Answer {
                    handshake.write(&mut self.line, Kind::Confirm)?;
                }
                self.begin_session(peer, now)?;
            }
            // Anything else is left over from an earlier attempt, or is noise.
            _ => {}
        }
        Ok(())
    }

    fn new_handshake(&self) -> Result<Handshake> {
        Handshake::new(replication::device_key(&self.local.replica), self.side())
    }

    fn send_hello(&mut self, now: Duration) -> Result<()> {
        let mut handshake = self.new_handshake()?;
        handshake.write(&mut self.line, Kind::Hello)?;
        self.phase = Phase::Handshaking {
            handshake,
            give_up_at: now + HANDSHAKE_TIMEOUT,
        };
        Ok(())
    }

    fn answer_hello(&mut self, body: &[u8]) -> Result<()> {
        let mut handshake = self.new_handshake()?;
        handshake.read_hello(body)?;
        self.disconnect();
        // The peer can no longer decrypt what is waiting. Clearing it also keeps the answers to a
        // stranger's greetings from piling up.
        self.line.clear();
        handshake.write(&mut self.line, Kind::Answer)?;
        self.phase = Phase::Handshaking {
            handshake,
            give_up_at: NEVER,
        };
        Ok(())
    }

    /// Ends the handshake, which has proven `peer`.
    fn begin_session(&mut self, peer: DeviceId, now: Duration) -> Result<()> {
        let Phase::Handshaking { handshake, .. } = self.take_phase() else {
            return Ok(());
        };
        let session = match self.goal.clone() {
            Some(goal) => Session::initiate(self.local.clone(), peer, goal),
            None => Session::respond(self.local.clone(), peer),
        };
        let connection = Connection::new(session, handshake.finish()?, self.side(), now);
        self.phase = Phase::Connected(Box::new(connection));
        // Another device may have been plugged in.
        if self.peer != Some(peer) {
            self.peer = Some(peer);
            self.record = PeerRecord::default();
        }
        self.record.streams.insert(ONLY_STREAM, String::new());
        Ok(())
    }

    /// Does the next thing that is due, and says whether there was one.
    fn step(&mut self) -> Result<bool> {
        let now = self.now();
        let connection = match &mut self.phase {
            Phase::Idle { dial_at } if now >= *dial_at => {
                self.send_hello(now)?;
                return Ok(true);
            }
            Phase::Handshaking { give_up_at, .. } if now >= *give_up_at => {
                return Err(ErrorKind::Connection.error("nobody answers on the link"));
            }
            Phase::Idle { .. } | Phase::Handshaking { .. } => return Ok(false),
            Phase::Connected(connection) => connection,
        };

        let replica = &self.local.replica;
        connection.notice_changes(replication::summaries(replica));
        let has_sent = connection.send(now, &mut self.line)?;

        for status in connection.session.take_statuses() {
            self.record
                .update(ONLY_STREAM, &status, replication::now(replica));
        }
        if connection.session.shares_a_space() == Some(false) {
            self.record.error = Some(connection.session.why_nothing_is_shared().to_string());
        }

        match connection.session.outcome() {
            // The session's last message has to be on the line before the connection is dropped.
            Some(outcome) if !connection.has_unsent() => {
                outcome?;
                self.finish_join(now);
                Ok(true)
            }
            _ => Ok(has_sent),
        }
    }

    /// Only a join ends well, since a live session ends only by failing. The side that dials then
    /// starts again at once, to keep in step.
    fn finish_join(&mut self, now: Duration) {
        self.disconnect();
        if self.side() == Side::Dialling {
            self.goal = Some(Goal::Follow);
            self.inviter = None;
            self.phase = Phase::Idle { dial_at: now };
        }
    }

    /// Drops the connection or the handshake, and on the side that dials, plans the next attempt.
    fn fail(&mut self, error: Error) {
        self.disconnect();
        self.record.error = Some(error.to_string());
        // A join that was cut short is tried again, but one that was refused would be refused
        // again.
        if matches!(self.goal, Some(Goal::Join(..))) && error.is("error://access") {
            self.refusal = Some(error);
            self.goal = Some(Goal::Follow);
            self.inviter = None;
        }
        if self.side() == Side::Dialling {
            let dial_at = self.backoff.failed(self.now(), &mut self.random);
            self.phase = Phase::Idle { dial_at };
        }
    }

    fn disconnect(&mut self) {
        if let Phase::Connected(connection) = self.take_phase() {
            let moved_commits = connection.session.report().has_moved_commits();
            self.backoff
                .ended(connection.began, self.now(), moved_commits);
        }
        self.record
            .remove_stream(ONLY_STREAM, replication::now(&self.local.replica));
    }

    /// Leaves the link idle, with no dial planned.
    fn take_phase(&mut self) -> Phase {
        std::mem::replace(&mut self.phase, Phase::Idle { dial_at: NEVER })
    }

    /// Asks the side that dials to start again, which spares it waiting for its pulse to give up.
    fn send_reset(&mut self) {
        let now = self.now();
        // Many packets of the dropped connection may still come, and one answer does for them all.
        if self.side() == Side::Accepting && now >= self.next_reset_at && self.line.is_empty() {
            self.next_reset_at = now + RESET_INTERVAL;
            write_packet(&mut self.line, Kind::Reset, &[]);
        }
    }
}
