//! What format 1 stored and sent. Every later version must pass with these files as they are.

mod record;

use std::fs;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use data_encoding::HEXLOWER;
use pomodb::{Options, Query, Replica, Role, Space};
use pomodb_sync::protocol::{Goal, Local, Session};
use pomodb_sync::{Link, Ticket};

const FOUNDER: u8 = 1;
const REVOKED: u8 = 2;
const READER: u8 = 3;

fn options(device: u8) -> Options {
    Options::new().device_key(&[device; 32])
}

fn ask(space: &Space, query: Query) -> String {
    format!("{:?}", space.query(query).unwrap())
}

fn assert_holds_everything(space: &Space) {
    let snapshot = space.snapshot().unwrap();
    for (attribute, expected) in [
        ("boolean", "true"),
        ("integer", "-9007199254740993"),
        ("double", "0.1"),
        ("string", r#""naïve\n""#),
        ("bytes", r#"{"/":{"bytes":"AAH/"}}"#),
        ("cid", &format!(r#"{{"/":"{}"}}"#, space.id())),
        ("set", r#"["a","c"]"#),
        ("counter", "5"),
        ("list", "[3,1]"),
        ("text", r#""héllo, world""#),
        ("document", r#"{"rooms":[{"name":"hall"}],"size":2}"#),
        ("contested", r#""kept""#),
    ] {
        assert_eq!(
            snapshot
                .read("all", attribute)
                .unwrap()
                .unwrap()
                .to_string(),
            expected,
            "{attribute}"
        );
    }
    for (query, expected) in [
        (
            Query::new("?- value(entity: \"keys\", attribute: A, value: 1)."),
            r#"[{"A": 0.5}, {"A": 7}]"#,
        ),
        (
            Query::new("?- conflict(attribute: A)."),
            r#"[{"A": "raced"}]"#,
        ),
        (Query::new("?- \"all\"{raced: V}."), r#"[{"V": "later"}]"#),
        (
            Query::new("?- fact(entity: \"gone\", attribute: \"a\", value: V), !\"gone\"{a: _}."),
            r#"[{"V": 1}]"#,
        ),
        (
            Query::new("?- child(node: N, parent: P)."),
            r#"[{"N": "branch", "P": "root"}, {"N": "leaf", "P": "branch"}]"#,
        ),
        (Query::new("#use rules\n?- answer(n: N)."), r#"[{"N": 42}]"#),
        (
            Query::sql("SELECT * FROM bright"),
            r#"[{"name": "desk", "watts": 40.0, "uses": 2}]"#,
        ),
    ] {
        assert_eq!(ask(space, query), expected);
    }
    let mut roles: Vec<Role> = snapshot
        .members()
        .unwrap()
        .into_iter()
        .map(|member| member.role)
        .collect();
    roles.sort();
    assert_eq!(
        (roles, snapshot.stats().void, snapshot.stats().pending),
        (vec![Role::Reader, Role::Admin], 1, 0)
    );
    space.check(|_| ()).unwrap();
}

/// The replica opens and takes writes, and the ticket that it made still admits a device.
fn check_replica_and_ticket(files: &Path) {
    let directory = tempfile::tempdir().unwrap();
    let mut bytes = Vec::new();
    let packed = fs::File::open(files.join("replica.redb.gz")).unwrap();
    flate2::read::GzDecoder::new(packed)
        .read_to_end(&mut bytes)
        .unwrap();
    fs::write(directory.path().join("replica.redb"), bytes).unwrap();
    let founder = options(FOUNDER)
        .create(false)
        .verify(true)
        .open(directory.path())
        .unwrap();
    let space = founder.space("main").unwrap();
    assert_holds_everything(&space);
    space.transact(|tx| tx.set("new", "a", 1)).unwrap();

    let ticket: Ticket = fs::read_to_string(files.join("ticket.txt"))
        .unwrap()
        .parse()
        .unwrap();
    assert_eq!(
        ticket.addresses(),
        [format!("{}/p2p/{}", record::ADDRESS, founder.device())]
    );
    let guest = Replica::in_memory().unwrap();
    let mut ends = [
        Link::redeem(&guest, "main", &ticket).unwrap(),
        Link::accept(&founder).unwrap(),
    ];
    for turn in 0..200 {
        let mut bytes = vec![0; 4096];
        let count = ends[turn % 2].send(&mut bytes).unwrap();
        ends[1 - turn % 2].receive(&bytes[..count]);
    }
    let joined = guest.space("main").unwrap();
    assert_eq!(
        (joined.role().unwrap(), joined.get("new", "a").unwrap()),
        (Some(Role::Writer), Some(1.into()))
    );
}

fn check_bundle(files: &Path) {
    let reader = options(READER).in_memory().unwrap();
    assert_holds_everything(
        &reader
            .apply_bundle("main", fs::File::open(files.join("bundle.car")).unwrap())
            .unwrap()
            .space,
    );
}

/// A joining reader is told what the founder said (`<`), and must say what the reader said (`>`).
fn check_exchange(files: &Path) {
    let ticket: Ticket = fs::read_to_string(files.join("ticket.txt"))
        .unwrap()
        .parse()
        .unwrap();
    let reader = options(READER).in_memory().unwrap();
    let goal = Goal::join(&reader, "main", &ticket.space_id(), None).unwrap();
    let mut session = Session::initiate(Local::new(reader.clone(), 1), ticket.inviter(), goal);
    for line in fs::read_to_string(files.join("sync.txt")).unwrap().lines() {
        let message = HEXLOWER.decode(&line.as_bytes()[2..]).unwrap();
        match &line[..2] {
            "< " => session.handle_message(Duration::ZERO, &message),
            _ => assert_eq!(session.poll_message(Duration::ZERO), Some(message)),
        }
    }
    session.outcome().unwrap().unwrap();
    assert_holds_everything(&reader.space("main").unwrap());
}

fn kept() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/format-1"))
}

#[test]
fn the_kept_replica_opens_whole_and_its_ticket_admits() {
    check_replica_and_ticket(kept());
}

#[test]
fn the_kept_bundle_applies() {
    check_bundle(kept());
}

#[test]
fn the_kept_exchange_fills_a_replica() {
    check_exchange(kept());
}

/// `POMO_RECORD=DIRECTORY` keeps the files, to start the set of a new format.
#[test]
fn what_is_written_today_passes_the_same_checks() {
    let scratch = tempfile::tempdir().unwrap();
    let files = std::env::var_os("POMO_RECORD").map_or(scratch.path().to_owned(), Into::into);
    record::write(&files).unwrap();
    for check in [check_replica_and_ticket, check_bundle, check_exchange] {
        check(&files);
    }
}
