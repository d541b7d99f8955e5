//! An entity's attributes, read together.

use pomodb_core::Result;
use pomodb_core::model::{Fact, Value, ValueRef, from_fields, json};
use serde::de::DeserializeOwned;

use crate::Snapshot;
use crate::index::Slots;
use crate::index::keys::{self, Names};
use crate::tree::Span;

/// An entity with the winning value of each of its attributes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entity {
    id: Value,
    attributes: Vec<(Value, Value)>,
}

impl Entity {
    /// The entity's name: a string if it is valid UTF-8, and bytes otherwise.
    pub fn id(&self) -> &Value {
        &self.id
    }

    /// The value of one attribute.
    pub fn get(&self, attribute: impl Into<Value>) -> Option<&Value> {
        let attribute = attribute.into();
        self.iter().find(|(other, _)| **other == attribute).map(|(_, value)| value)
    }

    /// Each attribute and its value, sorted by the attribute's type and then the attribute.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&Value, &Value)> {
        self.attributes.iter().map(|(attribute, value)| (attribute, value))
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
        let names: Vec<_> = self.iter().map(|(attribute, _)| json::attribute_key(attribute)).collect();
        from_fields(
            &names.iter().zip(self.iter()).map(|(name, (_, value))| (&**name, value)).collect::<Vec<_>>(),
        )
    }
}

impl Snapshot {
    /// The entity with this name, if any of its attributes has a value.
    pub fn entity(&self, entity: impl AsRef<[u8]>) -> Result<Option<Entity>> {
        self.entities_in(keys::entity(entity.as_ref()))?.next().transpose()
    }

    /// The entities whose names start with `prefix`, in the order of their bytes.
    pub fn entities<P: AsRef<[u8]>>(
        &self,
        prefix: P,
    ) -> Result<impl Iterator<Item = Result<Entity>> + use<'_, P>> {
        self.entities_in(keys::entity_prefix(prefix.as_ref()))
    }

    fn entities_in(&self, prefix: Vec<u8>) -> Result<impl Iterator<Item = Result<Entity>> + use<'_>> {
        let mut reader = Some(EntityReader {
            slots: Slots::new(self.view(), Span::prefix(prefix))?,
            names: Names::default(),
            open: None,
        });
        Ok(std::iter::from_fn(move || reader.as_mut()?.next().inspect_err(|_| reader = None).transpose()))
    }
}

struct EntityReader<'a> {
    slots: Slots<'a>,
    names: Names,
    /// The entity whose slots are being read.
    open: Option<Entity>,
}

impl EntityReader<'_> {
    fn next(&mut self) -> Result<Option<Entity>> {
        while let Some((key, slot)) = self.slots.next()? {
            let (entity, attribute) = self.names.read(key)?;
            let Some(value) = slot.winner()?.filter(|_| !Fact::is_reserved(attribute)) else { continue };
            let finished = self.open.take_if(|open| open.id.as_bytes() != Some(entity));
            let open = self.open.get_or_insert_with(|| Entity {
                id: ValueRef::entity(entity).to_value(),
                attributes: Vec::new(),
            });
            open.attributes.push((attribute.to_value(), value.to_value()));
            if finished.is_some() {
                return Ok(finished);
            }
        }
        Ok(self.open.take())
    }
}
