//! Following other processes' writes, for the commands that go on running.
//!
//! The last thing that a commit does is to write the file's header, so watching the file misses none,
//! even if its writer is killed the moment after.

use std::sync::mpsc;
use std::sync::mpsc::RecvTimeoutError;
use std::thread;
use std::time::{Duration, Instant};

use notify::{EventHandler, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use pomodb::{Error, ErrorKind, Replica, Result};

/// How often to look, if the system will not tell.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How often to look anyway, which also finds a file that can no longer be written.
const CHECK_INTERVAL: Duration = Duration::from_secs(60);
/// Every command that opens the replica replays the daemon's tail. So one over this size is written
/// out, this long after a write.
const TAIL_BYTES: usize = 256 * 1024;
const TAIL_DELAY: Duration = Duration::from_secs(2);

fn watch_files(
    replica: &Replica,
    config: notify::Config,
    on_event: impl EventHandler,
) -> notify::Result<RecommendedWatcher> {
    let mut watcher = RecommendedWatcher::new(on_event, config)?;
    for file in replica.files() {
        watcher.watch(&file, RecursiveMode::NonRecursive)?;
    }
    Ok(watcher)
}

/// Keeps `replica` up to date until it is closed, or `on_failure` has been called.
pub fn start(replica: Replica, on_failure: impl FnOnce(Error) + Send + 'static) -> Result<()> {
    let (ring, bell) = mpsc::sync_channel(1);
    let config = notify::Config::default().with_event_kinds(EventKindMask::MODIFY_DATA);
    let ringing = ring.clone();
    let watcher = watch_files(&replica, config, move |_| _ = ringing.try_send(())).ok();
    let interval = if watcher.is_some() {
        CHECK_INTERVAL
    } else {
        POLL_INTERVAL
    };
    let run = move || -> Result<()> {
        let (_ringers, mut check_at) = ((watcher, ring), Instant::now() + TAIL_DELAY);
        loop {
            replica.refresh()?;
            if Instant::now() >= check_at {
                replica.checkpoint(TAIL_BYTES)?;
                check_at = Instant::now() + CHECK_INTERVAL;
            }
            let wait = check_at
                .saturating_duration_since(Instant::now())
                .min(interval);
            if bell.recv_timeout(wait) != Err(RecvTimeoutError::Timeout) {
                check_at = check_at.min(Instant::now() + TAIL_DELAY);
            }
        }
    };
    let spawned = thread::Builder::new()
        .name("follow".to_owned())
        .spawn(move || run().unwrap_or_else(on_failure));
    spawned
        .map(drop)
        .map_err(|error| ErrorKind::Io.error(format!("cannot start a thread: {error}")))
}
