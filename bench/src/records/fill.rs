//! Filling an empty replica: PomoDB between two processes over libp2p, Automerge within one.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use automerge::AutoCommit;
use automerge::sync::{Message, State, SyncDoc};
use pomodb::{Replica, Role};
use pomodb_sync::Node;

use super::engines::{Automerge, Pomo};
use crate::measure::{self, Figures, text, timed};

/// The figures of the side that sends, and of the side that is filled.
pub fn between_processes(source: &Path, target: &Path, values: u64) -> Result<[Figures; 2]> {
    let Pomo(replica, space) = Pomo::open(source)?;
    space.grant(Replica::open(target)?.device(), Role::Writer)?;
    replica.close()?;

    let mut server = measure::command(&["records", "PomoDB", text(source)?, "serve"], values)?
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let mut lines = BufReader::new(server.stdout.take().context("no pipe")?).lines();
    let address = lines.next().context("the server did not start")??;
    let joined = measure::once(
        &[
            "records",
            "PomoDB",
            text(target)?,
            "join",
            &space.id().to_string(),
            &address,
        ],
        values,
    );
    drop(server.stdin.take());
    let served = Figures::parse(&lines.next().context("the server printed nothing")??);
    ensure!(server.wait()?.success(), "the server failed");
    Ok([served?, joined?])
}

/// Serves until standard input ends.
pub fn serve(folder: &Path) -> Result<Figures> {
    let node = Node::start(&Replica::open(folder)?)?;
    println!("{}", node.listen("/ip4/127.0.0.1/tcp/0").wait()?[0]);
    std::io::read_to_string(std::io::stdin())?;
    Ok(Figures::default())
}

pub fn join(folder: &Path, space: &str, address: &str, values: u64) -> Result<Figures> {
    let replica = Replica::open(folder)?;
    let node = Node::start(&replica)?;
    let task = node.join("main", &space.parse()?, address);
    let progress = task.progress();
    let (space, seconds) = timed(|| Ok(task.wait()?))?;
    ensure!(
        space.snapshot()?.stats().facts == values,
        "facts are missing"
    );
    let report = progress.report();
    Ok(Figures::of([
        ("seconds", seconds),
        ("bytes", (report.bytes_sent + report.bytes_received) as f64),
    ]))
}

pub fn automerge(folder: &Path) -> Result<Figures> {
    let mut sides = [
        (Automerge::open(folder)?.document, State::new()),
        (AutoCommit::new(), State::new()),
    ];
    let (bytes, seconds) = timed(|| {
        let mut bytes = 0;
        let mut moved = true;
        while std::mem::take(&mut moved) {
            for from in 0..2 {
                let (document, state) = &mut sides[from];
                let Some(message) = document.sync().generate_sync_message(state) else {
                    continue;
                };
                let encoded = message.encode();
                let (document, state) = &mut sides[1 - from];
                document
                    .sync()
                    .receive_sync_message(state, Message::decode(&encoded)?)?;
                bytes += encoded.len();
                moved = true;
            }
        }
        Ok(bytes)
    })?;
    ensure!(
        sides[0].0.get_heads() == sides[1].0.get_heads(),
        "the documents differ"
    );
    Ok(Figures::of([("seconds", seconds), ("bytes", bytes as f64)]))
}
