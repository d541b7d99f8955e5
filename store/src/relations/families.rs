//! The relations of sets, counters, lists and text: `element`, `counter`, `item` and `text`.
//!
//! A scan finds the entities and attributes that may have such a family, and the layer `types`
//! reads each. So a list or text is read whole, whichever of its tuples are wanted.

use std::collections::BTreeSet;

use pomodb_core::Result;
use pomodb_core::crdt::layout::Type;
use pomodb_core::engine::algebra::{Emit, Scan};
use pomodb_core::model::{RESERVED_PREFIX, Value, ValueRef};
use pomodb_core::program::Stored;

use super::columns::ITEM_VALUE;
use crate::index::families::family_prefix;
use crate::index::{Index, View, keys};
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;
use crate::types::{Draft, Place, Reading, is_packable};

pub fn relation_of(of: Type) -> Stored {
    match of {
        Type::List => Stored::Item,
        Type::Text => Stored::Text,
        Type::Set => Stored::Element,
        Type::Counter => Stored::Counter,
    }
}

/// The column with a member of a set or a list, by which the families index finds entities.
pub fn member_column(of: Type) -> Option<usize> {
    match of {
        Type::Set => Some(Stored::VALUE),
        Type::List => Some(ITEM_VALUE),
        Type::Text | Type::Counter => None,
    }
}

impl View<'_> {
    pub(super) fn scan_family(&self, of: Type, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let member = member_column(of).and_then(|column| scan.keys[column]);
        // The index has the name of a box, and not the value in it.
        let member = member.filter(|member| is_packable(*member));
        let attribute = scan.keys[Stored::ATTRIBUTE];
        let Some(entity) = scan.keys[Stored::ENTITY] else {
            return self.scan_families_index(of, attribute, member, emit);
        };
        let Some(entity) = entity.content() else {
            return Ok(());
        };
        if let Some(attribute) = attribute {
            return self.emit_family(Place { entity, attribute }, of, member, emit);
        }

        let reading = Reading {
            view: *self,
            draft: &Draft::default(),
        };
        let families = reading.families(keys::attribute_prefix(entity, RESERVED_PREFIX))?;
        for (attribute, its_type) in &families {
            if *its_type == of {
                let attribute = attribute.into();
                self.emit_family(Place { entity, attribute }, of, member, emit)?;
            }
        }
        Ok(())
    }

    /// Emits the families of any entity, under `attribute` or else under each. With a `member`,
    /// those that never held it are left out.
    fn scan_families_index(
        &self,
        of: Type,
        attribute: Option<ValueRef<'_>>,
        member: Option<ValueRef<'_>>,
        emit: Emit<'_>,
    ) -> Result<()> {
        let attributes = match attribute {
            Some(attribute) => BTreeSet::from([attribute.to_value()]),
            None => self.family_attributes()?,
        };
        let mut scratch = Vec::new();
        for attribute in &attributes {
            let attribute = ValueRef::from(attribute);
            let prefix = family_prefix(&keys::attribute(attribute), of, member);
            let mut entities = self.scan(Index::Families, KeyRange::prefix(prefix.clone()))?;
            while let Some((key, _)) = entities.next()? {
                let entity = Reader(&key[prefix.len()..]).ordered_bytes(&mut scratch)?;
                self.emit_family(Place { entity, attribute }, of, member, emit)?;
            }
        }
        Ok(())
    }

    /// Every attribute under which some entity has had a family.
    fn family_attributes(&self) -> Result<BTreeSet<Value>> {
        let mut attributes = BTreeSet::new();
        let mut scratch = Vec::new();
        for encoded in self.first_values(Index::Families)? {
            attributes.insert(Reader(&encoded).ordered_value(&mut scratch)?.to_value());
        }
        Ok(attributes)
    }

    /// Emits the tuples of one family: for a set, perhaps `only` one element's.
    pub(super) fn emit_family(
        &self,
        place: Place<'_>,
        of: Type,
        only: Option<ValueRef<'_>>,
        emit: Emit<'_>,
    ) -> Result<()> {
        let reading = Reading {
            view: *self,
            draft: &Draft::default(),
        };
        let entity = ValueRef::entity(place.entity);
        let attribute = place.attribute;
        match of {
            Type::Set => {
                for element in &reading.elements(place, only)? {
                    emit(&[entity, attribute, element.into()])?;
                }
            }
            Type::Counter => {
                if let Some(total) = reading.total(place)? {
                    emit(&[entity, attribute, (&total).into()])?;
                }
            }
            Type::Text => {
                if let Some(text) = reading.text(place)? {
                    emit(&[entity, attribute, ValueRef::String(&text)])?;
                }
            }
            Type::List => {
                for (index, item) in (0..).zip(reading.items(place)?) {
                    // A null has no tuple, but takes up its index.
                    if let Some(value) = &reading.unboxed(&item)?.or(item.value) {
                        emit(&[entity, attribute, ValueRef::Integer(index), value.into()])?;
                    }
                }
            }
        }
        Ok(())
    }
}
