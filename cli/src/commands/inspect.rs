//! Looking at the commits, and looking after the store.

use pomodb::{CommitStatus, Result};

use crate::context::Context;
use crate::output::Cell;
use crate::results;

pub fn heads(context: &mut Context) -> Result<()> {
    let heads = results::heads(&context.space()?)?;
    context.out.listing(heads)
}

pub fn log(context: &mut Context) -> Result<()> {
    let snapshot = context.space()?.snapshot()?;
    let rows = snapshot.log().map(|entry| {
        let entry = entry?;
        let status = match entry.status {
            CommitStatus::Counts => "counts",
            CommitStatus::Pending => "pending",
            _ => "void",
        };
        Ok(vec![
            Cell::of(entry.commit),
            Cell::of(entry.author.to_string()),
            Cell::Time(entry.time),
            Cell::count(entry.epoch),
            Cell::count(entry.facts),
            Cell::of(status),
        ])
    });
    context.out.rows(
        &["commit", "author", "time", "epoch", "facts", "status"],
        rows,
    )
}

pub fn stats(context: &mut Context) -> Result<()> {
    let file_bytes = context.replica()?.file_bytes()?;
    let snapshot = context.space()?.snapshot()?;
    let stats = snapshot.stats();
    context.out.record(vec![
        ("space", Cell::of(&context.global.space)),
        ("commits", Cell::count(stats.commits)),
        ("pending", Cell::count(stats.pending)),
        ("void", Cell::count(stats.void)),
        ("heads", Cell::count(snapshot.heads()?.len() as u64)),
        ("facts", Cell::count(stats.facts)),
        ("conflicts", Cell::count(stats.conflicts)),
        ("members", Cell::count(snapshot.members()?.len() as u64)),
        ("epoch", Cell::count(snapshot.epoch())),
        ("file_bytes", Cell::count(file_bytes)),
    ])
}

pub fn compact(context: &mut Context) -> Result<()> {
    let replica = context.replica()?;
    let before = replica.file_bytes()?;
    replica.compact()?;
    context.out.record(vec![
        ("bytes_before", Cell::count(before)),
        ("bytes_after", Cell::count(replica.file_bytes()?)),
    ])
}
