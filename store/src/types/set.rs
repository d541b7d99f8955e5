//! Add-wins sets: see `set.dl`.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Meaning, Type};
use pomodb_core::model::parts::{hash, pack};
use pomodb_core::model::{Value, ValueRef};

use super::{Editor, Place, Reading, tag};
use crate::Transaction;
use crate::index::keys;

fn register(place: Place<'_>, element: ValueRef<'_>) -> Value {
    Type::Set.attribute(place.attribute, &[ValueRef::String(&hash(&[element]))])
}

fn key(place: Place<'_>, element: ValueRef<'_>) -> Vec<u8> {
    keys::slot(place.entity, (&register(place, element)).into())
}

impl Reading<'_> {
    /// A set's elements in order, or `only` one of them if it is there.
    pub fn elements(self, place: Place<'_>, only: Option<ValueRef<'_>>) -> Result<Vec<Value>> {
        let prefix = only.map_or_else(|| place.family(Type::Set), |element| key(place, element));
        let mut elements = Vec::new();
        self.meanings(prefix, |meaning| {
            if let Meaning::Element(element) = meaning {
                elements.push(element);
            }
        })?;
        elements.sort_unstable();
        elements.dedup();
        Ok(elements)
    }
}

impl Editor<'_> {
    pub(super) fn add(&mut self, place: Place<'_>, element: ValueRef<'_>) -> Result<()> {
        element.check()?;
        self.claim(place, Type::Set, |_| false)?;
        let addition = pack(&[element, ValueRef::String(&tag()?)]);
        self.draft
            .set(
                self.view,
                place.entity,
                register(place, element),
                addition.into(),
            )
            .map(drop)
    }

    pub(super) fn remove(&mut self, place: Place<'_>, element: ValueRef<'_>) -> Result<()> {
        element.check()?;
        self.claim(place, Type::Set, |_| false)?;
        self.draft.retract(self.view, key(place, element)).map(drop)
    }
}

impl Transaction<'_> {
    /// Adds an element to a set. It stays there unless a device that has seen this addition removes it.
    pub fn add(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        element: impl Into<Value>,
    ) -> Result<()> {
        self.edit_slot(entity, attribute, |editor, place| {
            editor.add(place, (&element.into()).into())
        })
    }

    /// Removes an element from a set. A concurrent addition wins.
    pub fn remove(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        element: impl Into<Value>,
    ) -> Result<()> {
        self.edit_slot(entity, attribute, |editor, place| {
            editor.remove(place, (&element.into()).into())
        })
    }
}
