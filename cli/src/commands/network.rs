//! Joining a space, and syncing with a peer once.

use std::path::Path;
use std::time::{Duration, Instant};

use indicatif::HumanBytes;
use pomodb::{ErrorKind, Replica, Result, Role};
use pomodb_sync::{Invitation, NodeOptions, Report, Task};

use crate::arguments::Standstill;
use crate::context::Context;
use crate::output::Cell;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// How long a sync stands still before the person is told.
const NOTE_AFTER: Duration = Duration::from_secs(5);

pub fn join(
    context: &mut Context,
    ticket_or_id: &str,
    address: Option<&str>,
    standstill: Standstill,
) -> Result<()> {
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
        wait_for(context, "Joining", task, standstill)
    })?;
    print(context, &[report])
}

pub fn sync(
    context: &mut Context,
    address: &str,
    only: &[String],
    standstill: Standstill,
) -> Result<()> {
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
        let mut reports = vec![wait_for(
            context,
            "Syncing",
            node.sync(address),
            standstill,
        )?];
        // Either side may have restored what became void, in commits that the sync did not carry.
        // If the second sync fails, as it does after a revocation, the first has still succeeded.
        let first = reports[0];
        if first.commits_voided > 0 || (first.commits_sent > 0 && awaits_restoring(&replica)?) {
            reports.extend(wait_for(context, "Syncing", node.sync(address), standstill));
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

/// Shows a task's progress until it is done, or has stood still for too long.
fn wait_for<T>(
    context: &Context,
    label: &str,
    mut task: Task<T>,
    standstill: Standstill,
) -> Result<Report> {
    let bar = context.progress(label, 1);
    let progress = task.progress();
    let mut shown = progress.report();
    let mut last_moved = Instant::now();
    let mut has_noted = false;
    while task.next_timeout(PROGRESS_INTERVAL)?.is_none() {
        let report = progress.report();
        if report != shown {
            shown = report;
            last_moved = Instant::now();
            let commits = report.commits_sent + report.commits_received;
            let bytes = HumanBytes(report.bytes_sent + report.bytes_received);
            bar.set_length(report.commits_expected.max(1));
            bar.set_position(commits);
            bar.set_message(format!("{commits} commits, {bytes}"));
        }
        let still = last_moved.elapsed();
        if let Some(timeout) = standstill.timeout.filter(|timeout| still >= *timeout) {
            let message = format!("nothing has moved for {timeout:?}; what arrived is kept");
            return Err(ErrorKind::Deadline.error(message));
        }
        // Until something has been sent, it is the dial that takes time, and that ends by itself.
        if still >= NOTE_AFTER && shown.bytes_sent > 0 && !std::mem::replace(&mut has_noted, true) {
            bar.suspend(|| {
                context.note(
                    "waiting for the peer, or for a slow line; if a writer holds up the peer's \
                     daemon, its log names that. --timeout limits this wait",
                );
            });
        }
    }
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
