//! The targets for what comes from peers and files.

use std::time::Duration;

use pomodb::Document;
use pomodb::replication::{self, History};
use pomodb_core::model::{Change, Commit, DeviceKey, Digest, Fact, Header, cbor, payload};
use pomodb_sync::Ticket;
use pomodb_sync::protocol::{Goal, Local, Session};

use super::Outcome;
use super::sample::{MEMBER, assert_sound, founded, space_key};

/// The header of a CAR file without roots, behind its length.
const CAR_HEADER: &[u8] = b"\x11\xa2\x65roots\x80\x67version\x01";
/// With its CID, a block of this size still has a length that fits a varint of two bytes.
const MOST_BLOCK_BYTES: usize = 16_000;

/// Splits an input into parts, each behind its length in two bytes.
fn parts(mut input: &[u8], most_bytes: usize) -> Vec<&[u8]> {
    let mut parts = Vec::new();
    while let Some((length, after)) = input.split_first_chunk() {
        let length = usize::from(u16::from_be_bytes(*length));
        let (part, rest) = after.split_at(length.min(after.len()).min(most_bytes));
        parts.push(part);
        input = rest;
    }
    parts
}

/// As a fact, which has only one encoding, or as a document, which parses back from its text.
pub fn fact(input: &[u8]) -> Outcome {
    if let Ok(fact) = Fact::decode(input) {
        assert_eq!(fact.encode(), input);
        assert_eq!(fact.digest(), Digest::of(input));
        return Outcome::Accepted;
    }
    let Ok(text) = std::str::from_utf8(input) else {
        return Outcome::malformed();
    };
    let parsed = text.parse::<Document>();
    if let Ok(document) = &parsed {
        assert_eq!(document.to_string().parse().as_ref(), Ok(document));
    }
    Outcome::of(&parsed)
}

/// A byte that picks the reading, and then a whole block, or the payload or the changes of a commit
/// that a member has signed.
pub fn commit(input: &[u8]) -> Outcome {
    let Some((&mode, rest)) = input.split_first() else {
        return Outcome::malformed();
    };
    // Most inputs are malformed, and finding that out needs no replica.
    let is_well_formed = match mode % 3 {
        0 => Commit::decode(rest.to_vec()).is_ok(),
        1 => payload::decode(rest).is_ok(),
        _ => cbor::decode::<Vec<Change>>(rest).is_ok(),
    };
    if !is_well_formed {
        return Outcome::malformed();
    }
    let (replica, space) = founded();
    let member = DeviceKey::from_secret(&MEMBER);
    let id = replication::space_id(&space);
    let history = History::of(&space).expect("the space is held");
    let header = Header {
        parents: history.heads().map(|(_, head)| head).collect(),
        author: member.id(),
        time: 2,
    };
    let commit = match mode % 3 {
        0 => Commit::decode(rest.to_vec()),
        1 => Commit::of_payload(id, header, rest, &space_key(), &[0; 24], &member),
        _ => Commit::sign(Some(id), header, 1, 1, rest, &member),
    };
    let received = commit.and_then(|commit| {
        let blocks = vec![commit.block().to_vec()];
        replication::receive(&replica, id, "main", &[], blocks, None)
    });
    if let Err(error) = &received {
        assert!(error.is("error://sync/commit"), "{error}");
    }
    // The commit may have made this write wrong, as a schema can, but not the store fail.
    let written = space.transact(|tx| tx.delete("e").and(tx.set("e", "a", 3)));
    if let Err(error) = written {
        assert!(!error.is("error://store"), "{error}");
    }
    assert_sound(&replica);
    Outcome::of(&received)
}

