//! Names, previews of a change of role, and recovery keys.

use std::time::Duration;

use pomodb::replication;
use pomodb::{RecoveryKey, Replica, Role, RoleChange, Space};
use pomodb_core::model::{Commit, Fact};

use crate::access::{header, key};
use crate::revocation::{id, mix};
use crate::support::{copy, devices, receive, set, uri};

fn name(space: &Space, device: pomodb::DeviceId) -> Option<String> {
    space.snapshot().unwrap().device_name(device).unwrap()
}

#[test]
fn a_device_or_an_admin_names_it_and_the_later_name_holds_whatever_the_clocks() {
    let [ann, bob, cat] = devices();
    bob.at(50).name_device(id(&bob), "  Bob's phone ").unwrap();
    assert_eq!(
        uri(bob.space.name_device(id(&cat), "x")),
        "error://access/role"
    );
    for bad in ["", " ", "a\nb", &"x".repeat(65), &id(&cat).to_string()] {
        assert!(bob.space.name_device(id(&bob), bad).is_err(), "{bad:?}");
    }
    mix(&[&ann, &bob, &cat]);
    assert_eq!(name(&cat.space, id(&bob)).unwrap(), "Bob's phone");

    ann.at(10).name_device(id(&bob), "Lost phone").unwrap();
    cat.pull(&ann);
    let snapshot = cat.space.snapshot().unwrap();
    assert_eq!(snapshot.find_device("LOST PHONE").unwrap(), id(&bob));
    assert!(snapshot.find_device("Bob's phone").is_err());
    assert_eq!(snapshot.entities("").unwrap().count(), 0);
}

#[test]
fn a_writer_can_neither_change_nor_hide_anothers_name() {
    let [ann, bob, thief] = devices();
    bob.space.name_device(id(&bob), "laptop").unwrap();
    mix(&[&ann, &bob, &thief]);
    let rows = thief.space.query("?- F := fact(attribute: \"pomo/name\").");
    let rows = rows.unwrap();
    let named = rows
        .iter()
        .next()
        .unwrap()
        .values()
        .next()
        .unwrap()
        .unwrap();
    let cause = Fact::cause(named.as_cid().unwrap()).unwrap();
    let entity = format!("pomo/device/{}", id(&bob)).into_bytes();
    let fact = Fact::new(entity, "pomo/name".into(), "phone".into(), vec![cause]).unwrap();
    let forged = Commit::of_facts(
        replication::space_id(&thief.space),
        header(&thief.space, &thief.replica),
        &[fact],
        &key(&thief.space, &thief.replica),
        &[0; 24],
        replication::device_key(&thief.replica),
    );
    receive(
        &ann.space,
        &ann.replica,
        vec![forged.unwrap().block().to_vec()],
    )
    .unwrap();
    assert_eq!(name(&ann.space, id(&bob)).unwrap(), "laptop");
}

#[test]
fn a_name_that_fits_two_members_is_refused_and_a_member_goes_before_a_former_one() {
    let [ann, bob, cat] = devices();
    for device in [&bob, &cat] {
        ann.space.name_device(id(device), "phone").unwrap();
    }
    let find = || ann.space.snapshot().unwrap().find_device("phone");
    let message = find().unwrap_err().to_string();
    assert!(message.contains(&id(&bob).to_string()) && message.contains(&id(&cat).to_string()));
    ann.space.revoke(id(&bob)).unwrap();
    assert_eq!(find().unwrap(), id(&cat));
}

#[test]
fn a_preview_tells_of_the_last_commit_and_fails_as_the_change_would() {
    let [ann, bob] = devices();
    set(bob.at(5), "e", "a", 1);
    set(bob.at(7), "e", "a", 2);
    ann.at(9);
    ann.pull(&bob);
    let heads = ann.space.snapshot().unwrap().heads().unwrap();
    let info = ann.space.preview(&RoleChange::revoke(id(&bob))).unwrap();
    assert_eq!(
        (info.role, info.commits, info.last_commit),
        (Some(Role::Writer), 2, Some(7))
    );
    assert_eq!(ann.space.snapshot().unwrap().heads().unwrap(), heads);
    let of_founder = RoleChange::revoke(id(&ann));
    assert_eq!(uri(ann.space.preview(&of_founder)), "error://access/role");
    assert_eq!(uri(bob.space.preview(&of_founder)), "error://access/role");
}

#[test]
fn a_recovery_key_replaces_a_lost_admin_from_a_hub_that_learns_nothing() {
    let key = RecoveryKey::generate().unwrap();
    let [lost, hub, new] = [(); 3].map(|()| Replica::in_memory().unwrap());
    let on_lost = lost.create_recoverable_space("main", &key).unwrap();
    set(&on_lost, "old", "v", 1);
    on_lost.grant(hub.device(), Role::Relay).unwrap();
    let on_hub = copy(&on_lost, &hub).unwrap();

    let revocation = RoleChange::revoke(lost.device());
    let wrong = revocation
        .clone()
        .recovery_key(&RecoveryKey::generate().unwrap());
    assert_eq!(uri(on_hub.change_role(&wrong)), "error://access/role");
    let typed: RecoveryKey = format!(" {}\r\n", key.reveal().to_uppercase())
        .parse()
        .unwrap();
    on_hub
        .change_role(&revocation.recovery_key(&typed))
        .unwrap();
    let grant = RoleChange::grant(new.device(), Role::Admin).name("new");
    on_hub.change_role(&grant.recovery_key(&key)).unwrap();
    assert_eq!(on_hub.snapshot().unwrap().stats().facts, 0);
    assert_eq!(on_hub.role().unwrap(), Some(Role::Relay));
    on_hub.check(|_| {}).unwrap();

    let on_new = copy(&on_hub, &new).unwrap();
    assert_eq!(on_new.get("old", "v").unwrap(), Some(1.into()));
    assert_eq!(name(&on_new, new.device()).unwrap(), "new");
    assert_eq!(name(&on_new, key.id()).unwrap(), "recovery key");
    set(&on_new, "secret", "v", 2);
    copy(&on_new, &lost).unwrap();
    assert_eq!(on_lost.role().unwrap(), None);
    assert_eq!(on_lost.get("secret", "v").unwrap(), None);
}

#[test]
fn a_ticket_from_before_a_jump_of_the_clock_is_refused_and_the_clock_named() {
    const YEAR: i64 = 365 * 86_400_000_000;
    for issued in [0, 130 * YEAR] {
        let [ann] = devices();
        let hour = Duration::from_secs(3600);
        let (_, secret) = replication::invite(ann.at(issued), Role::Writer, None, hour).unwrap();
        assert_eq!(ann.at(56 * YEAR).tickets().unwrap(), []);
        let guest = Replica::in_memory().unwrap().device();
        let space = replication::space_id(&ann.space);
        let refusal = replication::redeem(&ann.replica, space, &*secret, guest).unwrap_err();
        assert!(refusal.message().contains("jumped"), "{refusal}");
    }
}
