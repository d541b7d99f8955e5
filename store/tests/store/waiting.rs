//! Waiting for other writers: deadlines, cancellation, and being told of it.
//!
//! Locks belong to open files, so a second handle stands in for another process.

use std::fs::File;
use std::ops::Bound::Included;
use std::path::Path;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use pomodb::{Cancel, ErrorKind, Options, Patience, Replica, Result, Sharing, Space};
use redb::StorageBackend;
use redb::backends::FileBackend;

use crate::support::{set, uri};

const LOCKED: &str = "error://store/locked";

fn impatient() -> Options {
    Options::new().write_timeout(Duration::ZERO)
}

fn share(options: Options, directory: &Path) -> (Replica, Space) {
    let replica = options.sharing(Sharing::ReadWrite).open(directory).unwrap();
    let space = replica.space_or_create("main").unwrap();
    (replica, space)
}

fn increment(space: &Space) -> Result<()> {
    space.transact(|tx| tx.increment("e", "n", 1))
}

fn total(space: &Space) -> Option<i64> {
    let total = space.snapshot().unwrap().read("e", "n").unwrap()?;
    total.to_string().parse().ok()
}

fn elsewhere<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

/// Holds the header as a reader does that is stopped while it begins.
fn hold_header(replica: &Replica) -> FileBackend {
    let file = FileBackend::new(File::open(&replica.files()[0]).unwrap());
    file.lock_shared_range(Included(0), Included(0)).unwrap();
    file
}

#[test]
fn every_wait_for_a_thread_has_the_deadline_and_changes_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let replica = impatient().open(&directory).unwrap();
    let space = replica.create_space("main").unwrap();
    let mut watch = space.watch("?- counter(total: N).").unwrap();
    let mut transaction = space.transaction().unwrap();
    transaction.increment("e", "n", 1).unwrap();
    elsewhere(|| {
        for outcome in [
            increment(&space),
            replica.drop_space("main"),
            replica.checkpoint(0),
            replica.compact(),
            replica.suspend(),
            replica.clone().close(),
        ] {
            let error = outcome.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Locked);
            assert!(error.message().ends_with("transaction in this process"));
        }
    });
    transaction.commit().unwrap();
    increment(&space).unwrap();
    assert_eq!(total(&space), Some(2));
    assert_eq!(watch.try_next().unwrap().unwrap().added.len(), 1);
}

#[test]
fn a_writer_of_a_shared_file_holds_up_writes_and_nothing_else() {
    let directory = tempfile::tempdir().unwrap();
    let (replica, space) = share(impatient(), directory.path());
    let (closing, _) = share(impatient(), directory.path());
    let (_, theirs) = share(Options::new(), directory.path());
    increment(&space).unwrap();
    let transaction = theirs.transaction().unwrap();

    assert_eq!(uri(increment(&space)), LOCKED);
    assert_eq!(uri(replica.compact()), LOCKED);
    // The time for a process that has the file to itself does not prolong this wait.
    let opening = impatient().lock_timeout(Duration::MAX);
    let opened = opening.sharing(Sharing::ReadWrite).open(&directory);
    assert_eq!(uri(opened), LOCKED);
    assert_eq!(total(&space), Some(1));
    replica.checkpoint(0).unwrap();
    closing.close().unwrap();

    drop(transaction);
    increment(&space).unwrap();
    assert_eq!(total(&theirs), Some(2));
}

#[test]
fn a_stalled_reader_fails_a_write_whole_at_its_start_or_its_end() {
    let directory = tempfile::tempdir().unwrap();
    let (replica, space) = share(impatient(), directory.path());
    let mut transaction = space.transaction().unwrap();
    transaction.increment("e", "n", 1).unwrap();
    let header = hold_header(&replica);
    assert_eq!(uri(transaction.commit()), LOCKED);
    assert_eq!(uri(increment(&space)), LOCKED);
    assert_eq!(total(&space), None);
    header.close().unwrap();

    increment(&space).unwrap();
    let header = hold_header(&replica);
    replica.close().unwrap();
    header.close().unwrap();
    let (_, space) = share(impatient(), directory.path());
    assert_eq!(total(&space), Some(1));
    space.check(|_| {}).unwrap();
}

#[test]
fn creating_and_repairing_give_up_on_a_locked_directory() {
    let directory = tempfile::tempdir().unwrap();
    let lock = File::open(&directory).unwrap();
    lock.lock().unwrap();
    assert_eq!(uri(impatient().open(&directory)), LOCKED);
    assert_eq!(uri(impatient().repair(&directory)), LOCKED);
}

#[test]
fn a_long_wait_is_reported_once_and_goes_on_when_the_writer_does() {
    let (sender, reports) = mpsc::channel();
    let options = Options::new().on_wait(move |holder| sender.send(holder.cloned()).unwrap());
    let space = options.in_memory().unwrap().create_space("main").unwrap();
    let transaction = space.transaction().unwrap();
    thread::scope(|scope| {
        scope.spawn(|| set(&space, "e", "n", 1));
        let holder = reports.recv().unwrap().unwrap();
        assert_eq!(holder.process, Some(std::process::id()));
        drop(transaction);
    });
    assert_eq!(Vec::from_iter(reports.try_iter()), [None]);
    assert_eq!(total(&space), Some(1));
}

#[test]
fn a_wait_is_ended_by_the_replicas_switch_or_by_the_calls_own_limits() {
    let directory = tempfile::tempdir().unwrap();
    let [of_replica, of_call] = [Cancel::new(), Cancel::new()];
    let (_, space) = share(Options::new().cancel_on(&of_replica), directory.path());
    let (_, theirs) = share(Options::new(), directory.path());
    let transaction = theirs.transaction().unwrap();
    let within = |patience: Patience| uri(patience.run(|| increment(&space)));

    assert_eq!(within(Patience::new().timeout(Duration::ZERO)), LOCKED);
    of_call.cancel();
    let cancelled = ErrorKind::Cancelled.uri();
    assert_eq!(within(Patience::new().cancel_on(&of_call)), cancelled);
    of_replica.cancel();
    assert_eq!(uri(increment(&space)), cancelled);

    drop(transaction);
    increment(&space).unwrap();
    assert_eq!(total(&space), Some(1));
}
