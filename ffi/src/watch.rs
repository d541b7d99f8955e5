//! Live queries: through a file descriptor, or by callback.

use std::ffi::{c_int, c_void};
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::ptr;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use pomodb::{Changes, ErrorKind, Subscription};

use crate::arguments::{free, give, handle, handle_mut, put, timeout};
use crate::callbacks::Callback;
use crate::error::{Outcome, call, null, pomo_result};
use crate::lock::lock;
use crate::query::pomo_query;
use crate::replica::Home;
use crate::rows::pomo_rows;
use crate::space::pomo_space;

/// How a live query's result has changed. The first change is the whole result.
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
    bell: Arc<Bell>,
}

/// A registered callback.
pub struct pomo_listener {
    home: Arc<Home>,
    id: u64,
}

/// Gets each change, which it only borrows. After a failure it gets NULL instead, and pomo_error_message says
/// what was wrong.
pub type pomo_changes_callback = Option<
    unsafe extern "C" fn(user: *mut c_void, result: pomo_result, changes: *const pomo_changes),
>;

/// The host's own pointer. The header says on which threads it is handed back.
pub struct User(pub *mut c_void);

unsafe impl Send for User {}

/// Two ends of a socket pair, of which the host polls the first.
#[derive(Debug)]
struct Bell(UnixStream, UnixStream);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        // If it is full, it is ringing already.
        let _ = (&self.1).write(&[0]);
    }
}

impl Drop for pomo_listener {
    fn drop(&mut self) {
        self.home.callbacks.remove(self.id);
    }
}

impl pomo_changes {
    fn new(changes: Option<Changes>) -> pomo_changes {
        let Some(changes) = changes else {
            return pomo_changes {
                epoch: 0,
                added: ptr::null_mut(),
                removed: ptr::null_mut(),
            };
        };
        let [added, removed] = [&changes.added, &changes.removed]
            .map(|rows| Box::into_raw(Box::new(pomo_rows::of_result(rows))));
        pomo_changes {
            epoch: changes.epoch,
            added,
            removed,
        }
    }
}

unsafe fn subscribe(space: *const pomo_space, query: *const pomo_query) -> Outcome<Subscription> {
    let query = lock(&handle(query)?.0).0.clone();
    Ok(handle(space)?.space.watch(query)?)
}

/// The handle is written before the first call, in which the host may already want to free it.
pub unsafe fn listen(
    home: Arc<Home>,
    mut callback: Callback,
    out: *mut *mut pomo_listener,
) -> Outcome {
    let (is_written, was_written) = std::sync::mpsc::channel();
    let mut is_ready = false;
    let guarded = move || {
        is_ready = is_ready || was_written.try_recv().is_ok();
        is_ready && callback()
    };
    give(out, || {
        Ok(pomo_listener {
            id: home.callbacks.add(Box::new(guarded)),
            home: home.clone(),
        })
    })?;
    let _ = is_written.send(());
    home.after(Ok(()))
}

/// Starts a live query. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_watch_new(
    space: *const pomo_space,
    query: *const pomo_query,
    out: *mut *mut pomo_watch,
) -> pomo_result {
    let new_bell = || {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_nonblocking(true)
            .and(theirs.set_nonblocking(true))
            .map(|()| Arc::new(Bell(ours, theirs)))
    };
    call(|| {
        let bell = new_bell().map_err(|error| {
            ErrorKind::Io.error(format!("there is no descriptor for the watch: {error}"))
        })?;
        bell.clone().wake();
        give(out, || {
            Ok(pomo_watch {
                subscription: subscribe(space, query)?,
                bell,
            })
        })
    })
}

/// A descriptor that is readable while pomo_watch_next may have something, or -1 for NULL. It is the watch's:
/// poll it, and neither read nor close it. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_watch_fd(watch: *const pomo_watch) -> c_int {
    watch.as_ref().map_or(-1, |watch| watch.bell.0.as_raw_fd())
}

/// The next change, waiting for up to `timeout_ms`. If there is none, both rows are NULL. A host that asks
/// seldom gets several epochs as one change. After an error of the query itself, the watch goes on. The
/// caller frees `out->added` and `out->removed`. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_watch_next(
    watch: *mut pomo_watch,
    timeout_ms: u32,
    out: *mut pomo_changes,
) -> pomo_result {
    call(|| {
        let pomo_watch { subscription, bell } = handle_mut(watch)?;
        put(out, || {
            let mut next = if timeout_ms > 0 {
                subscription.next_timeout(timeout(timeout_ms)).transpose()
            } else {
                None
            };
            if next.is_none() {
                while (&bell.0).read(&mut [0; 64]).is_ok_and(|count| count > 0) {}
                let waker = Waker::from(bell.clone());
                if let Poll::Ready(changes) =
                    std::pin::pin!(subscription.changed()).poll(&mut Context::from_waker(&waker))
                {
                    next = Some(changes);
                }
            }
            next.iter().for_each(|_| bell.clone().wake());
            Ok(pomo_changes::new(next.transpose()?))
        })
    })
}

/// Takes the watch. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_watch_free(watch: *mut pomo_watch) {
    free(watch);
}

/// Starts a live query that calls back, first with the whole result, and perhaps before this returns.
///
/// A replica's callbacks run one at a time: at the end of the call that made the change, on whichever thread
/// is running them, or on the library's own for changes that sync has brought. A callback may call anything,
/// and free any handle. `user` is kept until the listener is freed. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_listen(
    space: *const pomo_space,
    query: *const pomo_query,
    callback: pomo_changes_callback,
    user: *mut c_void,
    out: *mut *mut pomo_listener,
) -> pomo_result {
    call(|| {
        let (mut subscription, callback) = (
            Some(subscribe(space, query)?),
            callback.ok_or_else(|| null("the callback"))?,
        );
        let user = User(user);
        let tell = move || {
            let (user, Some(next)) = (
                &user,
                subscription
                    .as_mut()
                    .and_then(|live| live.try_next().transpose()),
            ) else {
                return false;
            };
            match next {
                Ok(changes) => {
                    let changes = pomo_changes::new(Some(changes));
                    callback(user.0, pomo_result::PomoOk, &changes);
                    [changes.added, changes.removed]
                        .into_iter()
                        .for_each(|rows| free(rows));
                }
                Err(error) => {
                    subscription.take_if(|_| {
                        error.kind() == ErrorKind::Closed || error.kind() == ErrorKind::NotFound
                    });
                    callback(user.0, call(|| Err(error.into())), ptr::null());
                }
            }
            true
        };
        listen(handle(space)?.home.clone(), Box::new(tell), out)
    })
}

/// Takes the listener. If its callback is running on another thread, this waits for it to return, and it is
/// never called again. So finish any transaction that the callback may be waiting for. Any thread,
/// and within a callback too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_listener_free(listener: *mut pomo_listener) {
    free(listener);
}
