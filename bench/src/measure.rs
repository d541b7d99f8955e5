//! Each step runs in a process of its own, so that its peak memory is its own too.

use std::collections::BTreeMap;
use std::ops::Index;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

/// What a step measured, by name. `memory` is the process's peak resident size, in bytes.
#[derive(Clone, Debug, Default)]
pub struct Figures(BTreeMap<String, f64>);

impl Figures {
    pub fn of<const N: usize>(figures: [(&str, f64); N]) -> Figures {
        Figures(
            figures
                .into_iter()
                .map(|(name, figure)| (name.to_owned(), figure))
                .collect(),
        )
    }

    pub fn with(mut self, name: &str, figure: f64) -> Figures {
        self.0.insert(name.to_owned(), figure);
        self
    }

    pub fn print(self) -> Result<()> {
        println!(
            "{}",
            serde_json::to_string(&self.with("memory", peak_memory(std::process::id())?).0)?
        );
        Ok(())
    }

    pub fn parse(line: &str) -> Result<Figures> {
        Ok(Figures(
            serde_json::from_str(line).with_context(|| format!("a step printed {line:?}"))?,
        ))
    }
}

impl Index<&str> for Figures {
    type Output = f64;

    fn index(&self, name: &str) -> &f64 {
        &self.0[name]
    }
}

/// A process's peak resident size, in bytes.
pub fn peak_memory(process: u32) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))
        .context("memory is measured through Linux's /proc")?;
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
    Ok(peak.context("no VmHWM")?.parse::<f64>()? * 1024.0)
}

pub fn command(step: &[&str], values: u64) -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(["--values", &values.to_string(), "--step"])
        .args(step)
        .stderr(Stdio::inherit());
    Ok(command)
}

pub fn once(step: &[&str], values: u64) -> Result<Figures> {
    let output = command(step, values)?.output()?;
    ensure!(output.status.success(), "the step {step:?} failed");
    Figures::parse(&String::from_utf8(output.stdout)?)
}

/// The memory of a process that does nothing. All the peers' code is in this one program.
pub fn idle_memory() -> Result<f64> {
    Ok(once(&["idle"], 0)?["memory"])
}

/// The median of each figure over several runs.
pub fn median_of(runs: usize, mut run: impl FnMut() -> Result<Figures>) -> Result<Figures> {
    Ok(in_turn(runs, 1, |_, _| run())?.remove(0))
}

/// The same for `count` rivals. They take turns in each round, so that a slow spell of the machine
/// falls on all alike.
pub fn in_turn(
    rounds: usize,
    count: usize,
    mut run: impl FnMut(usize, usize) -> Result<Figures>,
) -> Result<Vec<Figures>> {
    let mut rivals = vec![Vec::new(); count];
    for round in 0..rounds {
        for (rival, runs) in rivals.iter_mut().enumerate() {
            runs.push(run(round, rival)?);
        }
    }
    let medians = |runs: &Vec<Figures>| {
        Figures(
            runs[0]
                .0
                .keys()
                .map(|name| {
                    (
                        name.clone(),
                        median(runs.iter().map(|run| run[name]).collect()),
                    )
                })
                .collect(),
        )
    };
    Ok(rivals.iter().map(medians).collect())
}

pub fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

/// The outcome of `work`, and the seconds that it took.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let started = Instant::now();
    Ok((work()?, started.elapsed().as_secs_f64()))
}

/// The bytes of the files in a folder.
pub fn size(folder: &Path) -> Result<f64> {
    folder
        .read_dir()?
        .map(|file| Ok(file?.metadata()?.len() as f64))
        .sum()
}

/// A folder beside the build, since the system's temporary folder may not be on a disk.
pub fn scratch() -> Result<tempfile::TempDir> {
    Ok(tempfile::tempdir_in(
        std::env::current_exe()?
            .parent()
            .context("the program has no folder")?,
    )?)
}

pub fn text(path: &Path) -> Result<&str> {
    path.to_str().context("a path is not UTF-8")
}

pub fn data(name: &str) -> Result<PathBuf> {
    Ok(Path::new(
        &std::env::var("POMO_TEST_DATA").context("POMO_TEST_DATA names the folder of test data")?,
    )
    .join(name))
}
