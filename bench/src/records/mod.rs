//! The records workload: ingest, open, read, query and sync.

pub mod engines;
pub mod fill;
mod queries;
pub mod workload;

use std::path::Path;

use anyhow::{Result, bail, ensure};
use engines::{Edit, Engine, Pomo, Sqlite};
use queries::QUERIES;
use tempfile::TempDir;
use workload::{ATTRIBUTES, Record};

use crate::measure::{Figures, in_turn, once, scratch, size, text, timed};
use crate::report::{Report, Target, Unit};

const ENGINES: [&str; 5] = ["PomoDB", "SQLite", "Automerge", "Loro", "redb"];
const WRITING_THREADS: u64 = 8;
const RECORDS_PER_TRANSACTION: u64 = 100;
const READS: u64 = 100_000;
const SINGLE_COMMITS: u64 = 1000;

pub fn run(report: &mut Report, values: u64) -> Result<()> {
    let folders: Vec<_> = ENGINES.iter().map(|_| scratch()).collect::<Result<_>>()?;
    let step = |engine: usize, step: &[&str]| {
        once(
            &[
                &["records", ENGINES[engine], text(folders[engine].path())?],
                step,
            ]
            .concat(),
            values,
        )
    };
    // The first `count` engines.
    let each = |name: &str, count: usize, rounds: usize| {
        in_turn(rounds, count, |_, engine| step(engine, &[name]))
    };
    let ingest = in_turn(3, 5, |_, engine| {
        std::fs::remove_dir_all(&folders[engine])
            .and_then(|()| std::fs::create_dir(&folders[engine]))?;
        step(engine, &["ingest"])
    })?;
    let open = each("open", 5, 15)?;
    let read = each("read", 5, 3)?;
    let asked = each("query", 2, 1)?;
    ensure!(
        asked[0]["checksum"] == asked[1]["checksum"],
        "PomoDB and SQLite gave different answers"
    );
    let [sender, receiver] = fill::between_processes(folders[0].path(), scratch()?.path(), values)?;
    let automerge = step(2, &["fill"])?;
    let compact = compacted_copies(&folders[..2], values)?;
    let single = in_turn(9, 5, |round, engine| {
        step(engine, &["single", &round.to_string()])
    })?;
    let threads = step(0, &["threads"])?;

    report.table("Records", &ENGINES);
    let row = |label: &str, unit, figures: &[Figures], name: &str| -> Vec<f64> {
        let row: Vec<f64> = (0..ENGINES.len())
            .map(|engine| {
                figures
                    .get(engine)
                    .map_or(f64::NAN, |figures| figures[name])
            })
            .collect();
        report.row(label, unit, row.clone());
        row
    };
    let rate = row("Ingest, values a second", Unit::Count, &ingest, "rate");
    let memory = row("Ingest, memory", Unit::Bytes, &ingest, "memory");
    let disk = row("Size on disk", Unit::Bytes, &ingest, "disk");
    let compacted = row(
        "Size after `compact` or `VACUUM`",
        Unit::Bytes,
        &compact,
        "disk",
    );
    let opening = row("Open and read one value", Unit::Seconds, &open, "seconds");
    let open_memory = row("Open, memory", Unit::Bytes, &open, "memory");
    let reading = row("Warm point read", Unit::Seconds, &read, "seconds");
    let times = QUERIES.map(|(name, ..)| (name, row(name, Unit::Seconds, &asked, name)));
    let commits = row(
        "Single durable commits a second",
        Unit::Count,
        &single,
        "rate",
    );
    let shared = row("The same from 8 threads", Unit::Count, &[threads], "rate");
    row(
        "Fill, sender's memory",
        Unit::Bytes,
        std::slice::from_ref(&sender),
        "memory",
    );
    row(
        "Fill, receiver's memory",
        Unit::Bytes,
        std::slice::from_ref(&receiver),
        "memory",
    );
    report.row(
        "Fill an empty replica",
        Unit::Seconds,
        [
            receiver["seconds"],
            f64::NAN,
            automerge["seconds"],
            f64::NAN,
            f64::NAN,
        ],
    );

    for (name, figure, target) in [
        (
            "Open and read: our time over SQLite's",
            opening[0] / opening[1],
            Target::AtMost(2.0),
        ),
        (
            "Open and read: Automerge's time over ours",
            opening[2] / opening[0],
            Target::AtLeast(100.0),
        ),
        (
            "Open and read: memory, MB",
            open_memory[0] / 1e6,
            Target::AtMost(20.0),
        ),
        (
            "Warm point read: our time over SQLite's",
            reading[0] / reading[1],
            Target::AtMost(1.0),
        ),
        (
            "Ingest: our rate over SQLite's",
            rate[0] / rate[1],
            Target::AtLeast(5.0),
        ),
        (
            "Ingest: our rate over Automerge's",
            rate[0] / rate[2],
            Target::AtLeast(4.0),
        ),
        ("Ingest: memory, MB", memory[0] / 1e6, Target::AtMost(100.0)),
        (
            "Single commits: our rate over redb's",
            commits[0] / commits[4],
            Target::AtLeast(0.8),
        ),
        (
            "Single commits from 8 threads: our rate over redb's",
            shared[0] / commits[4],
            Target::AtLeast(1.0),
        ),
        (
            "Size after `compact` over SQLite's as written",
            compacted[0] / disk[1],
            Target::AtMost(1.0),
        ),
        (
            "Size as written over SQLite's",
            disk[0] / disk[1],
            Target::AtMost(3.0),
        ),
        (
            "Fill: memory on the larger side, MB",
            sender["memory"].max(receiver["memory"]) / 1e6,
            Target::AtMost(200.0),
        ),
    ] {
        report.target(name, figure, target);
    }
    for (name, times) in &times[..3] {
        report.target(
            &format!("{name}: our time over SQLite's"),
            times[0] / times[1],
            Target::AtMost(1.5),
        );
    }
    Ok(())
}

