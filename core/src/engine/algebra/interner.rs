//! Each distinct value of a query is stored once, and rows hold its number. Joins compare numbers.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use hashbrown::HashTable;

use super::table::trim;
use crate::model::ValueRef;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(pub u32);

impl Id {
    /// Stands in a slot whose value could not be computed.
    pub const FAILED: Id = Id(u32::MAX);
}

/// A value in 16 bytes. Contents lie in the interner's buffers, at a start and with a length.
#[derive(Clone, Copy, Debug)]
enum Packed {
    Boolean(bool),
    Integer(i64),
    Double(f64),
    String(usize, u32),
    Bytes(usize, u32),
    Cid(usize, u32),
}

#[derive(Clone, Debug, Default)]
struct Values {
    packed: Vec<Packed>,
    text: String,
    bytes: Vec<u8>,
}

impl Values {
    #[inline]
    fn get(&self, id: u32) -> ValueRef<'_> {
        match self.packed[id as usize] {
            Packed::Boolean(boolean) => ValueRef::Boolean(boolean),
            Packed::Integer(integer) => ValueRef::Integer(integer),
            Packed::Double(double) => ValueRef::Double(double),
            Packed::String(start, length) => {
                ValueRef::String(&self.text[start..start + length as usize])
            }
            Packed::Bytes(start, length) => {
                ValueRef::Bytes(&self.bytes[start..][..length as usize])
            }
            Packed::Cid(start, length) => ValueRef::Cid(&self.bytes[start..][..length as usize]),
        }
    }

    fn push(&mut self, value: ValueRef<'_>) -> u32 {
        let length = value.heap_bytes() as u32;
        self.packed.push(match value {
            ValueRef::Boolean(boolean) => Packed::Boolean(boolean),
            ValueRef::Integer(integer) => Packed::Integer(integer),
            ValueRef::Double(double) => Packed::Double(double),
            ValueRef::String(_) => Packed::String(self.text.len(), length),
            ValueRef::Bytes(_) => Packed::Bytes(self.bytes.len(), length),
            ValueRef::Cid(_) => Packed::Cid(self.bytes.len(), length),
        });
        match value {
            ValueRef::String(text) => self.text.push_str(text),
            ValueRef::Bytes(bytes) | ValueRef::Cid(bytes) => self.bytes.extend_from_slice(bytes),
            _ => {}
        }
        self.packed.len() as u32 - 1
    }
}

#[derive(Clone, Debug, Default)]
pub struct Interner {
    values: Values,
    ids: HashTable<u32>,
}

fn hash(value: ValueRef<'_>) -> u64 {
    FixedState::default().hash_one(value)
}

impl Interner {
    pub fn find(&self, value: ValueRef<'_>) -> Option<Id> {
        self.ids
            .find(hash(value), |id| value == self.values.get(*id))
            .map(|id| Id(*id))
    }

    pub fn intern(&mut self, value: ValueRef<'_>) -> Id {
        let hashed = hash(value);
        if let Some(id) = self.ids.find(hashed, |id| value == self.values.get(*id)) {
            return Id(*id);
        }
        let id = self.values.push(value);
        self.ids
            .insert_unique(hashed, id, |id| hash(self.values.get(*id)));
        Id(id)
    }

    #[inline]
    pub fn get(&self, id: Id) -> ValueRef<'_> {
        self.values.get(id.0)
    }

    pub fn len(&self) -> usize {
        self.values.packed.len()
    }

    /// Gives back the room for growth, but for an eighth.
    pub fn trim(&mut self) {
        trim(&mut self.values.packed);
        trim(&mut self.values.bytes);
        self.values
            .text
            .shrink_to(self.values.text.len() + self.values.text.len() / 8);
    }

    /// The memory held.
    pub fn bytes(&self) -> usize {
        let Values {
            packed,
            text,
            bytes,
        } = &self.values;
        packed.capacity() * size_of::<Packed>()
            + text.capacity()
            + bytes.capacity()
            + self.ids.allocation_size()
    }
}
