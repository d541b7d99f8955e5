//! Reading slots of any type, and entities as nested documents.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::crdt::layout::{ITEMS, Meaning, Member, NESTED_PREFIX, Type, nested_object};
use pomodb_core::model::{Document, Fact, RESERVED_PREFIX, Value, ValueRef};
use pomodb_core::{Result, limits};

use super::list::Item;
use super::{Place, Reading};
use crate::index::keys::Names;
use crate::index::{Index, Slot, keys};
use crate::storage::runs::KeyRange;

/// By attribute: its register's value, and the types that have been used there.
type Attributes = BTreeMap<Value, (Option<Value>, Vec<Type>)>;

impl Reading<'_> {
    /// The winning value of a register.
    pub fn register(self, place: Place<'_>) -> Result<Option<Value>> {
        self.draft.value(self.view, place.entity, place.attribute)
    }

    /// Visits the attribute and the current values, winner first, of each slot in a span.
    pub fn slots(
        self,
        span: KeyRange,
        mut visit: impl FnMut(ValueRef<'_>, &[ValueRef<'_>]),
    ) -> Result<()> {
        let mut names = Names::default();
        for key in self.draft.keys_in(&span) {
            let (entity, attribute) = names.read(key)?;
            visit(
                attribute,
                self.register(Place { entity, attribute })?
                    .as_ref()
                    .map(ValueRef::from)
                    .as_slice(),
            );
        }
        self.view.slots(span, |key, slot: Slot<'_>| {
            if !self.draft.has_written(key) {
                visit(names.read(key)?.1, &slot.values()?);
            }
            Ok(())
        })
    }

    /// Visits what the current facts of some family's slots say.
    pub(super) fn meanings(self, prefix: Vec<u8>, mut visit: impl FnMut(Meaning)) -> Result<()> {
        self.slots(KeyRange::prefix(prefix), |attribute, values| {
            let Some(member) = Member::parse(attribute) else {
                return;
            };
            values
                .iter()
                .filter_map(|value| member.meaning(*value))
                .for_each(&mut visit);
        })
    }

    /// The attribute and type of each family whose keys start with `prefix`. It seeks from one family
    /// to the next, and reads none.
    pub fn families(self, prefix: Vec<u8>) -> Result<BTreeSet<(Value, Type)>> {
        let (mut found, mut names, mut rest) = (
            BTreeSet::new(),
            Names::default(),
            Some(KeyRange::prefix(prefix)),
        );
        while let Some(span) = rest.take() {
            let stored = self
                .view
                .scan(Index::Slots, span.clone())?
                .next()?
                .map(|(key, _)| key.to_vec());
            let drafted = self.draft.keys_in(&span).next().into_iter().chain(
                self.draft
                    .increments
                    .range(span.start.clone()..)
                    .next()
                    .map(|(key, _)| key),
            );
            let Some(key) = drafted
                .cloned()
                .chain(stored)
                .min()
                .filter(|key| !span.ends_before(key))
            else {
                break;
            };
            let (entity, attribute) = names.read(&key)?;
            let member = Member::parse(attribute);
            let passed = member.as_ref().map_or(key.clone(), |member| {
                Place::new(entity, &member.attribute).family(member.of)
            });
            found.extend(member.map(|member| (member.attribute, member.of)));
            rest = KeyRange::after(&passed).map(|start| KeyRange {
                start,
                end: span.end,
            });
        }
        Ok(found)
    }

    /// Every attribute of an entity that may hold something.
    pub fn attributes(self, entity: &[u8]) -> Result<Attributes> {
        let mut attributes: Attributes = BTreeMap::new();
        let (all, reserved) = (
            KeyRange::prefix(keys::entity(entity)),
            KeyRange::prefix(keys::attribute_prefix(entity, RESERVED_PREFIX)),
        );
        let after = reserved.end.map(|start| KeyRange {
            start,
            end: all.end,
        });
        for span in [KeyRange {
            start: all.start,
            end: Some(reserved.start.clone()),
        }]
        .into_iter()
        .chain(after)
        {
            self.slots(span, |attribute, values| {
                attributes.extend(
                    values
                        .first()
                        .map(|value| (attribute.to_value(), (Some(value.to_value()), Vec::new()))),
                )
            })?;
        }
        for (attribute, of) in self
            .families(reserved.start)?
            .into_iter()
            .filter(|(attribute, _)| !Fact::is_reserved(attribute.into()))
        {
            attributes.entry(attribute).or_default().1.push(of);
        }
        Ok(attributes)
    }

    /// An entity's members. `depth` counts the lists and objects around it.
    pub fn object(self, entity: &[u8], depth: usize) -> Result<BTreeMap<Value, Document>> {
        let mut members = BTreeMap::new();
        for (attribute, (register, types)) in self.attributes(entity)? {
            let member = self.shown(Place::new(entity, &attribute), register, types, depth + 1)?;
            members.extend(member.map(|member| (attribute, member)));
        }
        Ok(members)
    }

    /// What a slot holds.
    pub fn content(self, place: Place<'_>) -> Result<Option<Document>> {
        if Fact::is_reserved(place.attribute) {
            return Ok(None);
        }
        let register = self.register(place)?;
        let types = if register.is_some() {
            Vec::new()
        } else {
            self.types(place)?
        };
        self.shown(place, register, types, 1)
    }

    /// A slot's single value: that of its register, its text or its counter.
    pub fn value(self, place: Place<'_>) -> Result<Option<Value>> {
        match self.register(place)? {
            _ if Fact::is_reserved(place.attribute) => Ok(None),
            Some(value) => Ok(Some(value)),
            None if self.draft.families.get(&place.attribute.to_value()) == Some(&false) => {
                Ok(None)
            }
            None => match self.shown_type(place)? {
                Some(Type::Text) => Ok(self.text(place)?.map(Value::from)),
                Some(Type::Counter) => Ok(self.total(place)?.map(Value::from)),
                _ => Ok(None),
            },
        }
    }

    fn shown(
        self,
        place: Place<'_>,
        register: Option<Value>,
        types: Vec<Type>,
        depth: usize,
    ) -> Result<Option<Document>> {
        if let Some(value) = register {
            let nested = value
                .as_bytes()
                .filter(|_| is_link(place, &value) && depth < limits::NESTING);
            return Ok(Some(
                nested
                    .map(|entity| self.object(entity, depth))
                    .transpose()?
                    .map_or(Document::Value(value), Document::Object),
            ));
        }
        let shown = |of: Type| -> Result<Option<Document>> {
            Ok(match of {
                Type::List => {
                    let items = self.list(&self.items(place)?, depth)?;
                    (!items.is_empty() || self.is_declared(place, of)?)
                        .then_some(Document::List(items))
                }
                Type::Text => self.text(place)?.map(Document::from),
                Type::Set => Some(self.elements(place, None)?)
                    .filter(|all| !all.is_empty())
                    .map(|all| Document::List(all.into_iter().map(Document::Value).collect())),
                Type::Counter => self.total(place)?.map(Document::from),
            })
        };
        types
            .into_iter()
            .find_map(|of| shown(of).transpose())
            .transpose()
    }

    pub(super) fn list(self, items: &[Item], depth: usize) -> Result<Vec<Document>> {
        let document = |item: &Item| match item.nested().filter(|_| depth + 1 < limits::NESTING) {
            Some((entity, true)) => self
                .list(
                    &self.items(Place {
                        entity,
                        attribute: ValueRef::String(ITEMS),
                    })?,
                    depth + 1,
                )
                .map(Document::List),
            Some((entity, false)) => self.object(entity, depth + 1).map(Document::Object),
            None => Ok(item.value.clone().map_or(Document::Null, Document::Value)),
        };
        items.iter().map(document).collect()
    }
}

/// Whether a register's value names the object nested in that very slot.
pub(super) fn is_link(place: Place<'_>, value: &Value) -> bool {
    value.as_str().is_some_and(|name| {
        name.starts_with(NESTED_PREFIX) && name == nested_object(place.entity, place.attribute)
    })
}
