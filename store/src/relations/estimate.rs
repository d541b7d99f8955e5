//! How many tuples a scan will give, for the planner.
//!
//! Ranges of an index are counted exactly, in two seeks for each run, so there are no statistics to
//! collect or to go stale. That serves the constants in a query. For a column that is *bound*, by a
//! join, to values that are not known yet, the estimate is an average or a guess. A view of the
//! past uses today's counts.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{PARENT, Type};
use pomodb_core::engine::algebra::Scan;
use pomodb_core::model::ValueRef;
use pomodb_core::program::Stored;

use super::columns::{
    CHILD_NODE, CHILD_PARENT, COMMIT_ID, EPOCH_COMMIT, EPOCH_NUMBER, LINK_CHILD, LINK_PARENT,
    PARENT_COMMIT, PARENT_PARENT, WRITTEN_COMMIT, WRITTEN_FACT,
};
use super::families::member_column;
use super::values::{attribute_ranges, table_slots};
use crate::index::families::family_prefix;
use crate::index::{Index, View, keys};
use crate::storage::runs::KeyRange;

// Guesses, for what the indexes cannot count.
/// The rows of a lookup that finds one or none.
const MAYBE_ONE: f64 = 0.5;
/// The parents, or the children, of a fact or a commit. Most have one.
const NEIGHBOURS: f64 = 1.2;
/// The slots with a given value, under any attribute.
const SLOTS_PER_VALUE: f64 = 5.0;
/// The members of a set or a list, or the children of a node, and the sets or lists with a given
/// member.
const MEMBERS_PER_FAMILY: f64 = 8.0;
const FAMILIES_PER_MEMBER: u64 = 5;

/// How many entries are read to see how often an attribute's values repeat.
const SAMPLE_ENTRIES: usize = 32;

/// The columns that will have a value when a scan runs: its constants, and the bound ones.
#[derive(Clone, Copy)]
struct Known<'a> {
    scan: &'a Scan<'a>,
    /// One bit for each column.
    bound: u8,
}

impl Known<'_> {
    fn has(self, column: usize) -> bool {
        self.bound & (1 << column) != 0 || self.scan.keys[column].is_some()
    }
}

