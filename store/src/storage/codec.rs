//! The byte encodings that index keys and entries are made of.
//!
//! Encodings named *ordered* sort as their values do and end by themselves, so a key is simply its
//! parts one after another. Reading is checked throughout: a damaged file gives an error.

use pomodb_core::model::{Digest, ValueRef};
use pomodb_core::{Error, ErrorKind, Result};

const FALSE: u8 = 0x01;
const TRUE: u8 = 0x02;
/// Integers take the tags from `ZERO - 9` to `ZERO + 8`, by sign and length.
const ZERO: u8 = 0x19;
const DOUBLE: u8 = 0x30;
const STRING: u8 = 0x40;
const BYTES: u8 = 0x50;
const CID: u8 = 0x60;
/// In an entry, a string of under 128 bytes has its length in the tag.
const SHORT_STRING: u8 = 0x80;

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
        while number >= 0x80 {
            self.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.push(number as u8);
    }

    fn signed(&mut self, number: i64) {
        self.varint(((number << 1) ^ (number >> 63)) as u64);
    }

    fn sized(&mut self, bytes: &[u8]) {
        self.varint(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }

    fn value(&mut self, value: ValueRef<'_>) {
        match (value, tagged_content(value)) {
            (ValueRef::String(text), _) if text.len() < 0x80 => {
                self.push(SHORT_STRING | text.len() as u8);
                self.extend_from_slice(text.as_bytes());
            }
            (_, Some((tag, content))) => {
                self.push(tag);
                self.sized(content);
            }
            (_, None) => self.ordered_value(value, 0),
        }
    }

    /// The count of leading ones in the first byte is the count of bytes that follow it.
    fn ordered_number(&mut self, number: u64) {
        let following = ((64 - number.leading_zeros()).saturating_sub(1) / 7).min(8) as usize;
        let bytes = number.to_be_bytes();
        let high = if following < 8 {
            bytes[7 - following]
        } else {
            0
        };
        self.push((0xff00_u16 >> following) as u8 | high);
        self.extend_from_slice(&bytes[8 - following..]);
    }

    /// A zero ends the bytes, so zeros and ones inside them are escaped.
    fn ordered_bytes(&mut self, bytes: &[u8]) {
        self.reserve(bytes.len() + 1);
        for part in bytes.split_inclusive(|byte| *byte <= 1) {
            self.extend_from_slice(part);
            if let Some(last @ ..=1) = part.last().copied() {
                self.pop();
                self.extend_from_slice(&[1, last + 1]);
            }
        }
        self.push(0);
    }

    fn ordered_value(&mut self, value: ValueRef<'_>, limit: usize) {
        match value {
            ValueRef::Boolean(boolean) => self.push(if boolean { TRUE } else { FALSE }),
            ValueRef::Integer(integer) => {
                let magnitude = if integer < 0 { !integer } else { integer };
                let length = 8 - magnitude.leading_zeros() as u8 / 8;
                self.push(if integer < 0 {
                    ZERO - 1 - length
                } else {
                    ZERO + length
                });
                self.extend_from_slice(&integer.to_be_bytes()[8 - usize::from(length)..]);
            }
            ValueRef::Double(double) => {
                // Adding zero turns -0.0 into 0.0.
                let bits = (double + 0.0).to_bits();
                self.push(DOUBLE);
                self.extend_from_slice(
                    &(if bits >> 63 == 1 {
                        !bits
                    } else {
                        bits | 1 << 63
                    })
                    .to_be_bytes(),
                );
            }
            ValueRef::String(_) | ValueRef::Bytes(_) | ValueRef::Cid(_) => {
                let (tag, content) = tagged_content(value).expect("these have content");
                self.push(tag);
                self.ordered_bytes(&content[..content.len().min(limit)]);
            }
        }
    }
}

fn tagged_content(value: ValueRef<'_>) -> Option<(u8, &[u8])> {
    match value {
        ValueRef::String(text) => Some((STRING, text.as_bytes())),
        ValueRef::Bytes(bytes) => Some((BYTES, bytes)),
        ValueRef::Cid(bytes) => Some((CID, bytes)),
        _ => None,
    }
}

/// The first and last tag of the ordered encodings of a value's type.
pub fn type_tags(value: ValueRef<'_>) -> (u8, u8) {
    match value {
        ValueRef::Boolean(_) => (FALSE, TRUE),
        ValueRef::Integer(_) => (ZERO - 9, ZERO + 8),
        ValueRef::Double(_) => (DOUBLE, DOUBLE),
        ValueRef::String(_) => (STRING, STRING),
        ValueRef::Bytes(_) => (BYTES, BYTES),
        ValueRef::Cid(_) => (CID, CID),
    }
}

