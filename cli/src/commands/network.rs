//! Joining a space, and syncing with a peer once.

use std::path::Path;
use std::sync::mpsc;
use std::sync::mpsc::RecvTimeoutError;
use std::thread;
use std::time::Duration;

use indicatif::HumanBytes;
use pomodb::Result;
use pomodb_sync::{Invitation, NodeOptions, Task};

use crate::context::Context;
use crate::output::Cell;

pub fn join(context: &mut Context, ticket_or_id: &str, address: Option<&str>) -> Result<()> {
    // It is read before the replica is opened, so that a mistyped one leaves nothing behind.
    let invitation = if ticket_or_id == "-" && address.is_none() {
        Invitation::parse(&context.read(Path::new("-"))?.whole()?, None)?
    } else {
        Invitation::parse(ticket_or_id, address)?
    };
    let node = NodeOptions::new()
        .dial_remembered(false)
        .start(&context.open(true)?)?;
    let task = node.accept(&context.global.space, &invitation);
    follow(context, "Joining", task)
}

pub fn sync(context: &mut Context, address: &str, only: &[String]) -> Result<()> {
    let (replica, options) = (
        context.replica()?,
        NodeOptions::new().dial_remembered(false),
    );
    only.iter()
        .try_for_each(|name| replica.space(name).map(drop))?;
    let node = if only.is_empty() {
        options
    } else {
        options.spaces(only)
    }
    .start(&replica)?;
    follow(context, "Syncing", node.sync(address))
}

/// Shows a task's progress until it is done, and then prints what it did.
fn follow<T>(context: &mut Context, label: &str, task: Task<T>) -> Result<()> {
    let (bar, progress) = (context.progress(label, 1), task.progress());
    let (running, finished) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let progress = &progress;
        scope.spawn(move || {
            while finished.recv_timeout(Duration::from_millis(100))
                == Err(RecvTimeoutError::Timeout)
            {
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
    context.out.record(
        counts
            .map(|(name, count)| (name, Cell::count(count)))
            .to_vec(),
    )
}
