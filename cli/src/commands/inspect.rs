//! Looking at the commits and the store.

use pomodb::{CommitStatus, ErrorKind, Options, Result};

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
    context.out.rows(
        &["commit", "author", "time", "epoch", "facts", "status"],
        rows,
    )
}

pub fn stats(context: &mut Context) -> Result<()> {
    let (file_bytes, snapshot) = (
        context.replica()?.file_bytes()?,
        context.space()?.snapshot()?,
    );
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
    context.out.record(
        [name]
            .into_iter()
            .chain(counts.map(|(name, count)| (name, Cell::count(count))))
            .collect(),
    )
}

pub fn void(context: &mut Context) -> Result<()> {
    let snapshot = context.space()?.snapshot()?;
    let commits = snapshot.log().filter(|entry| {
        entry
            .as_ref()
            .map_or(true, |entry| entry.status == CommitStatus::Void)
    });
    let rows_of = |entry: pomodb::LogEntry| {
        let commit = [
            Cell::of(entry.commit.clone()),
            Cell::of(entry.author.to_string()),
            Cell::Time(entry.time),
        ];
        let edits = snapshot.void_facts(&entry.commit)?.into_iter();
        let mut edits: Vec<_> = edits
            .map(|edit| {
                [
                    Cell::of(edit.entity),
                    Cell::of(edit.attribute),
                    Cell::maybe(edit.value),
                ]
            })
            .collect();
        // A void grant, or a commit that cannot be read, still gets its row.
        edits.extend(
            edits
                .is_empty()
                .then_some([Cell::Absent, Cell::Absent, Cell::Absent]),
        );
        Ok(edits
            .into_iter()
            .map(|edit| Ok([edit, commit.clone()].concat()))
            .collect())
    };
    let rows = commits.flat_map(|entry| {
        entry
            .and_then(rows_of)
            .unwrap_or_else(|error| vec![Err(error)])
    });
    context.out.rows(
        &["entity", "attribute", "value", "commit", "author", "time"],
        rows,
    )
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

/// Indexes that pass the check are what a rebuild would give, so only damage calls for one.
pub fn check(context: &mut Context, repair: bool) -> Result<()> {
    match verify(context) {
        Err(damage) if repair && damage.kind() == ErrorKind::Corrupt => {
            context.close();
            let repair = Options::new().repair(&context.global.db)?;
            context.note(&format!(
                "the replica was damaged, and has been rebuilt from {} commits of its log",
                repair.kept
            ));
            if repair.lost > 0 {
                let lost = repair.lost;
                context.note(&format!("at least {lost} commits are lost: sync, or apply a bundle, to get them back; the old file is kept beside the new"));
            }
            verify(context)
        }
        outcome => outcome,
    }
}

fn verify(context: &mut Context) -> Result<()> {
    let mut rows = Vec::new();
    for space in context
        .open_with(Options::new().create(false).verify(true))?
        .spaces()?
    {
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
    context
        .out
        .rows(&["space", "commits", "facts", "status"], rows.into_iter())
}