/// A byte that picks the side, and then a member's messages, each behind its length in two bytes.
/// They count as accepted if they deliver a commit.
pub fn message(input: &[u8]) -> Outcome {
    let Some((&side, rest)) = input.split_first() else {
        return Outcome::malformed();
    };
    let (replica, space) = founded();
    let peer = DeviceKey::from_secret(&MEMBER).id();
    let local = Local::new(replica.clone(), 1);
    let mut session = match side % 3 {
        0 => Session::respond(local, peer),
        1 => Session::initiate(local, peer, Goal::Sync),
        _ => Session::initiate(local, peer, Goal::Follow),
    };
    let mut now = Duration::ZERO;
    let mut refusal = Outcome::Refused("no commit arrived".to_owned());
    for message in parts(rest, usize::MAX) {
        session.handle_message(now, message);
        session.handle_change(replication::space_id(&space));
        now += Duration::from_secs(3);
        let mut answers = std::iter::from_fn(|| session.poll_message(now));
        assert!(answers.nth(100).is_none(), "it never falls silent");
        for status in session.take_statuses() {
            if let Some(error) = &status.error {
                refusal = Outcome::refused(error);
            }
        }
        if let Some(Err(error)) = session.outcome() {
            refusal = Outcome::refused(&error);
        }
    }
    if session.report().commits_received == 0 {
        return refusal;
    }
    assert_sound(&replica);
    Outcome::Accepted
}

/// A byte that picks the reading, and then a CAR file, or blocks behind two-byte lengths, for which
/// one is made.
pub fn car(input: &[u8]) -> Outcome {
    let Some((&mode, rest)) = input.split_first() else {
        return Outcome::malformed();
    };
    let file = match mode % 2 {
        0 => rest.to_vec(),
        _ => car_of(&parts(rest, MOST_BLOCK_BYTES)),
    };
    let (replica, space) = founded();
    let applied = Outcome::of(&replica.apply_bundle("other", &file[..]));
    let imported = Outcome::of(&space.import_facts(&file[..]));
    let outcome = applied.or(imported);
    if outcome == Outcome::Accepted {
        assert_sound(&replica);
    }
    outcome
}

fn car_of(blocks: &[&[u8]]) -> Vec<u8> {
    let mut file = CAR_HEADER.to_vec();
    for block in blocks {
        let cid = Digest::of(block).cid_bytes();
        let length = cid.len() + block.len();
        if length < 0x80 {
            file.push(length as u8);
        } else {
            file.extend([length as u8 | 0x80, (length >> 7) as u8]);
        }
        file.extend(cid.iter().chain(*block));
    }
    file
}

/// As text, and as the fields of a ticket whose checksum holds.
pub fn ticket(input: &[u8]) -> Outcome {
    let checksum = blake3::derive_key("PomoDB 1 ticket checksum", input);
    let sealed = data_encoding::BASE32_NOPAD.encode(&[input, &checksum[..4]].concat());
    let as_text = parse_ticket(&String::from_utf8_lossy(input));
    as_text.or(parse_ticket(&format!("pomo1{sealed}")))
}

fn parse_ticket(text: &str) -> Outcome {
    let parsed = text.parse::<Ticket>();
    if let Ok(ticket) = &parsed {
        let again: Ticket = ticket.to_string().parse().expect("a ticket prints as one");
        assert_eq!(again.space_id(), ticket.space_id());
        assert_eq!(again.inviter(), ticket.inviter());
        assert_eq!(again.addresses(), ticket.addresses());
    }
    Outcome::of(&parsed)
}

/// A byte that picks the command, and then its file.
pub fn import(input: &[u8]) -> Outcome {
    const COMMANDS: [&[&str]; 6] = [
        &["import"],
        &["import", "--key", "k"],
        &["import", "--array", "a.b"],
        &["import", "--decimal", "comma"],
        &["apply"],
        &["put", "e"],
    ];
    let Some((&mode, content)) = input.split_first() else {
        return Outcome::malformed();
    };
    let file = tempfile::NamedTempFile::new().expect("there is a temporary folder");
    std::fs::write(&file, content).expect("it has room");
    let mut arguments = COMMANDS[usize::from(mode) % COMMANDS.len()].to_vec();
    arguments.push(file.path().to_str().expect("the path is text"));

    let (replica, space) = founded();
    let heads = || {
        let snapshot = space.snapshot().expect("the space is held");
        snapshot.heads().expect("the heads can be read")
    };
    let before = heads();
    let imported = pomo_cli::run(replica.clone(), &arguments);
    match &imported {
        Ok(()) => {
            pomo_cli::run(replica.clone(), &["export"]).expect("what was imported can be exported");
            assert_sound(&replica);
        }
        Err(error) => assert!(!error.is("error://store") && heads() == before, "{error}"),
    }
    Outcome::of(&imported)
}