impl View<'_> {
    pub(super) fn estimate_rows(&self, scan: &Scan<'_>, bound: u8) -> Result<f64> {
        let known = Known { scan, bound };
        let commits = self.space.commits as f64;
        Ok(match scan.relation {
            Stored::Element => self.estimate_family(Type::Set, scan, known)?,
            Stored::Counter => self.estimate_family(Type::Counter, scan, known)?,
            Stored::Item => self.estimate_family(Type::List, scan, known)?,
            Stored::Text => self.estimate_family(Type::Text, scan, known)?,

            Stored::Fact | Stored::Current | Stored::Winner if known.has(Stored::FACT) => 1.0,
            Stored::Fact => {
                let facts_per_slot = self.size(Index::Digests) / self.size(Index::Slots).max(1.0);
                self.estimate_slots(scan, known)? * facts_per_slot.max(1.0)
            }
            Stored::Current | Stored::Value | Stored::Winner => self.estimate_slots(scan, known)?,
            Stored::Conflict if known.has(Stored::ENTITY) => MAYBE_ONE,
            Stored::Conflict => self.size(Index::Conflicts),

            Stored::Link if known.has(LINK_CHILD) || known.has(LINK_PARENT) => NEIGHBOURS,
            Stored::Link => self.size(Index::Causes),
            Stored::Written if known.has(WRITTEN_FACT) => 1.0,
            Stored::Written if known.has(WRITTEN_COMMIT) => self.size(Index::Places) / commits,
            Stored::Written => self.size(Index::Places),
            Stored::Ghost if known.has(Stored::FACT) => MAYBE_ONE,
            Stored::Ghost => self.size(Index::Dependents),

            Stored::Child if known.has(CHILD_NODE) => 1.0,
            Stored::Child if known.has(CHILD_PARENT) => MEMBERS_PER_FAMILY,
            Stored::Child => {
                let moves = KeyRange::prefix(keys::attribute(ValueRef::String(PARENT)));
                self.count(Index::Values, &moves)? as f64
            }

            Stored::Member => self.space.roster.members(None).len() as f64,
            Stored::Commit if known.has(COMMIT_ID) => 1.0,
            Stored::Parent if known.has(PARENT_COMMIT) || known.has(PARENT_PARENT) => NEIGHBOURS,
            Stored::Epoch if known.has(EPOCH_NUMBER) || known.has(EPOCH_COMMIT) => 1.0,
            Stored::Commit | Stored::Parent | Stored::Epoch => commits,
        })
    }

    /// The number of keys in an index.
    fn size(&self, index: Index) -> f64 {
        self.space.indexes[index].len() as f64
    }

    /// How many slots match a scan by entity, attribute and value.
    fn estimate_slots(&self, scan: &Scan<'_>, known: Known<'_>) -> Result<f64> {
        match scan.keys[Stored::ATTRIBUTE] {
            Some(attribute) if scan.keys[Stored::ENTITY].is_none() => {
                self.estimate_from_values(keys::attribute(attribute), scan, known)
            }
            _ => self.estimate_from_slots(scan, known),
        }
    }

    /// For a scan whose entity is a constant, or whose attribute is not.
    fn estimate_from_slots(&self, scan: &Scan<'_>, known: Known<'_>) -> Result<f64> {
        let all = self.size(Index::Slots);
        // The filters of the slots index have one group for each entity.
        let entities = self.space.indexes[Index::Slots].groups().max(1) as f64;
        let slots_per_entity = (all / entities).max(1.0);

        if known.has(Stored::ENTITY) {
            if known.has(Stored::ATTRIBUTE) {
                return Ok(1.0);
            }
            let Some(entity) = scan.keys[Stored::ENTITY].and_then(ValueRef::content) else {
                return Ok(slots_per_entity);
            };
            let slots = KeyRange::prefix(keys::entity(entity));
            return Ok(self.count(Index::Slots, &slots)? as f64);
        }
        Ok(if known.has(Stored::VALUE) {
            SLOTS_PER_VALUE.min(all)
        } else if known.has(Stored::ATTRIBUTE) {
            // As if every entity had it.
            all / slots_per_entity
        } else {
            all
        })
    }

    /// For a scan of one encoded `attribute`, whose entity is not a constant.
    fn estimate_from_values(
        &self,
        attribute: Vec<u8>,
        scan: &Scan<'_>,
        known: Known<'_>,
    ) -> Result<f64> {
        let value = scan.keys[Stored::VALUE];
        let value_is_bound = known.has(Stored::VALUE) && value.is_none();
        let mut matching = self.count_values(&attribute_ranges(&attribute, scan))? as f64;

        if known.has(Stored::ENTITY) {
            // That is a single slot, so the estimate is the chance that its value matches.
            let is_filtered = value.is_some() || scan.low.is_some() || scan.high.is_some();
            let all = if is_filtered {
                self.count(Index::Values, &KeyRange::prefix(attribute))? as f64
            } else {
                matching
            };
            let chance = (matching + 1.0) / (all + 1.0);
            if value_is_bound {
                return Ok(chance * MAYBE_ONE);
            }
            return Ok(chance);
        }

        if let Some(prefix) = scan.prefix {
            let in_table = self.count(Index::Slots, &table_slots(prefix))?;
            matching = matching.min(in_table as f64);
        }
        if value_is_bound {
            return Ok(self.entities_per_value(attribute)?.min(matching));
        }
        Ok(matching)
    }

    /// How many entities share a value of an encoded attribute, going by its first few values.
    fn entities_per_value(&self, attribute: Vec<u8>) -> Result<f64> {
        let mut values = self.scan(Index::Values, KeyRange::prefix(attribute.clone()))?;
        let mut last = Vec::new();
        let mut distinct = 0;
        for _ in 0..SAMPLE_ENTRIES {
            let Some((key, _)) = values.next()? else {
                break;
            };
            let attribute_value = keys::split_value(key)?.attribute_value;
            if attribute_value != last {
                last = attribute_value.to_vec();
                distinct += 1;
            }
        }
        if distinct == 0 {
            return Ok(0.0);
        }
        // The last value sampled may go on far beyond the sample, so its entries are counted.
        let sampled = KeyRange {
            start: attribute,
            end: KeyRange::after(&last),
        };
        Ok(self.count(Index::Values, &sampled)? as f64 / f64::from(distinct))
    }

    fn estimate_family(&self, of: Type, scan: &Scan<'_>, known: Known<'_>) -> Result<f64> {
        let member = member_column(of);
        let knows_member = member.is_some_and(|column| known.has(column));
        let families = if known.has(Stored::ENTITY) {
            1
        } else if knows_member {
            FAMILIES_PER_MEMBER
        } else if let Some(attribute) = scan.keys[Stored::ATTRIBUTE] {
            let prefix = family_prefix(&keys::attribute(attribute), of, None);
            self.count(Index::Families, &KeyRange::prefix(prefix))?
        } else {
            self.space.indexes[Index::Families].len()
        };
        let tuples_per_family = if member.is_some() && !knows_member {
            MEMBERS_PER_FAMILY
        } else {
            1.0
        };
        Ok(families as f64 * tuples_per_family)
    }
}
