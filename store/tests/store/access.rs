//! Roles, keys, and commits that must be refused.

use pomodb::replication::{self, History};
use pomodb::{AsOf, CommitStatus, Replica, Role, Space};
use pomodb_core::model::{Body, Change, Commit, Digest, Fact, Header, KeyId, SpaceKey};

use crate::support::{ask, blocks, copy, receive, set, space};

fn member(of: &Space, role: Role) -> (Replica, Space) {
    let replica = Replica::in_memory().unwrap();
    of.grant(replica.device(), role).unwrap();
    let space = copy(of, &replica).unwrap();
    (replica, space)
}

pub fn header(space: &Space, author: &Replica) -> Header {
    let mut parents: Vec<Digest> = History::of(space)
        .unwrap()
        .heads()
        .map(|(_, digest)| digest)
        .collect();
    parents.sort();
    Header {
        parents,
        author: author.device(),
        time: 1,
    }
}

pub fn key(space: &Space, holder: &Replica) -> SpaceKey {
    let history = History::of(space).unwrap();
    history
        .roster()
        .wraps_for(holder.device())
        .find_map(|(_, wrap)| wrap.open(replication::device_key(holder)))
        .unwrap()
}

/// A commit of one fact, made without asking whether its author may.
fn forged(space: &Space, header: Header, author: &Replica, key: &SpaceKey) -> Vec<u8> {
    let facts = [Fact::new("e".into(), "a".into(), "forged".into(), vec![]).unwrap()];
    Commit::of_facts(
        replication::space_id(space),
        header,
        &facts,
        key,
        &[0; 24],
        replication::device_key(author),
    )
    .unwrap()
    .block()
    .to_vec()
}

#[track_caller]
fn assert_refused(space: &Space, to: &Replica, block: Vec<u8>, reason: &str) {
    let before = to
        .space("main")
        .unwrap()
        .snapshot()
        .unwrap()
        .heads()
        .unwrap();
    let error = receive(space, to, vec![block]).unwrap_err();
    assert!(
        error.is("error://sync/commit") && error.message().contains(reason),
        "{error}"
    );
    assert_eq!(
        to.space("main")
            .unwrap()
            .snapshot()
            .unwrap()
            .heads()
            .unwrap(),
        before
    );
}

#[test]
fn each_role_does_what_it_may_and_no_more() {
    let founded = space();
    set(&founded, "e", "a", "secret");
    let stranger = Replica::in_memory().unwrap().device();
    for (role, reads, writes, grants) in [
        (Role::Relay, false, false, false),
        (Role::Reader, true, false, false),
        (Role::Writer, true, true, false),
        (Role::Admin, true, true, true),
    ] {
        let (_replica, space) = member(&founded, role);
        assert_eq!(space.role().unwrap(), Some(role));
        assert_eq!(space.get("e", "a").unwrap().is_some(), reads, "{role}");
        assert_eq!(
            space
                .transact(|tx| tx.set("e", "b", 1))
                .err()
                .map(|error| error.uri()),
            (!writes).then_some("error://access/role")
        );
        assert_eq!(
            space
                .grant(stranger, Role::Reader)
                .err()
                .map(|error| error.uri()),
            (!grants).then_some("error://access/role")
        );
    }
}

#[test]
fn commits_beyond_their_authors_role_are_refused_by_peers() {
    let founded = space();
    let (writer, _) = member(&founded, Role::Writer);
    let (reader, _) = member(&founded, Role::Reader);
    let (relay, space) = member(&founded, Role::Relay);
    let stranger = Replica::in_memory().unwrap();
    let key = key(&space, &reader);
    for author in [&reader, &relay, &stranger] {
        assert_refused(
            &space,
            &relay,
            forged(&space, header(&space, author), author, &key),
            "no writer role",
        );
    }
    assert_refused(
        &space,
        &relay,
        forged(&space, header(&space, &writer), &reader, &key),
        "signature",
    );
    assert_refused(
        &space,
        &relay,
        forged(
            &space,
            header(&space, &writer),
            &writer,
            &SpaceKey::new([7; 32].into()),
        ),
        "key was not introduced",
    );
    let orphan = Header {
        parents: vec![Digest([1; 32])],
        ..header(&space, &writer)
    };
    assert_refused(
        &space,
        &relay,
        forged(&space, orphan, &writer, &key),
        "is missing",
    );

    let promotion = [Change::Grant {
        device: writer.device(),
        role: Role::Admin,
    }];
    let id = Some(replication::space_id(&space));
    let commit = Commit::of_changes(
        id,
        header(&space, &writer),
        &promotion,
        replication::device_key(&writer),
    )
    .unwrap();
    assert_refused(&space, &relay, commit.block().to_vec(), "no admin role");
    assert_refused(
        &space,
        &relay,
        blocks(&crate::support::space()).remove(0),
        "not the first commit of this space",
    );
}

