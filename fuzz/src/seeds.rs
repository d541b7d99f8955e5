//! The inputs from which a fuzzer starts.

use std::time::Duration;

use pomodb::replication::{self, History};
use pomodb::{Document, Replica, Result, Role, Space};
use pomodb_core::model::{Body, Commit, DeviceKey, Fact, cbor, payload};
use pomodb_sync::Ticket;
use pomodb_sync::protocol::{Goal, Local, Session};

use super::sample::{MEMBER, founded, replica, space_key};

/// A target's name, and an input for it.
type Seed = (&'static str, Vec<u8>);

const DOCUMENT: &str = r#"{"a": [1, [2], {"b": null}], "~7": 1.5}"#;

/// A file for each command of the target `import`, in the order of the commands.
const FILES: [&str; 6] = [
    "k,n,note\r\n1,\"1,234.5\",'=x\n007,(2),\"a\"\"b\"",
    r#"[{"k": 1, "v": {"/": {"bytes": "AA"}}}, {"k": "x", "v": [1e3, {}]}]"#,
    r#"{"a": {"c": 1, "b": [{"_id": "e"}]}}"#,
    "title\n\nk;n\na;1.000,5\nTotal;1",
    r#"{"op":"splice","entity":"e","attribute":"t","position":0,"delete":0,"value":"x"}
{"op":"commit"}
{"op":"insert_item","entity":"e","attribute":"l","position":0,"value":[1]}
{"op":"incr","entity":"e","attribute":"a","value":1}
{"op":"delete","entity":"e"}"#,
    DOCUMENT,
];

/// Inputs that their targets accept.
pub fn seeds() -> Result<Vec<Seed>> {
    let (founder, space) = founded();
    let mut bundle = Vec::new();
    space.snapshot()?.write_bundle(&[], &mut bundle)?;
    let member = replica(&MEMBER);
    let theirs = member.apply_bundle("main", &bundle[..])?.space;
    edit(&theirs)?;

    let mut seeds = vec![("car", with_mode(0, &bundle)), ("fact", DOCUMENT.into())];
    seeds.extend(commits(&theirs, History::of(&space)?.commits())?);
    seeds.extend(exchanges(&founder, &member));
    seeds.extend(tickets(&space)?);
    seeds.extend(queries());
    for (mode, file) in (0..).zip(FILES) {
        seeds.push(("import", with_mode(mode, file.as_bytes())));
    }
    Ok(seeds)
}

fn with_mode(mode: u8, content: &[u8]) -> Vec<u8> {
    [&[mode], content].concat()
}

/// Each part behind its length in two bytes.
fn framed(parts: &[Vec<u8>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for part in parts {
        bytes.extend((part.len() as u16).to_be_bytes());
        bytes.extend(part);
    }
    bytes
}

/// Makes facts of every data type, a grant and a revocation.
fn edit(space: &Space) -> Result<()> {
    let document: Document = r#"{"list": [1, {"x": null}, [2]], "nested": {"y": true}}"#.parse()?;
    space.transact(|tx| {
        tx.put("e", &document)?;
        tx.move_item("e", "list", 0, 2)?;
        tx.splice("e", "text", 0, 0, "héllo")?;
        tx.splice("e", "text", 1, 2, "y")?;
        tx.add("e", "set", 1)?;
        tx.increment("e", "n", 2)?;
        tx.move_node("e", "root")
    })?;
    let reader = DeviceKey::from_secret(&[3; 32]).id();
    space.grant(reader, Role::Reader)?;
    space.revoke(reader)
}

/// Each commit of a space, whole and in its parts. The sample has the first `held` of them.
fn commits(space: &Space, held: u64) -> Result<Vec<Seed>> {
    let history = History::of(space)?;
    let mut seeds = Vec::new();
    for number in 0..history.commits() {
        let commit = Commit::decode(history.block(number)?.1)?;
        // A later one would be refused for lack of its parent.
        if number <= held {
            seeds.push(("commit", with_mode(0, commit.block())));
        }
        if let Body::Membership(changes) = &commit.body {
            seeds.push(("commit", with_mode(2, &cbor::encode(changes))));
            continue;
        }
        let facts = commit
            .open(replication::space_id(space), &space_key())
            .expect("the sample's key opens its commits");
        for pair in facts.chunks(2) {
            seeds.push(("commit", with_mode(1, &payload::encode(pair))));
        }
        let blocks: Vec<Vec<u8>> = facts.iter().map(Fact::encode).collect();
        seeds.push(("car", with_mode(1, &framed(&blocks))));
        seeds.extend(blocks.into_iter().map(|block| ("fact", block)));
    }
    Ok(seeds)
}

/// What the member says to a fresh copy of the founder, as either side and with either goal.
fn exchanges(founder: &Replica, member: &Replica) -> Vec<Seed> {
    let mut seeds = Vec::new();
    for (mode, goal) in [
        (0, Goal::Sync),
        (0, Goal::Follow),
        (1, Goal::Sync),
        (2, Goal::Follow),
    ] {
        let ours = Local::new(founded().0, 1);
        let theirs = Local::new(member.clone(), 2);
        let mut sides = match mode {
            0 => [
                Session::respond(ours, member.device()),
                Session::initiate(theirs, founder.device(), goal),
            ],
            _ => [
                Session::initiate(ours, member.device(), goal),
                Session::respond(theirs, founder.device()),
            ],
        };
        let mut said = Vec::new();
        for side in (0..2).cycle().take(12) {
            while let Some(message) = sides[side].poll_message(Duration::ZERO) {
                sides[1 - side].handle_message(Duration::ZERO, &message);
                if side == 1 {
                    said.push(message);
                }
            }
        }
        seeds.push(("message", with_mode(mode, &framed(&said))));
    }
    seeds
}

/// A ticket's fields without their checksum, and its text.
fn tickets(space: &Space) -> Result<[Seed; 2]> {
    let ticket = Ticket::issue(space, Role::Reader, Duration::MAX, &[])?.to_string();
    let mut fields = data_encoding::BASE32_NOPAD
        .decode(ticket["pomo1".len()..].to_uppercase().as_bytes())
        .expect("a ticket is base 32");
    fields.truncate(fields.len() - 4);
    Ok([("ticket", fields), ("ticket", ticket.into_bytes())])
}

/// The lines of the files in `fuzz/seeds`.
fn queries() -> Vec<Seed> {
    let mut seeds = Vec::new();
    for (target, texts) in [
        ("program", include_str!("../seeds/program.txt")),
        ("sql", include_str!("../seeds/sql.txt")),
        ("edn", include_str!("../seeds/edn.txt")),
    ] {
        seeds.extend(texts.lines().map(|text| (target, text.into())));
    }
    seeds
}

/// The programs of the manual, and the rule library. Many need relations that the sample lacks, but
/// they teach a fuzzer the whole syntax.
pub fn fragments() -> Vec<Seed> {
    let mut seeds = Vec::new();
    for page in [
        include_str!("../../docs/queries.md"),
        include_str!("../../docs/crdts.md"),
    ] {
        // The manual gives programs to a shell, in single quotes.
        let programs = page.split('\'').filter(|text| text.contains("?-"));
        seeds.extend(programs.map(|text| ("program", text.replace("\n> ", "\n").into())));
    }
    for (_, rules) in pomodb_core::crdt::FILES.iter() {
        let program = format!("{rules}?- E{{a: A, b: B}}, B{{a: C}}.");
        seeds.push(("program", program.into()));
    }
    seeds
}
