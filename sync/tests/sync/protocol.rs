//! Two sessions, whose messages the test passes, changes or drops.

use std::time::Duration;

use pomodb::replication::{History, space_id};
use pomodb::{Replica, Result, Role, Space};
use pomodb_core::model::Digest;
use pomodb_sync::Report;
use pomodb_sync::protocol::{Goal, Local, Message, Session};

use crate::{heads, replica, write, write_large};

/// Passes messages until neither side has any. `meddle` sees each, with whether it is the
/// responder's, and may change it or cut the link.
pub fn talk(
    from: &Replica,
    to: &Replica,
    goal: Goal,
    mut meddle: impl FnMut(bool, &mut Message) -> bool,
) -> [Option<Result<Report>>; 2] {
    let mut sessions = [
        Session::initiate(Local::new(from.clone(), 1), to.device(), goal),
        Session::respond(Local::new(to.clone(), 2), from.device()),
    ];
    let mut moved = true;
    'link: while std::mem::take(&mut moved) {
        for side in 0..2 {
            while let Some(bytes) = sessions[side].poll_message(Duration::ZERO) {
                let (flight, mut message) = Message::decode(&bytes).unwrap();
                if !meddle(side == 1, &mut message) {
                    break 'link;
                }
                sessions[1 - side].handle_message(Duration::ZERO, &message.encode(flight));
                moved = true;
            }
        }
    }
    sessions.map(|session| session.outcome())
}

pub fn run(from: &Replica, to: &Replica, goal: Goal) -> Result<Report> {
    let [initiator, responder] = talk(from, to, goal, |_, _| true);
    responder.expect("the responder finishes too").unwrap();
    initiator.expect("the initiator finishes")
}

pub fn sync(from: &Replica, to: &Replica) -> Report {
    run(from, to, Goal::Sync).unwrap()
}

fn join_goal(space: &Space) -> Goal {
    Goal::Join(space_id(space), space.name().to_owned(), None)
}

/// A new member that has fetched `space` from `holder`.
pub fn member(holder: &Replica, space: &Space, role: Role) -> (Replica, Space) {
    let new = replica();
    space.grant(new.device(), role).unwrap();
    run(&new, holder, join_goal(space)).unwrap();
    let joined = new.space(space.name()).unwrap();
    (new, joined)
}

fn pair() -> [(Replica, Space); 2] {
    let founder = replica();
    let space = founder.create_space("main").unwrap();
    write(&space, 50);
    let joiner = member(&founder, &space, Role::Admin);
    [(founder, space), joiner]
}

#[test]
fn either_side_may_be_ahead_or_both() {
    let [(a, on_a), (b, on_b)] = pair();
    for (ahead_a, ahead_b, round_trips, most_bytes) in [
        (0, 0, 1, 500),
        (0, 1, 1, 1200),
        (1, 0, 2, 1500),
        (1, 1, 2, 2000),
        (0, 300, 1, 90_000),
        (300, 1, 3, 110_000),
        (30, 400, 3, 140_000),
    ] {
        write(&on_a, ahead_a);
        write(&on_b, ahead_b);
        let report = sync(&a, &b);
        assert_eq!(heads(&on_a), heads(&on_b));
        assert_eq!(
            (report.commits_sent, report.commits_received),
            (ahead_a as u64, ahead_b as u64)
        );
        assert!(
            report.round_trips <= round_trips
                && report.bytes_sent + report.bytes_received < most_bytes,
            "{ahead_a}, {ahead_b}: {report:?}"
        );
    }
}

