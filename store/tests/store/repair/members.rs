//! Lost commits in spaces with several roles, and lost changes of membership.

use pomodb::Role;

use super::*;
use crate::support::set;

#[test]
fn this_devices_own_founding_grants_and_revocations_are_signed_again_exactly() {
    let home = Home::new();
    let replica = home.open();
    let space = replica.create_space("main").unwrap();
    space.grant(home.peer(1).device(), Role::Writer).unwrap();
    space.revoke(home.peer(1).device()).unwrap();
    edit(&space, 0);
    let commits = put_away(replica, &space);
    commits[..3].iter().for_each(|block| home.destroy(block));
    assert_eq!(home.repair(false).unwrap().1, "");
    assert_eq!(blocks(&home.checked().space("main").unwrap()), commits);
}

#[test]
fn grants_and_revocations_after_a_lost_commit_hold_and_void_facts_stay_void() {
    let home = Home::new();
    let replica = home.open();
    let [thief, friend, late] = [1, 2, 3].map(|number| home.peer(number));
    let ours = replica.create_space("main").unwrap();
    ours.grant(friend.device(), Role::Writer).unwrap();
    edit(&ours, 0);
    let stolen = admit(&ours, &thief, Role::Writer);
    let lost = blocks(&ours).len();
    edit(&ours, 1);
    ours.revoke(thief.device()).unwrap();
    ours.grant(late.device(), Role::Reader).unwrap();

    // None of this descends from the lost commit. The friend builds on it, which makes ghosts.
    edit(&stolen, 50);
    set(&stolen, "spam", "text", "void");
    let theirs = copy(&stolen, &friend).unwrap();
    theirs
        .transact(|tx| {
            tx.splice("shared", "text", 2, 0, "inside")?;
            tx.set("shared", "register", "mended")
        })
        .unwrap();
    copy(&theirs, &replica).unwrap();
    copy(&ours, &friend).unwrap();
    let expected = contents(&replica);
    assert!(!expected[0].1.contains("spam") && expected[0].1.contains("inside"));

    let commits = put_away(replica, &ours);
    home.destroy(&commits[lost]);
    let (_, losses) = home.repair(false).unwrap();
    assert!(losses.contains("include 2 that did not count"), "{losses}");
    let replica = home.checked();
    assert_eq!(contents(&replica), expected);
    assert_converges(&replica, &friend, &expected[0].1);
    assert_eq!(contents(&replica), expected);
    assert_eq!(contents(&friend), expected);
}

#[test]
fn what_is_committed_again_is_not_sealed_with_a_key_that_a_revoked_device_has() {
    let home = Home::new();
    let replica = home.open();
    let ours = replica.create_space("main").unwrap();
    set(&ours, "e", "early", 1);
    let thief = home.peer(1);
    admit(&ours, &thief, Role::Reader);
    ours.revoke(thief.device()).unwrap();
    set(&ours, "e", "secret", 2);
    let commits = put_away(replica, &ours);
    home.destroy(&commits[1]);
    home.repair(false).unwrap();

    let stolen = copy(&home.checked().space("main").unwrap(), &thief).unwrap();
    assert_eq!(ask(&stolen, "?- fact(attribute: A)."), "\"early\"");
}

/// A space that a peer has founded and written in, and in which this device has a role.
fn joined(home: &Home, role: Role) -> (Replica, Replica, Space) {
    let peer = home.peer(1);
    let theirs = peer.create_space("main").unwrap();
    for step in 0..3 {
        edit(&theirs, step);
    }
    let replica = home.open();
    let ours = admit(&theirs, &replica, role);
    edit(&theirs, 3);
    edit(&theirs, 4);
    copy(&theirs, &replica).unwrap();
    (peer, replica, ours)
}

