//! `pomo import`: one entity for each record of a file.
//!
//! The whole import is one transaction, split into commits between records, so a fault anywhere in the
//! file imports nothing.

mod delimited;
mod json;
mod keys;

use indicatif::ProgressBar;
pub use json::has_extension;
use keys::Keys;
use pomodb::{Document, Result, Transaction, Value};

use crate::arguments::Import;
use crate::context::Context;
use crate::output::Cell;

/// Commits of about this size keep memory low, and let a sync that is cut short keep its progress.
const COMMIT_BYTES: usize = 512 * 1024;

/// Where a file's records go.
struct Importer<'a> {
    transaction: Transaction<'a>,
    options: &'a Import,
    keys: Keys,
    bar: ProgressBar,
    /// What was assumed, to tell the user.
    notes: Vec<String>,
    records: u64,
    written: u64,
    unchanged: u64,
}

pub fn run(context: &mut Context, options: &Import) -> Result<()> {
    let mut text = context.read(&options.file)?;
    let space = context.space()?;
    let (transaction, bar) = (space.transaction()?, context.progress("Importing", text.bytes));
    let mut importer = Importer {
        transaction,
        options,
        keys: Keys::default(),
        bar,
        notes: Vec::new(),
        records: 0,
        written: 0,
        unchanged: 0,
    };
    if json::is_json(&mut text, options)? {
        json::import(&mut text, &mut importer)
    } else {
        delimited::import(&mut text, &mut importer)
    }?;

    let Importer { transaction, bar, notes, records, written, unchanged, .. } = importer;
    transaction.commit()?;
    drop(bar);
    notes.iter().for_each(|note| context.note(note));
    context.out.record(vec![
        ("records", Cell::count(records)),
        ("written", Cell::count(written)),
        ("unchanged", Cell::count(unchanged)),
    ])
}

impl Importer<'_> {
    /// Writes the record on `line`, whose key has these parts. Without any, it gets a random name.
    fn write<'a>(
        &mut self,
        key: &[&str],
        line: u64,
        members: impl Iterator<Item = (&'a Value, Document)>,
    ) -> Result<()> {
        if self.transaction.size() >= COMMIT_BYTES {
            self.transaction.split()?;
        }
        let name = if key.is_empty() { self.transaction.new_id()? } else { self.keys.name(key, line)? };
        let entity = format!("{}{name}", self.options.prefix);
        self.records += 1;
        for (attribute, member) in members {
            let wrote = self.transaction.put_attribute(&entity, attribute, member)?;
            *(if wrote { &mut self.written } else { &mut self.unchanged }) += 1;
        }
        Ok(())
    }
}
