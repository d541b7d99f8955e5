//! What a revoked device is told, and what it still gets.

use std::time::Duration;

use pomodb::replication::{History, space_id};
use pomodb::{Options, Replica, Role, Space};
use pomodb_sync::protocol::{Goal, Local, Message, Session};
use pomodb_sync::{Node, Ticket};

use crate::protocol::{member, run, sync, talk};
use crate::{heads, replica, write, write_large};

fn founded() -> (Replica, Space) {
    let founder = replica();
    let space = founder.create_space("main").unwrap();
    (founder, space)
}

fn refusal(from: &Replica, to: &Replica) -> String {
    let error = run(from, to, Goal::Sync).unwrap_err();
    assert!(error.is("error://access/not-member"), "{error}");
    error.message().to_owned()
}

fn write_error(space: &Space) -> String {
    let outcome = space.transact(|tx| tx.set("e", "a", 1));
    outcome.unwrap_err().to_string()
}

#[test]
fn a_revoked_device_learns_it_whoever_dials_and_gets_no_commit() {
    for phone_dials in [true, false] {
        let (founder, space) = founded();
        let (phone, on_phone) = member(&founder, &space, Role::Writer);
        write(&on_phone, 2);
        // The phone has the key to this, so it must not get the revocation's parents.
        write(&space, 1);
        space.revoke(phone.device()).unwrap();
        let heads_before = heads(&on_phone);

        let (from, to) = [(&founder, &phone), (&phone, &founder)][usize::from(phone_dials)];
        let message = refusal(from, to);
        assert!(
            message.ends_with(&format!("`pomo grant {} --role writer`", phone.device())),
            "{message}"
        );
        assert_eq!(
            message.contains("this device has been revoked"),
            phone_dials
        );
        assert_eq!(heads(&on_phone), heads_before);
        assert_eq!(on_phone.role().unwrap(), None);
        assert!(write_error(&on_phone).contains(&format!("revoked by {}", founder.device())));

        space.grant(phone.device(), Role::Writer).unwrap();
        assert_eq!(sync(&founder, &phone).commits_voided, 2);
        write(&on_phone, 1);
    }
}

#[test]
fn a_member_that_the_revoked_device_has_never_heard_of_tells_it_too() {
    let (founder, space) = founded();
    let (phone, on_phone) = member(&founder, &space, Role::Reader);
    let (hub, _) = member(&founder, &space, Role::Relay);
    space.revoke(phone.device()).unwrap();
    sync(&founder, &hub);
    let heads_before = heads(&on_phone);
    assert!(refusal(&phone, &hub).ends_with("--role reader`"));
    assert_eq!(on_phone.role().unwrap(), None);
    assert_eq!(heads(&on_phone), heads_before);
}

#[test]
fn a_notice_outlasts_a_restart_and_a_repair_and_goes_with_its_space() {
    let (founder, space) = founded();
    let directory = tempfile::tempdir().unwrap();
    let open = || Options::new().open(directory.path()).unwrap();
    let join = |phone: &Replica| {
        space.grant(phone.device(), Role::Writer).unwrap();
        run(
            phone,
            &founder,
            Goal::Join(space_id(&space), "main".into(), None),
        )
        .unwrap();
    };
    let phone = open();
    phone.create_space("first").unwrap();
    join(&phone);
    space.revoke(phone.device()).unwrap();
    refusal(&phone, &founder);
    phone.drop_space("first").unwrap();
    phone.close().unwrap();
    Options::new().repair(directory.path()).unwrap();

    let phone = open();
    assert!(write_error(&phone.space("main").unwrap()).contains("revoked"));
    phone.drop_space("main").unwrap();
    join(&phone);
    write(&phone.space("main").unwrap(), 1);
}

