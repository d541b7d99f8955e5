//! The locks on a file that processes share.
//!
//! redb has two that it waits for, and it would wait for ever:
//!
//! | Lock | Held |
//! |---|---|
//! | The writer's | For a whole write, and while the file is opened to write |
//! | The header's | For moments of opening, writing and closing; shared, to begin a read |
//!
//! A process can be stopped with either. So redb gets a [`SharedFile`], which turns each of those
//! waits into attempts. redb has no way to pass it the caller's wishes, or to pass back our error,
//! so both travel in thread-local variables.
//!
//! # Reading past a stopped writer
//!
//! A reader takes the header's lock to read which commit is the latest, and to *pin* that with a
//! lock of its own, so that no writer reuses its pages. A writer takes it to write the header, or
//! to look for pins. If the holder is stopped, a reader goes ahead without the lock, and afterwards
//! compares the header with what it was before. If it is the same, then the commit was still the
//! latest once it was pinned. No writer reuses the pages of the latest commit, and the next one
//! that could will look for pins first. If it has changed, the reader begins again.
//!
//! A compaction keeps the header's lock throughout, and once resumed cannot end while there is a
//! pin. A process that kept such a pin and waited for the compaction would wait for ever, so that
//! wait fails instead.

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use pomodb_core::{Error, ErrorKind, Result, lock};
use redb::backends::FileBackend;
use redb::{BackendError, StorageBackend};

use crate::host::holder::{Hold, Holder, NAME_BASE};
use crate::host::waiting::{Waits, busy};

/// The byte that redb's writer locks. It is part of redb's protocol between processes.
const WRITER_BYTE: u64 = 1 << 62;
const HEADER_START: Bound<u64> = Bound::Included(0);
/// No fewer than redb's header has, and no more than its first page.
const HEADER_BYTES: usize = 512;
/// How long one attempt at a lock goes on, and how often it asks meanwhile.
pub const ATTEMPT: Duration = Duration::from_millis(20);
const POLL_INTERVAL: Duration = Duration::from_micros(500);
/// How long it is taken to stay true that the header's holder is stopped, or is not.
const LOOK_INTERVAL: Duration = Duration::from_millis(250);
/// How long a resumed writer may keep the header before it is taken for a compaction.
const COMPACTION_TIME: Duration = Duration::from_secs(3);

/// How long a call into redb waits for a lock.
#[derive(Clone, Copy)]
pub enum Mode {
    /// As the replica's options say.
    Limited,
    /// This long. Then it fails as [`busy`], for a caller that has locks of its own to let go of.
    Within(Duration),
    /// For ever, since a commit that has begun cannot be taken back.
    Unlimited,
}

thread_local! {
    static MODE: Cell<Mode> = const { Cell::new(Mode::Limited) };
    /// Whether the call only reads, and so may pass a stopped writer.
    static ONLY_READS: Cell<bool> = const { Cell::new(false) };
    /// Whether the writer that it passed has written the header meanwhile.
    static WAS_OVERTAKEN: Cell<bool> = const { Cell::new(false) };
    /// Why a lock was given up.
    static REFUSAL: RefCell<Option<Error>> = const { RefCell::new(None) };
}

/// Runs calls into redb in a mode.
pub fn in_mode<T>(mode: Mode, calls: impl FnOnce() -> T) -> T {
    struct Restore(Mode);
    impl Drop for Restore {
        fn drop(&mut self) {
            MODE.set(self.0);
        }
    }
    let _restore = Restore(MODE.replace(mode));
    calls()
}

/// Runs a call into redb. If it fails for want of a lock, the error says so.
pub fn locking<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    let outcome = super::guarded(call);
    let refusal = REFUSAL.try_with(RefCell::take).ok().flatten();
    outcome.map_err(|error| refusal.unwrap_or(error))
}

