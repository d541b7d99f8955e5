//! Following other processes' writes, for the commands that go on running.
//!
//! A thread refreshes the replica whenever the system says that its files have changed. The last
//! thing that a commit does is to write the file's header, so watching the file misses none, even
//! if its writer is killed the moment after.
//!
//! The same thread makes checkpoints. Every command that opens the replica must replay its *tail*,
//! the commits since the last checkpoint, and a process that goes on running would let that grow.

use std::sync::mpsc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use notify::{EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use pomodb::{Error, ErrorKind, Replica, Result};

/// How often to look for writes, if the system will not tell of them.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How often to look anyway, which also finds a file that can no longer be written.
const CHECK_INTERVAL: Duration = Duration::from_secs(60);
/// A tail over this size gets a checkpoint.
const TAIL_BYTES: usize = 256 * 1024;
/// How long after a write the tail is looked at, so that a burst of writes shares a checkpoint.
const TAIL_DELAY: Duration = Duration::from_secs(2);

/// Keeps `replica` up to date until that fails, as it does once the replica is closed. The error
/// goes to `on_failure`.
pub fn start(replica: Replica, on_failure: impl FnOnce(Error) + Send + 'static) -> Result<()> {
    let writes = Writes::watch(&replica);
    thread::Builder::new()
        .name("follow".to_owned())
        .spawn(move || {
            if let Err(error) = follow(replica, writes) {
                on_failure(error);
            }
        })
        .map_err(|error| ErrorKind::Io.error(format!("cannot start a thread: {error}")))?;
    Ok(())
}

fn follow(replica: Replica, writes: Writes) -> Result<()> {
    let mut checkpoint_at = Instant::now() + TAIL_DELAY;
    loop {
        unless_held_up(replica.refresh())?;
        if Instant::now() >= checkpoint_at {
            unless_held_up(replica.checkpoint(TAIL_BYTES))?;
            checkpoint_at = Instant::now() + CHECK_INTERVAL;
        }
        if writes.wait_until(checkpoint_at) {
            checkpoint_at = checkpoint_at.min(Instant::now() + TAIL_DELAY);
        }
    }
}

/// Being held up is no failure of the file, and the other process's next write brings a notice.
fn unless_held_up(outcome: Result<()>) -> Result<()> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::Locked => Ok(()),
        outcome => outcome,
    }
}

/// Notices of writes to a replica's files.
struct Writes {
    /// `None` if the system cannot watch the files.
    watcher: Option<RecommendedWatcher>,
    /// Keeps the channel open without a watcher, since waiting on a closed one returns at once.
    _sender: SyncSender<()>,
    notices: Receiver<()>,
}

impl Writes {
    fn watch(replica: &Replica) -> Writes {
        // One refresh catches up with any number of writes, so one waiting notice is enough.
        let (sender, notices) = mpsc::sync_channel(1);
        Writes {
            watcher: watch_files(replica, sender.clone()).ok(),
            _sender: sender,
            notices,
        }
    }

    /// Waits for a notice, and tells whether one came. It gives up at `deadline`, or earlier if it
    /// is time to poll.
    fn wait_until(&self, deadline: Instant) -> bool {
        let longest = match self.watcher {
            Some(_) => CHECK_INTERVAL,
            None => POLL_INTERVAL,
        };
        let timeout = deadline
            .saturating_duration_since(Instant::now())
            .min(longest);
        self.notices.recv_timeout(timeout) != Err(RecvTimeoutError::Timeout)
    }
}

fn watch_files(replica: &Replica, sender: SyncSender<()>) -> notify::Result<RecommendedWatcher> {
    let config = notify::Config::default().with_event_kinds(EventKindMask::MODIFY_DATA);
    let on_event = move |_| {
        let _ = sender.try_send(());
    };
    let mut watcher = RecommendedWatcher::new(on_event, config)?;
    for file in replica.files() {
        watcher.watch(&file, RecursiveMode::NonRecursive)?;
    }
    Ok(watcher)
}
