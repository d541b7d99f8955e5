//! Devices joined by wires, on a virtual clock. A wire stands for an encrypted stream: it keeps its
//! order, and once it has lost one message it delivers no later one.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use pomodb::replication::{self, History};
use pomodb::{Error, Replica};
use pomodb_sync::protocol::{Backoff, Beat, Frame, Goal, Message, Pulse, Session};

use crate::device::Device;
use crate::disk::Disk;

/// The start of 2027, in Unix microseconds.
const EPOCH: i64 = 1_798_761_600_000_000;

enum Event {
    Dial(usize),
    /// `None` is the end of the stream.
    Arrive(Side, Option<Vec<u8>>),
    Wake(Side),
    Boot(usize),
}

/// A wire's number, and 0 for the side that dialled or 1 for the other.
type Side = (usize, usize);
const DIALLER: usize = 0;

/// One side of a wire, while it is open.
struct End {
    device: usize,
    session: Session,
    pulse: Pulse,
    /// When its earliest alarm goes off.
    wake_at: Option<Duration>,
}

struct Wire {
    devices: [usize; 2],
    ends: [Option<End>; 2],
    /// The edge that is dialled again when this wire ends.
    edge: Option<usize>,
    began: Duration,
    latency: Duration,
    /// For each side, when the last thing that it sent arrives.
    arrival: [Duration; 2],
    /// For each side, whether all that it sends from here on is lost.
    is_lossy: [bool; 2],
}

/// A device that keeps dialling another.
struct Edge {
    from: usize,
    to: usize,
    backoff: Backoff,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub dials: u64,
    pub messages: u64,
    pub bytes: u64,
    pub pulses: u64,
    pub commits: u64,
}

pub struct World {
    pub random: fastrand::Rng,
    pub now: Duration,
    pub devices: Vec<Device>,
    /// The chance that a message is lost, and that it is held up for seconds.
    pub loss: f64,
    pub stalls: f64,
    /// These devices cannot reach the others.
    pub island: BTreeSet<usize>,
    pub traffic: Traffic,
    /// Says whether two honest devices may meet with an error.
    pub excuses: fn(&Error) -> bool,
    /// How often a belief that a peer has stored a commit has been checked.
    pub progress_checks: u64,
    /// `now` in Unix microseconds, for the devices' clocks.
    time: Arc<AtomicI64>,
    /// By their time, and then by the order in which they were scheduled.
    events: BTreeMap<(Duration, u64), Event>,
    scheduled: u64,
    wires: Vec<Wire>,
    /// Each open side, behind its device.
    open: BTreeSet<(usize, Side)>,
    edges: Vec<Edge>,
    trace: DefaultHasher,
}

impl World {
    pub fn new(seed: u64) -> World {
        World {
            random: fastrand::Rng::with_seed(seed),
            now: Duration::ZERO,
            devices: Vec::new(),
            loss: 0.0,
            stalls: 0.0,
            island: BTreeSet::new(),
            traffic: Traffic::default(),
            excuses: |_| false,
            progress_checks: 0,
            time: Arc::new(AtomicI64::new(EPOCH)),
            events: BTreeMap::new(),
            scheduled: 0,
            wires: Vec::new(),
            open: BTreeSet::new(),
            edges: Vec::new(),
            trace: DefaultHasher::new(),
        }
    }

    /// A hash of every message so far, and its time.
    pub fn trace(&self) -> u64 {
        self.trace.finish()
    }

    pub fn add_device(&mut self) -> usize {
        let secret = std::array::from_fn(|_| self.random.u8(..));
        self.add(Device::new(secret, Disk::default()))
    }

    /// A copy of a device's files, as a backup taken while it runs would be.
    pub fn copy_device(&mut self, original: usize) -> usize {
        let original = &self.devices[original];
        self.add(Device::new(
            original.secret,
            original.disk.after_crash(|| true),
        ))
    }

    fn add(&mut self, mut device: Device) -> usize {
        device.boot(&self.time, &mut self.random);
        self.devices.push(device);
        self.devices.len() - 1
    }

    pub fn keep_dialling(&mut self, from: usize, to: usize) {
        self.edges.push(Edge {
            from,
            to,
            backoff: Backoff::default(),
        });
        self.schedule(self.now, Event::Dial(self.edges.len() - 1));
    }

    fn schedule(&mut self, at: Duration, event: Event) {
        self.scheduled += 1;
        self.events.insert((at, self.scheduled), event);
    }

