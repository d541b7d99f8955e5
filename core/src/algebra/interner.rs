//! Each distinct value of a query is stored once, and rows hold its number. Joins compare numbers.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use hashbrown::HashTable;

use crate::model::{Value, ValueRef};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(pub u32);

impl Id {
    /// Stands in a slot whose value could not be computed.
    pub const FAILED: Id = Id(u32::MAX);
}

#[derive(Clone, Debug, Default)]
pub struct Interner {
    values: Vec<Value>,
    ids: HashTable<u32>,
    heap_bytes: usize,
}

fn hash(value: ValueRef<'_>) -> u64 {
    FixedState::default().hash_one(value)
}

impl Interner {
    pub fn find(&self, value: ValueRef<'_>) -> Option<Id> {
        self.ids.find(hash(value), |id| value == (&self.values[*id as usize]).into()).map(|id| Id(*id))
    }

    pub fn intern(&mut self, value: ValueRef<'_>) -> Id {
        self.find(value).unwrap_or_else(|| {
            let id = self.values.len() as u32;
            self.values.push(value.to_value());
            // The allocator's own overhead is about 16 bytes.
            self.heap_bytes += if value.heap_bytes() > 0 { value.heap_bytes() + 16 } else { 0 };
            self.ids.insert_unique(hash(value), id, |id| hash((&self.values[*id as usize]).into()));
            Id(id)
        })
    }

    pub fn get(&self, id: Id) -> &Value {
        &self.values[id.0 as usize]
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// The memory held.
    pub fn bytes(&self) -> usize {
        self.values.capacity() * size_of::<Value>() + self.ids.allocation_size() + self.heap_bytes
    }
}
