//! One hub and fifty daemons, all real `pomo serve` processes on this machine.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use pomodb::{Replica, Role};
use pomodb_sync::NodeOptions;
use serde_json::{Value as Json, json};

use crate::measure::{median, once, peak_memory, scratch, text, timed};
use crate::records::engines::Pomo;
use crate::report::{Report, Target, Unit};

const DAEMONS: usize = 50;
const VALUES: u64 = 10_000;
const ROUNDS: usize = 10;
const IDLE: Duration = Duration::from_secs(60);

struct Daemon {
    process: Child,
    folder: PathBuf,
    address: String,
}

impl Daemon {
    fn start(folder: &Path, flags: &[&str]) -> Result<Daemon> {
        let program = std::env::current_exe()?.with_file_name("pomo");
        let mut command = Command::new(&program);
        command
            .args([
                "--db",
                text(folder)?,
                "serve",
                "--listen",
                "127.0.0.1:0",
                "--log-level",
                "error",
            ])
            .args(flags);
        let process = command
            .stdout(Stdio::piped())
            .spawn()
            .with_context(|| format!("build {program:?} first"))?;
        let mut daemon = Daemon {
            process,
            folder: folder.to_owned(),
            address: String::new(),
        };
        let line = BufReader::new(daemon.process.stdout.take().context("no pipe")?)
            .lines()
            .next()
            .context("no address")??;
        daemon.address = line.trim_start_matches("listening ").to_owned();
        Ok(daemon)
    }

    fn ask(&self, route: &str, body: &str) -> Result<Json> {
        let mut stream = UnixStream::connect(self.folder.join("api.sock"))?;
        stream.write_all(
            format!(
                "{route} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            )
            .as_bytes(),
        )?;
        let answer = std::io::read_to_string(stream)?;
        ensure!(answer.starts_with("HTTP/1.0 200"), "{answer}");
        Ok(serde_json::from_str(
            answer.split_once("\r\n\r\n").context("no body")?.1,
        )?)
    }

    fn count(&self) -> Result<()> {
        let operation = json!({"op": "incr", "entity": "fleet", "attribute": "n", "value": 1});
        self.ask("POST /v1/spaces/main/apply", &operation.to_string())
            .map(drop)
    }

    /// Waits until this hub has counted to `total`, and every daemon has stored all that it has.
    fn settle(&self, total: usize) -> Result<()> {
        let started = Instant::now();
        loop {
            let counted = self.ask("GET /v1/spaces/main/entities/fleet", "")?["n"]
                .as_u64()
                .unwrap_or(0);
            let status = self.ask("GET /v1/status", "")?;
            let rows = status.as_array().context("no rows")?.iter();
            if counted as usize == total
                && rows
                    .filter(|row| row["connected"] == true && row["commits_behind"] == 0)
                    .count()
                    == DAEMONS
            {
                return Ok(());
            }
            ensure!(
                started.elapsed() < Duration::from_secs(120),
                "the fleet is not in step: {status}"
            );
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// Linux counts in hundredths of a second.
    fn cpu_seconds(&self) -> Result<f64> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.process.id()))?;
        stat.split(' ')
            .skip(13)
            .take(2)
            .map(|ticks| Ok(ticks.parse::<f64>()? / 100.0))
            .sum()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

pub fn run(report: &mut Report) -> Result<()> {
    let root = scratch()?;
    let folders: Vec<PathBuf> = (0..=DAEMONS)
        .map(|number| root.path().join(number.to_string()))
        .collect();
    once(&["records", "PomoDB", text(&folders[0])?, "ingest"], VALUES)?;
    let Pomo(founder, space) = Pomo::open(&folders[0])?;
    folders[1..]
        .iter()
        .try_for_each(|folder| space.grant(Replica::open(folder)?.device(), Role::Writer))?;
    founder.close()?;
    let hub = Daemon::start(&folders[0], &[])?;
    let join = |folder: &PathBuf| {
        NodeOptions::new()
            .start(&Replica::open(folder)?)?
            .join("main", &space.id(), &hub.address)
            .wait()?;
        Daemon::start(folder, &["--peer", &hub.address])
    };
    let daemons = folders[1..].iter().map(join).collect::<Result<Vec<_>>>()?;
    hub.settle(0)?;

    let single = |(before, daemon): (usize, &Daemon)| {
        Ok(timed(|| daemon.count().and_then(|()| hub.settle(before + 1)))?.1)
    };
    let single = median(
        daemons
            .iter()
            .enumerate()
            .map(single)
            .collect::<Result<_>>()?,
    );
    let total = DAEMONS * (1 + ROUNDS);
    let ((), burst) = timed(|| {
        (0..ROUNDS)
            .flat_map(|_| &daemons)
            .try_for_each(Daemon::count)?;
        hub.settle(total)
    })?;
    let heads = |daemon: &Daemon| daemon.ask("GET /v1/spaces/main/heads", "");
    let agrees = |daemon: &Daemon| {
        Ok(heads(daemon)? == heads(&hub)?
            && daemon.ask("GET /v1/spaces/main/entities/fleet", "")?["n"] == total)
    };
    let in_step = daemons
        .iter()
        .map(agrees)
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .filter(|agrees| *agrees)
        .count();

    // Once the tails and the status have been written out.
    std::thread::sleep(Duration::from_secs(35));
    let sides = [&hub, &daemons[0]];
    let before = sides.map(Daemon::cpu_seconds);
    std::thread::sleep(IDLE);
    let idle = sides
        .iter()
        .zip(before)
        .map(|(side, before)| Ok(side.cpu_seconds()? - before?))
        .collect::<Result<Vec<_>>>()?;

    report.table(
        &format!("A hub with {DAEMONS} daemons"),
        &["The hub", "A daemon"],
    );
    report.row(
        "From one write until all have stored it",
        Unit::Seconds,
        [single, f64::NAN],
    );
    report.row(
        &format!("The same for {ROUNDS} writes by each"),
        Unit::Seconds,
        [burst, f64::NAN],
    );
    report.row(
        "Peak memory",
        Unit::Bytes,
        [
            peak_memory(hub.process.id())?,
            peak_memory(daemons[0].process.id())?,
        ],
    );
    report.row("CPU time in an idle minute", Unit::Seconds, idle);
    report.target(
        "Hub: daemons with the hub's heads and count",
        in_step as f64,
        Target::AtLeast(DAEMONS as f64),
    );
    Ok(())
}