    pub fn run_for(&mut self, duration: Duration) {
        let end = self.now + duration;
        while let Some(entry) = self.events.first_entry()
            && entry.key().0 <= end
        {
            let ((at, _), event) = entry.remove_entry();
            self.set_time(at);
            match event {
                Event::Dial(edge) => {
                    let Edge { from, to, .. } = self.edges[edge];
                    if !self.dial(from, to, Goal::Follow, Some(edge)) {
                        self.dial_later(edge);
                    }
                }
                Event::Arrive(side, Some(frame)) => self.receive(side, &frame),
                Event::Arrive(side, None) => self.close(side),
                Event::Wake(side) => self.pump(side),
                Event::Boot(device) => self.devices[device].boot(&self.time, &mut self.random),
            }
        }
        self.set_time(end);
    }

    fn set_time(&mut self, now: Duration) {
        self.now = now;
        self.time
            .store(EPOCH + now.as_micros() as i64, Ordering::Relaxed);
    }

    fn can_reach(&self, [from, to]: [usize; 2]) -> bool {
        self.island.contains(&from) == self.island.contains(&to)
    }

    /// Says whether there was an answer.
    pub fn dial(&mut self, from: usize, to: usize, goal: Goal, edge: Option<usize>) -> bool {
        self.traffic.dials += 1;
        let Some(caller) = self.devices[from].running.clone() else {
            return false;
        };
        let Some(called) = self.devices[to].running.clone() else {
            return false;
        };
        if !self.can_reach([from, to]) {
            return false;
        }
        let wire = self.wires.len();
        let now = self.now;
        let end = |device, session| {
            Some(End {
                device,
                session,
                pulse: Pulse::new(now, device == from),
                wake_at: None,
            })
        };
        let ends = [
            end(from, Session::initiate(caller, self.devices[to].id, goal)),
            end(to, Session::respond(called, self.devices[from].id)),
        ];
        let latency = Duration::from_millis(self.random.u64(5..60));
        self.wires.push(Wire {
            devices: [from, to],
            ends,
            edge,
            began: now,
            latency,
            arrival: [now; 2],
            is_lossy: [false; 2],
        });
        self.open.extend([(from, (wire, 0)), (to, (wire, 1))]);
        self.pump((wire, 0));
        self.pump((wire, 1));
        true
    }

    fn dial_later(&mut self, edge: usize) {
        let at = self.edges[edge].backoff.failed(self.now, &mut self.random);
        self.schedule(at, Event::Dial(edge));
    }

    fn send(&mut self, (number, side): Side, frame: Option<Vec<u8>>) {
        let is_lost = !self.can_reach(self.wires[number].devices) || self.random.f64() < self.loss;
        let stall = Duration::from_millis(if self.random.f64() < self.stalls {
            self.random.u64(..15_000)
        } else {
            0
        });
        let wire = &mut self.wires[number];
        wire.is_lossy[side] |= is_lost;
        let delay = wire.latency.mul_f64(1.0 + self.random.f64() / 4.0) + stall;
        // No frame overtakes an earlier one.
        wire.arrival[side] = wire.arrival[side].max(self.now + delay);
        (self.now, number, side, &frame).hash(&mut self.trace);
        if !wire.is_lossy[side] {
            let at = wire.arrival[side];
            self.schedule(at, Event::Arrive((number, 1 - side), frame));
        }
    }

    fn receive(&mut self, side: Side, frame: &[u8]) {
        let Some(end) = &mut self.wires[side.0].ends[side.1] else {
            return;
        };
        let kind = Frame::of_length(frame.len());
        let device = end.device;
        end.pulse.received(self.now, kind);
        if kind == Frame::Message {
            end.session.handle_message(self.now, frame);
        }
        self.after_work(device);
        self.pump(side);
    }

