//! The byte encodings that index keys and entries are made of. [`Put`] writes them, and [`Reader`]
//! reads them, with checks throughout: a damaged file gives an error.
//!
//! Entries use the compact encodings. Keys use those named *ordered*, which sort as their values do
//! and end by themselves, so that a key is simply its parts one after another.
//!
//! ```text
//! varint           5 → 05           300 → ac 02            7 bits a byte, the lowest first
//! signed          -1 → 01             1 → 02               zigzag, then a varint
//! sized         "ab" → 02 61 62                            a varint length first
//! value         "ab" → 82 61 62                            a tag, then the content
//!
//! ordered number   5 → 05           300 → 81 2c            a leading 1 for each further byte
//! ordered bytes "ab" → 61 62 00   61 00 → 61 01 01 00      a zero ends them
//! ordered value   -2 → 17 fe          0 → 19               a tag, then the content
//!                300 → 1b 01 2c    "ab" → 40 61 62 00
//! ```
//!
//! Ordered values sort by type first: booleans, integers, doubles, strings, bytes, CIDs. So an
//! integer and a double of the same number lie apart.

use pomodb_core::model::{Digest, ValueRef};
use pomodb_core::{Error, ErrorKind, Result};

// The tags with which values start.
const FALSE: u8 = 0x01;
const TRUE: u8 = 0x02;
/// An integer of n significant bytes has the tag `ZERO + n`, or `MINUS_ONE - n` if it is negative.
/// So the tags alone order integers of different lengths.
const ZERO: u8 = 0x19;
const MINUS_ONE: u8 = ZERO - 1;
const FIRST_INTEGER: u8 = MINUS_ONE - 8;
const LAST_INTEGER: u8 = ZERO + 8;
const DOUBLE: u8 = 0x30;
const STRING: u8 = 0x40;
const BYTES: u8 = 0x50;
const CID: u8 = 0x60;
/// In an entry, a string of under 128 bytes has its length added to this tag.
const SHORT_STRING: u8 = 0x80;

/// Set in each byte of a varint but the last.
const MORE: u8 = 0x80;
const SIGN_BIT: u64 = 1 << 63;
/// Ends ordered bytes.
const END: u8 = 0;
/// Inside ordered bytes, `00` is written as `01 01`, and `01` as `01 02`.
const ESCAPE: u8 = 1;

/// The error for an index entry that does not decode.
#[cold]
pub fn damaged() -> Error {
    ErrorKind::Corrupt.error("an index is damaged; `pomo check` says where")
}

