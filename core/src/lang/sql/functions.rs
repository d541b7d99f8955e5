//! The functions that SQL has beyond PomoLogic's, or that mean something else there.

use crate::builtins::Function;
use crate::builtins::function::{Arguments, Builtin, builtins, some};
use crate::builtins::operator::double;
use crate::model::{Value, ValueRef};
use crate::schema::ColumnType;
use crate::{ErrorKind, Result};

/// The pattern's steps times the text's length, beyond which a match could not be cancelled in good time.
const MOST_LIKE_STEPS: usize = 1 << 26;

builtins! {
    "like" 2..=3 => like,
    "substr" 2..=3 => substr,
    "instr" 2..=2 => |call| {
        let text = call.text(0)?;
        some(text.find(call.text(1)?).map_or(0, |byte| text[..byte].chars().count() as i64 + 1))
    },
    "trim" 1..=2 => |call| some(call.text(0)?.trim_matches(trimmed(call)?)),
    "ltrim" 1..=2 => |call| some(call.text(0)?.trim_start_matches(trimmed(call)?)),
    "rtrim" 1..=2 => |call| some(call.text(0)?.trim_end_matches(trimmed(call)?)),
    "replace" 3..=3 => |call| match call.text(1)? {
        "" => some(call.text(0)?),
        _ => Function::builtin("replace").expect("PomoLogic has it").call(call.values),
    },
    "integer" 1..=1 => |call| {
        let convert = |name: &str, value: ValueRef<'_>| Function::builtin(name).expect("PomoLogic has it").call(&[value]);
        match convert("integer", call.values[0])? {
            None => convert("double", call.values[0])?.map_or(Ok(None), |double| convert("integer", (&double).into())),
            whole => Ok(whole),
        }
    },
    "round" 1..=2 => round,
    "sign" 1..=1 => |call| call.number(0).and_then(|number| some(i64::from(number > 0.0) - i64::from(number < 0.0))),
    "typeof" 1..=1 => |call| some(ColumnType::of(&call.values[0].to_value()).name()),
    "hex" 1..=1 => |call| {
        let bytes = call.values[0].content().map_or_else(|| call.text(0).map(str::as_bytes), Ok)?;
        some(data_encoding::HEXUPPER.encode(bytes))
    },
}

/// Other names for functions.
const SYNONYMS: [(&str, &str); 8] = [
    ("substring", "substr"),
    ("ceiling", "ceil"),
    ("power", "pow"),
    ("char_length", "length"),
    ("least", "min"),
    ("greatest", "max"),
    ("unhex", "hex"),
    ("strpos", "instr"),
];

pub fn find(name: &str) -> Option<Function> {
    let own = |name: &str| {
        BUILTINS
            .iter()
            .find(|builtin| builtin.name == name)
            .map(Function::Builtin)
    };
    match SYNONYMS.iter().find(|(synonym, _)| *synonym == name) {
        Some(("unhex", original)) => Function::builtin(original),
        Some((_, original)) => own(original).or_else(|| Function::builtin(original)),
        None => own(name).or_else(|| Function::builtin(name)),
    }
}

pub fn names<'a>() -> impl Iterator<Item = &'a str> {
    BUILTINS
        .iter()
        .map(|builtin| builtin.name)
        .chain(Function::builtin_names())
        .map(|name| -> &str { name })
}

fn trimmed<'a>(call: Arguments<'a>) -> Result<impl Fn(char) -> bool + use<'a>> {
    let letters = if call.values.len() == 2 {
        call.text(1)?
    } else {
        " "
    };
    Ok(move |letter| letters.contains(letter))
}

/// Counts from 1, or from the end if the start is negative. A negative length reaches back.
fn substr(call: Arguments<'_>) -> Result<Option<Value>> {
    let (text, start) = (call.text(0)?, i128::from(call.integer(1)?));
    let first = if start < 0 {
        text.chars().count() as i128 + start
    } else {
        start - 1
    };
    let other = first
        + i128::from(if call.values.len() == 3 {
            call.integer(2)?
        } else {
            i64::MAX
        });
    let [from, to] = [first.min(other), first.max(other)]
        .map(|at| usize::try_from(at.max(0)).unwrap_or(usize::MAX));
    some(text.chars().take(to).skip(from).collect::<String>())
}

/// Rounds the number's exact value, and a half away from zero.
fn round(call: Arguments<'_>) -> Result<Option<Value>> {
    let number = call.number(0)?;
    let digits = if call.values.len() == 2 {
        call.integer(1)?.clamp(0, 30) as i32
    } else {
        0
    };
    let is_half = (number * 2_f64.powi(digits + 1) % 2.0).abs() == 1.0 && number.abs() < 1e15;
    // Formatting would round a half to the even digit.
    let outwards = if number < 0.0 {
        number.next_down()
    } else {
        number.next_up()
    };
    let rounded = format!(
        "{:.*}",
        digits as usize,
        if is_half { outwards } else { number }
    );
    double(rounded.parse().unwrap_or(number)).map(Some)
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Any,
    One,
    Letter(char),
}

/// `like(pattern, text, escape)`. The case of ASCII letters does not matter.
fn like(call: Arguments<'_>) -> Result<Option<Value>> {
    let escape = match call.values.get(2).map(|_| call.text(2)).transpose()? {
        Some(escape) if escape.chars().count() != 1 => {
            return Err(ErrorKind::Type.error("ESCAPE takes one character"));
        }
        escape => escape.and_then(|escape| escape.chars().next()),
    };
    let (mut letters, mut pattern) = (call.text(0)?.chars(), Vec::new());
    while let Some(letter) = letters.next() {
        pattern.push(match letter {
            _ if Some(letter) == escape => match letters.next() {
                Some(escaped) => Step::Letter(escaped),
                None => return some(false),
            },
            '%' => Step::Any,
            '_' => Step::One,
            _ => Step::Letter(letter),
        });
    }
    let shown;
    let text = match call.values[1] {
        ValueRef::String(text) => text,
        other => {
            shown = crate::builtins::text_of(other)?;
            &shown
        }
    };
    matches(&pattern, text).and_then(some)
}

/// On a mismatch, the last `%` takes one more character.
fn matches(pattern: &[Step], text: &str) -> Result<bool> {
    let (mut steps, mut rest) = (pattern, text.chars());
    let mut retry = None;
    for _ in 0..MOST_LIKE_STEPS {
        if let [Step::Any, later @ ..] = steps {
            (steps, retry) = (later, Some((later, rest.clone())));
            continue;
        }
        match (steps.first(), rest.next(), &mut retry) {
            (step, None, _) => return Ok(step.is_none()),
            (Some(Step::One), ..) => steps = &steps[1..],
            (Some(Step::Letter(wanted)), Some(letter), _)
                if wanted.eq_ignore_ascii_case(&letter) =>
            {
                steps = &steps[1..]
            }
            (.., Some((later, from))) => {
                from.next();
                (steps, rest) = (*later, from.clone());
            }
            (.., None) => return Ok(false),
        }
    }
    Err(ErrorKind::ValueLimit
        .error("this LIKE pattern is too long for this text; shorten it, or use `contains`"))
}
