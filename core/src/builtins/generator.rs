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
        match self {
            Generator::Range => "range",
            Generator::CodePoints => "code_points",
            Generator::Parts => "parts",
            Generator::Items => "items",
        }
    }

    pub(crate) fn named(name: &str) -> Option<Generator> {
        Generator::ALL
            .into_iter()
            .find(|generator| generator.name() == name)
    }

    /// Whether the generator can bind this many variables from this many arguments.
    pub(crate) fn accepts(self, variables: usize, arguments: usize) -> bool {
        match self {
            Generator::Range => variables == 1 && arguments == 2,
            Generator::CodePoints | Generator::Items => variables == 2 && arguments == 1,
            Generator::Parts => arguments == 1,
        }
    }

    /// How the generator is written, for errors.
    pub(crate) fn example(self) -> &'static str {
        match self {
            Generator::Range => "I := range(Start, End)",
            Generator::CodePoints => "(I, C) := code_points(Text)",
            Generator::Parts => "(A, B) := parts(Packed)",
            Generator::Items => "(I, V) := items(Packed)",
        }
    }

    /// The items that these arguments give.
    ///
    /// If the first variable is bound already, `first` is its value. Items that do not start with
    /// it may then be left out, but the caller must still test those that it gets.
    pub fn items<'a>(self, arguments: &'a [Value], first: Option<Value>) -> Result<Items<'a>> {
        let values: Vec<ValueRef<'a>> = arguments.iter().map(ValueRef::from).collect();
        let call = Arguments {
            function: self.name(),
            values: &values,
        };
        let only = first.and_then(|first| first.as_i64());
        Ok(match self {
            Generator::Range => {
                let mut start = call.integer(0)?;
                let mut end = call.integer(1)?;
                if let Some(only) = only {
                    start = start.max(only);
                    end = end.min(only.saturating_add(1));
                }
                Box::new((start..end).map(|number| vec![number.into()]))
            }
            Generator::CodePoints => {
                // `call` checks the type. The text is taken from `arguments`, which outlive it.
                call.text(0)?;
                let text = arguments[0].as_str().unwrap_or_default();
                let letters = (0..).zip(text.chars());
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
