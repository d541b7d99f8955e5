//! Syncing with peers.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use indicatif::HumanBytes;
use pomodb::Result;
use pomodb_core::Kind;
use pomodb_sync::{Node, Task};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::context::Context;
use crate::output::Cell;

const DEFAULT_ADDRESS: &str = "/ip4/0.0.0.0/tcp/7666";
const FALLBACK_ADDRESS: &str = "/ip4/0.0.0.0/tcp/0";

/// Calls `stop` on SIGINT, SIGTERM or SIGHUP, instead of letting them end the process.
pub fn on_termination(stop: impl FnMut() + Send + 'static) -> Result<()> {
    ctrlc::set_handler(stop).map_err(|error| Kind::Io.error(format!("cannot handle signals: {error}")))
}

pub fn serve(context: &mut Context, listen: &[String]) -> Result<()> {
    let (stop, stopped) = mpsc::channel();
    on_termination(move || _ = stop.send(()))?;
    let log = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    tracing_subscriber::registry()
        .with(log)
        .with(Targets::new().with_target("pomodb", LevelFilter::INFO))
        .init();

    let node = Node::start(&context.replica()?)?;
    let addresses = match listen {
        [] => node.listen(DEFAULT_ADDRESS).wait().or_else(|_| node.listen(FALLBACK_ADDRESS).wait())?,
        _ => listen.iter().map(|address| node.listen(address).wait()).collect::<Result<Vec<_>>>()?.concat(),
    };
    let printed = addresses.iter().try_for_each(|address| context.out.line(&format!("listening {address}")));
    printed.and_then(|()| context.out.flush())?;
    // The handler keeps the sender for ever, so this returns only for a signal.
    let _ = stopped.recv();
    Ok(())
}

pub fn join(context: &mut Context, space: &str, address: &str) -> Result<()> {
    let space = space.trim().parse()?;
    let node = Node::start(&context.open(true)?)?;
    let task = node.join(&context.global.space, &space, address);
    follow(context, "Joining", task)
}

pub fn sync(context: &mut Context, address: &str) -> Result<()> {
    let node = Node::start(&context.replica()?)?;
    follow(context, "Syncing", node.sync(address))
}

/// Shows a task's progress until it is done, and then prints what it did.
fn follow<T>(context: &mut Context, label: &str, task: Task<T>) -> Result<()> {
    let (bar, progress) = (context.progress(label, 1), task.progress());
    let (running, finished) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let progress = &progress;
        scope.spawn(move || {
            while finished.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
                let report = progress.report();
                let done = report.commits_sent + report.commits_received;
                bar.set_length(report.commits_expected.max(1));
                bar.set_position(done);
                bar.set_message(format!(
                    "{done} commits, {}",
                    HumanBytes(report.bytes_sent + report.bytes_received)
                ));
            }
        });
        let _running = running;
        task.wait()
    })?;
    let report = progress.report();
    let counts = [
        ("commits_sent", report.commits_sent),
        ("commits_received", report.commits_received),
        ("bytes_sent", report.bytes_sent),
        ("bytes_received", report.bytes_received),
        ("round_trips", report.round_trips),
    ];
    context.out.record(counts.map(|(name, count)| (name, Cell::count(count))).to_vec())
}
