//! Bytes that sort as ORDER BY does. With them a row's place is a value, so LIMIT is an aggregate and a comparison,
//! and works in subqueries and live queries.

use super::syntax::Direction;
use crate::Result;
use crate::builtins::function::{Operand, some};
use crate::model::{Value, ValueRef, present};

const DESCENDING: i64 = 1;
const ABSENT_FIRST: i64 = 2;

/// The operand that goes before each value.
pub fn flags(direction: Direction) -> Value {
    (i64::from(direction.descending) * DESCENDING
        + i64::from(direction.absent_first) * ABSENT_FIRST)
        .into()
}

/// The operands are pairs of flags and a value. Different values give different keys.
pub fn encode(count: usize, operand: Operand<'_>) -> Result<Option<Value>> {
    let (mut key, mut number_types) = (Vec::new(), Vec::new());
    for position in (0..count).step_by(2) {
        let flags = operand(position)?
            .and_then(|flags| flags.as_i64())
            .unwrap_or(0);
        let Some(value) = operand(position + 1)?.filter(|value| present(value).is_some()) else {
            key.push(if flags & ABSENT_FIRST != 0 {
                u8::MIN
            } else {
                u8::MAX
            });
            continue;
        };
        let start = key.len();
        append(&mut key, (&value).into());
        if flags & DESCENDING != 0 {
            key[start..].iter_mut().for_each(|byte| *byte = !*byte);
        }
        // 1 and 1.0 tie, so what tells them apart comes after all else.
        number_types.extend(value.as_f64().map(|_| u8::from(value.as_i64().is_none())));
    }
    key.append(&mut number_types);
    some(key)
}

fn append(key: &mut Vec<u8>, value: ValueRef<'_>) {
    let mut text = |tag: u8, bytes: &[u8]| {
        key.push(tag);
        bytes.iter().for_each(|byte| {
            if *byte == 0 {
                key.extend([0, 1])
            } else {
                key.push(*byte)
            }
        });
        key.extend([0, 0]);
    };
    let (nearest, excess) = match value {
        ValueRef::Boolean(boolean) => return text(1, &[u8::from(boolean)]),
        ValueRef::String(string) => return text(3, string.as_bytes()),
        ValueRef::Bytes(bytes) => return text(4, bytes),
        ValueRef::Cid(bytes) => return text(5, bytes),
        ValueRef::Double(double) => (double, 0),
        // Beyond 2^53 an integer lies up to 512 from the nearest double.
        ValueRef::Integer(integer) => {
            (integer as f64, i128::from(integer) - integer as f64 as i128)
        }
    };
    let bits = nearest.to_bits();
    key.push(2);
    key.extend((if nearest < 0.0 { !bits } else { bits | 1 << 63 }).to_be_bytes());
    key.extend(((excess + 1024) as u16).to_be_bytes());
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
}
