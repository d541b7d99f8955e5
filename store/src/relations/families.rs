//! The relations of sets, counters, lists and text, answered from the indexes.

use std::collections::BTreeSet;

use pomodb_core::Result;
use pomodb_core::crdt::layout::Type;
use pomodb_core::engine::algebra::{Emit, Scan};
use pomodb_core::model::{RESERVED_PREFIX, Value, ValueRef};
use pomodb_core::program::Stored;

use crate::index::families::stem;
use crate::index::{Index, View, keys};
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;
use crate::types::{Draft, Place, Reading};

pub fn relation_of(of: Type) -> Stored {
    [Stored::Item, Stored::Text, Stored::Element, Stored::Counter][of as usize]
}

impl View<'_> {
    /// Emits the tuples of one slot: for a set, perhaps `only` one element's.
    pub fn emit_family(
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
        let (entity, attribute) = (ValueRef::entity(place.entity), place.attribute);
        match of {
            Type::Set => reading
                .elements(place, only)?
                .iter()
                .try_for_each(|element| emit(&[entity, attribute, element.into()])),
            Type::Counter => reading.total(place)?.map_or(Ok(()), |total| {
                emit(&[entity, attribute, ValueRef::Integer(total)])
            }),
            Type::Text => reading.text(place)?.map_or(Ok(()), |text| {
                ValueRef::String(&text)
                    .check()
                    .and_then(|()| emit(&[entity, attribute, ValueRef::String(&text)]))
            }),
            Type::List => (0..)
                .zip(reading.items(place)?)
                .try_for_each(|(index, item)| {
                    item.value.map_or(Ok(()), |value| {
                        emit(&[entity, attribute, ValueRef::Integer(index), (&value).into()])
                    })
                }),
        }
    }

    pub fn scan_family(&self, of: Type, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let value = match of {
            Type::Set => scan.keys[2],
            Type::List => scan.keys[3],
            Type::Text | Type::Counter => None,
        };
        let mut visit = |entity: &[u8], attribute: ValueRef<'_>| {
            self.emit_family(Place { entity, attribute }, of, value, emit)
        };
        match (
            scan.keys[Stored::ENTITY].map(ValueRef::content),
            scan.keys[Stored::ATTRIBUTE],
        ) {
            (Some(None), _) => Ok(()),
            (Some(Some(entity)), Some(attribute)) => visit(entity, attribute),
            (Some(Some(entity)), None) => {
                let families = Reading {
                    view: *self,
                    draft: &Draft::default(),
                }
                .families(keys::attribute_prefix(entity, RESERVED_PREFIX))?;
                families
                    .iter()
                    .filter(|(_, other)| *other == of)
                    .try_for_each(|(attribute, _)| visit(entity, attribute.into()))
            }
            (None, attribute) => {
                let mut scratch = Vec::new();
                for attribute in attribute.map_or_else(
                    || self.family_attributes(),
                    |attribute| Ok([attribute.to_value()].into()),
                )? {
                    let stem = stem(&keys::attribute((&attribute).into()), of, value);
                    let mut entities =
                        self.scan(Index::Families, KeyRange::prefix(stem.clone()))?;
                    while let Some((key, _)) = entities.next()? {
                        visit(
                            Reader(&key[stem.len()..]).ordered_bytes(&mut scratch)?,
                            (&attribute).into(),
                        )?;
                    }
                }
                Ok(())
            }
        }
    }

    fn family_attributes(&self) -> Result<BTreeSet<Value>> {
        let mut scratch = Vec::new();
        self.first_values(Index::Families)?
            .iter()
            .map(|attribute| Ok(Reader(attribute).ordered_value(&mut scratch)?.to_value()))
            .collect()
    }

    /// Sets and lists are taken to have a handful of members.
    pub fn estimate_family(
        &self,
        of: Type,
        scan: &Scan<'_>,
        known: &dyn Fn(usize) -> bool,
    ) -> Result<f64> {
        let has_members = matches!(of, Type::Set | Type::List);
        let members = if has_members && !known(if of == Type::Set { 2 } else { 3 }) {
            8.0
        } else {
            1.0
        };
        let slots = match scan.keys[Stored::ATTRIBUTE] {
            _ if known(Stored::ENTITY) => 1,
            _ if has_members && members == 1.0 => 5,
            Some(attribute) => self.count(
                Index::Families,
                &KeyRange::prefix(stem(&keys::attribute(attribute), of, None)),
            )?,
            None => self.space.indexes[Index::Families].len(),
        };
        Ok(slots as f64 * members)
    }
}
