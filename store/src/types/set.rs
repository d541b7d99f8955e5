//! Add-wins sets: see `set.dl`.
//!
//! Each element has a register, named by its hash. An addition writes it with a random tag, and a
//! removal retracts what it has seen there, so a concurrent addition stays.

use pomodb_core::crdt::layout::{Meaning, Type};
use pomodb_core::model::parts::{hash, pack};
use pomodb_core::model::{Value, ValueRef};
use pomodb_core::{ErrorKind, Result};

use super::list::is_packable;
use super::{Editor, Place, Reading, random_tag};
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
        let prefix = match only {
            Some(element) => key(place, element),
            None => place.family(Type::Set),
        };
        let mut elements = Vec::new();
        self.meanings(prefix, |meaning| {
            if let Meaning::Element(element) = meaning {
                elements.push(element);
            }
        })?;
        // Concurrent additions give an element more than once.
        elements.sort_unstable();
        elements.dedup();
        Ok(elements)
    }
}

impl Editor<'_> {
    pub fn add(&mut self, place: Place<'_>, element: ValueRef<'_>) -> Result<()> {
        element.check()?;
        if !is_packable(element) {
            return Err(ErrorKind::ValueLimit.error(
                "an element of a set may take 4 MiB as JSON, and this one takes more; use a list",
            ));
        }
        self.claim(place, Type::Set)?;
        let addition = pack(&[element, ValueRef::String(&random_tag(self.host)?)]);
        self.write(place.entity, register(place, element), addition.into())
    }

    pub fn remove(&mut self, place: Place<'_>, element: ValueRef<'_>) -> Result<()> {
        element.check()?;
        self.claim(place, Type::Set)?;
        self.retract(key(place, element))
    }
}
