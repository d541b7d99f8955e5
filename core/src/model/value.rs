//! The six kinds of value, owned and borrowed, and how they compare.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use super::{Cid, json};
use crate::{ErrorKind, Result, limits};

/// A value in a fact or in a query's result. There is no null.
///
/// Two values are equal when their types and contents are: the integer `1` is not the double `1.0`.
/// Values sort by type (booleans, numbers, strings, bytes, CIDs), then numbers by size and the rest
/// by their bytes. `Display` gives DAG-JSON.
#[derive(Clone)]
pub enum Value {
    /// `true` or `false`.
    Boolean(bool),
    /// A 64-bit signed integer.
    Integer(i64),
    /// A finite double. NaN and infinities are refused on writing, and `-0.0` becomes `0.0`.
    Double(f64),
    /// UTF-8 text.
    String(String),
    /// Raw bytes.
    Bytes(Vec<u8>),
    /// A link to a fact, a commit or any other IPLD block.
    Cid(Cid),
}

impl Value {
    /// The boolean, if this is one.
    pub fn as_bool(&self) -> Option<bool> {
        if let Value::Boolean(boolean) = self {
            Some(*boolean)
        } else {
            None
        }
    }

    /// The integer, if this is one.
    pub fn as_i64(&self) -> Option<i64> {
        if let Value::Integer(integer) = self {
            Some(*integer)
        } else {
            None
        }
    }

    /// The double, or the double nearest to an integer.
    pub fn as_f64(&self) -> Option<f64> {
        ValueRef::from(self).as_f64()
    }

    /// The text, if this is a string.
    pub fn as_str(&self) -> Option<&str> {
        if let Value::String(text) = self {
            Some(text)
        } else {
            None
        }
    }

    /// The bytes, or the UTF-8 of a string.
    pub fn as_bytes(&self) -> Option<&[u8]> {
        ValueRef::from(self).content()
    }

    /// The CID, if this is one.
    pub fn as_cid(&self) -> Option<&Cid> {
        if let Value::Cid(cid) = self {
            Some(cid)
        } else {
            None
        }
    }
}

/// A [`Value`] that borrows its contents, so that scans allocate nothing.
#[derive(Clone, Copy, Debug)]
pub enum ValueRef<'a> {
    Boolean(bool),
    Integer(i64),
    Double(f64),
    String(&'a str),
    Bytes(&'a [u8]),
    /// The binary form of a CID.
    Cid(&'a [u8]),
}

impl<'a> ValueRef<'a> {
    /// Stands in a query's row for a column that the row lacks. No CID is empty, so no fact can
    /// hold this.
    pub const ABSENT: ValueRef<'static> = ValueRef::Cid(&[]);

    #[inline]
    pub fn is_absent(self) -> bool {
        matches!(self, ValueRef::Cid([]))
    }

    /// The number of the other type that equals this one, if there is one.
    pub fn numeric_twin(self) -> Option<ValueRef<'static>> {
        let twin = match self {
            ValueRef::Integer(integer) => ValueRef::Double(integer as f64),
            ValueRef::Double(double) => ValueRef::Integer(double as i64),
            _ => return None,
        };
        (self.compare(twin) == Some(Ordering::Equal)).then_some(twin)
    }

    /// How queries show an entity: as a string when it is valid UTF-8.
    pub fn entity(bytes: &'a [u8]) -> ValueRef<'a> {
        std::str::from_utf8(bytes).map_or(ValueRef::Bytes(bytes), ValueRef::String)
    }

    /// The form in which this value would appear if it named an entity.
    pub fn as_entity(self) -> ValueRef<'a> {
        if let ValueRef::Bytes(bytes) = self {
            ValueRef::entity(bytes)
        } else {
            self
        }
    }

    /// The bytes of a string or of bytes.
    pub fn content(self) -> Option<&'a [u8]> {
        match self {
            ValueRef::String(text) => Some(text.as_bytes()),
            ValueRef::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }

    pub fn as_f64(self) -> Option<f64> {
        match self {
            ValueRef::Integer(integer) => Some(integer as f64),
            ValueRef::Double(double) => Some(double),
            _ => None,
        }
    }

    pub fn to_value(self) -> Value {
        match self {
            ValueRef::Boolean(boolean) => Value::Boolean(boolean),
            ValueRef::Integer(integer) => Value::Integer(integer),
            ValueRef::Double(double) => Value::Double(without_negative_zero(double)),
            ValueRef::String(text) => Value::String(text.to_owned()),
            ValueRef::Bytes(bytes) => Value::Bytes(bytes.to_vec()),
            ValueRef::Cid(bytes) => Value::Cid(Cid::from_checked(bytes)),
        }
    }

    pub fn type_name(self) -> &'static str {
        match self {
            ValueRef::Boolean(_) => "boolean",
            ValueRef::Integer(_) => "integer",
            ValueRef::Double(_) => "double",
            ValueRef::String(_) => "string",
            ValueRef::Bytes(_) => "bytes",
            ValueRef::Cid(_) => "cid",
        }
    }

    /// The length of the contents that an owned value keeps on the heap.
    pub fn heap_bytes(self) -> usize {
        match self {
            ValueRef::Cid(bytes) => bytes.len(),
            other => other.content().map_or(0, <[u8]>::len),
        }
    }

    /// Refuses what no fact or query may hold.
    pub fn check(self) -> Result<()> {
        match self {
            ValueRef::Double(double) if !double.is_finite() => Err(ErrorKind::InvalidValue
                .error(format!("{double} is not a value: a double must be finite"))),
            _ if self.heap_bytes() > limits::VALUE_BYTES => Err(ErrorKind::ValueLimit.error(format!(
                "a value of {} bytes is over the limit of 4 MiB; split it, or store a link to it",
                self.heap_bytes()
            ))),
            _ => Ok(()),
        }
    }

    /// The order behind `<` and `==` in queries: numbers by size, and nothing across other types.
    #[inline]
    pub fn compare(self, other: ValueRef<'_>) -> Option<Ordering> {
        use ValueRef::{Boolean, Bytes, Cid, Double, Integer, String};
        Some(match (self, other) {
            (Boolean(left), Boolean(right)) => left.cmp(&right),
            (Integer(left), Integer(right)) => left.cmp(&right),
            (Double(left), Double(right)) => {
                without_negative_zero(left).total_cmp(&without_negative_zero(right))
            }
            (Integer(left), Double(right)) => compare_exactly(left, right),
            (Double(left), Integer(right)) => compare_exactly(right, left).reverse(),
            (String(left), String(right)) => left.cmp(right),
            (Bytes(left), Bytes(right)) | (Cid(left), Cid(right)) => left.cmp(right),
            _ => return None,
        })
    }

    fn type_rank(self) -> u8 {
        match self {
            ValueRef::Boolean(_) => 0,
            ValueRef::Integer(_) => 1,
            ValueRef::Double(_) => 2,
            ValueRef::String(_) => 3,
            ValueRef::Bytes(_) => 4,
            ValueRef::Cid(_) => 5,
        }
    }
}

