//! `pomo watch`: a query's result, and then each change to it.

use std::sync::mpsc;
use std::time::Duration;

use pomodb::{Changes, ErrorKind, Query, Result, Rows};

use super::query::build_question;
use crate::arguments::{Format, Question};
use crate::context::Context;
use crate::output::{Cell, Output};
use crate::signals::Signal;
use crate::{follow, results, signals};

/// How long it gets to stop by itself.
const GRACE: Duration = Duration::from_secs(2);

/// Runs until a signal stops it, which is success, or until something fails.
pub fn watch(context: &mut Context, question: &Question) -> Result<()> {
    let query = build_question(context, question)?;
    // This thread waits inside the query, so the other two reach it by cancelling that.
    let cancel = context.cancel.clone();
    context.stopping = cancel.clone();
    signals::handle(GRACE, move |signal| {
        if signal == Signal::Stop {
            cancel.cancel();
        }
    })?;
    let cancel = context.cancel.clone();
    let (failure_sender, failures) = mpsc::channel();
    let replica = match context.replica() {
        Err(error) if error.kind() == ErrorKind::Cancelled => return Ok(()),
        opened => opened?,
    };
    follow::start(replica, move |error| {
        let _ = failure_sender.send(error);
        cancel.cancel();
    })?;

    match print_all(context, query) {
        Err(error) if error.kind() == ErrorKind::Cancelled => match failures.try_recv() {
            Ok(failure) if failure.kind() != ErrorKind::Cancelled => Err(failure),
            _ => Ok(()),
        },
        outcome => outcome,
    }
}

fn print_all(context: &mut Context, query: Query) -> Result<()> {
    for (position, changes) in context.space()?.watch(query)?.enumerate() {
        print_changes(&mut context.out, &changes?, position == 0)?;
        context.out.flush()?;
    }
    Ok(())
}

fn print_changes(out: &mut Output, changes: &Changes, is_first: bool) -> Result<()> {
    if out.format == Format::Json {
        return out.line(&results::changes_json(changes));
    }
    let removed = labelled(changes.epoch, "removed", &changes.removed);
    let added = labelled(changes.epoch, "added", &changes.added);
    if changes.added.columns() == changes.removed.columns() {
        let rows = removed.chain(added);
        return match is_first {
            true => print_table(out, &changes.added, rows),
            false => print_more(out, &changes.added, rows),
        };
    }
    // The old rows go under the old header. Even CSV then needs a new one.
    if !changes.removed.is_empty() {
        print_more(out, &changes.removed, removed)?;
    }
    out.line("")?;
    print_table(out, &changes.added, added)
}

/// The cells of each row, after the epoch and what happened to it.
fn labelled<'a>(
    epoch: u64,
    change: &'static str,
    rows: &'a Rows,
) -> impl Iterator<Item = Vec<Cell<'a>>> {
    rows.iter().map(move |row| {
        let mut cells = vec![Cell::count(epoch), Cell::of(change)];
        cells.extend(results::cells(row));
        cells
    })
}

/// Prints rows under a header with the columns of `like`.
fn print_table<'a>(
    out: &mut Output,
    like: &Rows,
    rows: impl Iterator<Item = Vec<Cell<'a>>>,
) -> Result<()> {
    let mut columns = vec!["epoch", "change"];
    columns.extend(like.columns().iter().map(String::as_str));
    out.rows(&columns, rows.map(Ok))
}

/// Prints rows with the same columns as the last. CSV goes on under the header that it has, while
/// each change gets a table of its own.
fn print_more<'a>(
    out: &mut Output,
    like: &Rows,
    mut rows: impl Iterator<Item = Vec<Cell<'a>>>,
) -> Result<()> {
    if out.format == Format::Csv {
        return rows.try_for_each(|row| out.csv_row(&row));
    }
    out.line("")?;
    print_table(out, like, rows)
}
