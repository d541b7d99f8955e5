//! Live queries that the host asks for their changes.
//!
//! A subscription announces changes through a `Waker`, and a C event loop waits on file
//! descriptors. A socket pair joins the two: the waker writes a byte to one end, and the host polls
//! the other. That end may be readable when there is no change, but never the reverse.

use std::ffi::c_int;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::pin::pin;
use std::ptr;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use pomodb::{Changes, ErrorKind, Subscription};

use crate::arguments::{free, handle, handle_mut, output, output_handle, timeout};
use crate::error::{Outcome, call};
use crate::query::pomo_query;
use crate::result::pomo_result;
use crate::rows::pomo_rows;
use crate::space::pomo_space;

/// How a live query's result has changed. The first change is the whole result. If a change to a
/// table or view gives it other columns, `removed` has all the old rows, under the old ones.
#[repr(C)]
#[derive(Debug)]
pub struct pomo_changes {
    pub epoch: u64,
    pub added: *mut pomo_rows,
    pub removed: *mut pomo_rows,
}

/// A live query that the host asks for its changes.
#[derive(Debug)]
pub struct pomo_watch {
    subscription: Subscription,
    ready: Arc<ReadySignal>,
}

/// A flag that the host can poll: it is set while `read_end` has bytes to read.
#[derive(Debug)]
struct ReadySignal {
    read_end: UnixStream,
    write_end: UnixStream,
}

impl ReadySignal {
    fn new() -> io::Result<ReadySignal> {
        let (read_end, write_end) = UnixStream::pair()?;
        read_end.set_nonblocking(true)?;
        write_end.set_nonblocking(true)?;
        Ok(ReadySignal {
            read_end,
            write_end,
        })
    }

    fn set(&self) {
        // If the socket is full, the flag is set already.
        let _ = (&self.write_end).write(&[0]);
    }

    fn clear(&self) {
        let mut discarded = [0; 64];
        while (&self.read_end)
            .read(&mut discarded)
            .is_ok_and(|count| count > 0)
        {}
    }
}

impl Wake for ReadySignal {
    fn wake(self: Arc<Self>) {
        self.set();
    }
}

impl pomo_watch {
    /// The next change or error, if one comes in time.
    fn next(&mut self, timeout_ms: u32) -> Option<pomodb::Result<Changes>> {
        if timeout_ms > 0
            && let Some(next) = self
                .subscription
                .next_timeout(timeout(timeout_ms))
                .transpose()
        {
            return Some(next);
        }
        // Clear first and poll second, so that a change between the two is not missed. A poll that
        // finds nothing leaves the waker with the subscription, to set the flag again.
        self.ready.clear();
        let waker = Waker::from(self.ready.clone());
        match pin!(self.subscription.changed()).poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(next) => Some(next),
            Poll::Pending => None,
        }
    }
}

impl pomo_changes {
    /// Both tables are new handles, which the receiver must free.
    pub fn new(changes: Changes) -> pomo_changes {
        let new_handle = |rows| Box::into_raw(Box::new(pomo_rows::of_result(rows)));
        pomo_changes {
            epoch: changes.epoch,
            added: new_handle(&changes.added),
            removed: new_handle(&changes.removed),
        }
    }

    fn none() -> pomo_changes {
        pomo_changes {
            epoch: 0,
            added: ptr::null_mut(),
            removed: ptr::null_mut(),
        }
    }
}

/// Starts a live query.
///
/// # Safety
///
/// As for [`handle`], on both.
pub unsafe fn subscribe(
    space: *const pomo_space,
    query: *const pomo_query,
) -> Outcome<Subscription> {
    let query = handle(query)?.for_watch();
    Ok(handle(space)?.space.watch(query)?)
}

/// Starts a live query. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_watch_new(
    space: *const pomo_space,
    query: *const pomo_query,
    out: *mut *mut pomo_watch,
) -> pomo_result {
    call(|| {
        let ready = ReadySignal::new().map_err(|error| {
            ErrorKind::Io.error(format!("there is no descriptor for the watch: {error}"))
        })?;
        // The first change, which is the whole result, is there from the start.
        ready.set();
        output_handle(out, || {
            Ok(pomo_watch {
                subscription: subscribe(space, query)?,
                ready: Arc::new(ready),
            })
        })
    })
}

/// A descriptor that is readable while pomo_watch_next may have something, or -1 for NULL. It is
/// the watch's: poll it, and neither read nor close it. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_watch_fd(watch: *const pomo_watch) -> c_int {
    watch
        .as_ref()
        .map_or(-1, |watch| watch.ready.read_end.as_raw_fd())
}

/// The next change, waiting for up to `timeout_ms`. If there is none, both rows are NULL. A host
/// that asks seldom gets several epochs as one change. After an error of the query itself, the
/// watch goes on. The caller frees `out->added` and `out->removed`. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_watch_next(
    watch: *mut pomo_watch,
    timeout_ms: u32,
    out: *mut pomo_changes,
) -> pomo_result {
    call(|| {
        let watch = handle_mut(watch)?;
        output(out, || {
            let Some(next) = watch.next(timeout_ms) else {
                return Ok(pomo_changes::none());
            };
            // More may follow, and no waker need be waiting for it, so the host must ask again.
            watch.ready.set();
            Ok(pomo_changes::new(next?))
        })
    })
}

/// Takes the watch. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_watch_free(watch: *mut pomo_watch) {
    free(watch);
}
