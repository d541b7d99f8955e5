//! Naming the entity of each record.

use std::collections::HashMap;

use pomodb::{Result, Transaction};
use pomodb_core::Kind;
use pomodb_core::error::quote;
use pomodb_core::model::json::ENTITY_KEY;

use super::layout::Layout;
use super::rows::Row;
use crate::arguments::Import;

#[derive(Debug)]
pub struct Naming<'a> {
    layout: &'a Layout,
    prefix: &'a str,
    /// The key's columns. With none, names are generated.
    columns: Vec<usize>,
    /// The column `_id`, if it is the key. It comes from an export, and is no attribute.
    id_column: Option<usize>,
    /// The line of each key so far, by its hash.
    seen: HashMap<[u8; 16], u64>,
}

impl<'a> Naming<'a> {
    pub fn new(layout: &'a Layout, options: &'a Import) -> Result<Naming<'a>> {
        let mut columns =
            options.key.iter().map(|name| layout.column(name, "--key")).collect::<Result<Vec<_>>>()?;
        let id_column = layout
            .names
            .iter()
            .position(|name| name == ENTITY_KEY)
            .filter(|id| columns.is_empty() || columns == [*id]);
        columns.extend(id_column.filter(|_| options.key.is_empty()));
        Ok(Naming { layout, prefix: &options.prefix, columns, id_column, seen: HashMap::new() })
    }

    pub fn is_attribute(&self, column: usize) -> bool {
        self.id_column != Some(column)
    }

    /// Refuses a row whose key is empty, or is that of an earlier row.
    pub fn check(&mut self, row: &Row<'_>) -> Result<()> {
        if let Some(empty) = self.columns.iter().find(|column| row.cells[**column].is_empty()) {
            return Err(
                Kind::Csv.error(format!("the key column {} is empty", quote(&self.layout.names[*empty])))
            );
        }
        let Some(key) = self.key(row) else { return Ok(()) };
        let hash = *blake3::hash(key.as_bytes()).as_bytes().first_chunk().expect("a hash has 32 bytes");
        match self.seen.insert(hash, row.line) {
            Some(first) => Err(Kind::Csv.error(format!(
                "the key {} is also on line {first}; add a column to `--key`, or remove one row",
                quote(&key)
            ))),
            None => Ok(()),
        }
    }

    fn key(&self, row: &Row<'_>) -> Option<String> {
        let parts: Vec<&str> = self.columns.iter().map(|column| row.cells[*column].trim()).collect();
        (!parts.is_empty()).then(|| join(&parts))
    }

    pub fn entity(&self, row: &Row<'_>, transaction: &Transaction<'_>) -> Result<String> {
        Ok(format!("{}{}", self.prefix, self.key(row).map_or_else(|| transaction.new_id(), Ok)?))
    }
}

/// Joins the parts of a key by `/`, escaped so that different keys stay different.
fn join(parts: &[&str]) -> String {
    match parts {
        [only] => (*only).to_owned(),
        _ => parts
            .iter()
            .map(|part| part.replace('%', "%25").replace('/', "%2F"))
            .collect::<Vec<_>>()
            .join("/"),
    }
}
