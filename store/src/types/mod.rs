//! Sets, counters, lists, text, trees and documents: reading them, and the edits that write their facts.
//! `docs/crdts.md` says how each merges.

mod counter;
mod document;
mod draft;
mod list;
pub mod modules;
mod put;
pub mod sequence;
mod set;
pub mod tables;
mod text;
mod tree;

pub use counter::Increment;
use data_encoding::BASE64URL_NOPAD;
pub use draft::Draft;
use pomodb_core::crdt::layout;
use pomodb_core::crdt::layout::Type;
use pomodb_core::error::quote;
use pomodb_core::model::{DeviceId, Fact, RESERVED_PREFIX, Value, ValueRef};
use pomodb_core::{ErrorKind, Result};
pub use put::normalized;
pub use sequence::OpenSequence;

use crate::host::random;
use crate::index::{View, keys};

/// An entity and an attribute, as an application names them.
#[derive(Clone, Copy, Debug)]
pub struct Place<'a> {
    pub entity: &'a [u8],
    pub attribute: ValueRef<'a>,
}

impl<'a> Place<'a> {
    pub fn new(entity: &'a [u8], attribute: &'a Value) -> Place<'a> {
        Place {
            entity,
            attribute: attribute.into(),
        }
    }

    /// The key of the register.
    pub fn key(self) -> Vec<u8> {
        keys::slot(self.entity, self.attribute)
    }

    /// What the keys of all the slots of one type here start with.
    pub fn family(self, of: Type) -> Vec<u8> {
        keys::attribute_prefix(self.entity, &of.prefix(self.attribute))
    }
}

/// Reads a view with a draft's edits on top. A snapshot reads with an empty draft.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub view: View<'a>,
    pub draft: &'a Draft,
}

pub struct Editor<'a> {
    pub view: View<'a>,
    pub draft: &'a mut Draft,
    pub device: DeviceId,
}

/// An attribute that applications may write.
pub fn writable(attribute: impl Into<Value>) -> Result<Value> {
    let attribute = attribute.into();
    Fact::check_attribute((&attribute).into())?;
    if Fact::is_reserved((&attribute).into()) {
        let name = quote(attribute.as_str().unwrap_or_default());
        return Err(ErrorKind::Reserved.error(format!(
            "attributes that start with {RESERVED_PREFIX:?} are PomoDB's own, so {name} cannot be written"
        )));
    }
    Ok(attribute)
}

/// What makes an edit distinct from the same edit on another device, or on a copy of this one.
fn tag() -> Result<String> {
    Ok(BASE64URL_NOPAD.encode(&*random::<9>()?))
}

impl Reading<'_> {
    /// Whether a slot holds something of this type.
    pub fn holds(self, place: Place<'_>, of: Type) -> Result<bool> {
        Ok(match of {
            Type::Set => !self.elements(place, None)?.is_empty(),
            Type::Counter => self.lanes(place)?.iter().any(|lane| lane.is_open()),
            Type::List | Type::Text => {
                self.is_declared(place, of)?
                    || self.with_sequence(place, of, |sequence| !sequence.is_empty())?
            }
        })
    }

    /// The types that have ever been used in a slot, in the order in which `get` prefers them.
    fn types(self, place: Place<'_>) -> Result<Vec<Type>> {
        let used = self.families(keys::attribute_prefix(
            place.entity,
            &layout::family_prefix(place.attribute),
        ))?;
        Ok(used.into_iter().map(|(_, of)| of).collect())
    }

    /// The first type that a slot holds.
    pub fn shown_type(self, place: Place<'_>) -> Result<Option<Type>> {
        self.types(place)?
            .into_iter()
            .find_map(|of| {
                self.holds(place, of)
                    .map(|holds| holds.then_some(of))
                    .transpose()
            })
            .transpose()
    }
}

