//! PomoDB beside its peers, on the same work in the same run. `docs/benchmarks.md` has the method.

mod closure;
mod history;
mod hub;
mod languages;
mod live;
mod measure;
mod plot;
mod records;
mod report;
mod scale;
mod sync;
mod text;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::{Parser, ValueEnum};

use crate::report::Report;

#[derive(Parser)]
struct Arguments {
    /// The suites to run [default: all]
    suites: Vec<Suite>,
    /// The number of values in the records, live and sync suites, and of commits in the history
    /// suite
    #[arg(long, default_value_t = 1_000_000)]
    values: u64,
    /// Instead, prints an SVG of the comparisons in a file of these tables
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Runs one step in this process, and prints its figures
    #[arg(long, hide = true, num_args = 1..)]
    step: Vec<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Suite {
    /// Ingest, open, read, query and sync, beside SQLite, Automerge, Loro and plain redb
    Records,
    /// The same with ten times the values
    Scale,
    /// The same questions in the three query languages
    Languages,
    /// Recursive queries beside ascent and Cozo; needs POMO_TEST_DATA
    Closure,
    /// Live queries beside differential-dataflow
    Live,
    /// A keystroke history beside Automerge and Loro; needs POMO_TEST_DATA
    Text,
    /// Single readings and overwrites, one to a commit
    History,
    /// The bytes, round trips and latency of sync
    Sync,
    /// Fifty daemons around one; needs the release build of pomo beside this program
    Hub,
}

fn main() -> Result<ExitCode> {
    let Arguments {
        suites,
        values,
        plot,
        step,
    } = Arguments::parse();
    if let Some(file) = plot {
        println!("{}", plot::draw(&std::fs::read_to_string(file)?)?);
        return Ok(ExitCode::SUCCESS);
    }
    if !step.is_empty() {
        let figures = match step.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["records", ref rest @ ..] => records::step(rest, values)?,
            ["closure", ref rest @ ..] => closure::step(rest)?,
            ["live", ref rest @ ..] => live::step(rest, values)?,
            ["text", ref rest @ ..] => text::step(rest, values)?,
            ["history", step, folder] => history::step(step, folder.as_ref(), values)?,
            ["sync", first, second] => sync::step(first.as_ref(), second.as_ref(), values)?,
            ["idle"] => measure::Figures::default(),
            _ => bail!("there is no step {step:?}"),
        };
        figures.print()?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut report = Report::default();
    for suite in if suites.is_empty() {
        Suite::value_variants()
    } else {
        &suites
    } {
        match suite {
            Suite::Records => records::run(&mut report, values)?,
            Suite::Scale => scale::run(&mut report, values)?,
            Suite::Languages => languages::run(&mut report)?,
            Suite::Closure => closure::run(&mut report)?,
            Suite::Text => text::run(&mut report)?,
            Suite::History => history::run(&mut report, values)?,
            Suite::Sync => sync::run(&mut report, values)?,
            Suite::Hub => hub::run(&mut report)?,
            Suite::Live => live::run(&mut report, values)?,
        }
    }
    Ok(if report.finish() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
