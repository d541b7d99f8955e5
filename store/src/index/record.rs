//! A fact as its slot stores it. Its entity and attribute are in the key, and its digest is not
//! stored at all: hashing the fact again is quicker than reading 32 more bytes for each.
//!
//! ```text
//! flags     1 byte: the status in the top two bits, and below them which parts follow
//! number    the commit's number and the position in it, as ordered numbers
//! value     unless it is a retraction
//! causes    a count and their digests, if there are any
//! copies    a count and the numbers of further commits that hold the fact, if there are any
//! oldest    a fact number, unless it is the fact's own
//! tally     a count, and a sum in two halves, if it has one
//! ```
//!
//! So a first value of 30, as fact 2 of commit 7, takes five bytes: `00 07 02 1a 1e`.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{FamilyAttribute, Meaning};
use pomodb_core::model::{Digest, Fact, RETRACT, ValueRef};

use crate::storage::codec::{Put, Reader, damaged};

const IS_RETRACTION: u8 = 1;
const HAS_CAUSES: u8 = 2;
const HAS_COPIES: u8 = 4;
const HAS_OLDEST_HEAD: u8 = 8;
/// A flag of the whole slot, which its first record carries.
pub(super) const IS_IRREGULAR: u8 = 16;
const HAS_TALLY: u8 = 32;
const STATUS_SHIFT: u8 = 6;

/// Whether a fact is part of the space's state. `void_facts.rs` works it out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FactStatus {
    Counts = 0,
    /// It counts, and a void commit holds it too.
    Mixed = 1,
    /// It is void, and a fact that counts descends from it. It gives no value, but still supersedes
    /// its causes, and keeps its place in a list or text.
    Ghost = 2,
    Void = 3,
}

impl FactStatus {
    #[inline]
    fn from_flags(flags: u8) -> FactStatus {
        match flags >> STATUS_SHIFT {
            0 => FactStatus::Counts,
            1 => FactStatus::Mixed,
            2 => FactStatus::Ghost,
            _ => FactStatus::Void,
        }
    }
}

/// A replica's own name for a fact: the commit that first brought it, and its position in there.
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
        let index = reader.ordered_number()?.try_into().map_err(|_| damaged())?;
        Ok(FactNumber { commit, index })
    }
}

/// How many increments of a counter there are, and their sum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tally {
    pub count: u64,
    pub sum: i128,
}

impl Tally {
    pub fn add(&mut self, amount: i64) {
        self.count = self.count.wrapping_add(1);
        self.sum = self.sum.wrapping_add(amount.into());
    }

    /// Adds a fact of a lane's slot, if it counts and is an increment.
    pub fn add_record(&mut self, lane: &FamilyAttribute, record: &Record<'_>) {
        if let Some(value) = record.value()
            && let Some(Meaning::Increment(amount)) = lane.meaning(value)
        {
            self.add(amount);
        }
    }

    fn put(self, bytes: &mut Vec<u8>) {
        // The low half is signed, so the high half of any sum that fits 64 bits is a single zero.
        let low = self.sum as i64;
        let high = ((self.sum - i128::from(low)) >> 64) as i64;
        bytes.varint(self.count);
        bytes.signed(low);
        bytes.signed(high);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Tally> {
        let count = reader.varint()?;
        let low = i128::from(reader.signed()?);
        let high = i128::from(reader.signed()?);
        Ok(Tally {
            count,
            sum: low.wrapping_add(high << 64),
        })
    }
}

#[derive(Clone, Debug)]
pub struct Record<'a> {
    pub number: FactNumber,
    /// The value that the fact states, whether or not it counts. `None` for a retraction.
    pub stated: Option<ValueRef<'a>>,
    pub status: FactStatus,
    /// Sorted.
    pub causes: Vec<Digest>,
    /// Further commits that hold the same fact.
    pub copies: Vec<u64>,
    /// On a commit's last fact in a slot: the oldest head of the slot after that commit, which is
    /// as far back as a read of that moment must look. Otherwise the fact's own number.
    pub oldest_head: FactNumber,
    /// On a commit's last fact in a counter's lane: all the increments there so far.
    pub tally: Option<Tally>,
}

impl<'a> Record<'a> {
    /// The record of a new fact that counts.
    pub fn new(number: FactNumber, fact: &'a Fact) -> Record<'a> {
        Record {
            number,
            stated: (!fact.is_retraction()).then(|| fact.value().into()),
            status: FactStatus::Counts,
            causes: fact.causes().to_vec(),
            copies: Vec::new(),
            oldest_head: number,
            tally: None,
        }
    }

    /// The causes that name facts, which a nonce does not.
    pub fn links(&self) -> impl Iterator<Item = &Digest> {
        self.causes.iter().filter(|cause| !cause.is_nonce())
    }

    pub fn counts(&self) -> bool {
        matches!(self.status, FactStatus::Counts | FactStatus::Mixed)
    }

    /// The value that the fact gives its slot: none if it is a retraction, or does not count.
    pub fn value(&self) -> Option<ValueRef<'a>> {
        if self.counts() { self.stated } else { None }
    }

    /// The fact's own attribute and value, given the attribute of its slot.
    pub fn statement<'b>(&self, attribute: ValueRef<'b>) -> (ValueRef<'b>, ValueRef<'b>)
    where
        'a: 'b,
    {
        match self.stated {
            Some(value) => (attribute, value),
            // A retraction's value is the attribute that it empties.
            None => (ValueRef::String(RETRACT), attribute),
        }
    }

    /// The fact's digest, given the entity and the attribute of its slot.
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

    /// The record that is an entry of the past index.
    #[inline]
    pub fn decode(entry: &'a [u8]) -> Result<Record<'a>> {
        Record::read(&mut Reader(entry))
    }

    fn flags(&self) -> u8 {
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        (self.status as u8) << STATUS_SHIFT
            | flag(self.stated.is_none(), IS_RETRACTION)
            | flag(!self.causes.is_empty(), HAS_CAUSES)
            | flag(!self.copies.is_empty(), HAS_COPIES)
            | flag(self.oldest_head != self.number, HAS_OLDEST_HEAD)
            | flag(self.tally.is_some(), HAS_TALLY)
    }

    pub fn put(&self, bytes: &mut Vec<u8>) {
        bytes.push(self.flags());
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
            for &commit in &self.copies {
                bytes.varint(commit);
            }
        }
        if self.oldest_head != self.number {
            self.oldest_head.put_ordered(bytes);
        }
        if let Some(tally) = self.tally {
            tally.put(bytes);
        }
    }

    pub fn read(reader: &mut Reader<'a>) -> Result<Record<'a>> {
        let flags = reader.byte()?;
        let number = FactNumber::read(reader)?;
        let mut record = Record {
            number,
            stated: None,
            status: FactStatus::from_flags(flags),
            causes: Vec::new(),
            copies: Vec::new(),
            oldest_head: number,
            tally: None,
        };
        if flags & IS_RETRACTION == 0 {
            record.stated = Some(reader.value()?);
        }
        if flags & HAS_CAUSES != 0 {
            record.causes = reader.list(Reader::digest)?;
        }
        if flags & HAS_COPIES != 0 {
            record.copies = reader.list(Reader::varint)?;
        }
        if flags & HAS_OLDEST_HEAD != 0 {
            record.oldest_head = FactNumber::read(reader)?;
        }
        if flags & HAS_TALLY != 0 {
            record.tally = Some(Tally::read(reader)?);
        }
        Ok(record)
    }
}
