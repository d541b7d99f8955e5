//! What each fuzz target checks. `tests/cli/fuzzed.rs` runs the same checks on `fuzz/cases`.
//!
//! Hashes, signatures and checksums would stop a fuzzer at the door, so most targets also wrap their
//! input in valid ones.

use std::sync::LazyLock;
use std::time::Duration;

use pomodb::replication::{
    History, {self},
};
use pomodb::{Language, Options, Query, Replica, Role, Space, Value};
use pomodb_core::model::{Commit, DeviceKey, Digest, Fact, Header, SpaceKey, cbor};
use pomodb_sync::Ticket;
use pomodb_sync::protocol::{Goal, Local, Session};

const FOUNDER: [u8; 32] = [1; 32];
const MEMBER: [u8; 32] = [2; 32];

/// The same keys, nonces and times in every run, so that an input can name the space and its commits.
fn replica(secret: &[u8; 32]) -> Replica {
    let options = Options::new()
        .device_key(secret)
        .clock(|| 1)
        .entropy(|bytes| bytes.fill(7));
    options.in_memory().expect("memory does not fail")
}

fn founded() -> (Replica, Space) {
    let replica = replica(&FOUNDER);
    let fill = || {
        let space = replica.create_space("main")?;
        space.grant(DeviceKey::from_secret(&MEMBER).id(), Role::Admin)?;
        space.transact(|tx| {
            tx.set("e", "a", 1)
                .and(tx.set("e", "b", "f"))
                .and(tx.set("f", "a", 2.5))
        })?;
        Ok::<_, pomodb::Error>(space)
    };
    (replica.clone(), fill().expect("the sample is valid"))
}

/// Whatever has been stored can be read, and agrees with the log.
fn assert_sound(replica: &Replica) {
    for space in replica.spaces().unwrap() {
        space.check(|_| {}).expect("the indexes agree with the log");
        let snapshot = space.snapshot().expect("the space is held");
        let failures = snapshot
            .entities("")
            .expect("entities can be listed")
            .filter_map(Result::err);
        failures.for_each(|error| assert!(!error.is("error://store"), "{error}"));
    }
}

pub fn fact(input: &[u8]) {
    if let Ok(fact) = Fact::decode(input) {
        assert_eq!(
            (fact.encode().as_slice(), fact.digest()),
            (input, Digest::of(input))
        );
    }
    let parsed = std::str::from_utf8(input)
        .ok()
        .and_then(|text| text.parse::<pomodb::Document>().ok());
    parsed.inspect(|document| assert_eq!(document.to_string().parse().as_ref(), Ok(document)));
}

/// As a whole block, or as the payload or the changes of a commit that a member has signed.
pub fn commit(input: &[u8]) {
    let Some((&mode, rest)) = input.split_first() else {
        return;
    };
    // Most inputs are malformed, and finding that out needs no replica.
    let is_well_formed = match mode % 3 {
        0 => Commit::decode(rest.to_vec()).is_ok(),
        1 => pomodb_core::model::payload::decode(rest).is_ok(),
        _ => cbor::decode::<Vec<pomodb_core::model::Change>>(rest).is_ok(),
    };
    if !is_well_formed {
        return;
    }
    let ((replica, space), member) = (founded(), DeviceKey::from_secret(&MEMBER));
    let (id, history) = (
        replication::space_id(&space),
        History::of(&space).expect("the space is held"),
    );
    let header = Header {
        parents: history.heads().map(|(_, head)| head).collect(),
        author: member.id(),
        time: 2,
    };
    let commit = match mode % 3 {
        0 => Commit::decode(rest.to_vec()),
        1 => Commit::of_payload(
            id,
            header,
            rest,
            &SpaceKey::new([7; 32].into()),
            &[0; 24],
            &member,
        ),
        _ => Commit::sign(Some(id), header, 1, 1, rest, &member),
    };
    let received = commit.and_then(|commit| {
        replication::receive(
            &replica,
            id,
            "main",
            &[],
            vec![commit.block().to_vec()],
            None,
        )
    });
    received
        .inspect_err(|error| assert!(error.is("error://sync/commit"), "{error}"))
        .ok();
    let written = space.transact(|tx| tx.delete("e").and(tx.set("e", "a", 3)));
    written
        .inspect_err(|error| assert!(!error.is("error://store"), "{error}"))
        .ok();
    assert_sound(&replica);
}

