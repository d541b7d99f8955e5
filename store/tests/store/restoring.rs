//! Making void writes count again: when asked, and where nobody meant them to go.

use pomodb::{AsOf, Role, Space};

use crate::revocation::{admins, id, mix};
use crate::support::{Device, Follower, Set, answers, copy, devices, seeds, set, uri};
use crate::voiding::edit;

const STATE: [&str; 8] = [
    "?- value(entity: E, attribute: A, value: V).",
    "?- current(entity: E, attribute: A, value: V, fact: F).",
    "?- element(entity: E, attribute: A, value: V).",
    "?- counter(entity: E, attribute: A, total: V).",
    "?- text(entity: E, attribute: A, value: V).",
    "?- item(entity: E, attribute: A, index: I, value: V).",
    "?- child(parent: P, node: N).",
    "?- F := fact().",
];

fn state(space: &Space) -> Vec<Set> {
    answers(&STATE, &space.snapshot().unwrap())
}

fn has(device: &Device, entity: &str) -> bool {
    device.space.get(entity, "v").unwrap().is_some()
}

/// Each author of void commits, with how many commits and edits.
fn voided(device: &Device) -> Vec<(pomodb::DeviceId, u64, u64)> {
    let all = device.space.snapshot().unwrap().voided().unwrap();
    all.iter()
        .map(|voided| (voided.device, voided.commits, voided.edits))
        .collect()
}

#[test]
fn restored_writes_of_every_type_merge_as_if_they_had_never_been_void() {
    let mut edits = 0;
    for seed in seeds(12) {
        let mut random = fastrand::Rng::with_seed(seed);
        let [ann, bob, cat] = devices();
        let mut known = Vec::new();
        for step in 0..50 {
            let (device, other) = [(&bob, &cat), (&cat, &bob)][random.usize(..2)];
            if step == 15 {
                ann.pull(&bob);
            } else if random.u8(..4) == 0 {
                device.pull(other);
            } else {
                let space = device.at(random.i64(0..50));
                let mut edits = 0..random.usize(1..4);
                space
                    .transact(|tx| edits.try_for_each(|_| edit(tx, &mut random, &mut known)))
                    .unwrap();
            }
        }
        cat.pull(&bob);
        let never_void = state(&cat.space);

        ann.at(100).revoke(id(&bob)).unwrap();
        ann.pull(&cat);
        let mut followers = STATE.map(|text| Follower(ann.space.watch(text).unwrap(), Set::new()));
        edits += ann.space.restore(id(&bob)).unwrap().unwrap().edits;
        cat.pull(&ann);
        for device in [&ann, &cat] {
            assert_eq!(state(&device.space), never_void, "seed {seed}");
            assert_eq!(voided(device), []);
            device.space.check(|_| {}).unwrap();
        }
        let followed = followers.iter_mut().map(|live| live.catch_up().clone());
        assert_eq!(Vec::from_iter(followed), never_void, "seed {seed}");
    }
    assert!(edits > 0, "the runs are too dull");
}

#[test]
fn restoring_twice_or_on_two_devices_counts_once_and_overrides_no_later_write() {
    let [ann, bob, cat] = devices();
    for time in 1..=3 {
        bob.at(time)
            .transact(|tx| tx.increment("e", "n", 10))
            .unwrap();
    }
    set(bob.at(4), "e", "title", "Bob's");
    ann.at(5).revoke(id(&bob)).unwrap();
    mix(&[&ann, &bob, &cat]);
    assert_eq!(voided(&cat), [(id(&bob), 4, 4)]);
    assert_eq!(
        uri(bob.space.restore(id(&bob))),
        "error://access/not-member"
    );
    set(cat.at(6), "e", "title", "Cat's");

    let commits = ann.space.snapshot().unwrap().stats().commits;
    ann.at(7).restore(id(&bob)).unwrap();
    cat.at(8).restore(id(&bob)).unwrap();
    assert_eq!(ann.space.restore(id(&bob)).unwrap(), None);
    // One commit for the counter's lane, and one for the title.
    assert_eq!(ann.space.snapshot().unwrap().stats().commits, commits + 2);
    let before = ann.space.snapshot().unwrap().as_of(AsOf::Time(6)).unwrap();
    assert_eq!(before.get("e", "n").unwrap(), None);

    mix(&[&ann, &cat]);
    assert_eq!(ann.space.get("e", "n").unwrap(), Some(30.into()));
    assert_eq!(ann.space.get("e", "title").unwrap(), Some("Cat's".into()));
}

#[test]
fn a_restored_write_keeps_its_time_unless_a_clock_that_is_set_finds_that_in_the_future() {
    const YEAR: i64 = 365 * 86_400_000_000;
    for (written, restored, winner) in [(130, 55, "Cat's"), (57, 0, "Bob's")] {
        let [ann, bob, cat] = devices();
        set(bob.at(written * YEAR), "e", "v", "Bob's");
        ann.space.revoke(id(&bob)).unwrap();
        ann.pull(&bob);
        ann.at(restored * YEAR).restore(id(&bob)).unwrap();
        set(cat.at(56 * YEAR), "e", "v", "Cat's");
        ann.pull(&cat);
        assert_eq!(ann.space.get("e", "v").unwrap(), Some(winner.into()));
    }
}

