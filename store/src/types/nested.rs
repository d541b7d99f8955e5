//! Whether a nested entity is still part of its document: see `nested.dl`.
//!
//! Say that one device removes the task `T` from a list, while another ticks it and gives it an
//! address, the object `N`:
//!
//! ```text
//! the first device            the second                    after a sync
//! T  done         retracted   T  done         true          T has a field, and is removed
//! T  pomo/holder  false       T  address      N
//!                             N  town         "Leer"        N has one, and is removed with T
//!                             N  pomo/holder  [T,address]
//! ```
//!
//! An object under an attribute is not removed so: an edit inside it names it again, and it stays.

use std::collections::BTreeSet;

use pomodb_core::crdt::layout::{HOLDER, NESTED_PREFIX, Type, nested_object};
use pomodb_core::model::parts::{pack, unpack};
use pomodb_core::model::{Digest, Value, ValueRef};
use pomodb_core::{Result, limits};

use super::{Editor, Place, Reading, random_nonce};
use crate::index::families::family_prefix;
use crate::index::keys::SlotKeyDecoder;
use crate::index::{Index, keys};
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;

pub fn is_nested(entity: &[u8]) -> bool {
    entity.starts_with(NESTED_PREFIX.as_bytes())
}

fn holder_of(entity: &[u8]) -> Place<'_> {
    Place {
        entity,
        attribute: ValueRef::String(HOLDER),
    }
}

/// What a nested entity is directly inside.
struct Owner {
    entity: Vec<u8>,
    /// The attribute of an object. `None` for a list item.
    attribute: Option<Value>,
}

impl Owner {
    fn parse(holder: &Value) -> Option<Owner> {
        let (entity, attribute) = match &unpack(holder.into())?[..] {
            [entity] => (entity.as_bytes()?.to_vec(), None),
            [entity, attribute] => (entity.as_bytes()?.to_vec(), Some(attribute.clone())),
            _ => return None,
        };
        Some(Owner { entity, attribute })
    }
}

impl Reading<'_> {
    /// Whether an entity was nested in a document, and has been removed from it.
    pub fn is_removed(self, entity: &[u8]) -> Result<bool> {
        if !is_nested(entity) {
            return Ok(false);
        }
        let mut entity = entity.to_vec();
        for _ in 0..=limits::NESTING {
            let owner = match self.register(holder_of(&entity))? {
                Some(Value::Boolean(false)) => return Ok(true),
                holder => holder.as_ref().and_then(Owner::parse),
            };
            let Some(owner) = owner else { break };
            if let Some(attribute) = &owner.attribute {
                let held = self.register(Place::new(&owner.entity, attribute))?;
                if held.as_ref().and_then(Value::as_str).map(str::as_bytes) != Some(&entity) {
                    return Ok(true);
                }
            }
            if !is_nested(&owner.entity) {
                break;
            }
            entity = owner.entity;
        }
        Ok(false)
    }

    /// These nested entities, and all that may be removed because one of them is.
    pub fn with_dependents(self, mut waiting: Vec<Vec<u8>>) -> Result<BTreeSet<Vec<u8>>> {
        let attribute = keys::attribute(ValueRef::String(HOLDER));
        let mut found = BTreeSet::new();
        while let Some(entity) = waiting.pop() {
            let packed = pack(&[ValueRef::entity(&entity)]);
            if !found.insert(entity) {
                continue;
            }
            // The holders of its items and of its objects both start with the unclosed array.
            let start = ValueRef::String(&packed[..packed.len() - 1]);
            let mut prefix = keys::attribute_value(&attribute, start);
            // That key ends in a byte which ends the string.
            prefix.pop();
            self.holders(prefix, |inner| {
                waiting.push(inner.to_vec());
                Ok(true)
            })?;
        }
        Ok(found)
    }

    /// What a nested entity is inside. Its name is a hash of that, so unless its holder is written
    /// down, each attribute is searched for the name.
    fn owner(self, entity: &[u8]) -> Result<Option<Owner>> {
        if let Some(holder) = self.register(holder_of(entity))? {
            return Ok(Owner::parse(&holder));
        }
        let name = ValueRef::entity(entity);
        let mut scratch = Vec::new();
        for attribute in self.view.first_values(Index::Families)? {
            let prefix = family_prefix(&attribute, Type::List, Some(name));
            let range = KeyRange::prefix(prefix.clone());
            if let Some((key, _)) = self.view.scan(Index::Families, range)?.next()? {
                let list = Reader(&key[prefix.len()..]).ordered_bytes(&mut scratch)?;
                return Ok(Some(Owner {
                    entity: list.to_vec(),
                    attribute: None,
                }));
            }
        }
        let mut names = SlotKeyDecoder::default();
        for attribute in self.view.first_values(Index::Values)? {
            let range = KeyRange::prefix(keys::attribute_value(&attribute, name));
            let mut slots = self.view.scan(Index::Values, range)?;
            while let Some((key, _)) = slots.next()? {
                let slot = keys::split_value(key)?.slot();
                let (owner, attribute) = names.read(&slot)?;
                // Any other slot only refers to it.
                if nested_object(owner, attribute).as_bytes() == entity {
                    return Ok(Some(Owner {
                        entity: owner.to_vec(),
                        attribute: Some(attribute.to_value()),
                    }));
                }
            }
        }
        Ok(None)
    }
}