#[test]
fn a_device_whose_grant_is_void_is_told_whose_fault_that_is_and_gets_its_work_back() {
    let (founder, space) = founded();
    let (admin, on_admin) = member(&founder, &space, Role::Admin);
    let (guest, on_guest) = member(&admin, &on_admin, Role::Writer);
    write(&on_guest, 3);
    space.grant(admin.device(), Role::Writer).unwrap();

    let blame = format!("has a void grant, which rests on {}", admin.device());
    assert!(refusal(&founder, &guest).contains(&format!("{} {blame}", guest.device())));
    assert!(write_error(&on_guest).contains(&blame));

    space.grant(guest.device(), Role::Writer).unwrap();
    for _ in 0..2 {
        sync(&guest, &founder);
    }
    assert_eq!(space.snapshot().unwrap().entities("").unwrap().count(), 3);
}

#[test]
fn only_an_admins_signature_stops_a_device() {
    let (founder, space) = founded();
    let (thief, on_thief) = member(&founder, &space, Role::Admin);
    let (phone, on_phone) = member(&founder, &space, Role::Writer);
    sync(&thief, &founder);
    on_thief.revoke(phone.device()).unwrap();

    // Without the grant that made its author an admin, or with a changed byte, it is no notice.
    let forgeries: [fn(&mut Vec<serde_bytes::ByteBuf>); 2] = [
        |chain| drop(chain.remove(1)),
        |chain| *chain[2].last_mut().unwrap() ^= 1,
    ];
    for forge in forgeries {
        let [outcome, _] = talk(&phone, &thief, Goal::Sync, |_, message| {
            if let Message::Notice(_, chain) = message {
                forge(chain);
            }
            true
        });
        assert!(outcome.unwrap().unwrap_err().is("error://sync/protocol"));
        write(&on_phone, 1);
    }

    refusal(&phone, &thief);
    assert_eq!(on_phone.role().unwrap(), None);
    space.grant(thief.device(), Role::Writer).unwrap();
    sync(&phone, &founder);
    assert_eq!(on_phone.role().unwrap(), Some(Role::Writer));
    // Now that the phone knows better, the same notice is not believed.
    refusal(&phone, &thief);
    space.grant(thief.device(), Role::Admin).unwrap();
    sync(&phone, &founder);
    write(&on_phone, 1);
}

#[test]
fn a_peer_that_does_not_ask_for_a_notice_is_only_declined() {
    let (founder, space) = founded();
    let (phone, _) = member(&founder, &space, Role::Writer);
    space.revoke(phone.device()).unwrap();
    let mut last_answer = None;
    let [outcome, _] = talk(&phone, &founder, Goal::Sync, |from_founder, message| {
        match message {
            Message::Proof(_, chain) => drop(chain.remove(0)),
            _ if from_founder => last_answer = Some(message.clone()),
            _ => {}
        }
        true
    });
    assert_eq!(last_answer, Some(Message::Decline(space_id(&space))));
    assert!(
        outcome
            .unwrap()
            .unwrap_err()
            .to_string()
            .contains("revoked")
    );
}

#[test]
fn of_two_noticed_admins_only_the_senior_can_answer() {
    for victim_is_senior in [true, false] {
        let (founder, space) = founded();
        let mut admins = [(); 2].map(|()| member(&founder, &space, Role::Admin));
        sync(&admins[0].0, &founder);
        if !victim_is_senior {
            admins.reverse();
        }
        let [(victim, on_victim), (other, on_other)] = admins;
        on_other.revoke(victim.device()).unwrap();
        sync(&other, &founder);
        refusal(&victim, &founder);
        assert_eq!(on_victim.role().unwrap(), None);

        assert_eq!(on_victim.revoke(other.device()).is_ok(), victim_is_senior);
        assert_eq!(run(&victim, &founder, Goal::Sync).is_ok(), victim_is_senior);
        assert_eq!(on_victim.role().unwrap().is_some(), victim_is_senior);
    }
}

/// Hands `to` all that `from` has to send, and returns how many pages of commits that was.
fn deliver(from: &mut Session, to: &mut Session) -> usize {
    let mut pages = 0;
    while let Some(bytes) = from.poll_message(Duration::ZERO) {
        pages += usize::from(matches!(
            Message::decode(&bytes).unwrap().1,
            Message::Commits(..)
        ));
        to.handle_message(Duration::ZERO, &bytes);
    }
    pages
}

