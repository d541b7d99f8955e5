//! What staying in step costs, on the records workload, at a small size and at the full one.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use pomodb_sync::Node;

use crate::measure::{Figures, median, once, scratch, text};
use crate::records::engines::Pomo;
use crate::records::fill;
use crate::records::workload::Record;
use crate::report::{Report, Target, Unit};

const SMALL: u64 = 10_000;
const WRITES: i64 = 300;

pub fn run(report: &mut Report, values: u64) -> Result<()> {
    let sizes = [SMALL, values];
    let figures = sizes
        .iter()
        .map(|values| measure(*values))
        .collect::<Result<Vec<_>>>()?;
    report.table(
        "Sync, by values held",
        &sizes
            .each_ref()
            .map(u64::to_string)
            .each_ref()
            .map(String::as_str),
    );
    for (label, unit, name) in [
        ("In step: round trips", Unit::Count, "idle trips"),
        ("In step: bytes", Unit::Bytes, "idle bytes"),
        ("Ten changes each way: round trips", Unit::Count, "trips"),
        ("Ten changes each way: bytes", Unit::Bytes, "bytes"),
        ("Fill: bytes", Unit::Bytes, "fill bytes"),
        ("Fill: Automerge's bytes", Unit::Bytes, "automerge bytes"),
        ("Fill: time", Unit::Seconds, "fill"),
        ("Local ingest: time", Unit::Seconds, "ingest"),
        ("A durable commit", Unit::Seconds, "commit"),
        (
            "From a write to the peer's live query",
            Unit::Seconds,
            "latency",
        ),
    ] {
        report.row(label, unit, figures.iter().map(|figures| figures[name]));
    }
    for (values, figures) in sizes.iter().zip(&figures) {
        for (label, figure, most) in [
            ("In step: round trips", figures["idle trips"], 1.0),
            ("In step: bytes", figures["idle bytes"], 499.0),
            ("Ten changes each way: round trips", figures["trips"], 2.0),
            ("Ten changes each way: bytes", figures["bytes"], 3000.0),
            (
                "Live query: ms beyond two commits",
                (figures["latency"] - 2.0 * figures["commit"]) * 1e3,
                2.0,
            ),
        ] {
            report.target(
                &format!("{label}, at {values}"),
                figure,
                Target::AtMost(most),
            );
        }
    }
    let full = &figures[1];
    report.target(
        "Fill: our bytes over Automerge's",
        full["fill bytes"] / full["automerge bytes"],
        Target::AtMost(1.5),
    );
    report.target(
        "Fill: its time over local ingest's",
        full["fill"] / full["ingest"],
        Target::AtMost(1.5),
    );
    Ok(())
}

fn measure(values: u64) -> Result<Figures> {
    let [source, target, automerge] = [scratch()?, scratch()?, scratch()?];
    let step = |engine: &str, folder: &Path, step: &str| {
        once(&["records", engine, text(folder)?, step], values)
    };
    let ingest = step("PomoDB", source.path(), "ingest")?;
    let [_, filled] = fill::between_processes(source.path(), target.path(), values)?;
    step("Automerge", automerge.path(), "ingest")?;
    Ok(once(
        &["sync", text(source.path())?, text(target.path())?],
        values,
    )?
    .with("ingest", values as f64 / ingest["rate"])
    .with("fill", filled["seconds"])
    .with("fill bytes", filled["bytes"])
    .with(
        "automerge bytes",
        step("Automerge", automerge.path(), "fill")?["bytes"],
    ))
}

/// Two replicas on disk that are in step, each with a node, over TCP on loopback.
pub fn step(first: &Path, second: &Path, values: u64) -> Result<Figures> {
    let sides = [Pomo::open(first)?, Pomo::open(second)?];
    let nodes = [Node::start(&sides[0].0)?, Node::start(&sides[1].0)?];
    let address = nodes[0].listen("/ip4/127.0.0.1/tcp/0").wait()?.remove(0);
    let idle = nodes[1].sync(&address).wait()?;
    ensure!(
        idle.commits_sent + idle.commits_received == 0,
        "the replicas were not in step"
    );
    for (side, Pomo(_, space)) in (0..).zip(&sides) {
        let id = |change: u64| Record::new((change * 2 + side) * 7919 % (values / 10)).id;
        space.transact(|tx| (0..10).try_for_each(|change| tx.set(id(change), "i0", -1)))?;
    }
    let changed = nodes[1].sync(&address).wait()?;
    ensure!(
        (changed.commits_sent, changed.commits_received) == (1, 1),
        "the changes did not cross"
    );

    // With a pause before each write, as there is when the latency is measured.
    let write = |reading: i64| {
        std::thread::sleep(Duration::from_millis(5));
        let started = Instant::now();
        sides[0]
            .1
            .transact(|tx| tx.set("sensor", "reading", reading))
            .map(|()| started)
    };
    let commits = (0..WRITES)
        .map(|reading| Ok(write(-reading - 1)?.elapsed().as_secs_f64()))
        .collect::<Result<_>>()?;
    nodes[1].sync(&address).wait()?;
    nodes[1].connect(&address)?;
    let mut watch = sides[1].1.watch("?- \"sensor\"{reading: R}.")?;
    watch.try_next()?;
    let mut latency = |reading: i64| {
        let started = write(reading)?;
        let changes = watch
            .next_timeout(Duration::from_secs(10))?
            .context("the write did not arrive")?;
        let seconds = started.elapsed().as_secs_f64();
        ensure!(
            changes.added.deserialize::<i64>()? == [reading],
            "the wrong reading arrived"
        );
        Ok(seconds)
    };
    Ok(Figures::of([
        ("idle trips", idle.round_trips as f64),
        ("idle bytes", (idle.bytes_sent + idle.bytes_received) as f64),
        ("trips", changed.round_trips as f64),
        (
            "bytes",
            (changed.bytes_sent + changed.bytes_received) as f64,
        ),
        ("commit", median(commits)),
        (
            "latency",
            median((0..WRITES).map(&mut latency).collect::<Result<_>>()?),
        ),
    ]))
}