/// A byte that picks the side, and then a member's messages, each behind its length in two bytes.
pub fn message(input: &[u8]) {
    let Some((&side, mut rest)) = input.split_first() else {
        return;
    };
    let ((replica, space), peer) = (founded(), DeviceKey::from_secret(&MEMBER).id());
    let (local, id) = (
        Local::new(replica.clone(), 1),
        replication::space_id(&space),
    );
    let mut session = match side % 3 {
        0 => Session::respond(local, peer),
        1 => Session::initiate(local, peer, Goal::Sync),
        _ => Session::initiate(local, peer, Goal::Follow),
    };
    let mut now = Duration::ZERO;
    while let Some((length, after)) = rest.split_first_chunk() {
        let message;
        (message, rest) = after.split_at(after.len().min(u16::from_be_bytes(*length).into()));
        session.handle_message(now, message);
        session.handle_change(id);
        now += Duration::from_secs(3);
        assert!(
            std::iter::from_fn(|| session.poll_message(now))
                .nth(100)
                .is_none(),
            "it never falls silent"
        );
        let _ = (session.take_standings(), session.outcome());
    }
    if session.report().commits_received > 0 {
        assert_sound(&replica);
    }
}

/// As it is, or as blocks behind two-byte lengths, for which a CAR file is made.
pub fn car(input: &[u8]) {
    let Some((&mode, mut rest)) = input.split_first() else {
        return;
    };
    let mut file = if mode % 2 == 0 {
        std::mem::take(&mut rest).to_vec()
    } else {
        b"\x11\xa2\x65roots\x80\x67version\x01".to_vec()
    };
    while let Some((length, after)) = rest.split_first_chunk() {
        let block;
        (block, rest) = after.split_at(
            after
                .len()
                .min(u16::from_be_bytes(*length).into())
                .min(16_000),
        );
        let length = block.len() + 36;
        file.extend(if length < 128 {
            vec![length as u8]
        } else {
            vec![length as u8 | 0x80, (length >> 7) as u8]
        });
        file.extend(Digest::of(block).cid_bytes().iter().chain(block));
    }
    let (replica, space) = founded();
    let (applied, imported) = (
        replica.apply_bundle("other", &file[..]).map(drop),
        space.import_facts(&file[..]).map(drop),
    );
    if applied.or(imported).is_ok() {
        assert_sound(&replica);
    }
}

/// As text, or as the fields of a ticket whose checksum holds.
pub fn ticket(input: &[u8]) {
    let checksum = blake3::derive_key("PomoDB 1 ticket checksum", input);
    let sealed = format!(
        "pomo1{}",
        data_encoding::BASE32_NOPAD.encode(&[input, &checksum[..4]].concat())
    );
    for ticket in [&*String::from_utf8_lossy(input), &sealed]
        .map(str::parse::<Ticket>)
        .into_iter()
        .flatten()
    {
        let again: Ticket = ticket.to_string().parse().expect("a ticket prints as one");
        assert_eq!(
            (again.space_id(), again.addresses()),
            (ticket.space_id(), ticket.addresses())
        );
    }
}

/// A live query starts with the rows that a single one gives.
pub fn program(input: &[u8]) {
    ask(input, Language::Logic);
}

pub fn edn(input: &[u8]) {
    ask(input, Language::Edn);
}

/// As a query, and as a script whose writes must fit the schemas.
pub fn sql(input: &[u8]) {
    let Some(script) = ask(input, Language::Sql) else {
        return;
    };
    let imagined = TABLES
        .snapshot()
        .and_then(|now| now.what_if(|tx| tx.execute(script).map(drop)));
    if let Ok(imagined) = imagined.map_err(|error| error.to_string()) {
        let broken = imagined
            .query("?- sys::violations(entity: E).")
            .expect("the view can be read");
        // A new table takes in the entities that are there.
        assert!(
            broken.is_empty()
                || String::from_utf8_lossy(input)
                    .to_lowercase()
                    .contains("create"),
            "{broken:?}"
        );
    }
}

