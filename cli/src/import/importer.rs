//! Writing records, whichever format they came in.

use indicatif::ProgressBar;
use pomodb::{Document, Result, Table, Transaction, Value};

use super::keys::Keys;
use crate::arguments::Import;

/// An import ends a commit at about this size, to keep memory low, and to let a sync that is cut
/// short keep its progress.
const IMPORT_COMMIT_BYTES: usize = 512 * 1024;

/// Where a file's records go.
pub struct Importer<'a> {
    transaction: Transaction<'a>,
    pub options: &'a Import,
    /// With `--table`, the table of which each record is a row.
    pub table: Option<Table>,
    keys: Keys,
    /// Its length is that of the text, in bytes.
    pub bar: ProgressBar,
    pub summary: Summary,
}

/// What an import has done, to tell the user.
#[derive(Default)]
pub struct Summary {
    /// What was assumed about the file.
    pub notes: Vec<String>,
    pub records: u64,
    /// The attributes that got a new value.
    pub written: u64,
    /// The attributes that had the file's value already.
    pub unchanged: u64,
}

impl<'a> Importer<'a> {
    pub fn new(
        mut transaction: Transaction<'a>,
        options: &'a Import,
        table: Option<Table>,
        bar: ProgressBar,
    ) -> Importer<'a> {
        transaction.identify_items_by(&options.item_keys);
        Importer {
            transaction,
            options,
            table,
            keys: Keys::default(),
            bar,
            summary: Summary::default(),
        }
    }

    /// Writes the record on `line`, whose key has these parts. Without any, it gets a random name.
    pub fn write<'m>(
        &mut self,
        key: &[&str],
        line: u64,
        members: impl Iterator<Item = (&'m Value, Document)>,
    ) -> Result<()> {
        if self.transaction.size_bytes() >= IMPORT_COMMIT_BYTES {
            self.transaction.split()?;
        }
        self.summary.records += 1;
        if let Some(table) = &self.table {
            // With a table, the only key that a record can come with is the `_id` of an export.
            let id = key.first().copied();
            let row = self.transaction.put_row(table, id, members)?;
            // A repeated key fails the whole import, so it does no harm that the row is written.
            self.keys.name(&[&row.entity], line)?;
            self.summary.written += row.written;
            self.summary.unchanged += row.unchanged;
            return Ok(());
        }

        let members: Vec<_> = members.collect();
        let given = members.len() as u64;
        let written = if key.is_empty() {
            self.write_under_new_name(members)?
        } else {
            let entity = format!("{}{}", self.options.prefix, self.keys.name(key, line)?);
            self.transaction.put_attributes(entity, members)?
        };
        self.summary.written += written;
        self.summary.unchanged += given - written;
        Ok(())
    }

    /// No other device has a record of this name, so its members need not be marked as belonging
    /// together. Written one by one, they take less room.
    fn write_under_new_name(&mut self, members: Vec<(&Value, Document)>) -> Result<u64> {
        let entity = format!("{}{}", self.options.prefix, self.transaction.new_id()?);
        let mut written = 0;
        for (attribute, member) in members {
            written += u64::from(self.transaction.put_attribute(&entity, attribute, member)?);
        }
        Ok(written)
    }

    /// Stores all that was written, and takes the progress bar off the screen.
    pub fn commit(self) -> Result<Summary> {
        self.transaction.commit()?;
        Ok(self.summary)
    }
}
