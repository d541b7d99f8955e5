//! Calling the host back.
//!
//! No lock of the library is held during a callback, so it may call anything. Callbacks run on whichever
//! thread has just changed the replica, so the small build needs none of its own. One thread runs them
//! at a time: a change made meanwhile, by a callback too, is left for that thread's next pass.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex};
use std::thread;
use std::thread::ThreadId;

use crate::lock::lock;

/// Calls the host if it has something new to tell, and says whether it had.
pub type Callback = Box<dyn FnMut() -> bool + Send>;

#[derive(Default)]
pub struct Callbacks {
    state: Mutex<State>,
    returned: Condvar,
}

#[derive(Default)]
struct State {
    /// One is taken out while it runs.
    registered: BTreeMap<u64, Option<Callback>>,
    last_id: u64,
    /// The thread that is running callbacks, and the one that it is in.
    running: Option<(ThreadId, u64)>,
    is_due: bool,
}

impl Callbacks {
    pub fn add(&self, callback: Callback) -> u64 {
        let mut state = lock(&self.state);
        state.last_id += 1;
        let id = state.last_id;
        state.registered.insert(id, Some(callback));
        id
    }

    /// Once this returns, the callback is not running on any other thread, and will not be called again.
    pub fn remove(&self, id: u64) {
        let mut state = lock(&self.state);
        let _removed = state.registered.remove(&id);
        let is_elsewhere = |state: &mut State| {
            state
                .running
                .is_some_and(|(thread, running)| running == id && thread != thread::current().id())
        };
        drop(self.returned.wait_while(state, is_elsewhere));
    }

    pub fn run(&self) {
        let mut state = lock(&self.state);
        state.is_due = true;
        if state.running.is_some() {
            return;
        }
        while std::mem::take(&mut state.is_due) {
            let mut next = 0;
            while let Some((&id, place)) = state.registered.range_mut(next..).next() {
                let mut callback = place.take().expect("no other thread is running one");
                (state.running, next) = (Some((thread::current().id(), id)), id + 1);
                drop(state);
                let mut has_told = false;
                crate::error::call(|| {
                    has_told = callback();
                    Ok(())
                });
                state = lock(&self.state);
                state.is_due |= has_told;
                state
                    .registered
                    .entry(id)
                    .and_modify(|place| *place = Some(callback));
                state.running = None;
                self.returned.notify_all();
            }
        }
    }
}
