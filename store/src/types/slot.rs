//! What all types share: finding which one a slot holds, claiming it for one, and emptying it.

use pomodb_core::crdt::layout::{self, Type};
use pomodb_core::model::{Digest, Value, ValueRef};
use pomodb_core::{ErrorKind, Result, limits};

use super::counter::Lane;
use super::{Editor, Place, Reading, random_nonce};
use crate::index::keys;

/// A register's value that an edit has taken as the start of a counter or a text.
pub struct Converted {
    pub value: Value,
    /// When it was written.
    pub time: i64,
    /// The name that a released peer gives the start when it converts the same write. `None` if the
    /// value hid a counter or text of a concurrent edit, since such a peer then converts nothing.
    pub released_tag: Option<String>,
}

impl Reading<'_> {
    /// Whether a slot holds something of this type.
    pub fn holds(self, place: Place<'_>, of: Type) -> Result<bool> {
        Ok(match of {
            Type::Set => !self.elements(place, None)?.is_empty(),
            Type::Counter => self.lanes(place)?.iter().any(Lane::is_open),
            Type::List | Type::Text => {
                self.is_declared(place, of)?
                    || self.with_sequence(place, of, |sequence| !sequence.is_empty())?
            }
        })
    }

    /// The types that have ever been used in a slot, in the order in which `get` prefers them.
    pub(super) fn types(self, place: Place<'_>) -> Result<Vec<Type>> {
        let prefix = keys::attribute_prefix(place.entity, &layout::family_prefix(place.attribute));
        Ok(self
            .families(prefix)?
            .into_iter()
            .map(|(_, of)| of)
            .collect())
    }

    /// The first type that a slot holds.
    pub fn shown_type(self, place: Place<'_>) -> Result<Option<Type>> {
        for of in self.types(place)? {
            if self.holds(place, of)? {
                return Ok(Some(of));
            }
        }
        Ok(None)
    }
}

impl Editor<'_> {
    /// Makes sure that a slot can be edited as `of`: it holds that type already, or nothing.
    ///
    /// A register that can be the start of that type is retracted and returned: an integer for a
    /// counter, and a string for a text. It is what the slot shows, so it takes the place of any
    /// counter or text that it hides.
    pub(super) fn claim(&mut self, place: Place<'_>, of: Type) -> Result<Option<Converted>> {
        if self.draft.claimed.contains(&place.family(of)) {
            return Ok(None);
        }
        self.check_family(place, of)?;
        let reading = self.reading();
        let register = reading.register(place)?;
        let mut occupant = register.as_ref().map(|_| "single value");
        for used in reading.types(place)? {
            if used != of && reading.holds(place, used)? {
                occupant = Some(used.name());
            }
        }

        // After a merge a slot can hold several types, and each of them can still be edited.
        let holds_it = occupant.is_some() && reading.holds(place, of)?;
        let converted = match (register.filter(|value| can_start(of, value)), occupant) {
            (Some(value), _) => Some(self.convert(place, value, holds_it)?),
            (None, Some(occupant)) if !holds_it => {
                return Err(ErrorKind::DataType.error(format!(
                    "{} of {} holds a {occupant}, and not a {}; unset it first",
                    place.attribute.to_value(),
                    ValueRef::entity(place.entity).to_value(),
                    of.name()
                )));
            }
            _ => None,
        };
        self.draft.claimed.insert(place.family(of));
        self.draft.families.insert(place.attribute.to_value(), true);
        Ok(converted)
    }

    fn convert(&mut self, place: Place<'_>, value: Value, hides_one: bool) -> Result<Converted> {
        let key = place.key();
        let time = match self.view.winning_rank(&key)? {
            Some((time, _)) if !self.draft.has_written(&key) => time,
            _ => self.host.now(),
        };
        let released_tag = if hides_one {
            None
        } else {
            Some(self.draft.heads_hash(self.view, &key)?)
        };
        self.retract(key)?;
        Ok(Converted {
            value,
            time,
            released_tag,
        })
    }

    /// Gives a slot a single value, in place of whatever it holds.
    pub fn set(&mut self, entity: &[u8], attribute: Value, value: Value) -> Result<()> {
        self.set_with_nonce(entity, attribute, value, None)
    }

    /// [`set`](Self::set), which with a nonce is a write apart from equal ones without it.
    pub fn set_with_nonce(
        &mut self,
        entity: &[u8],
        attribute: Value,
        value: Value,
        nonce: Option<Digest>,
    ) -> Result<()> {
        let place = Place::new(entity, &attribute);
        let value = self.fit(place, value)?;
        let is_counter = self.is_counter_column(place)?;
        let nonce = if value.as_i64().is_some() && self.has_open_start(place)? {
            // A released peer that sets the same number ends any concurrent start. Its write must
            // then differ from this one, or its own start would be closed in advance too.
            Some(random_nonce(self.host)?)
        } else {
            // A starting value is kept apart by its time.
            nonce.filter(|_| !is_counter)
        };
        self.clear_families(place, 0)?;
        let may_have_had_object =
            self.draft
                .set_with_nonce(self.view, entity, attribute.clone(), value, nonce)?;
        if may_have_had_object {
            self.remove_object(place, 0)?;
        }
        // A single value would hide concurrent increments, so it becomes a counter at once.
        if is_counter {
            self.increment(place, 0)?;
        }
        Ok(())
    }

    /// Empties a slot, whatever it holds. `depth` counts the documents around it.
    pub fn clear(&mut self, place: Place<'_>, depth: usize) -> Result<()> {
        self.clear_families(place, depth)?;
        let may_have_had_object = self.draft.retract(self.view, place.key())?;
        if may_have_had_object {
            self.remove_object(place, depth)?;
        }
        Ok(())
    }

    fn clear_families(&mut self, place: Place<'_>, depth: usize) -> Result<()> {
        if !self.draft.may_have_families(self.view, place.attribute)? {
            return Ok(());
        }
        for of in Type::ALL {
            self.draft.claimed.remove(&place.family(of));
        }
        for of in self.reading().types(place)? {
            match of {
                Type::Set => self.retract(place.family(of))?,
                Type::Counter => self.reset(place)?,
                Type::List | Type::Text => self.clear_sequence(place, of, depth)?,
            }
        }
        Ok(())
    }

    /// Empties every slot of an entity, and of the entities nested in it, and takes it and what is
    /// below it out of the tree.
    pub fn delete(&mut self, entity: &[u8], depth: usize) -> Result<()> {
        // Only a peer's facts can nest deeper, and readers stop here too.
        if depth > limits::NESTING {
            return Ok(());
        }
        for attribute in self.reading().attributes(entity)?.keys() {
            self.clear(Place::new(entity, attribute), depth)?;
        }
        self.remove_if_node(entity)
    }
}

fn can_start(of: Type, value: &Value) -> bool {
    matches!(
        (of, value),
        (Type::Counter, Value::Integer(_)) | (Type::Text, Value::String(_))
    )
}
