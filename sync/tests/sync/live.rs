//! Nodes that stay connected, on loopback.

use std::time::Duration;

use pomodb::{Cid, Options, Replica, Role, Space};
use pomodb_sync::{Node, NodeOptions, PeerStatus};

use crate::{heads, replica, write, write_large};

const LOOPBACK: &str = "/ip4/127.0.0.1/tcp/0";
const LONG: Duration = Duration::from_secs(60);

struct Peer {
    replica: Replica,
    space: Space,
    node: Node,
    address: String,
}

impl Peer {
    fn founder(replica: Replica, options: NodeOptions) -> Peer {
        let space = replica.create_space("main").unwrap();
        let node = options.start(&replica).unwrap();
        Peer {
            address: node.listen(LOOPBACK).wait().unwrap().remove(0),
            replica,
            space,
            node,
        }
    }

    fn admit(&self, replica: Replica) -> Peer {
        if replica.device() != self.replica.device() {
            self.space.grant(replica.device(), Role::Writer).unwrap();
        }
        let node = Node::start(&replica).unwrap();
        let space = node
            .join("main", &self.space.id(), &self.address)
            .wait()
            .unwrap();
        Peer {
            address: node.listen(LOOPBACK).wait().unwrap().remove(0),
            replica,
            space,
            node,
        }
    }

    fn commit(&self) -> Cid {
        write(&self.space, 1);
        self.space
            .snapshot()
            .unwrap()
            .log()
            .next_back()
            .unwrap()
            .unwrap()
            .commit
    }

    fn reach(&self, other: &Peer) {
        self.node
            .stored(other.replica.device(), &self.space, &self.commit())
            .wait_timeout(LONG)
            .unwrap();
    }

    fn await_status(&self, wanted: impl Fn(&PeerStatus) -> bool) -> PeerStatus {
        let mut events = self.node.events();
        std::iter::from_fn(|| events.next_timeout(LONG).unwrap())
            .find(wanted)
            .unwrap()
    }
}

#[test]
fn events_and_waiting_for_a_peer_work_from_async_std() {
    let a = Peer::founder(replica(), NodeOptions::new());
    let b = a.admit(replica());
    let commit = b.commit();
    let mut events = b.node.events();
    let [early, stored] = [(); 2].map(|()| b.node.stored(a.replica.device(), &b.space, &commit));
    assert!(
        early
            .wait_timeout(Duration::from_millis(50))
            .unwrap_err()
            .is("error://limit/deadline")
    );
    assert!(
        a.node
            .stored(b.replica.device(), &a.space, &commit)
            .wait()
            .unwrap_err()
            .is("error://store/not-found")
    );
    async_std::task::block_on(async {
        let row = events.changed().await.unwrap();
        assert_eq!(
            (row.peer, row.space.as_deref(), row.commits_behind),
            (Some(a.replica.device()), Some("main"), 1)
        );
        let waiting = async_std::task::spawn(stored);
        b.node.connect(&a.address).unwrap();
        waiting.await.unwrap();
        assert_eq!(heads(&a.space), heads(&b.space));
        loop {
            let row = events.changed().await.unwrap();
            if row.connected && row.commits_behind == 0 {
                break;
            }
        }
        // Dropping a node within another runtime is as good as anywhere.
        let never = b.node.stored(replica().device(), &b.space, &commit);
        drop(b.node);
        assert_eq!(never.await.unwrap_err().uri(), "error://sync/connection");
        while events.changed().await.is_ok() {}
    });
}

#[test]
fn nodes_that_dial_each_other_twice_over_keep_one_link() {
    let a = Peer::founder(replica(), NodeOptions::new());
    let b = a.admit(replica());
    let quic = a
        .node
        .listen("/ip4/127.0.0.1/udp/0/quic-v1")
        .wait()
        .unwrap()
        .remove(0);
    for (node, address) in [
        (&a.node, &b.address),
        (&b.node, &a.address),
        (&b.node, &quic),
        (&a.node, &a.address),
    ] {
        node.connect(address).unwrap();
    }
    a.reach(&b);
    std::thread::sleep(Duration::from_secs(1));
    let before = b.node.totals().commits_received;
    for _ in 0..20 {
        a.reach(&b);
    }
    std::thread::sleep(Duration::from_millis(200));
    assert_eq!(b.node.totals().commits_received - before, 20);
}

#[test]
fn copies_of_a_device_are_each_kept_in_step() {
    let copy = || Options::new().device_key(&[1; 32]).in_memory().unwrap();
    let original = Peer::founder(copy(), NodeOptions::new());
    let copies = [original.admit(copy()), original.admit(copy())];
    let mut watch = copies[1].space.watch("?- N := count : _{n: _}.").unwrap();
    for copy in &copies {
        copy.node.connect(&original.address).unwrap();
    }
    write(&copies[0].space, 2);
    write(&original.space, 1);
    while watch
        .next_timeout(LONG)
        .unwrap()
        .unwrap()
        .added
        .deserialize::<u32>()
        .unwrap()
        != [3]
    {}
}

#[test]
fn the_status_names_what_is_wrong_until_it_is_mended() {
    let a = Peer::founder(replica(), NodeOptions::new().max_connections(2));
    let b = Peer::founder(replica(), NodeOptions::new());
    assert!(
        b.node
            .connect("nowhere")
            .unwrap_err()
            .is("error://sync/address")
    );
    b.node
        .connect(a.address.split("/p2p/").next().unwrap())
        .unwrap();
    let row = b.await_status(|row| {
        row.last_error
            .as_ref()
            .is_some_and(|error| error.starts_with("error://access/not-member"))
    });
    assert_eq!(
        (row.peer, row.space, row.connected),
        (Some(a.replica.device()), None, true)
    );
    assert!(a.node.status().is_empty());

    a.space.grant(b.replica.device(), Role::Reader).unwrap();
    b.node
        .join("theirs", &a.space.id(), &a.address)
        .wait()
        .unwrap();
    a.reach(&b);
    b.await_status(|row| {
        row.connected && row.last_error.is_none() && row.space.as_deref() == Some("theirs")
    });

    let latecomers = [(); 2].map(|()| Node::start(&replica()).unwrap());
    for node in &latecomers {
        node.connect(&a.address).unwrap();
    }
    std::thread::sleep(Duration::from_millis(500));
    assert!(
        latecomers
            .iter()
            .filter(|node| node.status()[0].connected)
            .count()
            < 2
    );
    a.reach(&b);
}

#[test]
fn both_sides_can_send_more_than_fits_in_flight_while_they_go_on_writing() {
    let a = Peer::founder(replica(), NodeOptions::new());
    let b = a.admit(replica());
    for peer in [&a, &b] {
        write_large(&peer.space, 15);
    }
    b.node.connect(&a.address).unwrap();
    for _ in 0..15 {
        for peer in [&a, &b] {
            write_large(&peer.space, 1);
        }
    }
    a.reach(&b);
    b.reach(&a);
    assert_eq!(heads(&a.space), heads(&b.space));
}
