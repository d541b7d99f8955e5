//! Calling the host back.
//!
//! No lock of the library is held during a callback, so it may call anything. Callbacks run on
//! whichever thread has just changed the replica, so the small build needs no thread of its own.
//!
//! One thread runs them at a time, in *passes* over all that are registered. A change that is made
//! meanwhile, even by a callback, only asks that thread for another pass:
//!
//! ```text
//! thread A                                thread B
//! commits, and starts a pass
//!   callback 1 reports A's commit         commits, sets `is_due`, and returns at once
//!   callback 2 reports both commits
//! starts another pass
//!   callback 1 reports B's commit
//! returns after a pass with nothing new
//! ```

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex};
use std::thread;
use std::thread::ThreadId;

use crate::error::call;
use crate::lock::lock;

/// Calls the host if there is something new to report. It returns whether there may be more, and
/// so whether it needs another pass.
pub type Callback = Box<dyn FnMut() -> bool + Send>;

/// The callbacks of one replica.
#[derive(Default)]
pub struct Callbacks {
    state: Mutex<State>,
    /// Notified whenever a callback has returned.
    returned: Condvar,
}

#[derive(Default)]
struct State {
    /// The callbacks by ID. The one that is running has been taken out, and has left `None`.
    registered: BTreeMap<u64, Option<Callback>>,
    last_id: u64,
    running: Option<RunningCallback>,
    /// Whether another pass is needed.
    is_due: bool,
}

#[derive(Clone, Copy)]
struct RunningCallback {
    id: u64,
    thread: ThreadId,
}

impl Callbacks {
    /// Registers a callback, and returns the ID by which to remove it.
    pub fn add(&self, callback: Callback) -> u64 {
        let mut state = lock(&self.state);
        state.last_id += 1;
        let id = state.last_id;
        state.registered.insert(id, Some(callback));
        id
    }

    /// Once this returns, the callback is not running on any other thread, and will not be called
    /// again.
    pub fn remove(&self, id: u64) {
        let mut state = lock(&self.state);
        // This outlives the guard, so that the callback is dropped without the lock.
        let _removed = state.registered.remove(&id);
        // A callback that removes itself must not wait for its own return.
        let is_running_elsewhere = |state: &mut State| {
            state
                .running
                .is_some_and(|running| running.id == id && running.thread != thread::current().id())
        };
        drop(self.returned.wait_while(state, is_running_elsewhere));
    }

    /// Makes passes until none is due, or leaves that to the thread that is making them already.
    pub fn run(&self) {
        let mut state = lock(&self.state);
        state.is_due = true;
        if state.running.is_some() {
            return;
        }
        while std::mem::take(&mut state.is_due) {
            // The map may change while it is unlocked, so each step seeks by ID.
            let mut next_id = 0;
            while let Some((&id, place)) = state.registered.range_mut(next_id..).next() {
                next_id = id + 1;
                let mut callback = place.take().expect("no other thread is running one");
                state.running = Some(RunningCallback {
                    id,
                    thread: thread::current().id(),
                });
                drop(state);

                // A panic that got past here would leave `running` set for ever.
                let mut may_have_more = false;
                call(|| {
                    may_have_more = callback();
                    Ok(())
                });

                state = lock(&self.state);
                state.is_due |= may_have_more;
                match state.registered.get_mut(&id) {
                    Some(place) => *place = Some(callback),
                    // It was removed while it ran, and is gone before `remove` stops waiting.
                    None => drop(callback),
                }
                state.running = None;
                self.returned.notify_all();
            }
        }
    }
}