/// A cell of a query's row, unless the row lacks that column.
pub fn present(cell: &Value) -> Option<&Value> {
    (!ValueRef::from(cell).is_absent()).then_some(cell)
}

pub(crate) fn without_negative_zero(double: f64) -> f64 {
    if double == 0.0 { 0.0 } else { double }
}

/// Converting the integer would round it beyond 2^53, so ties are settled as integers.
fn compare_exactly(integer: i64, double: f64) -> Ordering {
    let rounded = (integer as f64).total_cmp(&without_negative_zero(double));
    rounded.then_with(|| i128::from(integer).cmp(&(double as i128)))
}

#[doc(hidden)]
impl<'a> From<&'a Value> for ValueRef<'a> {
    #[inline]
    fn from(value: &'a Value) -> ValueRef<'a> {
        match value {
            Value::Boolean(boolean) => ValueRef::Boolean(*boolean),
            Value::Integer(integer) => ValueRef::Integer(*integer),
            Value::Double(double) => ValueRef::Double(*double),
            Value::String(text) => ValueRef::String(text),
            Value::Bytes(bytes) => ValueRef::Bytes(bytes),
            Value::Cid(cid) => ValueRef::Cid(cid.as_bytes()),
        }
    }
}

impl Ord for ValueRef<'_> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let within_type = self.compare(*other).unwrap_or(Ordering::Equal);
        within_type.then_with(|| self.type_rank().cmp(&other.type_rank()))
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        ValueRef::from(self).cmp(&other.into())
    }
}

impl Hash for ValueRef<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u8(self.type_rank());
        match *self {
            ValueRef::Boolean(boolean) => boolean.hash(state),
            ValueRef::Integer(integer) => integer.hash(state),
            ValueRef::Double(double) => without_negative_zero(double).to_bits().hash(state),
            ValueRef::String(text) => text.hash(state),
            ValueRef::Bytes(bytes) | ValueRef::Cid(bytes) => bytes.hash(state),
        }
    }
}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        ValueRef::from(self).hash(state);
    }
}

macro_rules! equal_by_order {
    ($($type:ty),*) => {$(
        impl PartialOrd for $type {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }

        impl PartialEq for $type {
            fn eq(&self, other: &Self) -> bool {
                self.cmp(other).is_eq()
            }
        }

        impl Eq for $type {}
    )*};
}

equal_by_order!(Value, ValueRef<'_>);

impl fmt::Display for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&json::to_string(self))
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

macro_rules! conversions {
    ($($variant:ident: $($type:ty),*;)*) => {$($(
        impl From<$type> for Value {
            fn from(value: $type) -> Value {
                Value::$variant(value.into())
            }
        }
    )*)*};
}

conversions! {
    Boolean: bool;
    Integer: i8, i16, i32, i64, u8, u16, u32;
    Double: f32, f64;
    String: &str, &String, String;
    Bytes: &[u8], Vec<u8>;
    Cid: Cid;
}

impl From<&Value> for Value {
    fn from(value: &Value) -> Value {
        value.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_and_doubles_compare_exactly() {
        let compare =
            |integer, double| ValueRef::Integer(integer).compare(ValueRef::Double(double));
        assert_eq!(
            compare((1 << 53) + 1, 9007199254740992.0),
            Some(Ordering::Greater)
        );
        assert_eq!(
            compare(i64::MAX, 9223372036854775808.0),
            Some(Ordering::Less)
        );
        assert_eq!(
            compare(i64::MIN, -9223372036854775808.0),
            Some(Ordering::Equal)
        );
        assert_eq!(compare(0, -0.0), Some(Ordering::Equal));
        assert_eq!(compare(1, 1.5), Some(Ordering::Less));
    }

    #[test]
    fn values_sort_by_type_then_content() {
        let sorted: Vec<Value> = vec![
            false.into(),
            0.5.into(),
            1.into(),
            1.0.into(),
            2.into(),
            "".into(),
            vec![0u8].into(),
        ];
        assert!(sorted.is_sorted_by(|left, right| left < right));
    }
}
