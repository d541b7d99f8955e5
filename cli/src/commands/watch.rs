//! `pomo watch`: a query's result, and then each change to it.

use std::sync::mpsc;

use pomodb::{Changes, ErrorKind, Query, Result};

use super::query::build_question;
use crate::arguments::{Format, Question};
use crate::context::Context;
use crate::output::{Cell, Output};
use crate::signals::Signal;
use crate::{follow, results, signals};

/// Runs until a signal stops it, which is success, or until something fails.
pub fn watch(context: &mut Context, question: &Question) -> Result<()> {
    let query = build_question(context, question)?;
    // This thread waits inside the query, so the other two reach it by cancelling that.
    let cancel = context.cancel.clone();
    signals::handle(move |signal| {
        if signal == Signal::Stop {
            cancel.cancel();
        }
    })?;
    let cancel = context.cancel.clone();
    let (failure_sender, failures) = mpsc::channel();
    follow::start(context.replica()?, move |error| {
        let _ = failure_sender.send(error);
        cancel.cancel();
    })?;

    match print_all(context, query) {
        Err(error) if error.kind() == ErrorKind::Cancelled => match failures.try_recv() {
            Ok(failure) => Err(failure),
            Err(_) => Ok(()),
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
    let mut columns = vec!["epoch", "change"];
    columns.extend(changes.added.columns().iter().map(String::as_str));
    let removed = changes.removed.iter().map(|row| ("removed", row));
    let added = changes.added.iter().map(|row| ("added", row));
    let rows = removed.chain(added).map(|(change, row)| {
        let mut cells = vec![Cell::count(changes.epoch), Cell::of(change)];
        cells.extend(results::cells(row));
        cells
    });

    // CSV has one header for the whole stream, while each change gets a table of its own.
    if out.format == Format::Csv && !is_first {
        for row in rows {
            out.csv_row(&row)?;
        }
        return Ok(());
    }
    if !is_first {
        out.line("")?;
    }
    out.rows(&columns, rows.map(Ok))
}
