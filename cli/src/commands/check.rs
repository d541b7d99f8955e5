//! Verifying the replica, and repairing it.

use std::error::Error as _;
use std::io;

use pomodb::{Error, ErrorKind, Options, Result};

use crate::context::Context;
use crate::output::Cell;

/// What Unix calls EIO. The standard library has no kind for it.
const UNREADABLE_SECTOR: i32 = 5;

/// Indexes that pass the check are what a rebuild would give, so only damage calls for one.
pub fn check(context: &mut Context, repair: bool, accept_loss: bool) -> Result<()> {
    match verify(context) {
        Err(error) if repair && may_be_damage(&error) => rebuild(context, accept_loss),
        outcome => outcome,
    }
}

/// A file whose header is damaged seems to be no replica. A repair refuses one that really is not.
fn may_be_damage(error: &Error) -> bool {
    let source = error.source().and_then(|source| source.downcast_ref());
    match error.kind() {
        ErrorKind::Corrupt | ErrorKind::Format => true,
        _ => cfg!(unix) && source.and_then(io::Error::raw_os_error) == Some(UNREADABLE_SECTOR),
    }
}

fn rebuild(context: &mut Context, accept_loss: bool) -> Result<()> {
    // Nobody may have the replica open during a repair, this process included.
    context.close();
    let mut losses = Vec::new();
    let repair = context
        .with_waits(Options::new())
        .accept_loss(accept_loss)
        .repair_with(&context.global.db, |loss| losses.push(loss.to_owned()))?;
    let outcome = if losses.is_empty() {
        context.note(&format!(
            "the replica was damaged, and has been rebuilt with all its {} commits",
            repair.kept
        ));
        Ok(())
    } else {
        Err(ErrorKind::Corrupt.error(format!(
            "the replica has been rebuilt and can be used, but not all was saved:\n  {}\n\
             a sync, or a bundle, brings back any of the commits that others have",
            losses.join("\n  ")
        )))
    };
    // The losses must be told even if the check fails too.
    let verified = verify(context);
    if let (Err(error), Err(_)) = (&verified, &outcome) {
        Context::report(error);
    }
    outcome.and(verified)
}

fn verify(context: &mut Context) -> Result<()> {
    let replica = context.open_with(Options::new().create(false).verify(true))?;
    let mut rows = Vec::new();
    for space in replica.spaces()? {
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
    // Only a write reads redb's lists of free pages, and closing makes one.
    match replica.close() {
        Err(error) if error.kind() == ErrorKind::Corrupt => return Err(error),
        _ => context.close(),
    }
    context
        .out
        .rows(&["space", "commits", "facts", "status"], rows.into_iter())
}