/// Compacts a copy of each engine's files, so that the later steps meet them as they were written.
fn compacted_copies(folders: &[TempDir], values: u64) -> Result<Vec<Figures>> {
    let compact = |(engine, folder): (&&str, &TempDir)| {
        let copy = scratch()?;
        for file in folder.path().read_dir()? {
            let file = file?;
            std::fs::copy(file.path(), copy.path().join(file.file_name()))?;
        }
        once(&["records", engine, text(copy.path())?, "compact"], values)
    };
    ENGINES.iter().zip(folders).map(compact).collect()
}

pub fn step(arguments: &[&str], values: u64) -> Result<Figures> {
    let [engine, folder, ref step @ ..] = *arguments else {
        bail!("a step needs an engine and a folder")
    };
    let folder = Path::new(folder);
    let records = values / 10;
    let open = || engines::open(engine, folder);
    Ok(match step {
        ["ingest"] => {
            // Closing is timed too, so that no engine gains by putting work off.
            let ((), seconds) = timed(|| ingest(open()?, records))?;
            Figures::of([("rate", values as f64 / seconds), ("disk", size(folder)?)])
        }
        ["open"] => {
            let (_engine, seconds) = timed(|| {
                open().and_then(|mut engine| {
                    read(&mut *engine, &[(Record::new(records / 2), 0)]).map(|()| engine)
                })
            })?;
            Figures::of([("seconds", seconds)])
        }
        ["read"] => {
            let mut engine = open()?;
            let mut random = fastrand::Rng::with_seed(1);
            let mut sample = || {
                (0..READS)
                    .map(|_| (Record::new(random.u64(..records)), random.usize(..10)))
                    .collect::<Vec<_>>()
            };
            read(&mut *engine, &sample())?;
            let sample = sample();
            Figures::of([(
                "seconds",
                timed(|| read(&mut *engine, &sample))?.1 / READS as f64,
            )])
        }
        ["single", round] => {
            let mut engine = open()?;
            let first = round.parse::<u64>()? * SINGLE_COMMITS + 1;
            let write = |number: u64| {
                engine.write(&[(
                    &Record::new(number * 7919 % records).id,
                    vec![("i0", &(-(number as i64)).into())],
                )])
            };
            let ((), seconds) = timed(|| (first..first + SINGLE_COMMITS).try_for_each(write))?;
            let last = first + SINGLE_COMMITS - 1;
            let stored = engine.read(&Record::new(last * 7919 % records).id, "i0")?;
            ensure!(
                stored == (-(last as i64)).into(),
                "the last write is missing"
            );
            Figures::of([("rate", SINGLE_COMMITS as f64 / seconds)])
        }
        ["threads"] => {
            let Pomo(_replica, space) = Pomo::open(folder)?;
            let write = |number: u64| {
                space.transact(|tx| tx.set(Record::new(number * 7919 % records).id, "i2", -1))
            };
            let ((), seconds) = timed(|| {
                std::thread::scope(|scope| {
                    let share = |thread| {
                        scope.spawn(move || {
                            (thread..SINGLE_COMMITS)
                                .step_by(WRITING_THREADS as usize)
                                .try_for_each(write)
                        })
                    };
                    let threads: Vec<_> = (0..WRITING_THREADS).map(share).collect();
                    Ok(threads
                        .into_iter()
                        .try_for_each(|thread| thread.join().expect("no writer panics"))?)
                })
            })?;
            for number in 0..SINGLE_COMMITS {
                let stored = space.get(Record::new(number * 7919 % records).id, "i2")?;
                ensure!(stored == Some((-1).into()), "a write is missing");
            }
            Figures::of([("rate", SINGLE_COMMITS as f64 / seconds)])
        }
        ["query"] => queries::step(engine, folder)?,
        ["compact"] => {
            match engine {
                "PomoDB" => Pomo::open(folder)?.0.compact()?,
                _ => Sqlite::open(folder)?.0.execute_batch("VACUUM")?,
            }
            Figures::of([("disk", size(folder)?)])
        }
        ["serve"] => fill::serve(folder)?,
        ["join", space, address] => fill::join(folder, space, address, values)?,
        ["fill"] => fill::automerge(folder)?,
        _ => bail!("there is no step {step:?}"),
    })
}

fn ingest(mut engine: Box<dyn Engine>, records: u64) -> Result<()> {
    for first in (0..records).step_by(RECORDS_PER_TRANSACTION as usize) {
        let batch: Vec<Record> = (first..records.min(first + RECORDS_PER_TRANSACTION))
            .map(Record::new)
            .collect();
        engine.write(
            &batch
                .iter()
                .map(|record| (&record.id, record.fields().collect()))
                .collect::<Vec<Edit<'_>>>(),
        )?;
    }
    engine.close()
}

/// Reads one attribute of each record, and checks the answer.
fn read(engine: &mut dyn Engine, sample: &[(Record, usize)]) -> Result<()> {
    for (record, attribute) in sample {
        ensure!(
            engine.read(&record.id, ATTRIBUTES[*attribute])? == record.values[*attribute],
            "a read gave the wrong value"
        );
    }
    Ok(())
}
