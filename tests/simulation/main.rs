//! The real protocol and store, on a virtual network, disk and clock.
//!
//! Faults of sync need rare coincidences, such as a crash between storing a page and acknowledging
//! it. Real processes meet those too seldom, and never twice in the same way. But the protocol does
//! no I/O, and a replica takes its disk, clock and entropy from its host. So one thread can play a
//! whole fleet, skip over every wait, and draw each choice from one seeded generator. A seed then
//! decides everything, and replays a failure byte for byte.
//!
//! ```text
//! chaos      what happens: writes, grants, crashes, partitions; then the network heals
//!   edits      writes of every data type
//!   live       queries that run meanwhile
//!   access     changes of role, and which of them must be refused
//!   mischief   the commits of a member who cheats
//!   invariants what must hold in the end
//! fleets     what forwarding costs when nothing goes wrong
//! world      wires between devices, and the queue of events that is the clock
//!   device     a replica on a disk that can lose power
//! ```
//!
//! libp2p, encryption on the wire and threads are left out. The tests of `pomo` cover those.
//!
//! `POMO_SEEDS=0..10000` runs that many seeds, and `POMO_SEEDS=7..8` replays one. Drawing one more
//! random number anywhere changes what every seed means.

mod access;
mod chaos;
mod device;
#[path = "../support/disk.rs"]
mod disk;
mod edits;
mod fleets;
mod invariants;
mod live;
mod mischief;
#[path = "../support/seeds.rs"]
mod seeds;
mod world;

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{panic, thread};

use crate::chaos::Milestone;

const USUAL_SEEDS: u64 = 40;
/// After this many seeds have failed, no more are started.
const MOST_FAILURES: usize = 5;

#[test]
fn every_run_converges_keeps_its_commits_and_falls_silent() {
    let seeds = seeds::seeds(USUAL_SEEDS);
    let next = AtomicU64::new(seeds.start);
    let failed = Mutex::new(Vec::new());
    let reached = Mutex::new(BTreeSet::new());
    let work = || {
        while failed.lock().unwrap().len() < MOST_FAILURES {
            let seed = next.fetch_add(1, Ordering::Relaxed);
            if !seeds.contains(&seed) {
                break;
            }
            match panic::catch_unwind(|| chaos::run(seed)) {
                Ok(outcome) => reached.lock().unwrap().extend(outcome.reached),
                Err(_) => failed.lock().unwrap().push(seed),
            }
        }
    };
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().unwrap().get() {
            scope.spawn(work);
        }
    });
    let failed = failed.into_inner().unwrap();
    assert!(
        failed.is_empty(),
        "the seeds {failed:?} fail; POMO_SEEDS=7..8 replays seed 7"
    );
    // A few seeds that are replayed need not meet everything.
    if seeds.end - seeds.start >= USUAL_SEEDS {
        let reached = reached.into_inner().unwrap();
        assert_eq!(reached, Milestone::ALL.into(), "the scenarios are too dull");
    }
}

#[test]
fn a_seed_replays_byte_for_byte() {
    let trace = |seed| chaos::run(seed).trace;
    assert_eq!(trace(3), trace(3));
    assert_ne!(trace(3), trace(4));
}
