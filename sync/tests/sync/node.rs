//! Single syncs between nodes, on loopback.

use pomodb::{Options, Role};
use pomodb_sync::Node;

use crate::{heads, replica, write, write_large};

const LOOPBACK: &str = "/ip4/127.0.0.1/tcp/0";

#[test]
fn the_node_works_from_async_std() {
    async_std::task::block_on(async {
        let a = replica();
        let b = replica();
        let on_a = a.create_space("main").unwrap();
        on_a.grant(b.device(), Role::Writer).unwrap();
        let server = Node::start(&a).unwrap();
        let client = Node::start(&b).unwrap();
        let address = server.listen(LOOPBACK).await.unwrap().remove(0);
        assert!(address.ends_with(&format!("/p2p/{}", a.device())));
        let on_b = client.join("main", &on_a.id(), &address).await.unwrap();

        // Each side has more to send than fits in flight, so neither may wait for the other.
        write_large(&on_a, 20);
        write_large(&on_b, 20);
        let mut watching = on_b.watch("?- N := count : _{blob: _}.").unwrap();
        let syncing = async_std::task::spawn(client.sync(&address));
        while watching
            .changed()
            .await
            .unwrap()
            .added
            .deserialize::<u32>()
            .unwrap()
            != [40]
        {}
        let report = syncing.await.unwrap();
        assert_eq!((report.commits_sent, report.commits_received), (20, 20));
        assert_eq!(heads(&on_a), heads(&on_b));
    });
}

#[test]
fn several_peers_sync_at_once() {
    let hub = replica();
    let space = hub.create_space("main").unwrap();
    let server = Node::start(&hub).unwrap();
    let address = server.listen(LOOPBACK).wait().unwrap().remove(0);
    let clients = [(); 8].map(|()| {
        let replica = replica();
        space.grant(replica.device(), Role::Writer).unwrap();
        let node = Node::start(&replica).unwrap();
        write(&node.join("main", &space.id(), &address).wait().unwrap(), 5);
        node
    });
    for task in clients.each_ref().map(|node| node.sync(&address)) {
        assert_eq!(task.wait().unwrap().commits_sent, 5);
    }
    assert_eq!(space.snapshot().unwrap().stats().facts, 40);
}

#[test]
fn a_copy_of_a_device_syncs_with_the_original() {
    let [original, copy] =
        [(); 2].map(|()| Options::new().device_key(&[1; 32]).in_memory().unwrap());
    let space = original.create_space("main").unwrap();
    let server = Node::start(&original).unwrap();
    let client = Node::start(&copy).unwrap();
    let address = server.listen(LOOPBACK).wait().unwrap().remove(0);
    assert_eq!(
        heads(&client.join("main", &space.id(), &address).wait().unwrap()),
        heads(&space)
    );
}

#[test]
fn failures_say_what_is_wrong() {
    let a = replica();
    let b = replica();
    let server = Node::start(&a).unwrap();
    let client = Node::start(&b).unwrap();
    let address = server.listen(LOOPBACK).wait().unwrap().remove(0);
    let failure = |address: &str| client.sync(address).wait().unwrap_err().to_string();

    assert!(failure("somewhere").starts_with("error://sync/address"));
    assert!(failure(&address).starts_with("error://access/not-member"));
    assert!(
        failure(&address.replace(&a.device().to_string(), &replica().device().to_string()))
            .contains("another device answered")
    );
    assert!(
        client
            .listen(&address)
            .wait()
            .unwrap_err()
            .is("error://sync/address")
    );
    drop(server);
    assert!(
        failure(&address).starts_with("error://sync/connection")
            && failure(&address).contains("refused")
    );
}