static TABLES: LazyLock<Space> = LazyLock::new(|| {
    let space = founded().1;
    let script = "CREATE TABLE t (k INTEGER PRIMARY KEY, a TEXT, b REAL DEFAULT 1, n COUNTER);
        CREATE TABLE u (k INTEGER, c); CREATE VIEW v AS SELECT * FROM t LEFT JOIN u USING (k);
        INSERT INTO t VALUES (1, 'x', 2, 3), (2, DEFAULT, DEFAULT, DEFAULT);
        INSERT INTO u (rowid, k, c) VALUES ('a', 1, 'y'), ('b', 3, 1.5)";
    space
        .execute(script)
        .map(|_| space)
        .expect("the script is valid")
});

/// A live query starts with the rows that a single run gives.
fn ask(input: &[u8], language: Language) -> Option<Query> {
    let text = std::str::from_utf8(input).ok()?;
    let query = Query::new(text)
        .language(language)
        .param("p", 1)
        .param("ps", "[1, 2]");
    let query = query
        .timeout(Duration::from_millis(100))
        .memory_limit(16 << 20);
    let rows = |rows: &pomodb::Rows| -> Vec<Vec<Option<Value>>> {
        rows.iter()
            .map(|row| row.values().map(Option::<&Value>::cloned).collect())
            .collect()
    };
    match TABLES.query(&query) {
        Ok(once) if !text.contains('@') => {
            let first = TABLES.watch(&query).and_then(|mut watch| watch.try_next());
            first
                .into_iter()
                .flatten()
                .for_each(|first| assert_eq!(rows(&first.added), rows(&once)));
        }
        other => _ = other.map_err(|error| error.to_string()),
    }
    Some(query)
}

/// A byte that picks the command, and then its file.
pub fn import(input: &[u8]) {
    let Some((&mode, content)) = input.split_first() else {
        return;
    };
    let file = tempfile::NamedTempFile::new().expect("there is a temporary folder");
    std::fs::write(&file, content).expect("it has room");
    let commands: [&[&str]; 6] = [
        &["import"],
        &["import", "--key", "k"],
        &["import", "--array", "a.b"],
        &["import", "--decimal", "comma"],
        &["apply"],
        &["put", "e"],
    ];
    let arguments = [
        commands[usize::from(mode) % commands.len()],
        &[file.path().to_str().expect("the path is text")],
    ]
    .concat();
    let (replica, space) = founded();
    let heads = || space.snapshot().and_then(|snapshot| snapshot.heads());
    let before = heads();
    match pomo_cli::run(replica.clone(), &arguments) {
        Ok(()) => pomo_cli::run(replica.clone(), &["export"])
            .map(|()| assert_sound(&replica))
            .expect("what was imported can be exported"),
        Err(error) => assert!(!error.is("error://store") && heads() == before, "{error}"),
    }
}

