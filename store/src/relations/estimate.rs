//! Cardinalities for the planner. Ranges of an index are counted exactly, in two seeks for each run,
//! so there are no statistics to collect or to go stale. A view of the past uses today's counts.

use pomodb_core::Result;
use pomodb_core::crdt::layout::Type;
use pomodb_core::engine::algebra::Scan;
use pomodb_core::program::Stored;

use super::registers::value_spans;
use crate::index::{Index, View, keys};
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;

/// A guess, for a value that is not known until the query runs, under any attribute.
const SLOTS_PER_VALUE: f64 = 5.0;
/// Entries read to see how often an attribute's values repeat.
const SAMPLE: usize = 32;

impl View<'_> {
    pub(super) fn estimate_rows(&self, scan: &Scan<'_>, bound: u8) -> Result<f64> {
        let known = |column: usize| bound >> column & 1 == 1 || scan.keys[column].is_some();
        let size = |index: Index| self.space.indexes[index].len() as f64;
        let commits = self.space.commits as f64;
        Ok(match scan.relation {
            Stored::Element => self.estimate_family(Type::Set, scan, &known)?,
            Stored::Counter => self.estimate_family(Type::Counter, scan, &known)?,
            Stored::Item => self.estimate_family(Type::List, scan, &known)?,
            Stored::Text => self.estimate_family(Type::Text, scan, &known)?,
            Stored::Fact | Stored::Current | Stored::Winner if known(Stored::FACT) => 1.0,
            Stored::Fact => {
                self.estimate_values(scan, &known)?
                    * (size(Index::Digests) / size(Index::Slots).max(1.0)).max(1.0)
            }
            Stored::Current | Stored::Value | Stored::Winner => {
                self.estimate_values(scan, &known)?
            }
            Stored::Conflict if known(Stored::ENTITY) => 0.5,
            Stored::Conflict => size(Index::Conflicts),
            Stored::Link if known(0) || known(1) => 1.2,
            Stored::Link => size(Index::Causes),
            Stored::Written if known(0) => 1.0,
            Stored::Written if known(1) => size(Index::Places) / commits,
            Stored::Written => size(Index::Places),
            Stored::Ghost if known(Stored::FACT) => 0.5,
            Stored::Ghost => size(Index::Dependents),
            Stored::Member => self.space.roster.members(None).len() as f64,
            Stored::Commit if known(0) => 1.0,
            Stored::Parent if known(0) || known(1) => 1.2,
            Stored::Epoch if known(0) || known(2) => 1.0,
            Stored::Commit | Stored::Parent | Stored::Epoch => commits,
        })
    }

    fn estimate_values(&self, scan: &Scan<'_>, known: &dyn Fn(usize) -> bool) -> Result<f64> {
        let (entity, attribute) = (scan.keys[Stored::ENTITY], scan.keys[Stored::ATTRIBUTE]);
        let value_is_bound = known(Stored::VALUE) && scan.keys[Stored::VALUE].is_none();
        let Some(attribute) = attribute.filter(|_| entity.is_none()).map(keys::attribute) else {
            let all = self.space.indexes[Index::Slots].len() as f64;
            let per_entity =
                (all / self.space.indexes[Index::Slots].groups().max(1) as f64).max(1.0);
            return Ok(
                match (
                    known(Stored::ENTITY),
                    known(Stored::ATTRIBUTE),
                    entity.and_then(|entity| entity.content()),
                ) {
                    (true, true, _) => 1.0,
                    (true, false, Some(entity)) => {
                        self.count(Index::Slots, &KeyRange::prefix(keys::entity(entity)))? as f64
                    }
                    (true, false, None) => per_entity,
                    (false, ..) if known(Stored::VALUE) => SLOTS_PER_VALUE.min(all),
                    (false, true, _) => all / per_entity,
                    (false, false, _) => all,
                },
            );
        };
        let spans = value_spans(&attribute, scan);
        let matching = spans
            .iter()
            .map(|span| self.count(Index::Values, span))
            .sum::<Result<u64>>()? as f64;
        if known(Stored::ENTITY) {
            let is_filtered = scan.keys[Stored::VALUE]
                .or(scan.low)
                .or(scan.high)
                .is_some();
            let all = if is_filtered {
                self.count(Index::Values, &KeyRange::prefix(attribute))? as f64
            } else {
                matching
            };
            return Ok((matching + 1.0) / (all + 1.0) * if value_is_bound { 0.5 } else { 1.0 });
        }
        let table = scan.prefix.map(|prefix| {
            self.count(
                Index::Slots,
                &KeyRange::prefix(keys::entity_prefix(prefix.as_bytes())),
            )
        });
        let matching = table
            .transpose()?
            .map_or(matching, |slots| matching.min(slots as f64));
        if value_is_bound {
            Ok(self.entities_per_value(attribute)?.min(matching))
        } else {
            Ok(matching)
        }
    }

    /// From the attribute's first few values.
    fn entities_per_value(&self, attribute: Vec<u8>) -> Result<f64> {
        let mut values = self.scan(Index::Values, KeyRange::prefix(attribute.clone()))?;
        let (mut last, mut distinct) = (Vec::new(), 0);
        for _ in 0..SAMPLE {
            let Some((key, _)) = values.next()? else {
                break;
            };
            let mut reader = Reader(key);
            let stem = &key[..reader.encoded_value()?.len() + reader.encoded_value()?.len()];
            if stem != last {
                (last, distinct) = (stem.to_vec(), distinct + 1);
            }
        }
        // The last value sampled may go on far beyond the sample.
        let entries = self.count(
            Index::Values,
            &KeyRange {
                start: attribute,
                end: KeyRange::after(&last),
            },
        )?;
        Ok(if distinct == 0 {
            0.0
        } else {
            entries as f64 / f64::from(distinct)
        })
    }
}
