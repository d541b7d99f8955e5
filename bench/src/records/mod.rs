//! The records workload: ingest, open, read and sync.

pub mod engines;
pub mod fill;
pub mod workload;

use std::path::Path;

use anyhow::{Result, bail, ensure};
use engines::{Edit, Engine};
use workload::{ATTRIBUTES, Record};

use crate::measure::{Figures, median_of, once, scratch, size, text, timed};
use crate::report::{Report, Target, Unit};

const ENGINES: [&str; 3] = ["PomoDB", "SQLite", "Automerge"];
const RECORDS_PER_TRANSACTION: u64 = 100;
const READS: u64 = 100_000;
const SINGLE_COMMITS: u64 = 1000;

pub fn run(report: &mut Report, values: u64) -> Result<()> {
    let folders = [scratch()?, scratch()?, scratch()?];
    let each = |step: &str, runs: usize| -> Result<Vec<Figures>> {
        let run = |(engine, folder): (&str, &tempfile::TempDir)| {
            median_of(runs, || once(&["records", engine, text(folder.path())?, step], values))
        };
        ENGINES.into_iter().zip(&folders).map(run).collect()
    };
    let column =
        |figures: &[Figures], name: &str| figures.iter().map(|figures| figures[name]).collect::<Vec<f64>>();

    let (ingest, open, read) = (each("ingest", 1)?, each("open", 5)?, each("read", 1)?);
    let [sender, receiver] = fill::between_processes(folders[0].path(), scratch()?.path(), values)?;
    let automerge = once(&["records", "Automerge", text(folders[2].path())?, "fill"], values)?;
    let single = each("single", 1)?;

    report.table(&format!("Records, {values} values"), &ENGINES);
    report.row("Ingest, values a second", Unit::Count, column(&ingest, "rate"));
    report.row("Ingest, peak memory", Unit::Bytes, column(&ingest, "memory"));
    report.row("Size on disk", Unit::Bytes, column(&ingest, "disk"));
    report.row("Open and read one value", Unit::Seconds, column(&open, "seconds"));
    report.row("Open, peak memory", Unit::Bytes, column(&open, "memory"));
    report.row("Warm point read", Unit::Seconds, column(&read, "seconds"));
    report.row("Single durable commits a second", Unit::Count, column(&single, "rate"));
    report.row("Fill an empty replica", Unit::Seconds, [receiver["seconds"], f64::NAN, automerge["seconds"]]);
    report.row("Fill, sender's peak memory", Unit::Bytes, [sender["memory"], f64::NAN, f64::NAN]);
    report.row("Fill, receiver's peak memory", Unit::Bytes, [receiver["memory"], f64::NAN, f64::NAN]);

    report.target(
        "Open and read: Automerge's time over ours",
        open[2]["seconds"] / open[0]["seconds"],
        Target::AtLeast(100.0),
    );
    report.target("Open and read: memory, MB", open[0]["memory"] / 1e6, Target::AtMost(20.0));
    report.target(
        "Ingest: our rate over SQLite's",
        ingest[0]["rate"] / ingest[1]["rate"],
        Target::AtLeast(3.0),
    );
    report.target(
        "Fill: memory on the larger side, MB",
        sender["memory"].max(receiver["memory"]) / 1e6,
        Target::AtMost(200.0),
    );
    Ok(())
}

pub fn step(arguments: &[&str], values: u64) -> Result<Figures> {
    let [engine, folder, ref step @ ..] = *arguments else { bail!("a step needs an engine and a folder") };
    let (folder, records) = (Path::new(folder), values / 10);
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
            let (mut engine, mut random) = (open()?, fastrand::Rng::with_seed(1));
            let mut sample = || {
                (0..READS)
                    .map(|_| (Record::new(random.u64(..records)), random.usize(..10)))
                    .collect::<Vec<_>>()
            };
            read(&mut *engine, &sample())?;
            let sample = sample();
            Figures::of([("seconds", timed(|| read(&mut *engine, &sample))?.1 / READS as f64)])
        }
        ["single"] => {
            let mut engine = open()?;
            let write = |number: u64| {
                engine.write(&[(
                    &Record::new(number * 7919 % records).id,
                    vec![("i0", &(-(number as i64)).into())],
                )])
            };
            Figures::of([(
                "rate",
                SINGLE_COMMITS as f64 / timed(|| (1..=SINGLE_COMMITS).try_for_each(write))?.1,
            )])
        }
        ["serve"] => fill::serve(folder)?,
        ["join", space, address] => fill::join(folder, space, address, values)?,
        ["fill"] => fill::automerge(folder)?,
        _ => bail!("there is no step {step:?}"),
    })
}

fn ingest(mut engine: Box<dyn Engine>, records: u64) -> Result<()> {
    for first in (0..records).step_by(RECORDS_PER_TRANSACTION as usize) {
        let batch: Vec<Record> =
            (first..records.min(first + RECORDS_PER_TRANSACTION)).map(Record::new).collect();
        engine.write(
            &batch.iter().map(|record| (&record.id, record.fields().collect())).collect::<Vec<Edit<'_>>>(),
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
