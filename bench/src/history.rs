//! What a long history costs. Each commit is signed and sealed by itself, and a thousand share one
//! `fsync`.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use pomodb::{Query, Space, Transaction};

use crate::measure::{Figures, median, median_of, once, scratch, size, text, timed};
use crate::records::engines::Pomo;
use crate::records::fill;
use crate::report::{Report, Target, Unit};

const COMMITS_PER_SYNC: u64 = 1000;
const SAMPLES: usize = 501;

pub fn run(report: &mut Report, commits: u64) -> Result<()> {
    // The shorter history is long enough to have filled the cache.
    let lengths = [commits / 10, commits];
    let [short, long] = [measure(lengths[0])?, measure(lengths[1])?];
    report.table(
        "Commits in the space",
        &[&lengths[0].to_string(), &lengths[1].to_string()],
    );
    for (label, unit, step, name, is_level) in [
        ("Readings: commits a second", Unit::Count, 0, "rate", false),
        ("Readings: size of each", Unit::Bytes, 0, "each", false),
        (
            "Readings: open and answer a query",
            Unit::Seconds,
            1,
            "seconds",
            true,
        ),
        ("Readings: first sync", Unit::Seconds, 2, "seconds", false),
        ("Readings: its bytes", Unit::Bytes, 2, "bytes", false),
        (
            "Readings: size of each after `compact`",
            Unit::Bytes,
            3,
            "each",
            false,
        ),
        ("Overwrites: memory", Unit::Bytes, 4, "memory", true),
        ("Overwrites: a read", Unit::Seconds, 4, "read", true),
        (
            "Overwrites: a durable write",
            Unit::Seconds,
            4,
            "write",
            true,
        ),
    ] {
        let figures = [short[step][name], long[step][name]];
        report.row(label, unit, figures);
        if is_level {
            report.target(
                &format!("{label}, at ten times the commits"),
                figures[1] / figures[0],
                Target::AtMost(1.5),
            );
        }
    }
    Ok(())
}

fn measure(commits: u64) -> Result<[Figures; 5]> {
    let readings = scratch()?;
    let overwrites = scratch()?;
    let step = |step: &str, folder: &Path| once(&["history", step, text(folder)?], commits);
    let written = step("readings", readings.path())?;
    let opened = median_of(15, || step("open", readings.path()))?;
    let [_, filled] = fill::between_processes(readings.path(), scratch()?.path(), commits)?;
    Ok([
        written,
        opened,
        filled,
        step("compact", readings.path())?,
        step("overwrites", overwrites.path())?,
    ])
}

pub fn step(step: &str, folder: &Path, commits: u64) -> Result<Figures> {
    let each = || Ok::<_, anyhow::Error>(size(folder)? / commits as f64);
    let name = |number: u64| format!("reading/{number:08}");
    Ok(match step {
        "readings" => {
            let ((), seconds) = timed(|| {
                let Pomo(replica, space) = Pomo::open(folder)?;
                write(&space, commits, |tx, number| {
                    tx.set(name(number), "celsius", number as f64 / 64.0)
                })?;
                Ok(replica.close()?)
            })?;
            Figures::of([("rate", commits as f64 / seconds), ("each", each()?)])
        }
        "open" => {
            let query = Query::new("?- R{celsius: C}, C >= $least.")
                .param("least", (commits - 1) as f64 / 64.0);
            let ((_open, rows), seconds) =
                timed(|| Pomo::open(folder).and_then(|open| Ok((open.0, open.1.query(query)?))))?;
            ensure!(
                rows.deserialize::<(String, f64)>()?
                    == [(name(commits - 1), (commits - 1) as f64 / 64.0)],
                "the answer is wrong"
            );
            Figures::of([("seconds", seconds)])
        }
        "compact" => {
            Pomo::open(folder)?.0.compact()?;
            Figures::of([("each", each()?)])
        }
        "overwrites" => overwrite(&Pomo::open(folder)?.1, commits)?,
        _ => bail!("there is no step {step}"),
    })
}

fn write(
    space: &Space,
    commits: u64,
    edit: impl Fn(&mut Transaction<'_>, u64) -> pomodb::Result<()>,
) -> Result<()> {
    for first in (0..commits).step_by(COMMITS_PER_SYNC as usize) {
        let mut numbers = first..commits.min(first + COMMITS_PER_SYNC);
        space.transact(|tx| {
            numbers.try_for_each(|number| edit(tx, number).and_then(|()| tx.split_epoch()))
        })?;
    }
    Ok(())
}

/// Two slots, each overwritten by every other commit.
fn overwrite(space: &Space, commits: u64) -> Result<Figures> {
    write(space, commits, |tx, number| {
        tx.set(
            "pointer",
            ["x", "y"][number as usize % 2],
            number as i64 / 2,
        )
    })?;
    let read = sample(|| {
        ensure!(
            space.get("pointer", "x")? == Some(((commits as i64 - 1) / 2).into()),
            "the value is wrong"
        );
        Ok(())
    })?;
    let before = space.snapshot()?.stats().commits;
    let write = sample(|| Ok(space.transact(|tx| tx.set("pointer", "x", -1))?))?;
    // Each sample writes the same value, and would time nothing if that were skipped.
    ensure!(
        space.snapshot()?.stats().commits == before + SAMPLES as u64,
        "a write made no commit"
    );
    Ok(Figures::of([("read", read), ("write", write)]))
}

fn sample(mut work: impl FnMut() -> Result<()>) -> Result<f64> {
    (0..SAMPLES)
        .map(|_| Ok(timed(&mut work)?.1))
        .collect::<Result<_>>()
        .map(median)
}
