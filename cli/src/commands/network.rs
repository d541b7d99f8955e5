//! Joining a space, and syncing with a peer once.

use std::path::Path;
use std::sync::mpsc;
use std::sync::mpsc::RecvTimeoutError;
use std::thread;
use std::time::Duration;

use indicatif::HumanBytes;
use pomodb::{Replica, Result, Role};
use pomodb_sync::{Invitation, NodeOptions, Report, Task};

use crate::context::Context;
use crate::output::Cell;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

pub fn join(context: &mut Context, ticket_or_id: &str, address: Option<&str>) -> Result<()> {
    // This is read before the replica is opened, so that a mistyped one leaves nothing behind.
    let invitation = if ticket_or_id == "-" && address.is_none() {
        Invitation::parse(&context.read(Path::new("-"))?.whole()?, None)?
    } else {
        Invitation::parse(ticket_or_id, address)?
    };
    let replica = context.open(true)?;
    let node = NodeOptions::new().dial_remembered(false).start(&replica)?;
    let report = context.noting_losses(|context| {
        let task = node.accept(&context.global.space, &invitation);
        wait_for(context, "Joining", task)
    })?;
    print(context, &[report])
}

pub fn sync(context: &mut Context, address: &str, only: &[String]) -> Result<()> {
    let replica = context.replica()?;
    // A mistyped name is an error, where the node would just find nothing to sync.
    for name in only {
        replica.space(name)?;
    }
    let mut options = NodeOptions::new().dial_remembered(false);
    if !only.is_empty() {
        options = options.spaces(only);
    }
    let node = options.start(&replica)?;
    let reports = context.noting_losses(|context| {
        let mut reports = vec![wait_for(context, "Syncing", node.sync(address))?];
        // Either side may have restored what became void, in commits that the sync did not carry.
        // If the second sync fails, as it does after a revocation, the first has still succeeded.
        let first = reports[0];
        if first.commits_voided > 0 || (first.commits_sent > 0 && awaits_restoring(&replica)?) {
            reports.extend(wait_for(context, "Syncing", node.sync(address)));
        }
        Ok(reports)
    })?;
    print(context, &reports)
}

/// Whether a device that may still write has void writes, which it restores once it knows.
fn awaits_restoring(replica: &Replica) -> Result<bool> {
    for space in replica.spaces()? {
        let snapshot = space.snapshot()?;
        for voided in snapshot.voided()?.iter().filter(|voided| voided.edits > 0) {
            let mut members = snapshot.members()?.into_iter();
            if members.any(|member| member.device == voided.device && member.role >= Role::Writer) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Shows a task's progress until it is done.
fn wait_for<T>(context: &Context, label: &str, task: Task<T>) -> Result<Report> {
    let bar = context.progress(label, 1);
    let progress = task.progress();
    // Nothing is ever sent. Dropping `running` wakes the thread that draws, and so ends it.
    let (running, finished) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let progress = &progress;
        scope.spawn(move || {
            while finished.recv_timeout(PROGRESS_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let report = progress.report();
                let commits = report.commits_sent + report.commits_received;
                let bytes = HumanBytes(report.bytes_sent + report.bytes_received);
                bar.set_length(report.commits_expected.max(1));
                bar.set_position(commits);
                bar.set_message(format!("{commits} commits, {bytes}"));
            }
        });
        let _running = running;
        task.wait()
    })?;
    Ok(progress.report())
}

fn print(context: &mut Context, reports: &[Report]) -> Result<()> {
    let total = |field: fn(&Report) -> u64| Cell::count(reports.iter().map(field).sum());
    context.out.record(vec![
        ("commits_sent", total(|report| report.commits_sent)),
        ("commits_received", total(|report| report.commits_received)),
        ("bytes_sent", total(|report| report.bytes_sent)),
        ("bytes_received", total(|report| report.bytes_received)),
        ("round_trips", total(|report| report.round_trips)),
        ("commits_voided", total(|report| report.commits_voided)),
    ])
}
