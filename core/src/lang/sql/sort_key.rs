//! Sort keys: bytes that sort as ORDER BY does.
//!
//! The engine knows only sets of tuples, and has no step that sorts by a user's criteria. A sort
//! key turns a row's place in the order into an ordinary value, which rules can aggregate and
//! compare. `lower/order_and_limit.rs` builds ORDER BY and LIMIT from that.
//!
//! A key is the encodings of its values, one after another. Each encoding sorts as its value does
//! and is no prefix of another, so a later value counts only where the earlier ones tie.
//!
//! | Value | Encoding |
//! |---|---|
//! | absent | `00` to come first, or `ff` to come last |
//! | number | a tag, the nearest double in 8 bytes, the distance from it in 2 |
//! | boolean, text, blob, CID | a tag, the bytes with each `00` as `00 01`, and `00 00` |
//!
//! For DESC, every bit of a present value's encoding is inverted. So `ORDER BY grams DESC, name`
//! gives these keys, which are in the order of their bytes:
//!
//! ```text
//! row          grams, inverted                       name                       number types
//! 400 wheel    fd  3f 86 ff ff ff ff ff ff  fb ff    03  77 68 65 65 6c  00 00  00
//! 190 hub      fd  3f 98 3f ff ff ff ff ff  fb ff    03  68 75 62  00 00        00
//! 190 rim      fd  3f 98 3f ff ff ff ff ff  fb ff    03  72 69 6d  00 00        00
//! ```
//!
//! LIMIT needs different rows to have different keys, yet 1 and 1.0 must tie. So the byte that
//! tells an integer (`00`) from a double (`01`) comes at the very end, once for each number.

use super::syntax::Direction;
use crate::Result;
use crate::builtins::function::{Lazy, Operand, some};
use crate::model::{Value, ValueRef, present};

/// Computes a key. The operands are pairs: the [`flags`] of a direction, and then a value.
pub static SORT_KEY: Lazy = Lazy {
    name: "sort_key",
    strict: 0,
    call: encode,
};

// The bits of the flags.
const DESCENDING: i64 = 1;
const ABSENT_FIRST: i64 = 2;

// The tags order the types. Inverted or not, each lies between the two bytes for an absent value.
const BOOLEAN_TAG: u8 = 1;
const NUMBER_TAG: u8 = 2;
const STRING_TAG: u8 = 3;
const BYTES_TAG: u8 = 4;
const CID_TAG: u8 = 5;

/// The end sorts before every byte, an escaped zero too, so a string sorts before its extensions.
const END_OF_BYTES: [u8; 2] = [0, 0];
const ESCAPED_ZERO: [u8; 2] = [0, 1];

const SIGN_BIT: u64 = 1 << 63;
/// Makes an integer's distance from the nearest double positive. That is at most 512 either way.
const DISTANCE_BIAS: i128 = 1024;

/// A direction as an operand of [`SORT_KEY`].
pub fn flags(direction: Direction) -> Value {
    let mut flags = 0;
    if direction.descending {
        flags |= DESCENDING;
    }
    if direction.absent_first {
        flags |= ABSENT_FIRST;
    }
    flags.into()
}

fn encode(count: usize, operand: Operand<'_>) -> Result<Option<Value>> {
    let mut key = Vec::new();
    let mut number_types = Vec::new();
    for position in (0..count).step_by(2) {
        let flags = operand(position)?
            .and_then(|flags| flags.as_i64())
            .unwrap_or(0);
        // An absent variable arrives as no value, but an absent constant arrives as itself.
        let Some(value) = operand(position + 1)?.filter(|value| present(value).is_some()) else {
            let comes_first = flags & ABSENT_FIRST != 0;
            key.push(if comes_first { u8::MIN } else { u8::MAX });
            continue;
        };
        let start = key.len();
        append_value(&mut key, (&value).into());
        if flags & DESCENDING != 0 {
            for byte in &mut key[start..] {
                *byte = !*byte;
            }
        }
        if value.as_f64().is_some() {
            let is_double = value.as_i64().is_none();
            number_types.push(u8::from(is_double));
        }
    }
    key.append(&mut number_types);
    some(key)
}

fn append_value(key: &mut Vec<u8>, value: ValueRef<'_>) {
    match value {
        ValueRef::Boolean(boolean) => append_bytes(key, BOOLEAN_TAG, &[u8::from(boolean)]),
        ValueRef::String(string) => append_bytes(key, STRING_TAG, string.as_bytes()),
        ValueRef::Bytes(bytes) => append_bytes(key, BYTES_TAG, bytes),
        ValueRef::Cid(bytes) => append_bytes(key, CID_TAG, bytes),
        ValueRef::Double(double) => append_number(key, double, 0),
        ValueRef::Integer(integer) => {
            // Beyond 2^53 several integers share a nearest double. The distance orders them.
            let nearest = integer as f64;
            append_number(key, nearest, i128::from(integer) - nearest as i128);
        }
    }
}

fn append_bytes(key: &mut Vec<u8>, tag: u8, bytes: &[u8]) {
    key.push(tag);
    for &byte in bytes {
        if byte == 0 {
            key.extend(ESCAPED_ZERO);
        } else {
            key.push(byte);
        }
    }
    key.extend(END_OF_BYTES);
}

fn append_number(key: &mut Vec<u8>, nearest: f64, distance: i128) {
    // A double's bits grow with its magnitude. Inverting those of a negative one reverses their
    // order, and setting the sign bit of the others puts them after all negative ones.
    let bits = nearest.to_bits();
    let ordered = if nearest < 0.0 {
        !bits
    } else {
        bits | SIGN_BIT
    };
    key.push(NUMBER_TAG);
    key.extend(ordered.to_be_bytes());
    key.extend(((distance + DISTANCE_BIAS) as u16).to_be_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_sort_as_values_do() {
        let sorted: Vec<Value> = vec![
            false.into(),
            true.into(),
            f64::MIN.into(),
            i64::MIN.into(),
            (i64::MIN + 1).into(),
            (-0.5).into(),
            0.into(),
            0.0.into(),
            (1_i64 << 53).into(),
            ((1_i64 << 53) + 1).into(),
            i64::MAX.into(),
            (i64::MAX as f64).into(),
            "".into(),
            "\0".into(),
            "a".into(),
            "a\0".into(),
            "ab".into(),
            vec![0_u8].into(),
        ];
        let key =
            |flags: i64, value: &Value| encode(2, &|at| some([&flags.into(), value][at])).unwrap();
        assert!(sorted.is_sorted_by(|left, right| left < right && key(0, left) < key(0, right)));
        let ties =
            |left: &Value, right: &Value| ValueRef::from(left).numeric_twin() == Some(right.into());
        assert!(sorted.is_sorted_by(
            |left, right| ties(left, right) || key(DESCENDING, left) > key(DESCENDING, right)
        ));
    }

    #[test]
    fn the_modules_example_has_these_bytes() {
        let operands: [Value; 4] = [DESCENDING.into(), 190.into(), 0.into(), "hub".into()];
        let key = encode(operands.len(), &|at| some(&operands[at])).unwrap();
        let expected = b"\xfd\x3f\x98\x3f\xff\xff\xff\xff\xff\xfb\xff\x03hub\0\0\0";
        assert_eq!(key, Some(expected.to_vec().into()));
    }
}