impl Editor<'_> {
    pub fn reading(&self) -> Reading<'_> {
        Reading {
            view: self.view,
            draft: self.draft,
        }
    }

    /// Makes sure that a slot can be edited as `of`: it holds that type already, or nothing.
    ///
    /// A register whose value is `convertible` is retracted. Its value is returned, with a tag that is
    /// the same on every device that converts the same write.
    fn claim(
        &mut self,
        place: Place<'_>,
        of: Type,
        convertible: fn(&Value) -> bool,
    ) -> Result<Option<(Value, String)>> {
        if self.draft.claimed.contains(&place.family(of)) {
            return Ok(None);
        }
        self.check_family(place, of)?;
        let reading = self.reading();
        let register = reading.register(place)?;
        let mut other = register.as_ref().map(|_| "single value");
        for used in reading.types(place)?.into_iter().filter(|used| *used != of) {
            other = if reading.holds(place, used)? {
                Some(used.name())
            } else {
                other
            };
        }
        let mut converted = None;
        if let Some(other) = other
            && !reading.holds(place, of)?
        {
            let Some(value) = register.filter(convertible) else {
                let (attribute, entity, wanted) = (
                    place.attribute.to_value(),
                    ValueRef::entity(place.entity).to_value(),
                    of.name(),
                );
                return Err(ErrorKind::DataType.error(format!(
                    "{attribute} of {entity} holds a {other}, and not a {wanted}; unset it first"
                )));
            };
            converted = Some((value, self.draft.heads_hash(self.view, &place.key())?));
            self.draft.retract(self.view, place.key())?;
        }
        self.draft.claimed.insert(place.family(of));
        self.draft.families.insert(place.attribute.to_value(), true);
        Ok(converted)
    }

    /// Gives a slot a single value, in place of whatever it holds.
    pub fn set(&mut self, entity: &[u8], attribute: Value, value: Value) -> Result<()> {
        let place = Place::new(entity, &attribute);
        let value = self.fit(place, value)?;
        self.clear_families(place, 0)?;
        if self
            .draft
            .set(self.view, entity, attribute.clone(), value)?
        {
            self.delete(layout::nested_object(entity, place.attribute).as_bytes(), 1)?;
        }
        // A single value would hide concurrent increments. Devices that set the same number convert it alike.
        if self.is_counter_column(place)? {
            self.increment(place, 0)
        } else {
            Ok(())
        }
    }

    /// Empties a slot, whatever it holds. `depth` counts the documents around it.
    pub fn clear(&mut self, place: Place<'_>, depth: usize) -> Result<()> {
        self.clear_families(place, depth)?;
        if self.draft.retract(self.view, place.key())? {
            self.delete(
                layout::nested_object(place.entity, place.attribute).as_bytes(),
                depth + 1,
            )
        } else {
            Ok(())
        }
    }

    fn clear_families(&mut self, place: Place<'_>, depth: usize) -> Result<()> {
        if !self.draft.may_have_families(self.view, place.attribute)? {
            return Ok(());
        }
        Type::ALL
            .into_iter()
            .for_each(|of| _ = self.draft.claimed.remove(&place.family(of)));
        for of in self.reading().types(place)? {
            match of {
                Type::Set => self.draft.retract(self.view, place.family(of)).map(drop)?,
                Type::Counter => self.reset(place)?,
                Type::List | Type::Text => self.clear_sequence(place, of, depth)?,
            }
        }
        Ok(())
    }

    /// Empties every slot of an entity, and of the entities nested in it.
    pub fn delete(&mut self, entity: &[u8], depth: usize) -> Result<()> {
        if depth > pomodb_core::limits::NESTING {
            return Ok(());
        }
        self.reading()
            .attributes(entity)?
            .keys()
            .try_for_each(|attribute| self.clear(Place::new(entity, attribute), depth))?;
        self.draft
            .retract(
                self.view,
                keys::slot(entity, ValueRef::String(layout::PARENT)),
            )
            .map(drop)
    }
}
