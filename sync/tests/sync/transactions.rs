//! Using a node from a thread that has a transaction open.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{panic, thread};

use pomodb::{ErrorKind, Replica, Role, Space, replication};
use pomodb_sync::{Invitation, Node};

use crate::{heads, replica, write};

const LOOPBACK: &str = "/ip4/127.0.0.1/tcp/0";
const PATIENCE: Duration = Duration::from_secs(60);

/// Two devices that share a space and are in step, but not connected.
struct Pair {
    there: Replica,
    theirs: Space,
    _server: Node,
    address: String,
    here: Replica,
    ours: Space,
    node: Node,
}

/// Runs a test on a thread of its own, so that a deadlock fails it.
fn with_pair(test: fn(Pair)) {
    let (running, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _running = running;
        let there = replica();
        let here = replica();
        let theirs = there.create_space("main").unwrap();
        theirs.grant(here.device(), Role::Writer).unwrap();
        let server = Node::start(&there).unwrap();
        let address = server.listen(LOOPBACK).wait().unwrap().remove(0);
        let node = Node::start(&here).unwrap();
        let ours = node.join("main", &theirs.id(), &address).wait().unwrap();
        test(Pair {
            there,
            theirs,
            _server: server,
            address,
            here,
            ours,
            node,
        });
    });
    assert_ne!(
        ended.recv_timeout(PATIENCE),
        Err(RecvTimeoutError::Timeout),
        "the test hangs"
    );
    thread
        .join()
        .unwrap_or_else(|cause| panic::resume_unwind(cause));
}

fn wait_until(condition: impl Fn() -> bool) {
    while !condition() {
        thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn waiting_for_a_sync_that_must_store_fails_and_the_sync_goes_on() {
    with_pair(|pair| {
        write(&pair.theirs, 1);
        let tx = pair.ours.transaction().unwrap();
        let error = pair.node.sync(&pair.address).wait().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Locked);
        drop(tx);
        wait_until(|| heads(&pair.ours) == heads(&pair.theirs));
    });
}

#[test]
fn waiting_for_a_join_fails() {
    with_pair(|pair| {
        let other = pair.there.create_space("other").unwrap();
        other.grant(pair.here.device(), Role::Reader).unwrap();
        let _tx = pair.ours.transaction().unwrap();
        let join = pair.node.join("other", &other.id(), &pair.address);
        assert_eq!(join.wait().unwrap_err().kind(), ErrorKind::Locked);

        // This one has nothing to fetch, but must remember the address.
        let invitation = Invitation::Grant {
            space: pair.ours.id(),
            address: pair.address.clone(),
        };
        let accept = pair.node.accept("main", &invitation);
        assert_eq!(accept.wait().unwrap_err().kind(), ErrorKind::Locked);
    });
}

#[test]
fn waiting_for_a_peers_word_fails_if_its_commits_come_first() {
    with_pair(|pair| {
        write(&pair.ours, 1);
        let commit = heads(&pair.ours).remove(0);
        write(&pair.theirs, 1);
        // The peer cannot store our commit, so it can only send its own.
        let their_tx = pair.theirs.transaction().unwrap();
        let tx = pair.ours.transaction().unwrap();
        let syncing = pair.node.sync(&pair.address);
        let stored = || pair.node.stored(pair.there.device(), &pair.ours, &commit);
        assert_eq!(stored().wait().unwrap_err().kind(), ErrorKind::Locked);
        drop((tx, their_tx));
        syncing.wait().unwrap();
        stored().wait().unwrap();
    });
}

#[test]
fn a_wait_that_needs_no_write_succeeds_even_while_another_thread_waits_to_write() {
    with_pair(|pair| {
        write(&pair.ours, 1);
        let commit = heads(&pair.ours).remove(0);
        let tx = pair.ours.transaction().unwrap();
        let space = pair.ours.clone();
        let writer = thread::spawn(move || write(&space, 1));
        wait_until(|| !replication::threads_held_up(&pair.here).is_empty());

        let addresses = pair.node.listen(LOOPBACK).wait().unwrap();
        assert_eq!(pair.node.addresses().wait().unwrap(), addresses);
        let stored = pair.node.stored(pair.there.device(), &pair.ours, &commit);
        assert_eq!(
            pair.node.sync(&pair.address).wait().unwrap().commits_sent,
            1
        );
        stored.wait().unwrap();
        drop(tx);
        writer.join().unwrap();
    });
}

#[test]
fn a_task_can_be_started_and_polled_within_a_transaction() {
    with_pair(|pair| {
        write(&pair.theirs, 1);
        let tx = pair.ours.transaction().unwrap();
        let mut syncing = pair.node.sync(&pair.address);
        wait_until(|| !replication::threads_held_up(&pair.here).is_empty());
        assert!(replication::block_on(&mut syncing, Duration::ZERO).is_none());
        drop(tx);
        assert_eq!(syncing.wait().unwrap().commits_received, 1);
    });
}

#[test]
fn a_node_that_waits_to_store_can_be_dropped() {
    with_pair(|pair| {
        let own_address = pair.node.listen(LOOPBACK).wait().unwrap().remove(0);
        write(&pair.theirs, 1);
        let mut tx = pair.ours.transaction().unwrap();
        tx.set("lamp", "watts", 60).unwrap();
        let syncing = pair.node.sync(&pair.address);
        wait_until(|| !replication::threads_held_up(&pair.here).is_empty());

        drop(pair.node);
        assert_eq!(syncing.wait().unwrap_err().kind(), ErrorKind::Connection);
        // The port is free at once, and neither side's commit is lost.
        let next = Node::start(&pair.here).unwrap();
        next.listen(&own_address).wait().unwrap();
        tx.commit().unwrap();
        wait_until(|| pair.ours.snapshot().unwrap().stats().facts == 2);
    });
}
