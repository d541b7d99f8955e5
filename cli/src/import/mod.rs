//! `pomo import`: one entity for each record of a file.
//!
//! The file is read twice. The first pass finds every fault and decides each column's type from all
//! its cells. The second writes, in one transaction that is split into commits between records.

mod columns;
mod keys;
mod layout;
mod rows;

use columns::Survey;
use keys::Naming;
use layout::Layout;
use pomodb::{Result, Transaction, Value};
use pomodb_core::model::json;
use rows::Rows;

use crate::arguments::Import;
use crate::context::Context;
use crate::output::Cell;

/// Commits of about this size keep memory low, and let a sync that is cut short keep its progress.
const COMMIT_BYTES: usize = 512 * 1024;

#[derive(Debug, Default)]
struct Counts {
    records: u64,
    written: u64,
    unchanged: u64,
}

pub fn run(context: &mut Context, options: &Import) -> Result<()> {
    let mut text = context.read(&options.file)?;
    let space = context.space()?;
    let layout = Layout::detect(&mut text, options)?;
    let mut naming = Naming::new(&layout, options)?;
    let bar = context.progress("Importing", 5 * text.bytes);

    let mut survey = Survey::new(&layout, options)?;
    Rows::new(&mut text, &layout)?.each(|row| {
        bar.set_position(row.end);
        naming.check(&row)?;
        survey.add(&row)
    })?;
    let (columns, notes) = survey.decide(&naming)?;
    let attributes: Vec<Value> = layout.names.iter().map(|name| json::key_attribute(name)).collect();

    let (mut transaction, mut counts, bytes) = (space.transaction()?, Counts::default(), text.bytes);
    Rows::new(&mut text, &layout)?.each(|row| {
        // Writing takes about four times as long as the survey did.
        bar.set_position(bytes + 4 * row.end);
        let entity = naming.entity(&row, &transaction)?;
        let cells = row.cells.iter().enumerate().filter(|(column, _)| naming.is_attribute(*column));
        let values =
            cells.filter_map(|(column, cell)| Some((&attributes[column], columns[column].read(cell)?)));
        write(&mut transaction, &entity, values, &mut counts)
    })?;
    transaction.commit()?;
    drop(bar);

    layout.notes.iter().chain(&notes).for_each(|note| context.note(note));
    let Counts { records, written, unchanged } = counts;
    context.out.record(vec![
        ("records", Cell::count(records)),
        ("written", Cell::count(written)),
        ("unchanged", Cell::count(unchanged)),
    ])
}

fn write<'a>(
    transaction: &mut Transaction<'_>,
    entity: &str,
    values: impl Iterator<Item = (&'a Value, Value)>,
    counts: &mut Counts,
) -> Result<()> {
    if transaction.size() >= COMMIT_BYTES {
        transaction.split()?;
    }
    counts.records += 1;
    for (attribute, value) in values {
        if transaction.get(entity, attribute)?.as_ref() == Some(&value) {
            counts.unchanged += 1;
        } else {
            transaction.set(entity, attribute, value)?;
            counts.written += 1;
        }
    }
    Ok(())
}
