//! An entity's attributes, read together.
//!
//! Slots are sorted by entity, so listing entities takes one scan, and an entity that holds only
//! single values is read straight off it. One with a set, counter, list, text or nested object may
//! have any number of slots, here and under other names. The scan jumps past such an entity, which
//! is then read by itself.

use std::collections::BTreeMap;

use pomodb_core::Result;
use pomodb_core::crdt::layout::{NESTED_PREFIX, is_family};
use pomodb_core::model::{Document, Fact, Value, ValueRef};
use serde::de::DeserializeOwned;

use crate::index::keys::SlotKeyDecoder;
use crate::index::{Slots, View, keys};
use crate::storage::runs::KeyRange;
use crate::types::{Draft, Reading};

/// An entity with all that it holds. A set is a sorted list, a counter an integer, and a text a
/// string.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entity {
    id: Value,
    document: Document,
}

impl Entity {
    /// An entity that holds nothing does not exist.
    fn new(id: &[u8], members: BTreeMap<Value, Document>) -> Option<Entity> {
        if members.is_empty() {
            return None;
        }
        Some(Entity {
            id: ValueRef::entity(id).to_value(),
            document: Document::Object(members),
        })
    }

    /// The entity's name: a string if it is valid UTF-8, and bytes otherwise. [`Value::as_bytes`]
    /// gives either in the form that reads and writes take.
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
        self.document.members()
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

pub fn read_entity(view: View<'_>, name: &[u8]) -> Result<Option<Entity>> {
    let reading = Reading {
        view,
        draft: &Draft::default(),
    };
    if reading.is_removed(name)? {
        return Ok(None);
    }
    Ok(Entity::new(name, reading.object(name, 0)?))
}

/// The entities whose names start with `prefix`. The iterator ends after an error.
pub fn scan_entities<'a>(
    view: View<'a>,
    prefix: &[u8],
) -> Result<impl Iterator<Item = Result<Entity>> + use<'a>> {
    let range = KeyRange::prefix(keys::entity_prefix(prefix));
    let mut scan = Some(EntityScan {
        view,
        end: range.end.clone(),
        slots: Slots::new(view, range)?,
        current: None,
    });
    Ok(std::iter::from_fn(move || {
        let next = scan.as_mut()?.next();
        if next.is_err() {
            scan = None;
        }
        next.transpose()
    }))
}

struct EntityScan<'a> {
    view: View<'a>,
    slots: Slots<'a>,
    /// Where the scan ends, for starting it again after a jump.
    end: Option<Vec<u8>>,
    /// The entity whose slots are being read.
    current: Option<PartialEntity>,
}

struct PartialEntity {
    name: Vec<u8>,
    members: BTreeMap<Value, Document>,
    /// Whether it has more than single values, so that `members` is of no use.
    is_structured: bool,
}

impl EntityScan<'_> {
    fn next(&mut self) -> Result<Option<Entity>> {
        let mut names = SlotKeyDecoder::default();
        while let Some((key, slot)) = self.slots.next()? {
            let (entity, attribute) = names.read(key)?;
            // An entity is known to be complete only when the next one's first slot comes.
            let complete = self.current.take_if(|current| current.name != entity);
            let value = slot.winner()?;
            if entity.starts_with(NESTED_PREFIX.as_bytes()) {
                // These are the parts of documents, which are read with their owners.
                self.jump_past(&keys::entity_prefix(NESTED_PREFIX.as_bytes()))?;
            } else {
                let current = self
                    .current
                    .get_or_insert_with(|| PartialEntity::new(entity));
                current.add(attribute, value);
                if current.is_structured {
                    let its_slots = keys::entity(entity);
                    self.jump_past(&its_slots)?;
                }
            }
            if let Some(complete) = complete
                && let Some(entity) = complete.finish(self.view)?
            {
                return Ok(Some(entity));
            }
        }
        match self.current.take() {
            Some(last) => last.finish(self.view),
            None => Ok(None),
        }
    }

    /// Goes on after the last key that starts with `prefix`.
    fn jump_past(&mut self, prefix: &[u8]) -> Result<()> {
        if let Some(start) = KeyRange::after(prefix) {
            let end = self.end.clone();
            self.slots = Slots::new(self.view, KeyRange { start, end })?;
        }
        Ok(())
    }
}

impl PartialEntity {
    fn new(name: &[u8]) -> PartialEntity {
        PartialEntity {
            name: name.to_vec(),
            members: BTreeMap::new(),
            is_structured: false,
        }
    }

    /// Takes in one slot, with its winning value if it has any.
    fn add(&mut self, attribute: ValueRef<'_>, value: Option<ValueRef<'_>>) {
        if Fact::is_reserved(attribute) {
            self.is_structured |= is_family(attribute);
        } else if let Some(value) = value {
            self.is_structured |=
                matches!(value, ValueRef::String(name) if name.starts_with(NESTED_PREFIX));
            self.members
                .insert(attribute.to_value(), value.to_value().into());
        }
    }

    fn finish(self, view: View<'_>) -> Result<Option<Entity>> {
        if self.is_structured {
            read_entity(view, &self.name)
        } else {
            Ok(Entity::new(&self.name, self.members))
        }
    }
}
