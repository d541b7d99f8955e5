//! The relations `current`, `value`, `winner` and `conflict`.

use std::collections::BTreeSet;

use pomodb_core::Result;
use pomodb_core::crdt::layout::is_family;
use pomodb_core::engine::algebra::{Emit, Scan};
use pomodb_core::model::{Fact, ValueRef};
use pomodb_core::program::Stored;

use super::scan::{UNREAD, with_digest};
use crate::index::keys::Names;
use crate::index::update::WINNER;
use crate::index::{Index, Slot, View, keys};
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;

/// The spans of the values indexes that a scan covers, for one encoded attribute.
pub(super) fn value_spans(attribute: &[u8], scan: &Scan<'_>) -> Vec<KeyRange> {
    match scan.keys[Stored::VALUE] {
        Some(value) => {
            let entities = scan
                .prefix
                .map(|prefix| keys::entity_prefix(prefix.as_bytes()))
                .unwrap_or_default();
            vec![KeyRange::prefix(
                [keys::attribute_value(attribute, value), entities].concat(),
            )]
        }
        None => keys::value_range(attribute, scan.low, scan.high),
    }
}

/// The parts of a key in the values indexes: the key of its slot, and its attribute and value.
fn split_value_key(key: &[u8]) -> Result<(Vec<u8>, &[u8])> {
    let mut reader = Reader(key);
    let attribute = reader.encoded_value()?;
    reader.encoded_value()?;
    Ok((
        [reader.0, attribute].concat(),
        &key[..key.len() - reader.0.len()],
    ))
}