/// Appends encodings to a buffer.
pub trait Put {
    fn varint(&mut self, number: u64);
    fn signed(&mut self, number: i64);
    fn sized(&mut self, bytes: &[u8]);
    fn value(&mut self, value: ValueRef<'_>);
    fn ordered_number(&mut self, number: u64);
    fn ordered_bytes(&mut self, bytes: &[u8]);
    /// Strings, bytes and CIDs are cut to `limit` bytes, which keeps their order but for ties.
    fn ordered_value(&mut self, value: ValueRef<'_>, limit: usize);
}

impl Put for Vec<u8> {
    #[inline]
    fn varint(&mut self, mut number: u64) {
        while number >= u64::from(MORE) {
            self.push(number as u8 | MORE);
            number >>= 7;
        }
        self.push(number as u8);
    }

    fn signed(&mut self, number: i64) {
        // Zigzag: 0, -1, 1, -2 become 0, 1, 2, 3, so that numbers near zero are short.
        self.varint(((number << 1) ^ (number >> 63)) as u64);
    }

    fn sized(&mut self, bytes: &[u8]) {
        self.varint(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }

    fn value(&mut self, value: ValueRef<'_>) {
        match tagged_content(value) {
            Some((STRING, text)) if text.len() < usize::from(SHORT_STRING) => {
                self.push(SHORT_STRING | text.len() as u8);
                self.extend_from_slice(text);
            }
            Some((tag, content)) => {
                self.push(tag);
                self.sized(content);
            }
            // Booleans and numbers have only the one encoding, and nothing to cut.
            None => self.ordered_value(value, 0),
        }
    }

    fn ordered_number(&mut self, number: u64) {
        // Each byte gives one bit to the length, which leaves it 7 for the number.
        let bits = u64::BITS - number.leading_zeros();
        let following = (bits.saturating_sub(1) / 7).min(8) as usize;
        let leading_ones = (0xff00_u16 >> following) as u8;
        let bytes = number.to_be_bytes();
        let high_bits = if following < 8 {
            bytes[7 - following]
        } else {
            0
        };
        self.push(leading_ones | high_bits);
        self.extend_from_slice(&bytes[8 - following..]);
    }

    fn ordered_bytes(&mut self, bytes: &[u8]) {
        self.reserve(bytes.len() + 1);
        // Only the last byte of a part can need an escape, so the rest is copied in one go.
        for part in bytes.split_inclusive(|byte| *byte <= ESCAPE) {
            self.extend_from_slice(part);
            if let Some(last @ (END | ESCAPE)) = part.last().copied() {
                self.pop();
                self.extend_from_slice(&[ESCAPE, last + 1]);
            }
        }
        self.push(END);
    }

    fn ordered_value(&mut self, value: ValueRef<'_>, limit: usize) {
        match value {
            ValueRef::Boolean(boolean) => self.push(if boolean { TRUE } else { FALSE }),
            ValueRef::Integer(integer) => {
                // Leading bytes that only repeat the sign are left out.
                let magnitude = if integer < 0 { !integer } else { integer };
                let length = 8 - magnitude.leading_zeros() as u8 / 8;
                let tag = if integer < 0 {
                    MINUS_ONE - length
                } else {
                    ZERO + length
                };
                self.push(tag);
                self.extend_from_slice(&integer.to_be_bytes()[8 - usize::from(length)..]);
            }
            ValueRef::Double(double) => {
                self.push(DOUBLE);
                self.extend_from_slice(&to_ordered_bits(double).to_be_bytes());
            }
            ValueRef::String(_) | ValueRef::Bytes(_) | ValueRef::Cid(_) => {
                let (tag, content) = tagged_content(value).expect("these have content");
                self.push(tag);
                self.ordered_bytes(&content[..content.len().min(limit)]);
            }
        }
    }
}

/// A double's bits, changed so that they sort as the doubles do. Negative ones are inverted, since
/// their bits grow as they fall. The others get the sign bit, which puts them after those.
fn to_ordered_bits(double: f64) -> u64 {
    // Adding zero turns -0.0 into 0.0.
    let bits = (double + 0.0).to_bits();
    if bits & SIGN_BIT != 0 {
        !bits
    } else {
        bits | SIGN_BIT
    }
}

fn from_ordered_bits(bits: u64) -> f64 {
    if bits & SIGN_BIT != 0 {
        f64::from_bits(bits ^ SIGN_BIT)
    } else {
        f64::from_bits(!bits)
    }
}

/// The tag and the bytes of a string, bytes or a CID.
fn tagged_content(value: ValueRef<'_>) -> Option<(u8, &[u8])> {
    match value {
        ValueRef::String(text) => Some((STRING, text.as_bytes())),
        ValueRef::Bytes(bytes) => Some((BYTES, bytes)),
        ValueRef::Cid(bytes) => Some((CID, bytes)),
        _ => None,
    }
}

fn with_content(tag: u8, content: &[u8]) -> Result<ValueRef<'_>> {
    match tag {
        STRING => std::str::from_utf8(content)
            .map(ValueRef::String)
            .map_err(|_| damaged()),
        BYTES => Ok(ValueRef::Bytes(content)),
        CID => Ok(ValueRef::Cid(content)),
        _ => Err(damaged()),
    }
}

/// The tags with which the ordered values of one type start, both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TypeTags {
    pub first: u8,
    pub last: u8,
}

impl TypeTags {
    /// Those of this value's type.
    pub fn of(value: ValueRef<'_>) -> TypeTags {
        let between = |first, last| TypeTags { first, last };
        match value {
            ValueRef::Boolean(_) => between(FALSE, TRUE),
            ValueRef::Integer(_) => between(FIRST_INTEGER, LAST_INTEGER),
            ValueRef::Double(_) => between(DOUBLE, DOUBLE),
            ValueRef::String(_) => between(STRING, STRING),
            ValueRef::Bytes(_) => between(BYTES, BYTES),
            ValueRef::Cid(_) => between(CID, CID),
        }
    }
}

/// Takes encodings from the front of a slice. Its field is what has not been read yet.
#[derive(Clone, Copy, Debug)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    pub fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or_else(damaged)
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8> {
        self.0.split_off_first().copied().ok_or_else(damaged)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.take(N)?.try_into().map_err(|_| damaged())
    }

