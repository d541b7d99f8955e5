//! Accepting invitations, and what a replica then remembers.

use std::time::Duration;

use pomodb::{ErrorKind, Role, Value};
use pomodb_sync::{Invitation, Node, NodeOptions, PeerStatus, RememberedPeers, Ticket};

use crate::replica;

const LOOPBACK: &str = "/ip4/127.0.0.1/tcp/0";
const PATIENCE: Duration = Duration::from_secs(60);

#[test]
fn accepting_either_kind_of_invitation_stays_in_step() {
    let founder = replica();
    let space = founder.create_space("main").unwrap();
    let server = Node::start(&founder).unwrap();
    let addresses = server.listen(LOOPBACK).wait().unwrap();

    let granted = replica();
    space.grant(granted.device(), Role::Writer).unwrap();
    let by_grant = Invitation::parse(&space.id().to_string(), Some(&addresses[0])).unwrap();
    let ticket = Ticket::issue(&space, Role::Writer, PATIENCE, &addresses).unwrap();
    let by_ticket = Invitation::parse(&ticket.to_string(), None).unwrap();

    for (joiner, invitation) in [(granted, by_grant), (replica(), by_ticket)] {
        let node = Node::start(&joiner).unwrap();
        let joined = node.accept("notes", &invitation).wait().unwrap();
        let entity = joiner.device().to_string();
        let mut tx = joined.transaction().unwrap();
        tx.set(&entity, "joined", true).unwrap();
        let commit = tx.commit().unwrap().unwrap();
        node.stored(founder.device(), &joined, &commit)
            .wait_timeout(PATIENCE)
            .unwrap();
        assert_eq!(space.get(&entity, "joined").unwrap(), Some(true.into()));
    }
}

#[test]
fn only_a_join_that_succeeds_is_remembered() {
    let founder = replica();
    let space = founder.create_space("main").unwrap();
    let server = Node::start(&founder).unwrap();
    let address = server.listen(LOOPBACK).wait().unwrap().remove(0);
    let invitation = Invitation::Grant {
        space: space.id(),
        address: address.clone(),
    };
    let joiner = replica();
    let accept = || {
        let node = NodeOptions::new()
            .dial_remembered(false)
            .start(&joiner)
            .unwrap();
        node.accept("notes", &invitation).wait()
    };

    assert_eq!(accept().unwrap_err().kind(), ErrorKind::NotMember);
    assert!(
        RememberedPeers::open(&joiner)
            .unwrap()
            .addresses()
            .is_empty()
    );

    space.grant(joiner.device(), Role::Reader).unwrap();
    accept().unwrap();
    let peers = RememberedPeers::open(&joiner).unwrap();
    assert_eq!(
        peers.addresses(),
        [(address.clone(), Some(founder.device()))].into()
    );
    let [status] = &peers.status()[..] else {
        panic!("{:?}", peers.status())
    };
    let row: Vec<(&str, Option<Value>)> = PeerStatus::columns().zip(status.values()).collect();
    assert_eq!(
        row[..3],
        [
            ("peer", Some(founder.device().to_string().into())),
            ("space", Some("notes".into())),
            ("connected", Some(false.into())),
        ]
    );

    peers.forget(&address).unwrap();
    assert!(
        RememberedPeers::open(&joiner)
            .unwrap()
            .addresses()
            .is_empty()
    );
}

#[test]
fn an_id_without_an_address_is_no_invitation() {
    let id = replica().create_space("main").unwrap().id().to_string();
    let error = Invitation::parse(&id, None).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Ticket);
    assert!(error.message().contains("give an address"), "{error}");
}