    /// Sends what one side of a wire has to send, and sets its next alarm.
    fn pump(&mut self, side: Side) {
        let now = self.now;
        let Some(end) = &mut self.wires[side.0].ends[side.1] else {
            return;
        };
        let mut frames: Vec<Vec<u8>> =
            std::iter::from_fn(|| end.session.poll_message(now)).collect();
        for frame in &frames {
            end.pulse.sent(now, Frame::Message);
            self.traffic.messages += 1;
            self.traffic.bytes += frame.len() as u64 + 4;
            if let (_, Message::Commits(_, blocks)) = Message::decode(frame).unwrap() {
                self.traffic.commits += blocks.len() as u64;
            }
        }
        let pulse_at = loop {
            match end.pulse.poll(now, false) {
                Beat::Send(frame) => frames.push(frame.to_vec()),
                Beat::Wait(until) => break Some(until),
                Beat::Dead => break None,
            }
            self.traffic.pulses += 1;
        };
        let statuses = end.session.take_statuses();
        let outcome = end.session.outcome();
        let device = end.device;
        // Without an alarm, this side closes: its session has ended, or its peer is silent.
        let wake_at = match (pulse_at, end.session.poll_timeout()) {
            _ if outcome.is_some() => None,
            (Some(pulse_at), Some(timeout)) => Some(pulse_at.min(timeout)),
            (pulse_at, _) => pulse_at,
        };
        assert!(wake_at.is_none_or(|at| at > now), "a link would spin");
        let is_sooner =
            wake_at.is_some_and(|at| end.wake_at.is_none_or(|set| set <= now || at < set));
        if is_sooner {
            end.wake_at = wake_at;
        }
        for frame in frames {
            self.send(side, Some(frame));
        }
        if let Some(Err(error)) = &outcome {
            self.check_excused(error);
        }
        let peer = self.wires[side.0].devices[1 - side.1];
        for status in &statuses {
            if let Some(error) = &status.error {
                self.check_excused(error);
            }
            if let Some(held) = &status.held {
                let newest = held.iter().map(|range| range.end - 1);
                self.check_progress(device, peer, status.space, newest);
            }
        }
        match wake_at {
            Some(at) if is_sooner => self.schedule(at, Event::Wake(side)),
            Some(_) => {}
            None => self.close(side),
        }
    }

    fn check_excused(&self, error: &Error) {
        assert!(
            error.is("error://access/not-member") || (self.excuses)(error),
            "{error}"
        );
    }

    /// What a device believes its peer to have stored, the peer has. `space` and `commits` are the
    /// device's own numbers for them.
    fn check_progress(
        &mut self,
        device: usize,
        peer: usize,
        space: u64,
        commits: impl Iterator<Item = u64>,
    ) {
        let ours = self.devices[device]
            .replica()
            .expect("a device with a wire is running");
        let Some(theirs) = self.devices[peer].replica() else {
            return;
        };
        // The peer may have dropped any other space since.
        let Some(main) = replication::summaries(ours)
            .into_iter()
            .find(|summary| summary.number == space && summary.name == "main")
        else {
            return;
        };
        let history = |replica: &Replica| {
            History::of(&replication::find_space(replica, main.id).unwrap()).unwrap()
        };
        for number in commits {
            self.progress_checks += 1;
            let commit = history(ours).node(number).unwrap().digest;
            assert!(
                history(theirs).number_of(commit).unwrap().is_some(),
                "a commit counts as stored, and is not"
            );
        }
    }

    fn close(&mut self, side: Side) {
        let wire = &mut self.wires[side.0];
        let Some(end) = wire.ends[side.1].take() else {
            return;
        };
        self.open.remove(&(end.device, side));
        if side.1 == DIALLER
            && let Some(edge) = wire.edge
        {
            let report = end.session.report();
            self.edges[edge].backoff.ended(
                wire.began,
                self.now,
                report.commits_sent + report.commits_received > 0,
            );
            self.dial_later(edge);
        }
        self.send(side, None);
    }

    fn sides_of(&self, device: usize) -> Vec<Side> {
        self.open
            .range((device, (0, 0))..(device + 1, (0, 0)))
            .map(|(_, side)| *side)
            .collect()
    }

    /// Must follow anything that may have written to a device.
    pub fn after_work(&mut self, device: usize) {
        if self.devices[device].disk.platter().has_failed {
            return self.crash(device);
        }
        let changes = self.devices[device].changes();
        if changes.is_empty() {
            return;
        }
        for side in self.sides_of(device) {
            let end = self.wires[side.0].ends[side.1].as_mut().unwrap();
            for space in &changes {
                end.session.handle_change(*space);
            }
            self.pump(side);
        }
    }

    /// Cuts one wire, so that one side knows at once.
    pub fn cut(&mut self) {
        if let Some(&(_, side)) = self.random.choice(&self.open) {
            self.wires[side.0].is_lossy[side.1] |= self.random.bool();
            self.close(side);
        }
    }

    /// The device loses power, without a word to its peers, and comes back later.
    pub fn crash(&mut self, device: usize) {
        if self.devices[device].running.is_none() {
            return;
        }
        self.devices[device].disk.fail_after(0);
        for side in self.sides_of(device) {
            self.wires[side.0].is_lossy[side.1] = true;
            self.close(side);
        }
        self.devices[device].lose_power(&mut self.random);
        let at = self.now + Duration::from_millis(self.random.u64(..20_000));
        self.schedule(at, Event::Boot(device));
    }
}