#[test]
fn a_device_that_cannot_commit_again_needs_consent_and_then_keeps_a_copy_until_it_syncs() {
    // The first commit, one before the grant, the grant itself, and for a reader any.
    for (role, lost) in [
        (Role::Writer, 0),
        (Role::Writer, 2),
        (Role::Writer, 4),
        (Role::Reader, 5),
    ] {
        let home = Home::new();
        let (peer, replica, ours) = joined(&home, role);
        let synced = facts(&ours);
        if role == Role::Writer {
            set(&ours, "unsynced", "work", true);
        }
        let expected = facts(&ours);
        let commits = put_away(replica, &ours);
        home.destroy(&commits[lost]);

        let refusal = home.refusal();
        assert!(refusal.contains("\"main-salvaged\""), "{refusal}");
        assert_eq!(facts(&home.open().space("main").unwrap()), expected);
        assert_eq!(home.repair(true).unwrap().0.kept, lost as u64);
        let replica = home.checked();
        let salvaged = replica.space("main-salvaged").unwrap();
        assert_eq!(facts(&salvaged), expected);
        assert_converges(&replica, &peer, &synced);

        if role == Role::Writer {
            let mut file = Vec::new();
            salvaged
                .snapshot()
                .unwrap()
                .export_facts(&mut file)
                .unwrap();
            let ours = replica.space("main").unwrap();
            assert_eq!(ours.import_facts(&file[..]).unwrap(), 1);
            assert_converges(&replica, &peer, &expected);
        }
    }
}

#[test]
fn a_relay_needs_consent_to_lose_commits_that_it_cannot_read() {
    let home = Home::new();
    let (peer, replica, ours) = joined(&home, Role::Relay);
    let commits = put_away(replica, &ours);
    home.destroy(&commits[5]);
    let refusal = home.refusal();
    assert!(refusal.contains("loses facts of 2 commits"), "{refusal}");
    assert_eq!(home.repair(true).unwrap().0.lost, 2);
    let ours = copy(&peer.space("main").unwrap(), &home.checked()).unwrap();
    assert_eq!(blocks(&ours), commits);
}

#[test]
fn a_writer_neither_revives_void_facts_nor_writes_to_a_device_whose_revocation_is_lost() {
    let home = Home::new();
    let (peer, replica, ours) = joined(&home, Role::Writer);
    let theirs = peer.space("main").unwrap();
    let thief = home.peer(2);
    let stolen = admit(&theirs, &thief, Role::Writer);
    set(&stolen, "spam", "text", "void");
    theirs.revoke(thief.device()).unwrap();
    set(&theirs, "e", "secret", 1);
    copy(&theirs, &replica).unwrap();
    copy(&stolen, &replica).unwrap();
    let expected = facts(&ours);
    let commits = put_away(replica, &ours);
    home.destroy(&commits[8]);

    let refusal = home.refusal();
    assert!(
        refusal.contains("was no member, and is writer"),
        "{refusal}"
    );
    home.repair(true).unwrap();
    let replica = home.checked();
    let now = facts(&replica.space("main").unwrap());
    assert!(!now.contains("spam") && !now.contains("secret"));
    copy(&stolen, &peer).unwrap();
    assert_converges(&replica, &peer, &expected);
}

#[test]
fn a_grant_is_not_made_again_where_another_admin_may_have_ended_it() {
    let home = Home::new();
    let replica = home.open();
    let [admin, phone] = [1, 2].map(|number| home.peer(number));
    let ours = replica.create_space("main").unwrap();
    ours.grant(admin.device(), Role::Admin).unwrap();
    edit(&ours, 0);
    ours.grant(phone.device(), Role::Writer).unwrap();
    copy(&ours, &admin).unwrap().revoke(phone.device()).unwrap();
    let expected = contents(&admin);
    let commits = put_away(replica, &ours);
    home.destroy(&commits[2]);

    assert!(home.refusal().contains(&phone.device().to_string()));
    home.repair(true).unwrap();
    let replica = home.checked();
    assert_converges(&replica, &admin, &expected[0].1);
    assert_eq!(contents(&replica), expected);
}

#[test]
fn a_grant_is_not_made_again_when_a_lost_commit_may_have_revoked_it() {
    let home = Home::new();
    let replica = home.open();
    let ours = replica.create_space("main").unwrap();
    let [friend, thief] = [1, 2].map(|number| home.peer(number));
    ours.grant(friend.device(), Role::Writer).unwrap();
    edit(&ours, 0);
    ours.grant(thief.device(), Role::Writer).unwrap();
    replica.checkpoint(0).unwrap();
    ours.revoke(thief.device()).unwrap();
    let theirs = copy(&ours, &friend).unwrap();
    let commits = blocks(&ours);
    // As after a crash, so that only the log has the revocation.
    let crashed = home.bytes();
    replica.close().unwrap();
    home.write(&crashed);
    home.destroy(&commits[2]);
    home.destroy(&commits[4]);

    home.repair(true).unwrap();
    copy(&home.checked().space("main").unwrap(), &friend).unwrap();
    let members = theirs.snapshot().unwrap().members().unwrap();
    assert!(members.iter().all(|member| member.device != thief.device()));
}