/// Valid inputs to start from, each with its target.
pub fn seeds() -> pomodb::Result<Vec<(&'static str, Vec<u8>)>> {
    let ((founder, space), member) = (founded(), replica(&MEMBER));
    let mut bundle = Vec::new();
    space.snapshot()?.write_bundle(&[], &mut bundle)?;
    let theirs = member.apply_bundle("main", &bundle[..])?.space;
    let document: pomodb::Document =
        r#"{"list": [1, {"x": null}, [2]], "nested": {"y": true}}"#.parse()?;
    theirs.transact(|tx| {
        tx.put("e", &document)?;
        tx.move_item("e", "list", 0, 2)?;
        tx.splice("e", "text", 0, 0, "héllo")
            .and(tx.splice("e", "text", 1, 2, "y"))?;
        tx.add("e", "set", 1)
            .and(tx.increment("e", "n", 2))
            .and(tx.move_node("e", "root"))
    })?;
    theirs.grant(DeviceKey::from_secret(&[3; 32]).id(), Role::Reader)?;
    theirs.revoke(DeviceKey::from_secret(&[3; 32]).id())?;
    let framed = |mode: u8, parts: &[Vec<u8>]| {
        [mode]
            .into_iter()
            .chain(
                parts
                    .iter()
                    .flat_map(|part| [&(part.len() as u16).to_be_bytes()[..], part].concat()),
            )
            .collect::<Vec<u8>>()
    };
    let (history, mut seeds) = (
        History::of(&theirs)?,
        vec![("car", [&[0], &bundle[..]].concat())],
    );
    for (target, texts) in [
        ("sql", include_str!("../seeds/sql.txt")),
        ("edn", include_str!("../seeds/edn.txt")),
    ] {
        seeds.extend(texts.lines().map(|text| (target, text.into())));
    }
    for number in 0..history.commits() {
        let commit = Commit::decode(history.block(number)?.1)?;
        seeds.push(("commit", [&[0], commit.block()].concat()));
        if let pomodb_core::model::Body::Membership(changes) = &commit.body {
            seeds.push(("commit", [vec![2], cbor::encode(changes)].concat()));
        } else if let Ok(facts) = commit.open(
            replication::space_id(&space),
            &SpaceKey::new([7; 32].into()),
        ) {
            seeds.extend(facts.chunks(2).map(|facts| {
                (
                    "commit",
                    [vec![1], pomodb_core::model::payload::encode(facts)].concat(),
                )
            }));
            seeds.extend(facts.iter().map(|fact| ("fact", fact.encode())));
            seeds.push((
                "car",
                framed(1, &facts.iter().map(Fact::encode).collect::<Vec<_>>()),
            ));
        }
    }
    for (mode, goal) in [
        (0, Goal::Sync),
        (0, Goal::Follow),
        (1, Goal::Sync),
        (2, Goal::Follow),
    ] {
        let (ours, peer) = (Local::new(founded().0, 1), Local::new(member.clone(), 2));
        let mut sides = match mode {
            0 => [
                Session::respond(ours, member.device()),
                Session::initiate(peer, founder.device(), goal),
            ],
            _ => [
                Session::initiate(ours, member.device(), goal),
                Session::respond(peer, founder.device()),
            ],
        };
        let mut said = Vec::new();
        for side in (0..2).cycle().take(12) {
            while let Some(message) = sides[side].poll_message(Duration::ZERO) {
                sides[1 - side].handle_message(Duration::ZERO, &message);
                said.extend((side == 1).then_some(message));
            }
        }
        seeds.push(("message", framed(mode, &said)));
    }
    let ticket = Ticket::issue(&space, Role::Reader, Duration::MAX, &[])?.to_string();
    let fields = data_encoding::BASE32_NOPAD
        .decode(ticket[5..].to_uppercase().as_bytes())
        .expect("a ticket is base 32");
    seeds.extend([
        ("ticket", fields[..fields.len() - 4].to_vec()),
        ("ticket", ticket.into_bytes()),
    ]);
    let queries = include_str!("../../docs/queries.md")
        .split('\'')
        .chain(include_str!("../../docs/crdts.md").split('\''));
    seeds.extend(
        queries
            .filter(|text| text.contains("?-"))
            .map(|text| ("program", text.into())),
    );
    seeds.extend(pomodb_core::crdt::FILES.iter().map(|(_, rules)| {
        (
            "program",
            format!("{rules}?- E{{a: A, b: B}}, B{{a: C}}.").into(),
        )
    }));
    let files = [
        "\0k,n,note\r\n1,\"1,234.5\",'=x\n007,(2),\"a\"\"b\"",
        "\x01[{\"k\": 1, \"v\": {\"/\": {\"bytes\": \"AA\"}}}, {\"k\": \"x\", \"v\": [1e3, {}]}]",
        "\x02{\"a\": {\"c\": 1, \"b\": [{\"_id\": \"e\"}]}}",
        "\x03title\n\nk;n\na;1.000,5\nTotal;1",
        "\x04{\"op\":\"splice\",\"entity\":\"e\",\"attribute\":\"t\",\"position\":0,\"delete\":0,\"value\":\"x\"}\n{\"op\":\"commit\"}\n{\"op\":\"insert\",\"entity\":\"e\",\"attribute\":\"l\",\"position\":0,\"value\":[1]}\n{\"op\":\"incr\",\"entity\":\"e\",\"attribute\":\"a\",\"value\":1}\n{\"op\":\"delete\",\"entity\":\"e\"}",
        "\x05{\"a\": [1, [2], {\"b\": null}], \"~7\": 1.5}",
    ];
    seeds.extend(files.map(|file| ("import", file.into())));
    seeds.push(("fact", files[5][1..].into()));
    Ok(seeds)
}