/// [`locking`] for a call that only reads, and can be repeated.
pub fn reading<T>(call: impl Fn() -> Result<T>) -> Result<T> {
    loop {
        ONLY_READS.set(true);
        let outcome = locking(&call);
        ONLY_READS.set(false);
        if !WAS_OVERTAKEN.take() {
            return outcome;
        }
    }
}

/// Fails as [`busy`] while any process has the header of the file at `path` locked.
pub fn require_free_header(path: &Path) -> Result<()> {
    let is_locked = File::open(path).is_ok_and(|file| {
        let answer = FileBackend::new(file).query_lock_range(HEADER_START, HEADER_START);
        answer.unwrap_or(false)
    });
    if is_locked { Err(busy()) } else { Ok(()) }
}

type Outcome<T> = std::result::Result<T, BackendError>;

#[derive(Debug)]
pub struct SharedFile {
    file: FileBackend,
    path: PathBuf,
    waits: Waits,
    /// The header as it was when a reader went ahead without its lock. redb lets one thread at a
    /// time at that lock.
    passed: Mutex<Option<[u8; HEADER_BYTES]>>,
    /// Whether the holder was stopped at the last look, and when that was.
    last_look: Mutex<Option<(bool, Instant)>>,
    /// Set from passing a writer until that lets go of the header, or the reader of its pin.
    stolen_pin: Mutex<Option<StolenPin>>,
}

#[derive(Debug)]
struct StolenPin {
    byte: Bound<u64>,
    /// The header when it was taken, and since when that is known to have changed.
    header: [u8; HEADER_BYTES],
    resumed: Option<Instant>,
}

impl SharedFile {
    pub fn new(file: File, path: &Path, waits: &Waits) -> SharedFile {
        SharedFile {
            file: FileBackend::new(file),
            path: std::path::absolute(path).unwrap_or_else(|_| path.to_owned()),
            waits: waits.clone(),
            passed: Mutex::default(),
            last_look: Mutex::default(),
            stolen_pin: Mutex::default(),
        }
    }

    /// Repeats `attempt`, which is told how long the wait has been, until it succeeds or the mode
    /// says to give up.
    fn wait(&self, attempt: impl Fn(Duration) -> Outcome<bool>) -> Outcome<()> {
        let mode = MODE.get();
        let least_time = match mode {
            Mode::Unlimited => Duration::MAX,
            Mode::Limited | Mode::Within(_) => Duration::ZERO,
        };
        let mut waiter = self.waits.waiter(Some(&self.path)).for_at_least(least_time);
        let started = Instant::now();
        while !attempt(started.elapsed())? {
            let paused = match mode {
                Mode::Limited | Mode::Within(_) if self.holds_up_compaction()? => {
                    Err(ErrorKind::Locked.error(
                        "another process is compacting the replica, and waits for a snapshot \
                         that this one has open",
                    ))
                }
                Mode::Within(time) if started.elapsed() >= time => Err(busy()),
                Mode::Limited | Mode::Unlimited if started.elapsed() >= 2 * ATTEMPT => {
                    waiter.pause()
                }
                _ => {
                    thread::sleep(POLL_INTERVAL);
                    Ok(())
                }
            };
            if let Err(refusal) = paused {
                let _ = REFUSAL.try_with(|kept| kept.replace(Some(refusal)));
                return Err(io::Error::from(io::ErrorKind::WouldBlock).into());
            }
        }
        Ok(())
    }

    /// Whether a reader may go ahead without the header's lock, for which it has `waited`.
    fn pass_stopped_writer(&self, waited: Duration) -> Outcome<bool> {
        let mut last_look = lock(&self.last_look);
        let is_stopped = match *last_look {
            Some((is_stopped, looked)) if looked.elapsed() < LOOK_INTERVAL => is_stopped,
            // Most holds end sooner than a look would.
            _ if waited < ATTEMPT / 2 => false,
            _ => {
                let holder = Holder::of(&self.path, Hold::Blocking);
                let is_stopped = holder.is_some_and(|holder| holder.is_stopped);
                *last_look = Some((is_stopped, Instant::now()));
                is_stopped
            }
        };
        if is_stopped {
            *lock(&self.passed) = Some(self.header()?);
        }
        Ok(is_stopped)
    }

