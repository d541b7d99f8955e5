//! `pomo import`: one entity for each record of a file.
//!
//! The whole import is one transaction, split into commits between records, so a fault anywhere in the
//! file imports nothing.

mod delimited;
mod json;
mod keys;
mod table;

use indicatif::ProgressBar;
pub use json::has_extension;
use keys::Keys;
use pomodb::{Document, Result, Table, Transaction, Value};

use crate::arguments::Import;
use crate::context::Context;
use crate::output::Cell;

/// An import ends a commit at about this size, to keep memory low, and to let a sync that is cut
/// short keep its progress.
const IMPORT_COMMIT_BYTES: usize = 512 * 1024;

/// Where a file's records go.
struct Importer<'a> {
    transaction: Transaction<'a>,
    options: &'a Import,
    table: Option<Table>,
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
    let (transaction, bar) = (
        space.transaction()?,
        context.progress("Importing", text.bytes),
    );
    let table = options
        .table
        .as_ref()
        .map(|name| table::find(&space, name, options))
        .transpose()?;
    let options = &Import {
        key: if table.is_some() {
            Vec::new()
        } else {
            options.key.clone()
        },
        ..options.clone()
    };
    let mut importer = Importer {
        transaction,
        options,
        table,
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

    let Importer {
        transaction,
        bar,
        notes,
        records,
        written,
        unchanged,
        ..
    } = importer;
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
        if self.transaction.size_bytes() >= IMPORT_COMMIT_BYTES {
            self.transaction.split()?;
        }
        self.records += 1;
        if let Some(table) = self.table.clone() {
            return self.write_row(&table, key.first().copied(), line, members);
        }
        let name = if key.is_empty() {
            self.transaction.new_id()?
        } else {
            self.keys.name(key, line)?
        };
        self.put(&format!("{}{name}", self.options.prefix), members)
    }

    fn put(
        &mut self,
        entity: &str,
        members: impl Iterator<Item = (impl Into<Value>, Document)>,
    ) -> Result<()> {
        for (attribute, member) in members {
            let wrote = self.transaction.put_attribute(entity, attribute, member)?;
            *(if wrote {
                &mut self.written
            } else {
                &mut self.unchanged
            }) += 1;
        }
        Ok(())
    }
}
