//! A replica that lets go of its file while a live query is in a step.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Wake, Waker};

use pomodb::{Options, Query, Replica, Subscription, Value};
use tempfile::TempDir;

use crate::support::{set, show, uri};

/// A subscription whose next step calls `release` and then has to read the file.
fn interrupted_by(release: fn(&Replica)) -> (TempDir, Replica, Subscription) {
    let directory = tempfile::tempdir().unwrap();
    let replica = Options::new().cache_bytes(0).open(&directory).unwrap();
    let space = replica.create_space("main").unwrap();
    let lamps = space.transact(|tx| {
        (0..2000).try_for_each(|number| tx.set(format!("lamp/{number}"), "watts", number))
    });
    lamps.unwrap();
    replica.checkpoint(0).unwrap();

    let is_due = AtomicBool::new(true);
    let handle = replica.clone();
    let query = Query::new("?- \"desk\"{lamp: N}, L := name(N), value(entity: L, value: W).");
    let query = query.function("name", move |arguments: &[Value]| {
        if is_due.swap(false, Ordering::SeqCst) {
            release(&handle);
        }
        Some(format!("lamp/{}", arguments[0]).into())
    });
    let mut subscription = space.watch(query).unwrap();
    assert!(subscription.try_next().unwrap().unwrap().added.is_empty());
    set(&space, "desk", "lamp", 60);
    (directory, replica, subscription)
}

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::SeqCst);
    }
}

#[test]
fn a_step_that_is_cut_by_a_suspension_is_made_again_after_it() {
    let (_directory, replica, mut subscription) =
        interrupted_by(|replica| replica.suspend().unwrap());
    let woken = Arc::new(Flag(AtomicBool::new(false)));
    let waker = Waker::from(woken.clone());
    let polled = std::pin::pin!(subscription.changed()).poll(&mut Context::from_waker(&waker));
    assert!(polled.is_pending(), "{polled:?}");

    replica.resume().unwrap();
    assert!(woken.0.load(Ordering::SeqCst));
    let changes = subscription.try_next().unwrap().unwrap();
    assert_eq!(show(&changes.added), "60 \"lamp/60\" 60");
}

#[test]
fn a_step_that_is_cut_by_closing_gives_one_error_and_is_the_last() {
    let (_directory, _replica, mut subscription) =
        interrupted_by(|replica| replica.clone().close().unwrap());
    assert_eq!(uri(subscription.next().unwrap()), "error://store/closed");
    assert!(subscription.next().is_none());
}
