//! A real replica, on a simulated disk and clock.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};

use pomodb::{DeviceId, Options, Replica, replication};
use pomodb_core::model::{DeviceKey, Digest};
use pomodb_sync::protocol::Local;

use crate::disk::Disk;
use crate::live::LiveQuery;

pub struct Device {
    pub secret: [u8; 32],
    pub id: DeviceId,
    pub disk: Disk,
    /// Added to the world's time, in microseconds.
    pub skew: Arc<AtomicI64>,
    /// `None` while it has no power.
    pub running: Option<Local>,
    /// One for each time that it is up, once it has `main`.
    pub live: Option<LiveQuery>,
    /// Each space as last seen, when all of its commits were durable.
    spaces: BTreeMap<Digest, Seen>,
}

#[derive(PartialEq)]
struct Seen {
    /// A space that is dropped and joined again has a new number.
    number: u64,
    name: String,
    commits: u64,
}

impl Device {
    pub fn new(secret: [u8; 32], disk: Disk) -> Device {
        let id = DeviceKey::from_secret(&secret).id();
        Device {
            secret,
            id,
            disk,
            skew: Arc::default(),
            running: None,
            live: None,
            spaces: BTreeMap::new(),
        }
    }

    pub fn replica(&self) -> Option<&Replica> {
        self.running.as_ref().map(|local| &local.replica)
    }

    pub fn boot(&mut self, time: &Arc<AtomicI64>, random: &mut fastrand::Rng) {
        let time = time.clone();
        let skew = self.skew.clone();
        let entropy = Mutex::new(random.fork());
        let replica = Options::new()
            .device_key(&self.secret)
            // The small cache makes for small tails, so that indexes are written and merged too.
            .cache_bytes(if random.u8(..4) == 0 {
                64 << 10
            } else {
                4 << 20
            })
            .clock(move || time.load(Ordering::Relaxed) + skew.load(Ordering::Relaxed))
            .entropy(move |bytes| entropy.lock().unwrap().fill(bytes))
            .open_backend(self.disk.clone())
            .unwrap();
        self.check_nothing_is_lost(&replica);
        self.running = Some(Local::new(replica, random.u64(..)));
        self.changes();
    }

    fn check_nothing_is_lost(&self, replica: &Replica) {
        let summaries = replication::summaries(replica);
        for (id, before) in &self.spaces {
            let now = summaries
                .iter()
                .find(|space| space.id == *id && space.number == before.number);
            match now {
                Some(now) => assert!(now.commits >= before.commits, "a crash lost commits"),
                // The power may have gone while `scratch` was being dropped.
                None => assert_eq!(before.name, "scratch", "a crash lost a space"),
            }
        }
    }

    pub fn lose_power(&mut self, random: &mut fastrand::Rng) {
        self.disk.fail_after(0);
        self.live = None;
        self.running = None;
        self.disk = self.disk.after_crash(|| random.bool());
    }

    /// The spaces that have changed since this was last called.
    pub fn changes(&mut self) -> Vec<Digest> {
        let Some(replica) = self.replica() else {
            return Vec::new();
        };
        let now = replication::summaries(replica).into_iter().map(|space| {
            let seen = Seen {
                number: space.number,
                name: space.name.to_string(),
                commits: space.commits,
            };
            (space.id, seen)
        });
        let before = std::mem::replace(&mut self.spaces, now.collect());
        before
            .keys()
            .chain(self.spaces.keys())
            .filter(|id| before.get(id) != self.spaces.get(id))
            .copied()
            .collect()
    }
}