#[test]
fn random_meetings_send_exactly_what_is_missing() {
    for seed in 0..3 {
        let mut random = fastrand::Rng::with_seed(seed);
        let founder = replica();
        let space = founder.create_space("main").unwrap();
        // Enough writers for more heads than are listed, and than a commit names.
        let mut fleet: Vec<_> = (0..[3, 12, 24][seed as usize])
            .map(|_| member(&founder, &space, Role::Writer))
            .collect();
        for (replica, _) in &fleet {
            sync(replica, &founder);
        }
        fleet.push((founder, space));
        let commits = |space: &Space| History::of(space).unwrap().commits();
        for step in 0..150 {
            let count = fleet.len();
            let from = &fleet[random.usize(..count)];
            let to = &fleet[if step % 50 < 30 {
                count - 1
            } else {
                random.usize(..count)
            }];
            write(&from.1, random.usize(..4) * random.usize(..4));
            let before = (commits(&from.1), commits(&to.1));
            let report = sync(&from.0, &to.0);
            assert_eq!(heads(&from.1), heads(&to.1));
            assert_eq!(
                (report.commits_received, report.commits_sent),
                (commits(&from.1) - before.0, commits(&to.1) - before.1),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_cut_join_keeps_what_arrived_and_goes_on_from_there() {
    let founder = replica();
    let joiner = replica();
    let space = founder.create_space("main").unwrap();
    write_large(&space, 14);
    space.grant(joiner.device(), Role::Reader).unwrap();
    let mut pages = 0;
    let outcomes = talk(&joiner, &founder, join_goal(&space), |_, message| {
        pages += usize::from(matches!(message, Message::Commits(..)));
        pages <= 2
    });
    assert!(outcomes.iter().all(Option::is_none));
    // The key came first, so what arrived can be read before the grant has.
    let partial = joiner.space("main").unwrap();
    assert_eq!(
        (
            partial.query("?- E{blob: _}.").unwrap().len(),
            partial.role().unwrap()
        ),
        (1, None)
    );

    assert_eq!(
        run(&joiner, &founder, join_goal(&space))
            .unwrap()
            .commits_received,
        14
    );
    assert_eq!(heads(&partial), heads(&space));
    partial.check(|_| {}).unwrap();
}

#[test]
fn a_stranger_gets_nothing_and_cannot_tell_which_spaces_exist() {
    let holder = replica();
    let stranger = replica();
    let space = holder.create_space("main").unwrap();
    write(&space, 3);
    let genuine = History::of(&space).unwrap().block(0).unwrap().1;
    let answers = |holder: &Replica| {
        let mut told = Vec::new();
        let [outcome, _] = talk(
            &stranger,
            holder,
            join_goal(&space),
            |from_holder, message| {
                match message {
                    _ if from_holder => told.push(message.clone()),
                    Message::Decline(space) => {
                        *message = Message::Proof(*space, vec![genuine.clone().into()])
                    }
                    _ => {}
                }
                true
            },
        );
        assert!(
            outcome
                .unwrap()
                .unwrap_err()
                .is("error://access/not-member")
        );
        told
    };
    let id = space_id(&space);
    assert_eq!(
        answers(&holder),
        [
            Message::Unknown(id),
            Message::Ready(false),
            Message::Decline(id)
        ]
    );
    assert_eq!(answers(&holder), answers(&replica()));
    assert!(stranger.spaces().unwrap().is_empty());

    for (from, to) in [(&stranger, &holder), (&holder, &stranger)] {
        let [outcome, _] = talk(from, to, Goal::Sync, |_, message| {
            matches!(message, Message::Ready(_))
        });
        assert!(
            outcome
                .unwrap()
                .unwrap_err()
                .is("error://access/not-member")
        );
    }
}

#[test]
fn a_new_member_proves_its_grant_to_a_peer_that_has_not_heard_of_it() {
    for newcomer_dials in [true, false] {
        let [(founder, founded), (admin, admins)] = pair();
        let (old, olds) = member(&founder, &founded, Role::Writer);
        sync(&admin, &founder);
        let (new, news) = member(&admin, &admins, Role::Writer);
        write(&olds, 2);
        write(&news, 3);
        let report = if newcomer_dials {
            sync(&new, &old)
        } else {
            sync(&old, &new)
        };
        assert_eq!(report.commits_sent + report.commits_received, 6);
        assert_eq!(heads(&olds), heads(&news));
    }
}

#[test]
fn commits_give_the_same_state_directly_or_through_a_relay() {
    let [(a, on_a), (b, on_b)] = pair();
    let (relay, on_relay) = member(&a, &on_a, Role::Relay);
    let (direct, on_direct) = member(&a, &on_a, Role::Reader);
    let (relayed, on_relayed) = member(&a, &on_a, Role::Reader);
    sync(&b, &a);
    on_a.transact(|tx| tx.set("e", "a", "from a").and(tx.set("e", "b", 1)))
        .unwrap();
    on_b.transact(|tx| tx.set("e", "a", "from b")).unwrap();
    for (from, to) in [
        (&b, &relay),
        (&direct, &a),
        (&a, &relay),
        (&direct, &b),
        (&relayed, &relay),
    ] {
        sync(from, to);
    }
    let state = |space: &Space| {
        format!(
            "{:?}",
            space
                .query(
                    "?- current(entity: E, attribute: A, value: V), \
                     value(entity: E, attribute: A, value: W)."
                )
                .unwrap()
        )
    };
    assert_eq!(state(&on_direct), state(&on_relayed));
    assert!(state(&on_direct).contains("from a") && state(&on_direct).contains("from b"));
    assert_eq!(
        (state(&on_relay), heads(&on_relay)),
        ("[]".to_owned(), heads(&on_direct))
    );
}

#[test]
fn only_shared_spaces_that_both_hold_are_synced() {
    let [(a, _), (b, _)] = pair();
    let private = a.create_space("private").unwrap();
    let unjoined = a.create_space("unjoined").unwrap();
    unjoined.grant(b.device(), Role::Reader).unwrap();
    let second = b.create_space("second").unwrap();
    second.grant(a.device(), Role::Writer).unwrap();
    run(
        &a,
        &b,
        Goal::Join(space_id(&second), "renamed".to_owned(), None),
    )
    .unwrap();
    write(&second, 2);

    let secret = space_id(&private);
    let [outcome, _] = talk(
        &b,
        &a,
        Goal::Sync,
        |_, message| !matches!(message, Message::Offer(space, _) if *space == secret),
    );
    assert_eq!(outcome.unwrap().unwrap().commits_sent, 2);
    assert_eq!(
        b.spaces()
            .unwrap()
            .iter()
            .map(Space::name)
            .collect::<Vec<_>>(),
        ["main", "second"]
    );
}

#[test]
fn a_changed_or_withheld_commit_ends_the_sync_with_a_reason() {
    let [(a, on_a), (b, on_b)] = pair();
    let before = heads(&on_a);
    write(&on_b, 1);
    let [ours, theirs] = talk(&a, &b, Goal::Sync, |_, message| {
        if let Message::Commits(_, blocks) = message {
            blocks[0][100] ^= 1;
        }
        true
    });
    assert!(ours.unwrap().unwrap_err().is("error://sync/commit"));
    assert!(
        theirs
            .unwrap()
            .unwrap_err()
            .message()
            .contains("error://sync/commit")
    );

    let [ours, _] = talk(&a, &b, Goal::Sync, |from_b, message| {
        if let (true, Message::Sending(_, count, _)) = (from_b, message) {
            *count = 0;
        }
        true
    });
    assert!(ours.unwrap().unwrap_err().message().contains("withheld"));
    assert_eq!(heads(&on_a), before);
}

#[test]
fn messages_out_of_turn_never_panic_or_harm_the_replica() {
    let mut random = fastrand::Rng::with_seed(1);
    let [(a, on_a), (b, on_b)] = pair();
    let mut earlier = vec![Message::Stored(Digest([0; 32]), Default::default())];
    let mut failures = 0;
    for _ in 0..200 {
        write(&on_a, random.usize(..3));
        write(&on_b, random.usize(..3));
        let outcomes = talk(&a, &b, Goal::Sync, |_, message| {
            earlier.push(message.clone());
            if random.u8(..6) == 0 {
                *message = earlier[random.usize(..earlier.len())].clone();
            }
            true
        });
        failures += outcomes
            .into_iter()
            .flatten()
            .filter(Result::is_err)
            .count();
    }
    assert!(failures > 20);
    let mut session = Session::respond(Local::new(a.clone(), 1), b.device());
    session.handle_message(Duration::ZERO, b"\xff\x00 not CBOR");
    assert!(
        session
            .settled_outcome()
            .unwrap()
            .unwrap_err()
            .is("error://sync/protocol")
    );
    sync(&a, &b);
    assert_eq!(heads(&on_a), heads(&on_b));
    on_a.check(|_| {}).unwrap();
}
