//! What tables, views and modules have in common: each is the reserved registers of one entity. So
//! a live query can tell that any of them has changed without knowing what it means.

use std::collections::BTreeSet;

use pomodb_core::Result;
use pomodb_core::model::{RESERVED_PREFIX, Value};
use pomodb_core::schema::SCHEMA_PREFIX;

use super::{Reading, modules};
use crate::index::keys::SlotKeyDecoder;
use crate::index::{Cut, Index, View, keys};
use crate::storage::runs::KeyRange;

/// Beyond this many facts, it is cheaper to read the definitions again than to look at each fact.
const MOST_SEARCHED_FACTS: usize = 4096;

/// Attributes, each with its winning value.
pub type Registers = Vec<(Value, Value)>;

/// The definitions that some commits may have changed.
pub enum Redefined {
    /// Those with these entities.
    Only(BTreeSet<Vec<u8>>),
    Any,
}

impl Redefined {
    pub fn includes(&self, entity: &[u8]) -> bool {
        match self {
            Redefined::Only(entities) => entities.contains(entity),
            Redefined::Any => true,
        }
    }
}

impl Reading<'_> {
    /// The registers of a table's, view's or module's entity. One that is not defined has none.
    pub fn defining_registers(self, entity: &[u8]) -> Result<Registers> {
        let mut registers = Vec::new();
        let reserved = keys::attribute_prefix(entity, RESERVED_PREFIX);
        self.slots(KeyRange::prefix(reserved), |attribute, values| {
            if let Some(winner) = values.first() {
                registers.push((attribute.to_value(), winner.to_value()));
            }
        })?;
        Ok(registers)
    }
}

impl View<'_> {
    /// The definitions that were written to after the first `since` commits. The view's own cut, if
    /// any, must be a prefix.
    pub fn redefined(&self, since: u64) -> Result<Redefined> {
        let mut entities = BTreeSet::new();
        let end = self.cut.map_or(self.space.commits, Cut::end);
        if since >= end {
            return Ok(Redefined::Only(entities));
        }
        let reserved = keys::entity_prefix(RESERVED_PREFIX.as_bytes());
        let mut names = SlotKeyDecoder::default();
        let mut places = self.scan(Index::Places, keys::numbers(since, end))?;
        for _ in 0..=MOST_SEARCHED_FACTS {
            let Some((_, place)) = places.next()? else {
                return Ok(Redefined::Only(entities));
            };
            // An ordinary write is passed over without decoding anything.
            if !place.starts_with(&reserved) {
                continue;
            }
            let (entity, _) = names.read(keys::split_slot(place)?.slot)?;
            if is_definition(entity) {
                entities.insert(entity.to_vec());
            }
        }
        Ok(Redefined::Any)
    }
}

fn is_definition(entity: &[u8]) -> bool {
    [SCHEMA_PREFIX, modules::ENTITY_PREFIX]
        .iter()
        .any(|prefix| entity.starts_with(prefix.as_bytes()))
}
