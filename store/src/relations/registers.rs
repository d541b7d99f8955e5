//! The relations over the heads of slots: `current`, `value`, `winner` and `conflict`.
//!
//! A scan takes the first of these ways that applies:
//!
//! | It knows | It reads |
//! |---|---|
//! | A fact's CID | That fact's slot |
//! | The entity | Its slots, or with the attribute the one |
//! | A table, with fewer slots than the attribute has values | The table's slots |
//! | An attribute or a value, now | The values index |
//! | An attribute or a value, in the past | The slots that ever matched, if few |
//! | Nothing, for `conflict`, now | The slots in the conflicts index |
//! | Nothing | Every slot |

use pomodb_core::Result;
use pomodb_core::crdt::layout::is_family;
use pomodb_core::engine::algebra::{Emit, Scan};
use pomodb_core::model::{Fact, ValueRef};
use pomodb_core::program::Stored;

use super::columns::UNREAD;
use super::values::{LOOKUP_COST_SLOTS, table_slots};
use crate::index::keys::SlotKeyDecoder;
use crate::index::update::WINNER;
use crate::index::{Index, Record, Slot, View, keys};
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;

/// A slot, with its entity and attribute decoded.
#[derive(Clone, Copy)]
pub struct Register<'a> {
    pub entity: &'a [u8],
    pub attribute: ValueRef<'a>,
    pub slot: Slot<'a>,
}

impl<'a> Register<'a> {
    #[inline]
    fn read(names: &'a mut SlotKeyDecoder, key: &'a [u8], slot: Slot<'a>) -> Result<Register<'a>> {
        let (entity, attribute) = names.read(key)?;
        Ok(Register {
            entity,
            attribute,
            slot,
        })
    }

    /// Emits the tuples that the slot gives to `current`, `value`, `winner` or `conflict`. A fact's
    /// CID is left out unless the scan `wants_fact`.
    pub fn emit(self, relation: Stored, wants_fact: bool, emit: Emit<'_>) -> Result<()> {
        // Only `winner`, which the rule library reads, shows reserved attributes.
        if Fact::is_reserved(self.attribute) && relation != Stored::Winner {
            return Ok(());
        }
        let entity = ValueRef::entity(self.entity);
        let mut emit_head = |head: Record<'_>| {
            let Some(value) = head.value() else {
                return Ok(());
            };
            if !wants_fact {
                return emit(&[entity, self.attribute, value, UNREAD]);
            }
            let cid = head.digest(self.entity, self.attribute).cid_bytes();
            emit(&[entity, self.attribute, value, ValueRef::Cid(&cid)])
        };
        match relation {
            Stored::Value => {
                if let Some(value) = self.slot.winner()? {
                    emit(&[entity, self.attribute, value])?;
                }
            }
            Stored::Conflict => {
                if self.slot.values()?.len() > 1 {
                    emit(&[entity, self.attribute])?;
                }
            }
            Stored::Winner => {
                if let Some(head) = self.slot.heads().next() {
                    emit_head(head?)?;
                }
            }
            _ => {
                for head in self.slot.heads() {
                    emit_head(head?)?;
                }
            }
        }
        Ok(())
    }
}

/// Buffers for decoding the parts of keys in the values index.
#[derive(Default)]
struct ValueKeyBuffers {
    attribute: Vec<u8>,
    value: Vec<u8>,
    entity: Vec<u8>,
}