    fn holds_up_compaction(&self) -> Outcome<bool> {
        let mut stolen_pin = lock(&self.stolen_pin);
        let Some(pin) = &mut *stolen_pin else {
            return Ok(false);
        };
        if !self.file.query_lock_range(HEADER_START, HEADER_START)? {
            *stolen_pin = None;
            return Ok(false);
        }
        Ok(self.header()? != pin.header
            && pin.resumed.get_or_insert_with(Instant::now).elapsed() >= COMPACTION_TIME)
    }

    fn header(&self) -> Outcome<[u8; HEADER_BYTES]> {
        let mut header = [0; HEADER_BYTES];
        self.file.read(0, &mut header)?;
        Ok(header)
    }
}

/// The byte by which a writer tells other users' processes who it is, if `start` is that of the
/// writer's lock. See [`Holder`].
fn name_byte(start: Bound<u64>) -> Option<Bound<u64>> {
    let is_wanted = cfg!(target_os = "linux") && start == Bound::Included(WRITER_BYTE);
    is_wanted.then(|| Bound::Included(NAME_BASE + u64::from(std::process::id())))
}

impl StorageBackend for SharedFile {
    fn lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Outcome<()> {
        self.wait(|_| self.try_lock_range(start, end))
    }

    fn lock_shared_range(&self, start: Bound<u64>, end: Bound<u64>) -> Outcome<()> {
        let may_pass = start == HEADER_START && ONLY_READS.get();
        self.wait(|waited| {
            Ok(self.file.try_lock_shared_range(start, end)?
                || (may_pass && self.pass_stopped_writer(waited)?))
        })
    }

    fn try_lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Outcome<bool> {
        let is_locked = self.file.try_lock_range(start, end)?;
        if is_locked && let Some(name) = name_byte(start) {
            // Without it, only a message is poorer.
            let _ = self.file.try_lock_shared_range(name, name);
        }
        Ok(is_locked)
    }

    fn unlock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Outcome<()> {
        if start == HEADER_START
            && let Some(before) = lock(&self.passed).take()
        {
            if self.header()? != before {
                WAS_OVERTAKEN.set(true);
                *lock(&self.last_look) = None;
            }
            return Ok(());
        }
        // Having had the header's lock shows that no compaction is under way.
        lock(&self.stolen_pin).take_if(|pin| start == pin.byte || start == HEADER_START);
        if let Some(name) = name_byte(start) {
            let _ = self.file.unlock_range(name, name);
        }
        self.file.unlock_range(start, end)
    }

    fn try_lock_shared_range(&self, start: Bound<u64>, end: Bound<u64>) -> Outcome<bool> {
        // The only lock that redb takes while it believes that it has the header's is a pin.
        if let Some(header) = *lock(&self.passed) {
            *lock(&self.stolen_pin) = Some(StolenPin {
                byte: start,
                header,
                resumed: None,
            });
        }
        self.file.try_lock_shared_range(start, end)
    }

    fn query_lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Outcome<bool> {
        self.file.query_lock_range(start, end)
    }

    fn len(&self) -> Outcome<u64> {
        self.file.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Outcome<()> {
        self.file.read(offset, out)
    }

    fn set_len(&self, length: u64) -> Outcome<()> {
        self.file.set_len(length)
    }

    fn sync_data(&self) -> Outcome<()> {
        self.file.sync_data()
    }

    fn write(&self, offset: u64, data: &[u8]) -> Outcome<()> {
        self.file.write(offset, data)
    }

    fn close(&self) -> Outcome<()> {
        self.file.close()
    }
}
