//! What the threads of the blocking pool are working for, so that a wait which cannot end fails.
//!
//! A thread with a transaction open may wait for a task, and much can be done meanwhile: a sync
//! that only sends needs no write lock. But once the task's own work waits for that lock, each
//! waits for the other. The replica knows which threads wait for it, and this says whose they are.

use std::collections::HashMap;
use std::sync::Mutex;
use std::thread::{self, ThreadId};

use pomodb::{DeviceId, Replica, replication};
use pomodb_core::lock;

use super::Progress;

/// How many steps of different sessions can run, or wait for the disk, at once.
pub const MOST_WORKERS: usize = 64;

/// Work that a task may depend on.
#[derive(Clone, Debug)]
pub enum Job {
    /// The single sync or join that reports here.
    Session(Progress),
    /// Any session with this device.
    Peer(DeviceId),
}

impl PartialEq for Job {
    fn eq(&self, other: &Job) -> bool {
        match (self, other) {
            (Job::Session(left), Job::Session(right)) => left.is_same(right),
            (Job::Peer(left), Job::Peer(right)) => left == right,
            _ => false,
        }
    }
}

#[derive(Debug)]
pub struct Workers {
    replica: Replica,
    busy: Mutex<HashMap<ThreadId, Vec<Job>>>,
}

impl Workers {
    pub fn new(replica: &Replica) -> Workers {
        Workers {
            replica: replica.clone(),
            busy: Mutex::default(),
        }
    }

    /// Runs `work` on this thread, on behalf of `jobs`.
    pub fn run<T>(&self, jobs: Vec<Job>, work: impl FnOnce() -> T) -> T {
        let this_thread = thread::current().id();
        lock(&self.busy).insert(this_thread, jobs);
        let outcome = work();
        lock(&self.busy).remove(&this_thread);
        outcome
    }

    /// Whether the calling thread has a transaction open on the replica.
    pub fn caller_has_transaction(&self) -> bool {
        self.replica.ensure_no_transaction().is_err()
    }

    /// Whether `job` cannot go on until the calling thread's transaction ends.
    pub fn caller_holds_up(&self, job: &Job) -> bool {
        let held_up = replication::threads_held_up(&self.replica);
        let busy = lock(&self.busy);
        let is_on_job = |thread| busy.get(thread).is_some_and(|jobs| jobs.contains(job));
        // With the whole pool held up, the job would never get a thread.
        held_up.len() >= MOST_WORKERS || held_up.iter().any(is_on_job)
    }
}
