//! The real protocol and store, on a virtual network, disk and clock. A seed decides everything.
//!
//! `POMO_SEEDS=0..10000` runs that many seeds, and `POMO_SEEDS=7..8` replays one.

mod chaos;
mod device;
#[path = "../support/disk.rs"]
mod disk;
mod fleets;
mod mischief;
#[path = "../support/seeds.rs"]
mod seeds;
mod world;

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

#[test]
fn every_run_converges_keeps_its_commits_and_falls_silent() {
    let seeds = seeds::seeds(40);
    let next = AtomicU64::new(seeds.start);
    let work = || {
        let mine = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|seed| seeds.contains(seed));
        mine.filter(|seed| std::panic::catch_unwind(|| chaos::run(*seed)).is_err())
            .take(5)
            .collect::<Vec<u64>>()
    };
    let failed: Vec<u64> = thread::scope(|scope| {
        let workers: Vec<_> = (0..thread::available_parallelism().unwrap().get())
            .map(|_| scope.spawn(work))
            .collect();
        workers
            .into_iter()
            .flat_map(|worker| worker.join().unwrap())
            .collect()
    });
    assert!(
        failed.is_empty(),
        "the seeds {failed:?} fail; POMO_SEEDS=7..8 replays seed 7"
    );
}

#[test]
fn a_seed_replays_byte_for_byte() {
    assert_eq!(chaos::run(3), chaos::run(3));
    assert_ne!(chaos::run(3), chaos::run(4));
}