#[test]
fn a_role_counts_only_in_a_commits_own_past() {
    let founded = space();
    let (late, space) = member(&founded, Role::Reader);
    let before_promotion = header(&space, &late);
    founded.grant(late.device(), Role::Writer).unwrap();
    copy(&founded, &late).unwrap();
    assert_refused(
        &space,
        &late,
        forged(&space, before_promotion, &late, &key(&space, &late)),
        "no writer role",
    );
}

#[test]
fn concurrent_grants_merge() {
    let founded = space();
    let (admin, admins) = member(&founded, Role::Admin);
    let (first, firsts) = member(&founded, Role::Writer);
    let (_second, seconds) = member(&admins, Role::Writer);
    set(&firsts, "first", "a", 1);
    set(&seconds, "second", "a", 2);
    for (from, to) in [(&firsts, &admin), (&seconds, &admin), (&admins, &first)] {
        copy(from, to).unwrap();
    }
    set(&firsts, "first", "a", 3);
    assert_eq!(ask(&copy(&firsts, &admin).unwrap(), "?- _{a: A}."), "2; 3");
    assert_eq!(
        ask(&admins, "?- member(role: R), N := count : member(role: R)."),
        r#""admin" 2; "writer" 2"#
    );
}

#[test]
fn a_commit_with_one_changed_byte_is_refused_and_those_before_it_are_kept() {
    let founded = space();
    let (replica, space) = member(&founded, Role::Reader);
    set(&founded, "e", "a", 1);
    set(&founded, "e", "a", 2);
    let good = blocks(&founded);
    for position in 0..good[3].len() {
        let mut changed = good.clone();
        changed[3][position] ^= 0x10;
        assert!(
            receive(&founded, &replica, changed)
                .unwrap_err()
                .is("error://sync/commit"),
            "byte {position}"
        );
        assert_eq!(space.get("e", "a").unwrap(), Some(1.into()));
    }
}

#[test]
fn no_name_or_value_shows_in_a_commit() {
    let space = space();
    set(&space, "patient-zero", "diagnosis", "confidential");
    for block in blocks(&space) {
        for text in ["patient", "diagnosis", "confidential"] {
            assert!(
                !block
                    .windows(text.len())
                    .any(|window| window == text.as_bytes())
            );
        }
    }
}

#[test]
fn pending_commits_count_once_their_key_arrives() {
    let founded = space();
    let (replica, space) = member(&founded, Role::Relay);
    for number in 0..3 {
        set(&founded, "e", "a", number);
    }
    copy(&founded, &replica).unwrap();
    let mut watching = space.watch("?- _{a: A}.").unwrap();
    assert!(watching.try_next().unwrap().unwrap().added.is_empty());
    let snapshot = space.snapshot().unwrap();
    assert_eq!(snapshot.stats().pending, 3);
    assert!(
        snapshot
            .as_of(AsOf::Commits(snapshot.heads().unwrap()))
            .unwrap_err()
            .is("error://store/pending")
    );

    founded.grant(replica.device(), Role::Reader).unwrap();
    copy(&founded, &replica).unwrap();
    assert_eq!(space.snapshot().unwrap().stats().pending, 0);
    assert_eq!(
        crate::support::show(&watching.try_next().unwrap().unwrap().added),
        "2"
    );
    space.check(|_| {}).unwrap();
}

#[test]
fn a_newer_commit_is_pending_and_a_malformed_one_void() {
    let founded = space();
    let (writer, space) = member(&founded, Role::Writer);
    let KeyId(key) = key(&space, &writer).id();
    for (version, status) in [(2, CommitStatus::Pending), (1, CommitStatus::Void)] {
        let id = Some(replication::space_id(&space));
        let body = [&key[..], &[0; 60]].concat();
        let commit = Commit::sign(
            id,
            header(&space, &writer),
            version,
            0,
            &body,
            replication::device_key(&writer),
        )
        .unwrap();
        assert_eq!(commit.body == Body::Newer, version == 2);
        receive(&space, &writer, vec![commit.block().to_vec()]).unwrap();
        assert_eq!(
            space
                .snapshot()
                .unwrap()
                .log()
                .next_back()
                .unwrap()
                .unwrap()
                .status,
            status
        );
    }
    set(&space, "e", "a", 1);
    assert_eq!(space.get("e", "a").unwrap(), Some(1.into()));
    space.check(|_| {}).unwrap();
}
