//! The names that a program can use: modules, tables and views.
//!
//! The compilers in `core` read no data. They ask a [`Catalog`], and this one answers from a space.

use std::collections::BTreeSet;

use pomodb_core::crdt::SYSTEM_VIEWS;
use pomodb_core::lang::Catalog;
use pomodb_core::model::{RESERVED_PREFIX, Value, ValueRef};
use pomodb_core::program::SpaceName;
use pomodb_core::schema::{Definition, SYSTEM};
use pomodb_core::{ErrorKind, Result, lang};

use super::query::{Loader, Query};
use super::snapshot::Snapshot;
use super::table::{Table, find_table};
use crate::index::{Index, View, keys};
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;
use crate::types::Reading;

/// How a program will be run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// On the data as it is, so the compiler may rely on what that lacks.
    Once,
    /// On whatever the data becomes.
    Live,
}

pub struct SpaceCatalog<'a> {
    /// The program's own space, with a transaction's edits if it runs in one.
    own: Reading<'a>,
    /// For other spaces and moments.
    snapshot: &'a Snapshot,
    /// The query's sources of modules, which come before the space's.
    loaders: &'a [Loader],
    mode: Mode,
}

impl<'a> SpaceCatalog<'a> {
    pub fn new(query: &'a Query, own: Reading<'a>, snapshot: &'a Snapshot, mode: Mode) -> Self {
        SpaceCatalog {
            own,
            snapshot,
            loaders: &query.loaders,
            mode,
        }
    }

    /// The rules that the application gives for a module, if it does.
    pub fn supplied_module(&self, name: &str) -> Result<Option<String>> {
        for load in self.loaders {
            if let Some(rules) = load(name)? {
                return Ok(Some(rules));
            }
        }
        Ok(None)
    }

    /// A space that this replica lacks defines nothing. A module may name it, and only running the
    /// module fails.
    fn read<T: Default>(
        &self,
        space: &SpaceName,
        read: impl FnOnce(Reading<'_>) -> Result<T>,
    ) -> Result<T> {
        if *space == SpaceName::default() {
            return read(self.own);
        }
        match self.snapshot.named(space) {
            Err(error) if ErrorKind::NotFound.matches(&error) && space.as_of.is_none() => {
                Ok(T::default())
            }
            other => other?.reading(read),
        }
    }
}

impl Catalog for SpaceCatalog<'_> {
    fn module(&self, name: &str) -> Result<Option<String>> {
        match self.supplied_module(name)? {
            Some(rules) => Ok(Some(rules)),
            None => self.own.module(name),
        }
    }

    fn definition(&self, space: &SpaceName, name: &str) -> Result<Option<Definition>> {
        self.read(space, |reading| reading.definition(name))
    }

    fn tables(&self, space: &SpaceName) -> Result<Vec<String>> {
        if *space == SpaceName::default() {
            self.own.tables()
        } else {
            self.snapshot.named(space)?.reading(|other| other.tables())
        }
    }

    fn has_only_registers(&self, space: &SpaceName, attribute: Option<&Value>) -> Result<bool> {
        // A later commit may bring a set, counter, list or text.
        if self.mode == Mode::Live {
            return Ok(false);
        }
        let prefix = match attribute {
            Some(attribute) => keys::attribute(attribute.into()),
            None => Vec::new(),
        };
        self.read(space, |reading| {
            // The draft's families are not in the index yet.
            if reading.draft.families.values().any(|is_used| *is_used) {
                return Ok(false);
            }
            let mut families = reading
                .view
                .scan(Index::Families, KeyRange::prefix(prefix))?;
            Ok(families.next()?.is_none())
        })
    }
}

/// Every name that a query of this space could use, sorted.
pub fn vocabulary(reading: Reading<'_>) -> Result<Vec<String>> {
    let mut names: BTreeSet<String> = lang::public_names().map(str::to_owned).collect();
    names.extend(reading.modules()?);
    names.extend(SYSTEM_VIEWS.iter().map(|view| format!("{SYSTEM}.{view}")));
    for name in reading.tables()? {
        if let Some(Table(table)) = find_table(reading, &name)? {
            names.extend(table.columns.iter().map(|column| column.name.clone()));
        }
        names.insert(name);
    }
    names.extend(attribute_names(reading.view)?);
    Ok(names.into_iter().collect())
}

/// The attributes in use that are strings and not reserved. Some may come twice.
fn attribute_names(view: View<'_>) -> Result<Vec<String>> {
    // The keys of both these indexes start with an attribute.
    let mut attributes = view.first_values(Index::Values)?;
    attributes.extend(view.first_values(Index::Families)?);
    let mut names = Vec::new();
    let mut scratch = Vec::new();
    for encoded in attributes {
        if let ValueRef::String(name) = Reader(&encoded).ordered_value(&mut scratch)?
            && !name.starts_with(RESERVED_PREFIX)
        {
            names.push(name.to_owned());
        }
    }
    Ok(names)
}
