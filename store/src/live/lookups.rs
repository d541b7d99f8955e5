//! Compiling a live query, and noting what the compiler looked up.
//!
//! A program holds what the catalog said when it was compiled, so it is out of date exactly when
//! one of those answers would now differ. That includes "there is no such table": a new table named
//! `item` hides the supplied relation. Views over views and modules that use modules need no care
//! of their own, since the compiler asks the same catalog for all of them.
//!
//! Two kinds of answer are given only once, and repeated to each later compilation: the rules that
//! the application supplies, and the epoch that a time in AS OF stands for.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::lang::Catalog;
use pomodb_core::model::Value;
use pomodb_core::program::{Program, SpaceName};
use pomodb_core::schema::Definition;
use pomodb_core::{ErrorKind, Result};

use crate::read::catalog::{Mode, SpaceCatalog};
use crate::read::past::AsOf;
use crate::read::query::Query;
use crate::read::snapshot::Snapshot;
use crate::types::definitions::{Redefined, Registers};
use crate::types::modules;
use crate::types::tables::schema_entity;

/// What a live query's last compilation looked up, whether or not it succeeded.
#[derive(Default)]
pub struct Lookups {
    /// What each definition's entity held, by the number of its space.
    stored: BTreeMap<u64, BTreeMap<Vec<u8>, Registers>>,
    /// Whether it asked for a space that the replica lacks.
    pub lacks_space: bool,
    /// The application's modules, by name.
    supplied: BTreeMap<String, String>,
    /// Each space that is read as of a time, and the epoch that stands for it.
    epochs: Vec<(SpaceName, u64)>,
}

impl Lookups {
    /// Compiles the query, and notes its look-ups in place of the earlier ones.
    pub fn compile(&mut self, snapshot: &Snapshot, query: &Query) -> Result<Program> {
        self.stored.clear();
        self.lacks_space = false;
        snapshot.reading(|own| {
            query.compile(&NotingCatalog {
                catalog: SpaceCatalog::new(query, own, snapshot, Mode::Live),
                snapshot,
                lookups: RefCell::new(self),
            })
        })
    }

    /// The space with an epoch in place of any time. A time may lie ahead, and would take in more
    /// commits at each step.
    pub fn fix_moment(&mut self, snapshot: &Snapshot, space: &SpaceName) -> Result<SpaceName> {
        let Some(Ok(AsOf::Time(_))) = space.as_of.as_deref().map(str::parse) else {
            return Ok(space.clone());
        };
        let epoch = match self.epochs.iter().find(|(known, _)| known == space) {
            Some((_, epoch)) => *epoch,
            None => {
                let epoch = snapshot.named(space)?.epoch;
                self.epochs.push((space.clone(), epoch));
                epoch
            }
        };
        Ok(SpaceName {
            name: space.name.clone(),
            as_of: Some(epoch.to_string()),
        })
    }

    /// The numbers of the spaces in which something was looked up.
    pub fn spaces(&self) -> impl Iterator<Item = u64> {
        self.stored.keys().copied()
    }

    /// The entities that were looked up, by the number of their space.
    pub fn entities(&self) -> BTreeMap<u64, BTreeSet<Vec<u8>>> {
        let spaces = self.stored.iter();
        spaces
            .map(|(space, entities)| (*space, entities.keys().cloned().collect()))
            .collect()
    }

    /// Whether a look-up in this space would now find something else. Given `since`, only the
    /// commits after that many can have made it so.
    pub fn are_stale(&self, space: &Snapshot, since: Option<u64>) -> Result<bool> {
        let Some(entities) = self.stored.get(&space.space.label.number) else {
            return Ok(false);
        };
        let redefined = match since {
            Some(since) => space.view().redefined(since)?,
            None => Redefined::Any,
        };
        for (entity, registers) in entities {
            if redefined.includes(entity) && registers_of(space, entity)? != *registers {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn note(&mut self, space: &Snapshot, entity: Vec<u8>) -> Result<()> {
        let registers = registers_of(space, &entity)?;
        let entities = self.stored.entry(space.space.label.number).or_default();
        entities.insert(entity, registers);
        Ok(())
    }
}

fn registers_of(space: &Snapshot, entity: &[u8]) -> Result<Registers> {
    space.reading(|reading| reading.defining_registers(entity))
}

struct NotingCatalog<'a> {
    catalog: SpaceCatalog<'a>,
    snapshot: &'a Snapshot,
    lookups: RefCell<&'a mut Lookups>,
}

impl Catalog for NotingCatalog<'_> {
    fn module(&self, name: &str) -> Result<Option<String>> {
        let mut lookups = self.lookups.borrow_mut();
        if let Some(rules) = lookups.supplied.get(name) {
            return Ok(Some(rules.clone()));
        }
        if let Some(rules) = self.catalog.supplied_module(name)? {
            lookups.supplied.insert(name.to_owned(), rules.clone());
            return Ok(Some(rules));
        }
        // A name that no module can have will never be found.
        if let Ok(entity) = modules::entity(name) {
            lookups.note(self.snapshot, entity)?;
        }
        self.snapshot.module(name)
    }

    fn definition(&self, space: &SpaceName, name: &str) -> Result<Option<Definition>> {
        let mut lookups = self.lookups.borrow_mut();
        let space = lookups.fix_moment(self.snapshot, space)?;
        // The past does not change.
        if space.as_of.is_none() {
            match self.snapshot.named(&space) {
                Ok(found) => lookups.note(&found, schema_entity(name))?,
                Err(error) if ErrorKind::NotFound.matches(&error) => lookups.lacks_space = true,
                Err(error) => return Err(error),
            }
        }
        self.catalog.definition(&space, name)
    }

    /// This only goes into the suggestions of errors, so it is not noted.
    fn tables(&self, space: &SpaceName) -> Result<Vec<String>> {
        self.catalog.tables(space)
    }

    fn has_only_registers(&self, space: &SpaceName, attribute: Option<&Value>) -> Result<bool> {
        self.catalog.has_only_registers(space, attribute)
    }
}