impl View<'_> {
    pub(super) fn scan_registers(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let by_value = values_index_serves(scan);
        let table = self.narrower_table(scan)?;
        let knows_slots = scan.keys[Stored::FACT].is_some()
            || scan.keys[Stored::ENTITY].is_some()
            || table.is_some();
        // The values index knows only the present.
        if by_value && !knows_slots && self.cut.is_none() {
            return self.scan_values_index(scan, emit);
        }

        let mut names = SlotKeyDecoder::default();
        let mut emit_slot = |key: &[u8], slot: Slot<'_>| {
            Register::read(&mut names, key, slot)?.emit(scan.relation, scan.wants_fact, emit)
        };
        let mut look_up = |key: &[u8]| emit_slot(key, Slot(&self.slot(key)?));

        if let Some(cid) = scan.keys[Stored::FACT] {
            return self.fact_with_cid(cid, &mut |found| look_up(found.slot));
        }
        if let Some(entity) = scan.keys[Stored::ENTITY] {
            // A value that is not a string or bytes names no entity.
            let Some(entity) = entity.content() else {
                return Ok(());
            };
            return match scan.keys[Stored::ATTRIBUTE] {
                Some(attribute) => look_up(&keys::slot(entity, attribute)),
                None => self.slots(KeyRange::prefix(keys::entity(entity)), emit_slot),
            };
        }
        if let Some(table) = table {
            return self.slots(table, emit_slot);
        }
        if by_value && let Some(slots) = self.slots_that_ever_matched(scan)? {
            for key in &slots {
                look_up(key)?;
            }
            return Ok(());
        }
        if scan.relation == Stored::Conflict && self.cut.is_none() {
            let mut conflicts = self.scan(Index::Conflicts, KeyRange::all())?;
            while let Some((key, _)) = conflicts.next()? {
                look_up(key)?;
            }
            return Ok(());
        }
        self.slots(KeyRange::all(), emit_slot)
    }

    /// The slots of the table that a scan of one attribute is within, if they are fewer than the
    /// values that it would read. Many tables may have a column of one name.
    fn narrower_table(&self, scan: &Scan<'_>) -> Result<Option<KeyRange>> {
        let Some(prefix) = scan.prefix else {
            return Ok(None);
        };
        let [None, Some(_attribute), None, _] = scan.keys else {
            return Ok(None);
        };
        let mut cost = self.count_values(&self.value_ranges(Index::Values, scan)?)?;
        if self.cut.is_some() {
            // The past is looked up slot by slot.
            cost *= LOOKUP_COST_SLOTS;
        }
        let table = table_slots(prefix);
        let is_narrower = self.count(Index::Slots, &table)? < cost;
        Ok(is_narrower.then_some(table))
    }

    /// `current`, `value` or `winner`, now, by attribute and value.
    fn scan_values_index(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let mut names = SlotKeyDecoder::default();
        let mut buffers = ValueKeyBuffers::default();
        for range in self.value_ranges(Index::Values, scan)? {
            let mut values = self.scan(Index::Values, range)?;
            while let Some((key, entry)) = values.next()? {
                if entry == WINNER && scan.relation == Stored::Value {
                    emit_from_key(scan, key, &mut buffers, emit)?;
                } else {
                    self.emit_from_slot(scan, key, &mut names, emit)?;
                }
            }
        }
        Ok(())
    }

    /// Emits the tuples that a key of the values index stands for, by asking its slot.
    fn emit_from_slot(
        &self,
        scan: &Scan<'_>,
        key: &[u8],
        names: &mut SlotKeyDecoder,
        emit: Emit<'_>,
    ) -> Result<()> {
        let parts = keys::split_value(key)?;
        let slot_key = parts.slot();
        let entry = self.slot(&slot_key)?;
        let register = Register::read(names, &slot_key, Slot(&entry))?;
        register.emit(scan.relation, scan.wants_fact, &mut |tuple| {
            // The slot may have other keys in the range, so each key emits only its own values.
            let value = tuple[Stored::VALUE];
            if keys::attribute_value(parts.attribute, value) == parts.attribute_value {
                emit(tuple)?;
            }
            Ok(())
        })
    }
}

/// Whether the values indexes can narrow a scan.
fn values_index_serves(scan: &Scan<'_>) -> bool {
    let attribute = scan.keys[Stored::ATTRIBUTE];
    // They leave out the slots of families, which only `winner` shows.
    if scan.relation == Stored::Winner && attribute.is_none_or(is_family) {
        return false;
    }
    let bounds = [attribute, scan.keys[Stored::VALUE], scan.low, scan.high];
    scan.relation.has_values() && bounds.iter().any(Option::is_some)
}

/// Emits the tuple of `value` from a key that holds its slot's whole winning value.
#[inline(always)]
fn emit_from_key(
    scan: &Scan<'_>,
    key: &[u8],
    buffers: &mut ValueKeyBuffers,
    emit: Emit<'_>,
) -> Result<()> {
    let mut reader = Reader(key);
    let encoded_attribute = reader.encoded_value()?;
    // The value is decoded first, since it may fail the scan's test and spare the rest.
    let value = reader.ordered_value(&mut buffers.value)?;
    if scan.wants_value.is_some_and(|wants| !wants.0(value)) {
        return Ok(());
    }
    let attribute = match scan.keys[Stored::ATTRIBUTE] {
        Some(attribute) => attribute,
        None => Reader(encoded_attribute).ordered_value(&mut buffers.attribute)?,
    };
    if Fact::is_reserved(attribute) {
        return Ok(());
    }
    let entity = reader.ordered_bytes(&mut buffers.entity)?;
    emit(&[ValueRef::entity(entity), attribute, value])
}
