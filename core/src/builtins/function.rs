//! Functions in expressions. An argument of the wrong type is an error. A conversion that does not
//! apply, such as `integer("abc")`, has no value, and the row is left out.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use data_encoding::HEXLOWER_PERMISSIVE;

use super::calendar;
use super::operator::{double, integer, mismatch, number};
use crate::model::{Cid, Digest, Value, ValueRef, cbor, json, parts};
use crate::{ErrorKind, Result, limits};

/// A function that the application supplies. It must give equal results for equal arguments.
pub type CustomFunction = Arc<dyn Fn(&[Value]) -> Option<Value> + Send + Sync>;

/// What an expression can call.
#[derive(Clone)]
pub enum Function {
    Builtin(&'static Builtin),
    Lazy(&'static Lazy),
    Custom(String, CustomFunction),
    /// The CID of the DAG-CBOR `[relation, {column: value, …}]`.
    TupleCid {
        relation: String,
        columns: Vec<String>,
        entity_columns: Vec<usize>,
    },
}

/// A function that takes the values of all its arguments.
#[derive(Debug)]
pub struct Builtin {
    pub(crate) name: &'static str,
    /// How many arguments it takes.
    pub(crate) arity: RangeInclusive<usize>,
    pub(crate) call: fn(Arguments<'_>) -> Result<Option<Value>>,
}

/// Computes the operand at a position.
pub type Operand<'a> = &'a dyn Fn(usize) -> Result<Option<Value>>;

/// A function that asks only for the operands that it needs, such as SQL's CASE. It may have a
/// value where they have none.
#[derive(Debug)]
pub struct Lazy {
    pub name: &'static str,
    /// It has no value unless this many of its first operands have one.
    pub strict: usize,
    /// Takes the number of operands, and the means to compute each.
    pub call: fn(usize, Operand<'_>) -> Result<Option<Value>>,
}

/// For the library alone: fills a column that a row lacks.
pub(crate) static ABSENT: Builtin = Builtin {
    name: "absent",
    arity: 0..=0,
    call: |_| some(ValueRef::ABSENT.to_value()),
};

/// For the library alone: a column's name as it is compared, which is with ASCII in lower case.
pub(crate) static FOLD_CASE: Builtin = Builtin {
    name: "fold_case",
    arity: 1..=1,
    call: |call| some(call.text(0)?.to_ascii_lowercase()),
};

impl Function {
    /// The built-in function with this name.
    pub(crate) fn builtin(name: &str) -> Option<Function> {
        BUILTINS
            .iter()
            .find(|builtin| builtin.name == name)
            .map(Function::Builtin)
    }

    pub fn builtin_names() -> impl Iterator<Item = &'static str> {
        BUILTINS.iter().map(|builtin| builtin.name)
    }

    pub fn name(&self) -> &str {
        match self {
            Function::Builtin(builtin) => builtin.name,
            Function::Lazy(lazy) => lazy.name,
            Function::Custom(name, _) => name,
            Function::TupleCid { .. } => "cid_of_tuple",
        }
    }

    /// Refuses a call with the wrong number of arguments.
    pub(crate) fn check_arity(&self, count: usize) -> Result<()> {
        let Function::Builtin(Builtin { name, arity, .. }) = self else {
            return Ok(());
        };
        if arity.contains(&count) {
            return Ok(());
        }
        let wanted = match (*arity.start(), *arity.end()) {
            (1, 1) => "1 argument".to_owned(),
            (least, most) if least == most => format!("{least} arguments"),
            (least, usize::MAX) => format!("{least} or more arguments"),
            (least, most) => format!("{least} or {most} arguments"),
        };
        Err(ErrorKind::Arity.error(format!("`{name}` takes {wanted}, not {count}")))
    }

    /// The result for these arguments, or `None` if the function has no value for them.
    pub fn call(&self, values: &[ValueRef<'_>]) -> Result<Option<Value>> {
        let result = match self {
            Function::Builtin(builtin) => (builtin.call)(Arguments {
                function: builtin.name,
                values,
            })?,
            Function::Lazy(lazy) => {
                (lazy.call)(values.len(), &|position| some(values[position].to_value()))?
            }
            Function::Custom(_, call) => {
                let owned: Vec<Value> = values.iter().map(|value| value.to_value()).collect();
                call(&owned)
            }
            Function::TupleCid {
                relation,
                columns,
                entity_columns,
            } => {
                // An entity gives the same CID whether it came as a string or as bytes.
                let mut values = values.to_vec();
                for &column in entity_columns {
                    values[column] = values[column].as_entity();
                }
                let tuple: BTreeMap<_, _> = columns.iter().zip(values).collect();
                Some(Digest::of(&cbor::encode(&(relation, tuple))).cid().into())
            }
        };
        // A result may be too long, and the application's may even be NaN.
        if let Some(value) = &result {
            ValueRef::from(value).check()?;
        }
        Ok(result)
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// The arguments of a call, whose number has been checked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arguments<'a> {
    /// The function's name, for errors.
    pub function: &'static str,
    pub values: &'a [ValueRef<'a>],
}

impl<'a> Arguments<'a> {
    pub fn text(self, position: usize) -> Result<&'a str> {
        match self.values[position] {
            ValueRef::String(text) => Ok(text),
            other => Err(mismatch(self.function, "a string", other)),
        }
    }

    pub fn integer(self, position: usize) -> Result<i64> {
        match self.values[position] {
            ValueRef::Integer(integer) => Ok(integer),
            other => Err(mismatch(self.function, "an integer", other)),
        }
    }

    /// A position or a length. Negative ones count as zero.
    fn count(self, position: usize) -> Result<usize> {
        let count = self.integer(position)?.max(0);
        Ok(count.try_into().unwrap_or(usize::MAX))
    }

    pub fn number(self, position: usize) -> Result<f64> {
        number(self.function, self.values[position])
    }

    /// The first argument as an integer, which `round` makes of a double.
    fn rounded(self, round: fn(f64) -> f64) -> Result<Option<Value>> {
        match self.values[0] {
            ValueRef::Integer(whole) => some(whole),
            _ => {
                // A cast straight to `i64` would saturate, and so hide an overflow.
                let whole = round(self.number(0)?) as i128;
                integer(i64::try_from(whole).ok()).map(Some)
            }
        }
    }
}

/// The result of a function that has a value.
pub(crate) fn some(value: impl Into<Value>) -> Result<Option<Value>> {
    Ok(Some(value.into()))
}

/// Refuses to build a string that is over the limit for values.
pub(crate) fn check_length(bytes: usize) -> Result<()> {
    if bytes > limits::VALUE_BYTES {
        return Err(ErrorKind::ValueLimit.error("a computed string is over the limit of 4 MiB"));
    }
    Ok(())
}

/// Appends a value as `string` shows it.
pub(crate) fn append_text(text: &mut String, value: ValueRef<'_>) -> Result<()> {
    match value {
        ValueRef::String(part) => text.push_str(part),
        ValueRef::Bytes(bytes) => text.push_str(&HEXLOWER_PERMISSIVE.encode(bytes)),
        ValueRef::Cid(bytes) => text.push_str(&Cid::from_bytes(bytes)?.to_string()),
        other => text.push_str(&json::to_string(&other.to_value())),
    }
    check_length(text.len())
}

/// A value as `string` shows it.
pub fn text_of(value: ValueRef<'_>) -> Result<String> {
    let mut text = String::new();
    append_text(&mut text, value)?;
    Ok(text)
}

/// Defines the table `BUILTINS`, from entries of the form `"name" arity => implementation,`.
macro_rules! builtins {
    ($($name:literal $arity:expr => $call:expr,)*) => {
        static BUILTINS: &[Builtin] = &[$(Builtin { name: $name, arity: $arity, call: $call },)*];
    };
}
#[cfg(feature = "sql")]
pub(crate) use builtins;

builtins! {
    "abs" 1..=1 => |call| match call.values[0] {
        ValueRef::Integer(whole) => integer(whole.checked_abs()).map(Some),
        _ => some(call.number(0)?.abs()),
    },
    "floor" 1..=1 => |call| call.rounded(f64::floor),
    "ceil" 1..=1 => |call| call.rounded(f64::ceil),
    "round" 1..=1 => |call| call.rounded(f64::round),
    "sqrt" 1..=1 => |call| double(call.number(0)?.sqrt()).map(Some),
    "pow" 2..=2 => |call| double(call.number(0)?.powf(call.number(1)?)).map(Some),
    "min" 1..=usize::MAX => |call| Ok(call.values.iter().min().map(|least| least.to_value())),
    "max" 1..=usize::MAX => |call| Ok(call.values.iter().max().map(|greatest| greatest.to_value())),

    "length" 1..=1 => |call| match call.values[0] {
        ValueRef::Bytes(bytes) => some(bytes.len() as i64),
        _ => some(call.text(0)?.chars().count() as i64),
    },
    "lower" 1..=1 => |call| some(call.text(0)?.to_lowercase()),
    "upper" 1..=1 => |call| some(call.text(0)?.to_uppercase()),
    "trim" 1..=1 => |call| some(call.text(0)?.trim()),
    "starts_with" 2..=2 => |call| some(call.text(0)?.starts_with(call.text(1)?)),
    "ends_with" 2..=2 => |call| some(call.text(0)?.ends_with(call.text(1)?)),
    "contains" 2..=2 => |call| some(call.text(0)?.contains(call.text(1)?)),
    "position" 2..=2 => |call| {
        let text = call.text(0)?;
        match text.find(call.text(1)?) {
            Some(byte) => some(text[..byte].chars().count() as i64),
            None => Ok(None),
        }
    },
    "substring" 2..=3 => |call| {
        let length = if call.values.len() == 3 { call.count(2)? } else { usize::MAX };
        some(call.text(0)?.chars().skip(call.count(1)?).take(length).collect::<String>())
    },
    "replace" 3..=3 => |call| {
        let text = call.text(0)?;
        let old = call.text(1)?;
        let new = call.text(2)?;
        // The result can be far longer than the arguments, so check before building it.
        check_length(text.matches(old).count().saturating_mul(new.len()))?;
        some(text.replace(old, new))
    },
    "concat" 1..=usize::MAX => concat,

    "pack" 1..=usize::MAX => |call| {
        check_length(call.values.iter().map(|value| value.heap_bytes()).sum())?;
        some(parts::pack(call.values))
    },
    "hash" 1..=usize::MAX => |call| some(parts::hash(call.values)),

    "type" 1..=1 => |call| some(call.values[0].type_name()),
    "string" 1..=1 => concat,
    "integer" 1..=1 => |call| match call.values[0] {
        ValueRef::String(text) => Ok(text.trim().parse().ok().map(Value::Integer)),
        ValueRef::Boolean(boolean) => some(i64::from(boolean)),
        _ => call.rounded(f64::trunc),
    },
    "double" 1..=1 => |call| match call.values[0] {
        ValueRef::String(text) => match text.trim().parse() {
            // "inf" and "NaN" parse, but are not values.
            Ok(parsed) => Ok(double(parsed).ok()),
            Err(_) => Ok(None),
        },
        _ => some(call.number(0)?),
    },
    "bytes" 1..=1 => |call| match call.values[0] {
        ValueRef::Bytes(bytes) | ValueRef::Cid(bytes) => some(bytes),
        _ => some(call.text(0)?.as_bytes()),
    },
    "hex" 1..=1 => |call| {
        let decoded = HEXLOWER_PERMISSIVE.decode(call.text(0)?.as_bytes());
        Ok(decoded.ok().map(Value::Bytes))
    },
    "cid" 1..=1 => |call| match call.values[0] {
        cid @ ValueRef::Cid(_) => some(cid.to_value()),
        _ => Ok(call.text(0)?.parse().ok().map(Value::Cid)),
    },

    "time" 1..=1 => |call| Ok(calendar::parse_time(call.text(0)?).map(Value::Integer)),
    "format_time" 1..=2 => calendar::format,
    "year" 1..=1 => |call| some(calendar::civil(call)?.year()),
    "month" 1..=1 => |call| some(calendar::civil(call)?.month()),
    "day" 1..=1 => |call| some(calendar::civil(call)?.day()),
    "weekday" 1..=1 => |call| some(calendar::civil(call)?.weekday().to_monday_one_offset()),
    "hour" 1..=1 => |call| some(calendar::civil(call)?.hour()),
    "minute" 1..=1 => |call| some(calendar::civil(call)?.minute()),
    "second" 1..=1 => |call| some(calendar::civil(call)?.second()),
}

fn concat(call: Arguments<'_>) -> Result<Option<Value>> {
    let mut text = String::new();
    for value in call.values {
        append_text(&mut text, *value)?;
    }
    some(text)
}