/// Emits the tuples that one slot gives to `current`, `value`, `winner` or `conflict`.
pub(super) fn emit_slot(
    relation: Stored,
    wants_fact: bool,
    names: (&[u8], ValueRef<'_>),
    slot: Slot<'_>,
    emit: Emit<'_>,
) -> Result<()> {
    let (entity, attribute) = names;
    let shown = ValueRef::entity(entity);
    match relation {
        _ if Fact::is_reserved(attribute) && relation != Stored::Winner => Ok(()),
        Stored::Value => slot
            .winner()?
            .map_or(Ok(()), |value| emit(&[shown, attribute, value])),
        Stored::Conflict if slot.values()?.len() > 1 => emit(&[shown, attribute]),
        Stored::Conflict => Ok(()),
        _ => slot
            .heads()
            .take(if relation == Stored::Winner {
                1
            } else {
                usize::MAX
            })
            .try_for_each(|head| {
                let head = head?;
                let Some(value) = head.value() else {
                    return Ok(());
                };
                let cid = wants_fact.then(|| head.digest(entity, attribute).cid_bytes());
                emit(&[
                    shown,
                    attribute,
                    value,
                    cid.as_ref().map_or(UNREAD, |cid| ValueRef::Cid(cid)),
                ])
            }),
    }
}

impl View<'_> {
    pub(super) fn scan_slots(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let by_value = scan.relation.has_values()
            && [scan.keys[1], scan.keys[2], scan.low, scan.high]
                .iter()
                .any(Option::is_some);
        // The values indexes leave out the slots of families, which only `winner` shows.
        let by_value = by_value
            && (scan.relation != Stored::Winner
                || scan.keys[1].is_some_and(|attribute| !is_family(attribute)));
        let table = self.narrower_table(scan)?;
        if by_value
            && table.is_none()
            && self.cut.is_none()
            && scan.keys[Stored::ENTITY]
                .or(scan.keys[Stored::FACT])
                .is_none()
        {
            return self.scan_values(scan, emit);
        }
        let mut names = Names::default();
        let mut visit = |key: &[u8], slot: Slot<'_>| {
            emit_slot(scan.relation, scan.wants_fact, names.read(key)?, slot, emit)
        };
        let mut read = |key: &[u8]| visit(key, Slot(&self.slot(key)?));
        match scan.keys {
            [.., Some(fact)] => {
                with_digest(fact, |fact| self.fact(fact, &mut |found| read(found.slot)))
            }
            [Some(entity), attribute, ..] => match (entity.content(), attribute) {
                (Some(entity), Some(attribute)) => read(&keys::slot(entity, attribute)),
                (Some(entity), None) => self.slots(KeyRange::prefix(keys::entity(entity)), visit),
                (None, _) => Ok(()),
            },
            _ if let Some(table) = table => self.slots(table, visit),
            _ if scan.relation == Stored::Conflict && self.cut.is_none() => {
                let mut conflicts = self.scan(Index::Conflicts, KeyRange::all())?;
                while let Some((key, _)) = conflicts.next()? {
                    read(key)?;
                }
                Ok(())
            }
            _ => match if by_value {
                self.slots_ever(scan)?
            } else {
                None
            } {
                Some(slots) => slots.iter().try_for_each(|key| read(key)),
                None => self.slots(KeyRange::all(), visit),
            },
        }
    }

    /// The slots of the table that a scan is within, if they are fewer than the values that it would read. Many
    /// tables may have a column of one name.
    fn narrower_table(&self, scan: &Scan<'_>) -> Result<Option<KeyRange>> {
        let (Some(prefix), [None, Some(_), None, _]) = (scan.prefix, scan.keys) else {
            return Ok(None);
        };
        let table = KeyRange::prefix(keys::entity_prefix(prefix.as_bytes()));
        let values = self
            .spans(Index::Values, scan)?
            .into_iter()
            .map(|span| self.count(Index::Values, &span));
        // The past is looked up slot by slot.
        let cost = values.sum::<Result<u64>>()? * if self.cut.is_some() { 4 } else { 1 };
        Ok((self.count(Index::Slots, &table)? < cost).then_some(table))
    }

    /// The spans of a values index that a scan covers. Without an attribute, that is some for each.
    fn spans(&self, index: Index, scan: &Scan<'_>) -> Result<Vec<KeyRange>> {
        if let Some(attribute) = scan.keys[Stored::ATTRIBUTE] {
            return Ok(value_spans(&keys::attribute(attribute), scan));
        }
        Ok(self
            .first_values(index)?
            .iter()
            .flat_map(|attribute| value_spans(attribute, scan))
            .collect())
    }

    /// `current` or `value`, now, by attribute and value.
    fn scan_values(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let (mut names, mut scratch) = (Names::default(), [Vec::new(), Vec::new(), Vec::new()]);
        for span in self.spans(Index::Values, scan)? {
            let mut values = self.scan(Index::Values, span)?;
            while let Some((key, entry)) = values.next()? {
                if entry == WINNER && scan.relation == Stored::Value {
                    let (mut reader, [first, second, third]) = (Reader(key), &mut scratch);
                    let encoded = reader.encoded_value()?;
                    let value = reader.ordered_value(second)?;
                    if scan.wants_value.is_some_and(|wants| !wants.0(value)) {
                        continue;
                    }
                    let attribute = scan.keys[Stored::ATTRIBUTE]
                        .map_or_else(|| Reader(encoded).ordered_value(first), Ok)?;
                    if !Fact::is_reserved(attribute) {
                        emit(&[
                            ValueRef::entity(reader.ordered_bytes(third)?),
                            attribute,
                            value,
                        ])?;
                    }
                    continue;
                }
                // The slot may have other keys in the span, so each key emits only its own values.
                let (slot, stem) = split_value_key(key)?;
                let attribute = Reader(stem).encoded_value()?;
                emit_slot(
                    scan.relation,
                    scan.wants_fact,
                    names.read(&slot)?,
                    Slot(&self.slot(&slot)?),
                    &mut |tuple| {
                        if keys::attribute_value(attribute, tuple[Stored::VALUE]) == stem {
                            emit(tuple)
                        } else {
                            Ok(())
                        }
                    },
                )?;
            }
        }
        Ok(())
    }

    /// The slots that have ever held a matching value. `None` if reading all slots is cheaper.
    pub(super) fn slots_ever(&self, scan: &Scan<'_>) -> Result<Option<BTreeSet<Vec<u8>>>> {
        let mut spans = Vec::new();
        for index in [Index::Values, Index::PastValues] {
            spans.extend(
                self.spans(index, scan)?
                    .into_iter()
                    .map(|span| (index, span)),
            );
        }
        let matches = spans
            .iter()
            .map(|(index, span)| self.count(*index, span))
            .sum::<Result<u64>>()?;
        // A lookup costs as much as reading several slots in sequence.
        if matches * 4 > self.space.indexes[Index::Slots].len() + 64 {
            return Ok(None);
        }
        let mut slots = BTreeSet::new();
        for (index, span) in spans {
            let mut values = self.scan(index, span)?;
            while let Some((key, _)) = values.next()? {
                slots.insert(split_value_key(key)?.0);
            }
        }
        Ok(Some(slots))
    }
}