#[test]
fn an_admin_demoted_to_writer_restores_its_own_work_and_no_other() {
    let [ann, bob] = admins();
    let [_, _, guest] = devices::<3>();
    guest.replica.drop_space("main").unwrap();
    bob.space.grant(id(&guest), Role::Writer).unwrap();
    let guests = copy(&bob.space, &guest.replica).unwrap();
    set(&guests, "guest's", "v", 1);
    copy(&guests, &bob.replica).unwrap();
    set(&bob.space, "Bob's", "v", 1);

    ann.space.grant(id(&bob), Role::Writer).unwrap();
    mix(&[&ann, &bob]);
    assert!(has(&ann, "Bob's") && !has(&ann, "guest's"));
    let mut expected = vec![(id(&bob), 1, 0), (id(&guest), 1, 1)];
    expected.sort();
    assert_eq!(voided(&ann), expected);
    let offered = ann.space.restore(id(&bob)).unwrap().unwrap().roles;
    let offered = Vec::from_iter(offered.iter().map(|role| (role.device, role.role)));
    assert_eq!(offered, [(id(&guest), Some(Role::Writer))]);

    // Nobody revoked the guest itself, so a grant that counts is all that its work lacked.
    copy(&ann.space, &guest.replica).unwrap();
    ann.space.grant(id(&guest), Role::Writer).unwrap();
    copy(&ann.space, &guest.replica).unwrap();
    copy(&guests, &ann.replica).unwrap();
    assert!(has(&ann, "guest's"));
    assert_eq!(voided(&ann), []);
}

#[test]
fn a_device_that_lost_the_right_to_write_restores_nothing_unasked() {
    for role in [None, Some(Role::Reader)] {
        let [ann, bob] = devices();
        set(&bob.space, "thief's", "v", 1);
        match role {
            Some(role) => ann.space.grant(id(&bob), role).unwrap(),
            None => ann.space.revoke(id(&bob)).unwrap(),
        }
        ann.space.grant(id(&bob), Role::Writer).unwrap();
        mix(&[&ann, &bob]);
        assert!(!has(&ann, "thief's") && !has(&bob, "thief's"));
        bob.space.restore(id(&bob)).unwrap();
        assert!(has(&bob, "thief's"));
    }
}

#[test]
fn of_two_revocations_of_one_device_the_first_decides_what_stays() {
    for (saver_time, other_time, stays) in [(10, 20, true), (20, 10, false)] {
        let [ann, saver, phone] = admins();
        set(&phone.space, "last edit", "v", 1);
        saver.pull(&phone);
        saver.at(saver_time).revoke(id(&phone)).unwrap();
        ann.at(other_time).revoke(id(&phone)).unwrap();
        set(&phone.space, "thief's", "v", 1);
        mix(&[&ann, &saver, &phone]);
        for device in [&ann, &saver] {
            assert_eq!(has(device, "last edit"), stays);
            assert!(!has(device, "thief's"));
            let commits = if stays { 1 } else { 2 };
            assert_eq!(voided(device), [(id(&phone), commits, commits)]);
        }
    }
}

#[test]
fn a_void_revocation_is_offered_again_unless_it_lost_to_its_target() {
    let [ann, bob, cat, phone] = admins();
    bob.space.revoke(id(&phone)).unwrap();
    cat.space.revoke(id(&bob)).unwrap();
    bob.space.revoke(id(&cat)).unwrap();
    ann.space.grant(id(&bob), Role::Writer).unwrap();
    mix(&[&ann, &bob, &cat]);
    let voided = ann.space.snapshot().unwrap().voided().unwrap();
    let offered = Vec::from_iter(voided[0].roles.iter().map(|role| (role.device, role.role)));
    assert_eq!((voided.len(), offered), (1, vec![(id(&phone), None)]));
    let warning = format!("{0} has the role admin again", id(&phone));
    assert!(voided[0].to_string().contains(&warning), "{}", voided[0]);
}

#[test]
fn a_writer_hands_an_admin_the_key_that_a_revoked_admin_kept_from_it() {
    let [ann, senior, junior, writer] = admins();
    ann.space.grant(id(&writer), Role::Writer).unwrap();
    mix(&[&ann, &senior, &junior, &writer]);
    junior.space.revoke(id(&senior)).unwrap();
    set(&junior.space, "junior's", "v", 1);
    writer.pull(&junior);
    senior.space.revoke(id(&junior)).unwrap();
    mix(&[&senior, &writer]);
    senior.space.restore(id(&junior)).unwrap();
    assert!(has(&senior, "junior's"));
}

#[test]
fn any_admin_restores_what_the_recovery_key_had_kept() {
    let key = pomodb::RecoveryKey::generate().unwrap();
    let [ann, bob, phone] = devices();
    let on_ann = ann.replica.create_recoverable_space("home", &key).unwrap();
    on_ann.grant(id(&bob), Role::Admin).unwrap();
    on_ann.grant(id(&phone), Role::Writer).unwrap();
    let [on_bob, on_phone] = [&bob, &phone].map(|to| copy(&on_ann, &to.replica).unwrap());
    set(&on_phone, "last edit", "v", 1);
    copy(&on_phone, &ann.replica).unwrap();
    let revocation = pomodb::RoleChange::revoke(id(&phone)).recovery_key(&key);
    on_ann.change_role(&revocation).unwrap();
    bob.at(1);
    on_bob.revoke(id(&phone)).unwrap();
    copy(&on_bob, &ann.replica).unwrap();
    assert_eq!(on_ann.get("last edit", "v").unwrap(), Some(1.into()));
}
