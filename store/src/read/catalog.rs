//! The names that a program can use: modules, tables and views.

use std::collections::BTreeSet;

use pomodb_core::crdt::SYSTEM_VIEWS;
use pomodb_core::lang::Catalog;
use pomodb_core::model::{RESERVED_PREFIX, Value, ValueRef};
use pomodb_core::program::SpaceName;
use pomodb_core::schema::{Definition, SYSTEM};
use pomodb_core::{ErrorKind, Result, lang};

use super::query::Loader;
use super::snapshot::Snapshot;
use super::table::Table;
use crate::index::{Index, keys};
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;
use crate::types::Reading;

pub struct Names<'a> {
    pub own: Reading<'a>,
    /// For other spaces and moments.
    pub snapshot: &'a Snapshot,
    pub loaders: &'a [Loader],
    pub is_live: bool,
}

impl Names<'_> {
    /// A space that this replica lacks defines nothing. A module may name it, and only running the module fails.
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

impl Catalog for Names<'_> {
    fn module(&self, name: &str) -> Result<Option<String>> {
        let loaded = self.loaders.iter().find_map(|load| load(name).transpose());
        loaded.map_or_else(|| self.own.module(name), |text| text.map(Some))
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
        let families = KeyRange::prefix(
            attribute
                .map(|attribute| keys::attribute(attribute.into()))
                .unwrap_or_default(),
        );
        let has_only_registers = |reading: Reading<'_>| {
            Ok(!reading.draft.families.values().any(|used| *used)
                && reading
                    .view
                    .scan(Index::Families, families)?
                    .next()?
                    .is_none())
        };
        Ok(!self.is_live && self.read(space, has_only_registers)?)
    }
}

impl Snapshot {
    /// The rules stored under this name.
    pub fn module(&self, name: &str) -> Result<Option<String>> {
        self.reading(|reading| reading.module(name))
    }

    /// The names of the stored modules.
    pub fn modules(&self) -> Result<Vec<String>> {
        self.reading(|reading| reading.modules())
    }

    /// The table with this name, in whatever case. A view is no table.
    pub fn table(&self, name: &str) -> Result<Option<Table>> {
        match self.reading(|reading| reading.definition(&name.to_lowercase()))? {
            Some(Definition::Table(table)) => Ok(Some(Table(table))),
            _ => Ok(None),
        }
    }

    /// The names that a query could use, sorted, for an editor to complete: relations, modules,
    /// tables, columns, attributes, and system views such as `sys.log`.
    pub fn vocabulary(&self) -> Result<Vec<String>> {
        let mut names: BTreeSet<String> = lang::public_names()
            .map(str::to_owned)
            .chain(self.modules()?)
            .collect();
        names.extend(SYSTEM_VIEWS.iter().map(|view| format!("{SYSTEM}.{view}")));
        for name in self.reading(|reading| reading.tables())? {
            if let Some(Table(table)) = self.table(&name)? {
                names.extend(table.columns.iter().map(|column| column.name.clone()));
            }
            names.insert(name);
        }
        let mut scratch = Vec::new();
        for attribute in [
            self.view().first_values(Index::Values)?,
            self.view().first_values(Index::Families)?,
        ]
        .concat()
        {
            match Reader(&attribute).ordered_value(&mut scratch)? {
                ValueRef::String(name) if !name.starts_with(RESERVED_PREFIX) => {
                    _ = names.insert(name.to_owned())
                }
                _ => {}
            }
        }
        Ok(names.into_iter().collect())
    }

    /// Checks PomoLogic rules that have no query, as storing them as a module would.
    pub fn check_rules(&self, rules: &str) -> Result<()> {
        self.reading(|own| {
            lang::check_module(
                "rules",
                rules,
                &Names {
                    own,
                    snapshot: self,
                    loaders: &[],
                    is_live: false,
                },
            )
        })
    }
}
