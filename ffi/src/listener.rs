//! Live queries that call the host back, and the handle by which the host ends any callback.
//!
//! [`crate::callbacks`] says when, and on which thread, callbacks run.

use std::ffi::c_void;
use std::ptr;
use std::sync::{Arc, mpsc};

use pomodb::ErrorKind;

use crate::arguments::{free, handle, output_handle};
use crate::callbacks::Callback;
use crate::error::{Outcome, call, null};
use crate::query::pomo_query;
use crate::result::pomo_result;
use crate::shared::Shared;
use crate::space::pomo_space;
use crate::watch::{pomo_changes, subscribe};

/// A registered callback.
pub struct pomo_listener {
    shared: Arc<Shared>,
    id: u64,
}

impl Drop for pomo_listener {
    fn drop(&mut self) {
        self.shared.callbacks.remove(self.id);
    }
}

/// Gets each change, which it only borrows. After a failure it gets NULL instead, and
/// pomo_error_message says what was wrong.
pub type pomo_changes_callback = Option<
    unsafe extern "C" fn(user: *mut c_void, result: pomo_result, changes: *const pomo_changes),
>;

/// The host's own pointer, which each call of its callback hands back.
pub struct UserPointer(pub *mut c_void);

// SAFETY: The library never reads through the pointer, and the header tells the host on which
// threads it is handed back.
unsafe impl Send for UserPointer {}

impl UserPointer {
    /// A closure that named the field would capture the bare pointer, which is not `Send`.
    pub fn get(&self) -> *mut c_void {
        self.0
    }
}

/// Registers a callback, writes its listener to `out`, and runs the callbacks.
///
/// # Safety
///
/// As for [`output_handle`].
pub unsafe fn register(
    shared: Arc<Shared>,
    mut callback: Callback,
    out: *mut *mut pomo_listener,
) -> Outcome {
    // Another thread may run the callback as soon as it is added, and the host may want to free the
    // listener in that very call. So the callback does nothing until `out` has been written.
    let (written_sender, written_receiver) = mpsc::channel();
    let mut is_written = false;
    let once_written = move || {
        is_written = is_written || written_receiver.try_recv().is_ok();
        is_written && callback()
    };
    output_handle(out, || {
        let id = shared.callbacks.add(Box::new(once_written));
        Ok(pomo_listener {
            shared: shared.clone(),
            id,
        })
    })?;
    let _ = written_sender.send(());
    shared.run_callbacks();
    Ok(())
}

/// Starts a live query that calls back, first with the whole result, and perhaps before this
/// returns.
///
/// A replica's callbacks run one at a time: at the end of the call that made the change, on
/// whichever thread is running them, or on the library's own for changes that sync has brought. A
/// callback may call anything, and free any handle. `user` is kept until the listener is freed. The
/// caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_listen(
    space: *const pomo_space,
    query: *const pomo_query,
    callback: pomo_changes_callback,
    user: *mut c_void,
    out: *mut *mut pomo_listener,
) -> pomo_result {
    call(|| {
        let subscription = subscribe(space, query)?;
        let callback = callback.ok_or_else(|| null("the callback"))?;
        let user = UserPointer(user);
        let mut subscription = Some(subscription);
        let report_next_change = move || {
            let Some(live) = &mut subscription else {
                return false;
            };
            match live.try_next() {
                Ok(None) => return false,
                Ok(Some(changes)) => {
                    let changes = pomo_changes::new(changes);
                    callback(user.get(), pomo_result::PomoOk, &changes);
                    free(changes.added);
                    free(changes.removed);
                }
                Err(error) => {
                    // The replica or the space is gone. Every later pass would fail in the same
                    // way.
                    if matches!(error.kind(), ErrorKind::Closed | ErrorKind::NotFound) {
                        subscription = None;
                    }
                    // This sets the message that the host may ask for within its callback.
                    let result = call(|| Err(error.into()));
                    callback(user.get(), result, ptr::null());
                }
            }
            true
        };
        let shared = handle(space)?.shared.clone();
        register(shared, Box::new(report_next_change), out)
    })
}

/// Takes the listener. If its callback is running on another thread, this waits for it to return,
/// and it is never called again. So finish any transaction that the callback may be waiting for.
/// Any thread, and within a callback too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_listener_free(listener: *mut pomo_listener) {
    free(listener);
}