impl Editor<'_> {
    /// Notes that `nested` is being made inside `owner`: as the object under `attribute`, or else
    /// as a list item.
    pub(super) fn note_nested(
        &mut self,
        nested: &[u8],
        owner: &[u8],
        attribute: Option<ValueRef<'_>>,
    ) -> Result<()> {
        // Whoever sees an owner that is made here also sees all that is made in it.
        if !is_nested(owner) || self.draft.new_nested.contains(owner) {
            self.draft.new_nested.insert(nested.to_vec());
            return Ok(());
        }
        self.set_holder(nested, packed_owner(owner, attribute))
    }

    /// Empties the object that was nested in a slot. `depth` counts the documents around the slot.
    pub(super) fn remove_object(&mut self, place: Place<'_>, depth: usize) -> Result<()> {
        let object = nested_object(place.entity, place.attribute);
        self.delete(object.as_bytes(), depth + 1)?;
        self.draft.kept_nested.remove(object.as_bytes());
        let holder = packed_owner(place.entity, Some(place.attribute));
        self.set_holder(object.as_bytes(), holder)
    }

    /// Empties the entity of a list item, for good. `depth` counts the documents around the list.
    pub(super) fn remove_nested_item(&mut self, entity: &[u8], depth: usize) -> Result<()> {
        self.delete(entity, depth + 1)?;
        self.set_holder(entity, false.into())
    }

    fn set_holder(&mut self, entity: &[u8], holder: Value) -> Result<()> {
        if self.reading().register(holder_of(entity))?.as_ref() == Some(&holder) {
            return Ok(());
        }
        self.write(entity, HOLDER.into(), holder)
    }

    /// Names the object nested in a slot, which makes it outlive a concurrent removal.
    pub(super) fn name_object(&mut self, place: Place<'_>, nonce: Option<Digest>) -> Result<()> {
        let name = nested_object(place.entity, place.attribute).into();
        let attribute = place.attribute.to_value();
        self.draft
            .set_with_nonce(self.view, place.entity, attribute, name, nonce)?;
        Ok(())
    }

    /// Names each object around an entity that has been edited under its own name, as `put` does.
    pub fn keep_objects_around(&mut self, entity: &[u8]) -> Result<()> {
        let mut entity = entity.to_vec();
        while is_nested(&entity)
            && self.draft.kept_nested.insert(entity.clone())
            && let Some(owner) = self.reading().owner(&entity)?
        {
            if let Some(attribute) = &owner.attribute {
                let place = Place::new(&owner.entity, attribute);
                let reading = self.reading();
                let is_displaced = match reading.register(place)? {
                    Some(held) => held.as_bytes() != Some(&entity),
                    None => reading.shown_type(place)?.is_some(),
                };
                if is_displaced {
                    break;
                }
                self.name_object(place, Some(random_nonce(self.host)?))?;
            }
            entity = owner.entity;
        }
        Ok(())
    }
}

fn packed_owner(owner: &[u8], attribute: Option<ValueRef<'_>>) -> Value {
    let parts: Vec<_> = [ValueRef::entity(owner)]
        .into_iter()
        .chain(attribute)
        .collect();
    pack(&parts).into()
}
