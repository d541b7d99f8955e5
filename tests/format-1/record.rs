//! How the files were made.

use std::error::Error;
use std::fs;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use data_encoding::HEXLOWER;
use pomodb::{Document, Replica, Role, Space, Transaction};
use pomodb_sync::Ticket;
use pomodb_sync::protocol::{Goal, Local, Session};

use crate::{FOUNDER, READER, REVOKED, options};

pub const ADDRESS: &str = "/ip4/192.0.2.1/tcp/4001";

fn copy(from: &Space, to: &Replica) -> pomodb::Result<Space> {
    let mut bundle = Vec::new();
    from.snapshot()?.write_bundle(&[], &mut bundle)?;
    Ok(to.apply_bundle("main", &bundle[..])?.space)
}

fn create(tx: &mut Transaction<'_>, space: &Space) -> pomodb::Result<()> {
    tx.set("all", "boolean", true)?;
    tx.set("all", "integer", -9_007_199_254_740_993_i64)?;
    tx.set("all", "double", 0.1)?;
    tx.set("all", "string", "naïve\n")?;
    tx.set("all", "bytes", vec![0_u8, 1, 255])?;
    tx.set("all", "cid", space.id())?;
    tx.set("all", "contested", "kept")?;
    tx.set("keys", 7, 1)
        .and(tx.set("keys", 0.5, 1))
        .and(tx.set("gone", "a", 1))?;
    for element in ["a", "b"] {
        tx.add("all", "set", element)?;
    }
    tx.increment("all", "counter", 7)?;
    for item in 1..=3 {
        tx.push_item("all", "list", item)?;
    }
    tx.splice("all", "text", 0, 0, "hello world")?;
    tx.put_attribute(
        "all",
        "document",
        r#"{"rooms": [{"name": "hall"}], "size": 2}"#.parse::<Document>()?,
    )?;
    tx.move_node("branch", "root")
        .and(tx.move_node("leaf", "root"))?;
    tx.put_module("rules", "answer(n: 42).")?;
    tx.execute(
        "CREATE TABLE lamps (name TEXT PRIMARY KEY, watts REAL NOT NULL DEFAULT 40, uses COUNTER);
        CREATE VIEW bright AS SELECT * FROM lamps WHERE watts > 10;
        INSERT INTO lamps VALUES ('desk', DEFAULT, 2), ('night', 1, 0)",
    )
    .map(drop)
}

fn edit(tx: &mut Transaction<'_>) -> pomodb::Result<()> {
    tx.remove("all", "set", "b")
        .and(tx.add("all", "set", "c"))?;
    tx.increment("all", "counter", -2)?;
    tx.remove_item("all", "list", 1)
        .and(tx.move_item("all", "list", 1, 0))?;
    tx.splice("all", "text", 1, 1, "é")
        .and(tx.splice("all", "text", 5, 0, ","))?;
    tx.move_node("leaf", "branch").and(tx.delete("gone"))?;
    tx.set("all", "raced", "later")
}

pub fn write(files: &Path) -> Result<(), Box<dyn Error>> {
    let directory = tempfile::tempdir()?;
    let open = || options(FOUNDER).clock(|| 1_000_000).open(directory.path());
    let founder = open()?;
    let writer = options(REVOKED).clock(|| 2_000_000).in_memory()?;
    let space = founder.create_space("main")?;
    let reader = options(READER).in_memory()?;
    space
        .grant(writer.device(), Role::Writer)
        .and(space.grant(reader.device(), Role::Reader))?;
    space.transact(|tx| create(tx, &space))?;
    let theirs = copy(&space, &writer)?;
    theirs
        .transact(edit)
        .and(space.transact(|tx| tx.set("all", "raced", "earlier")))?;
    copy(&theirs, &founder)?.revoke(writer.device())?;
    theirs.transact(|tx| tx.set("all", "contested", "void"))?;
    copy(&theirs, &founder)?;
    founder.compact().and(founder.close())?;

    // The file is copied while open, so that it has a log beyond its checkpoint.
    let founder = open()?;
    let space = founder.space("main")?;
    space.transact(|tx| tx.set("all", "under the new key", true))?;
    let ticket = Ticket::issue(&space, Role::Writer, Duration::MAX, &[ADDRESS.to_owned()])?;
    fs::write(files.join("ticket.txt"), format!("{ticket}\n"))?;
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    packed.write_all(&fs::read(directory.path().join("replica.redb"))?)?;
    fs::write(files.join("replica.redb.gz"), packed.finish()?)?;
    space
        .snapshot()?
        .write_bundle(&[], fs::File::create(files.join("bundle.car"))?)?;
    Ok(fs::write(
        files.join("sync.txt"),
        exchange(&reader, &founder, &space)?,
    )?)
}

fn exchange(reader: &Replica, founder: &Replica, space: &Space) -> pomodb::Result<String> {
    let goal = Goal::join(reader, "main", &space.id(), None)?;
    let mut sessions = [
        Session::initiate(Local::new(reader.clone(), 1), founder.device(), goal),
        Session::respond(Local::new(founder.clone(), 2), reader.device()),
    ];
    let mut lines = String::new();
    for side in (0..20).map(|turn| turn % 2) {
        while let Some(message) = sessions[side].poll_message(Duration::ZERO) {
            lines += &format!("{} {}\n", [">", "<"][side], HEXLOWER.encode(&message));
            sessions[1 - side].handle_message(Duration::ZERO, &message);
        }
    }
    Ok(lines)
}
