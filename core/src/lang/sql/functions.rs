//! The functions that SQL has beyond PomoLogic's, or that mean something else there.
//!
//! A name that is not here means PomoLogic's function. Those that have a value where an argument
//! has none, such as `coalesce`, are in `three_valued_logic.rs`.

use super::like::like;
use crate::Result;
use crate::builtins::Function;
use crate::builtins::function::{Arguments, Builtin, builtins, some};
use crate::builtins::operator::double;
use crate::model::Value;
use crate::schema::ColumnType;

/// `round` keeps at most this many digits after the point.
const MAX_ROUND_DIGITS: i64 = 30;
/// From here on doubles lie so far apart that a nudge in `round` could change a digit that stays.
const MAX_NUDGED: f64 = 1e15;

builtins! {
    "like" 2..=3 => like,
    "substr" 2..=3 => substr,
    "instr" 2..=2 => instr,
    "trim" 1..=2 => |call| some(call.text(0)?.trim_matches(is_trimmed(call)?)),
    "ltrim" 1..=2 => |call| some(call.text(0)?.trim_start_matches(is_trimmed(call)?)),
    "rtrim" 1..=2 => |call| some(call.text(0)?.trim_end_matches(is_trimmed(call)?)),
    "replace" 3..=3 => replace,
    "integer" 1..=1 => integer,
    "round" 1..=2 => round,
    "sign" 1..=1 => sign,
    "typeof" 1..=1 => |call| some(ColumnType::of(&call.values[0].to_value()).name()),
    "hex" 1..=1 => hex,
}

/// The function that SQL means by this name, which is in lower case.
pub fn find(name: &str) -> Option<Function> {
    let name = match name {
        // PomoLogic's `hex` decodes, where SQL's encodes.
        "unhex" => return Function::builtin("hex"),
        "substring" => "substr",
        "ceiling" => "ceil",
        "power" => "pow",
        "char_length" => "length",
        "least" => "min",
        "greatest" => "max",
        "strpos" => "instr",
        name => name,
    };
    match BUILTINS.iter().find(|builtin| builtin.name == name) {
        Some(own) => Some(Function::Builtin(own)),
        None => Function::builtin(name),
    }
}

/// The names to suggest for a misspelled one.
pub fn names<'a>() -> impl Iterator<Item = &'a str> {
    BUILTINS
        .iter()
        .map(|builtin| builtin.name)
        .chain(Function::builtin_names())
        // This shortens the lifetime, so that the caller can chain names that it has borrowed.
        .map(|name| -> &str { name })
}

/// PomoLogic's function of this name, even where SQL has its own.
pub fn pomologic(name: &str) -> Function {
    Function::builtin(name).expect("PomoLogic has it")
}

/// Tests for the characters to trim: those of the second argument, or else spaces.
fn is_trimmed<'a>(call: Arguments<'a>) -> Result<impl Fn(char) -> bool + use<'a>> {
    let letters = if call.values.len() == 2 {
        call.text(1)?
    } else {
        " "
    };
    Ok(move |letter| letters.contains(letter))
}

/// `substr(text, start, length)` counts from 1, or from the end if the start is negative. A
/// negative length reaches back from the start.
fn substr(call: Arguments<'_>) -> Result<Option<Value>> {
    let text = call.text(0)?;
    // In 128 bits, no start and length can overflow.
    let start = i128::from(call.integer(1)?);
    let length = if call.values.len() == 3 {
        call.integer(2)?
    } else {
        i64::MAX
    };
    let one_end = if start < 0 {
        text.chars().count() as i128 + start
    } else {
        start - 1
    };
    let other_end = one_end + i128::from(length);

    let clamp = |position: i128| usize::try_from(position.max(0)).unwrap_or(usize::MAX);
    let from = clamp(one_end.min(other_end));
    let to = clamp(one_end.max(other_end));
    some(text.chars().take(to).skip(from).collect::<String>())
}

/// `instr(text, sought)` counts characters from 1, and gives 0 if there is no match.
fn instr(call: Arguments<'_>) -> Result<Option<Value>> {
    let text = call.text(0)?;
    match text.find(call.text(1)?) {
        Some(byte) => some(text[..byte].chars().count() as i64 + 1),
        None => some(0_i64),
    }
}

/// As PomoLogic's, except that replacing the empty string changes nothing.
fn replace(call: Arguments<'_>) -> Result<Option<Value>> {
    if call.text(1)?.is_empty() {
        return some(call.text(0)?);
    }
    pomologic("replace").call(call.values)
}

/// As PomoLogic's, except that text such as `'1.5'` converts too, by way of a double.
fn integer(call: Arguments<'_>) -> Result<Option<Value>> {
    if let Some(whole) = pomologic("integer").call(call.values)? {
        return Ok(Some(whole));
    }
    match pomologic("double").call(call.values)? {
        Some(double) => pomologic("integer").call(&[(&double).into()]),
        None => Ok(None),
    }
}

/// `round(number, digits)` rounds the number's exact value, and a half away from zero.
fn round(call: Arguments<'_>) -> Result<Option<Value>> {
    let number = call.number(0)?;
    let digits = if call.values.len() == 2 {
        call.integer(1)?.clamp(0, MAX_ROUND_DIGITS) as i32
    } else {
        0
    };
    // A double lies exactly halfway only if it is an odd multiple of 2^-(digits + 1), as 0.125 is
    // for two digits. Formatting would round that to the even digit, so it is nudged outwards.
    let is_half = (number * 2_f64.powi(digits + 1) % 2.0).abs() == 1.0 && number.abs() < MAX_NUDGED;
    let nudged = if !is_half {
        number
    } else if number < 0.0 {
        number.next_down()
    } else {
        number.next_up()
    };
    let rounded = format!("{:.*}", digits as usize, nudged);
    double(rounded.parse().unwrap_or(number)).map(Some)
}

fn sign(call: Arguments<'_>) -> Result<Option<Value>> {
    let number = call.number(0)?;
    some(i64::from(number > 0.0) - i64::from(number < 0.0))
}

fn hex(call: Arguments<'_>) -> Result<Option<Value>> {
    let bytes = match call.values[0].content() {
        Some(bytes) => bytes,
        None => call.text(0)?.as_bytes(),
    };
    some(data_encoding::HEXUPPER.encode(bytes))
}