/// Takes encodings from the front of a slice.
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
        match self.0 {
            [byte @ ..0x80, rest @ ..] => {
                self.0 = rest;
                Ok((*byte).into())
            }
            _ => self.long_varint(),
        }
    }

    fn long_varint(&mut self) -> Result<u64> {
        let (mut number, mut shift) = (0, 0);
        while shift < 64 {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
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
                with_content(STRING, self.take(usize::from(tag - SHORT_STRING))?)
            }
            tag @ STRING.. => with_content(tag, self.sized()?),
            tag => self.scalar(tag),
        }
    }

    fn scalar(&mut self, tag: u8) -> Result<ValueRef<'static>> {
        Ok(match tag {
            FALSE | TRUE => ValueRef::Boolean(tag == TRUE),
            DOUBLE => {
                let bits = u64::from_be_bytes(self.array()?);
                let double = f64::from_bits(if bits >> 63 == 1 {
                    bits ^ 1 << 63
                } else {
                    !bits
                });
                ValueRef::Double(
                    Some(double)
                        .filter(|double| double.is_finite())
                        .ok_or_else(damaged)?,
                )
            }
            _ if (ZERO - 9..=ZERO + 8).contains(&tag) => {
                let (length, sign) = if tag < ZERO {
                    (ZERO - 1 - tag, -1)
                } else {
                    (tag - ZERO, 0)
                };
                let bytes = self.take(length.into())?;
                ValueRef::Integer(
                    bytes
                        .iter()
                        .fold(sign, |integer, &byte| integer << 8 | i64::from(byte)),
                )
            }
            _ => return Err(damaged()),
        })
    }

    pub fn ordered_number(&mut self) -> Result<u64> {
        let first = self.byte()?;
        let following = first.leading_ones();
        let high = u64::from(first) & 0xff >> following;
        Ok(self
            .take(following as usize)?
            .iter()
            .fold(high, |number, &byte| number << 8 | u64::from(byte)))
    }

    /// Ordered bytes, left encoded.
    pub fn encoded_bytes(&mut self) -> Result<&'a [u8]> {
        let end = self
            .0
            .iter()
            .position(|&byte| byte == 0)
            .ok_or_else(damaged)?;
        self.take(end + 1)
    }

    /// Borrows from the key where it can, and from `scratch` where there were escapes.
    pub fn ordered_bytes<'b>(&mut self, scratch: &'b mut Vec<u8>) -> Result<&'b [u8]>
    where
        'a: 'b,
    {
        let encoded = self.encoded_bytes()?;
        let escaped = &encoded[..encoded.len() - 1];
        if !escaped.contains(&1) {
            return Ok(escaped);
        }
        scratch.clear();
        let mut bytes = Reader(escaped);
        while let Some(&byte) = bytes.0.split_off_first() {
            scratch.push(if byte == 1 {
                bytes.byte()?.wrapping_sub(1)
            } else {
                byte
            });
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
        match self.byte()? {
            STRING.. => _ = self.encoded_bytes()?,
            tag => _ = self.scalar(tag)?,
        }
        Ok(&start[..start.len() - self.0.len()])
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

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
        let mut bytes = Vec::new();
        write(&mut bytes);
        bytes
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
            assert_eq!(
                Reader(&encoded(|bytes| bytes.varint(number)))
                    .varint()
                    .unwrap(),
                number
            );
            assert_eq!(
                Reader(&encoded(|bytes| bytes.signed(!number as i64)))
                    .signed()
                    .unwrap(),
                !number as i64
            );
        }
    }

    #[test]
    fn values_round_trip_in_order() {
        let long = "x".repeat(200);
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
        let values = [
            &[false, true].map(ValueRef::Boolean)[..],
            &integers,
            &doubles,
            &strings,
            &rest,
        ]
        .concat();
        let keys: Vec<_> = values
            .iter()
            .map(|&value| encoded(|key| key.ordered_value(value, usize::MAX)))
            .collect();
        assert!(keys.is_sorted_by(|left, right| left < right));
        for (&value, key) in values.iter().zip(&keys) {
            assert_eq!(Reader(key).ordered_value(&mut Vec::new()).unwrap(), value);
            assert_eq!(
                Reader(&[key, &b"rest"[..]].concat())
                    .encoded_value()
                    .unwrap(),
                key
            );
            assert_eq!(
                Reader(&encoded(|bytes| bytes.value(value)))
                    .value()
                    .unwrap(),
                value
            );
        }
    }
}
