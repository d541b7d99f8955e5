//! Revocations, and what they void.

use pomodb::replication::{self, History};
use pomodb::{AsOf, CommitStatus, Role, Space};
use pomodb_core::model::{Body, Change, Commit, SpaceKey};
use serde_json::json;

use crate::access::header;
use crate::support::{Device, Follower, Set, ask, blocks, devices, receive, set};

pub fn id(device: &Device) -> pomodb::DeviceId {
    device.replica.device()
}

/// Everybody gets everything, even a device that no peer would sync with.
pub fn mix(devices: &[&Device]) {
    for _ in 0..2 {
        for to in devices {
            for from in devices {
                to.pull(from);
            }
        }
    }
}

/// The founder, and then admins from the most senior down.
pub fn admins<const N: usize>() -> [Device; N] {
    let all = devices::<N>();
    for device in &all[1..] {
        all[0].space.grant(id(device), Role::Admin).unwrap();
    }
    mix(&all.each_ref());
    all
}

#[track_caller]
fn assert_roles(devices: &[&Device], roles: &[Option<Role>]) {
    for holder in devices {
        let members = holder.space.snapshot().unwrap().members().unwrap();
        let role = |device: &&Device| {
            members
                .iter()
                .find(|member| member.device == id(device))
                .map(|member| member.role)
        };
        assert_eq!(devices.iter().map(role).collect::<Vec<_>>(), roles);
        holder.space.check(|_| {}).unwrap();
    }
}

fn document(space: &Space) -> serde_json::Value {
    space
        .snapshot()
        .unwrap()
        .entity("e")
        .unwrap()
        .unwrap()
        .deserialize()
        .unwrap()
}

const ADMIN: Option<Role> = Some(Role::Admin);

