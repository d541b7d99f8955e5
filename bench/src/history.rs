//! What a long history adds to small operations. Each commit increments a counter, and every twentieth
//! also types 20 characters. In memory, so that the time of `fsync` hides nothing.

use anyhow::{Result, ensure};
use pomodb::Replica;

use crate::measure::{Figures, median, once, timed};
use crate::report::{Report, Unit};

const FEW_COMMITS: u64 = 1000;
const SAMPLES: usize = 500;

pub fn run(report: &mut Report, commits: u64) -> Result<()> {
    let figures = [once(&["history"], FEW_COMMITS)?, once(&["history"], commits)?];
    report.table("Commits in the space", &[&FEW_COMMITS.to_string(), &commits.to_string()]);
    report.row("A commit of one keystroke", Unit::Seconds, figures.iter().map(|figures| figures["text"]));
    report.row("Reading the counter", Unit::Seconds, figures.iter().map(|figures| figures["counter"]));
    Ok(())
}

pub fn step(commits: usize) -> Result<Figures> {
    let (space, mut random) = (Replica::in_memory()?.create_space("main")?, fastrand::Rng::with_seed(1));
    let mut tx = space.transaction()?;
    for typed in 0..commits {
        if typed % 20 == 0 {
            tx.splice("e", "text", random.usize(..=typed), 0, "twenty characters in")?;
        }
        tx.increment("e", "counter", 1).and(tx.split())?;
    }
    tx.commit()?;
    let text = sample(|| Ok(space.transact(|tx| tx.splice("e", "text", random.usize(..commits), 0, "x"))?))?;
    let counter = sample(|| {
        ensure!(space.get("e", "counter")? == Some((commits as i64).into()), "the total is wrong");
        Ok(())
    })?;
    Ok(Figures::of([("text", text), ("counter", counter)]))
}

fn sample(mut work: impl FnMut() -> Result<()>) -> Result<f64> {
    (0..SAMPLES).map(|_| Ok(timed(&mut work)?.1)).collect::<Result<_>>().map(median)
}
