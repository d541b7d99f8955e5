//! Each distinct value of a query is stored once, and rows hold its number. Joins compare numbers.
//!
//! Numbers are given out in order of arrival, so they say nothing about the order of the values. No
//! value is ever taken out.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use hashbrown::HashTable;

use crate::model::ValueRef;

/// The number of a value in an [`Interner`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(pub u32);

impl Id {
    /// Stands in a join's frame for a value that could not be computed, or has not been yet.
    pub const FAILED: Id = Id(u32::MAX);
}

/// A value in 16 bytes. Contents lie in the buffers of [`Values`], so that a value needs no
/// allocation of its own.
#[derive(Clone, Copy, Debug)]
enum Packed {
    Boolean(bool),
    Integer(i64),
    Double(f64),
    String { start: usize, length: u32 },
    Bytes { start: usize, length: u32 },
    Cid { start: usize, length: u32 },
}

/// The values, by number.
#[derive(Clone, Debug, Default)]
struct Values {
    packed: Vec<Packed>,
    /// The contents of strings. They lie apart so that reading one needs no check for UTF-8.
    text: String,
    /// The contents of bytes and CIDs.
    bytes: Vec<u8>,
}

impl Values {
    #[inline]
    fn get(&self, id: u32) -> ValueRef<'_> {
        match self.packed[id as usize] {
            Packed::Boolean(boolean) => ValueRef::Boolean(boolean),
            Packed::Integer(integer) => ValueRef::Integer(integer),
            Packed::Double(double) => ValueRef::Double(double),
            Packed::String { start, length } => {
                ValueRef::String(&self.text[start..start + length as usize])
            }
            Packed::Bytes { start, length } => {
                ValueRef::Bytes(&self.bytes[start..][..length as usize])
            }
            Packed::Cid { start, length } => ValueRef::Cid(&self.bytes[start..][..length as usize]),
        }
    }

    fn push(&mut self, value: ValueRef<'_>) -> u32 {
        let length = value.heap_bytes() as u32;
        self.packed.push(match value {
            ValueRef::Boolean(boolean) => Packed::Boolean(boolean),
            ValueRef::Integer(integer) => Packed::Integer(integer),
            ValueRef::Double(double) => Packed::Double(double),
            ValueRef::String(_) => Packed::String {
                start: self.text.len(),
                length,
            },
            ValueRef::Bytes(_) => Packed::Bytes {
                start: self.bytes.len(),
                length,
            },
            ValueRef::Cid(_) => Packed::Cid {
                start: self.bytes.len(),
                length,
            },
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
    /// The numbers, under the hashes of their values.
    ids: HashTable<u32>,
}

fn hash(value: ValueRef<'_>) -> u64 {
    FixedState::default().hash_one(value)
}

/// Leaves a vector with room to grow by an eighth, so that its next few items do not double it.
pub fn trim<T>(items: &mut Vec<T>) {
    items.reserve_exact(items.len() / 8);
    items.shrink_to(items.len() + items.len() / 8);
}

impl Interner {
    /// The number of a value, if it has one.
    pub fn find(&self, value: ValueRef<'_>) -> Option<Id> {
        self.ids
            .find(hash(value), |id| value == self.values.get(*id))
            .map(|id| Id(*id))
    }

    /// The number of a value, which gets one if it is new.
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
        let text = &mut self.values.text;
        text.shrink_to(text.len() + text.len() / 8);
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