#[test]
fn what_a_revocation_had_not_seen_is_void_in_either_order_and_leaves_live_queries() {
    let [admin, lost, early, late] = devices();
    set(&lost.space, "e", "a", "seen");
    mix(&[&admin, &lost, &early, &late]);
    lost.space
        .transact(|tx| tx.set("e", "a", "unseen").and(tx.increment("e", "n", 5)))
        .unwrap();
    admin.space.revoke(id(&lost)).unwrap();
    set(&admin.space, "e", "b", "secret");

    early.pull(&lost);
    let mut follower = Follower(early.space.watch("?- _{a: A}.").unwrap(), Set::new());
    let before = early.space.snapshot().unwrap();
    let mut lockstep = early
        .space
        .watch("seen(a: A) :- _{a: A}. ?- seen(a: A).")
        .unwrap()
        .sink("seen", |_| {})
        .unwrap();
    assert_eq!(follower.catch_up(), &Set::from([vec!["unseen".into()]]));
    set(&early.space, "other", "z", 1);
    early.pull(&admin);
    assert_eq!(follower.catch_up(), &Set::from([vec!["seen".into()]]));
    let steps = std::iter::from_fn(|| lockstep.try_next().unwrap())
        .map(|changes| crate::support::show(&changes.added));
    assert_eq!(steps.collect::<Vec<_>>(), [r#""unseen""#, r#""seen""#]);
    late.pull(&admin);
    late.pull(&lost);
    for device in [&early, &late] {
        let snapshot = device.space.snapshot().unwrap();
        assert_eq!(document(&device.space), json!({"a": "seen", "b": "secret"}));
        assert_eq!(snapshot.history("e", "a").unwrap().len(), 1);
        let void: Vec<_> = snapshot
            .log()
            .map(Result::unwrap)
            .filter(|entry| entry.status == CommitStatus::Void)
            .collect();
        let edits = snapshot
            .void_facts(&void[0].commit)
            .unwrap()
            .into_iter()
            .map(|fact| (fact.attribute, fact.value.unwrap()));
        assert_eq!(
            (void.len(), edits.collect::<Vec<_>>()),
            (
                1,
                vec![("a".into(), "unseen".into()), ("n".into(), 5.into())]
            )
        );
        assert_eq!(
            snapshot
                .as_of(AsOf::Commits(before.heads().unwrap()))
                .unwrap()
                .get("e", "n")
                .unwrap(),
            Some(5.into())
        );
    }
    assert_eq!(
        early
            .space
            .snapshot()
            .unwrap()
            .as_of(AsOf::Epoch(before.epoch()))
            .unwrap()
            .get("e", "a")
            .unwrap(),
        Some("unseen".into())
    );

    lost.pull(&admin);
    assert_eq!(
        (
            document(&lost.space),
            lost.space.snapshot().unwrap().stats().pending
        ),
        (json!({"a": "seen"}), 1)
    );
    assert!(
        lost.space
            .transaction()
            .unwrap_err()
            .message()
            .contains("revoked")
    );
}

#[test]
fn an_honest_devices_edits_stay_where_they_built_on_void_ones() {
    let [admin, lost, honest] = devices();
    admin
        .space
        .transact(|tx| {
            tx.put("e", &json!({"a": "first", "b": "first", "list": [1]}))
                .and(tx.splice("e", "text", 0, 0, "<>"))
        })
        .unwrap();
    lost.pull(&admin);
    let theirs = json!({
        "a": "void",
        "b": "void",
        "list": [1, 2, {"x": 1}, {"x": 2}],
        "nested": {"x": 1},
        "text": "<void>",
    });
    lost.space.transact(|tx| tx.put("e", &theirs)).unwrap();
    honest.pull(&lost);
    let ours = json!({
        "a": "honest",
        "b": "void",
        "list": [1, 2, 3, {"x": 1, "y": 1}, {"x": 2}, 4],
        "nested": {"x": 1, "y": 1},
        "text": "<voXid>",
    });
    honest.space.transact(|tx| tx.put("e", &ours)).unwrap();
    admin.space.revoke(id(&lost)).unwrap();
    mix(&[&admin, &honest]);

    let expected = json!({
        "a": "honest",
        "b": "first",
        "list": [1, 3, {"y": 1}, 4],
        "nested": {"y": 1},
        "text": "<X>",
    });
    for device in [&admin, &honest] {
        assert_eq!(document(&device.space), expected);
        assert_eq!(ask(&device.space, "?- conflict(entity: E)."), "");
    }
    let mut file = Vec::new();
    let elsewhere = crate::support::space();
    admin
        .space
        .snapshot()
        .unwrap()
        .export_facts(&mut file)
        .unwrap();
    elsewhere.import_facts(&file[..]).unwrap();
    assert_eq!(document(&elsewhere), expected);
}

#[test]
fn a_device_that_is_granted_again_starts_afresh() {
    let [admin, back, other] = devices();
    back.space
        .transact(|tx| tx.increment("e", "n", 100).and(tx.set("e", "a", 1)))
        .unwrap();
    other.pull(&back);
    other.space.transact(|tx| tx.unset("e", "n")).unwrap();
    admin.space.revoke(id(&back)).unwrap();
    set(&admin.space, "e", "meanwhile", 1);
    admin.space.grant(id(&back), Role::Writer).unwrap();
    set(&back.space, "e", "before it knew", 1);
    mix(&[&admin, &back, &other]);
    // The second is the very fact that is void.
    back.space
        .transact(|tx| tx.increment("e", "n", 1).and(tx.set("e", "a", 1)))
        .unwrap();
    mix(&[&admin, &back, &other]);
    for device in [&admin, &back, &other] {
        assert_eq!(
            document(&device.space),
            json!({"a": 1, "meanwhile": 1, "n": 1})
        );
    }
    assert_roles(&[&admin, &back], &[ADMIN, Some(Role::Writer)]);
}

#[test]
fn a_demoted_writer_cannot_write_on_old_parents_and_still_reads() {
    let [admin, demoted] = devices();
    admin.space.grant(id(&demoted), Role::Reader).unwrap();
    set(&admin.space, "e", "a", "new");
    set(demoted.at(1 << 40), "e", "a", "backdated");
    mix(&[&admin, &demoted]);
    assert_eq!(
        [&admin, &demoted].map(|device| document(&device.space)),
        [json!({"a": "new"}), json!({"a": "new"})]
    );
    assert_roles(&[&admin, &demoted], &[ADMIN, Some(Role::Reader)]);
}

#[test]
fn a_member_admitted_by_a_void_grant_is_none_and_its_key_is_retired() {
    let [founder, lost, puppet, honest] = admins();
    founder.space.revoke(id(&puppet)).unwrap();
    mix(&[&founder, &lost, &puppet, &honest]);
    lost.space.grant(id(&puppet), Role::Admin).unwrap();
    puppet.pull(&lost);
    set(&puppet.space, "e", "a", "void");
    puppet.space.revoke(id(&honest)).unwrap();
    founder.space.grant(id(&lost), Role::Reader).unwrap();
    mix(&[&founder, &lost, &puppet, &honest]);
    assert_roles(
        &[&founder, &lost, &puppet, &honest],
        &[ADMIN, Some(Role::Reader), None, ADMIN],
    );

    set(&honest.space, "e", "b", "later");
    mix(&[&founder, &lost, &puppet, &honest]);
    assert_eq!(
        (document(&lost.space), puppet.space.get("e", "b").unwrap()),
        (json!({"b": "later"}), None)
    );
}

#[test]
fn of_two_admins_who_revoke_each_other_the_senior_stays() {
    let [founder, senior, junior] = admins();
    for (device, other) in [(&senior, &junior), (&junior, &senior)] {
        device.space.revoke(id(other)).unwrap();
        set(&device.space, "e", &id(device).to_string(), 1);
    }
    founder.pull(&junior);
    assert!(
        History::of(&founder.space)
            .unwrap()
            .roster()
            .may_contest(id(&senior))
    );
    mix(&[&founder, &senior, &junior]);
    assert_roles(&[&founder, &senior, &junior], &[ADMIN, ADMIN, None]);
    assert!(
        !History::of(&founder.space)
            .unwrap()
            .roster()
            .may_contest(id(&junior))
    );
    assert_eq!(
        document(&founder.space),
        json!({id(&senior).to_string(): 1})
    );
}

#[test]
fn the_founder_makes_a_juniors_revocation_final_by_repeating_it() {
    let [founder, senior, junior] = admins();
    junior.space.revoke(id(&senior)).unwrap();
    founder.pull(&junior);
    founder.space.revoke(id(&senior)).unwrap();
    assert!(
        !History::of(&founder.space)
            .unwrap()
            .roster()
            .may_contest(id(&senior))
    );
    senior.space.revoke(id(&junior)).unwrap();
    mix(&[&founder, &senior, &junior]);
    assert_roles(&[&founder, &senior, &junior], &[ADMIN, None, ADMIN]);
}

#[test]
fn a_grant_that_has_ended_gives_no_seniority() {
    let [founder, returned, other] = admins();
    founder.space.revoke(id(&returned)).unwrap();
    founder.space.grant(id(&returned), Role::Admin).unwrap();
    mix(&[&founder, &returned, &other]);
    returned.space.revoke(id(&other)).unwrap();
    assert!(
        History::of(&returned.space)
            .unwrap()
            .roster()
            .may_contest(id(&other))
    );
}

#[test]
fn a_commit_introduces_at_most_one_key() {
    let [device] = devices();
    let keys = [1, 2].map(|byte| Change::Key(SpaceKey::new([byte; 32].into()).id()));
    let space = replication::space_id(&device.space);
    let signer = replication::device_key(&device.replica);
    let commit = Commit::of_changes(
        Some(space),
        header(&device.space, &device.replica),
        &keys,
        signer,
    )
    .unwrap();
    let error = receive(
        &device.space,
        &device.replica,
        vec![commit.block().to_vec()],
    )
    .unwrap_err();
    assert!(error.message().contains("more than one key"), "{error}");
}

#[test]
fn a_revoked_admin_revokes_nobody_from_old_heads_however_senior() {
    let [founder, senior, middle, junior, bystander] = admins();
    middle.space.revoke(id(&senior)).unwrap();
    senior.space.revoke(id(&bystander)).unwrap();
    // A circle elsewhere must not let the senior one through.
    junior.space.revoke(id(&middle)).unwrap();
    middle.space.revoke(id(&junior)).unwrap();
    let all = [&founder, &senior, &middle, &junior, &bystander];
    mix(&all);
    assert_roles(&all, &[ADMIN, None, ADMIN, None, ADMIN]);
}

#[test]
fn the_founder_cannot_be_revoked_and_an_admin_can_leave() {
    let [founder, admin] = admins();
    assert!(
        admin
            .space
            .revoke(id(&founder))
            .unwrap_err()
            .is("error://access/role")
    );
    assert!(
        founder
            .space
            .grant(id(&founder), Role::Writer)
            .unwrap_err()
            .is("error://access/role")
    );
    let space = Some(replication::space_id(&admin.space));
    let signer = replication::device_key(&admin.replica);
    let coup = Commit::of_changes(
        space,
        header(&admin.space, &admin.replica),
        &[Change::Revoke(id(&founder))],
        signer,
    )
    .unwrap();
    assert!(
        receive(
            &founder.space,
            &founder.replica,
            vec![coup.block().to_vec()]
        )
        .unwrap_err()
        .message()
        .contains("founder")
    );

    admin.space.revoke(id(&admin)).unwrap();
    founder.pull(&admin);
    let stranger = pomodb::Replica::in_memory().unwrap().device();
    assert!(
        founder
            .space
            .revoke(stranger)
            .unwrap_err()
            .is("error://access/not-member")
    );
    set(&founder.space, "e", "a", 1);
    admin.pull(&founder);
    assert_eq!(admin.space.get("e", "a").unwrap(), None);
}

#[test]
fn after_concurrent_changes_every_member_reads_all_and_no_revoked_device_reads_on() {
    let [a, b, lost_to_a, lost_to_b, newcomer] = admins();
    a.space.revoke(id(&newcomer)).unwrap();
    let all = [&a, &b, &lost_to_a, &lost_to_b, &newcomer];
    mix(&all);
    a.space.revoke(id(&lost_to_a)).unwrap();
    set(&a.space, "e", "a", 1);
    b.space.revoke(id(&lost_to_b)).unwrap();
    b.space.grant(id(&newcomer), Role::Reader).unwrap();
    set(&b.space, "e", "b", 1);
    mix(&all);
    assert_eq!(document(&newcomer.space), json!({"a": 1, "b": 1}));

    // Each of the two new keys went to the device that the other admin revoked.
    set(&b.space, "e", "c", 1);
    mix(&all);
    assert_eq!(
        all.map(|device| device.space.get("e", "c").unwrap().is_some()),
        [true, true, false, false, true]
    );
}

#[test]
fn false_wraps_are_made_good_once_their_author_is_revoked() {
    let [admin, liar, victim] = devices();
    let key = SpaceKey::new([9; 32].into());
    let mut wraps = [&admin, &liar, &victim].map(|device| key.wrap(id(device), &[1; 32]).unwrap());
    wraps[2].sealed[40] ^= 1;
    let changes: Vec<Change> = [Change::Key(key.id())]
        .into_iter()
        .chain(wraps.map(Change::Wrap))
        .collect();
    let space = Some(replication::space_id(&liar.space));
    let signer = replication::device_key(&liar.replica);
    let lie =
        Commit::of_changes(space, header(&liar.space, &liar.replica), &changes, signer).unwrap();
    receive(&admin.space, &admin.replica, vec![lie.block().to_vec()]).unwrap();
    set(&admin.space, "e", "a", 1);
    assert_eq!(
        Commit::decode(blocks(&admin.space).pop().unwrap())
            .unwrap()
            .body,
        Body::Facts(key.id())
    );
    victim.pull(&admin);
    assert_eq!(victim.space.snapshot().unwrap().stats().pending, 1);
    admin.space.revoke(id(&liar)).unwrap();
    victim.pull(&admin);
    assert_eq!(document(&victim.space), json!({"a": 1}));
}