#[test]
fn a_peer_revoked_on_an_open_link_neither_gets_nor_gives_another_page() {
    for goal in [Goal::Follow, Goal::Sync] {
        let (founder, space) = founded();
        let (phone, on_phone) = member(&founder, &space, Role::Writer);
        // More than may be unacknowledged, so that both sides are still sending.
        write_large(&space, 12);
        write_large(&on_phone, 12);
        let mut ours = Session::respond(Local::new(founder.clone(), 1), phone.device());
        let mut theirs = Session::initiate(Local::new(phone.clone(), 2), founder.device(), goal);
        while deliver(&mut theirs, &mut ours) + deliver(&mut ours, &mut theirs) == 0 {}

        space.revoke(phone.device()).unwrap();
        let commits = |space: &Space| History::of(space).unwrap().commits();
        let held = [commits(&space), commits(&on_phone)];
        // The session has not been told of the change yet, and must look for itself.
        let mut pages_from_phone = 0;
        for _ in 0..10 {
            pages_from_phone += deliver(&mut theirs, &mut ours);
            assert_eq!(deliver(&mut ours, &mut theirs), 0);
        }
        assert!(pages_from_phone > 0);
        assert_eq!([commits(&space), commits(&on_phone)], held);
    }
}

#[test]
fn events_tell_whose_commits_are_void_until_they_are_restored() {
    let (founder, space) = founded();
    let (phone, on_phone) = member(&founder, &space, Role::Writer);
    let (other, _) = member(&founder, &space, Role::Writer);
    space.name_device(phone.device(), "phone").unwrap();
    write(&on_phone, 2);
    sync(&phone, &other);
    space.revoke(phone.device()).unwrap();

    let node = Node::start(&founder).unwrap();
    let mut events = node.events();
    assert_eq!(sync(&founder, &other).commits_voided, 2);
    let row = events.next().unwrap();
    assert_eq!((row.peer, row.commits_void), (Some(phone.device()), 2));
    assert_eq!(row.name.unwrap(), "phone");
    assert!(row.notice.unwrap().contains("voided --restore"));

    space.restore(phone.device()).unwrap();
    assert_eq!(events.next().unwrap().commits_void, 0);
    assert_eq!(node.status(), []);
}

#[test]
fn a_ticket_names_its_device_and_ends_when_it_is_cancelled_or_its_inviter_demoted() {
    let (founder, space) = founded();
    let (admin, on_admin) = member(&founder, &space, Role::Admin);
    let elsewhere = admin.create_space("other").unwrap();
    let server = Node::start(&admin).unwrap();
    let addresses = server.listen("/ip4/127.0.0.1/tcp/0").wait().unwrap();
    let issue = |name| {
        let hour = Duration::from_secs(3600);
        Ticket::issue_named(&on_admin, Role::Writer, Some(name), hour, &addresses).unwrap()
    };
    let redeem = |ticket: &Ticket| Node::start(&replica())?.redeem("main", ticket).wait();
    let [used, cancelled, outlived] = ["used", "cancelled", "outlived"].map(issue);
    assert_eq!(on_admin.tickets().unwrap().len(), 3);
    assert_eq!(elsewhere.tickets().unwrap(), []);
    assert!(elsewhere.cancel_ticket(&cancelled.id()).is_err());

    redeem(&used)
        .unwrap()
        .snapshot()
        .unwrap()
        .find_device("used")
        .unwrap();
    on_admin.cancel_ticket(&cancelled.id()).unwrap();
    assert!(
        redeem(&cancelled)
            .unwrap_err()
            .is("error://access/invitation")
    );
    assert_eq!(on_admin.tickets().unwrap()[0].id, outlived.id());

    for role in [Role::Writer, Role::Admin] {
        space.grant(admin.device(), role).unwrap();
        sync(&founder, &admin);
        assert!(
            redeem(&outlived)
                .unwrap_err()
                .is("error://access/invitation")
        );
        assert_eq!(on_admin.tickets().unwrap(), []);
    }
    redeem(&issue("fresh")).unwrap();
}
