//! Reading slots of any type, and entities as nested documents.
//!
//! An object inside a document is an entity of its own, whose name follows from where it is. Its
//! slot holds that name as a string. A string that names any other entity is only a string, so a
//! document is always a tree.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::crdt::layout::{FamilyAttribute, Meaning, NESTED_PREFIX, Type, nested_object};
use pomodb_core::model::{Document, Fact, RESERVED_PREFIX, Value, ValueRef};
use pomodb_core::{Result, limits};

use super::list::{Item, Nested, items_of};
use super::{Place, Reading};
use crate::index::keys::SlotKeyDecoder;
use crate::index::{Index, Slot, keys};
use crate::storage::runs::KeyRange;

/// What a slot may hold.
#[derive(Default)]
pub struct Candidates {
    register: Option<Value>,
    /// The types that have been used there. Each may be empty by now.
    types: Vec<Type>,
}

impl Reading<'_> {
    /// The winning value of a register.
    pub fn register(self, place: Place<'_>) -> Result<Option<Value>> {
        self.draft.value(self.view, place.entity, place.attribute)
    }

    /// Visits the attribute and the current values, winner first, of each register in a range. The
    /// draft's come first, and not in order with the others.
    pub fn slots(
        self,
        range: KeyRange,
        mut visit: impl FnMut(ValueRef<'_>, &[ValueRef<'_>]),
    ) -> Result<()> {
        let mut names = SlotKeyDecoder::default();
        for key in self.draft.keys_in(&range) {
            let (entity, attribute) = names.read(key)?;
            let value = self.register(Place { entity, attribute })?;
            visit(attribute, value.as_ref().map(ValueRef::from).as_slice());
        }
        self.view.slots(range, |key, slot: Slot<'_>| {
            if !self.draft.has_written(key) {
                let (_, attribute) = names.read(key)?;
                visit(attribute, &slot.values()?);
            }
            Ok(())
        })
    }

    /// Visits what the current facts of some family's registers say.
    pub(super) fn meanings(self, prefix: Vec<u8>, mut visit: impl FnMut(Meaning)) -> Result<()> {
        self.slots(KeyRange::prefix(prefix), |attribute, values| {
            let Some(member) = FamilyAttribute::parse(attribute) else {
                return;
            };
            for meaning in values.iter().filter_map(|value| member.meaning(*value)) {
                visit(meaning);
            }
        })
    }

    /// The attribute and type of each family whose keys start with `prefix`. It seeks from one
    /// family to the next, so a large one costs no more than a small one.
    pub fn families(self, prefix: Vec<u8>) -> Result<BTreeSet<(Value, Type)>> {
        let mut found = BTreeSet::new();
        let mut names = SlotKeyDecoder::default();
        let mut rest = KeyRange::prefix(prefix);
        while let Some(key) = self.first_key(&rest)? {
            let (entity, attribute) = names.read(&key)?;
            let next = match FamilyAttribute::parse(attribute) {
                Some(member) => {
                    let family = Place::new(entity, &member.attribute).family(member.of);
                    found.insert((member.attribute, member.of));
                    KeyRange::after(&family)
                }
                None => KeyRange::after(&key),
            };
            let Some(next) = next else { break };
            rest.start = next;
        }
        Ok(found)
    }

    /// The first key in a range that is stored, drafted, or due to an increment in the draft.
    fn first_key(self, range: &KeyRange) -> Result<Option<Vec<u8>>> {
        let mut slots = self.view.scan(Index::Slots, range.clone())?;
        let stored = slots.next()?.map(|(key, _)| key);
        let drafted = self.draft.keys_in(range).next().map(Vec::as_slice);
        let mut increments = self.draft.increments.range(range.start.clone()..);
        let incremented = increments.next().map(|(key, _)| key.as_slice());
        let first = [stored, drafted, incremented].into_iter().flatten().min();
        Ok(first
            .filter(|key| !range.ends_before(key))
            .map(<[u8]>::to_vec))
    }

    /// Every attribute of an entity that may hold something.
    pub fn attributes(self, entity: &[u8]) -> Result<BTreeMap<Value, Candidates>> {
        let mut attributes: BTreeMap<Value, Candidates> = BTreeMap::new();
        let mut note_register = |attribute: ValueRef<'_>, values: &[ValueRef<'_>]| {
            if let Some(winner) = values.first() {
                attributes.entry(attribute.to_value()).or_default().register =
                    Some(winner.to_value());
            }
        };
        // The families lie among the registers, under the reserved prefix. They can be huge, so the
        // registers are read around them.
        let reserved = keys::attribute_prefix(entity, RESERVED_PREFIX);
        for range in KeyRange::prefix(keys::entity(entity)).around(reserved.clone()) {
            self.slots(range, &mut note_register)?;
        }
        for (attribute, of) in self.families(reserved)? {
            if !Fact::is_reserved((&attribute).into()) {
                attributes.entry(attribute).or_default().types.push(of);
            }
        }
        Ok(attributes)
    }

    /// An entity's members. `depth` counts the lists and objects around it.
    pub fn object(self, entity: &[u8], depth: usize) -> Result<BTreeMap<Value, Document>> {
        let mut members = BTreeMap::new();
        for (attribute, candidates) in self.attributes(entity)? {
            let place = Place::new(entity, &attribute);
            if let Some(member) = self.shown(place, candidates, depth + 1)? {
                members.insert(attribute, member);
            }
        }
        Ok(members)
    }

    /// What a slot holds.
    pub fn content(self, place: Place<'_>) -> Result<Option<Document>> {
        if Fact::is_reserved(place.attribute) || self.is_removed(place.entity)? {
            return Ok(None);
        }
        let register = self.register(place)?;
        // A register hides the families, so they need not be looked for.
        let types = if register.is_some() {
            Vec::new()
        } else {
            self.types(place)?
        };
        self.shown(place, Candidates { register, types }, 1)
    }

    /// A slot's single value: that of its register, its text or its counter.
    pub fn value(self, place: Place<'_>) -> Result<Option<Value>> {
        let register = self.register(place)?;
        if Fact::is_reserved(place.attribute) || self.is_removed(place.entity)? {
            return Ok(None);
        }
        if register.is_some() {
            return Ok(register);
        }
        let has_no_families = self.draft.families.get(&place.attribute.to_value()) == Some(&false);
        if has_no_families {
            return Ok(None);
        }
        Ok(match self.shown_type(place)? {
            Some(Type::Text) => self.text(place)?.map(Value::from),
            Some(Type::Counter) => self.total(place)?,
            _ => None,
        })
    }

    /// The register, or else the first family that holds anything.
    fn shown(
        self,
        place: Place<'_>,
        candidates: Candidates,
        depth: usize,
    ) -> Result<Option<Document>> {
        if let Some(value) = candidates.register {
            if names_own_object(place, &value)
                && depth < limits::NESTING
                && let Some(object) = value.as_bytes()
            {
                return Ok(Some(Document::Object(self.object(object, depth)?)));
            }
            return Ok(Some(Document::Value(value)));
        }
        for of in candidates.types {
            if let Some(content) = self.family_content(place, of, depth)? {
                return Ok(Some(content));
            }
        }
        Ok(None)
    }

    fn family_content(self, place: Place<'_>, of: Type, depth: usize) -> Result<Option<Document>> {
        Ok(match of {
            Type::List => {
                let items = self.list(&self.items(place)?, depth)?;
                if items.is_empty() && !self.is_declared(place, of)? {
                    return Ok(None);
                }
                Some(Document::List(items))
            }
            Type::Set => {
                let elements = self.elements(place, None)?;
                if elements.is_empty() {
                    return Ok(None);
                }
                Some(Document::List(
                    elements.into_iter().map(Document::Value).collect(),
                ))
            }
            Type::Text => self.text(place)?.map(Document::from),
            Type::Counter => self.total(place)?.map(Document::from),
        })
    }

    /// A list's items, with all that is nested in them.
    pub(super) fn list(self, items: &[Item], depth: usize) -> Result<Vec<Document>> {
        items
            .iter()
            .map(|item| self.item(item, depth + 1))
            .collect()
    }

    fn item(self, item: &Item, depth: usize) -> Result<Document> {
        if let Some(value) = self.unboxed(item)? {
            return Ok(Document::Value(value));
        }
        Ok(match item.nested() {
            Some((entity, Nested::List)) if depth < limits::NESTING => {
                Document::List(self.list(&self.items(items_of(entity))?, depth)?)
            }
            Some((entity, Nested::Object)) if depth < limits::NESTING => {
                Document::Object(self.object(entity, depth)?)
            }
            _ => item.value.clone().map_or(Document::Null, Document::Value),
        })
    }
}

/// Whether a register's value names the object nested in that very slot.
pub(super) fn names_own_object(place: Place<'_>, value: &Value) -> bool {
    // The prefix spares nearly every string the making of that name.
    value.as_str().is_some_and(|name| {
        name.starts_with(NESTED_PREFIX) && name == nested_object(place.entity, place.attribute)
    })
}
