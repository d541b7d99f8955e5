//! `pomo import`: one entity for each record of a file.
//!
//! ```text
//!          ┌─► json ──────┐
//! Text ────┤              ├─► Importer ─► Transaction
//!  format  └─► delimited ─┘   names each record's entity,
//!  chooses     parse records  and writes what differs
//! ```
//!
//! The whole import is one transaction, split into commits between records, so a fault anywhere in
//! the file imports nothing.

mod column;
mod delimited;
mod format;
mod importer;
mod json;
mod keys;
mod lookalike;
mod remarks;
mod table;
mod times;

pub use format::has_extension;
use importer::Importer;
use pomodb::Result;

use crate::arguments::{ColumnType, Import};
use crate::context::Context;
use crate::output::Cell;

pub fn run(context: &mut Context, options: &Import) -> Result<()> {
    let mut text = context.read(&options.file)?;
    let space = context.space()?;
    let transaction = space.transaction()?;
    let bar = context.progress("Importing", text.bytes);

    let mut options = options.clone();
    let table = match &options.table {
        Some(name) => Some(table::find(&space, name, &options)?),
        None => None,
    };
    if table.is_some() {
        // The table takes each row's key from the row itself.
        options.key.clear();
    }

    let mut importer = Importer::new(transaction, &options, table, bar);
    if format::is_json(&mut text, &options)? {
        json::import(&mut text, &mut importer)?;
    } else {
        delimited::import(&mut text, &mut importer)?;
    }
    let summary = importer.commit()?;

    let has_times = options.types.iter().any(|(_, of)| *of == ColumnType::Time);
    if options.date_order.is_some() && !has_times {
        context.note("`--date-order` has no effect without `--type COL=time`");
    }
    for note in &summary.notes {
        context.note(note);
    }
    context.out.record(vec![
        ("records", Cell::count(summary.records)),
        ("written", Cell::count(summary.written)),
        ("unchanged", Cell::count(summary.unchanged)),
    ])
}
