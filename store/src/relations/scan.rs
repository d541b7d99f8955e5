//! A view as the query engine's source of tuples.
//!
//! A scan names a relation, and the values of some of its columns. It must emit each matching tuple
//! once, but may emit others too, which the engine drops. So each relation picks the one index that
//! narrows the search most, and checks no other column.

use std::cell::{Cell, RefCell};

use pomodb_core::Result;
use pomodb_core::crdt::layout::{HOLDER, Type};
use pomodb_core::engine::algebra::{Emit, Scan, Source};
use pomodb_core::program::Stored;

use crate::index::View;
use crate::types::nested::is_nested;
use crate::types::tree::Paths;
use crate::types::{Draft, Reading};

/// The relations of a view, with what one evaluation has found out about it.
pub struct Relations<'a> {
    pub(super) view: View<'a>,
    /// An empty one, to read the data types with.
    draft: Draft,
    pub(super) paths: RefCell<Paths>,
    /// Whether any nested entity may have been removed, once that has been looked up.
    has_holders: Cell<Option<bool>>,
}

impl<'a> Relations<'a> {
    pub fn new(view: View<'a>) -> Relations<'a> {
        Relations {
            view,
            draft: Draft::default(),
            paths: RefCell::default(),
            has_holders: Cell::new(None),
        }
    }

    pub(super) fn reading(&self) -> Reading<'_> {
        Reading {
            view: self.view,
            draft: &self.draft,
        }
    }

    fn has_holders(&self) -> Result<bool> {
        if let Some(known) = self.has_holders.get() {
            return Ok(known);
        }
        let has_holders = self.reading().may_have_attribute(HOLDER)?;
        self.has_holders.set(Some(has_holders));
        Ok(has_holders)
    }

    fn scan_all(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let view = &self.view;
        match scan.relation {
            Stored::Current | Stored::Value | Stored::Conflict | Stored::Winner => {
                view.scan_registers(scan, emit)
            }
            Stored::Element => view.scan_family(Type::Set, scan, emit),
            Stored::Counter => view.scan_family(Type::Counter, scan, emit),
            Stored::Item => view.scan_family(Type::List, scan, emit),
            Stored::Text => view.scan_family(Type::Text, scan, emit),
            Stored::Child => self.scan_tree(scan, emit),
            Stored::Fact | Stored::Link | Stored::Written => view.scan_facts(scan, emit),
            Stored::Ghost => view.scan_ghosts(scan, emit),
            Stored::Commit | Stored::Parent | Stored::Epoch => view.scan_commits(scan, emit),
            Stored::Member => view.scan_members(emit),
        }
    }
}

/// Whether a relation shows the state of entities, and so nothing of one that has been removed.
pub(super) fn hides_removed(relation: Stored) -> bool {
    relation.is_shortcut() && !matches!(relation, Stored::Winner | Stored::Child)
}

impl Source for Relations<'_> {
    fn scan(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let may_be_nested = match scan.keys[Stored::ENTITY] {
            Some(entity) => entity.content().is_some_and(is_nested),
            None => true,
        };
        if !may_be_nested || !hides_removed(scan.relation) {
            return self.scan_all(scan, emit);
        }
        self.scan_all(scan, &mut |tuple| {
            if let Some(entity) = tuple[Stored::ENTITY].content()
                && is_nested(entity)
                && self.has_holders()?
                && self.reading().is_removed(entity)?
            {
                return Ok(());
            }
            emit(tuple)
        })
    }

    fn estimate(&self, scan: &Scan<'_>, bound: u8) -> Result<f64> {
        self.view.estimate_rows(scan, bound)
    }
}
