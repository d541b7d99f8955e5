//! An entity's attributes, read together, and the references to and from it.

use std::collections::BTreeMap;

use pomodb_core::Result;
use pomodb_core::crdt::layout::{NESTED_PREFIX, is_family};
use pomodb_core::model::{Document, Fact, Value, ValueRef};
use serde::de::DeserializeOwned;

use super::query::Query;
use super::snapshot::Snapshot;
use crate::index::keys::Names;
use crate::index::{Slots, keys};
use crate::storage::runs::KeyRange;

/// An entity with all that it holds. A set is a sorted list, a counter an integer, and a text a string.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entity {
    id: Value,
    document: Document,
}

impl Entity {
    fn new(id: &[u8], members: BTreeMap<Value, Document>) -> Option<Entity> {
        (!members.is_empty()).then(|| Entity {
            id: ValueRef::entity(id).to_value(),
            document: Document::Object(members),
        })
    }

    /// The entity's name: a string if it is valid UTF-8, and bytes otherwise. [`Value::as_bytes`] gives either
    /// in the form that reads and writes take.
    pub fn id(&self) -> &Value {
        &self.id
    }

    /// The entity as one object.
    pub fn document(&self) -> &Document {
        &self.document
    }

    /// What one attribute holds.
    pub fn get(&self, attribute: impl Into<Value>) -> Option<&Document> {
        self.document.get(attribute)
    }

    /// Each attribute and what it holds, in the attributes' order.
    pub fn iter(&self) -> impl Iterator<Item = (&Value, &Document)> {
        (if let Document::Object(members) = &self.document {
            Some(members)
        } else {
            None
        })
        .into_iter()
        .flatten()
    }

    /// Fills a struct or a map from the attributes.
    ///
    /// ```
    /// #[derive(serde::Deserialize)]
    /// struct Lamp { on: bool, room: Option<String> }
    ///
    /// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
    /// space.transact(|tx| tx.set("lamp", "on", true))?;
    /// let lamp: Lamp = space.snapshot()?.entity("lamp")?.unwrap().deserialize()?;
    /// assert!(lamp.on && lamp.room.is_none());
    /// # Ok::<(), pomodb::Error>(())
    /// ```
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T> {
        self.document.deserialize()
    }
}

/// A value, element or list item that names an entity.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reference {
    /// The entity that holds it.
    pub entity: Value,
    /// The attribute that it is under.
    pub attribute: Value,
    /// The entity that it names.
    pub target: Value,
}

impl Snapshot {
    /// The entity with this name, if it holds anything.
    pub fn entity(&self, entity: impl AsRef<[u8]>) -> Result<Option<Entity>> {
        Ok(Entity::new(
            entity.as_ref(),
            self.reading(|reading| reading.object(entity.as_ref(), 0))?,
        ))
    }

    /// The entities whose names start with `prefix`, in the order of their bytes. The parts of a
    /// document are inside their entity, and not listed by themselves.
    pub fn entities<P: AsRef<[u8]>>(
        &self,
        prefix: P,
    ) -> Result<impl Iterator<Item = Result<Entity>> + use<'_, P>> {
        let span = KeyRange::prefix(keys::entity_prefix(prefix.as_ref()));
        let mut reader = Some(EntityReader {
            snapshot: self,
            end: span.end.clone(),
            slots: Slots::new(self.view(), span)?,
            open: None,
        });
        Ok(std::iter::from_fn(move || {
            reader
                .as_mut()?
                .next()
                .inspect_err(|_| reader = None)
                .transpose()
        }))
    }

    /// The references that an entity holds.
    pub fn references_from(&self, entity: impl AsRef<[u8]>) -> Result<Vec<Reference>> {
        self.references(
            "Entity := $name, sys::reference(entity: $name, attribute: Attribute, target: Target)",
            entity.as_ref(),
        )
    }

    /// The references to an entity.
    pub fn references_to(&self, entity: impl AsRef<[u8]>) -> Result<Vec<Reference>> {
        self.references("form(name: _Name), sys::reference(entity: Entity, attribute: Attribute, target: _Name), Target := $name", entity.as_ref())
    }

    fn references(&self, body: &str, entity: &[u8]) -> Result<Vec<Reference>> {
        let query = Query::new(format!(
            "form(name: $name). form(name: bytes($name)). ?- {body}."
        ));
        let rows = self.query(query.param("name", ValueRef::entity(entity).to_value()))?;
        Ok(rows
            .deserialize()?
            .into_iter()
            .map(|(entity, attribute, target)| Reference {
                entity,
                attribute,
                target,
            })
            .collect())
    }
}

/// Entities that hold only single values are read straight off one scan.
struct EntityReader<'a> {
    snapshot: &'a Snapshot,
    slots: Slots<'a>,
    end: Option<Vec<u8>>,
    /// The entity whose slots are being read, and whether it has more than single values.
    open: Option<(Vec<u8>, BTreeMap<Value, Document>, bool)>,
}

impl EntityReader<'_> {
    fn next(&mut self) -> Result<Option<Entity>> {
        let mut names = Names::default();
        loop {
            let Some((key, slot)) = self.slots.next()? else {
                return self.open.take().map_or(Ok(None), |open| self.finish(open));
            };
            let (entity, attribute) = names.read(key)?;
            let finished = self.open.take_if(|(open, ..)| open != entity);
            let value = slot.winner()?.filter(|_| !Fact::is_reserved(attribute));
            let is_rich = is_family(attribute)
                || matches!(value, Some(ValueRef::String(name)) if name.starts_with(NESTED_PREFIX));
            let passed = if entity.starts_with(NESTED_PREFIX.as_bytes()) {
                Some(keys::entity_prefix(NESTED_PREFIX.as_bytes()))
            } else {
                let open = self
                    .open
                    .get_or_insert_with(|| (entity.to_vec(), BTreeMap::new(), false));
                open.1
                    .extend(value.map(|value| (attribute.to_value(), value.to_value().into())));
                open.2 |= is_rich;
                is_rich.then(|| keys::entity(entity))
            };
            if let Some(start) = passed.and_then(|passed| KeyRange::after(&passed)) {
                self.slots = Slots::new(
                    self.snapshot.view(),
                    KeyRange {
                        start,
                        end: self.end.clone(),
                    },
                )?;
            }
            if let Some(entity) = finished.map_or(Ok(None), |open| self.finish(open))? {
                return Ok(Some(entity));
            }
        }
    }

    fn finish(
        &self,
        (id, members, is_rich): (Vec<u8>, BTreeMap<Value, Document>, bool),
    ) -> Result<Option<Entity>> {
        if is_rich {
            self.snapshot.entity(id)
        } else {
            Ok(Entity::new(&id, members))
        }
    }
}