    pub fn digest(&mut self) -> Result<Digest> {
        self.array().map(Digest)
    }

    #[inline(always)]
    pub fn varint(&mut self) -> Result<u64> {
        // Nearly all are a single byte, and only that case is worth inlining.
        match self.0 {
            [byte @ ..MORE, rest @ ..] => {
                self.0 = rest;
                Ok((*byte).into())
            }
            _ => self.long_varint(),
        }
    }

    fn long_varint(&mut self) -> Result<u64> {
        let mut number = 0;
        let mut shift = 0;
        while shift < u64::BITS {
            let byte = self.byte()?;
            number |= u64::from(byte & !MORE) << shift;
            if byte < MORE {
                return Ok(number);
            }
            shift += 7;
        }
        Err(damaged())
    }

    /// A varint that fits a narrower type.
    #[inline]
    pub fn small<T: TryFrom<u64>>(&mut self) -> Result<T> {
        T::try_from(self.varint()?).map_err(|_| damaged())
    }

    pub fn signed(&mut self) -> Result<i64> {
        let zigzag = self.varint()?;
        Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    pub fn sized(&mut self) -> Result<&'a [u8]> {
        let length = self.small()?;
        self.take(length)
    }

    /// A count, then that many items.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.varint()?).map(|_| item(self)).collect()
    }

    pub fn value(&mut self) -> Result<ValueRef<'a>> {
        match self.byte()? {
            tag @ SHORT_STRING.. => {
                let length = usize::from(tag - SHORT_STRING);
                with_content(STRING, self.take(length)?)
            }
            tag @ STRING.. => with_content(tag, self.sized()?),
            tag => self.scalar(tag),
        }
    }

    /// A boolean or a number, whose tag has been read.
    fn scalar(&mut self, tag: u8) -> Result<ValueRef<'static>> {
        match tag {
            FALSE | TRUE => Ok(ValueRef::Boolean(tag == TRUE)),
            FIRST_INTEGER..=MINUS_ONE => self.integer(-1, MINUS_ONE - tag),
            ZERO..=LAST_INTEGER => self.integer(0, tag - ZERO),
            DOUBLE => {
                let double = from_ordered_bits(u64::from_be_bytes(self.array()?));
                if !double.is_finite() {
                    return Err(damaged());
                }
                Ok(ValueRef::Double(double))
            }
            _ => Err(damaged()),
        }
    }

    /// An integer of `length` bytes. `sign` is 0 or -1, and supplies the bytes that were left out.
    #[inline]
    fn integer(&mut self, sign: i64, length: u8) -> Result<ValueRef<'static>> {
        let mut integer = sign;
        for &byte in self.take(length.into())? {
            integer = integer << 8 | i64::from(byte);
        }
        Ok(ValueRef::Integer(integer))
    }

    pub fn ordered_number(&mut self) -> Result<u64> {
        let first = self.byte()?;
        let following = first.leading_ones();
        let mut number = u64::from(first) & (0xff >> following);
        for &byte in self.take(following as usize)? {
            number = number << 8 | u64::from(byte);
        }
        Ok(number)
    }

    /// Ordered bytes, left encoded, with the zero that ends them.
    pub fn encoded_bytes(&mut self) -> Result<&'a [u8]> {
        let end = self.0.iter().position(|&byte| byte == END);
        self.take(end.ok_or_else(damaged)? + 1)
    }

    /// Borrows from the key where it can, and from `scratch` where there were escapes.
    pub fn ordered_bytes<'b>(&mut self, scratch: &'b mut Vec<u8>) -> Result<&'b [u8]>
    where
        'a: 'b,
    {
        let encoded = self.encoded_bytes()?;
        let escaped = &encoded[..encoded.len() - 1];
        if !escaped.contains(&ESCAPE) {
            return Ok(escaped);
        }
        scratch.clear();
        let mut bytes = Reader(escaped);
        while let Some(&byte) = bytes.0.split_off_first() {
            if byte == ESCAPE {
                scratch.push(bytes.byte()?.wrapping_sub(1));
            } else {
                scratch.push(byte);
            }
        }
        Ok(scratch)
    }

    /// An ordered value that was not cut.
    pub fn ordered_value<'b>(&mut self, scratch: &'b mut Vec<u8>) -> Result<ValueRef<'b>>
    where
        'a: 'b,
    {
        match self.byte()? {
            tag @ STRING.. => with_content(tag, self.ordered_bytes(scratch)?),
            tag => self.scalar(tag),
        }
    }

    /// The bytes of an ordered value, left encoded.
    pub fn encoded_value(&mut self) -> Result<&'a [u8]> {
        let start = self.0;
        let tag = self.byte()?;
        if tag >= STRING {
            self.encoded_bytes()?;
        } else {
            self.scalar(tag)?;
        }
        Ok(&start[..start.len() - self.0.len()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
        let mut bytes = Vec::new();
        write(&mut bytes);
        bytes
    }

    fn ordered(value: ValueRef<'_>) -> Vec<u8> {
        encoded(|key| key.ordered_value(value, usize::MAX))
    }

    #[test]
    fn encodings_are_as_documented() {
        assert_eq!(encoded(|bytes| bytes.varint(300)), [0xac, 0x02]);
        assert_eq!(encoded(|bytes| bytes.signed(-1)), [0x01]);
        let text = ValueRef::String("ab");
        assert_eq!(encoded(|bytes| bytes.value(text)), b"\x82ab");
        assert_eq!(encoded(|key| key.ordered_number(300)), [0x81, 0x2c]);
        assert_eq!(encoded(|key| key.ordered_bytes(b"a\0")), b"a\x01\x01\0");
        assert_eq!(ordered(ValueRef::Integer(-2)), [0x17, 0xfe]);
        assert_eq!(ordered(ValueRef::Integer(0)), [0x19]);
        assert_eq!(ordered(ValueRef::Integer(300)), [0x1b, 0x01, 0x2c]);
        assert_eq!(ordered(text), b"\x40ab\0");
    }

    #[test]
    fn numbers_round_trip_in_order() {
        let numbers: Vec<u64> = (1..64)
            .flat_map(|bit| [(1 << bit) - 1, 1 << bit])
            .chain([u64::MAX])
            .collect();
        let keys: Vec<_> = numbers
            .iter()
            .map(|&number| encoded(|key| key.ordered_number(number)))
            .collect();
        assert!(keys.is_sorted());
        for (&number, key) in numbers.iter().zip(&keys) {
            assert_eq!(Reader(key).ordered_number().unwrap(), number);
            let varint = encoded(|bytes| bytes.varint(number));
            assert_eq!(Reader(&varint).varint().unwrap(), number);
            let signed = encoded(|bytes| bytes.signed(!number as i64));
            assert_eq!(Reader(&signed).signed().unwrap(), !number as i64);
        }
    }

    #[test]
    fn values_round_trip_in_order() {
        let long = "x".repeat(200);
        let booleans = [false, true].map(ValueRef::Boolean);
        let integers =
            [i64::MIN, -257, -256, -2, -1, 0, 1, 255, 256, i64::MAX].map(ValueRef::Integer);
        let doubles = [f64::MIN, -1.5, -1e-320, 0.0, 1e-320, 2.0, f64::MAX].map(ValueRef::Double);
        let strings =
            ["", "\0", "\0\0", "\u{1}", "a", "a\0", "ab", &long, "é"].map(ValueRef::String);
        let rest = [
            ValueRef::Bytes(&[]),
            ValueRef::Bytes(&[0xff]),
            ValueRef::Cid(&[1, 0x55, 0, 0]),
        ];
        let values = [&booleans[..], &integers, &doubles, &strings, &rest].concat();
        let keys: Vec<_> = values.iter().copied().map(ordered).collect();
        assert!(keys.is_sorted_by(|left, right| left < right));
        for (&value, key) in values.iter().zip(&keys) {
            assert_eq!(Reader(key).ordered_value(&mut Vec::new()).unwrap(), value);
            let longer = [key, &b"rest"[..]].concat();
            assert_eq!(Reader(&longer).encoded_value().unwrap(), key);
            let compact = encoded(|bytes| bytes.value(value));
            assert_eq!(Reader(&compact).value().unwrap(), value);
        }
    }
}
