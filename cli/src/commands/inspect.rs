//! Looking at the commits and the store.

use pomodb::{Result, Status};

use crate::context::Context;
use crate::output::Cell;

pub fn heads(context: &mut Context) -> Result<()> {
    let heads = context.space()?.snapshot()?.heads()?;
    context.out.rows(&["commit"], heads.into_iter().map(|head| Ok(vec![Cell::of(head)])))
}

pub fn log(context: &mut Context) -> Result<()> {
    let snapshot = context.space()?.snapshot()?;
    let rows = snapshot.log().map(|entry| {
        let entry = entry?;
        let status = match entry.status {
            Status::Counts => "counts",
            Status::Pending => "pending",
            _ => "void",
        };
        let (author, time) = (Cell::of(entry.author.to_string()), Cell::Time(entry.time));
        Ok(vec![
            Cell::of(entry.commit),
            author,
            time,
            Cell::count(entry.epoch),
            Cell::count(entry.facts),
            Cell::of(status),
        ])
    });
    context.out.rows(&["commit", "author", "time", "epoch", "facts", "status"], rows)
}

pub fn stats(context: &mut Context) -> Result<()> {
    let (file_bytes, snapshot) = (context.replica()?.file_bytes()?, context.space()?.snapshot()?);
    let stats = snapshot.stats();
    let counts = [
        ("commits", stats.commits),
        ("pending", stats.pending),
        ("void", stats.void),
        ("heads", snapshot.heads()?.len() as u64),
        ("facts", stats.facts),
        ("conflicts", stats.conflicts),
        ("members", snapshot.members()?.len() as u64),
        ("epoch", snapshot.epoch()),
        ("file_bytes", file_bytes),
    ];
    let name = ("space", Cell::of(&context.global.space));
    context
        .out
        .record([name].into_iter().chain(counts.map(|(name, count)| (name, Cell::count(count)))).collect())
}

pub fn check(context: &mut Context) -> Result<()> {
    let mut rows = Vec::new();
    for space in context.replica()?.spaces() {
        let stats = space.snapshot()?.stats();
        let bar = context.progress(&format!("Checking {}", space.name()), stats.commits);
        space.check(|done| bar.set_position(done))?;
        rows.push(Ok(vec![
            Cell::of(space.name()),
            Cell::count(stats.commits),
            Cell::count(stats.facts),
            Cell::of("ok"),
        ]));
    }
    context.out.rows(&["space", "commits", "facts", "status"], rows.into_iter())
}
