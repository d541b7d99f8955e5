//! Add-wins sets: see `set.dl`.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Meaning, Type};
use pomodb_core::model::parts::{hash, pack};
use pomodb_core::model::{Value, ValueRef};

use super::{Editor, Place, Reading, tag};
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
    pub fn add(&mut self, place: Place<'_>, element: ValueRef<'_>) -> Result<()> {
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

    pub fn remove(&mut self, place: Place<'_>, element: ValueRef<'_>) -> Result<()> {
        element.check()?;
        self.claim(place, Type::Set, |_| false)?;
        self.draft.retract(self.view, key(place, element)).map(drop)
    }
}
