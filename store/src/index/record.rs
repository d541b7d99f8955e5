//! A fact as its slot stores it. Its entity and attribute are in the key, and its digest is not
//! stored at all: hashing the fact again is quicker than reading 32 more bytes for each.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Meaning, Member};
use pomodb_core::model::{Digest, Fact, RETRACT, ValueRef};

use crate::storage::codec::{Put, Reader, damaged};

const RETRACTION: u8 = 1;
const CAUSES: u8 = 2;
const COPIES: u8 = 4;
const HORIZON: u8 = 8;
pub(super) const IRREGULAR: u8 = 16;
const TALLY: u8 = 32;
const STANDING_SHIFT: u8 = 6;

/// Whether a fact is part of the space's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FactStatus {
    Counts,
    /// It counts, and a void commit holds it too.
    Mixed,
    /// It is void, and a fact that counts descends from it. It keeps its links and its place.
    Ghost,
    Void,
}

/// A replica's own name for a fact: the commit that first brought it, and its place in there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FactNumber {
    pub commit: u64,
    pub index: u32,
}

impl FactNumber {
    pub fn put_ordered(self, bytes: &mut Vec<u8>) {
        bytes.ordered_number(self.commit);
        bytes.ordered_number(self.index.into());
    }

    pub fn read(reader: &mut Reader<'_>) -> Result<FactNumber> {
        let commit = reader.ordered_number()?;
        Ok(FactNumber {
            commit,
            index: reader.ordered_number()?.try_into().map_err(|_| damaged())?,
        })
    }
}

/// Some increments of a counter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tally {
    pub count: u64,
    pub sum: i128,
}

impl Tally {
    pub fn add(&mut self, amount: i64) {
        (self.count, self.sum) = (
            self.count.wrapping_add(1),
            self.sum.wrapping_add(amount.into()),
        );
    }

    /// Adds a fact of a lane's slot, if it is an increment.
    pub fn count_in(&mut self, lane: &Member, value: Option<ValueRef<'_>>) {
        if let Some(Meaning::Increment(amount)) = value.and_then(|value| lane.meaning(value)) {
            self.add(amount);
        }
    }
}

#[derive(Clone, Debug)]
pub struct Record<'a> {
    pub number: FactNumber,
    /// `None` for a retraction.
    pub stated: Option<ValueRef<'a>>,
    pub standing: FactStatus,
    pub causes: Vec<Digest>,
    /// Further commits that hold the same fact.
    pub copies: Vec<u64>,
    /// On a commit's last fact in a slot: the oldest head of the slot after that commit, which is
    /// as far back as a read of that moment must look. Otherwise the fact's own number.
    pub horizon: FactNumber,
    /// On a commit's last fact in a counter's lane: all the increments there so far.
    pub tally: Option<Tally>,
}

impl<'a> Record<'a> {
    pub fn new(number: FactNumber, fact: &'a Fact) -> Record<'a> {
        Record {
            number,
            stated: (!fact.is_retraction()).then(|| fact.value().into()),
            standing: FactStatus::Counts,
            causes: fact.causes().to_vec(),
            copies: Vec::new(),
            horizon: number,
            tally: None,
        }
    }

    pub fn counts(&self) -> bool {
        matches!(self.standing, FactStatus::Counts | FactStatus::Mixed)
    }

    /// The value that the fact gives its slot.
    pub fn value(&self) -> Option<ValueRef<'a>> {
        self.stated.filter(|_| self.counts())
    }

    /// The fact's own attribute and value, given the attribute of its slot.
    pub fn statement<'b>(&self, attribute: ValueRef<'b>) -> (ValueRef<'b>, ValueRef<'b>)
    where
        'a: 'b,
    {
        self.stated
            .map_or((ValueRef::String(RETRACT), attribute), |value| {
                (attribute, value)
            })
    }

    pub fn digest(&self, entity: &[u8], attribute: ValueRef<'_>) -> Digest {
        let (attribute, value) = self.statement(attribute);
        Fact::digest_of(entity, attribute, value, &self.causes)
    }

    /// The numbers of all commits that hold the fact.
    pub fn commits(&self) -> impl Iterator<Item = u64> + '_ {
        std::iter::once(self.number.commit).chain(self.copies.iter().copied())
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.put(&mut bytes);
        bytes
    }

    pub fn put(&self, bytes: &mut Vec<u8>) {
        let flag = |set: bool, flag: u8| if set { flag } else { 0 };
        bytes.push(
            (self.standing as u8) << STANDING_SHIFT
                | flag(self.stated.is_none(), RETRACTION)
                | flag(!self.causes.is_empty(), CAUSES)
                | flag(!self.copies.is_empty(), COPIES)
                | flag(self.horizon != self.number, HORIZON)
                | flag(self.tally.is_some(), TALLY),
        );
        self.number.put_ordered(bytes);
        if let Some(value) = self.stated {
            bytes.value(value);
        }
        if !self.causes.is_empty() {
            bytes.varint(self.causes.len() as u64);
            bytes.extend(self.causes.iter().flat_map(|cause| cause.0));
        }
        if !self.copies.is_empty() {
            bytes.varint(self.copies.len() as u64);
            self.copies.iter().for_each(|commit| bytes.varint(*commit));
        }
        if self.horizon != self.number {
            self.horizon.put_ordered(bytes);
        }
        if let Some(Tally { count, sum }) = self.tally {
            bytes.varint(count);
            bytes.signed(sum as i64);
            bytes.signed(((sum - i128::from(sum as i64)) >> 64) as i64);
        }
    }

    pub fn read(reader: &mut Reader<'a>) -> Result<Record<'a>> {
        let flags = reader.byte()?;
        let number = FactNumber::read(reader)?;
        Ok(Record {
            number,
            standing: [
                FactStatus::Counts,
                FactStatus::Mixed,
                FactStatus::Ghost,
                FactStatus::Void,
            ][usize::from(flags >> STANDING_SHIFT)],
            stated: if flags & RETRACTION == 0 {
                Some(reader.value()?)
            } else {
                None
            },
            causes: if flags & CAUSES != 0 {
                reader.list(Reader::digest)?
            } else {
                Vec::new()
            },
            copies: if flags & COPIES != 0 {
                reader.list(Reader::varint)?
            } else {
                Vec::new()
            },
            horizon: if flags & HORIZON != 0 {
                FactNumber::read(reader)?
            } else {
                number
            },
            tally: match flags & TALLY {
                0 => None,
                _ => Some(Tally {
                    count: reader.varint()?,
                    sum: i128::from(reader.signed()?)
                        .wrapping_add(i128::from(reader.signed()?) << 64),
                }),
            },
        })
    }
}
