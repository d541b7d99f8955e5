//! Generators bind their variables once for each item of a sequence.

use super::function::Arguments;
use crate::Result;
use crate::model::{Value, ValueRef, parts};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Generator {
    /// `I := range(Start, End)`: from `Start` up to, but not including, `End`.
    Range,
    /// `(I, C) := code_points(Text)`: each code point as a string, with its position from 0.
    CodePoints,
    /// `(A, B, …) := parts(Packed)`: once, if the value is a packed array of that many values.
    Parts,
    /// `(I, V) := items(Packed)`: each value of a packed array, with its position from 0.
    Items,
}

/// The values of each item, one for each variable.
pub type Items<'a> = Box<dyn Iterator<Item = Vec<Value>> + 'a>;

impl Generator {
    pub const ALL: [Generator; 4] = [
        Generator::Range,
        Generator::CodePoints,
        Generator::Parts,
        Generator::Items,
    ];

    pub fn name(self) -> &'static str {
        ["range", "code_points", "parts", "items"][self as usize]
    }

    /// The number of variables if it is fixed, the number of arguments, and an example.
    pub(crate) fn signature(self) -> (Option<usize>, usize, &'static str) {
        [
            (Some(1), 2, "I := range(Start, End)"),
            (Some(2), 1, "(I, C) := code_points(Text)"),
            (None, 1, "(A, B) := parts(Packed)"),
            (Some(2), 1, "(I, V) := items(Packed)"),
        ][self as usize]
    }

    /// The items. If the `first` value of each is known already, others may be left out.
    pub fn items<'a>(self, arguments: &'a [Value], first: Option<Value>) -> Result<Items<'a>> {
        let values: Vec<ValueRef<'a>> = arguments.iter().map(ValueRef::from).collect();
        let call = Arguments {
            function: self.name(),
            values: &values,
        };
        let only = first.and_then(|first| first.as_i64());
        Ok(match self {
            Generator::Range => {
                let (start, end) = (call.integer(0)?, call.integer(1)?);
                let range = only.map_or(start..end, |only| {
                    only.max(start)..only.saturating_add(1).min(end)
                });
                Box::new(range.map(|number| vec![number.into()]))
            }
            Generator::CodePoints => {
                call.text(0)?;
                let letters = (0..).zip(arguments[0].as_str().unwrap_or_default().chars());
                let wanted =
                    letters.filter(move |(number, _)| only.is_none_or(|only| only == *number));
                Box::new(wanted.map(|(number, letter)| {
                    vec![Value::Integer(number), letter.to_string().into()]
                }))
            }
            Generator::Parts => Box::new(parts::unpack(values[0]).into_iter()),
            Generator::Items => {
                let items = (0..).zip(parts::unpack(values[0]).unwrap_or_default());
                Box::new(items.map(|(number, item)| vec![Value::Integer(number), item]))
            }
        })
    }
}
